"""The caches of compiled code and of traces, in memory and on disk.

In memory: JAX holds all that it compiles for a function for as long as the function lives, at some
10 MB for each structure of study. So each structure gets a copy of the function, and old copies
are dropped.

Compiled code on disk: JAX's own store writes an entry in place, never replaces a spoilt one, and
has no checksum under every compression. `CacheFolder` takes its place.

Traces on disk: JAX finds compiled code only by tracing the function again, which would take a third
to a half of a repeated command. So the traced program is kept too, under a hash of all that shaped
it. That is safe only where `loaded_code` knows the code. Anywhere else `CachedJit` is plain `jit`.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache, partial, wraps
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from platformdirs import user_cache_path

from mgjax.errors import bad_input
from mgjax.runtime import loaded_code

Options = tuple[tuple[str, Any], ...]  # for XLA

MOST_PROGRAMS = 48  # in memory. A search and its result take from five to about twenty.
MOST_BYTES = 256 * 2**20
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Nothing else is ever removed, as a user may have chosen a folder that holds other files.
_ENTRY = re.compile(r".+-[0-9a-f]{64}(-cache)?|\.unfinished-entry-\w+")
_MEND_MEMORY = (
    "Stop any other program that is using it, score fewer designs or scenarios at a time, "
    'or use the device "cpu" in place of a GPU.'
)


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


def _store_at(jaxs_own: Callable[[str], Any], path: str) -> Any:
    return (_lent_to_jax[path], path) if path in _lent_to_jax else jaxs_own(path)


def keep_compiled_code_in(folder: CacheFolder) -> None:
    """Have JAX keep what it compiles in `folder`, under its own hash of each program."""
    # JAX has no public way to replace its store. A version without this one keeps nothing.
    module = getattr(getattr(jax, "_src", None), "compilation_cache", None)
    if module is None or not hasattr(module, "get_file_cache"):
        return
    if not _lent_to_jax:
        module.get_file_cache = partial(_store_at, module.get_file_cache)
    path = str(folder.path)
    _lent_to_jax[path] = folder
    jax.config.update("jax_compilation_cache_dir", path)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


trace_folder: CacheFolder | None = None  # set by `configure`


@cache
def _library_versions() -> tuple[str, ...]:
    loaded = (library.__version__ for library in (jax, jaxlib, np))
    return sys.version, *loaded, version("optax")


def _lasting_name(static: Any) -> str | None:
    """Name a static argument alike in every run, or give `None` for a user's changeable code."""
    if isinstance(static, int) or (type(static) is tuple and {*map(type, static)} == {str}):
        return repr(static)
    home = getattr(static, "__module__", "")
    return (
        f"{home}.{static.__qualname__}"
        if home.startswith("mgjax.") and hasattr(static, "__qualname__")
        else None
    )


def _load_or_trace(
    kept: CacheFolder, key: str, trace: Callable[[], tuple[Any, Any]]
) -> tuple[Any, Any]:
    """Return an exported program and the structure of its result, tracing it if it is not kept."""
    if entry := kept.get(key):
        with suppress(Exception):  # an entry that cannot be used is made again
            program, tree = pickle.loads(entry)
            return jax.export.deserialize(program), tree
    exported, tree = trace()
    program = exported.serialize()
    kept.put(key, pickle.dumps((program, tree)))
    # As a later run will see it, so that the compiled code is found again.
    return jax.export.deserialize(program), tree


class _Program:
    """`function` under `jit`, for arguments of one structure."""

    def __init__(self, function: Callable[..., Any], statics: int, options: Options) -> None:
        self.function, self.statics, self.options = function, statics, dict(options)
        copy = wraps(function, updated=())(lambda *arguments: function(*arguments))
        self.plain = jax.jit(copy, static_argnums=range(statics), compiler_options=self.options)
        self.calls: dict[Any, tuple[Callable[..., Any], Any]] = {}
        self.lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        if (kept := self._exported_call(arguments)) is None:
            return self.plain(*arguments)
        call, result, leaves = kept
        return jax.tree.unflatten(result, call(*leaves))

    def lower(self, *arguments: Any) -> jax.stages.Lowered:
        if (kept := self._exported_call(arguments)) is None:
            return self.plain.lower(*arguments)
        return kept[0].lower(*kept[2])

    def _exported_call(self, arguments: tuple[Any, ...]) -> tuple[Any, Any, list[Any]] | None:
        """Return a kept trace's call, result structure and arguments, if one can be kept."""
        if trace_folder is None or loaded_code.digest() is None:
            return None
        if jax.default_backend() != "cpu":  # JAX cannot save a trace that has a kernel in it
            return None
        fixed = arguments[: self.statics]
        names = tuple(map(_lasting_name, (self.function, *fixed)))
        leaves, tree = jax.tree.flatten(arguments[self.statics :])
        if None in names or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return None
        key = names, tree, tuple(map(jax.typeof, leaves)), jax.config.values["jax_enable_x64"]
        with self.lock:  # or two threads would both compile it
            if key not in self.calls:
                words = repr((loaded_code.digest(), _library_versions(), key, jax.config.values))
                name = f"trace-{hashlib.sha256(words.encode()).hexdigest()}"
                trace = partial(self._trace, fixed, tree, leaves)
                exported, result = _load_or_trace(trace_folder, name, trace)
                self.calls[key] = jax.jit(exported.call, compiler_options=self.options), result
        return *self.calls[key], leaves

    def _trace(self, fixed: tuple[Any, ...], tree: Any, leaves: list[Any]) -> tuple[Any, Any]:
        results = []

        def flat(*given: Any) -> list[Any]:
            found, result = jax.tree.flatten(self.function(*fixed, *tree.unflatten(given)))
            results.append(result)
            return found

        return jax.export.export(jax.jit(flat))(*leaves), results[0]


@lru_cache(MOST_PROGRAMS)
def _cached_program(call: "CachedJit", _structure: Any) -> _Program:
    return _Program(call.function, call.statics, call.options)


@dataclass(frozen=True)
class CachedJit:
    """`function` under `jit` with these XLA `options`. Its first `statics` arguments are static."""

    function: Callable[..., Any]
    statics: int
    options: Options

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._program_for(arguments)(*arguments)
        except jax.errors.JaxRuntimeError as error:
            if not str(error).startswith("RESOURCE_EXHAUSTED"):
                raise
            raise bad_input("device", "has run out of memory", _MEND_MEMORY) from error

    def trace(self, *arguments: Any) -> jax.stages.Lowered:
        """Do the part of a first call that is in Python, which no other thread can overlap."""
        return self._program_for(arguments).lower(*arguments)

    def _program_for(self, arguments: tuple[Any, ...]) -> _Program:
        leaves, tree = jax.tree.flatten(arguments[self.statics :])
        forms = tuple((getattr(x, "shape", ()), getattr(x, "dtype", None)) for x in leaves)
        return _cached_program(self, (arguments[: self.statics], tree, forms))
