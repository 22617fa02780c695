"""Knowing which code this process runs, so that a kept trace can stand for it.

A script can replace any function, and the files on disk can change after they were imported. So
the code is known only in the `mgjax` command, which runs nobody else's, and only from the code
objects that were imported.
"""

import hashlib
import marshal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

# All that the command has imported when it starts. None of them has a part in a trace.
_AT_THE_START = {"mgjax", "mgjax.version", "mgjax.__main__", "mgjax.runtime", __name__}
_IN_A_TRACE = {"mgjax", "jax", "jaxlib", "numpy", "optax"}

_known = False


@cache
def _code_in(file: Path) -> CodeType | None:
    """Read a file's code just once, whether its hash or its import comes first."""
    return SourceFileLoader(file.stem, str(file)).get_code(file.stem)


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType | None:
        return _code_in(Path(self.path))


class _Finder:
    """Imports mgjax's modules as Python would, but through `_code_in`."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        global _known
        spec = PathFinder.find_spec(name, path, target) if name.startswith("mgjax.") else None
        if spec and spec.origin and type(spec.loader) is SourceFileLoader:
            spec.loader = _Loader(name, spec.origin)
        elif spec:  # as from a zip file
            _known = False
        return spec


@contextmanager
def stock_command() -> Iterator[None]:
    """Vouch for the code in this block, unless something could have changed it beforehand."""
    global _known
    imported = {name for name in sys.modules if name.partition(".")[0] in _IN_A_TRACE}
    _known, finder = imported <= _AT_THE_START, _Finder()
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        _known = False
        sys.meta_path.remove(finder)


@cache
def _digest() -> str | None:
    digest = hashlib.sha256()
    try:
        for file in sorted(Path(__file__).parents[1].rglob("*.py")):
            # Later versions of the format mark shared objects, which differ from run to run.
            digest.update(marshal.dumps(_code_in(file), 2))
    except (OSError, SyntaxError, ValueError):  # a stray file, such as an editor leaves
        return None
    return digest.hexdigest()


def digest() -> str | None:
    """A hash of all the code of mgjax that has run or can run here, or `None` if it is unknown."""
    return _digest() if _known else None
