"""What the types that wear out by their running hours share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from mgjax.components.base import Part, Sized
from mgjax.components.interface import Use, Year
from mgjax.schema import Amount, Efficiency, Key, Positive, Whole

if TYPE_CHECKING:
    from mgjax.arrays import Scalar


class WornByTheHour(Sized):
    """A component whose life and upkeep go by the hours that it runs."""

    running_prices: ClassVar[tuple[str, ...]] = ("om_per_hour",)

    om_per_hour: Amount = Key(0.0, "running cost", "$/h per kW", omit=0)  # per kW rated
    life_hours: Positive | None = Key(None, "running life", "h")

    def calendar_life(self, project_years: int) -> float | None:
        return self.life_years if self.life_hours else super().calendar_life(project_years)

    def running(self, part: Part, size: Scalar, hours: Scalar) -> Use:
        """Its use, if it runs for `hours`."""
        return Use(
            wear=0.0 if self.life_hours is None else hours / self.life_hours,
            running_hours=hours,
            running_cost=part.device.om_per_hour * size * hours,
        )

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        return {"running_hours": float(use.running_hours)}


class Machine(WornByTheHour):
    """One on the DC bus, which once started must run for `min_up_hours`."""

    efficiency: Efficiency = Key(1.0, unit="%", omit=1)
    min_up_hours: Whole | None = Key(None, "minimum running time", "h", omit=1, ge=1, le=168)

    def use(self, part: Part, year: Year) -> Use:
        hours = getattr(year.totals.hybrid_hours, str(self.slot))
        return self.running(part, year.sizes[part.name], hours)
