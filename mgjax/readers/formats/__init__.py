"""Readers of particular file formats, and of the tables that known sources publish."""
