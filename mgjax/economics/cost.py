"""Net present cost (Aotea, equations 5-8). Yearly costs fall at the end of each year."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float


class PresentCost(NamedTuple):
    """The present value of each part of a component's cost, in money. Each is a scalar.

    Attributes:
        capital, replacement: The first purchase, and all the later ones.
        om: Operation and maintenance.
        fuel, carbon: What is burnt, and the price of the CO2.
        grid: Purchases and charges, less sales.
        incentives: Payments for demand response.
        salvage: A credit for the life that is left, as a positive number.
    """

    capital: Float[Array, ""]
    replacement: Float[Array, ""]
    om: Float[Array, ""]
    fuel: Float[Array, ""]
    grid: Float[Array, ""]
    carbon: Float[Array, ""]
    incentives: Float[Array, ""]
    salvage: Float[Array, ""]

    @property
    def npc(self) -> Float[Array, ""]:
        """The net present cost."""
        running = self.om + self.fuel + self.grid + self.carbon + self.incentives
        return self.capital + self.replacement + running - self.salvage


def _mean_decay(x: Array) -> Array:
    """(1 - exp(-x)) / x, whose value and slope stay right at zero."""
    small = jnp.abs(x) < 1e-4
    safe = jnp.where(small, 1, x)
    return jnp.where(small, 1 - x / 2 + x * x / 6, -jnp.expm1(-safe) / safe)


def payments(rate: ArrayLike, count: ArrayLike, interval: ArrayLike) -> Array:
    """The present value of `count` payments of 1, one at the end of each `interval` years."""
    decay = jnp.log1p(rate) * interval
    return count * jnp.exp(-decay) * _mean_decay(decay * count) / _mean_decay(decay)


def annuity(rate: ArrayLike, years: ArrayLike, escalation: ArrayLike = 0.0) -> Array:
    """The present value of a yearly payment that starts at 1. With no escalation it is 1 / `crf`.

    Args:
        rate: The real discount rate, per year.
        years: How many payments there are, each at a year's end.
        escalation: The payment's yearly rise, as a share.

    Returns:
        A multiple of the first payment, in the arguments' broadcast shape.
    """
    growth = jnp.add(1, escalation)
    return payments(jnp.subtract(rate, escalation) / growth, years, 1.0) / growth


def crf(rate: ArrayLike, years: ArrayLike) -> Array:
    """The capital recovery factor (Aotea, equation 8).

    Args:
        rate: The real discount rate, per year.
        years: The years over which a sum is repaid.

    Returns:
        The yearly payment that repays 1, in the arguments' broadcast shape.
    """
    return 1 / annuity(rate, years)


def whole_units(amount: ArrayLike) -> Array:
    """The ceiling of `amount`, forgiving rounding error just above a whole number."""
    amount = jnp.asarray(amount, jnp.result_type(amount, float))
    return jnp.ceil(amount * (1 - 4 * jnp.finfo(amount.dtype).eps))


def replacement_count(years: ArrayLike, wear: ArrayLike) -> Array:
    """How often a life ends strictly within `years`, if each year uses up the share `wear`."""
    return jnp.maximum(whole_units(jnp.multiply(years, wear)), 1) - 1


def split_into_products(size: ArrayLike, products: Sequence[ArrayLike]) -> list[Array]:
    """How many of each product make up a size (Hydrogen, equations 12-14).

    The larger ones are taken first. The smallest is rounded up, where the paper rounds it down and
    falls short.

    Args:
        size: In any unit, a scalar or [designs].
        products: Their sizes in that unit, from the largest down.

    Returns:
        A count for each product, in the shape of `size`.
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
    """A component's costs over a project, discounted to its start (Aotea, equations 5-8).

    It is replaced each time its life ends strictly before the project does. The life left at the
    end is credited at the replacement cost. Each number is a scalar, or broadcasts.

    Args:
        rate: The real discount rate, per year.
        years: The project's length.
        wear: The share of its life used each year, so 1 / life, and 0 if it never wears out.
        capital, replacement: Money for the first purchase, and for each later one.
        om, fuel, grid, carbon, incentives: Money in the first year.
        escalation: The yearly rise of `fuel` and `grid`, as a share.
        carbon_escalation: That of `carbon`.
        salvage: How the life left is credited: "discounted", "undiscounted" or "none".

    Returns:
        The present value of each part. Its `npc` is their net sum.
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
        replacement=payments(rate, bought - 1, life) * replacement,
        om=yearly * om,
        fuel=rising * fuel,
        grid=rising * grid,
        carbon=annuity(rate, years, carbon_escalation) * carbon,
        incentives=yearly * incentives,
        salvage=jnp.maximum(bought - lives, 0) * replacement * credits[salvage],
    )


def lcoe(npc: ArrayLike, served: ArrayLike, rate: ArrayLike, years: ArrayLike) -> Array:
    """The levelised cost of energy: the net present cost per discounted kWh.

    It is Totarabank's definition, but on the energy served and not the energy generated.

    Args:
        npc: The net present cost, a scalar or [designs].
        served: kWh a year.
        rate: The real discount rate, per year.
        years: The project's length.

    Returns:
        Money per kWh, in the arguments' broadcast shape. It is infinite if nothing is served.
    """
    some = jnp.greater(served, 0)
    return jnp.where(some, npc * crf(rate, years) / jnp.where(some, served, 1), jnp.inf)
