"""`pv`: solar panels."""

from collections.abc import Collection, Iterator
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from mgjax.arrays import is_set, is_traced, jnp, with_slope_of
from mgjax.components.base import Context
from mgjax.components.interface import Display, Need
from mgjax.components.lazy import physics
from mgjax.components.source import Source
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import Key, Share
from mgjax.series.sun import plane_irradiance


@register("pv")
class PV(Source):
    """Panels of `size` kW under 1,000 W/m² at 25 °C."""

    traced_keys = ()
    colour, order = "#F0E442", 12
    physics = ("irradiance", "tilt", "azimuth", "albedo", "temperature_coefficient", "noct")

    irradiance: str | None = Key(None, "sunshine on the panels")
    tilt: float = Key(0.0, unit="degrees", ge=0, le=90)
    azimuth: float | None = Key(
        None, "azimuth, from north", "degrees", ge=0, le=360, hint="North is 0 and south is 180."
    )
    albedo: Share = Key(0.2, "ground reflectance", "%")
    temperature_coefficient: Annotated[float, Field(ge=-0.02, le=0)] = Key(
        0.0, "change in output for each °C", "%", omit=0, hint="For -0.4% per degree, write -0.004."
    )
    noct: float = Key(45.0, "nominal cell temperature", "°C", ge=20, le=80)

    def resources(self) -> Iterator[Need]:
        yield Need("irradiance", self.irradiance or "ghi", "irradiance")
        if is_set(self.temperature_coefficient):
            yield Need("temperature_coefficient", "temp_air", "temperature")

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.irradiance is not None:
            yield from self.unused("irradiance", "tilt", "azimuth", "albedo")

    def _in_plane(self, present: Collection[str]) -> str | None:
        """The series already on the panel's plane that it uses, if any."""
        if self.irradiance is None and "ghi" not in present and "poa_global" in present:
            return "poa_global"
        return self.irradiance

    def needs_given(self, present: Collection[str]) -> Iterator[Need]:
        for need in self.needs():
            in_plane = need.key == "irradiance" and self._in_plane(present)
            yield need._replace(series=in_plane) if in_plane else need

    def series_problems(self, context: Context, failed: Collection[str]) -> Iterator[Problem]:
        place = f"components.{context.name}"
        if self.profile is None and not self.irradiance and self._in_plane(context.readings):
            plane = context.readings["poa_global"].about.plane
            tilt, azimuth = plane or (0, None)
            faces = self.azimuth is None or self.azimuth % 360 == azimuth
            if self.tilt not in (0, tilt) or not faces:
                which = f", of tilt {tilt:g} and azimuth {azimuth:g}" if plane else ""
                yield Problem(
                    place,
                    "has a tilt or azimuth, but the weather has sunshine only on another plane"
                    + which,
                    "Remove them, or download the weather with a slope of 0.",
                )
        elif self.tilt and context.place is None and not {"weather", "site"} & set(failed):
            mend = "Give [site] latitude and longitude."
            yield Problem(f"{place}.tilt", "needs the sun's position", mend)

    def notes(self, context: Context) -> Iterator[str]:
        yield from super().notes(context)
        if self.azimuth is not None and not self.tilt:
            yield f"components.{context.name} has no tilt, so its azimuth has no effect."
        parts = {"dni", "dhi"}.intersection(context.readings)
        if self.tilt and len(parts) == 1 and "ghi" in context.readings and not self.profile:
            yield (
                f"components.{context.name} needs dni and dhi together, so it does not use "
                f"{parts.pop()}, and estimates both from ghi."
            )
        yield from self._facing_the_pole(context)

    def _facing_the_pole(self, context: Context) -> Iterator[str]:
        """A warning for what is usually an azimuth counted from the south.

        It goes by the sunshine that is lost, which is little on a low tilt or near the equator.
        """
        if self.azimuth is None or self.profile or not context.place:
            return
        pole, degrees = ("north", 0) if context.place.latitude >= 0 else ("south", 180)
        if abs((self.azimuth - degrees + 180) % 360 - 180) > 60:
            return
        turned = (self.azimuth + 180) % 360
        own, other = (np.sum(self._light(context, one)) for one in (self.azimuth, turned))
        if own < 0.97 * other:
            yield (
                f"components.{context.name}: WARNING: its azimuth of {self.azimuth:g} faces the "
                f"{pole} pole, and gets {1 - own / other:.0%} less sunshine than azimuth = "
                f"{turned:g} would. Here 0 is north, while in HOMER and PVGIS it is south."
            )

    def _light(self, context: Context, azimuth: float | None) -> Any:
        """W/m² on the panels, if they faced `azimuth`."""
        in_plane, readings = self._in_plane(context.readings), context.readings
        if in_plane or not is_set(self.tilt) or not context.place:
            return context.series(in_plane or "ghi")
        # The sun is wanted at the moment of the file's samples, which a later clock gives.
        early = 0.5 - readings["ghi"].about.sample_hour
        light = plane_irradiance(
            context.place._replace(utc_offset=context.place.utc_offset + early),
            context.series("ghi"),
            context.series("dni") if "dni" in readings else None,
            context.series("dhi") if "dhi" in readings else None,
            tilt=self.tilt,
            azimuth=azimuth,
            albedo=self.albedo,
        )
        if is_traced(self.tilt):  # a file's three parts need not add up to its flat one
            return with_slope_of(light, jnp.where(self.tilt == 0, context.series("ghi"), light))
        return light

    def output(self, context: Context) -> ArrayLike:
        light = self._light(context, self.azimuth)
        if not is_set(self.temperature_coefficient):
            return physics.pv_output(light)
        cell = physics.cell_temperature(light, context.series("temp_air"), self.noct)
        return physics.pv_output(light, cell, self.temperature_coefficient)

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        return super().display(name, kind)._replace(label="solar PV")
