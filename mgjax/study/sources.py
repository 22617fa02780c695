"""The schema of `[series]`, and fetching each entry from its file, recipe or array."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, Tag

from mgjax.errors import Problem, bad_input, suggest
from mgjax.series import files, units
from mgjax.series.sun import Place
from mgjax.series.year import HOURS, Values, describe_hour, zone_problem
from mgjax.study.synthesis import Recipe
from mgjax.study.table import TABLE_OR_NUMBER, Amount, Table

_ORIGINS = ("file", "synthetic", "values")


class WeatherScale(Table):
    irradiance: Amount = 1.0
    wind_speed: Amount = 1.0


class Source(Table):
    """Where a series comes from."""

    file: str | None = None
    synthetic: Any = None  # a Recipe, once checked against its kind
    values: Any = Field(None, exclude=True)
    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    scale: Annotated[
        Annotated[Amount, Tag("<number>")] | Annotated[WeatherScale, Tag("<table>")],
        TABLE_OR_NUMBER,
    ] = 1.0

    def conflicts(self) -> Iterator[Problem]:
        given = [key for key in _ORIGINS if getattr(self, key) is not None]
        if not given:
            yield Problem("file", "is missing", 'Add file = "name.csv".')
        for key in given[1:]:
            yield Problem(key, f"cannot stand beside {given[0]}", "Remove one of them.")
        if self.synthetic is not None:
            for key in self.changed("column", "unit", "timezone"):
                yield Problem(key, "has no effect on a synthetic series", "Remove it.")
        yield from zone_problem(self.timezone)

    def factor(self, name: str) -> float:
        """What `scale` multiplies the series `name` by. A weather's temperature is left alone."""
        if isinstance(self.scale, WeatherScale):
            return self.scale.wind_speed if name == "wind_speed" else self.scale.irradiance
        return self.scale


@dataclass(frozen=True, eq=False)
class Series:
    """A year of hourly values, and where they came from."""

    values: Values
    quantity: str
    origin: str  # a file's name as the study gives it, "synthetic" or "values"
    column: str = ""
    sha256: str = ""

    @property
    def unit(self) -> str:
        return units.QUANTITIES[self.quantity].unit


def locate(file: str, folder: Path, place: str) -> Path:
    """The file that a study names. "pvlib:NAME" is one of pvlib's own samples."""
    path = folder / os.path.expanduser(file)
    if file.startswith("pvlib:") and (spec := find_spec("pvlib")) and spec.origin:
        path = Path(spec.origin).parent / "data" / file.removeprefix("pvlib:")
    if not path.is_file():
        near = suggest(path.name, (other.name for other in path.parent.glob("*")))
        mend = near if near.startswith("Did") else "Paths are relative to the study file."
        raise bad_input(place, f"there is no file {path}", mend)
    return path


def _from_values(data: Any, source: Source, site_zone: str | None, place: str) -> Values:
    if isinstance(data, pd.Series) and isinstance(data.index, pd.DatetimeIndex):
        return files.on_year(data, source.timezone, site_zone, place)
    try:
        return np.array(data, float)
    except (TypeError, ValueError):
        raise bad_input(place, "are not all numbers", "Give 8,760 numbers.") from None


def _checked(series: Series, scale: float, place: str) -> Series:
    values = series.values * scale
    if values.shape != (HOURS,):
        raise bad_input(place, f"has {values.size:,} values", "Give one for each of 8,760 hours.")
    signed = series.quantity in ("price", "temperature")
    for hour in np.flatnonzero(~np.isfinite(values) | ((values < 0) & (not signed))):
        wanted = "a number" if signed else "a number, 0 or more,"
        raise bad_input(
            place, f"is {values[hour]:g} on {describe_hour(int(hour))}", f"Put {wanted} there."
        )
    if series.quantity == "profile" and series.values.max() > 2:
        raise bad_input(
            place,
            f"peaks at {series.values.max():g} kW per kW installed",
            'Set unit = "W/kW", or divide by the size of the plant.',
        )
    values.flags.writeable = False
    return replace(series, values=values)


def fetch(
    name: str,
    source: Source,
    quantity: str,
    folder: Path,
    site_zone: str | None,
    site: Place | None,
) -> tuple[dict[str, Series], Place | None]:
    """The series that an entry supplies, and the place that its file names, if any."""
    place, found, heading, digest = f"series.{name}", None, "", ""
    if isinstance(source.scale, WeatherScale) and quantity != "weather":
        raise bad_input(f"{place}.scale", "is a table", "Write a number.")
    if isinstance(recipe := source.synthetic, Recipe):
        if recipe.quantity != quantity:
            raise bad_input(
                f"{place}.synthetic.kind", f"makes {recipe.quantity}, not {quantity}", "Change it."
            )
        origin, columns = "synthetic", dict(recipe.make(name, site))
    elif source.file is not None:
        origin, path = source.file, locate(source.file, folder, f"{place}.file")
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        if quantity == "weather":
            columns, found = files.read_tmy3(path)
        else:
            heading, values = files.read_column(path, source.column, source.timezone, site_zone)
            columns = {name: values}
    else:
        given = {name: source.values}
        if quantity == "weather":
            if not isinstance(source.values, pd.DataFrame | dict):
                raise bad_input(place, "is not a file or a DataFrame", 'Write { file = "..." }.')
            given = {key: source.values[key] for key in units.WEATHER if key in source.values}
        origin = "values"
        columns = {key: _from_values(v, source, site_zone, place) for key, v in given.items()}

    made = {}
    for key, values in columns.items():
        kind = units.WEATHER[key] if quantity == "weather" else quantity
        values = values * units.factor(source.unit or units.unit_in_header(heading), kind, place)
        scale = 1.0 if quantity == "weather" and key == "temp_air" else source.factor(key)
        made[key] = _checked(Series(values, kind, origin, heading, digest), scale, place)
    return made, found
