"""The schema of `[series]`: where each series comes from, and how it is to be read."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, Tag

from mgjax.arrays import is_set, set_or
from mgjax.errors import Problem
from mgjax.schema import (
    NAME_OR_NUMBER,
    TABLE_OR_NUMBER,
    Amount,
    Key,
    Period,
    Positive,
    Rate,
    Signed,
    Table,
    Whole,
)
from mgjax.series.record import Options
from mgjax.series.year import SIGNED, Values
from mgjax.series.zones import zone_problem

_ORIGINS = ("file", "synthetic", "table", "periods", "values")
# The keys of `Options` that mean something without a file.
_OWN_KEYS = {
    "synthetic": (),
    "table": ("unit", "capacity", "daylight_saving"),
    "periods": ("unit", "capacity", "daylight_saving"),
    "values": tuple(set(Options._fields) - {"where", "sheet", "decimal", "date_order"}),
}


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _as_date(value: Any) -> Any:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        return value


Names = Annotated[
    list[Annotated[str, BeforeValidator(_as_text)]], Field(min_length=1), BeforeValidator(_listed)
]
Day = Annotated[list[Signed], Field(min_length=24, max_length=24)]
YearOrMean = Annotated[
    Annotated[Whole, Field(ge=1900, le=2199), Tag("<number>")]
    | Annotated[Literal["mean"], Tag("<name>")],
    NAME_OR_NUMBER,
]


class WeatherScale(Table):
    irradiance: Amount = 1.0
    wind_speed: Amount = 1.0


class Source(Table):
    """Where a series comes from."""

    file: Names | None = None
    synthetic: Any = None  # a Recipe, once checked against its kind
    table: list[Day] | None = Field(
        None, min_length=12, max_length=12, description="It is 12 months of 24 hours each."
    )
    periods: list[Period] | None = Field(None, min_length=1)
    values: Any = Field(None, exclude=True)
    scale: Annotated[
        Annotated[Amount, Tag("<number>")] | Annotated[WeatherScale, Tag("<table>")],
        TABLE_OR_NUMBER,
    ] = Key(1.0, "multiplied by", omit=1)
    offset: Signed = Key(0.0, "plus", omit=0)
    growth: Rate | None = Key(None, "yearly growth", "%", hint="For 5% a year, write 0.05.")

    column: Names | None = None
    where: dict[str, Names] | None = None
    sheet: str | None = None
    unit: str | None = None
    capacity: Positive | None = Key(None, "metered on a plant of", "kW")
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    timezone: str | None = Key(None, "time zone")
    daylight_saving: bool | None = None
    stamps: Literal["start", "middle", "end"] | None = None
    step_minutes: Whole | None = Key(None, "in steps of", "minutes", ge=1, le=1440)
    cumulative: bool | None = None
    year: YearOrMean | None = None
    start: Annotated[date, BeforeValidator(_as_date)] | None = Key(None, "starting on")
    fill: Literal["nearest-week", "interpolate", "zero"] | None = Key(None, "gaps filled by")

    @property
    def options(self) -> Options:
        options = Options(**{key: getattr(self, key) for key in Options._fields})
        return options._replace(year=None) if self.is_mean else options

    @property
    def is_mean(self) -> bool:
        """Whether the series is the hour-by-hour mean of its years."""
        return self.year == "mean"

    @property
    def is_typed(self) -> bool:
        """Whether `values` is a constant, or one day's 24 hours."""
        day = self.values if isinstance(self.values, list) and len(self.values) == 24 else None
        return all(type(one) in (int, float) for one in day or [self.values])

    def conflicts(self) -> Iterator[Problem]:
        given = [key for key in _ORIGINS if getattr(self, key) is not None]
        if not given:
            yield Problem("file", "is missing", 'Add file = "name.csv".')
        for key in given[1:]:
            yield Problem(key, f"cannot stand beside {given[0]}", "Remove one of them.")
        if given and given[0] != "file":
            for key in self.changed(*Options._fields):
                averaged = key == "year" and self.is_mean and given[0] == "synthetic"
                if key not in _OWN_KEYS[given[0]] and not averaged:
                    yield Problem(key, f"has no effect beside {given[0]}", "Remove it.")
        if self.year and self.start:
            yield Problem("start", "cannot stand beside year", "Remove one of them.")
        if self.start and not 1900 <= self.start.year < 2200:
            yield Problem("start", f"is in {self.start.year}", "Use a date from 1900 to 2199.")
        yield from zone_problem(self.timezone)

    def scale_problems(self, place: str, is_weather: bool) -> Iterator[Problem]:
        if isinstance(self.scale, WeatherScale) and not is_weather:
            yield Problem(f"{place}.scale", "is a table", "Write a number.")
        if self.offset and is_weather:
            mend = "Give that part as its own series: ghi, dni, dhi, temp_air or wind_speed."
            yield Problem(f"{place}.offset", "cannot apply to all of the weather", mend)

    def adjusted(self, values: Values, name: str, quantity: str) -> Values:
        """Multiply the `values` of the series `name` by `scale`, and add `offset`.

        `quantity` is the entry's, and may be "weather". An offset takes no flow or speed below 0.
        """
        factor = self.factor(name, quantity == "weather")
        if not is_set(self.offset):
            return values * factor if is_set(factor - 1) else values
        values = values * factor + self.offset
        return values if quantity in SIGNED else values.clip(0)

    def after_years(self, passed: int) -> "Source":
        """The entry whose values are this one's after `passed` years of `growth`."""
        if not is_set(self.growth):
            return self
        grown, scale = (1 + set_or(self.growth, 0.0)) ** passed, self.scale
        if isinstance(scale, WeatherScale):
            scale = scale.model_copy(update={key: part * grown for key, part in scale})
        else:
            scale = scale * grown
        offset = self.offset * grown if is_set(self.offset) else 0.0
        return self.model_copy(update={"scale": scale, "offset": offset})

    def factor(self, name: str, is_weather: bool) -> float:
        """What `scale` multiplies the series `name` by. A weather's temperature is left alone."""
        if is_weather and name == "temp_air":
            return 1.0
        if isinstance(self.scale, WeatherScale):
            return self.scale.wind_speed if name == "wind_speed" else self.scale.irradiance
        return self.scale
