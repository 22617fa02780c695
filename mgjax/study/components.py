"""The schema of `[components.NAME]`: one class for each type."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, NamedTuple

from pydantic import BeforeValidator, Field, Tag

from mgjax.demand.fleet import window_hours
from mgjax.errors import Problem
from mgjax.study.extras import Outage, Wear
from mgjax.study.table import (
    NAME_OR_NUMBER,
    TABLE_OR_NUMBER,
    Amount,
    Efficiency,
    Monthly,
    Positive,
    Rate,
    Share,
    Signed,
    Table,
    Whole,
)


class Need(NamedTuple):
    """A series that a component reads."""

    key: str  # the component's key that asks for it
    series: str
    quantity: str


class Range(Table):
    """The sizes to search among."""

    min: Amount = 0.0
    max: Amount = Field(description="It is the largest size to try.")

    def conflicts(self) -> Iterator[Problem]:
        if self.min > self.max:
            yield Problem("min", f"{self.min:g} is above max, {self.max:g}", "Swap or change them.")

    def whole(self, unit: float) -> tuple[float, float]:
        """The least and greatest sizes in the range that are whole numbers of `unit`."""
        fewest, most = math.ceil(self.min / unit - 1e-9), math.floor(self.max / unit + 1e-9)
        return round(fewest * unit, 10), round(most * unit, 10)


Size = Annotated[
    Annotated[Amount, Tag("<number>")] | Annotated[Range, Tag("<table>")], TABLE_OR_NUMBER
]
Price = Annotated[
    Annotated[Signed, Tag("<number>")] | Annotated[str, Tag("<name>")], NAME_OR_NUMBER
]
Bus = Literal["dc", "ac"]


class Component(Table):
    """What every type has. Costs are per kW or kWh or, with `unit_size`, per unit."""

    unit: ClassVar[str] = "kW"

    type: str
    size: Size | None = None
    unit_size: Positive | None = None
    capital: Amount = 0.0
    replacement: Amount | None = None
    om: Amount = 0.0
    life_years: Positive | None = None

    def needs(self) -> Iterator[Need]:
        """The series that it reads."""
        return iter(())

    def conflicts(self) -> Iterator[Problem]:
        if isinstance(self.size, Range) and self.unit_size:
            lower, upper = self.size.whole(self.unit_size)
            if lower > upper or upper == 0 < self.size.max:
                yield Problem(
                    "size",
                    f"the range holds no whole unit of {self.unit_size:g} {self.unit}",
                    f"Widen it: size is in {self.unit}, not in units.",
                )


class Sized(Component):
    """A component that must have a size."""

    size: Size = Field(description="A number is a fixed size; { max = ... } is searched.")


class Link(Component):
    """A component that has no limit if it has no size."""

    efficiency: Efficiency = 1.0

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.size is None and (self.capital or self.replacement or self.om):
            yield Problem("size", "is missing, but costs are per kW", "Give a size or a range.")


class Source(Sized):
    """A renewable source, described by its `physics` keys or by a `profile`."""

    physics: ClassVar[tuple[str, ...]] = ()

    bus: Bus = "dc"
    profile: str | None = None
    derating: Efficiency = 1.0

    def needs(self) -> Iterator[Need]:
        if self.profile is not None:
            yield Need("profile", self.profile, "profile")
        else:
            yield from self.resources()

    def resources(self) -> Iterator[Need]:
        """The series that its physical model reads."""
        return iter(())

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.profile is not None:
            yield from self.unused("profile", *self.physics)

    def unused(self, winner: str, *keys: str) -> Iterator[Problem]:
        """Refuse `keys` that `winner` would silently overrule."""
        for key in self.changed(*keys):
            yield Problem(key, f"has no effect beside {winner}", f"Remove it, or remove {winner}.")


class PV(Source):
    physics = ("irradiance", "tilt", "azimuth", "albedo", "temperature_coefficient", "noct")

    irradiance: str | None = None
    tilt: float = Field(0.0, ge=0, le=90)
    azimuth: float | None = Field(None, ge=0, le=360, description="North is 0 and south is 180.")
    albedo: Share = 0.2
    temperature_coefficient: float = Field(
        0.0, ge=-0.02, le=0, description="For -0.4% per degree, write -0.004."
    )
    noct: float = Field(45.0, ge=20, le=80)

    def resources(self) -> Iterator[Need]:
        yield Need("irradiance", self.irradiance or "ghi", "irradiance")
        if self.temperature_coefficient:
            yield Need("temperature_coefficient", "temp_air", "temperature")

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.irradiance is not None:
            yield from self.unused("irradiance", "tilt", "azimuth", "albedo")


class Wind(Source):
    cubic: ClassVar[tuple[str, ...]] = ("curve", "cut_in", "rated_speed", "cut_out")
    physics = (
        *cubic,
        "power_curve",
        "wind_speed",
        "hub_height",
        "measurement_height",
        "shear_exponent",
    )

    wind_speed: str = "wind_speed"
    curve: Literal["ratio-of-cubes", "cube-of-ratio"] = "ratio-of-cubes"
    cut_in: Amount = 3.0
    rated_speed: Positive = 12.0
    cut_out: Positive = 25.0
    power_curve: list[Annotated[list[Amount], Field(min_length=2, max_length=2)]] | None = Field(
        None, min_length=2, description="It is a list of [m/s, kW] pairs."
    )
    hub_height: Positive | None = None
    measurement_height: Positive | None = None
    shear_exponent: Share = 1 / 7

    def resources(self) -> Iterator[Need]:
        yield Need("wind_speed", self.wind_speed, "speed")

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.hub_height is None and self.changed("measurement_height", "shear_exponent"):
            yield Problem("hub_height", "is missing, so there is no shear", "Add it, in metres.")
        if self.power_curve is not None:
            yield from self.unused("power_curve", *self.cubic)
            yield from self._curve_conflicts(*zip(*self.power_curve, strict=True))
        elif not self.cut_in < self.rated_speed <= self.cut_out:
            yield Problem(
                "rated_speed",
                f"{self.rated_speed:g} is not between cut_in, {self.cut_in:g}, "
                f"and cut_out, {self.cut_out:g}",
                "Give the three speeds in rising order, in m/s.",
            )

    def _curve_conflicts(
        self, speeds: tuple[float, ...], outputs: tuple[float, ...]
    ) -> Iterator[Problem]:
        if any(after <= before for before, after in pairwise(speeds)) or not any(outputs):
            yield Problem(
                "power_curve",
                "needs rising speeds and some output",
                "List [m/s, kW] pairs from the lowest speed to the highest.",
            )
        elif self.unit_size and not 0.5 <= max(outputs) / self.unit_size <= 1.5:
            yield Problem(
                "power_curve",
                f"peaks at {max(outputs):g} kW, but unit_size is {self.unit_size:g} kW",
                "Give the curve of one turbine, in kW.",
            )


class Hydro(Source):
    physics = ("flow", "head", "efficiency", "reserved_flow")

    flow: str = "flow"
    head: Positive | None = None
    efficiency: Efficiency = 1.0
    reserved_flow: Amount = 0.0

    def resources(self) -> Iterator[Need]:
        yield Need("flow", self.flow, "flow")

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.head is None and self.profile is None:
            yield Problem("head", "is missing", "Give the height of the fall in m, or a profile.")


def _on_or_off(value: object) -> object:
    """`true` stands for a table of defaults, and `false` for none."""
    return ({} if value else None) if isinstance(value, bool) else value


class Battery(Sized):
    unit = "kWh"

    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    c_rate: Positive = 1.0
    soc_min: float = Field(0.0, ge=0, lt=1, description="For 20%, write 0.2.")
    soc_initial: Share | None = None
    self_discharge_per_day: Share = 0.0
    life_cycles: Positive | None = None
    wear: Annotated[Wear | None, BeforeValidator(_on_or_off)] = None

    def needs(self) -> Iterator[Need]:
        if self.wear and self.wear.temperature is None:
            yield Need("wear", "temp_air", "temperature")

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.soc_initial is not None and self.soc_initial < self.soc_min:
            yield Problem(
                "soc_initial",
                f"{self.soc_initial:g} is below soc_min, {self.soc_min:g}",
                "Start the battery at its floor or above.",
            )


class Generator(Sized):
    fuel_intercept: Amount = 0.0
    fuel_slope: Amount = 0.0
    fuel_price: Amount = 0.0
    om_per_hour: Amount = 0.0
    life_hours: Positive | None = None
    min_load: Share | None = None
    charge_to: Share | None = None
    fuel_escalation: Rate = 0.0
    co2_per_litre: Amount = 2.68


class Grid(Link):
    import_price: Price = 0.0
    export_price: Price = 0.0
    power_factor: Efficiency = 1.0
    export_limit: Amount | None = None
    fixed_charge: Amount = 0.0
    demand_charge: Monthly | None = None
    price_escalation: Rate = 0.0
    co2_per_kwh: Amount = 0.0
    outages: list[Outage] | None = None

    def needs(self) -> Iterator[Need]:
        for key in ("import_price", "export_price"):
            if isinstance(name := getattr(self, key), str):
                yield Need(key, name, "price")


class Inverter(Link):
    pass


class Vehicles(Table):
    """A group of like vehicles."""

    vehicles: Amount
    daily_energy: Amount = Field(description="It is the kWh that one vehicle needs each day.")
    max_power: Positive = Field(description="It is the kW that one vehicle accepts.")


class EVCharger(Link):
    bus: Bus = "ac"
    load: str | None = None
    fleet: dict[str, Vehicles] = {}
    window: list[Annotated[Whole, Field(ge=0, le=24)]] | None = Field(
        None, min_length=2, max_length=2, description="For 9 p.m. to 5 a.m., write [21, 5]."
    )
    charging: Literal["spread", "arrival"] = "spread"

    def needs(self) -> Iterator[Need]:
        if self.load is not None:
            yield Need("load", self.load, "power")

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if not self.fleet:
            if self.load is None:
                yield Problem("load", "is missing", "Name a series of EV demand, or give a fleet.")
            for key in self.changed("window", "charging"):
                yield Problem(key, "has no effect without a fleet", "Remove it, or give a fleet.")
        elif self.window is None:
            yield Problem("window", "is missing", "For 9 p.m. to 5 a.m., add window = [21, 5].")
        else:
            hours = window_hours((self.window[0], self.window[1]))
            for name, group in self.fleet.items():
                if group.daily_energy > group.max_power * hours * (1 + 1e-12):
                    yield Problem(
                        f"fleet.{name}.daily_energy",
                        f"{group.daily_energy:g} kWh does not fit in {hours} h "
                        f"at {group.max_power:g} kW",
                        "Widen the window or raise max_power.",
                    )


class Converter(Component):
    """Power electronics as large as the component that they serve."""

    serves: str = Field(description="It is the name of the component whose size it follows.")
    efficiency: Efficiency = 1.0

    def conflicts(self) -> Iterator[Problem]:
        if self.size is not None:
            yield Problem("size", f'follows the size of "{self.serves}"', "Remove it.")


TYPES: dict[str, type[Component]] = {
    "pv": PV,
    "wind": Wind,
    "hydro": Hydro,
    "battery": Battery,
    "generator": Generator,
    "grid": Grid,
    "inverter": Inverter,
    "ev_charger": EVCharger,
    "converter": Converter,
}
