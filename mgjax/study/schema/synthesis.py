"""The schema of `[series.NAME.synthetic]`, and the series that each kind makes."""

from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal, Self
from zlib import crc32

import numpy as np
from pydantic import Field, Tag

from mgjax.errors import Problem, bad_input
from mgjax.schema import LIST_OR_ONE, Amount, Monthly, Positive, Seed, Share, Table, Whole
from mgjax.series import synthetic
from mgjax.series.sun import Place
from mgjax.series.year import STAMPS, Values

SignedMonthly = Annotated[
    Annotated[float, Tag("<one>")]
    | Annotated[list[float], Field(min_length=12, max_length=12), Tag("<list>")],
    LIST_OR_ONE,
]
Daily = Annotated[
    Annotated[Literal["flat", "residential", "commercial", "village"], Tag("<one>")]
    | Annotated[list[Amount], Field(min_length=24, max_length=24), Tag("<list>")],
    LIST_OR_ONE,
]


class Recipe(Table):
    quantity: ClassVar[str]

    kind: str
    seed: Seed = 0
    years: Whole = Field(1, ge=1, le=100)
    year_noise: float = Field(0.0, ge=0, le=0.5)
    _year: int = 0

    def of_year(self, year: int) -> Self:
        """The recipe for one of its `years`, counted from 0."""
        other = self.model_copy()
        other._year = year
        return other

    def random(self, name: str) -> np.random.Generator:
        """A stream of its own for each series, so that two with one seed are unrelated."""
        return np.random.default_rng([self.seed, crc32(name.encode()), self._year])

    def swing(self, name: str) -> Values:
        """What this year multiplies each month's mean by. The first year has the stated means."""
        spread = self.year_noise * (self._year > 0)
        return np.exp(spread * self.random(f"{name} by month").standard_normal(12) - spread**2 / 2)

    def make(self, name: str, place: Place | None) -> Mapping[str, Values]:
        """The series that it makes, by name."""
        raise NotImplementedError


class Weather(Recipe):
    quantity = "weather"

    irradiation: Monthly | None = None
    cloud_memory_hours: Positive = 30.0
    temperature: SignedMonthly | None = None
    temperature_range: Amount = 8.0
    wind_speed: Monthly | None = None
    weibull_shape: float = Field(2.0, ge=1, le=10)
    wind_memory_hours: Positive = 20.0

    def make(self, name: str, place: Place | None) -> Mapping[str, Values]:
        made: dict[str, Values] = {}
        if self.irradiation is not None:
            made |= self._sunshine(name, self.irradiation, place)
        if self.temperature is not None:
            made["temp_air"] = synthetic.temperature(
                self.random("temp_air"), self.temperature, self.temperature_range
            )
        if self.wind_speed is not None:
            made["wind_speed"] = synthetic.wind(
                self.random("wind_speed"),
                self.swing("wind_speed") * self.wind_speed,
                self.weibull_shape,
                self.wind_memory_hours,
            )
        return made

    def _sunshine(self, name: str, irradiation: Monthly, place: Place | None) -> dict[str, Values]:
        key = f"series.{name}.synthetic.irradiation"
        if place is None:
            raise bad_input(key, "needs the sun", "Give [site] latitude and longitude.")
        most = synthetic.clear_irradiation(place)
        for month in np.flatnonzero(np.asarray(irradiation) > most + 1e-9):
            raise bad_input(
                key,
                f"{STAMPS[month * 744]:%B} has more than a clear sky gives, {most[month]:.2f}",
                "Give kWh/m² a day, from January, and check the sign of the latitude.",
            )
        means = np.minimum(self.swing("ghi") * irradiation, most + 1e-9)
        return synthetic.sunshine(self.random("ghi"), place, means, self.cloud_memory_hours)


class River(Recipe):
    quantity = "flow"

    mean: Monthly
    base_share: Share = 0.5
    recession_days: Positive = 4.0

    def make(self, name: str, place: Place | None) -> Mapping[str, Values]:
        random, means = self.random(name), self.swing(name) * self.mean
        return {name: synthetic.river(random, means, self.base_share, self.recession_days)}


class Shaped(Recipe):
    daily: Daily = "flat"
    monthly: Monthly = 1.0
    day_noise: Share = 0.0
    hour_noise: Share = 0.0
    memory_hours: Positive = 24.0

    def conflicts(self) -> Iterator[Problem]:
        for key in ("daily", "monthly"):
            if not isinstance(shape := getattr(self, key), str) and not np.any(shape):
                yield Problem(key, "is zero throughout", "Give relative weights, some above zero.")

    def with_mean(self, name: str, mean: float) -> Mapping[str, Values]:
        daily = synthetic.DAILY_SHAPES[self.daily] if isinstance(self.daily, str) else self.daily
        noise = self.day_noise, self.hour_noise, self.memory_hours
        values = synthetic.shaped(self.random(name), mean, daily, self.monthly, *noise)
        return {name: values * self.swing(name)[STAMPS.month - 1]}


class Load(Shaped):
    quantity = "power"

    daily_energy: Amount = Field(description="It is the mean kWh a day.")

    def make(self, name: str, place: Place | None) -> Mapping[str, Values]:
        return self.with_mean(name, self.daily_energy / 24)


class Hydrogen(Shaped):
    quantity = "hydrogen"

    daily_mass: Amount = Field(description="It is the mean kg a day.")

    def make(self, name: str, place: Place | None) -> Mapping[str, Values]:
        return self.with_mean(name, self.daily_mass / 24)


class Price(Shaped):
    quantity = "price"

    mean: Amount = Field(description="It is the mean price per kWh.")

    def make(self, name: str, place: Place | None) -> Mapping[str, Values]:
        return self.with_mean(name, self.mean)


KINDS: dict[str, type[Recipe]] = {
    "weather": Weather,
    "load": Load,
    "river": River,
    "price": Price,
    "hydrogen": Hydrogen,
}
