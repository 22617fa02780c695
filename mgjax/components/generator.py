"""`generator`: a diesel or other fuelled set on the AC bus."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

from mgjax.components.base import Context, Part, device_from_keys
from mgjax.components.battery import Battery
from mgjax.components.interface import Display, Layer, Use, Year, output_column
from mgjax.components.lazy import dispatch
from mgjax.components.machine import WornByTheHour
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import Amount, Rate, Share

if TYPE_CHECKING:
    from mgjax.arrays import Scalar


@register("generator")
class Generator(WornByTheHour):
    """While it runs, it burns `fuel_intercept` x size + `fuel_slope` x output litres an hour."""

    slot = "generators"
    traced_keys = ("life_hours", "fuel_escalation")
    running_prices = ("fuel_price", "om_per_hour")

    fuel_intercept: Amount = 0.0
    fuel_slope: Amount = 0.0
    fuel_price: Amount = 0.0
    min_load: Share | None = None
    charge_to: Share | None = None
    fuel_escalation: Rate = 0.0
    co2_per_litre: Amount = 2.68

    def clashes(self, context: Context, declared: Collection[str]) -> Iterator[Problem]:
        generators = context.of_type(Generator).items()
        charging = [name for name, one in generators if one.charge_to is not None]
        if context.name in (charging[1:] if context.of_type(Battery) else charging):
            message = "needs a battery that no other generator charges"
            yield Problem(f"components.{context.name}.charge_to", message, "Remove it.")

    def notes(self, context: Context) -> Iterator[str]:
        yield from super().notes(context)
        if not (self.fuel_price and (self.fuel_slope or self.fuel_intercept)):
            place = f"components.{context.name}"
            yield f"{place} needs both fuel_slope and fuel_price, or its fuel is free."

    def device(self, context: Context) -> dispatch.Generator:
        return device_from_keys(dispatch.Generator, self)

    @property
    def escalation(self) -> Scalar:
        return self.fuel_escalation

    def use(self, part: Part, year: Year) -> Use:
        engine, size = part.device, year.sizes[part.name]
        hours, output = year.totals.running_hours[part.index], year.totals.generated[part.index]
        litres = engine.fuel_intercept * size * hours + engine.fuel_slope * output
        return self.running(part, size, hours)._replace(
            fuel_litres=litres,
            fuel_cost=litres * engine.fuel_price,
            co2=litres * engine.co2_per_litre,
        )

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {output_column(part.name): year.flows.generators[part.index]}

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        return super().facts(part, year, use) | {"fuel_litres": float(use.fuel_litres)}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (Layer(output_column(name), name, "source"),)
        return Display("generator", "#882255", 43, layers, figures={"fuel_litres": "L of fuel"})
