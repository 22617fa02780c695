"""Running a loop over short vectors with the designs, not those vectors, in a CPU's registers.

`vmap` puts the designs on a loop's first axis. That suits single numbers, but with a vector of
thresholds for each design, all that the designs share is worked out again for every one of them.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap


def designs_last(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as one of a single design, which `vmap` then runs for many in one call.

    `function` is given every array with an extra last axis: the designs, or 1 if they all share
    that array. Its results must have that axis too. It must get all that is traced as arguments.
    """

    def alone(*arguments: Any) -> Any:
        found = function(*jax.tree.map(lambda x: jnp.asarray(x)[..., None], arguments))
        return jax.tree.map(lambda x: x[..., 0], found)

    def together(designs: int, differ: list[Any], *arguments: Any) -> tuple[Any, Any]:
        def turned(x: Any, differs: bool) -> Any:
            return jnp.moveaxis(x, 0, -1) if differs else jnp.asarray(x)[..., None]

        def turned_back(x: Any) -> Any:
            return jnp.moveaxis(jnp.broadcast_to(x, (*x.shape[:-1], designs)), -1, 0)

        found = function(*jax.tree.map(turned, list(arguments), differ))
        return jax.tree.map(turned_back, found), jax.tree.map(lambda _: True, found)

    batching = custom_vmap(alone)
    batching.def_vmap(together)
    # `jax.grad` cannot pass back through a `custom_vmap`.
    either = jax.custom_jvp(lambda *arguments: batching(*arguments))
    either.defjvp(lambda point, change: jax.jvp(alone, point, change))
    return either
