"""JAX, and the packages that need it, imported when they are first used.

Checking a study needs every component's keys but none of its equations. With these, `mgjax check`
and any complaint about bad input need not wait for JAX to load.
"""

from typing import TYPE_CHECKING

from mgjax import arrays, dispatch
from mgjax.arrays import LazyModule, jnp

__all__ = ["arrays", "dispatch", "economics", "jnp", "physics"]

if TYPE_CHECKING:
    from mgjax import economics, physics
    from mgjax.compat import views
else:
    economics, physics = LazyModule("mgjax.economics"), LazyModule("mgjax.physics")
    views = LazyModule("mgjax.compat.views")
