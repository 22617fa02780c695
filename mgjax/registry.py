"""What a study can name: component types, strategies and measures, built in or a user's own.

Each is a class whose fields are its keys in the study file, and whose methods say what it does.
"""

import hashlib
import inspect
import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

from pydantic import ConfigDict

from mgjax.arrays import is_traced
from mgjax.errors import bad_input
from mgjax.schema import Table

T = TypeVar("T", bound=Table)


@dataclass(frozen=True)
class Fixed:
    """A value that is compiled in, such as text or a whole number."""

    value: Any


@dataclass(frozen=True, kw_only=True)
class Traced(Generic[T]):
    """A table as a pytree. Its floats are the leaves, so they can change with no recompile."""

    kind: type[T] = field(metadata={"static": True})
    values: dict[str, Any]

    def restore(self) -> T:
        """The table again, with arrays in place of its floats. It is not checked again."""
        table: Any = self.kind.model_construct()
        vars(table).clear()  # a key that was not carried must fail, and not show its default
        vars(table).update(_restored(self.values))
        return table


def _restored(value: Any) -> Any:
    if isinstance(value, Traced):
        return value.restore()
    if isinstance(value, dict):
        return {key: _restored(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_restored(item) for item in value]
    return value.value if isinstance(value, Fixed) else value


def _as_pytree(value: Any) -> Any:
    if isinstance(value, Table):
        return Traced(kind=type(value), values=_as_pytree(dict(value)))
    if isinstance(value, dict):
        return {key: _as_pytree(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_pytree(item) for item in value]
    return value if isinstance(value, float) or is_traced(value) else Fixed(value)


class Registered(Table):
    """The base of `Component`, `Strategy` and `Measure`."""

    # With this, a float key whose default is written as 2 is still a float, and so is traced.
    model_config = ConfigDict(validate_default=True)

    registry: ClassVar[dict[str, Any]]  # the classes of its kind, by name
    reserved_names: ClassVar[tuple[str, ...]] = ()
    # The keys that its compiled methods read, or `None` for all. A subclass does not inherit it.
    traced_keys: ClassVar[tuple[str, ...] | None] = None
    # For a user's class, a hash of its code. It tells a checkpoint that the code has changed.
    code_digest: ClassVar[str | None] = None

    def traced(self) -> Traced[Self]:
        """Itself as a pytree, to pass into compiled code."""
        keys = vars(type(self)).get("traced_keys")
        values = dict(self) if keys is None else {key: getattr(self, key) for key in keys}
        return Traced(kind=type(self), values=_as_pytree(values))


R = TypeVar("R", bound=type[Registered])


def _is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("mgjax.")


def _digest_of(kind: type) -> str:
    """A hash of the files that define it. Code typed at a prompt has none, and counts as new."""
    own = [one for one in kind.__mro__ if issubclass(one, Registered) and not _is_built_in(one)]
    try:
        code = b"".join(Path(inspect.getfile(one)).read_bytes() for one in own)
    except (OSError, TypeError):
        code = uuid.uuid4().bytes
    return hashlib.sha256(kind.__qualname__.encode() + code).hexdigest()


def register(name: str) -> Callable[[R], R]:
    """Let studies use a `Component`, `Strategy` or `Measure` of your own. See docs/extending.md.

    Args:
        name: It becomes a component's `type`, a choice of `dispatch.strategy`, or the table
            `[measures.NAME]`. Registering a name again replaces your earlier class, as when a
            notebook's cell is rerun. A built-in name cannot be replaced.

    Returns:
        A class decorator, which gives the class back.
    """
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII)):
        mend = 'Give it a name of letters, digits, _ and -, as in @register("tidal").'
        raise bad_input("register", f"{name!r} is not a name", mend)

    def add(kind: R) -> R:
        if not (isinstance(kind, type) and issubclass(kind, Registered)):
            mend = "Derive it from Component, Strategy or Measure of mgjax.extend."
            raise bad_input(f'register("{name}")', f"cannot take {kind!r}", mend)
        if name in kind.reserved_names or _is_built_in(kind.registry.get(name, object)):
            raise bad_input(f'register("{name}")', "has a built-in name", "Choose another.")
        if missing := sorted(kind.__abstractmethods__):
            message = f"{kind.__name__} lacks the method {' and '.join(missing)}"
            raise bad_input(f'register("{name}")', message, "Write it.")
        if not _is_built_in(kind):
            kind.code_digest = _digest_of(kind)
        kind.registry[name] = kind
        return kind

    return add
