"""The forward pass of a plan: one real hour, with all that the plan's convex model leaves out.

The battery moves as planned. The market and the other devices then follow the load, as under greedy
dispatch, and whole units of the generators start for what is left. Once those run, a kWh from them
costs only their marginal cost, so the battery's move is made again at that price.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from mgjax.arrays import Hourly, Scalar, between, larger, rounding_error, smaller
from mgjax.dispatch import (
    backup,
    buses,
    commitment,
    dc_bus,
    market,
    operating_reserve,
    trading_rules,
)
from mgjax.dispatch.commitment import CommitmentProblem, Engines, GridMode, Offer, Running
from mgjax.dispatch.devices import Battery, Dispatchable, Now, States, Store
from mgjax.dispatch.planner import backward_pass, cost_curve, merit_order, planned_stores
from mgjax.dispatch.planner.backward_pass import HourPlan
from mgjax.dispatch.plant import ONE_BUS, Plant
from mgjax.dispatch.types import Flows, Inputs, Response, zeros_of


class Decision(NamedTuple):
    """The part of an hour that depends on the hour before."""

    kept: Hourly  # kWh above the battery's floor at its start, after self-discharge
    change: Hourly
    room: Hourly
    others: States  # of the other devices at its end
    taken: Hourly  # kW, by those
    engines: Engines
    for_reserve: Hourly | None  # the kW of generators that the operating reserve needs
    response: Response | None

    @property
    def stored(self) -> Hourly:
        """The kWh above the battery's floor at the hour's end."""
        return jnp.minimum(self.kept + self.change, self.room)


def has_others(plant: Plant) -> bool:
    """Whether there is a market, or a dispatchable device that a plan does not see."""
    return bool(plant.without(plant.battery).dispatchables or plant.market)


def unplanned(plant: Plant, stores: Sequence[Store]) -> list[Dispatchable]:
    """The dispatchable devices that a plan of those `stores` does not steer."""
    return plant.without(*plant.machines_of(*stores)).dispatchables


def is_as_planned(plant: Plant, stores: Sequence[Store]) -> bool:
    """Whether a real hour is just what a plan of those `stores` takes it to be."""
    others = plant.generators or plant.operating_reserve or plant.market or unplanned(plant, stores)
    return not others


def _power(plant: Plant, change: Hourly) -> Hourly:
    return plant.battery.power_for(change) if plant.battery else change


def _shed(hour: Inputs, response: Response | None) -> Inputs:
    return hour._replace(load=hour.load - response.reduced) if response else hour


def _run_others(
    plant: Plant, step: Decision, hour: Inputs, joint: tuple[str, ...], forced: Scalar = 0.0
) -> Decision:
    """Run the stores of a `joint` plan. The market and the rest meet what a plan leaves."""
    now, power, response = Now(plant, hour, step.others), _power(plant, step.change), None
    if plant.market:

        def least() -> Hourly:
            views, rest = planned_stores.views_of(now, joint)
            planned = (
                sum(planned_stores.powers_of(views, rest, forced).values()) if joint else power
            )
            return dc_bus.power_range(rest).least + smaller(planned, 0)

        response = market.respond(plant, hour, least)
        now = Now(plant, _shed(hour, response), step.others, response.fuel_reduced)
    views, now = planned_stores.views_of(now, joint)
    states, taken = States(), 0 * power
    if joint:
        states, taken = planned_stores.run(views, planned_stores.powers_of(views, now, forced))
    dc, ac, _, on_ac = buses.balances(plant, now.hour)
    surplus = buses.route(plant.inverter, dc, ac, on_ac).storage
    wanted = between(surplus - power - taken, smaller(surplus, 0), larger(surplus, 0))
    others, refused = dc_bus.share_out(now, wanted)
    return step._replace(
        others=states | others, taken=taken + (wanted - refused), response=response
    )


def commit(
    plant: Plant,
    hour: Inputs,
    max_price: Hourly,
    power: Hourly,
    least: tuple[Scalar, ...] | None = None,
    spare: Scalar | None = None,
    rate: Scalar | None = None,
) -> Running:
    """The cheapest units to run if the stores take `power` kW.

    At `least` so many kW of each generator must be running, and `spare` kW of them all. The
    `rate` is that of `merit_order.offers_of`.
    """
    offers = merit_order.offers_of(plant, hour._replace(committed=None), max_price, rate=rate)
    flow = (plant.inverter or ONE_BUS).ac_flow(offers.dc - power)
    demand = offers.wanted - offers.amounts["free"] - flow
    grid = {
        name: Offer(offers.amounts[name], offers.prices[name])
        for name in ("import", "over cap", "export")
        if name in offers.prices
    }
    selling = [backup.exporting(plant, demand, grid.pop("export"))] if grid else []
    problem = CommitmentProblem(
        costs=backup.generator_costs(plant, hour),
        modes=(GridMode(demand, tuple(grid.values())), *selling),
        least=least or (0.0,) * len(plant.generators),
        rounding=rounding_error(demand) * offers.scale,
        for_reserve=spare,
    )
    return commitment.cheapest(plant.generators, problem)


def _once_running(
    plant: Plant, hour: Inputs, max_price: Hourly, step: Decision, plan: HourPlan
) -> HourPlan:
    """The `plan` with the pieces that the hour has, now that its generators are chosen."""
    offers = merit_order.offers_of(plant, hour, max_price, running=step.engines.running)
    names, real = cost_curve.named_pieces(plant, offers._replace(dc=offers.dc - step.taken), hour)
    marginal = iter(plan.targets[len(names) :])  # none, if the plan had committed them
    pairs = zip(names, plan.targets, strict=False)
    targets = [next(marginal, own) if "generator" in name else own for name, own in pairs]
    return HourPlan(real.lowest, real.reaches, targets, plan.room)


class FollowPlan(NamedTuple):
    """The `run.Step` of day-ahead and optimal dispatch.

    Attributes:
        max_price: From `merit_order.max_price_of`.
        plan_of: From an hour, and what the backward pass left for it, to the battery's plan.
        joint: The names of the stores that follow a joint plan, in the order of their turns. No
            battery then has a plan of its own.
    """

    max_price: Hourly
    plan_of: Callable[[Inputs, Any], HourPlan | None] = lambda _, plan: plan
    joint: tuple[str, ...] | None = None

    def _battery(self, plant: Plant) -> Battery | None:
        return plant.battery if self.joint is None else None

    def _has_others(self, plant: Plant) -> bool:
        return bool(self.joint) or has_others(plant)

    def _with_grid_shut(self, plant: Plant, step: Decision, hour: Inputs) -> Inputs:
        states = self.states(plant, step)
        powers = {one.name: states[one.name]["power"] for one in plant.batteries}
        return trading_rules.with_grid_shut(plant, hour, powers)

    def idle(self, plant: Plant, states: States, zero: Hourly) -> Decision:
        others, battery = dict(states), self._battery(plant)
        stored = others.pop(battery.name)["stored"] if battery else zero
        return Decision(
            kept=stored,
            change=zero,
            room=stored,
            others=others,
            taken=zero,
            engines=Engines.opening(plant.generators, zero),
            for_reserve=zero if plant.operating_reserve else None,
            response=zeros_of(Response, zero) if plant.market else None,
        )

    def states(self, plant: Plant, decision: Decision) -> States:
        own = {"stored": decision.stored, "power": _power(plant, decision.change)}
        others = decision.others | decision.engines.states(plant.generators)
        return others | ({battery.name: own} if (battery := self._battery(plant)) else {})

    def level_sizes(self, plant: Plant, zeros: Decision) -> Decision | None:
        battery = self._battery(plant)
        return zeros._replace(kept=jnp.asarray(battery.size)) if battery else None

    def fixed_request(self, plant: Plant, inputs: Inputs) -> None:
        return None

    def decide(self, plant: Plant, last: Decision, hour: Inputs, targets: Any) -> Decision:
        """Run the stores and the market for one hour, and choose the generators that run."""
        step, plan = last, self.plan_of(hour, targets)
        if plant.battery and plan:
            kept = last.stored * plant.battery.retention
            step = step._replace(
                kept=kept, change=backward_pass.move_from(kept, plan), room=plan.room
            )
        given = hour
        if self._has_others(plant):
            step = _run_others(plant, step, given, self.joint or ())
        hour = _shed(hour, step.response)
        spare = operating_reserve.left_for_generators(plant, hour, self.states(plant, last))
        if plant.generators:
            power = _power(plant, step.change) + step.taken
            least = last.engines.must_run
            if hour.committed is not None:  # one hour cannot tell when a long run had best start
                each = zip(plant.generators, least, hour.committed, strict=True)
                least = tuple(
                    larger(x, meant) if one.min_up_hours > 1 else x for one, x, meant in each
                )
            allowed = self._with_grid_shut(plant, step, hour)
            running = commit(plant, allowed, self.max_price, power, least, spare, self._rate(power))
            step = step._replace(engines=last.engines.after(running))
            if plan:
                plan = _once_running(plant, hour, self.max_price, step, plan)
                step = step._replace(change=backward_pass.move_from(step.kept, plan))
            elif self.joint and backup.can_overproduce(plant):
                forced = self.settle(plant, step, given).dumped_ac
                forced = forced * (plant.inverter or ONE_BUS).efficiency
                step = step._replace(others=last.others)
                step = _run_others(plant, step, given, self.joint, forced)
        return step._replace(for_reserve=spare)

    def _rate(self, power: Hourly) -> Hourly | None:
        return None if self.joint is None else jnp.abs(power)

    def _offers(
        self, plant: Plant, step: Decision, hour: Inputs
    ) -> tuple[merit_order.Offers, Hourly]:
        """The hour's real offers, and the kW that all the storage takes."""
        hour = _shed(
            self._with_grid_shut(plant, step, hour)._replace(committed=None), step.response
        )
        power, running = _power(plant, step.change), step.engines.running
        power = power + step.taken if self._has_others(plant) else power
        offers = merit_order.offers_of(
            plant, hour, self.max_price, None, running, self._rate(power)
        )
        return offers, power

    def buying_is_better(self, plant: Plant, decision: Decision, hour: Inputs) -> Array:
        """Whether the hour costs less with no export than with no import."""
        return merit_order.buying_is_better(plant, *self._offers(plant, decision, hour))

    def settle(
        self, plant: Plant, decision: Decision, hour: Inputs, buying: Array | None = None
    ) -> Flows:
        """The hour's cheapest flows. `buying` is from `buying_is_better`, if that is known."""
        (offers, power), running = self._offers(plant, decision, hour), decision.engines.running
        flows = merit_order.settle(plant, offers, hour, power, running, buying)
        return flows._replace(
            components=flows.components | dc_bus.flows_of(plant, self.states(plant, decision)),
            response=decision.response,
            reserve_shortfall=operating_reserve.shortfall(
                hour, decision.for_reserve, running, flows.unmet
            ),
        )


def at_rest(plant: Plant, max_price: Hourly, hour: Inputs) -> Flows:
    """The hour with no store or market at work, and each generator free to stop."""
    zero, hour = jnp.zeros_like(hour.load), hour._replace(committed=None)
    running = commit(plant, hour, max_price, zero) if plant.generators else ()
    offers = merit_order.offers_of(plant, hour, max_price, running=running)
    return merit_order.settle(plant, offers, hour, zero, running)
