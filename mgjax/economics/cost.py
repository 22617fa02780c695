"""Net present cost (Aotea, equations 5-8). Yearly costs fall at the end of each year."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class PresentCost(NamedTuple):
    """The present value of each part of a component's cost. `salvage` is a credit."""

    capital: Array
    replacement: Array
    om: Array
    fuel: Array
    grid: Array  # purchases and charges, less sales
    carbon: Array
    incentives: Array  # paid for demand response
    salvage: Array

    @property
    def npc(self) -> Array:
        """The net present cost."""
        running = self.om + self.fuel + self.grid + self.carbon + self.incentives
        return self.capital + self.replacement + running - self.salvage


def _mean_decay(x: Array) -> Array:
    """(1 - exp(-x)) / x, whose value and slope stay right at zero."""
    small = jnp.abs(x) < 1e-4
    safe = jnp.where(small, 1, x)
    return jnp.where(small, 1 - x / 2 + x * x / 6, -jnp.expm1(-safe) / safe)


def _payments(rate: ArrayLike, count: ArrayLike, interval: ArrayLike) -> Array:
    """The present value of `count` payments of 1, one at the end of each `interval` years."""
    decay = jnp.log1p(rate) * interval
    return count * jnp.exp(-decay) * _mean_decay(decay * count) / _mean_decay(decay)


def annuity(rate: ArrayLike, years: ArrayLike, escalation: ArrayLike = 0.0) -> Array:
    """The present value of a yearly payment that starts at 1 and grows by `escalation`."""
    growth = jnp.add(1, escalation)
    return _payments(jnp.subtract(rate, escalation) / growth, years, 1.0) / growth


def crf(rate: ArrayLike, years: ArrayLike) -> Array:
    """The capital recovery factor: the yearly payment that repays 1."""
    return 1 / annuity(rate, years)


def whole_units(amount: ArrayLike) -> Array:
    """The ceiling of `amount`, forgiving rounding error just above a whole number."""
    amount = jnp.asarray(amount, jnp.result_type(amount, float))
    return jnp.ceil(amount * (1 - 4 * jnp.finfo(amount.dtype).eps))


def replacement_count(years: ArrayLike, wear: ArrayLike) -> Array:
    """How often a life ends strictly within `years`, if each year uses up the share `wear`."""
    return jnp.maximum(whole_units(jnp.multiply(years, wear)), 1) - 1


def split_into_products(size: ArrayLike, products: Sequence[ArrayLike]) -> list[Array]:
    """How many of each product, given their sizes from the largest down, make up `size`.

    The larger ones come first, as in the hydrogen paper's equations 12-14. The smallest is rounded
    up, where the paper rounds it down and falls short.
    """
    left, counts = jnp.asarray(size, jnp.result_type(size, float)), []
    slack = 4 * jnp.finfo(left.dtype).eps * left
    for product in products[:-1]:
        counts.append(jnp.floor((left + slack) / product))
        left = left - counts[-1] * product
    return [*counts, jnp.maximum(jnp.ceil((left - slack) / products[-1]), 0)]


def present_cost(
    *,
    rate: ArrayLike,
    years: ArrayLike,
    wear: ArrayLike,
    capital: ArrayLike = 0.0,
    replacement: ArrayLike = 0.0,
    om: ArrayLike = 0.0,
    fuel: ArrayLike = 0.0,
    grid: ArrayLike = 0.0,
    carbon: ArrayLike = 0.0,
    incentives: ArrayLike = 0.0,
    escalation: ArrayLike = 0.0,
    carbon_escalation: ArrayLike = 0.0,
    salvage: str = "discounted",
) -> PresentCost:
    """A component's costs over a project of `years`, discounted at the real `rate`.

    `wear` is the share of its life used each year, so 1 / life, and 0 if it never wears out.
    `om`, `fuel`, `grid`, `carbon` and `incentives` are the first year's; `escalation` is the yearly
    rise of `fuel` and `grid`. It is replaced each time its life ends strictly before the project
    does, and the life left then is credited at the replacement cost: "discounted", "undiscounted"
    or "none".
    """
    credits: dict[str, ArrayLike] = {
        "discounted": jnp.exp(-jnp.log1p(rate) * years),
        "undiscounted": 1.0,
        "none": 0.0,
    }
    if salvage not in credits:
        raise ValueError(f"salvage is {salvage!r}; use one of {', '.join(credits)}")
    lives = jnp.multiply(years, wear)
    bought = 1 + replacement_count(years, wear)
    life = 1 / jnp.where(bought > 1, wear, 1)
    yearly, rising = annuity(rate, years), annuity(rate, years, escalation)
    return PresentCost(
        capital=jnp.asarray(capital),
        replacement=_payments(rate, bought - 1, life) * replacement,
        om=yearly * om,
        fuel=rising * fuel,
        grid=rising * grid,
        carbon=annuity(rate, years, carbon_escalation) * carbon,
        incentives=yearly * incentives,
        salvage=jnp.maximum(bought - lives, 0) * replacement * credits[salvage],
    )


def lcoe(npc: ArrayLike, served: ArrayLike, rate: ArrayLike, years: ArrayLike) -> Array:
    """Cost per discounted kWh, given the kWh `served` each year. Infinite if none is."""
    some = jnp.greater(served, 0)
    return jnp.where(some, npc * crf(rate, years) / jnp.where(some, served, 1), jnp.inf)
