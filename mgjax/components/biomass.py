"""`biomass`: a gasifier and its engine, with a monthly supply of feedstock."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mgjax.arrays import Hourly, Scalar, jnp, pytree, zero_if_rounding
from mgjax.components.base import Context, Part
from mgjax.components.interface import Display, Layer, Use, Year, output_column
from mgjax.components.lazy import economics
from mgjax.components.machine import Machine, MachineDevice
from mgjax.dispatch.devices import Now, PowerRange, Record
from mgjax.registry import register
from mgjax.schema import Amount, Efficiency, Key, Monthly, Positive, Windows
from mgjax.series.year import STAMPS, by_month

if TYPE_CHECKING:
    from mgjax.dispatch.types import Inputs, Run


@pytree
@dataclass(frozen=True, kw_only=True)
class BiomassDevice(MachineDevice):
    """A gasifier and its engine, on the DC bus (Hydrogen, section 2.1.4).

    Attributes:
        size, efficiency, om_per_hour, min_up_hours: As for `Electrolyser`, so `size` is in kW.
        calorific_value: kWh per kg of feedstock.
        feedstock_price: Money per tonne.
        co2_per_kg: kg of CO2 per kg of feedstock.
    """

    role, priority = "supplies", 40

    calorific_value: Scalar = 5.07
    feedstock_price: Scalar = 0.0
    co2_per_kg: Scalar = 0.0

    @property
    def kwh_per_kg(self) -> Scalar:
        """Electricity from feedstock."""
        return self.efficiency * self.calorific_value

    def initial_state(self, first: Inputs) -> Record:
        """A machine's state, and the kg of any feedstock that are left for the day."""
        own = first.of(self)
        return super().initial_state(first) | {x: own[x] for x in ("feedstock",) if x in own}

    def states_in_outages(self, year: Run) -> Record:
        states = super().states_in_outages(year)
        if "feedstock" in states:
            burnt = jnp.reshape(year.flows.of(self)["power"] / -self.kwh_per_kg, (-1, 24))
            states["feedstock"] -= (burnt.cumsum(1) - burnt).ravel()
        return states

    def _feedstock(self, now: Now) -> Hourly:
        is_new_day, daily = now.hour.required("midnight", self) > 0, now.hour.of(self)["feedstock"]
        return jnp.where(is_new_day, daily, now.states[self.name]["feedstock"])

    def power_range(self, now: Now) -> PowerRange:
        own, most, committed = now.hour.of(self), self.size, self.committed(now)
        if "feedstock" in own:
            kg = zero_if_rounding(self._feedstock(now), own["feedstock"])
            most = jnp.minimum(most, kg * self.kwh_per_kg)
        if "biomass_open" in own:
            running_on = False if committed is None else committed < 0
            most = jnp.where((own["biomass_open"] > 0) | running_on, most, 0)
        return PowerRange(-most, 0.0, committed)

    def step(self, now: Now, power: Hourly) -> Record:
        state = super().step(now, power)
        if "feedstock" in now.hour.of(self):
            state["feedstock"] = self._feedstock(now) + power / self.kwh_per_kg
        return state


@register("biomass")
class Biomass(Machine):
    """A biomass plant, which gives the DC bus up to `size` kW when the stores fall short."""

    slot = "biomass"
    traced_keys, device_class = ("life_hours", "feedstock_in_objective"), BiomassDevice
    running_prices = ("om_per_hour", "feedstock_price")

    efficiency: Efficiency = Key(..., hint="It is electricity over the feedstock's energy.")
    calorific_value: Positive = Key(5.07, unit="kWh/kg")
    feedstock: Monthly | None = Key(None, unit="t a month")
    feedstock_price: Amount = Key(0.0, unit="$/t")
    feedstock_in_objective: bool = Key(True, "the search counts feedstock", omit=True)
    co2_per_kg: Amount = Key(0.0, "CO₂ of feedstock", "kg/kg", omit=0)
    hours: Windows | None = Key(None, "hours of the day")

    def inputs(self, context: Context) -> dict[str, Any]:
        found = {}
        if self.hours is not None:
            found["biomass_open"] = 1.0 * (context.clock.window_of(self.hours) >= 0)
        if self.feedstock is not None:  # each month's tonnes are shared out as kg for each day
            monthly = 1000 * by_month(self.feedstock, STAMPS.month.to_numpy())
            found["feedstock"] = monthly / STAMPS.days_in_month.to_numpy()
            found["midnight"] = 1.0 * (STAMPS.hour == 0)
        return found

    def use(self, part: Part, year: Year) -> Use:
        plant = part.device
        kg = year.totals_of(part)["throughput"] / plant.kwh_per_kg
        burnt = {"fuel_cost": kg * plant.feedstock_price / 1000, "co2": kg * plant.co2_per_kg}
        return super().use(part, year)._replace(**burnt)

    def cost_after_search(self, cost: economics.PresentCost) -> Scalar:
        return 0.0 if self.feedstock_in_objective else cost.fuel

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {output_column(part.name): abs(year.flows_of(part)["power"])}

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        tonnes = float(year.totals_of(part)["throughput"] / part.device.kwh_per_kg) / 1000
        return super().facts(part, year, use) | {"feedstock_tonnes": tonnes}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (Layer(output_column(name), name, "source"),)
        figures = {"feedstock_tonnes": "t of feedstock"}
        return Display("biomass", "#999933", 41, layers, figures=figures)
