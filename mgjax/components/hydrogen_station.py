"""`hydrogen_station`: it refuels vehicles from the tank."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mgjax.arrays import Hourly, Scalar, jnp, pytree, rounding_error, zero_if_rounding
from mgjax.components.base import Context, Part, Sized
from mgjax.components.hydrogen_tank import HydrogenUser, TankDevice
from mgjax.components.interface import Display, Measured, Need, Outlay, Use, Year
from mgjax.components.lazy import economics
from mgjax.demand import dispensers
from mgjax.dispatch.devices import LinearForm, Now, Record
from mgjax.errors import bad_input
from mgjax.registry import register
from mgjax.schema import Amount, Efficiency, Key, Positive

if TYPE_CHECKING:
    from mgjax.dispatch.plant import Plant
    from mgjax.dispatch.types import Inputs


@pytree
@dataclass(frozen=True, kw_only=True)
class StationDevice(HydrogenUser):
    """Serves `Inputs.hydrogen_load` from the tank (Hydrogen, section 2.1.8).

    Attributes:
        size: The most kg that vehicles get in an hour.
        efficiency: The share of what leaves the tank that reaches them.
    """

    role = "demands"

    efficiency: Scalar = 1.0

    def deliverable(self, now: Now) -> Hourly:
        """The kg that would reach vehicles if the tank were emptied."""
        tank = self.tank(now)
        return now.states[tank.name]["stored"] * (tank.efficiency * self.efficiency)

    def offered(self, now: Now) -> Hourly:
        """The kg that vehicles would get if the market shed none."""
        asked = now.hour.required("hydrogen_load", self)
        return jnp.minimum(asked, jnp.minimum(self.size, self.deliverable(now)))

    def _dispensed(self, now: Now) -> Hourly:
        return jnp.minimum(
            self.offered(now), now.hour.required("hydrogen_load", self) - now.fuel_shed
        )

    def draw(self, now: Now, tank: TankDevice) -> Scalar:
        return self._dispensed(now) * (1 / (tank.efficiency * self.efficiency))

    def added_to(
        self, form: LinearForm, tank: TankDevice, plant: Plant, inputs: Inputs
    ) -> LinearForm:
        served = jnp.minimum(inputs.required("hydrogen_load", self), self.size)
        drain = served / (tank.efficiency * self.efficiency)
        # It draws on what the tank holds as the hour starts, which must not round to too little.
        needed = drain + jnp.where(drain > 0, 2 * rounding_error(drain) * form.capacity, 0)
        return form._replace(drain=drain, least_level=jnp.roll(needed, -1))

    def initial_state(self, first: Inputs) -> Record:
        return dict.fromkeys(("dispensed", "unmet"), jnp.zeros_like(first.load))

    def step(self, now: Now, power: Hourly) -> Record:
        asked, dispensed = now.hour.required("hydrogen_load", self), self._dispensed(now)
        return {
            "dispensed": dispensed,
            "unmet": zero_if_rounding(asked - now.fuel_shed - dispensed, asked),
        }

    def tally(self, flows: Record, hour: Inputs, memory: Any) -> tuple[Record, Any]:
        return {key: flows[key] for key in ("dispensed", "unmet")}, memory


@register("hydrogen_station")
class HydrogenStation(Sized):
    """A station for up to `size` kg an hour, with enough dispensers to keep its queue short."""

    slot, requires, only_one = "station", "hydrogen_tank", True
    traced_keys, device_class = (), StationDevice
    reliability = ("hydrogen_lpsp_max",)
    unit = "kg/h"

    load: str = Key("hydrogen", "demand")
    efficiency: Efficiency = Key(1.0, unit="%", omit=1)
    fill_kg: Positive = Key(5.0, "a vehicle's fill", "kg")
    fill_minutes: float = Key(5.0, "time for a fill", "minutes", ge=0.01, le=600)
    max_wait_minutes: Positive = Key(5.0, "longest mean wait", "minutes")
    dispenser_capital: Amount = Key(0.0, "cost of a dispenser", "$", omit=0)

    def needs(self) -> Iterator[Need]:
        yield Need("load", self.load, "hydrogen")

    def limits(self, name: str, terminal_soc: bool | None) -> dict[str, float]:
        return {"hydrogen_lpsp_max": 0.0}

    def inputs(self, context: Context) -> dict[str, Any]:
        return {"hydrogen_load": context.series(self.load)}

    def _queue(self, name: str, load: Any) -> tuple[int, float]:
        """The dispensers that its busiest hour needs, and the mean wait then, in minutes."""
        fills = float(load.max()) / self.fill_kg
        try:
            return dispensers(fills, self.fill_minutes, self.max_wait_minutes)
        except ValueError:
            message = f"has {fills:,.0f} fills in its busiest hour, which is too many"
            mend = "Check fill_kg and the load's unit."
            raise bad_input(f"components.{name}", message, mend) from None

    def fixed_outlay(self, context: Context) -> Outlay:
        cost = self._queue(context.name, context.series(self.load))[0] * self.dispenser_capital
        return Outlay(capital=cost, replacement=cost)

    def measures(self, part: Part, year: Year) -> dict[str, Measured]:
        assert year.inputs.hydrogen_load is not None
        unmet, load = year.totals_of(part)["unmet"], year.inputs.hydrogen_load
        return {"hydrogen_lpsp_max": Measured(economics.lpsp(unmet, year.inputs.total(load)))}

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        market = year.flows.response
        return {
            "hydrogen_load": year.inputs.hydrogen_load,
            "hydrogen_served": year.flows_of(part)["dispensed"],
            "hydrogen_unmet": year.flows_of(part)["unmet"],
        } | ({"hydrogen_reduced": market.hydrogen_reduced} if market else {})

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        count, wait = self._queue(part.name, year.inputs.hydrogen_load)
        return {"dispensers": count, "wait_minutes": wait}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        return Display("hydrogen station", measures={"hydrogen_lpsp": ("Hydrogen unmet", "%")})
