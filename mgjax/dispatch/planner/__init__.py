"""Planning a battery by dynamic programming. docs/planner.md derives the method."""
