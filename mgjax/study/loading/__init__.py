"""Reading a study file, and fetching the series that it names."""
