"""JAX, and the packages that need it, imported when they are first used.

Checking a study needs every component's keys but none of its equations. With these, `mgjax check`
and any complaint about bad input need not wait for JAX to load.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["arrays", "dispatch", "economics", "jnp", "physics"]


class _LazyModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # tools that inspect a module's globals ask for these
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


if TYPE_CHECKING:
    import jax.numpy as jnp

    from mgjax import arrays, dispatch, economics, physics
else:
    jnp = _LazyModule("jax.numpy")
    arrays = _LazyModule("mgjax.arrays")
    dispatch = _LazyModule("mgjax.dispatch")
    economics = _LazyModule("mgjax.economics")
    physics = _LazyModule("mgjax.physics")
