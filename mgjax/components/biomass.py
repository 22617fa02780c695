"""`biomass`: a gasifier and its engine, with a monthly supply of feedstock."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mgjax.components.base import Context, Part, device_from_keys
from mgjax.components.interface import Display, Layer, Use, Year, output_column
from mgjax.components.lazy import dispatch, economics
from mgjax.components.machine import Machine
from mgjax.registry import register
from mgjax.schema import Amount, Efficiency, Key, Monthly, Positive, Windows
from mgjax.series.year import STAMPS

if TYPE_CHECKING:
    from mgjax.arrays import Scalar


@register("biomass")
class Biomass(Machine):
    """It gives the DC bus up to `size` kW when the stores fall short."""

    slot = "biomass"
    traced_keys = ("life_hours", "feedstock_in_objective")
    running_prices = ("om_per_hour", "feedstock_price")

    efficiency: Efficiency = Key(..., hint="It is electricity over the feedstock's energy.")
    calorific_value: Positive = Key(5.07, unit="kWh/kg")
    feedstock: Monthly | None = Key(None, unit="t a month")
    feedstock_price: Amount = Key(0.0, unit="$/t")
    feedstock_in_objective: bool = Key(True, "the search counts feedstock", omit=True)
    co2_per_kg: Amount = Key(0.0, "CO₂ of feedstock", "kg/kg", omit=0)
    hours: Windows | None = Key(None, "hours of the day")

    def device(self, context: Context) -> dispatch.Biomass:
        return device_from_keys(dispatch.Biomass, self)

    def inputs(self, context: Context) -> dict[str, Any]:
        found = {}
        if self.hours is not None:
            found["biomass_open"] = 1.0 * (context.clock.window_of(self.hours) >= 0)
        if self.feedstock is not None:  # each month's tonnes are shared out as kg for each day
            monthly = 1000 * np.broadcast_to(self.feedstock, 12)[STAMPS.month - 1]
            found["feedstock"] = monthly / STAMPS.days_in_month.to_numpy()
            found["midnight"] = 1.0 * (STAMPS.hour == 0)
        return found

    def use(self, part: Part, year: Year) -> Use:
        plant = part.device
        kg = year.hybrid_totals.biomass / plant.kwh_per_kg
        burnt = {"fuel_cost": kg * plant.feedstock_price / 1000, "co2": kg * plant.co2_per_kg}
        return super().use(part, year)._replace(**burnt)

    def cost_after_search(self, cost: economics.PresentCost) -> Scalar:
        return 0.0 if self.feedstock_in_objective else cost.fuel

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {output_column(part.name): year.hybrid_flows.biomass}

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        tonnes = float(year.hybrid_totals.biomass / part.device.kwh_per_kg) / 1000
        return super().facts(part, year, use) | {"feedstock_tonnes": tonnes}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (Layer(output_column(name), name, "source"),)
        figures = {"feedstock_tonnes": "t of feedstock"}
        return Display("biomass", "#999933", 41, layers, figures=figures)
