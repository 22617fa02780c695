"""What the types that wear out by their running hours share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from mgjax.arrays import Hourly, Scalar, jnp
from mgjax.components.base import Part, Sized
from mgjax.components.interface import Use, Year
from mgjax.dispatch.devices import Dispatchable, Now, Record
from mgjax.schema import Amount, Efficiency, Key, Positive, Whole

if TYPE_CHECKING:
    from mgjax.dispatch.types import Inputs


class WornByTheHour(Sized):
    """A component whose life and upkeep go by the hours that it runs."""

    running_prices: ClassVar[tuple[str, ...]] = ("om_per_hour",)

    om_per_hour: Amount = Key(0.0, "running cost", "$/h per kW", omit=0)  # per kW rated
    life_hours: Positive | None = Key(None, "running life", "h")

    def calendar_life(self, project_years: int) -> float | None:
        return super().calendar_life(project_years) if self.life_hours is None else self.life_years

    def running(self, part: Part, size: Scalar, hours: Scalar) -> Use:
        """Its use, if it runs for `hours`."""
        return Use(
            wear=0.0 if self.life_hours is None else hours / self.life_hours,
            running_hours=hours,
            running_cost=part.device.om_per_hour * size * hours,
        )

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        return {"running_hours": float(use.running_hours)}


@dataclass(frozen=True, kw_only=True)
class MachineDevice(Dispatchable):
    """A converter between electricity and a fuel, which may have a minimum run.

    Its state is the power at which its present run began, and the hours since, or 0 if it is off.
    """

    efficiency: Scalar = 1.0
    om_per_hour: Scalar = 0.0  # per kW rated
    min_up_hours: Scalar | None = None

    def initial_state(self, first: Inputs) -> Record:
        zero = jnp.zeros_like(first.load)
        return {} if self.min_up_hours is None else {"started_at": zero, "hours_up": zero}

    def committed(self, now: Now) -> Hourly | None:
        """The kW that its minimum run holds it to in this hour."""
        if self.min_up_hours is None:
            return None
        hours, power = (now.states[self.name][key] for key in ("hours_up", "started_at"))
        return jnp.where((hours > 0) & (hours < self.min_up_hours), power, 0)

    def step(self, now: Now, power: Hourly) -> Record:
        if self.min_up_hours is None:
            return {}
        hours, first = (now.states[self.name][key] for key in ("hours_up", "started_at"))
        return {
            "started_at": jnp.where(hours > 0, first, power),
            "hours_up": jnp.where(power != 0, hours + 1, 0),
        }


class Machine(WornByTheHour):
    """A machine on the DC bus, which once started must run for `min_up_hours`."""

    only_one = True

    efficiency: Efficiency = Key(1.0, unit="%", omit=1)
    min_up_hours: Whole | None = Key(None, "minimum running time", "h", omit=1, ge=1, le=168)

    def use(self, part: Part, year: Year) -> Use:
        hours = year.totals_of(part)["running_hours"]
        return self.running(part, year.sizes[part.name], hours)
