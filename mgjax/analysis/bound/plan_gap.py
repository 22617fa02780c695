"""How far a plan of several stores is from the least running cost of its own design.

The programme is `operation`'s with every size fixed. It counts only the costs that a plan counts,
at the first year's prices, and must serve all that the plan served. Choices that are not convex
stay as the plan made them, where that is cheap to say. The rest are relaxed, so the gap is a most.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from mgjax import economics
from mgjax.analysis.bound.linear_programme import Linear, Vector
from mgjax.analysis.bound.net_metering import covers_tariff
from mgjax.analysis.bound.operation import OperatingProgramme
from mgjax.analysis.bound.store_forms import stores_with_forms
from mgjax.arrays import Scalar
from mgjax.components.base import Part
from mgjax.dispatch.devices import Battery, Dispatchable, LinearForm, Store
from mgjax.dispatch.flexible_demand import as_run
from mgjax.dispatch.planner.merit_order import max_price_of
from mgjax.dispatch.totals import swing_at_meter
from mgjax.engine.exact import Outcome
from mgjax.engine.model import Model
from mgjax.runtime.devices import on_the_cpu

TIME_LIMIT = 15.0  # seconds for the solver
_LOST = 1e3  # the price of what goes unserved, as a multiple of the dearest energy
_ROUNDING = 1e-7


class PlanGap(NamedTuple):
    """A plan against the programme, for one year."""

    running_cost: float  # the plan's
    least_cost: float  # the programme's
    excess_cost: float  # the difference, or zero if the plan's is no more
    unserved: float  # kWh of load, charging and fuel, under the plan
    avoidable_unserved: float  # what the programme serves of that
    annuity: float  # the present cost of 1 a year


class UncheckedError(Exception):
    """The programme gave no answer. The text says why."""


class _AsPlanned(OperatingProgramme):
    """The programme of one simulated year. `planned` is that year's own cost by the same prices."""

    def __init__(self, outcome: Outcome) -> None:
        self.year, self.run = outcome.year, (run := outcome.year.run)
        self.stated = stores_with_forms(outcome.model)
        self.planned, self.unserved = 0.0, list[tuple[Linear, float]]()
        model, totals = outcome.model, run.totals
        devices = {one.name: one for one in run.plant.devices}  # as age has left them
        parts = tuple(replace(x, device=devices.get(x.name), health=None) for x in model.parts)
        sizes = dict(outcome.year.sizes)
        for part in (part for part in parts if part.device):
            sizes[part.name] = getattr(
                part.device, "power" if part.keys.kind.slot == "flexible" else "size"
            )
        limits: Any = {"lpsp_max": totals.unmet, "ev_elf_max": totals.ev_unmet}  # zero shuts them
        super().__init__(replace(model, parts=parts, fixed=sizes, limits=limits), {})

        self.unserved.append((self.unmet_share * self.inputs.load, float(totals.unmet)))
        self.unserved.append((self.ev_unmet, float(totals.ev_unmet)))
        uses = [account.use for account in outcome.assessment.accounts.values()]
        co2, bill = sum(x.co2 for x in uses), sum(x.grid_cost + x.demand_charges for x in uses)
        self.planned += float(bill + co2 * self._carbon_cost())
        generated = sum(totals.of(one)["output"] for one in run.plant.generators)
        counted = np.ones(self.hours, bool)
        if model.ssr_up_to_demand:  # an hour whose imports pass its demand counts only that demand
            counted = np.asarray(run.flows.imported <= as_run(*run[:2], run.flows).demand)
        steered = {
            "ssr_min": (self.imported[counted], run.flows.imported[counted].sum()),
            "renewable_min": (self.imported + self.generated, totals.imported + generated),
            "co2_max": (self.co2, co2),
        }
        for flow, most in (steered[key] for key, price in outcome.shadow_prices.items() if price):
            self.programme.at_most(flow.sum(), most * (1 + _ROUNDING))

    def _annuity(self, escalation: Scalar = 0.0) -> float:
        return 1.0

    def _one_way(self, flows: list[Linear], most: Linear) -> None:
        # Bounds on columns are solved far sooner than rows. Both ways pay only at a negative price.
        for flow in flows:
            super()._one_way([flow], most)
        if self.grid and (paid := self._series("import_price") < 0).any():
            self.programme.at_most(self._total(flows)[paid], (most + self.nothing)[paid])

    def _pay(self, flow: Linear, as_planned: Vector, price: Any) -> None:
        self.programme.cost += (flow * price).sum()
        self.planned += float(np.sum(as_planned * price))

    def _generator(self, part: Part) -> None:
        engine, flows = part.device, self.run.flows.of(part.device)
        hourly = engine.om_per_hour + engine.wear_per_hour
        if engine.fuel_intercept or hourly or engine.min_load or engine.min_up_hours > 1:
            running = flows["running"]  # the same units run
        else:
            running = np.full(self.hours, engine.size)
        power = self.programme.columns(self.hours, running * (engine.min_load or 0), running)
        self._burn(part, power, Linear.of(running))
        self._pay(Linear.of(running), running, hourly)
        litres = running * engine.fuel_intercept + flows["output"] * engine.fuel_slope
        self.planned += float(litres.sum() * engine.fuel_price)

    def _dispatchable(self, part: Part) -> None:
        device, slot = part.device, part.keys.kind.slot
        if slot == "tank":
            self._hydrogen(part)
        elif part.name in self.stated:
            self._stated_store(device)
        elif isinstance(device, Dispatchable) and device.bus != "hydrogen":
            power = self.run.flows.of(device)["power"]  # no plan steers it
            self.spare["dc"] -= power
            self.fuelled += (-power).clip(0)
            self.co2 += float(part.component.use(part, self.year).co2)
        if slot in ("electrolyser", "fuel_cell", "v2g"):
            price = device.tariff if slot == "v2g" else device.om_per_hour
            self.planned += float(self.run.totals.of(device)["throughput"] * price)

    def _stated_store(self, store: Store) -> LinearForm:
        """Also count what a plan counts for its output, and keep what it kept in reserve."""
        form = super()._stated_store(store)
        own, left = self.stores[store.name], (-self.run.flows.of(store)["power"]).clip(0)
        each = zip(form.outlets, own.outputs, strict=True)
        for outlet, output in sorted(each, key=lambda pair: np.mean(pair[0].cost)):
            given = np.minimum(left, self.programme.extremes(Linear.of(outlet.most))[1])
            self._pay(output, given, outlet.cost)
            left = left - given
        reserve = np.maximum(form.least_level, getattr(store, "reserved_energy", 0))
        if self.plant.operating_reserve and isinstance(store, Battery):
            reserve = np.maximum(reserve, self.inputs.load * self.plant.operating_reserve.load)
        if reserve.any():
            self.programme.at_most(np.minimum(reserve, self._level(store)), own.level)
        return form

    def _level(self, store: Store) -> Vector:
        """A store's level above its floor, at the end of each of the plan's hours."""
        return np.clip(self.run.flows.of(store)["level"] - store.size * store.soc_range[0], 0, None)

    def _year_ends(self, store: Store, level: Linear) -> Linear:
        end = self._level(store)[-1]
        first = self.run.totals.of(store)["first_level"] - store.size * store.soc_range[0]
        if store.cyclic:
            return level[-1] + max(first - end, 0)
        self.programme.at_most(min(first, end), level[-1])
        return Linear.of(first)

    def _lacking(self, device: Any, most: Vector, limit: str | None) -> Linear:
        if limit is None:  # a user's drain goes short only once its store is empty
            most = most * (self._level(device) <= _ROUNDING * device.size)
            return super()._lacking(device, most, limit)
        unmet = self.run.flows.of(device)["unmet"]
        lacking = super()._lacking(device, most * unmet.any(), limit)
        if limit != "ev_elf_max":  # a fleet's is part of `ev_unmet`
            tank = self._only("tank") if limit == "hydrogen_lpsp_max" else None
            kwh = tank.device.kwh_per_kg if tank else 1 / device.efficiency_in(self.inputs)
            self.unserved.append((lacking * kwh, float(np.sum(unmet * kwh))))
        return lacking

    def _grid(self, part: Part) -> None:
        super()._grid(part)
        grid, inputs, flows = part.device, self.inputs, self.run.flows
        # Where it would pay to buy and sell at once, the site does whichever the plan did.
        buying = self._series("import_price") + grid.co2_per_kwh * self._carbon_cost()
        crossed = buying < self._series("export_price") * grid.efficiency**2
        self.programme.at_most(self.imported[crossed & (flows.exported > 0)], 0)
        self.programme.at_most(self.exported[crossed & (flows.exported <= 0)], 0)
        if inputs.import_cap is not None:
            self.programme.at_most(self.imported, np.maximum(inputs.import_cap, flows.imported))

    def _netted_bill(self, part: Part, like: Vector | None = None) -> Linear:
        flows = self.run.flows
        return super()._netted_bill(part, np.asarray(flows.imported - flows.exported))

    def _billed_demand(self) -> Linear:
        if self.inputs.load_swing is None:
            return self.imported
        demand, swing = self._hourly(), np.asarray(swing_at_meter(self.plant, self.inputs))
        spare = self.exported + self._total(self.spare.values())
        self.programme.at_most(self.imported, demand)
        self.programme.at_most(self.imported + swing - spare, demand)
        return demand


def _obstacle(model: Model) -> str | None:
    if not covers_tariff(model):
        return "its linear programme does not cover the tariff"
    if model.inputs.time.mean_days:
        return "its year is of mean days"
    return "the study has a market" if model.market else None


@on_the_cpu()
def plan_gap(outcome: Outcome) -> PlanGap:
    """Compare a design's first year with the programme, or raise `UncheckedError`."""
    year = outcome.years[0] if outcome.years else outcome
    if reason := _obstacle(year.model):
        raise UncheckedError(reason)
    with jax.enable_x64(True):
        own = _AsPlanned(year)
        dearest = float(max_price_of(*own.run[:2]))
        annuity = float(economics.annuity(outcome.model.discount_rate, outcome.model.years))
    running, unserved = own.programme.cost, own._total(x for x, _ in own.unserved).sum()
    own.programme.cost += unserved * (_LOST * dearest)
    status, columns, _ = own.programme.solve(TIME_LIMIT, simplex=True)
    if status == "out of time":
        raise UncheckedError(f"its linear programme was not solved in {TIME_LIMIT:g} s")
    if status != "optimal":
        raise UncheckedError("its linear programme could not be solved")
    least, least_unserved = (float(x.at(columns)[0]) for x in (running, unserved))
    lost, demand = sum(kwh for _, kwh in own.unserved), float(year.year.demanded)
    turnover = dearest * demand  # the scale of the solver's rounding, where costs come to nothing
    excess, avoidable = (
        more if more > _ROUNDING * scale else 0.0
        for more, scale in ((own.planned - least, turnover), (lost - least_unserved, demand))
    )
    return PlanGap(own.planned, least, excess, lost, avoidable, annuity)
