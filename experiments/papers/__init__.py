"""One script for each paper, which reruns its experiments and judges its findings."""
