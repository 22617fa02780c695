"""When equipment is replaced, if its use differs from year to year."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mgjax.arrays import Scalar, share
from mgjax.economics.cost import payments

Purchases = Float[Array, " purchases"]  # of one component: the first, and each addition


class Age(NamedTuple):
    """The shares of a life that time and use have taken. It ends when either reaches 1."""

    by_time: Purchases
    by_use: Purchases

    @property
    def used(self) -> Purchases:
        """The greater of the two."""
        return jnp.maximum(self.by_time, self.by_use)


class Replacements(NamedTuple):
    """Those within one year."""

    times: Purchases
    first: Purchases  # the share of the year that has passed at the first
    interval: Purchases  # years from each to the next

    def at_year_end(self, rate: Scalar) -> Array:
        """The value at the year's end of 1 paid at each."""
        later = payments(rate, jnp.maximum(self.times - 1, 0), self.interval)
        return (self.times > 0) * (1 + later) * jnp.exp(jnp.log1p(rate) * (1 - self.first))


def after_a_year(age: Age, pace: Age, is_last: Array | bool = False) -> tuple[Age, Replacements]:
    """The age after a year that takes the shares `pace` of a life, spread evenly through it.

    What wears out just as a year ends is replaced in that year, unless the project ends too.
    """
    ends = (
        jnp.where(rate > 0, share(1 - gone, rate), 2) for gone, rate in zip(age, pace, strict=True)
    )
    first = jnp.minimum(jnp.minimum(*ends), 2)
    rounding = max(2048 * float(jnp.finfo(first.dtype).eps), 1e-9)  # years
    spare = 1 - first + jnp.where(is_last, -rounding, rounding)
    count = jnp.where(spare >= 0, jnp.floor(spare * pace.used) + 1, 0)
    interval = 1 / jnp.where(count > 1, pace.used, 1)
    since = 1 - first - (count - 1) * interval
    shares = (jnp.where(count > 0, y * since, x + y) for x, y in zip(age, pace, strict=True))
    return Age(*shares), Replacements(count, first, interval)


def through_the_years(paces: Age) -> tuple[Age, Replacements]:
    """The age at the end, and each year's replacements. `paces` are [years, purchases]."""
    years = len(paces.by_use)
    new = jnp.zeros_like(paces.by_use[0])
    is_last = jnp.arange(years) == years - 1
    return lax.scan(lambda age, year: after_a_year(age, *year), Age(new, new), (paces, is_last))
