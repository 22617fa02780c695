"""`electrolyser`: it turns spare power into hydrogen."""

from __future__ import annotations

from typing import Any

from mgjax.components.base import Context, Part, device_from_keys
from mgjax.components.interface import Display, Layer, Use, Year
from mgjax.components.lazy import dispatch
from mgjax.components.machine import Machine
from mgjax.registry import register


@register("electrolyser")
class Electrolyser(Machine):
    """It takes up to `size` kW from the DC bus, and fills the tank."""

    slot, requires = "electrolyser", "hydrogen_tank"
    traced_keys = ("life_hours",)

    def device(self, context: Context) -> dispatch.Electrolyser:
        return device_from_keys(dispatch.Electrolyser, self)

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {"electrolyser": year.hybrid_flows.electrolyser}

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        taken = float(year.hybrid_flows.electrolyser.sum())
        return super().facts(part, year, use) | {"input": taken}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (Layer("electrolyser", "electrolyser", "use"),)
        return Display("electrolyser", "#332288", 40, layers)
