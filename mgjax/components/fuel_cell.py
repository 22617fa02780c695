"""`fuel_cell`: it turns hydrogen back into power."""

from __future__ import annotations

from typing import Any

from mgjax.components.base import Context, Part, device_from_keys
from mgjax.components.interface import Display, Layer, Year, output_column
from mgjax.components.lazy import dispatch
from mgjax.components.machine import Machine
from mgjax.registry import register


@register("fuel_cell")
class FuelCell(Machine):
    """It draws on the tank, and gives the DC bus up to `size` kW."""

    slot, requires = "fuel_cell", "hydrogen_tank"
    traced_keys = ("life_hours",)

    def device(self, context: Context) -> dispatch.FuelCell:
        return device_from_keys(dispatch.FuelCell, self)

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {output_column(part.name): year.hybrid_flows.fuel_cell}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        return Display("fuel cell", "#332288", 40, (Layer(output_column(name), name, "source"),))
