"""A model's sizes, its whole year's operation and its limits, as one linear programme.

This adds the cost of owning each size, and the study's constraints, to `operation`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from mgjax.analysis.bound import wear_cost
from mgjax.analysis.bound.linear_programme import Linear
from mgjax.analysis.bound.operation import OperatingProgramme, Ranges
from mgjax.arrays import Scalar
from mgjax.components.base import Part
from mgjax.components.cost import CostItem
from mgjax.components.interface import Outlay
from mgjax.dispatch.flexible_demand import as_unmanaged
from mgjax.economics.cost import whole_units
from mgjax.engine.model import Model


def _is_a_sum(part: Part) -> bool:
    """Whether its prices are whole sums of money, and not for each kW or kWh."""
    return issubclass(part.keys.kind, CostItem)


def terminal_key(part: Part) -> str | None:
    """The constraint on a store's level at the year's end."""
    return part.keys.kind.display(part.name, "").terminal


class Relaxation(OperatingProgramme):
    """The programme whose least cost is the lower bound."""

    def __init__(self, model: Model, ranges: Ranges) -> None:
        super().__init__(model, ranges)
        self.part_paid: list[str] = []  # the components whose fixed costs go by their size
        self._own_everything()
        for key, limit in model.limits.items():
            if weights := model.size_sums.get(key):
                total = sum((self.sizes[x] * float(weights[x]) for x in weights), Linear.of(0))
                self.programme.at_most(total, limit)
            elif key in LIMITS:
                LIMITS[key](self, float(limit))
            else:
                gains = (y for x, y in self.gains.items() if terminal_key(model.part(x)) == key)
                self.programme.at_most(limit, sum(gains, Linear.of(0)))

    def _own_everything(self) -> None:
        for part in self.model.parts:
            follows = part.component.follows
            self.sizes[part.name] = self._converter(part) if follows else self.sizes[part.name]
            once = Linear.of(1.0 * (self.ranges[part.name][0] > 0)) if _is_a_sum(part) else None
            self._own(part, self.sizes[part.name] if once is None else once)
            self._own_the_rest(part)
        if self.grid:
            keys = self.grid.component
            metered = self.inputs.metering is not None
            yearly = sum(keys.metered_tariff.fixed) if metered else 12 * keys.fixed_charge
            charges = yearly * self._annuity(keys.escalation)
            self._pay_if_bought(self.grid, "fixed_charge", charges)

    def _cheapest_life(self, part: Part, key: str, prices: Outlay) -> float:
        """The least present cost of something at these `prices` that lasts as long as `part`."""
        lives = wear_cost.wear_range(self.model, part)
        cost = wear_cost.envelope(self.model, replace(part, prices=prices), *lives)[1]
        if np.ptp(cost):
            self._note(part, key, "is costed at the life that makes it cheapest")
        return float(cost.min())

    def _own_the_rest(self, part: Part) -> None:
        """Pay for what is not in proportion to a component's size."""
        if part.keys.kind.slot == "battery" and any(prices := part.component.power_outlay()):
            column, per_unit = self._power_of(part)
            cost = self._cheapest_life(part, "power_capital", prices)
            self.programme.cost += self.sizes[column] * (per_unit * cost)
        if part.keys.kind.slot == "flexible" and (price := part.component.storage_capital):
            cost = self._cheapest_life(part, "storage_capital", Outlay(price, price))
            self.programme.cost += self.sizes[f"{part.name}.storage"] * cost
        if part.fixed_outlay and any(part.fixed_outlay):
            key = "dispenser_capital" if part.fixed_outlay.replacement else "fixed_capital"
            self._pay_if_bought(part, key, self._cheapest_life(part, key, part.fixed_outlay))

    def _pay_if_bought(self, part: Part, key: str, cost: float) -> None:
        """Add a `cost` that any size above zero incurs in full."""
        size = self.sizes[part.name]
        (least,), (most,) = self.programme.extremes(size)
        if least > 0 or most == 0 or cost <= 0:
            self.programme.cost += cost * (most > 0)
        else:
            self._note(part, key, "is paid in proportion to the size, in full at its max")
            self.programme.cost += size * (cost / most)
            self.part_paid.append(part.name)

    def _power_of(self, part: Part) -> tuple[str, Scalar]:
        """The column that sets its kW, and the kW for each unit of that."""
        if getattr(part.device, "power", None) is not None:
            return f"{part.name}.power", 1.0
        return part.name, getattr(part.device, "c_rate", 1.0)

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
        """The kWh that the load, the EVs and the flexible loads lack."""
        loads = (part.device for part in self.model.in_slot("flexible"))
        lacking = self._total(self.lacking[x.name] / x.efficiency_in(self.inputs) for x in loads)
        return (self.unmet_share * self.inputs.load + self.ev_unmet + lacking).sum()

    def _served(self) -> Linear:
        """The kWh that they get."""
        to_vehicles = self.charging * (self.charger.device.efficiency if self.charger else 1)
        return ((1 - self.unmet_share) * self.inputs.load + to_vehicles + self.flexible).sum()

    def _lpsp_max(self, limit: float) -> None:
        unmet = self.unmet_share * self.inputs.load
        self.programme.at_most(unmet.sum(), limit * self.inputs.load.sum())

    def _elf_max(self, limit: float) -> None:
        self.programme.at_most(self.unmet_share.sum(), limit * self.hours)

    def _ev_elf_max(self, limit: float) -> None:
        shares = self.ev_unmet_share
        if self.charger and self.charger.attached:
            with jax.enable_x64(True):
                usual = np.asarray(as_unmanaged(self.plant, self.inputs).ev_load)
            shares = self.ev_unmet / np.where(usual > 0, usual, np.inf)
        self.programme.at_most(shares.sum(), limit * self.hours)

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
        if self.intake.matrix.count_nonzero() and from_the_grid:
            counted = self._hourly()
            self.programme.at_most(reaching - self.intake / self.crossing, counted)
            reaching = counted
            self.notes.append(
                "constraints.ssr_min counts no imports that could charge the battery."
            )
        return reaching * (self.charger.device.efficiency if self.charger else 1)

    def _ssr_min(self, limit: float) -> None:
        demanded = self._served() + self._unmet()
        if limit and self.programme.extremes(demanded)[1]:  # 0 is no limit, as is no demand
            outside = self._counted_imports().sum() + self._unmet()
            self.programme.at_most(outside, demanded * (1 - limit))

    def _renewable_min(self, limit: float) -> None:
        if limit:  # 0 is no limit
            others = (self.generated + self.imported).sum()
            self.programme.at_most(others, self._served() * (1 - limit))

    def _dump_max(self, limit: float) -> None:
        if limit >= 1:  # the measure stops at 1, however much a generator dumps
            return
        dumped = sum(self.spare.values(), Linear.of(0))
        self.programme.at_most(dumped.sum(), self.renewable.sum() * limit)
        if self.stores or self.inverter or self.grid:
            self.notes.append(
                "constraints.dump_max is loosened, as the programme can lose a surplus by sending "
                "power both ways at once."
            )

    def _lacking_max(self, limit: float, slot: str, series: str) -> None:
        for part in self.model.in_slot(slot):
            load = self.inputs.of(part.device)[series]
            self.programme.at_most(self.lacking[part.name].sum(), limit * load.sum())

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
    "hydrogen_lpsp_max": partial(Relaxation._lacking_max, slot="station", series="hydrogen_load"),
    "flexible_lpsp_max": partial(Relaxation._lacking_max, slot="flexible", series="service"),
    "co2_max": Relaxation._co2_max,
    "autonomy_min": Relaxation._autonomy_min,
    "outage_survival_min": partial(Relaxation._left_out, key="outage_survival_min"),
    "reserve_shortfall_max": partial(Relaxation._left_out, key="reserve_shortfall_max"),
}
