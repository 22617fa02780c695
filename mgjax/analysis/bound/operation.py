"""A year's operation as a linear programme: every hour's flows, and what they cost.

Every design in the ranges, run by any of the strategies, must be a point of this programme that
costs no more here than in `appraise`. A row may be added only if every strategy keeps to it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from mgjax import economics
from mgjax.analysis.bound import net_metering
from mgjax.analysis.bound.linear_programme import Linear, Programme, Vector
from mgjax.analysis.bound.store_forms import StoreForm
from mgjax.arrays import UNLIMITED, Scalar
from mgjax.components.base import Part
from mgjax.dispatch.devices import Battery, Device, LinearForm, Outlet, Store
from mgjax.dispatch.flexible_demand import Fleet, FlexibleDemand
from mgjax.engine.model import Model
from mgjax.study.schema.strategies import Optimal

Ranges = Mapping[str, tuple[float, float]]

_AT_FULL_LOAD = "is charged as though it always ran at full load"
# By slot, the key that is a component's second size and so a column, and its device's field.
SECOND_SIZES = {"battery": ("power", "power"), "flexible": ("storage", "size")}


class StoreFlows(NamedTuple):
    """One store's columns, each with a row for every hour."""

    intake: Linear  # kW from its bus
    outputs: list[Linear]  # kW to its bus, through each outlet
    level: Linear  # above its floor, at the hour's end
    before: Linear  # and at its start


class OperatingProgramme:
    """The `programme` of running `model`, its columns of `sizes`, and `notes` on its slack."""

    def __init__(self, model: Model, ranges: Ranges) -> None:
        self.model, self.inputs, self.programme = model, model.inputs, Programme()
        self.hours = len(self.inputs.load)
        self.notes: list[str] = []
        self.ranges = {name: (float(size),) * 2 for name, size in model.fixed.items()} | {**ranges}
        self.batteries = model.in_slot("battery")
        self.inverter, self.grid, self.charger = map(self._only, ("inverter", "grid", "charger"))
        for slot, (key, field) in SECOND_SIZES.items():
            for part in (x for x in model.in_slot(slot) if getattr(x.device, field) is not None):
                name, given = f"{part.name}.{key}", float(getattr(part.device, field))
                least, most = self.ranges.get(name, (given, given))
                # None of it is bought for a component of no size.
                self.ranges[name] = least * (self.ranges[part.name][0] > 0), most
        self.sizes = {name: self.programme.columns(1, *ends) for name, ends in self.ranges.items()}
        self.plant = model.plant({name: most for name, (_, most) in self.ranges.items()})
        self.crossing = self.inverter.device.efficiency if self.inverter else 1.0

        self.nothing = nothing = Linear.of(np.zeros(self.hours))
        self.spare = {"dc": nothing, "ac": nothing - self.inputs.load}  # which is dumped
        self.renewable = self.backup = self.imported = self.exported = nothing
        self.generated = self.fuelled = nothing  # by generators, and by other fuelled sources
        self.charging = self.ev_unmet = self.ev_unmet_share = nothing  # that share is of `ev_load`
        self.flexible = self.fleets = nothing  # the kW that flexible loads and managed fleets draw
        self.ev_load = self.ev_draw = np.zeros(self.hours)
        self.co2 = Linear.of(0)
        self.stores: dict[str, StoreFlows] = {}  # flexible demands too
        self.gains: dict[str, Linear] = {}  # of each store whose year need not repeat
        self.lacking: dict[str, Linear] = {}  # in each hour, by the demand that a store serves
        self.worked: dict[str, Linear] = {}  # at most its size times its cycles or its hours

        # As a share, so that an hour of tiny demand puts no huge number in the row of `elf_max`.
        may_shed = all(model.limits.get(key, 1) > 0 for key in ("lpsp_max", "elf_max"))
        self.unmet_share = self._hourly(may_shed * (self.inputs.load > 0))
        self.spare["ac"] += self.unmet_share * self.inputs.load
        self._renewables()
        for part in model.in_slot("generators"):
            self._generator(part)
        if self.charger:
            self.ev_load = self._series("ev_load")
            self.ev_draw = self.ev_load / self.charger.device.efficiency
        for part in model.parts:
            self._dispatchable(part)
        if self.charger:
            self._charger(self.charger)
        if self.grid:
            self._grid(self.grid)
        if self.charger and not self.charger.device.from_storage:
            self._not_from_storage(self.charger)
        self._buses()
        if self.grid:
            self._trading_rules(self.grid)
            yearly = self._annuity(self.grid.component.escalation)
            self.programme.cost += self._demand_charges() * yearly
        self.programme.cost += self.co2 * self._carbon_cost()

    def _only(self, slot: str) -> Part | None:
        return next(iter(self.model.in_slot(slot)), None)

    def _total(self, flows: Iterable[Linear]) -> Linear:
        return sum(flows, self.nothing)

    @property
    def intake(self) -> Linear:
        """The kW that the stores on the DC bus take."""
        taken = self._total(one.intake for one in self.stores.values())
        return taken - self.flexible - self.fleets

    def _series(self, name: str) -> Vector:
        return np.asarray(self.inputs.required(name))

    def _hourly(self, most: ArrayLike = np.inf) -> Linear:
        return self.programme.columns(self.hours, 0, most)

    def _within(self, flow: Linear, part: Part, share: ArrayLike = 1.0) -> None:
        """Hold `flow` to a `share` of the size of `part`, if it has one."""
        if self.ranges[part.name][0] < UNLIMITED:
            self.programme.at_most(flow, self.sizes[part.name] * share)

    def _one_way(self, flows: list[Linear], most: Linear) -> None:
        """Hold `flows` to `most`, given that no more than one of them runs in any hour."""
        if self.programme.extremes(most)[0].min() < UNLIMITED / 1e3:
            self.programme.at_most(self._total(flows), most)

    def _annuity(self, escalation: Scalar = 0.0) -> float:
        with jax.enable_x64(True):
            return float(economics.annuity(self.model.discount_rate, self.model.years, escalation))

    def _carbon_cost(self) -> float:
        """The present cost of a kg each year."""
        return float(self.model.carbon_price) * self._annuity(self.model.carbon_escalation)

    def _note(self, part: Part, key: str, text: str) -> None:
        self.notes.append(f"components.{part.name}.{key} {text}.")

    def _renewables(self) -> None:
        if self.inputs.embedded is not None:
            self.renewable += self.inputs.embedded
            self.spare["ac"] += self.inputs.embedded
        for part in self.model.in_slot("renewables"):
            resource = self.inputs.of(part.device)["resource"]
            size, (least, most) = self.sizes[part.name], self.ranges[part.name]
            if part.device.run_of_river:
                ends = np.minimum(least, resource), np.minimum(most, resource)
                power = self.programme.columns(self.hours, *ends)
                self.programme.at_most(power[resource > least], size)
                if least < most and "dump_max" in self.model.limits:
                    self._note(part, "size", "may be left unused without counting in dump_max")
            else:
                power = size * resource
            offered = self._clipped(part, power * part.device.efficiency)
            self.renewable += offered
            self.spare[part.device.bus] += offered

    def _clipped(self, source: Part, power: Linear) -> Linear:
        """No more than its `power`, or than any converter of its own size lets through."""
        for part in self.model.parts:
            if part.component.clips == source.name:
                self.programme.at_most(passed := self._hourly(), power)
                self._within(power := passed, part)
                if "dump_max" in self.model.limits:
                    self._note(part, "size", "may be left unused without counting in dump_max")
        return power

    def _by_the_hour(self, part: Part, power: Linear) -> None:
        """Charge a machine for running. Its size times its hours is at least its energy."""
        self.worked[part.name] = power.sum()
        self.programme.cost += power.sum() * (part.device.om_per_hour * self._annuity())
        if part.device.om_per_hour:
            self._note(part, "om_per_hour", _AT_FULL_LOAD)
        if (part.device.min_up_hours or 1) > 1:
            self._note(part, "min_up_hours", "is left out")

    def _generator(self, part: Part) -> None:
        engine, power = part.device, self._hourly()
        self._within(power, part)
        self._burn(part, power, power)
        if engine.fuel_intercept:
            self._note(part, "fuel_intercept", _AT_FULL_LOAD)
        self._by_the_hour(part, power)
        for key in ("min_load", "charge_to"):
            if getattr(engine, key):
                self._note(part, key, "is left out")

    def _burn(self, part: Part, power: Linear, running: Linear) -> None:
        """Put a generator's `power` on the bus, and pay for the fuel of so many `running` kW."""
        engine, yearly = part.device, self._annuity(part.component.escalation)
        self.spare["ac"] += power
        self.backup += power
        self.generated += power
        litres = (running * engine.fuel_intercept + power * engine.fuel_slope).sum()
        self.co2 += litres * engine.co2_per_litre
        self.programme.cost += litres * (engine.fuel_price * yearly)

    def _dispatchable(self, part: Part) -> None:
        if part.keys.kind.slot == "tank":
            self._hydrogen(part)
        elif part.keys.kind.slot == "biomass":
            self._biomass(part)
        elif isinstance(part.device, Store):
            self._stated_store(part.device)
            if part.keys.kind.slot == "devices":
                self.notes.append(f"components.{part.name} is taken to be as its linear_form says.")

    def _biomass(self, part: Part) -> None:
        plant, own = part.device, self.inputs.of(part.device)
        is_open = own.get("biomass_open", 1) if (plant.min_up_hours or 1) <= 1 else 1
        power = self._hourly(np.where(is_open, np.inf, 0))
        self._within(power, part)
        kg = power / plant.kwh_per_kg
        if "feedstock" in own:
            self.programme.at_most(sum(kg[x::24] for x in range(24)), own["feedstock"][::24])
        self.spare["dc"] += power
        self.fuelled += power
        self.co2 += kg.sum() * plant.co2_per_kg
        self.programme.cost += kg.sum() * (plant.feedstock_price / 1000 * self._annuity())
        self._by_the_hour(part, power)

    def _year_ends(self, store: Store, level: Linear) -> Linear:
        """Tie a store's last `level` to its first, and return the first."""
        planned = self.model.strategy.kind is Optimal
        if store.cyclic or (planned and isinstance(store, Battery)):
            return level[-1]
        unit, size = replace(store, size=1.0), self.sizes[store.name]
        with jax.enable_x64(True):
            first = opening = size * float(unit.opening_energy(self.inputs.hour(0)))
            target = size * float(unit.closing_target(self.inputs))
        if planned:  # the plan may repeat its year instead
            first = target = self.programme.columns(1)
            self.programme.at_most(first, level[-1] + opening)
        self.gains[store.name] = level[-1] - target
        return first

    def _store(self, store: Store, form: Any, may_spill: ArrayLike = False) -> StoreFlows:
        """Add the flows of a `LinearForm` whose capacity, limits and drain are each a `Linear`."""
        programme, hour = self.programme, np.arange(self.hours)
        # A lone store off the grid discharges only for the demand, so it cannot burn much in its
        # own losses.
        alone = not (self.grid or self.plant.dispatchables[1:])
        most = (self.inputs.load + self.ev_draw) / self.crossing if alone else np.inf
        level, intake = self._hourly(), self._hourly()
        outputs = [self._hourly(most) for _ in form.outlets]
        programme.at_most(level, form.capacity)
        either_way = [intake]
        for outlet, output in zip(form.outlets, outputs, strict=True):
            if outlet.most is form.most_intake and not either_way[1:]:
                either_way.append(output)
            else:
                programme.at_most(output, outlet.most)
        self._one_way(either_way, form.most_intake)

        before = level[hour - 1] * (hour > 0) + self._year_ends(store, level) * (hour == 0)
        after = before * form.retention + intake * form.charge_efficiency - form.drain
        after -= self._total(x / y.efficiency for x, y in zip(outputs, form.outlets, strict=True))
        # What it cannot hold is lost. A year that repeats may also end higher than it began.
        spills = (hour == 0) | np.asarray(may_spill)
        programme.at_most(level[spills], after[spills])
        programme.equal(level[~spills], after[~spills])
        if isinstance(store, Fleet):  # `_charger` puts it on its bus
            self.fleets += intake
        elif isinstance(store, FlexibleDemand):
            self.flexible += intake
            self.spare["ac"] -= intake
        else:
            self.spare["dc"] += self._total(outputs) - intake
        self.stores[store.name] = StoreFlows(intake, outputs, level, before)
        return self.stores[store.name]

    def _columns_of(self, store: Store) -> dict[str, Linear]:
        """The store's fields that are sizes, each as its column."""
        if isinstance(store, Fleet):
            return {"size": Linear.of(store.size)}
        own = self.sizes[store.name]
        if isinstance(store, FlexibleDemand):
            return {"size": self.sizes[f"{store.name}.storage"], "power": own}
        power = self.sizes.get(f"{store.name}.power")
        return {"size": own} | ({} if power is None else {"power": power})

    def _stated_store(self, store: Store) -> LinearForm:
        """Add any store by the linear form that it states, and return that."""
        # A fleet's share of the chargers is left to `_charger`, as it is not concave in their size.
        inputs = self.inputs._replace(ev_load=0 * self.ev_load)
        stated = StoreForm(self.programme, self._columns_of(store), self.plant, inputs, store)
        form, is_demand = stated.form, isinstance(store, FlexibleDemand)
        least, most = self.programme.extremes(form.drain + self.nothing)
        key = "ev_elf_max" if isinstance(store, Fleet) else "flexible_lpsp_max"
        lacking = self._lacking(store, most.clip(0), key if is_demand else None)
        may_spill = False if is_demand else stated.shrinks | (least < 0)
        flows = self._store(store, form._replace(drain=form.drain - lacking), may_spill)
        self.worked[store.name] = (flows.intake + self._total(flows.outputs)).sum() / 2
        return form

    def _lacking(self, device: Device, most: Vector, limit: str | None) -> Linear:
        """What a demand on a store goes without in each hour. `limit` is its constraint's key."""
        self.lacking[device.name] = self._hourly(most * (self.model.limits.get(limit or "", 1) > 0))
        return self.lacking[device.name]

    def _hydrogen(self, part: Part) -> None:
        """Add the tank as one store, whose intake and outlets are its machines.

        The form that it states for a plan would not do, as each machine has its own size and life.
        """
        tank = part.device
        none: Any = Linear.of(0)
        maker, cell, station, vehicles = map(
            self._only, ("electrolyser", "fuel_cell", "station", "v2g")
        )
        kwh_per_kg = tank.kwh_per_kg * tank.efficiency
        drain: Any = none
        outlets = {}
        if cell:
            outlets[cell.name] = cell.device.efficiency * kwh_per_kg
        if station:
            load = np.asarray(self.inputs.of(station.device)["hydrogen_load"])
            dispensed = load - self._lacking(station.device, load, "hydrogen_lpsp_max")
            drain = dispensed / (tank.efficiency * station.device.efficiency)
            if vehicles:
                kept = vehicles.device.efficiency * station.device.efficiency
                outlets[vehicles.name] = kept * kwh_per_kg
        sizes: Any = self.sizes
        form = LinearForm(
            capacity=sizes[part.name] * (tank.soc_max - tank.soc_min),
            most_intake=sizes[maker.name] if maker else none,
            charge_efficiency=maker.device.efficiency / tank.kwh_per_kg if maker else 1.0,
            outlets=tuple(Outlet(sizes[name], kwh) for name, kwh in outlets.items()),
            drain=drain,
        )
        flows = self._store(tank, form)
        given = dict(zip(outlets, flows.outputs, strict=True))
        if maker:
            self._by_the_hour(maker, flows.intake)
        if cell:
            self._by_the_hour(cell, given[cell.name])
        if station and vehicles:
            power, own = given[vehicles.name], vehicles.device
            kg = power / (own.efficiency * tank.kwh_per_kg)
            self.programme.at_most(kg, load * own.available_share)
            self.programme.cost += power.sum() * (own.tariff * self._annuity())
            dispensed += kg
        if station:  # it cannot wait for what the electrolyser makes in the same hour
            self._within(dispensed[load > 0], station)
            drawn = drain + self._total(given[name] / kwh for name, kwh in outlets.items())
            self.programme.at_most(drawn[load > 0], flows.before[load > 0])

    def _grid(self, part: Part) -> None:
        grid, inputs, programme = part.device, self.inputs, self.programme
        up = np.full(self.hours, True if inputs.grid_up is None else inputs.grid_up > 0)
        most_out = grid.export_limit if grid.export_limit < UNLIMITED else np.inf
        imported, exported = (self._hourly(np.where(up, most, 0)) for most in (np.inf, most_out))
        self._one_way([imported, exported], self.sizes[part.name] * grid.power_factor)
        self.imported, self.exported = imported, exported
        self.backup += imported * grid.efficiency
        self.spare["ac"] += imported * grid.efficiency - exported / grid.efficiency
        self.co2 += imported.sum() * grid.co2_per_kwh

        yearly = self._annuity(part.component.escalation)
        buy, sell = self._series("import_price"), self._series("export_price")
        if inputs.metering is None:
            programme.cost += (imported * buy - exported * sell).sum() * yearly
        else:
            programme.cost += self._netted_bill(part) * yearly

        if inputs.load_swing is not None:
            self._note(part, "demand_minutes", "is taken as 60, which can only lower the bill")

        # Where it would pay to buy power only to sell or dump it, imports are held to what the site
        # can use. That keeps the programme bounded on a line with no limit.
        buying = buy * yearly + grid.co2_per_kwh * self._carbon_cost()
        selling = sell * yearly * grid.efficiency**2 * (most_out > 0)
        tempting = up & (buying < np.maximum(selling, 0))
        usable = (self.intake + self.ev_draw + self.fleets) / self.crossing
        usable += self.flexible + inputs.load
        programme.at_most(imported[tempting] * grid.efficiency, usable[tempting])
        if most_out > 0 and (count := np.sum(up & (buying < selling))):
            text = f"beats import_price in {count:,} hours, in which it may both buy and sell"
            self._note(part, "export_price", text)

    def _netted_bill(self, part: Part, like: Vector | None = None) -> Linear:
        if like is None:  # credit must not be bought by importing and exporting at once
            self.programme.at_most(self.exported / part.device.efficiency, self._surplus([]))
            self._note(part, "tariff", "may save its net metering credit for dearer months")
        tariff, trade = part.component.metered_tariff, (self.imported, self.exported)
        return net_metering.energy_bill(self.programme, tariff, self.inputs, trade, like)

    def _billed_demand(self) -> Linear:
        """No more than the kW that a demand charge counts in each hour."""
        return self.imported

    def _demand_charges(self) -> Linear:
        charges, demand = Linear.of(0), self._billed_demand()
        for rate in map(np.asarray, self.inputs.demand_rates):
            ends = self._series("month_ends") > 0
            # Hours after the last month's end have a peak of their own, which is never billed.
            month, covered = ends.cumsum() - ends, rate > 0
            rates, peaks = np.zeros(ends.sum() + 1), self.programme.columns(ends.sum() + 1)
            rates[month[rate != 0]] = rate[rate != 0]
            self.programme.at_most(demand[covered], peaks[month[covered]])
            charges += (peaks[:-1] * rates[:-1]).sum()
        return charges

    def _surplus(self, resting: list[Part]) -> Linear:
        """The most kW that the site can spare with no imports, while some stores give nothing.

        What the renewables leave is convex in the sizes, so it is replaced by its chord over their
        ranges.
        """
        balance = self.renewable - self.inputs.load - self.ev_draw
        least, most = self.programme.extremes(balance)
        with np.errstate(invalid="ignore"):
            slope = np.nan_to_num((most.clip(0) - least.clip(0)) / (most - least), nan=1)
        giving = (y for x, y in self.stores.items() if x not in (one.name for one in resting))
        others = self._total(output for one in giving for output in one.outputs)
        shed = self.unmet_share * self.inputs.load + self.ev_unmet_share * self.ev_draw
        others += self.generated + self.fuelled + shed
        return (balance - least) * slope + least.clip(0) + others

    def _trading_rules(self, grid: Part) -> None:
        """Hold what a battery takes, or what is exported while it rests, to the site's surplus."""
        rules = {
            key: [one for one in self.batteries if not getattr(one.device, key)]
            for key in ("grid_charging", "export")
        }
        if held := rules["grid_charging"]:
            intake = self._total(self.stores[one.name].intake for one in held)
            self.programme.at_most(intake, self._surplus([] if held[1:] else held))
        if held := rules["export"]:
            self.programme.at_most(self.exported / grid.device.efficiency, self._surplus(held))
        for key, held in rules.items():
            for part in held:
                self._note(part, key, "is relaxed to a limit of the site's own surplus")

    def _charger(self, part: Part) -> None:
        charger, asked = part.device, self.ev_load > 0
        self.ev_unmet_share = self._hourly(asked & (self.model.limits.get("ev_elf_max", 1) > 0))
        self.ev_unmet = self.ev_unmet_share * self.ev_load
        for fleet in part.attached:
            self._stated_store(fleet)
            self.ev_unmet += self.lacking[fleet.name]
            asked |= self.inputs.of(fleet)["plugged"] > 0
        self.charging = (1 - self.ev_unmet_share) * self.ev_draw + self.fleets
        self._within(self.charging[asked] * charger.efficiency, part)
        self.spare[charger.bus if self.inverter else "ac"] -= self.charging

    def _not_from_storage(self, part: Part) -> None:
        """Hold the vehicles to the other sources. On the DC bus, those are the renewables alone."""
        on_dc = self.inverter and part.device.bus == "dc"
        asked = self.programme.extremes(self.charging)[1] > 0
        sources = self.renewable if on_dc else self.renewable + self.backup
        self.programme.at_most(self.charging[asked], sources[asked])

    def _buses(self) -> None:
        if self.inverter is None:
            self.spare = {"ac": self.spare["ac"] + self.spare["dc"]}
        else:
            on_ac = any(part.device.bus == "ac" for part in self.model.in_slot("renewables"))
            backup = self.grid or self.model.in_slot("generators")
            fed = on_ac or backup or self.inputs.embedded is not None
            is_firm = not (self.grid or self.plant.every(FlexibleDemand))
            to_ac = self._hourly(self.inputs.load + self.ev_draw if is_firm else np.inf)
            to_dc = self._hourly(np.inf if fed else 0)
            self._one_way([to_ac, to_dc], self.sizes[self.inverter.name])
            self.spare["ac"] += to_ac - to_dc
            self.spare["dc"] += to_dc * self.crossing - to_ac / self.crossing
        for spare in self.spare.values():
            self.programme.at_most(0, spare)
