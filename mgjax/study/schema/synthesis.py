"""The schema of `[series.NAME.synthetic]`, and the series that each kind makes."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self
from zlib import crc32

import numpy as np
from pydantic import Discriminator, Field, Tag

from mgjax import uncertainty
from mgjax.errors import Problem, bad_input
from mgjax.schema import (
    LIST_OR_ONE,
    Amount,
    Key,
    Monthly,
    Positive,
    Seed,
    Share,
    Signed,
    Table,
    Whole,
)
from mgjax.series import synthetic
from mgjax.series.sun import Place, split_irradiance
from mgjax.series.year import STAMPS, Values

SignedMonthly = Annotated[
    Annotated[float, Tag("<one>")]
    | Annotated[list[float], Field(min_length=12, max_length=12), Tag("<list>")],
    LIST_OR_ONE,
]


def _form_of_daily(value: Any) -> str:
    if not isinstance(value, list):
        return "<one>"
    return "<months>" if value and isinstance(value[0], list) else "<list>"


Day = Annotated[list[Amount], Field(min_length=24, max_length=24)]
Daily = Annotated[
    Annotated[Literal["flat", "residential", "commercial", "village"], Tag("<one>")]
    | Annotated[Day, Tag("<list>")]
    | Annotated[list[Day], Field(min_length=12, max_length=12), Tag("<months>")],
    Discriminator(_form_of_daily),
]

# Each part of the weather, and the key without which it is not made.
_WEATHER_KEYS = {"ghi": "irradiation", "temp_air": "temperature", "wind_speed": "wind_speed"}


class KnownHour(Table):
    """An hour whose mean over the years, and whose standard deviation, are known."""

    time: str = Field(description='For 10 a.m. on 21 July, write "07-21 10:00".')
    of: Literal["ghi", "temp_air", "wind_speed"] | None = None
    mean: Signed
    sd: Amount = 0.0

    @property
    def hour(self) -> int:
        """The hour of the year, counted from 0."""
        return STAMPS.searchsorted(datetime.strptime(f"2001-{self.time}", "%Y-%m-%d %H:00"))

    def conflicts(self) -> Iterator[Problem]:
        try:
            _ = self.hour
        except ValueError:
            mend = 'Write it as "07-21 10:00", on any day but 29 February.'
            yield Problem("time", f'"{self.time}" is not a whole hour of the year', mend)


class Recipe(Table):
    quantity: ClassVar[str]

    kind: str
    seed: Seed = Key(0, "random seed", omit=0)
    years: Whole = Key(1, "for", "years", omit=1, ge=1, le=100)
    year_noise: float = Key(0.0, unit="%", ge=0, le=0.5)
    known_hours: list[KnownHour] = []
    _year: int = 0

    def parts(self) -> list[str | None]:
        """List the parts of the series that a known hour may be `of`."""
        return [None]

    def conflicts(self) -> Iterator[Problem]:
        seen = set()
        for known in self.known_hours:
            if known.of not in (parts := self.parts()):
                mend = f"Set of to one of: {', '.join(map(str, parts))}."
                mend = "Remove of, which is for weather." if parts == [None] else mend
                yield Problem("known_hours", f"{known.time} is of no series that is made", mend)
            if known.sd and self.years == 1:
                mend = "Remove it, or raise years."
                yield Problem("known_hours", f"{known.time} has an sd, but there is one year", mend)
            if (known.of, known.hour) in seen:
                yield Problem("known_hours", f"{known.time} is given twice", "Remove one.")
            seen.add((known.of, known.hour))

    def of_year(self, year: int) -> Self:
        """The recipe for one of its `years`, counted from 0."""
        other = self.model_copy()
        other._year = year
        return other

    def random(self, name: str) -> np.random.Generator:
        """Seed a stream for the series `name`, so that two series with one seed are unrelated."""
        return np.random.default_rng([self.seed, crc32(name.encode()), self._year])

    def monthly_factors(self, name: str) -> Values:
        """What this year multiplies each month's mean by. The first year has the stated means."""
        spread = self.year_noise * (self._year > 0)
        return np.exp(spread * self.random(f"{name} by month").standard_normal(12) - spread**2 / 2)

    def meet_known_hours(
        self, name: str, values: Values, part: str | None = None, most: Values | None = None
    ) -> Values:
        """Bend `values` to pass through this year's value at each known hour of `part`."""
        targets = {}
        for known in (one for one in self.known_hours if one.of == part):
            random = np.random.default_rng([self.seed, crc32(f"{part or name} known".encode())])
            score = synthetic.normal_scores(random, self.years)[self._year]
            targets[known.hour] = known.mean + known.sd * score
        if targets:
            values = synthetic.bend_to_targets(values, targets, most, signed=part == "temp_air")
        for hour, target in targets.items():
            if not np.isclose(values[hour], target, rtol=1e-4):
                raise bad_input(
                    f"series.{name}.synthetic.known_hours",
                    f"{part or name} cannot be {target:.4g} at {STAMPS[hour]:%m-%d %H:%M}",
                    "Give a mean and an sd that keep it above zero, within a clear sky's light "
                    "and within reach of the month's mean, and keep known hours a day apart.",
                )
        return values

    def make(self, name: str, place: Place | None) -> Mapping[str, Values]:
        """Generate the recipe's series, by name."""
        raise NotImplementedError


class Weather(Recipe):
    quantity = "weather"

    irradiation: Monthly | None = Key(None, "sunshine", "kWh/m² a day")
    cloud_memory_hours: Positive = Key(30.0, "cloud memory", "h")
    cloud_spread: float | None = Key(None, unit="%", ge=0.01, le=1)
    temperature: SignedMonthly | None = Key(None, unit="°C")
    temperature_range: Amount = Key(8.0, unit="°C")
    temperature_spread: float | None = Key(None, unit="°C", ge=0, le=15)
    wind_speed: Monthly | None = Key(None, "mean wind speed", "m/s")
    weibull_shape: float = Field(2.0, ge=1, le=10)
    wind_memory_hours: Positive = Key(20.0, "wind memory", "h")
    wind_peak_hour: float = Field(15.0, ge=0, le=24)

    def parts(self) -> list[str | None]:
        return [part for part, key in _WEATHER_KEYS.items() if getattr(self, key) is not None]

    def make(self, name: str, place: Place | None) -> Mapping[str, Values]:
        made: dict[str, Values] = {}
        if self.irradiation is not None:
            made |= self._sunshine(name, self.irradiation, place)
        if self.temperature is not None:
            swings = self.temperature_range, self.temperature_spread
            air = synthetic.temperature(self.random("temp_air"), self.temperature, *swings)
            made["temp_air"] = self.meet_known_hours(name, air, "temp_air")
        if self.wind_speed is not None:
            wind = synthetic.wind(
                self.random("wind_speed"),
                self.monthly_factors("wind_speed") * self.wind_speed,
                self.weibull_shape,
                self.wind_memory_hours,
                self.wind_peak_hour,
            )
            made["wind_speed"] = self.meet_known_hours(name, wind, "wind_speed")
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
        means = np.minimum(self.monthly_factors("ghi") * irradiation, most + 1e-9)
        clouds = self.cloud_memory_hours, self.cloud_spread
        ghi = synthetic.sunshine(self.random("ghi"), place, means, *clouds)
        if self.known_hours:
            ghi = self.meet_known_hours(name, ghi, "ghi", synthetic.clear_sky(place))
        dni, dhi = split_irradiance(place, ghi)
        return {"ghi": ghi, "dni": dni, "dhi": dhi}


class River(Recipe):
    quantity = "flow"

    mean: Monthly = Key(..., "mean flow", "m³/s")
    base_share: Share = Key(0.5, unit="%")
    recession_days: Positive = Key(4.0, "recession", "days")

    def make(self, name: str, place: Place | None) -> Mapping[str, Values]:
        random, means = self.random(name), self.monthly_factors(name) * self.mean
        flow = synthetic.river(random, means, self.base_share, self.recession_days)
        return {name: self.meet_known_hours(name, flow)}


class Shaped(Recipe):
    daily: Daily = Key("flat", "daily shape")
    monthly: Monthly = 1.0
    day_noise: Share = Key(0.0, unit="%")
    hour_noise: Share = Key(0.0, unit="%")
    memory_hours: Positive = Key(24.0, "memory", "h")

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        for key in ("daily", "monthly"):
            if not isinstance(shape := getattr(self, key), str) and not np.any(shape):
                yield Problem(key, "is zero throughout", "Give relative weights, some above zero.")
        if np.ndim(self.daily) == 2 and np.any(self.daily) and not np.any(self.daily, 1).all():
            mend = "Give each month some weight above zero. To empty a month, set monthly to 0."
            yield Problem("daily", "is zero throughout a month", mend)

    def hourly_shape(self, name: str, mean: float) -> Values:
        """Generate this year's hours, before its monthly factors and its known hours apply."""
        daily = synthetic.DAILY_SHAPES[self.daily] if isinstance(self.daily, str) else self.daily
        noise = self.day_noise, self.hour_noise, self.memory_hours
        return synthetic.shaped_profile(self.random(name), mean, daily, self.monthly, *noise)

    def with_mean(self, name: str, mean: float) -> Mapping[str, Values]:
        values = self.hourly_shape(name, mean) * self.monthly_factors(name)[STAMPS.month - 1]
        return {name: self.meet_known_hours(name, values)}


@lru_cache(maxsize=2)  # the chain takes as long for one year as for all
def _markov_years(first: bytes, count: int, seed: int) -> Values:
    return uncertainty.markov_years(np.frombuffer(first), count, np.random.default_rng(seed))


class Load(Shaped):
    quantity = "power"

    daily_energy: Amount = Key(..., "energy a day", "kWh", hint="It is the mean kWh a day.")
    later_years: Literal["afresh", "markov"] = "afresh"

    def hourly_shape(self, name: str, mean: float) -> Values:
        if self.later_years == "afresh" or self._year == 0:
            return super().hourly_shape(name, mean)
        first = self.of_year(0).hourly_shape(name, mean)
        return _markov_years(first.tobytes(), self.years - 1, self.seed)[self._year - 1]

    def make(self, name: str, place: Place | None) -> Mapping[str, Values]:
        return self.with_mean(name, self.daily_energy / 24)


class Hydrogen(Shaped):
    quantity = "hydrogen"

    daily_mass: Amount = Key(..., "hydrogen a day", "kg", hint="It is the mean kg a day.")

    def make(self, name: str, place: Place | None) -> Mapping[str, Values]:
        return self.with_mean(name, self.daily_mass / 24)


class Price(Shaped):
    quantity = "price"

    mean: Amount = Key(..., "mean price", "$/kWh", hint="It is the mean price per kWh.")

    def make(self, name: str, place: Place | None) -> Mapping[str, Values]:
        return self.with_mean(name, self.mean)


KINDS: dict[str, type[Recipe]] = {
    "weather": Weather,
    "load": Load,
    "river": River,
    "price": Price,
    "hydrogen": Hydrogen,
}
