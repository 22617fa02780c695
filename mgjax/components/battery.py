"""`battery`: its keys, its costs, and its wear model (Totarabank, equations 22-27)."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from mgjax.arrays import UNLIMITED, Hourly, Scalar, is_set, numpy_for, pytree, set_or, share
from mgjax.components.base import Context, Part, device_from_keys, first_level
from mgjax.components.interface import Decline, Display, Layer, Measured, Need, Outlay, Use, Year
from mgjax.components.lazy import dispatch, jnp, physics
from mgjax.components.store import Store, store_power
from mgjax.dispatch import devices
from mgjax.dispatch.devices import Record
from mgjax.dispatch.plant import Plant
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import Amount, Key, Positive, Share, Signed, Table
from mgjax.series.year import HOURS, Values

if TYPE_CHECKING:
    from mgjax.dispatch.types import Inputs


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

    def ageing(self) -> Ageing:
        """Its constants, as the dispatch takes them."""
        return Ageing(
            calendar_rate=self.calendar_rate,
            calendar_activation=self.calendar_activation,
            cycle_coefficient=self.cycle_coefficient,
            cycle_exponent=self.cycle_exponent,
            end_of_life_fade=self.end_of_life_fade,
            warming=self._warming(),
            time_constant=self.mass * self.specific_heat / self.conductance,
        )

    def _warming(self) -> Any:
        warming = physics.steady_warming(1.0, self.voltage, self.resistance, self.conductance)
        return numpy_for(warming).asarray(warming)

    def climate(self, air: Values) -> dict[str, Any]:
        """The fields of `dispatch.Inputs` for a pack in `air` of these temperatures, in °C.

        Equation 24 is kept by a limit on power: none in air outside the limits, and otherwise no
        more than would hold the pack at its highest temperature.
        """
        headroom = (self.temperature_max - air).clip(0) * (air >= self.temperature_min)
        xp = numpy_for(headroom, warming := self._warming())
        cool = headroom > 0  # a root has no slope at zero
        return {
            "battery_air": air + physics.wear.ZERO_CELSIUS,
            "battery_capacity": physics.relative_capacity(air, tuple(self.capacity_curve)),
            "battery_c_rate": cool
            * xp.sqrt(xp.where(cool, headroom, 1) / xp.maximum(warming, 1e-9)),
        }


def _on_or_off(value: object) -> object:
    """`true` stands for a table of defaults, and `false` for none."""
    return ({} if value else None) if isinstance(value, bool) else value


@pytree
@dataclass(frozen=True, kw_only=True)
class Ageing:
    """The constants of a battery's wear (Totarabank, equations 22-27).

    Attributes:
        calendar_rate: The share of capacity lost in an hour, before the Arrhenius factor.
        calendar_activation: Kelvin. That factor is exp(-calendar_activation / temperature).
        cycle_coefficient, cycle_exponent: A cycle uses coefficient x depth^exponent of its life,
            with depth as a share of the size.
        end_of_life_fade: The share of capacity that is lost when its life ends.
        warming: The °C above the air at which it settles at 1C.
        time_constant: That of its temperature, in seconds.
    """

    calendar_rate: Scalar
    calendar_activation: Scalar
    cycle_coefficient: Scalar
    cycle_exponent: Scalar
    end_of_life_fade: Scalar
    warming: Scalar
    time_constant: Scalar


@pytree
@dataclass(frozen=True, kw_only=True)
class BatteryDevice(devices.Battery):
    """A battery on the DC bus (Ohakune, equation 7), which heat and cycling may age.

    Attributes:
        size: kWh.
        charge_efficiency, discharge_efficiency: The share that is kept each way.
        c_rate: The most power at its terminals, in kW per kWh of size.
        soc_min, soc_initial: Its floor and its first level, as shares of its size.
        self_discharge_per_day: The share of the energy above the floor that is lost in a day.
        ageing: Its wear model, if any, which needs `Inputs.battery_air`.
        power: If given, the most kW at its terminals, in place of `c_rate`.
        cycling_cost: The money that a plan counts for each kWh discharged. It is not billed.
        cyclic: Whether it starts at the level at which its year ends. `soc_initial` is then only a
            first guess.
        soc_reserve: The share of its size that it keeps for outages and refills from the grid.
        grid_charging: Whether it may charge in an hour in which the site imports.
        export: Whether it may discharge in an hour in which the site exports.
    """

    ageing: Ageing | None = None

    def opening_memory(self, first: Inputs) -> tuple[Hourly, ...]:
        """Its temperature in °C, and both ends of the followers that count its cycles."""
        if self.ageing is None:
            return ()
        soc = share(self.flows(self.initial_state(first))["level"], self.size)
        low, high = physics.wear.Followers.at(soc)
        return first.required("battery_air", self) - physics.wear.ZERO_CELSIUS, low, high

    def blank_memory(self, memory: tuple[Hourly, ...]) -> tuple[Hourly, ...]:
        return tuple(map(jnp.full_like, memory, (0, -UNLIMITED, UNLIMITED)))

    def memory_maps(self, end: tuple[Hourly, ...], hours: int) -> list[tuple[Scalar, ...]]:
        if self.ageing is None:
            return []
        kept = physics.inner_temperature(1, 0, 0, self.ageing.time_constant / hours)
        return [(kept, end[0]), (1, 0, *end[1:]), (1, 0, *end[1:])]

    def tally(self, flows: Record, hour: Inputs, memory: Any) -> tuple[Record, Any]:
        added, ageing, wear = super().tally(flows, hour, memory)[0], self.ageing, physics.wear
        if ageing is None:
            return added, memory
        (before, low, high), air = memory, hour.required("battery_air", self)
        warming = ageing.warming * share(flows["power"], self.size) ** 2
        inner = wear.inner_temperature(
            before, air - wear.ZERO_CELSIUS, warming, ageing.time_constant
        )
        inner = jnp.where(air > 0, inner, before)  # the hour that pads the year ages nothing
        fade = wear.calendar_fade(inner, ageing.calendar_rate, ageing.calendar_activation)
        followers, moved = wear.Followers(low, high).follow(share(flows["level"], self.size))
        return added | {"calendar_fade": (air > 0) * fade, "moved": moved}, (inner, *followers)

    def closing_totals(self, sums: Record, state: Record, inputs: Inputs) -> Record:
        totals = super().closing_totals(sums, state, inputs)
        if ageing := self.ageing:
            law = ageing.cycle_coefficient, ageing.cycle_exponent
            totals["cycle_damage"] = physics.wear.estimated_damage(totals.pop("moved"), *law)
        return totals


_MATERIAL_RESALE = 0.05  # as a share of the year's demand
_TAKE_A_YEAR = ("use", "measures", "exact_totals", "columns", "facts", "caveats")


def _in_service(part: Part, plant: Plant) -> devices.Battery:
    """A battery's device, with the size that it has in that year's `plant`."""
    return next(one for one in plant.batteries if one.name == part.name)


def _trading_caveats(battery: devices.Battery, subject: str, year: Year) -> Iterator[str]:
    """A trading rule that a user's own strategy broke, or a resale that the two would forbid."""
    _, inputs, _, flows = year.run
    power, place = flows.of(battery)["power"], f"components.{battery.name}"
    bought = np.minimum(power, flows.imported).clip(0)
    sold = np.minimum(-power, flows.exported).clip(0)
    for key, traded, deed in (
        ("grid_charging", bought, "charges while the site imports"),
        ("export", sold, "discharges while the site exports"),
    ):
        if not getattr(battery, key) and (hours := (traded > 1e-6 * battery.size).sum()):
            yield (
                f"{subject} {deed} in {hours:,} h, though {place}.{key} is false. "
                "This dispatch strategy does not keep that rule."
            )
    if battery.grid_charging and battery.export and bought.any():
        resold = sold.sum() * bought.sum() / power.clip(0).sum()
        if resold > _MATERIAL_RESALE * inputs.demand.sum():
            yield (
                f"{subject} sells about {resold:,.0f} kWh a year that it bought from the grid. If "
                f"the contract forbids that, set {place}.grid_charging or {place}.export to false."
            )


@register("battery")
class Battery(Store):
    """A battery, which heat and cycling age if it has `wear`."""

    slot = "battery"
    traced_keys = ("life_cycles", "power_capital", "power_replacement", "power_om")

    power: Amount | None = Key(None, unit="kW")
    power_capital: Amount = Key(0.0, "capital cost of power", "$/kW", omit=0)
    power_replacement: Amount | None = Key(None, "replacement cost of power", "$/kW")
    power_om: Amount = Key(0.0, "O&M cost of power", "$/kW a year", omit=0)
    cycling_cost: Amount | None = Key(None, "cost of cycling, in plans", "$/kWh")
    soc_reserve: Share | None = Key(None, "charge kept for outages", "%")
    grid_charging: bool = Key(True, "may charge from the grid", omit=True)
    export: bool = Key(True, "may feed exports", omit=True)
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
        earlier = slots[: list(context.components).index(context.name)]
        own = (getattr(type(self), x) is not getattr(Battery, x) for x in _TAKE_A_YEAR)
        if self.slot in earlier and any(own):
            message = "has methods of its own, to which year.totals describes the first battery"
            yield Problem(
                f"components.{context.name}", message, "Put it before the other batteries."
            )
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

    def device(self, context: Context) -> BatteryDevice:
        ageing = self.wear.ageing() if self.wear else None
        start = first_level(self.soc_initial, 1.0 if self.soc_reserve is not None else 0.5)
        return device_from_keys(BatteryDevice, self, ageing=ageing, **start)

    def inputs(self, context: Context) -> dict[str, Any]:
        if self.wear is None:
            return {}
        indoors = self.wear.temperature
        air = context.series("temp_air") if indoors is None else indoors * np.ones(HOURS)
        return self.wear.climate(air)

    def decline(self) -> Decline | None:
        fade = self.capacity_fade
        if fade is None and self.wear:
            fade = numpy_for(self.wear.end_of_life_fade).minimum(self.wear.end_of_life_fade, 0.999)
        return Decline(over_life=set_or(fade, 0.0)) if is_set(fade) else None

    @property
    def changes_by_year(self) -> bool:
        return bool(self.additions) or is_set(self.capacity_fade)  # `wear` alone keeps to one year

    def declined(self, device: Any, health: Scalar) -> Any:
        """A faded battery, which holds less but has the same power."""
        return replace(device, size=device.size * health, c_rate=device.c_rate / health)

    def use(self, part: Part, year: Year) -> Use:
        totals, ageing = year.totals_of(part), part.device.ageing
        use = self.cycling(totals["throughput"], year.sizes[part.name])
        if ageing is None:
            return use
        # Whichever fade is the greater ends the battery's life.
        faded = jnp.maximum(
            totals["calendar_fade"] / ageing.end_of_life_fade, totals["cycle_damage"]
        )
        return use._replace(wear=jnp.maximum(use.wear, faded))

    def measures(self, part: Part, year: Year) -> dict[str, Measured]:
        plant, _, totals, _ = year.run
        gain = sum(totals.of(one)["level_gain"] for one in plant.batteries)
        return {"terminal_soc": Measured(gain, year.per_kwh)}

    def exact_totals(self, part: Part, year: Year) -> dispatch.Totals:
        ageing, own = part.device.ageing, year.totals_of(part)
        size = _in_service(part, year.run.plant).size
        if not (ageing and size and year.inputs.weight is None):  # mean days have no true cycles
            return year.totals
        soc = np.r_[own["first_level"], year.flows_of(part)["level"]] / size
        damage = physics.cycle_damage(soc, ageing.cycle_coefficient, ageing.cycle_exponent)
        exact: Any = np.float64(damage)
        components = (year.totals.components or {}) | {part.name: own | {"cycle_damage": exact}}
        totals = year.totals._replace(components=components)
        return totals if part.index else totals._replace(cycle_damage=exact)

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        if len(year.run.plant.batteries) == 1:  # "charge", "discharge" and "level" are then its own
            return {}
        flows = year.flows_of(part)
        return {
            f"charge_{part.name}": flows["power"].clip(0),
            f"discharge_{part.name}": (-flows["power"]).clip(0),
            f"level_{part.name}": flows["level"],
        }

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        facts = super().facts(part, year, use)
        facts["power"] = float(store_power(part, year.sizes[part.name]))
        if self.wear:
            facts["calendar_fade"] = float(year.totals_of(part)["calendar_fade"])
            facts["cycle_fade"] = (
                float(year.totals_of(part)["cycle_damage"]) * self.wear.end_of_life_fade
            )
        return facts

    def caveats(self, part: Part, year: Year) -> Iterator[str]:
        if not year.sizes[part.name]:
            return
        plant, inputs = year.run[:2]
        battery = _in_service(part, plant)
        subject = f"The battery {part.name}" if plant.batteries[1:] else "The battery"
        if (drawn := -year.totals_of(part)["level_gain"]) > 0.01 * inputs.load.sum() > 0:
            yield (
                f"{subject} ends the year {drawn:,.0f} kWh lower than it began, and that energy "
                'is counted free. Use soc_initial = "cyclic" or constraints.terminal_soc = true.'
            )
        if battery.soc_reserve is not None:
            kept = np.minimum(battery.soc_reserve, inputs.of(battery).get("battery_capacity", 1))
            low = year.flows_of(part)["level"] < 0.99 * battery.size * kept
            hours = (low if inputs.grid_up is None else low & (inputs.grid_up > 0)).sum()
            if hours > 0.02 * HOURS:
                yield (
                    f"The battery is below components.{part.name}.soc_reserve for {hours:,} h "
                    "while the grid is up. "
                ) + (
                    "A refill keeps within the grid's size and import_cap, and makes no new peak "
                    "under a demand charge."
                    if battery.grid_charging
                    else "With grid_charging = false, the grid cannot refill it."
                )
        yield from _trading_caveats(battery, subject, year)
        if idle := np.sum(inputs.of(battery).get("battery_c_rate", 1) == 0):
            yield (
                f"{subject} rests for {idle:,} h, as the air is beyond its temperature limits. "
                "If it is indoors, set its wear.temperature."
            )

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (
            Layer("discharge", "battery discharge", "source"),
            Layer("charge", "battery charge", "use"),
        )
        measures = {"terminal_soc": ("Battery's gain over the year", "kWh")}
        return Display("battery", "#009E73", 30, layers, "level", "terminal_soc", measures=measures)


def as_one_of_several(display: Display, name: str) -> Display:
    """A battery's `display`, on its own `columns` and not on those that sum all the batteries."""
    layers = (
        Layer(f"discharge_{name}", f"{name} discharge", "source"),
        Layer(f"charge_{name}", f"{name} charge", "use"),
    )
    measures = {"terminal_soc": ("Batteries' gain over the year", "kWh")}
    return display._replace(layers=layers, level=f"level_{name}", measures=measures)
