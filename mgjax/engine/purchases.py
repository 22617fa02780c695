"""A component that is bought in stages: what is in service in each year, and what each cost."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mgjax.arrays import Scalar, rounding_error, share
from mgjax.components.base import Part
from mgjax.components.interface import Outlay
from mgjax.engine.lives import Age
from mgjax.engine.model import Model
from mgjax.engine.yearly_costs import Purchase, rising

Sizes = Mapping[str, Scalar]


def in_service(part: Part, passed: Scalar) -> Array:
    """Whether its first purchase, and each addition, is there once `passed` years have gone by."""
    return jnp.asarray(passed) >= np.array([0, *(one.after_years for one in part.additions)])


def _own_sizes(part: Part, sizes: Sizes) -> list[Scalar]:
    return [sizes[part.name], *(sizes[one.name] for one in part.additions)]


def size_in_year(part: Part, sizes: Sizes, passed: Scalar) -> Scalar:
    """All of it that is there once `passed` years have gone by."""
    added = (sizes[one.name] * (passed >= one.after_years) for one in part.additions)
    return sum(added, sizes[part.name])


def health_in_year(part: Part, sizes: Sizes, passed: Scalar, age: Age) -> Array:
    """The share of its output or capacity that is left, over all that is in service."""
    assert part.decline is not None
    bought = np.array([0, *(one.after_years for one in part.additions)])
    years = passed - bought if part.life_years is None else age.by_time * part.life_years
    each = rising(-part.decline.each_year, years) * (1 - part.decline.over_life * age.used)
    if not part.additions:
        return each[0]
    working = jnp.stack(_own_sizes(part, sizes)) * in_service(part, passed)
    return 1 - share((working * (1 - each)).sum(), working.sum())


def _added_outlay(part: Part, before: Scalar, size: Scalar) -> Outlay:
    """What `size` more costs. What is paid once, such as a battery's power, is not paid again."""
    whole = part.component.outlay(part, size)
    bare = replace(part, prices=Outlay(), products=())
    alone, old, new = (part.component.outlay(bare, x) for x in (size, before, before + size))
    return jax.tree.map(lambda a, b, c, d: a - b + (d - c), whole, alone, old, new)


def purchases_of(model: Model, part: Part, sizes: Sizes, bought: Array) -> list[Purchase]:
    """The first and any later ones. `bought` is the size that each simulated year needed."""
    leader = model.part(part.component.follows or part.name)
    if not leader.additions:
        return [Purchase(0, part.component.outlay(part, bought.max()), part.grant_share)]
    if leader is part:
        first, *added = _own_sizes(part, sizes)
    else:
        first, *totals = (bought[year] for year in (0, *(x.after_years for x in leader.additions)))
        # A difference of two sums must not need one more product through rounding alone.
        slack = rounding_error(bought) * bool(part.products)
        steps = zip([first, *totals], totals, strict=False)
        added = [jnp.where(new > old, new - old - slack * new, 0) for old, new in steps]
    found, before = [Purchase(0, part.component.outlay(part, first), part.grant_share)], first
    for one, size in zip(leader.additions, added, strict=True):
        priced, granted = (
            (replace(part, prices=one.prices), one.grant_share) if leader is part else (part, None)
        )
        found.append(Purchase(one.after_years, _added_outlay(priced, before, size), granted))
        before = before + size
    return found
