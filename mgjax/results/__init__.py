"""`Result`, what fills it, and its files."""
