"""`hydrogen_tank`: the store between the electrolyser, the fuel cell and the station."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mgjax.arrays import Hourly, Scalar, jnp, pytree
from mgjax.components.base import Part, Sized
from mgjax.components.interface import Display, Measured, Year
from mgjax.components.store import FirstLevel
from mgjax.dispatch.devices import Dispatchable, LinearForm, Now, Record, Store
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import Efficiency, Key, Positive, Share

if TYPE_CHECKING:
    from mgjax.dispatch.plant import Plant
    from mgjax.dispatch.types import Inputs

_TERMINAL = "terminal_hydrogen"


@pytree
@dataclass(frozen=True, kw_only=True)
class TankDevice(Store):
    """Holds hydrogen for the fuel cell and the station (Hydrogen, section 2.1.7.3).

    Attributes:
        size: kg.
        efficiency: The share of what is drawn that arrives.
        soc_min, soc_max, soc_initial: Its floor, ceiling and first level, as shares of its size.
        kwh_per_kg: The heating value that the machines' efficiencies refer to.
        cyclic: As for `Battery`.
    """

    bus, seasonal = "hydrogen", True

    efficiency: Scalar = 1.0
    soc_min: Scalar = 0.05
    soc_max: Scalar = 0.95
    kwh_per_kg: Scalar = 39.4

    @property
    def soc_range(self) -> tuple[Scalar, Scalar]:
        return self.soc_min, self.soc_max

    @property
    def kwh_per_unit(self) -> Scalar:
        return self.kwh_per_kg

    def linear_form(self, plant: Plant, inputs: Inputs) -> LinearForm:
        form = LinearForm(self.size * (self.soc_max - self.soc_min), most_intake=0.0)
        for user in sorted(plant.every(HydrogenUser), key=lambda one: one.priority):
            form = user.added_to(form, self, plant, inputs)
        return form

    def _draws(self, now: Now, role: str) -> Scalar:
        users = now.plant.every(HydrogenUser)
        return sum(one.draw(now, self) for one in users if one.role == role)

    def spare(self, now: Now) -> Hourly:
        """The kg above its floor, once this hour's demands have been served."""
        return jnp.maximum(now.states[self.name]["stored"] - self._draws(now, "demands"), 0)

    def step(self, now: Now, power: Hourly) -> Record:
        return {"stored": jnp.maximum(self.spare(now) - self._draws(now, "converters"), 0)}


@dataclass(frozen=True, kw_only=True)
class HydrogenUser(Dispatchable):
    """A device that draws on the tank, or fills it. Demands come before converters."""

    bus, port, priority = "hydrogen", "hydrogen", 30

    @staticmethod
    def tank(now: Now) -> TankDevice:
        """The plant's tank."""
        return now.plant.every(TankDevice)[0]

    def draw(self, now: Now, tank: TankDevice) -> Scalar:
        """The kg by which it lowers the `tank` in this hour. A converter has `now.powers`."""
        raise NotImplementedError

    def added_to(
        self, form: LinearForm, tank: TankDevice, plant: Plant, inputs: Inputs
    ) -> LinearForm:
        """The `tank`'s linear `form`, with this device's part in it."""
        return form


@register("hydrogen_tank")
class HydrogenTank(Sized):
    """A tank of `size` kg, which by default must end the year no lower than it began."""

    slot, only_one = "tank", True
    traced_keys, device_class = (), TankDevice
    unit, is_store = "kg", True

    efficiency: Efficiency = Key(1.0, unit="%", omit=1)
    soc_min: Share = Key(0.05, "lowest charge", "%")
    soc_max: Share = Key(0.95, "highest charge", "%")
    soc_initial: FirstLevel = Key("cyclic", "charge at the year's start", "%")
    kwh_per_kg: Positive = Key(39.4, "heating value", "kWh/kg")

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.soc_min > self.soc_max:
            yield Problem("soc_min", f"{self.soc_min:g} is above soc_max", "Swap or change them.")
        elif self.soc_initial != "cyclic" and not self.soc_min <= self.soc_initial <= self.soc_max:
            message = f"{self.soc_initial:g} is not between soc_min and soc_max"
            yield Problem("soc_initial", message, "Give the three in rising order.")

    def limits(self, name: str, terminal_soc: bool | None) -> dict[str, float]:
        return {} if terminal_soc is False else {_TERMINAL: 0.0}

    def measures(self, part: Part, year: Year) -> dict[str, Measured]:
        weight = year.per_kwh * part.device.kwh_per_kg
        return {_TERMINAL: Measured(year.totals_of(part)["level_gain"], weight)}

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {"tank_level": year.flows_of(part)["level"]}

    def caveats(self, part: Part, year: Year) -> Iterator[str]:
        if (kg := -year.totals_of(part)["level_gain"]) > 0:
            yield (
                f"The tank ends the year {kg:,.4g} kg lower than it began, "
                "and that is counted free."
            )

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        measures = {_TERMINAL: ("Hydrogen tank's gain over the year", "kg")}
        return Display("hydrogen tank", level="tank_level", terminal=_TERMINAL, measures=measures)
