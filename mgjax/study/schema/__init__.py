"""The tables of a study file other than its components, and the checks across tables."""
