"""The stages of reading a table of unknown layout. `reading` runs them in order."""
