"""The choices of `dispatch.strategy`: each one's keys, what it refuses, and what it runs."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mgjax.components.base import Component
from mgjax.components.ev_charger import EVCharger
from mgjax.components.generator import Generator
from mgjax.components.interface import Year
from mgjax.components.lazy import dispatch, views
from mgjax.components.source import Source
from mgjax.errors import Problem
from mgjax.registry import Registered, register
from mgjax.schema import Key, Share, Whole

if TYPE_CHECKING:
    from mgjax.arrays import Scalar
    from mgjax.dispatch import Flows, Inputs, Plant, Totals, types
    from mgjax.dispatch import plant as core
    from mgjax.dispatch.run import Controller

Limits = Mapping[str, "Scalar"]

STRATEGIES: dict[str, type["Strategy"]] = {}  # by the name that a study gives


class Strategy(Registered):
    """A way to run a design through its year. Its fields are its keys in `[dispatch]`."""

    registry = STRATEGIES

    runs_the_market: ClassVar[bool] = True
    plans_ahead: ClassVar[bool] = False  # if so, fewer designs are run at once, to fit the plans

    time_parallel: bool | None = None

    @property
    def heeds_shadow_prices(self) -> bool:
        """Whether `operate` counts `inputs.shadow`, so that it can be steered to meet a limit."""
        return False

    @abstractmethod
    def operate(self, plant: Plant, inputs: Inputs, limits: Limits) -> tuple[Totals, Flows]:
        """Run one design through its year. It is compiled, and mapped over the designs.

        Args:
            plant: The equipment. Each of its numbers is a scalar.
            inputs: The series, each [hours].
            limits: The study's constraints, by key.

        Returns:
            The totals, each a scalar, and the flows, each [hours].
        """

    def refusals(self, components: Mapping[str, Component]) -> Iterator[str]:
        """The components, or their keys, that it cannot treat: "NAME" or "NAME.key"."""
        return iter(())

    def caveats(self, year: Year, limits: Limits) -> Iterator[str]:
        """What a reader must know before trusting a result. It runs in NumPy."""
        return iter(())


class BuiltIn(Strategy):
    """A strategy that is one of the core's controllers. Those load JAX, so are imported late."""

    @abstractmethod
    def controller(self, limits: Limits) -> Controller:
        """The controller with its keys, for a study with these `limits`."""

    def operate(self, plant: Plant, inputs: Inputs, limits: Limits) -> tuple[Totals, Flows]:
        from mgjax import compat

        return compat.operate(plant, inputs, lambda _: self.controller(limits), self.time_parallel)


def run_strategy(
    strategy: Strategy, plant: core.Plant, inputs: types.Inputs, limits: Limits
) -> tuple[types.Totals, types.Flows]:
    """One design's year in the core's records. A user's own `operate` is given views of them."""
    from mgjax.dispatch.loops.choosing import choose_loop
    from mgjax.dispatch.run import run

    if isinstance(strategy, BuiltIn) and type(strategy).operate is BuiltIn.operate:
        return run(
            plant, strategy.controller(limits), inputs, loop=choose_loop(strategy.time_parallel)
        )
    view = views.plant_view(plant)
    return views.core_year(view, *strategy.operate(view, views.inputs_view(view, inputs), limits))


def _keys_set(components: Mapping[str, Component], *keys: str) -> Iterator[str]:
    """The generators' `keys` that are above zero."""
    for name, part in components.items():
        if isinstance(part, Generator):
            yield from (f"{name}.{key}" for key in keys if getattr(part, key))


def _unshaved_peaks(year: Year) -> Iterator[str]:
    battery, inputs = year.plant.battery, year.inputs
    if battery and year.totals.demand_charges > 0 and inputs.import_cap is None:
        yield (
            "This dispatch does not aim the battery at the demand charges, so it undervalues one. "
            'Use dispatch.strategy = "optimal", or give the grid an import_cap to search.'
        )


def _unsold_generation(year: Year) -> Iterator[str]:
    from mgjax.dispatch import backup

    plant, inputs = year.run[:2]
    if plant.generator_export or not (plant.grid and plant.grid.size and plant.grid.export_limit):
        return
    each = zip(plant.generators, backup.generator_costs(plant, inputs), strict=True)
    cheapest = min((own.at_full_load for one, own in each if one.size), default=float("inf"))
    if hours := (backup.export_value(plant, inputs) > cheapest).sum():
        proviso = ", if the tariff pays in full for more exports" * (inputs.metering is not None)
        yield (
            f"A generator could export at a profit in {hours:,} h{proviso}. To let it, set "
            "dispatch.generator_export = true."
        )


def _hydrogen_under_a_plan(year: Year, limits: Limits) -> Iterator[str]:
    plant, totals = year.plant, year.run.totals
    if plant.station and limits.get("hydrogen_lpsp_max", 0) > 0:
        yield (
            "The plan serves all the hydrogen that it can, whatever that costs. Greedy dispatch "
            "may cost less, by leaving unmet what hydrogen_lpsp_max allows."
        )
    for one in (plant.electrolyser, plant.fuel_cell):
        if one and one.om_per_hour and totals.of(one).get("running_hours"):
            yield (
                f"The plan counts the om_per_hour of {one.name} as if it ran at full load, and "
                "does not count its life_hours. So it may run for more hours than is best."
            )


@register("greedy")
class Greedy(BuiltIn):
    """Load following: each hour is settled in a fixed order, with no view of the next."""

    def controller(self, limits: Limits) -> Controller:
        from mgjax.dispatch.controllers import greedy

        return greedy.Greedy()

    def caveats(self, year: Year, limits: Limits) -> Iterator[str]:
        yield from _unshaved_peaks(year)
        yield from _unsold_generation(year)


class Planned(BuiltIn):
    """What day-ahead and optimal dispatch share: they plan the stores, knowing what is to come."""

    plans_ahead = True

    follow_limits: bool = Key(True, "limits steer the plan", omit=True)

    @property
    def heeds_shadow_prices(self) -> bool:
        return self.follow_limits

    def refusals(self, components: Mapping[str, Component]) -> Iterator[str]:
        parts = components.values()
        on_ac = any(isinstance(part, Source) and part.bus == "ac" for part in parts)
        if on_ac and any(part.slot == "inverter" for part in parts):
            for name, part in components.items():
                if isinstance(part, EVCharger) and part.bus == "dc" and not part.from_storage:
                    yield f"{name}.bus"

    def caveats(self, year: Year, limits: Limits) -> Iterator[str]:
        from mgjax.dispatch.planner import cost_curve, forward_pass, merit_order, several_stores

        plant, inputs = year.run[:2]
        stores = several_stores.planned_jointly(plant, inputs) or plant.batteries
        for one in forward_pass.unplanned(plant, stores):
            if one.size or one.role == "stores":  # a search may leave it out for that very reason
                mend = " To have it planned, give its type a linear_form." * (one.role == "stores")
                yield (
                    f"{one.name} is not planned. It follows the load whatever the price, so this "
                    f"result may undervalue it.{mend}"
                )
        if not any(one.size for one in stores):
            return
        yield from _hydrogen_under_a_plan(year, limits)
        if plant.market:
            yield "The plan is made as if there were no market, so the cost may be above the least."
        if any(one.charge_to is not None for one in plant.generators):
            yield "charge_to has no effect here, as the plan decides how far generators charge."
        prices = merit_order.energy_prices(plant, inputs)
        if 0 < max((np.abs(x).max() for x in prices), default=0) < 100 * cost_curve.CYCLING:
            yield (
                "Prices are so small that the plan takes real gains for ties, and leaves the "
                "battery idle too often. Give all money in a smaller unit."
            )


@register("day-ahead")
class DayAhead(Planned):
    """Each day is run at its least cost, with that day known in advance."""

    lookahead_hours: Whole = Key(0, "plans look past midnight by", "h", omit=0, ge=0, le=144)
    end_of_day_soc: Share = Key(0.0, "charge held at midnight", "%", omit=0)

    def controller(self, limits: Limits) -> Controller:
        from mgjax.dispatch.controllers.day_ahead import Horizon

        return Horizon(
            lookahead_hours=self.lookahead_hours,
            end_of_day_soc=self.end_of_day_soc,
            restore="terminal_soc" in limits,
        )

    def caveats(self, year: Year, limits: Limits) -> Iterator[str]:
        from mgjax.dispatch import backup

        (plant, inputs), totals = year.run[:2], year.totals
        yield from _unshaved_peaks(year)
        yield from super().caveats(year, limits)
        if not (plant.battery and plant.battery.size):
            return
        missed = totals.unmet > 0 or ("terminal_soc" in limits and totals.level_gain < 0)
        fallible = missed or not plant.grid or plant.generators or inputs.grid_up is not None
        if fallible and not (self.lookahead_hours or self.end_of_day_soc):
            yield (
                "Each day's plan keeps nothing for after midnight, which can waste energy and lose "
                "load. Try dispatch.lookahead_hours = 24."
            )
        if plant.operating_reserve and plant.generators:
            yield (
                "The plan keeps energy for dispatch.reserve by a rule of thumb, so its cost is not "
                "the least. Compare optimal dispatch, or greedy dispatch with charge_to."
            )
        if plant.grid and plant.grid.export_limit and inputs.export_price is not None:
            sell = inputs.export_price * plant.grid.efficiency
            if crossed := ((sell > backup.import_cost(plant, inputs)) & (sell > 0)).sum():
                yield (
                    f"Export pays more than import costs in {crossed:,} h. There the plan is "
                    "cautious: optimal dispatch shows what buying and selling in turn would earn."
                )


@register("optimal")
class Optimal(Planned):
    """A year that repeats is run at its least cost, with all of it known in advance."""

    thresholds: Whole = Key(64, "price levels in a plan", omit=64, ge=16, le=512)

    def controller(self, limits: Limits) -> Controller:
        from mgjax.dispatch.controllers import optimal

        return optimal.Optimal(self.thresholds)

    def caveats(self, year: Year, limits: Limits) -> Iterator[str]:
        from mgjax.dispatch.planner.several_stores import planned_jointly

        yield from super().caveats(year, limits)
        inputs, level = year.inputs, year.flows.level
        if planned_jointly(*year.run[:2]):  # which looks from each month to the next
            return
        if not (year.totals.demand_charges > 0 and (swing := level.max() - level.min()) > 0):
            return
        reasons = ["the battery moves over two days' load"] * bool(swing > 48 * inputs.load.mean())
        up, ends = inputs.grid_up, inputs.month_ends
        if up is not None and ends is not None and ((up == 0) & (ends > 0)).any():
            reasons.append("an outage runs to a month's end")
        if not all(one.grid_charging for one in year.run.plant.batteries):
            reasons.append("a battery cannot refill from the grid between them")
        if reasons:
            yield (
                "Each month's peak is planned with no regard for the next, but "
                f"{' and '.join(reasons)}. So the bill may be above the least."
            )


@register("filter")
class Filter(BuiltIn):
    """As greedy, but the stores share their work by its speed (hydrogen paper, equation 15)."""

    hydrogen_period_hours: float = Key(
        168.0, "period of the hydrogen's filter", "h", ge=2.1, le=8760
    )
    battery_period_hours: float = Key(4.0, "period of the battery's filter", "h", ge=2.1, le=8760)
    quality: float = Key(0.5**0.5, "quality factor of the filters", ge=0.1, le=10)

    def conflicts(self) -> Iterator[Problem]:
        if self.battery_period_hours >= self.hydrogen_period_hours:
            mend = "The second filter must be the faster: shorten it."
            yield Problem("battery_period_hours", "is not below hydrogen_period_hours", mend)

    def controller(self, limits: Limits) -> Controller:
        from mgjax.dispatch.controllers import greedy

        periods = self.hydrogen_period_hours, self.battery_period_hours
        return greedy.Greedy(greedy.EnergyFilter(*periods, self.quality))

    def refusals(self, components: Mapping[str, Component]) -> Iterator[str]:
        return _keys_set(components, "charge_to")


class BatteryRule(Strategy):
    """Greedy dispatch, with a rule of your own for when the storage charges and discharges."""

    @abstractmethod
    def battery_power(self, hour: Inputs, surplus: Scalar, soc: Scalar) -> Scalar:
        """What the storage should do in this hour. It is compiled, and float keys are arrays.

        Args:
            hour: This hour's value of each series, such as `hour.import_price`, as scalars.
            surplus: What greedy dispatch would ask for: the renewable kW left after the load, or
                below zero the kW lacking.
            soc: The battery's level, as a share of its size.

        Returns:
            The kW to charge with, or to discharge if it is negative. It is cut to what is possible,
            so infinity means as much as can be.
        """

    def operate(self, plant: Plant, inputs: Inputs, limits: Limits) -> tuple[Totals, Flows]:
        return dispatch.greedy(plant, inputs, rule=self.battery_power)
