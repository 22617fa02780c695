"""The types of array that the JAX code passes around, and safe arithmetic on them.

Shapes are written as in jaxtyping. They are those of one design: `vmap` adds the batch axes.

Importing this does not load JAX. A component's module holds both its keys and its equations, and
checking a study, which needs only the keys, should not wait a second for JAX.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import field
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

T = TypeVar("T")


class LazyModule:
    """A module that is imported when one of its names is first used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # tools that inspect a module's globals ask for these
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    import numpy as np
    from jax import Array
    from jaxtyping import Float

    Scalar: TypeAlias = Float[Array, ""] | Float[np.ndarray, ""] | float
    """One number. It is traced, so a new value never causes a recompile."""
    # One value for each hour of the year or, inside the hourly loop, the value of one hour.
    Hourly: TypeAlias = Float[Array, "*hours"] | Float[np.ndarray, "*hours"]
else:
    jax, jnp = LazyModule("jax"), LazyModule("jax.numpy")
    Scalar = Hourly = float | Any

# The size, in kW, of a link that has no limit. Infinity would turn gradients into NaN.
UNLIMITED = 1e18


class Pytrees:
    """The dataclasses that become pytrees as soon as code that needs JAX is loaded."""

    waiting: list[type] | None = []

    @classmethod
    def register(cls) -> None:
        """Register every class that is waiting, and from now on each one as it is defined."""
        waiting, cls.waiting = cls.waiting or [], None
        for kind in waiting:
            pytree(kind)


def pytree(kind: type[T]) -> type[T]:
    """Decorate a dataclass as `jax.tree_util.register_dataclass` does, without loading JAX."""
    if Pytrees.waiting is None:
        jax.tree_util.register_dataclass(kind)
    else:
        Pytrees.waiting.append(kind)
    return kind


def static(default: T) -> T:
    """A dataclass field that is part of the pytree's structure, so a new value recompiles."""
    return field(default=default, metadata={"static": True})


def is_traced(*values: Any) -> bool:
    """Whether any number in these pytrees is one of JAX's placeholders."""
    return "jax" in sys.modules and any(
        isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)
    )


def is_set(value: Any) -> bool:
    """Whether a key is neither `None` nor zero. One that is traced counts as set."""
    return is_traced(value) or bool(value)


def set_or(value: Any, default: T) -> T:
    """`value or default`, for a key that may be traced."""
    return value if is_set(value) else default


def numpy_for(*values: Any) -> Any:
    """`jax.numpy` if any of the `values` is traced, or else NumPy, which need not compile."""
    return import_module("jax.numpy" if is_traced(*values) else "numpy")


def share(part: Hourly | float, whole: Hourly | float) -> Float[Array, "*hours"]:
    """`part / whole`, or zero where `whole` is zero, with finite gradients."""
    some = whole > 0
    # The reciprocal is often the same for every design, which saves a division for each.
    return jnp.asarray(part * jnp.where(some, 1 / jnp.where(some, whole, 1), 0))


def larger(one: Scalar, other: Scalar) -> Float[Array, "*hours"]:
    """The larger of two. `jnp.maximum` shares out a tie's derivative, which is far slower."""
    return jnp.where(one > other, one, other)


def smaller(one: Scalar, other: Scalar) -> Float[Array, "*hours"]:
    """The smaller of two, with a quick derivative."""
    return jnp.where(one < other, one, other)


def between(value: Scalar, low: Scalar, high: Scalar) -> Float[Array, "*hours"]:
    """The `value` clipped to a range, with a quick derivative."""
    return smaller(larger(value, low), high)


def rounding_error(like: Hourly) -> float:
    """The relative error that an hour's arithmetic can leave in the precision of `like`."""
    return max(8 * float(jnp.finfo(like.dtype).eps), 1e-12)


def zero_if_rounding(amount: Hourly, scale: Scalar) -> Float[Array, "*hours"]:
    """`amount` if it is positive by more than the rounding error in `scale`, and otherwise zero.

    A stray 1e-14 kW must not start a generator or break a limit of no unmet load.
    """
    return jnp.where(amount > rounding_error(amount) * scale, amount, 0)


def zero_if_rounding_signed(change: Hourly, scale: Scalar) -> Float[Array, "*hours"]:
    """A `change` of either sign, or zero if it is within the rounding error in `scale`."""
    return jnp.where(jnp.abs(change) > rounding_error(change) * scale, change, 0)


def with_slope_of(source: Hourly, value: Hourly) -> Float[Array, "*hours"]:
    """Exactly `value`, with the derivative of the `source` from which it was rounded."""
    return jnp.add(jax.lax.stop_gradient(value), source - jax.lax.stop_gradient(source))


def as_scalar(value: Scalar, like: Hourly, name: str) -> Float[Array, ""]:
    """`value`, which a user's function called `name` returned, in the precision of `like`."""
    found = jnp.asarray(value, like.dtype)
    if found.shape:
        raise ValueError(f"{name} must be one number, but has the shape {found.shape}")
    return found


def slope_only(function: Callable[..., T], like: T, *arguments: Any) -> T:
    """Zeros in the shape of `like`, with the derivative of `function(*arguments)`.

    Adding it gives a derivative to a value that was found by a search. `function` runs only when a
    derivative is taken, and must get every traced value that it uses through `arguments`.
    """

    shapes = jax.eval_shape(lambda: like)

    @jax.custom_jvp
    def zeros(*_: Any) -> T:
        return jax.tree.map(jnp.zeros_like, shapes)

    zeros.defjvp(lambda point, change: (zeros(*point), jax.jvp(function, point, change)[1]))
    return zeros(*arguments)
