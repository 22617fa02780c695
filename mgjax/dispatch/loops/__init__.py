"""The ways to take a step through the year, and the scans that they and the planner use."""
