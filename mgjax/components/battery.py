"""`battery`: the main store, and its wear model (Totarabank, equations 22-27)."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from mgjax.components.base import Context, Part, device_from_keys
from mgjax.components.interface import Decline, Display, Layer, Measured, Need, Outlay, Use, Year
from mgjax.components.lazy import dispatch, jnp, physics
from mgjax.components.store import Store, first_level, store_power
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import Amount, Key, Positive, Share, Signed, Table
from mgjax.series.year import HOURS, Values

if TYPE_CHECKING:
    from mgjax.arrays import Scalar


class Wear(Table):
    """The defaults are the Totarabank paper's, for a lithium-ion pack of 1 kWh."""

    temperature: float | None = Key(None, unit="°C", ge=-100, le=100, hint="It is in °C.")
    capacity_curve: list[Signed] = Key(
        [0.923, 3.45e-3, -3.75e-5], "capacity as a polynomial in °C", min_length=1, max_length=6
    )
    temperature_min: Signed = Key(0.0, "works from", "°C")
    temperature_max: Signed = Key(60.0, "works up to", "°C")
    voltage: Positive = Key(3.7, unit="V")
    resistance: Amount = Key(3.6e-4, unit="Ω")
    mass: Positive = Key(9.08, unit="kg/kWh")
    specific_heat: Positive = Key(800.0, unit="J/(kg K)")
    conductance: Positive = Key(10.0, unit="W/K")
    calendar_rate: Amount = Key(2.28e-6, "calendar fade", "an hour")
    calendar_activation: Amount = Key(0.0, "activation temperature", "K", omit=0)
    cycle_coefficient: float = Key(1.44e-4, "life used by a full cycle", "%", ge=0, le=1)
    cycle_exponent: float = Key(1.79, "exponent of a cycle's depth", ge=1, le=3)
    end_of_life_fade: float = Key(0.2, "replaced at a fade of", "%", ge=0.01, le=1)

    def conflicts(self) -> Iterator[Problem]:
        usual = sum(term * 25.0**power for power, term in enumerate(self.capacity_curve))
        if not 0.2 <= usual <= 1.2:
            yield Problem(
                "capacity_curve",
                f"gives {usual:g} at 25 °C",
                "Give shares of the size, so about 1.",
            )
        if self.temperature_min >= self.temperature_max:
            yield Problem("temperature_min", "is not below temperature_max", "Swap or change them.")

    def ageing(self) -> dispatch.Ageing:
        """Its constants, as the dispatch takes them."""
        return dispatch.Ageing(
            calendar_rate=self.calendar_rate,
            calendar_activation=self.calendar_activation,
            cycle_coefficient=self.cycle_coefficient,
            cycle_exponent=self.cycle_exponent,
            end_of_life_fade=self.end_of_life_fade,
            warming=self._warming(),
            time_constant=self.mass * self.specific_heat / self.conductance,
        )

    def _warming(self) -> float:
        return float(physics.steady_warming(1.0, self.voltage, self.resistance, self.conductance))

    def climate(self, air: Values) -> dict[str, Any]:
        """The fields of `dispatch.Inputs` for a pack in `air` of these temperatures, in °C.

        Equation 24 is kept by a limit on power: none in air outside the limits, and otherwise no
        more than would hold the pack at its highest temperature.
        """
        headroom = np.maximum(self.temperature_max - air, 0) * (air >= self.temperature_min)
        return {
            "battery_air": air + physics.wear.ZERO_CELSIUS,
            "battery_capacity": physics.relative_capacity(air, tuple(self.capacity_curve)),
            "battery_c_rate": np.sqrt(headroom / max(self._warming(), 1e-9)),
        }


def _on_or_off(value: object) -> object:
    """`true` stands for a table of defaults, and `false` for none."""
    return ({} if value else None) if isinstance(value, bool) else value


@register("battery")
class Battery(Store):
    """The store that every strategy can run. With `wear`, heat and cycling age it."""

    slot = "battery"
    traced_keys = ("life_cycles", "power_capital", "power_replacement", "power_om")

    power: Amount | None = Key(None, unit="kW")
    power_capital: Amount = Key(0.0, "capital cost of power", "$/kW", omit=0)
    power_replacement: Amount | None = Key(None, "replacement cost of power", "$/kW")
    power_om: Amount = Key(0.0, "O&M cost of power", "$/kW a year", omit=0)
    cycling_cost: Amount | None = Key(None, "cost of cycling, in plans", "$/kWh")
    soc_reserve: Share | None = Key(None, "charge kept for outages", "%")
    capacity_fade: Annotated[float, Field(ge=0, le=0.6)] | None = Key(
        None,
        "capacity lost over its life",
        "%",
        hint="If it ends its life at 80% of its size, write 0.2.",
    )
    wear: Annotated[Wear | None, BeforeValidator(_on_or_off)] = Key(None, "wear model", omit=False)

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        for key in self.changed("c_rate") if self.power is not None else ():
            yield Problem(key, "has no effect beside power", "Remove it, or remove power.")

    def notes(self, context: Context) -> Iterator[str]:
        yield from super().notes(context)
        for name, one in context.components.items():
            for key in ("soc_reserve", "charge_to"):
                if 0 < (getattr(one, key, None) or 0) < self.soc_min:
                    yield (
                        f"components.{name}.{key} has no effect, as it is below the battery's "
                        "soc_min. Both are shares of its whole size."
                    )

    def clashes(self, context: Context, declared: Collection[str]) -> Iterator[Problem]:
        yield from super().clashes(context, declared)
        whole = len(declared) == len(context.components)  # a faulty table may be the grid's
        slots = [one.slot for one in context.components.values()]
        if self.soc_reserve is not None and whole and "grid" not in slots:
            message = "is kept for outages of the grid, but there is none"
            yield Problem(f"components.{context.name}.soc_reserve", message, "Use soc_min instead.")

    def power_outlay(self) -> Outlay:
        """What each kW at its terminals costs, beside the cost of its kWh."""
        again = self.power_capital if self.power_replacement is None else self.power_replacement
        return Outlay(self.power_capital, again, self.power_om)

    def outlay(self, part: Part, size: Scalar) -> Outlay:
        power, energy = store_power(part, size), super().outlay(part, size)
        return Outlay(*(x + power * y for x, y in zip(energy, self.power_outlay(), strict=True)))

    def needs(self) -> Iterator[Need]:
        if self.wear and self.wear.temperature is None:
            yield Need("wear", "temp_air", "temperature")

    def limits(self, name: str, terminal_soc: bool | None) -> dict[str, float]:
        return {"terminal_soc": 0.0} if terminal_soc else {}

    def device(self, context: Context) -> dispatch.Battery:
        ageing = self.wear.ageing() if self.wear else None
        start = first_level(self.soc_initial, 1.0 if self.soc_reserve is not None else 0.5)
        return device_from_keys(dispatch.Battery, self, ageing=ageing, **start)

    def inputs(self, context: Context) -> dict[str, Any]:
        if self.wear is None:
            return {}
        indoors = self.wear.temperature
        air = context.series("temp_air") if indoors is None else np.full(HOURS, indoors)
        return self.wear.climate(air)

    def decline(self) -> Decline | None:
        fade = self.capacity_fade
        if fade is None and self.wear:
            fade = min(self.wear.end_of_life_fade, 0.999)
        return Decline(over_life=fade) if fade else None

    @property
    def changes_by_year(self) -> bool:
        return bool(self.additions or self.capacity_fade)  # `wear` alone keeps to one year

    def declined(self, device: Any, health: Scalar) -> Any:
        """It holds less, but has the same power."""
        return replace(device, size=device.size * health, c_rate=device.c_rate / health)

    def use(self, part: Part, year: Year) -> Use:
        totals, ageing = year.totals, part.device.ageing
        use = self.cycling(totals.throughput, year.sizes[part.name])
        if ageing is None:
            return use
        # Whichever fade is the greater ends the battery's life.
        faded = jnp.maximum(totals.calendar_fade / ageing.end_of_life_fade, totals.cycle_damage)
        return use._replace(wear=jnp.maximum(use.wear, faded))

    def measures(self, part: Part, year: Year) -> dict[str, Measured]:
        return {"terminal_soc": Measured(year.totals.level_gain, year.per_kwh)}

    def exact_totals(self, part: Part, year: Year) -> dispatch.Totals:
        assert year.plant.battery is not None
        ageing, size = part.device.ageing, year.plant.battery.size
        if not (ageing and size and year.inputs.weight is None):  # mean days have no true cycles
            return year.totals
        soc = np.r_[year.totals.first_level, year.flows.level] / size
        damage = physics.cycle_damage(soc, ageing.cycle_coefficient, ageing.cycle_exponent)
        exact: Any = np.float64(damage)
        return year.totals._replace(cycle_damage=exact)

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        facts = super().facts(part, year, use)
        facts["power"] = float(store_power(part, year.sizes[part.name]))
        if self.wear:
            facts["calendar_fade"] = float(year.totals.calendar_fade)
            facts["cycle_fade"] = float(year.totals.cycle_damage) * self.wear.end_of_life_fade
        return facts

    def caveats(self, part: Part, year: Year) -> Iterator[str]:
        inputs = year.inputs
        if not year.sizes[part.name]:
            return
        if (drawn := -year.totals.level_gain) > 0.01 * inputs.load.sum() > 0:
            yield (
                f"The battery ends the year {drawn:,.0f} kWh lower than it began, and that energy "
                'is counted free. Use soc_initial = "cyclic" or constraints.terminal_soc = true.'
            )
        yield from self._low_reserve(part, year)
        if inputs.battery_c_rate is not None and (idle := (inputs.battery_c_rate == 0).sum()):
            yield (
                f"The battery rests for {idle:,} h, as the air is beyond its temperature limits. "
                "If it is indoors, set its wear.temperature."
            )

    def _low_reserve(self, part: Part, year: Year) -> Iterator[str]:
        battery, inputs = year.plant.battery, year.inputs
        if battery is None or battery.soc_reserve is None:
            return
        held = 1 if inputs.battery_capacity is None else inputs.battery_capacity
        low = year.flows.level < 0.99 * battery.size * np.minimum(battery.soc_reserve, held)
        hours = (low if inputs.grid_up is None else low & (inputs.grid_up > 0)).sum()
        if hours > 0.02 * HOURS:
            yield (
                f"The battery is below components.{part.name}.soc_reserve for {hours:,} h while "
                "the grid is up. A refill keeps within the grid's size and import_cap, and makes "
                "no new peak under a demand charge."
            )

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (
            Layer("discharge", "battery discharge", "source"),
            Layer("charge", "battery charge", "use"),
        )
        measures = {"terminal_soc": ("Battery's gain over the year", "kWh")}
        return Display("battery", "#009E73", 30, layers, "level", "terminal_soc", measures=measures)
