"""The folder that keeps traced and compiled code between runs.

JAX's own folder writes an entry in place, never replaces a spoilt one, and has no checksum under
every compression. This one takes its place, and holds mgjax's traces too.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import jax
from platformdirs import user_cache_path

MOST_BYTES = 256 * 2**20
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Nothing else is ever removed, as a user may have chosen a folder that holds other files.
_ENTRY = re.compile(r".+-[0-9a-f]{64}(-cache)?|\.unfinished-entry-\w+")


def _checksum(key: str, value: bytes) -> bytes:
    return hashlib.sha256(key.encode() + value).digest()


class CacheFolder:
    """Bytes by key, where a key ends in a SHA-256. A failure to read or write costs only time."""

    def __init__(self, path: Path, most_bytes: int = MOST_BYTES) -> None:
        self.path, self.most_bytes = path, most_bytes
        self._path = path  # which JAX expects of a store

    def _file(self, key: str) -> Path:
        return self.path / f"{key}-cache"

    def get(self, key: str) -> bytes | None:
        """What was put under `key`, or `None` if that is absent or spoilt."""
        try:
            with self._file(key).open("rb") as file:
                data = file.read(self.most_bytes)
        except OSError:
            return None
        value, checksum = data[:-_CHECKSUM_BYTES], data[-_CHECKSUM_BYTES:]
        if checksum != _checksum(key, value):
            return None
        with suppress(OSError):
            os.utime(self._file(key))  # so that it is among the last to be removed
        return value

    def put(self, key: str, value: bytes) -> None:
        """Keep `value` in place of any earlier one. No reader ever sees a part of it."""
        data = value + _checksum(key, value)
        if len(data) > self.most_bytes:
            return
        with suppress(OSError):
            self._make_room(len(data))
            handle, aside = tempfile.mkstemp(dir=self.path, prefix=".unfinished-entry-")
            try:
                with os.fdopen(handle, "wb") as file:
                    file.write(data)
                os.replace(aside, self._file(key))
            finally:
                Path(aside).unlink(missing_ok=True)

    def _make_room(self, needed: int) -> None:
        """Remove the entries that have gone unused for longest, until `needed` more bytes fit."""
        entries = []
        for name in filter(_ENTRY.fullmatch, os.listdir(self.path)):
            with suppress(OSError):  # another process may have just removed it
                facts = os.lstat(self.path / name)
                entries.append((facts.st_mtime_ns, facts.st_size, name))
        total = needed
        for _, size, name in sorted(entries, reverse=True):
            total += size
            if total > self.most_bytes:
                with suppress(OSError):
                    os.unlink(self.path / name)


def open_cache(chosen: str | Path | None) -> CacheFolder | None:
    """The `chosen` folder, or else the user's. It is `None` if there is none to write in."""
    try:
        path = user_cache_path("mgjax") if chosen is None else Path(chosen).expanduser().absolute()
        if not path.is_absolute():  # with no home, "~" is left as it is
            return None
        path.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds code that will be run
    except (OSError, RuntimeError, KeyError):  # the last two say that there is no home
        return None
    return CacheFolder(path) if os.access(path, os.W_OK) else None


_lent_to_jax: dict[str, CacheFolder] = {}  # by path


def _ours_or(jaxs_own: Callable[[str], Any], path: str) -> Any:
    return (_lent_to_jax[path], path) if path in _lent_to_jax else jaxs_own(path)


def keep_compiled_code_in(folder: CacheFolder) -> None:
    """Have JAX keep what it compiles in `folder`, under its own hash of each program."""
    # JAX has no public way to replace its store. A version without this one keeps nothing.
    module = getattr(getattr(jax, "_src", None), "compilation_cache", None)
    if module is None or not hasattr(module, "get_file_cache"):
        return
    if not _lent_to_jax:
        module.get_file_cache = partial(_ours_or, module.get_file_cache)
    path = str(folder.path)
    _lent_to_jax[path] = folder
    jax.config.update("jax_compilation_cache_dir", path)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
