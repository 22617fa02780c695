"""`hydrogen_tank`: the store between the electrolyser, the fuel cell and the station."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from mgjax.components.base import Context, Part, Sized, device_from_keys
from mgjax.components.interface import Display, Measured, Year
from mgjax.components.lazy import dispatch
from mgjax.components.store import FirstLevel, first_level
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import Efficiency, Key, Positive, Share

_TERMINAL = "terminal_hydrogen"


@register("hydrogen_tank")
class HydrogenTank(Sized):
    """It holds `size` kg, and by default must end the year no lower than it began."""

    slot = "tank"
    traced_keys = ()
    unit = "kg"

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

    def device(self, context: Context) -> dispatch.HydrogenTank:
        return device_from_keys(dispatch.HydrogenTank, self, **first_level(self.soc_initial))

    def measures(self, part: Part, year: Year) -> dict[str, Measured]:
        weight = year.per_kwh * part.device.kwh_per_kg
        return {_TERMINAL: Measured(year.hybrid_totals.tank_level, weight)}

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {"tank_level": year.hybrid_flows.tank_level}

    def caveats(self, part: Part, year: Year) -> Iterator[str]:
        if (kg := -year.hybrid_totals.tank_level) > 0:
            yield (
                f"The tank ends the year {kg:,.4g} kg lower than it began, "
                "and that is counted free."
            )

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        measures = {_TERMINAL: ("Hydrogen tank's gain over the year", "kg")}
        return Display("hydrogen tank", level="tank_level", terminal=_TERMINAL, measures=measures)
