"""`generator`: a diesel or other fuelled set on the AC bus."""

from collections.abc import Collection, Iterator
from typing import Any, Literal

import numpy as np

from mgjax.arrays import Scalar, set_or
from mgjax.components.base import Context, Part, device_from_keys
from mgjax.components.battery import Battery
from mgjax.components.interface import Display, Layer, Use, Year, output_column
from mgjax.components.machine import WornByTheHour
from mgjax.dispatch.plant import Generator as GeneratorDevice
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import Amount, Key, Rate, Share, Whole

MOST_TABLES = 50  # the time to compile grows with the square of their count


@register("generator")
class Generator(WornByTheHour):
    """An engine that burns `fuel_intercept` x running kW + `fuel_slope` x output, in L/h."""

    slot = "generators"
    traced_keys = ("life_hours", "fuel_escalation")
    running_prices = ("fuel_price", "om_per_hour")

    fuel_intercept: Amount = Key(0.0, "fuel use with no load", "L/h per kW")
    fuel_slope: Amount = Key(0.0, "fuel use for output", "L/kWh")
    fuel_price: Amount = Key(0.0, unit="$/L")
    min_load: Share | None = Key(None, "minimum load", "%", omit=0)
    charge_to: Share | None = Key(None, "cycle-charging set point", "%")
    commitment: Literal["by-unit", "together"] = Key("by-unit", "units start")
    count_wear: bool = Key(True, "wear counts in dispatch", omit=True)
    min_up_hours: Whole = Key(1, "minimum running time", "h", omit=1, ge=1, le=24)
    fuel_escalation: Rate = Key(0.0, "yearly rise in the fuel price", "%", omit=0)
    co2_per_litre: Amount = Key(2.68, "CO₂ emitted", "kg/L")

    def clashes(self, context: Context, declared: Collection[str]) -> Iterator[Problem]:
        yield from super().clashes(context, declared)
        place = f"components.{context.name}"
        if self.charge_to is not None and not context.of_type(Battery):
            yield Problem(f"{place}.charge_to", "needs a battery to charge", "Remove it.")
        if context.name in list(context.of_type(Generator))[MOST_TABLES : MOST_TABLES + 1]:
            mend = "Give like sets one table, with their size in all and a unit_size."
            yield Problem(place, f"is one generator more than the {MOST_TABLES} allowed", mend)

    def notes(self, context: Context) -> Iterator[str]:
        yield from super().notes(context)
        if not (self.fuel_price and (self.fuel_slope or self.fuel_intercept)):
            place = f"components.{context.name}"
            yield f"{place} needs both fuel_slope and fuel_price, or its fuel is free."

    @property
    def runs_by_unit(self) -> bool:
        """Whether it has units that start one by one."""
        return self.unit_size is not None and self.commitment == "by-unit"

    def _wear_per_hour(self) -> float:
        """The share of a replacement that an hour of running uses up, for each kW."""
        keys: Any = max(self.products, key=lambda one: one.size) if self.products else self
        price = keys.capital if keys.replacement is None else keys.replacement
        each = keys.size if self.products else set_or(self.unit_size, 1.0)
        counts = self.life_hours is not None and self.count_wear
        return price / each / self.life_hours if counts else 0.0

    def device(self, context: Context) -> GeneratorDevice:
        names = sorted(context.of_type(Generator))  # so that the order of the tables is no matter
        return device_from_keys(
            GeneratorDevice,
            self,
            wear_per_hour=self._wear_per_hour(),
            unit_size=self.unit_size if self.runs_by_unit else None,
            rank=names.index(context.name),
            cyclic=True,
        )

    @property
    def escalation(self) -> Scalar:
        return self.fuel_escalation

    def use(self, part: Part, year: Year) -> Use:
        engine, size = part.device, year.sizes[part.name]
        hours, output = (year.totals_of(part)[key] for key in ("running_hours", "output"))
        litres = engine.fuel_intercept * size * hours + engine.fuel_slope * output
        return self.running(part, size, hours)._replace(
            fuel_litres=litres,
            fuel_cost=litres * engine.fuel_price,
            co2=litres * engine.co2_per_litre,
        )

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        found = {output_column(part.name): year.flows_of(part)["output"]}
        if part.device.unit_size is not None:  # its units start one by one
            found[f"running_{part.name}"] = year.flows_of(part)["running"]
        return found

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        running = np.asarray(year.flows_of(part)["running"])
        units = np.ceil(running / self.unit_size - 1e-9) if self.runs_by_unit else running > 0
        before = units[-1] if self.min_up_hours > 1 else 0.0  # a run goes on into the new year
        starts = np.diff(1.0 * units, prepend=before).clip(0).sum()
        own = {"fuel_litres": float(use.fuel_litres), "starts": float(starts)}
        return super().facts(part, year, use) | own

    def caveats(self, part: Part, year: Year) -> Iterator[str]:
        yield from super().caveats(part, year)
        plant, hours = year.plant, year.totals_of(part)["running_hours"]
        chosen = self.count_wear and year.sizes[part.name] and (plant.grid or plant.generators[1:])
        if chosen and self.life_years and hours * self.life_years < (self.life_hours or 0):
            yield (
                f"{part.name} reaches its life_years before its life_hours, so an hour more would "
                "cost no wear. Yet wear counts in which source runs: try count_wear = false."
            )
        from mgjax.dispatch import commitment  # it loads JAX, which a check must not

        count = commitment.combinations(year.plant.generators)
        if (
            part.index == 0
            and len(year.plant.generators) > 1
            and count > commitment.MOST_COMBINATIONS
        ):
            yield (
                f"The generators' units have over {commitment.MOST_COMBINATIONS} "
                "combinations, so they start in the order of their cost at full load. That can "
                "start a large set for a small load, and so overstate the fuel."
            )

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (Layer(output_column(name), name, "source"),)
        figures = {"running_hours": "h per set", "fuel_litres": "L of fuel"}
        return Display("generator", "#882255", 43, layers, figures=figures)
