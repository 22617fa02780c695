"""How a model's hourly inputs change from one project year to the next.

Nothing here knows what a series is for. The inputs are built for each year, and each is kept as a
multiple of the first year's. Only one that is no such multiple, as wind power is not when the wind
speed changes, keeps hours of its own.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import keystr, register_dataclass
from jaxtyping import Float

from mgjax.arrays import Scalar
from mgjax.dispatch import Inputs
from mgjax.engine.searched_keys import arrays_by_path


@register_dataclass
@dataclass(frozen=True)
class Growth:
    """An input is its first year's times its factor, plus any rest. Both go by the input's path."""

    factors: dict[str, Float[np.ndarray, " years"]]
    rests: dict[str, Float[np.ndarray, "years hours"]]

    def applied(self, inputs: Inputs, passed: Scalar) -> Inputs:
        """The first year's `inputs` as they are once `passed` years have gone by."""

        def grown(path: Any, series: Any) -> Any:
            if (factors := self.factors.get(keystr(path))) is not None:
                series = series * jnp.asarray(factors)[passed]
            rests = self.rests.get(keystr(path))
            return series if rests is None else series + jnp.asarray(rests)[passed]

        return jax.tree.map_with_path(grown, inputs)

    def without(self, *fields: str) -> "Growth":
        """With those fields of `Inputs` the same in every year."""

        def kept(table: dict[str, Any]) -> dict[str, Any]:
            return {
                x: table[x] for x in table if x[1:].replace("[", ".").split(".")[0] not in fields
            }

        return Growth(kept(self.factors), kept(self.rests))


def growth_of(first: Inputs, later: Iterable[Inputs]) -> Growth:
    """From the inputs of the `first` year and of each `later` one."""
    bases = arrays_by_path(first)
    factors, rests = {path: [1.0] for path in bases}, dict[str, dict[int, Any]]()
    for passed, inputs in enumerate(later, 1):
        for path, series in arrays_by_path(inputs).items():
            base = bases[path]
            peak = np.abs(base).argmax()
            factor = series[peak] / base[peak] if base[peak] else 1.0
            if not np.allclose(series, factor * base, rtol=1e-13, atol=0):
                factor, rests.setdefault(path, {})[passed] = 1.0, series - base
            factors[path].append(factor)
    years = range(len(factors[".load"]))
    return Growth(
        {path: np.array(each) for path, each in factors.items()},
        {x: np.array([own.get(n, 0 * bases[x]) for n in years]) for x, own in rests.items()},
    )


def with_the_same_rests(growths: Sequence[Growth]) -> list[Growth]:
    """The same, but of one structure: an input may be a plain multiple in only some scenarios."""
    shapes = {path: rest.shape for growth in growths for path, rest in growth.rests.items()}
    zeros = {path: np.zeros(shape) for path, shape in shapes.items()}
    return [replace(growth, rests=zeros | growth.rests) for growth in growths]
