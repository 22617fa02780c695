"""From files, whatever their format, to rows of values with stamps."""

from mgjax.series.files.formats import read_files

__all__ = ["read_files"]
