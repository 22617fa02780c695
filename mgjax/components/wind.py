"""`wind`: wind turbines."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, ClassVar, Literal

from numpy.typing import ArrayLike
from pydantic import Field

from mgjax.arrays import is_set, numpy_for, set_or
from mgjax.components.base import Context
from mgjax.components.interface import Need
from mgjax.components.lazy import physics
from mgjax.components.source import Source
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import Amount, Key, Positive, Share
from mgjax.series.record import About

SEA_LEVEL_DENSITY = 1.225  # kg/m³, at which makers give their power curves
USUAL_HEIGHT = 10.0  # m, at which weather stations measure the wind


@register("wind")
class Wind(Source):
    """Turbines rated at `size` kW in all. Speeds are in m/s and heights in m."""

    traced_keys = ()
    colour, order = "#56B4E9", 11
    cubic: ClassVar[tuple[str, ...]] = ("curve", "cut_in", "rated_speed", "cut_out")
    physics = (
        *cubic,
        "power_curve",
        "wind_speed",
        "hub_height",
        "measurement_height",
        "shear_exponent",
        "air_density",
    )

    wind_speed: str = Key("wind_speed", omit="wind_speed")
    curve: Literal["ratio-of-cubes", "cube-of-ratio"] = Key(
        "ratio-of-cubes", "shape of the power curve"
    )
    cut_in: Amount = Key(3.0, "cut-in speed", "m/s")
    rated_speed: Positive = Key(12.0, unit="m/s")
    cut_out: Positive = Key(25.0, "cut-out speed", "m/s")
    power_curve: list[Annotated[list[Amount], Field(min_length=2, max_length=2)]] | None = Key(
        None, "power curve, in m/s and kW", min_length=2, hint="It is a list of [m/s, kW] pairs."
    )
    hub_height: Positive | None = Key(None, unit="m")
    measurement_height: Positive | None = Key(None, "height of the wind data", "m")
    shear_exponent: Share = Key(1 / 7, "wind shear exponent")
    air_density: float | None = Key(None, unit="kg/m³", ge=0.4, le=1.7, hint="It is in kg/m³.")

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

    def _elevation(self, context: Context) -> tuple[float, str] | None:
        """The site's, in m, and what says so. The wind's own file comes before any other."""
        if context.elevation is not None:
            return context.elevation, "site.elevation"
        for name in (self.wind_speed, *context.readings):
            if (stated := context.readings[name].about.elevation) is not None:
                return stated, f"the file of series.{name}"
        return None

    def _density(self, context: Context) -> float:
        """The air's kg/m³. An elevation gives that of the International Standard Atmosphere."""
        if self.air_density is not None:
            return self.air_density
        metres, _ = self._elevation(context) or (0.0, "")
        return (
            SEA_LEVEL_DENSITY * (1 - 2.25577e-5 * numpy_for(metres).minimum(metres, 9000)) ** 4.2559
        )

    def _height_notes(self, place: str, about: About) -> Iterator[str]:
        series, stated = f"series.{self.wind_speed}", about.wind_height
        if self.hub_height is None:
            height = f"at {stated:g} m" if stated else "as it was measured"
            if about.format != "synthetic":  # whose speeds its author chose for the turbine
                yield f"{place} has no hub_height, so it gets the wind {height}."
        elif self.measurement_height is None and not stated:
            yield (
                f"{series} does not give its height, so it was taken as {USUAL_HEIGHT:g} m. "
                f"Set {place}.measurement_height to change or confirm that."
            )
        elif stated and self.measurement_height not in (None, stated):
            yield (
                f"{place}.measurement_height is {self.measurement_height:g} m, and overrules "
                f"the {stated:g} m that the file of {series} gives."
            )

    def notes(self, context: Context) -> Iterator[str]:
        yield from super().notes(context)
        if self.profile is not None or self.wind_speed not in context.readings:
            return
        place, density = f"components.{context.name}", self._density(context)
        yield from self._height_notes(place, context.readings[self.wind_speed].about)
        found = self._elevation(context)
        if self.air_density is None and found and abs(density / SEA_LEVEL_DENSITY - 1) > 0.01:
            yield (
                f"{place} is at {found[0]:,.0f} m, by {found[1]}, so its air is {density:.3f} "
                f"kg/m³. If its curve allows for that, set air_density = {SEA_LEVEL_DENSITY}."
            )

    def output(self, context: Context) -> ArrayLike:
        speed: ArrayLike = context.series(self.wind_speed)
        if self.hub_height is not None:
            stated = context.readings[self.wind_speed].about.wind_height
            heights = self.hub_height, set_or(self.measurement_height, stated or USUAL_HEIGHT)
            speed = physics.hub_speed(speed, *heights, self.shear_exponent)
        if is_set((ratio := self._density(context) / SEA_LEVEL_DENSITY) - 1):
            last = self.cut_out if self.power_curve is None else self.power_curve[-1][0]
            speed = physics.wind.equivalent_speed(speed, ratio, last)
        if self.power_curve is not None:
            speeds, outputs = numpy_for(self.power_curve).array(self.power_curve).T
            rating = set_or(self.unit_size, outputs.max())
            return physics.tabulated_curve(speed, speeds, outputs / rating)
        curve = physics.cube_of_ratio if self.curve == "cube-of-ratio" else physics.ratio_of_cubes
        return curve(speed, self.cut_in, self.rated_speed, self.cut_out)
