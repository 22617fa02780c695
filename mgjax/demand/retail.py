"""The retail demand-response market: an aggregator and its customers (Hydrogen, equations 26-38).

None of it depends on the design, so it is worked out once, for every incentive that the operator
might post. `mgjax.dispatch.market` then makes the operator's choice within the year.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

_Shed: TypeAlias = Float[np.ndarray, "hours customers"]


class Customers(NamedTuple):
    """The customers who can shed load for one aggregator (Hydrogen, equation 32).

    Shedding d kWh costs a customer `quadratic` d² + `linear` d in discomfort.

    Attributes:
        quadratic: Money per kWh², [customers].
        linear: Money per kWh, [customers], with the sector's factor of 1 - elasticity in it.
        most: The kWh that each can shed, [hours, customers].
    """

    quadratic: Float[np.ndarray, " customers"]
    linear: Float[np.ndarray, " customers"]
    most: _Shed

    def reductions(self, rate: ArrayLike) -> _Shed:
        """The kWh that each customer sheds, [hour, customer], at a `rate` per kWh for each hour."""
        wished = (np.asarray(rate)[..., None] - self.linear) / (2 * self.quadratic)
        return np.clip(wished, 0, self.most)

    def discomfort(self, reductions: _Shed) -> _Shed:
        """What shedding `reductions` kWh costs each one, in money, [hour, customer]."""
        return (self.quadratic * reductions + self.linear) * reductions

    def within(self, discomfort: float) -> "Customers":
        """These customers, each shedding no more than would cost `discomfort` (equation 33)."""
        root = np.sqrt(self.linear**2 + 4 * self.quadratic * discomfort)
        return self._replace(most=np.minimum(self.most, 2 * discomfort / (self.linear + root)))


def best_rates(
    customers: Customers, incentives: ArrayLike, lowest: float = 0.0
) -> Float[np.ndarray, "hours incentives"]:
    """The rate that an aggregator should pay its customers to earn the most.

    Supply is piecewise linear in the rate, with a corner where each customer starts and where it
    reaches its limit. The profit is a parabola on each piece, so the best of their peaks is the
    true maximum, which Hydrogen's equation 37 misses.

    Args:
        customers: The aggregator's own.
        incentives: What the operator might pay it, in money per kWh, [incentives].
        lowest: The least rate that it may pay, in money per kWh.

    Returns:
        Money per kWh, [hours, incentives]. It is zero where the incentive is below `lowest`.
    """
    per_rate, shape = 1 / (2 * customers.quadratic), customers.most.shape
    starts = np.broadcast_to(customers.linear, shape)
    corners = np.hstack([starts, starts + customers.most / per_rate])
    order = corners.argsort(1)
    turns = np.r_[per_rate, -per_rate][order]
    corners = np.take_along_axis(corners, order, 1)
    # From each corner to the next, supply is slope x rate - offset.
    slope, offset = turns.cumsum(1), (turns * corners).cumsum(1)
    slope[slope < 1e-9 * per_rate.min()] = 0
    left, right = np.maximum(corners, lowest), np.c_[corners[:, 1:], np.full(shape[0], np.inf)]
    root = np.divide(offset, slope, out=np.full_like(slope, -np.inf), where=slope > 0)
    rates = []
    for incentive in np.atleast_1d(np.asarray(incentives, float)):
        rate = np.clip((incentive + root) / 2, left, np.maximum(right, left))
        possible = (rate <= incentive) & (right >= lowest)
        profit = np.where(possible, (incentive - rate) * (slope * rate - offset), -np.inf)
        best = profit.argmax(1)[:, None]
        rates.append(np.take_along_axis(rate * possible, best, 1))
    return np.hstack(rates)
