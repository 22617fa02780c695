"""Reruns of the papers, and benchmarks. Run each from the root of a checkout, with `python -m`."""

from pathlib import Path

# Release 1's case files. Measurements of speed and of the search use them, as they never change.
FIXED_CASES = Path(__file__).parent.parent / "tests" / "release_1" / "cases"
