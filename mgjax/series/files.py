"""The released import path of `read_files`, which lives in `mgjax.readers`."""

from mgjax.readers.records import read_files

__all__ = ["read_files"]
