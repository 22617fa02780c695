"""Searching a study: runs side by side, and the polish that finishes them."""
