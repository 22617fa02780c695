"""The sun's position, from pvlib, and its light on a tilted panel.

The light is as pvlib gives it, but is written here so that JAX can trace a tilt or a scale.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgjax.arrays import numpy_for
from mgjax.series.year import STAMPS, Values


class Place(NamedTuple):
    """Degrees north and east, and the hours by which standard time is ahead of UTC."""

    latitude: float
    longitude: float
    utc_offset: float


class Sun(NamedTuple):
    """The sun's angles, in degrees, and its strength, at the middle of each hour of the year."""

    zenith: Values
    azimuth: Values
    extraterrestrial: Values  # W/m², facing the sun


@lru_cache(maxsize=16)
def sun(place: Place) -> Sun:
    """The sun's position over `place` through the year."""
    import pvlib  # takes most of a second, which a study with no sun need not spend

    times = (STAMPS + pd.Timedelta(hours=0.5 - place.utc_offset)).tz_localize("UTC")
    position = pvlib.solarposition.get_solarposition(times, place.latitude, place.longitude)
    above = pvlib.irradiance.get_extra_radiation(times)
    return Sun(*map(np.asarray, (position["apparent_zenith"], position["azimuth"], above)))


def split_irradiance(place: Place, ghi: Values) -> tuple[Values, Values]:
    """Direct normal and diffuse irradiance, estimated from the global by Erbs's correlation."""
    import pvlib

    xp, zenith = numpy_for(ghi), sun(place).zenith
    above = pvlib.irradiance.get_extra_radiation(STAMPS.day_of_year.to_numpy())
    height = np.cos(np.radians(zenith))
    clear = (ghi * (1 / (above * np.maximum(height, 0.065)))).clip(0, 1)  # the clearness index
    diffuse = 0.9511 + clear * (-0.1604 + clear * (4.388 + clear * (-16.638 + clear * 12.336)))
    diffuse = xp.where(clear <= 0.22, 1 - 0.09 * clear, xp.where(clear <= 0.8, diffuse, 0.165))
    dhi = xp.where(zenith > 87, ghi, diffuse * ghi)
    return (ghi - dhi) * (1 / height), dhi


def plane_irradiance(
    place: Place,
    ghi: Values,
    dni: Values | None = None,
    dhi: Values | None = None,
    *,
    tilt: float,
    azimuth: float | None = None,
    albedo: float = 0.2,
) -> Values:
    """W/m² on a panel, by the Hay-Davies model. With no `azimuth` it faces the equator."""
    if dni is None or dhi is None:
        dni, dhi = split_irradiance(place, ghi)
    if azimuth is None:
        azimuth = 180.0 if place.latitude >= 0 else 0.0
    position = sun(place)
    rays = _direction(position.zenith, position.azimuth)
    panel = _direction(tilt, azimuth)
    facing = rays[0] * panel[0] + rays[1] * panel[1] + rays[2] * panel[2]  # the angle's cosine
    circumsolar = dni * (1 / position.extraterrestrial)  # as a share of the diffuse light
    near_sun = dhi * circumsolar * facing.clip(0) * (1 / np.maximum(rays[0], 0.01745))
    rest_of_sky = dhi * (1 - circumsolar) * ((1 + panel[0]) / 2)
    ground = ghi * (albedo * (1 - panel[0]) / 2)
    return (dni * facing).clip(0) + near_sun.clip(0) + rest_of_sky.clip(0) + ground


def _direction(zenith: Any, azimuth: Any) -> tuple[Any, Any, Any]:
    """The parts of a unit vector that point up, north and east, from its angles in degrees."""
    xp = numpy_for(zenith, azimuth)
    down, round_ = xp.radians(zenith), xp.radians(azimuth)
    return xp.cos(down), xp.sin(down) * xp.cos(round_), xp.sin(down) * xp.sin(round_)
