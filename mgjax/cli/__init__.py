"""The command line: argument parsing and printing only."""

from mgjax.cli.commands import main

__all__ = ["main"]
