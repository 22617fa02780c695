"""`electrolyser`: it turns spare power into hydrogen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mgjax.arrays import Scalar, jnp, pytree, zero_if_rounding
from mgjax.components.base import Part
from mgjax.components.hydrogen_tank import HydrogenUser, TankDevice
from mgjax.components.interface import Display, Layer, Use, Year
from mgjax.components.machine import Machine, MachineDevice
from mgjax.dispatch.devices import LinearForm, Now, PowerRange
from mgjax.registry import register

if TYPE_CHECKING:
    from mgjax.dispatch.plant import Plant
    from mgjax.dispatch.types import Inputs


@pytree
@dataclass(frozen=True, kw_only=True)
class ElectrolyserDevice(MachineDevice, HydrogenUser):
    """Makes hydrogen for the tank from power on the DC bus (Hydrogen, section 2.1.7.3).

    Attributes:
        size: kW on its electric side.
        efficiency: kWh out per kWh in, with the fuel at its heating value.
        om_per_hour: Money per kW of size, for each hour that it runs.
        min_up_hours: The hours for which it holds its first power once started, if any.
    """

    role, band = "converters", "slow"

    def power_range(self, now: Now) -> PowerRange:
        tank = self.tank(now)
        room = zero_if_rounding(
            tank.size * (tank.soc_max - tank.soc_min) - tank.spare(now), tank.size
        )
        most = jnp.minimum(room * (tank.kwh_per_kg / self.efficiency), self.size)
        return PowerRange(0.0, most, self.committed(now))

    def draw(self, now: Now, tank: TankDevice) -> Scalar:
        return now.powers[self.name] * (-self.efficiency / tank.kwh_per_kg)

    def added_to(
        self, form: LinearForm, tank: TankDevice, plant: Plant, inputs: Inputs
    ) -> LinearForm:
        per_kwh = self.efficiency / tank.kwh_per_kg
        return form._replace(
            most_intake=self.size, charge_efficiency=per_kwh, intake_cost=self.om_per_hour
        )


@register("electrolyser")
class Electrolyser(Machine):
    """An electrolyser, which takes up to `size` kW from the DC bus to fill the tank."""

    slot, requires = "electrolyser", "hydrogen_tank"
    traced_keys, device_class = ("life_hours",), ElectrolyserDevice

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {"electrolyser": abs(year.flows_of(part)["power"])}

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        taken = float(year.totals_of(part)["throughput"])
        return super().facts(part, year, use) | {"input": taken}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (Layer("electrolyser", "electrolyser", "use"),)
        return Display("electrolyser", "#332288", 40, layers)
