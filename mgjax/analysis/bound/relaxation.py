"""A model's sizes and its whole year's operation, as one linear programme.

Every design in the ranges, run by any of the strategies, must be a point of this programme that
costs no more here than in `appraise`. A row may be added only if every strategy keeps to it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import jax
import numpy as np
from numpy.typing import ArrayLike

from mgjax import economics
from mgjax.analysis.bound import wear_cost
from mgjax.analysis.bound.linear_programme import Linear, Programme, Vector
from mgjax.arrays import UNLIMITED, Scalar
from mgjax.components.base import Part
from mgjax.components.cost import CostItem
from mgjax.economics.cost import whole_units
from mgjax.engine.model import Model
from mgjax.study.schema.strategies import Optimal

Ranges = Mapping[str, tuple[float, float]]


def _is_a_sum(part: Part) -> bool:
    """Whether its prices are whole sums of money, and not for each kW or kWh."""
    return issubclass(part.keys.kind, CostItem)


class Relaxation:
    """The `programme` of `model`, its columns of `sizes`, and `notes` on what it relaxes."""

    def __init__(self, model: Model, ranges: Ranges) -> None:
        self.model, self.inputs, self.programme = model, model.inputs, Programme()
        self.hours = len(self.inputs.load)
        self.notes: list[str] = []
        self.ranges = {name: (float(size),) * 2 for name, size in model.fixed.items()} | {**ranges}
        self.batteries = model.in_slot("battery")
        self.inverter, self.grid, self.charger = (
            next(iter(model.in_slot(slot)), None) for slot in ("inverter", "grid", "charger")
        )
        for part in (one for one in self.batteries if one.device.power is not None):
            name, power = f"{part.name}.power", float(part.device.power)
            least, most = self.ranges.get(name, (power, power))
            # No power is bought for a battery of no energy.
            self.ranges[name] = least * (self.ranges[part.name][0] > 0), most
        self.sizes = {name: self.programme.columns(1, *ends) for name, ends in self.ranges.items()}
        self.crossing = self.inverter.device.efficiency if self.inverter else 1.0

        nothing = Linear.of(np.zeros(self.hours))
        self.spare = {"dc": nothing, "ac": nothing - self.inputs.load}  # which is dumped
        self.renewable = self.backup = self.imported = self.generated = self.charge = nothing
        self.ev_load = self.ev_draw = np.zeros(self.hours)
        self.ev_unmet_share = nothing
        self.co2 = self.level_gain = Linear.of(0)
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
        for part in self.batteries:
            self._battery(part)
        if self.grid:
            self._grid(self.grid)
        if self.charger:
            self._charger(self.charger)
        self._buses()
        for part in model.parts:
            follows = part.component.follows
            self.sizes[part.name] = self._converter(part) if follows else self.sizes[part.name]
            once = Linear.of(1.0 * (self.ranges[part.name][0] > 0)) if _is_a_sum(part) else None
            self._own(part, self.sizes[part.name] if once is None else once)
        self.programme.cost += self.co2 * self._carbon_cost()
        for key, limit in model.limits.items():
            if weights := model.size_sums.get(key):
                total = sum((self.sizes[x] * float(weights[x]) for x in weights), Linear.of(0))
                self.programme.at_most(total, limit)
            else:
                LIMITS[key](self, float(limit))

    def _series(self, name: str) -> Vector:
        return np.asarray(self.inputs.required(name))

    def _hourly(self, most: ArrayLike = np.inf) -> Linear:
        return self.programme.columns(self.hours, 0, most)

    def _within(self, flow: Linear, part: Part, share: ArrayLike = 1.0) -> None:
        """Hold `flow` to a `share` of the size of `part`, if it has one."""
        if self.ranges[part.name][0] < UNLIMITED:
            self.programme.at_most(flow, self.sizes[part.name] * share)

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

    def _power_of(self, part: Part) -> tuple[str, Scalar]:
        """The column that sets its kW, and the kW for each unit of that."""
        if getattr(part.device, "power", None) is not None:
            return f"{part.name}.power", 1.0
        return part.name, getattr(part.device, "c_rate", 1.0)

    def _generator(self, part: Part) -> None:
        engine, power = part.device, self._hourly()
        self._within(power, part)
        self.spare["ac"] += power
        self.backup += power
        self.generated += power
        # Its size times its running hours is at least its output, and equal to it at full load.
        output = self.worked[part.name] = power.sum()
        litres = output * (engine.fuel_intercept + engine.fuel_slope)
        self.co2 += litres * engine.co2_per_litre
        self.programme.cost += litres * (
            engine.fuel_price * self._annuity(part.component.escalation)
        )
        self.programme.cost += output * (engine.om_per_hour * self._annuity())
        for key in ("fuel_intercept", "om_per_hour"):
            if getattr(engine, key):
                self._note(part, key, "is charged as though it always ran at full load")
        if engine.min_up_hours > 1:
            self._note(part, "min_up_hours", "is left out")
        for key in ("min_load", "charge_to"):
            if getattr(engine, key):
                self._note(part, key, "is left out")

    def _battery(self, part: Part) -> None:
        battery, size, inputs = part.device, self.sizes[part.name], self.inputs
        capacity = inputs.of(battery).get("battery_capacity", 1)
        usable = np.maximum(np.full(self.hours, capacity) - battery.soc_min, 0)
        repeats = battery.cyclic or self.model.strategy.kind is Optimal
        opening = min(battery.soc_initial - battery.soc_min, usable[0])

        # Off the grid it discharges for the load alone, so it cannot burn much in its own losses.
        discharge = self._hourly(np.inf if self.grid else inputs.load / self.crossing)
        charge, stored = self._hourly(), self._hourly()
        self.charge += charge
        allowed = inputs.of(battery).get("battery_c_rate", np.inf)
        if battery.power is None:
            allowed = np.minimum(battery.c_rate, allowed)
        else:
            self.programme.at_most(charge + discharge, self.sizes[f"{part.name}.power"])
        if np.isfinite(allowed).all():
            self._within(charge + discharge, part, allowed)
        self._within(stored, part, usable)
        hour = np.arange(self.hours)
        before = stored[hour - 1] * (hour > 0) + size * (opening * (hour == 0))
        before = stored[hour - 1] if repeats else before
        after = before * battery.retention + charge * battery.charge_efficiency
        after -= discharge / battery.discharge_efficiency
        # What a cooling battery can no longer hold is lost.
        spills = usable < np.r_[opening, usable[:-1]] * battery.retention
        spills[0] |= repeats  # it may end the year higher than it began
        self.programme.at_most(stored[spills], after[spills])
        self.programme.equal(stored[~spills], after[~spills])

        self.spare["dc"] += discharge - charge
        self.worked[part.name] = (charge + discharge).sum() / 2
        if not repeats:
            self.level_gain += stored[-1] - size * min(opening, usable[-1])
        if any(prices := part.component.power_outlay()):
            column, per_unit = self._power_of(part)
            lives = wear_cost.wear_range(self.model, part)
            cost = wear_cost.envelope(self.model, replace(part, prices=prices), *lives)[1]
            self.programme.cost += self.sizes[column] * (per_unit * cost.min())
            if np.ptp(cost):
                self._note(part, "power_capital", "is costed at the life that makes it cheapest")

    def _grid(self, part: Part) -> None:
        grid, inputs, programme = part.device, self.inputs, self.programme
        up = np.full(self.hours, True if inputs.grid_up is None else inputs.grid_up > 0)
        most_out = grid.export_limit if grid.export_limit < UNLIMITED else np.inf
        imported, exported = (self._hourly(np.where(up, most, 0)) for most in (np.inf, most_out))
        self._within(imported + exported, part, grid.power_factor)  # one of them is always zero
        self.imported = imported
        self.backup += imported * grid.efficiency
        self.spare["ac"] += imported * grid.efficiency - exported / grid.efficiency
        self.co2 += imported.sum() * grid.co2_per_kwh

        yearly = self._annuity(part.component.escalation)
        buy, sell = self._series("import_price"), self._series("export_price")
        bill = (imported * buy - exported * sell).sum()
        programme.cost += (bill + self._demand_charges() + self._fixed_charges(part)) * yearly

        if inputs.load_swing is not None:
            self._note(part, "demand_minutes", "is taken as 60, which can only lower the bill")

        # Where it would pay to buy power only to sell or dump it, imports are held to what the site
        # can use. That keeps the programme bounded on a line with no limit.
        buying = buy * yearly + grid.co2_per_kwh * self._carbon_cost()
        selling = sell * yearly * grid.efficiency**2 * (most_out > 0)
        tempting = up & (buying < np.maximum(selling, 0))
        usable = self.charge / self.crossing + inputs.load + self.ev_draw / self.crossing
        programme.at_most(imported[tempting] * grid.efficiency, usable[tempting])
        if most_out > 0 and (count := np.sum(up & (buying < selling))):
            text = f"beats import_price in {count:,} hours, in which it may both buy and sell"
            self._note(part, "export_price", text)

    def _demand_charges(self) -> Linear:
        charges = Linear.of(0)
        for rate in map(np.asarray, self.inputs.demand_rates):
            ends = self._series("month_ends") > 0
            # Hours after the last month's end have a peak of their own, which is never billed.
            month, covered = ends.cumsum() - ends, rate > 0
            rates, peaks = np.zeros(ends.sum() + 1), self.programme.columns(ends.sum() + 1)
            rates[month[rate != 0]] = rate[rate != 0]
            self.programme.at_most(self.imported[covered], peaks[month[covered]])
            charges += (peaks[:-1] * rates[:-1]).sum()
        return charges

    def _fixed_charges(self, part: Part) -> Linear:
        (least, most), yearly = self.ranges[part.name], 12 * part.component.fixed_charge
        if least > 0 or most == 0 or not yearly:
            return Linear.of(yearly * (least > 0))
        self._note(part, "fixed_charge", "is paid in proportion to the size, in full at its max")
        return self.sizes[part.name] * (yearly / most)

    def _charger(self, part: Part) -> None:
        wanted = self.ev_load > 0
        self.ev_unmet_share = self._hourly(wanted & (self.model.limits.get("ev_elf_max", 1) > 0))
        served = 1 - self.ev_unmet_share
        self._within((served * self.ev_load)[wanted], part)
        bus, draw = part.device.bus if self.inverter else "ac", served * self.ev_draw
        self.spare[bus] -= draw
        if not part.device.from_storage:  # then on the DC bus, only renewables charge vehicles
            sources = self.renewable + self.backup if bus == "ac" else self.renewable
            self.programme.at_most(draw[wanted], sources[wanted])

    def _buses(self) -> None:
        if self.inverter is None:
            self.spare = {"ac": self.spare["ac"] + self.spare["dc"]}
        else:
            on_ac = any(part.device.bus == "ac" for part in self.model.in_slot("renewables"))
            backup = self.grid or self.model.in_slot("generators")
            fed = on_ac or backup or self.inputs.embedded is not None
            to_ac = self._hourly(np.inf if self.grid else self.inputs.load + self.ev_draw)
            to_dc = self._hourly(np.inf if fed else 0)
            self._within(to_ac + to_dc, self.inverter)  # one of them is always zero
            self.spare["ac"] += to_ac - to_dc
            self.spare["dc"] += to_dc * self.crossing - to_ac / self.crossing
        for spare in self.spare.values():
            self.programme.at_most(0, spare)

    def _converter(self, part: Part) -> Linear:
        """The size of a converter that follows another component."""
        column, per_kw = self._power_of(self.model.part(part.component.follows))
        power, unit = self.sizes[column] * per_kw, part.component.unit_size
        if unit is None:
            return power
        with jax.enable_x64(True):
            units = np.asarray(whole_units(np.multiply(self.ranges[column], per_kw) / unit))
        size = self.programme.columns(1, *units * unit)
        if units[0] < units[1]:
            self.programme.at_most(power, size)
            self.programme.at_most(size, power + unit)  # salvage can make a kW a net gain
            self._note(part, "unit_size", "is relaxed to parts of a unit")
        return size

    def _own(self, part: Part, size: Linear) -> None:
        least, most = wear_cost.wear_range(self.model, part)
        wear, cost = wear_cost.envelope(self.model, part, least, most)
        if least == most or not part.prices.replacement:
            self.programme.cost += size * cost[0]
            return
        # The size is shared among the envelope's corners, whose mean wear must cover its use.
        shares = self.programme.columns(len(wear))
        self.programme.equal(shares.sum(), size)
        self.programme.cost += (shares * cost).sum()
        text = "is costed by a convex under-estimate of replacements less salvage"
        if life := wear_cost.life_in_use(part):
            self.programme.at_most(self.worked[part.name] / life[1], (shares * wear).sum())
            self._note(part, life[0], text)
        if getattr(part.device, "ageing", None):
            self._note(part, "wear", "counts only the calendar fade of a pack at rest")

    def _unmet(self) -> Linear:
        return (self.unmet_share * self.inputs.load).sum()

    def _demanded(self) -> float:
        return self.inputs.load.sum() + self.ev_load.sum()

    def _lpsp_max(self, limit: float) -> None:
        self.programme.at_most(self._unmet(), limit * self.inputs.load.sum())

    def _elf_max(self, limit: float) -> None:
        self.programme.at_most(self.unmet_share.sum(), limit * self.hours)

    def _ev_elf_max(self, limit: float) -> None:
        self.programme.at_most(self.ev_unmet_share.sum(), limit * self.hours)

    def _counted_imports(self) -> Linear:
        """No more than self-sufficiency counts of each hour's imports.

        Imports up to the demand are concave in the imports. What reaches the load and the EVs is
        never more, and is linear.
        """
        if not (self.model.ssr_up_to_demand and self.grid):
            return self.imported
        reaching = self.imported * self.grid.device.efficiency
        # Greedy dispatch charges from the grid only to hold a cap or a reserve.
        from_the_grid = self.model.strategy.kind.plans_ahead or self.inputs.import_cap is not None
        from_the_grid |= any(part.device.soc_reserve is not None for part in self.batteries)
        if self.batteries and from_the_grid:
            counted = self._hourly()
            self.programme.at_most(reaching - self.charge / self.crossing, counted)
            reaching = counted
            self.notes.append(
                "constraints.ssr_min counts no imports that could charge the battery."
            )
        return reaching * (self.charger.device.efficiency if self.charger else 1)

    def _ssr_min(self, limit: float) -> None:
        if limit and self._demanded():  # 0 is no limit, and with no demand SSR is 1
            outside = (
                self._counted_imports() + self.ev_unmet_share * self.ev_load
            ).sum() + self._unmet()
            self.programme.at_most(outside, (1 - limit) * self._demanded())

    def _renewable_min(self, limit: float) -> None:
        if limit:  # 0 is no limit
            served = self._demanded() - self._unmet() - (self.ev_unmet_share * self.ev_load).sum()
            self.programme.at_most((self.generated + self.imported).sum(), served * (1 - limit))

    def _dump_max(self, limit: float) -> None:
        if limit >= 1:  # the measure stops at 1, however much a generator dumps
            return
        dumped = sum(self.spare.values(), Linear.of(0))
        self.programme.at_most(dumped.sum(), self.renewable.sum() * limit)
        if self.batteries or self.inverter or self.grid:
            self.notes.append(
                "constraints.dump_max is loosened, as the programme can lose a surplus by sending "
                "power both ways at once."
            )

    def _terminal_soc(self, limit: float) -> None:
        self.programme.at_most(limit, self.level_gain)

    def _co2_max(self, limit: float) -> None:
        self.programme.at_most(self.co2, limit)

    def _autonomy_min(self, limit: float) -> None:
        deliverable = Linear.of(0)
        for battery in (part.device for part in self.batteries):
            capacity = np.mean(self.inputs.of(battery).get("battery_capacity", 1))
            usable = max(capacity - battery.soc_min, 0)
            losses = battery.discharge_efficiency * self.crossing
            deliverable += self.sizes[battery.name] * (usable * losses)
        self.programme.at_most(limit * self.inputs.load.mean(), deliverable)

    def _left_out(self, limit: float, key: str) -> None:
        self.notes.append(f"constraints.{key} is left out.")


LIMITS: dict[str, Callable[[Relaxation, float], None]] = {
    "lpsp_max": Relaxation._lpsp_max,
    "elf_max": Relaxation._elf_max,
    "ev_elf_max": Relaxation._ev_elf_max,
    "ssr_min": Relaxation._ssr_min,
    "renewable_min": Relaxation._renewable_min,
    "dump_max": Relaxation._dump_max,
    "terminal_soc": Relaxation._terminal_soc,
    "co2_max": Relaxation._co2_max,
    "autonomy_min": Relaxation._autonomy_min,
    "outage_survival_min": partial(Relaxation._left_out, key="outage_survival_min"),
    "reserve_shortfall_max": partial(Relaxation._left_out, key="reserve_shortfall_max"),
}
