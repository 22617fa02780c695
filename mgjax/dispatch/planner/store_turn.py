"""One store's best schedule against all that the site and the other stores leave it.

It is the two passes of `backward_pass`, for any `LinearForm`, and for a supply that need not be a
few steps. So it keeps the move and the target at every threshold, and interpolates between them.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly, Scalar, between, larger, smaller, zero_if_rounding_signed
from mgjax.dispatch.devices import LinearForm
from mgjax.dispatch.loops import cpu_scans
from mgjax.dispatch.planner.cost_curve import CYCLING
from mgjax.dispatch.planner.thresholds import Thresholds, rank_of
from mgjax.dispatch.plant import Inverter

_TINY = 1e-12  # kWh or money, in place of a width of zero


class Stack(NamedTuple):
    """The kW that a bus can spare, which rise in a step at the price of each offer."""

    base: Scalar  # with no offer taken
    prices: tuple[Scalar, ...] = ()
    amounts: tuple[Scalar, ...] = ()

    def at(self, price: Scalar) -> Array:
        """The kW to spare at that `price`, which are negative if the bus is still short."""
        spare = jnp.add(self.base, 0 * price)
        for own, kw in zip(self.prices, self.amounts, strict=True):
            spare = spare + kw * jnp.less(own, price).astype(spare.dtype)
        return spare

    def balancing_rank(self, going: Hourly, give: Scalar, unit: Scalar) -> Hourly:
        """The `rank_of` the price that leaves nothing, with `give` kW a rank past `going`."""
        ranks = [rank_of(price, unit) for price in self.prices]
        each = (going - self.at(price) / give for price in self.prices)
        return reduce(larger, map(smaller, ranks, each), reduce(smaller, ranks))

    def plus(self, price: Scalar, amount: Scalar) -> "Stack":
        """This stack with one more offer."""
        return Stack(self.base, (*self.prices, price), (*self.amounts, amount))


class Supply(NamedTuple):
    """What a store can take at any price, or must give if that is negative."""

    ac: Stack
    give: Scalar  # the kW that the AC bus adds for each unit of `rank_of` the price
    unit: Scalar
    dc: Stack | None = None  # for a store on the DC bus
    inverter: Inverter | None = None

    def _on_ac(self, price: Array) -> Array:
        return self.ac.at(price) + self.give * rank_of(price, self.unit)

    def at(self, price: Array) -> Array:
        """The kW to spare on the store's own bus at that `price`."""
        own = 0 if self.dc is None else self.dc.at(price)
        if self.inverter is None:
            return own + self._on_ac(price)
        size, efficiency = self.inverter.size, self.inverter.efficiency
        brought = between(self._on_ac(price * efficiency), 0, size)
        sent = between(-self._on_ac(price / efficiency), 0, size)
        return own + brought * efficiency - sent * (1 / efficiency)


class Turn(NamedTuple):
    """What one store plans on. Each number is one for all the hours, or one for each."""

    form: LinearForm
    supply: Supply
    least_level_worth: Scalar  # the most money for which it keeps a unit of its `least_level`
    # Where hours tie, 1 shares the move among them, and 0 charges late and discharges early.
    spread: Scalar
    opening: Scalar  # its level before the first hour


class Planned(NamedTuple):
    """One store's schedule. Each field has the shape [hours]."""

    power: Hourly  # kW from its bus
    level: Hourly  # at the hour's end


def _moves(turn: Turn, thresholds: Array) -> Array:
    """The best change of level at each threshold, with no regard to full or empty."""
    form, supply = turn.form, turn.supply
    intake = between(
        supply.at(thresholds * form.charge_efficiency - form.intake_cost), 0, form.most_intake
    )
    move, given, price = intake * form.charge_efficiency - form.drain, jnp.zeros(()), jnp.zeros(())
    for outlet in form.outlets:  # they are used in order, and never in place of free energy
        price = larger(thresholds / outlet.efficiency + outlet.cost, price) + CYCLING
        output = between(-supply.at(price) - given, 0, outlet.most)
        move, given = move - output * (1 / outlet.efficiency), given + output
    return move


def power_for(form: LinearForm, change: Hourly) -> Hourly:
    """The kW from its bus that make a `change` of level, apart from its leak and its drain."""
    power, drawn = larger(change, 0) / form.charge_efficiency, larger(-change, 0)
    for outlet in form.outlets:
        output = smaller(drawn * outlet.efficiency, outlet.most)
        power, drawn = power - output, drawn - output / outlet.efficiency
    return power


def _passes(length: int, turn: Turn, thresholds: Array, closing: Array) -> list[Array]:
    """The hourly changes and levels of many designs, which lie along the last axis.

    The hours are taken in stretches of that `length`. The backward pass keeps only the targets at
    each one's end, and the forward pass works out the rest again, which keeps them in the cache.
    """
    designs = max(x.shape[-1] for x in jax.tree.leaves((turn, thresholds, closing)))
    gaps = thresholds[1:] - thresholds[:-1]

    def of_hours(function: Any, tree: Any) -> Any:
        return jax.tree.map(lambda x: function(x) if x.ndim > 1 else None, tree)

    def filled(hours: Any, tree: Any = turn) -> Any:
        """The `tree`, with those of its numbers that differ by the hour from `hours`."""
        return jax.tree.map(lambda whole, part: whole if part is None else part, tree, hours)

    def earlier(targets: Array, now: tuple[LinearForm, Array]) -> tuple[Array, Array]:
        form = filled(now[0], turn.form)
        floor = form.least_level * (thresholds < turn.least_level_worth)
        targets = smaller(larger(targets, floor), form.capacity)
        opening = targets - now[1]
        # What leaks away makes a unit that is stored an hour earlier worth less.
        leaked = jnp.abs(thresholds[:-1]) * (1 / form.retention - 1)
        part = smaller(leaked / larger(gaps, _TINY), 1)
        lower = opening[:-1] + part * (opening[1:] - opening[:-1])
        return jnp.concatenate([lower, opening[-1:]]) * (1 / form.retention), targets

    def backward(targets: Array, hours: Turn) -> tuple[Array, Any]:
        moves = _moves(filled(of_hours(lambda x: x[:, None], hours)), thresholds)
        moves = jnp.broadcast_to(moves, (length, *targets.shape))
        before, each = lax.scan(earlier, targets, (hours.form, moves), reverse=True)
        return before, (hours.form, moves, each)

    def later(level: Array, now: tuple[LinearForm, Array, Array]) -> tuple[Array, list[Array]]:
        form, moves, targets = filled(now[0], turn.form), *now[1:]
        kept, lengths = level * form.retention, moves[1:] - moves[:-1]
        width = lengths + turn.spread * (targets[:-1] - targets[1:])
        taken = between(1 + (targets[1:] - moves[1:] - kept) / larger(width, _TINY), 0, 1)
        # On a CPU, `sum` takes a third less time than the array's own.
        move = between(moves[0] + sum(lengths * taken), -kept, form.capacity - kept)
        move = between(move, moves[0], moves[-1])  # beyond those, demand is unmet or inflow spills
        level = between(kept + move, 0, form.capacity)
        return level, [move + form.drain, level]

    @jax.checkpoint
    def forward(level: Array, given: tuple[Array, Any]) -> tuple[Array, list[Array]]:
        return lax.scan(later, level, backward(*given)[1])

    @jax.checkpoint
    def skimmed(targets: Array, hours: Turn) -> tuple[Array, Array]:
        return backward(targets, hours)[0], targets

    opening = jnp.broadcast_to(turn.opening, designs)
    closing = jnp.broadcast_to(closing, (len(thresholds), designs))
    if (
        jnp.shape(turn.supply.ac.base)[0] == length
    ):  # on a GPU, each pass is then a kernel of its own
        return forward(opening, (closing, of_hours(lambda x: x, turn)))[1]
    stretches = of_hours(lambda x: x.reshape(-1, length, x.shape[-1]), turn)
    ends = lax.scan(skimmed, closing, stretches, reverse=True)[1]
    return [x.reshape(-1, designs) for x in lax.scan(forward, opening, (ends, stretches))[1]]


def best_schedule(
    turn: Turn, thresholds: Thresholds, closing: Thresholds, length: int, cut: Array
) -> Planned:
    """The store's schedule, given its `closing` target at each of the rising `thresholds`.

    The hours are taken from the one at the index `cut`, round to the one before it. They must
    divide into stretches of that `length`.
    """
    rolled = jax.tree.map(lambda x: jnp.roll(x, -cut) if jnp.ndim(x) else x, turn)
    found = cpu_scans.call(partial(_passes, length), rolled, thresholds, closing)
    change, level = (jnp.roll(x, cut) for x in found)
    form = turn.form
    scale = form.most_intake + sum(outlet.most for outlet in form.outlets)
    return Planned(zero_if_rounding_signed(power_for(form, change), scale), level)
