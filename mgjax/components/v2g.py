"""`v2g`: fuel-cell vehicles at the station, which sell power back to the micro-grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mgjax.arrays import Scalar, jnp, pytree
from mgjax.components.base import Part, Sized
from mgjax.components.fuel_cell import FuelCellDevice
from mgjax.components.hydrogen_station import StationDevice
from mgjax.components.hydrogen_tank import HydrogenUser, TankDevice
from mgjax.components.interface import Display, Layer, Use, Year, output_column
from mgjax.dispatch.devices import LinearForm, Now, Outlet, PowerRange
from mgjax.registry import register
from mgjax.schema import Amount, Efficiency, Key, Share

if TYPE_CHECKING:
    from mgjax.dispatch.plant import Plant
    from mgjax.dispatch.types import Inputs


@pytree
@dataclass(frozen=True, kw_only=True)
class VehicleToGridDevice(HydrogenUser):
    """Power from fuel-cell vehicles at the station (Hydrogen, section 2.1.8.2).

    The station makes up the hydrogen that they use.

    Attributes:
        size: kW on the DC bus.
        efficiency: kWh delivered per kWh of hydrogen.
        available_share: The most hydrogen that they use, as a share of that hour's hydrogen load.
        tariff: Money per kWh delivered.
    """

    role, port, priority = "converters", "vehicles", 50

    efficiency: Scalar = 1.0
    available_share: Scalar = 0.25
    tariff: Scalar = 0.0

    def power_range(self, now: Now) -> PowerRange | None:
        """Vehicles give what the station could still make up. The fuel cell has first call."""
        tank, station = self.tank(now), now.plant.first(StationDevice)
        if station is None:
            return None
        offered = station.offered(now)
        kg = station.deliverable(now) - offered
        for cell in now.plant.every(FuelCellDevice):
            kg = kg - cell.size * (station.efficiency / (cell.efficiency * tank.kwh_per_kg))
        kg = jnp.minimum(kg, station.size - offered)
        kg = jnp.minimum(kg, now.hour.required("hydrogen_load", station) * self.available_share)
        return PowerRange(-jnp.clip(kg * (tank.kwh_per_kg * self.efficiency), 0, self.size))

    def _kwh_per_kg(self, tank: TankDevice, plant: Plant) -> Scalar:
        station = plant.first(StationDevice)
        kept = tank.efficiency * (station.efficiency if station else 1) * self.efficiency
        return kept * tank.kwh_per_kg

    def draw(self, now: Now, tank: TankDevice) -> Scalar:
        return now.powers[self.name] * (-1 / self._kwh_per_kg(tank, now.plant))

    def added_to(
        self, form: LinearForm, tank: TankDevice, plant: Plant, inputs: Inputs
    ) -> LinearForm:
        if (station := plant.first(StationDevice)) is None:
            return form
        asked = inputs.required("hydrogen_load", station)
        kg = jnp.minimum(station.size - asked, asked * self.available_share)
        most = jnp.clip(kg * (tank.kwh_per_kg * self.efficiency), 0, self.size)
        outlet = Outlet(most, self._kwh_per_kg(tank, plant), self.tariff)
        return form._replace(outlets=(*form.outlets, outlet))


@register("v2g")
class VehicleToGrid(Sized):
    """Vehicles that give the DC bus up to `size` kW, and are paid the `tariff` for each kWh."""

    slot, requires, only_one = "v2g", "hydrogen_station", True
    traced_keys, device_class = (), VehicleToGridDevice
    running_prices = ("tariff",)

    efficiency: Efficiency = Key(1.0, unit="%", omit=1)
    available_share: Share = Key(0.25, "share of demand offered back", "%")
    tariff: Amount = Key(0.0, "payment to vehicles", "$/kWh")

    def use(self, part: Part, year: Year) -> Use:
        return Use(fuel_cost=year.totals_of(part)["throughput"] * part.device.tariff)

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {output_column(part.name): abs(year.flows_of(part)["power"])}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (Layer(output_column(name), name, "source"),)
        return Display("vehicle-to-grid", "#DDCC77", 42, layers)
