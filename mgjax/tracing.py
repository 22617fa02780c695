"""`jit`, with its traces kept between runs.

JAX's own cache spares the compiling, but finds its entry only by tracing the function again, which
takes a third of a short run. So the traced program is kept too, under a hash of all that shaped it.
"""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

Options = tuple[tuple[str, Any], ...]

folder: Path | None = None  # set by `configure`
_user_code = False


def note_user_code() -> None:
    """Keep no traces from now on, and read none: their hash does not cover a user's code."""
    global _user_code
    _user_code = True


@cache
def _source() -> str:
    files = sorted(Path(__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    return f"{digest} {jax.__version__} {version('optax')} {jax.default_backend()}"


def _name(static: Any) -> str | None:
    """Words that stand for it in any run, or `None` if it is a user's code, which may change."""
    if isinstance(static, int):
        return repr(static)
    home = getattr(static, "__module__", "")
    return (
        f"{home}.{static.__qualname__}"
        if home.startswith("mgjax.") and hasattr(static, "__qualname__")
        else None
    )


def _stored(path: Path, trace: Callable[[], tuple[Any, Any]]) -> tuple[Any, Any]:
    """The exported program and the structure of its result: from `path`, or else made for it."""
    with suppress(Exception):  # an entry that is absent or spoilt is made again
        program, tree = pickle.loads(path.read_bytes())
        return jax.export.deserialize(program), tree
    exported, tree = trace()
    program = exported.serialize()
    with suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            pickle.dump((program, tree), file)
        os.replace(file.name, path)
    # As a later run will see it, so that the compiled code is found again.
    return jax.export.deserialize(program), tree


class CachedJit:
    """`function` under `jit`. Its first `statics` arguments are static."""

    def __init__(self, function: Callable[..., Any], statics: int, options: Options) -> None:
        self.function, self.statics, self.options = function, statics, dict(options)
        self.plain = jax.jit(function, static_argnums=range(statics), compiler_options=self.options)
        self.calls: dict[Any, tuple[Callable[..., Any], Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        fixed = arguments[: self.statics]
        names = tuple(map(_name, (self.function, *fixed)))
        if folder is None or _user_code or None in names:
            return self.plain(*arguments)
        leaves, tree = jax.tree.flatten(arguments[self.statics :])
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self.plain(*arguments)
        key = names, tree, tuple(map(jax.typeof, leaves)), jax.config.values["jax_enable_x64"]
        if key not in self.calls:
            words = repr((_source(), key, jax.config.values))
            path = folder / f"trace-{hashlib.sha256(words.encode()).hexdigest()}"
            exported, result = _stored(path, lambda: self._trace(fixed, tree, leaves))
            self.calls[key] = jax.jit(exported.call, compiler_options=self.options), result
        call, result = self.calls[key]
        return jax.tree.unflatten(result, call(*leaves))

    def _trace(self, fixed: tuple[Any, ...], tree: Any, leaves: list[Any]) -> tuple[Any, Any]:
        results = []

        def flat(*given: Any) -> list[Any]:
            found, result = jax.tree.flatten(self.function(*fixed, *tree.unflatten(given)))
            results.append(result)
            return found

        return jax.export.export(jax.jit(flat))(*leaves), results[0]


cached_jit = cache(CachedJit)
