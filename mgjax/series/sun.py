"""The sun's position, and its light on a tilted panel, through pvlib."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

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

    parts = pvlib.irradiance.erbs(ghi, sun(place).zenith, STAMPS.day_of_year.to_numpy())
    return parts["dni"], parts["dhi"]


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
    import pvlib

    if dni is None or dhi is None:
        dni, dhi = split_irradiance(place, ghi)
    if azimuth is None:
        azimuth = 180.0 if place.latitude >= 0 else 0.0
    position = sun(place)
    light = pvlib.irradiance.get_total_irradiance(
        surface_tilt=tilt,
        surface_azimuth=azimuth,
        solar_zenith=position.zenith,
        solar_azimuth=position.azimuth,
        dni=dni,
        ghi=ghi,
        dhi=dhi,
        dni_extra=position.extraterrestrial,
        albedo=albedo,
        model="haydavies",
    )
    return np.maximum(light["poa_global"], 0)
