"""`fuel_cell`: it turns hydrogen back into power."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mgjax.arrays import Scalar, jnp, pytree, zero_if_rounding
from mgjax.components.base import Part
from mgjax.components.hydrogen_tank import HydrogenUser, TankDevice
from mgjax.components.interface import Display, Layer, Year, output_column
from mgjax.components.machine import Machine, MachineDevice
from mgjax.dispatch.devices import LinearForm, Now, Outlet, PowerRange
from mgjax.registry import register

if TYPE_CHECKING:
    from mgjax.dispatch.plant import Plant
    from mgjax.dispatch.types import Inputs


@pytree
@dataclass(frozen=True, kw_only=True)
class FuelCellDevice(MachineDevice, HydrogenUser):
    """Makes power for the DC bus from hydrogen in the tank (Hydrogen, section 2.1.7.3).

    Attributes:
        size, efficiency, om_per_hour, min_up_hours: As for `Electrolyser`, so `size` is in kW.
    """

    role, band = "converters", "slow"

    def _kwh_per_kg(self, tank: TankDevice) -> Scalar:
        return tank.efficiency * tank.kwh_per_kg * self.efficiency

    def power_range(self, now: Now) -> PowerRange:
        tank = self.tank(now)
        energy = zero_if_rounding(tank.spare(now), tank.size) * self._kwh_per_kg(tank)
        return PowerRange(-jnp.minimum(energy, self.size), 0.0, self.committed(now))

    def draw(self, now: Now, tank: TankDevice) -> Scalar:
        return now.powers[self.name] * (-1 / self._kwh_per_kg(tank))

    def added_to(
        self, form: LinearForm, tank: TankDevice, plant: Plant, inputs: Inputs
    ) -> LinearForm:
        outlet = Outlet(self.size, self._kwh_per_kg(tank), self.om_per_hour)
        return form._replace(outlets=(*form.outlets, outlet))


@register("fuel_cell")
class FuelCell(Machine):
    """A fuel cell, which draws on the tank and gives the DC bus up to `size` kW."""

    slot, requires = "fuel_cell", "hydrogen_tank"
    traced_keys, device_class = ("life_hours",), FuelCellDevice

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {output_column(part.name): abs(year.flows_of(part)["power"])}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        return Display("fuel cell", "#332288", 40, (Layer(output_column(name), name, "source"),))
