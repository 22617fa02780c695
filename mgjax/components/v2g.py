"""`v2g`: fuel-cell vehicles at the station, which sell power back to the micro-grid."""

from __future__ import annotations

from typing import Any

from mgjax.components.base import Context, Part, Sized, device_from_keys
from mgjax.components.interface import Display, Layer, Use, Year, output_column
from mgjax.components.lazy import dispatch
from mgjax.registry import register
from mgjax.schema import Amount, Efficiency, Key, Share


@register("v2g")
class VehicleToGrid(Sized):
    """They give the DC bus up to `size` kW, and are paid the `tariff` for each kWh."""

    slot, requires = "v2g", "hydrogen_station"
    traced_keys = ()
    running_prices = ("tariff",)

    efficiency: Efficiency = Key(1.0, unit="%", omit=1)
    available_share: Share = Key(0.25, "share of demand offered back", "%")
    tariff: Amount = Key(0.0, "payment to vehicles", "$/kWh")

    def device(self, context: Context) -> dispatch.VehicleToGrid:
        return device_from_keys(dispatch.VehicleToGrid, self)

    def use(self, part: Part, year: Year) -> Use:
        return Use(fuel_cost=year.hybrid_totals.v2g * part.device.tariff)

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {output_column(part.name): year.hybrid_flows.v2g}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (Layer(output_column(name), name, "source"),)
        return Display("vehicle-to-grid", "#DDCC77", 42, layers)
