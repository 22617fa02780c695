"""A grid's `tariff`: a URDB file, a URDB record, or rates typed in the study."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, Tag

from mgjax.errors import InputError, Problem
from mgjax.schema import (
    LIST_OR_ONE,
    Amount,
    Key,
    Positive,
    Share,
    Signed,
    Table,
    Whole,
    Window,
    validate,
)
from mgjax.tariffs.periods import DAYS, MONTHS, covered
from mgjax.tariffs.rates import (
    MONTH_DAYS,
    WEEK_SHAPE,
    Metering,
    Ratchet,
    Reading,
    Schedule,
    Tariff,
    Tier,
    Tiers,
    under_ratchet,
)
from mgjax.tariffs.urdb import ENERGY_UNITS, MOST_PERIODS, MOST_TIERS, demand_charge, from_urdb
from mgjax.tariffs.urdb_record import CHARGES, api_name, one_record, read_json

Month = Annotated[Whole, Field(ge=1, le=12)]
Days = Annotated[
    Annotated[Literal["all", "weekdays", "weekends"], Tag("<one>")]
    | Annotated[
        list[Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]],
        Field(min_length=1),
        Tag("<list>"),
    ],
    LIST_OR_ONE,
]


class Block(Table):
    rate: Signed
    up_to: Positive | None = None


class EnergyBlock(Block):
    sell: Signed | None = Key(None, "export rate", "$/kWh", omit=0)


class _Rate(Table):
    """One rate or several tiers, in some hours of the day, days of the week and months."""

    rate: Signed | None = None
    tiers: Any = None
    hours: Window | None = Key(
        None, "hours of the day", hint="For 5 p.m. until 9 p.m., write [17, 21]."
    )
    days: Days = Key("all", omit="all")
    months: list[Month] | None = Field(None, min_length=1)

    def conflicts(self) -> Iterator[Problem]:
        if self.rate is None and self.tiers is None:
            yield Problem("rate", "is missing", "Add it, or tiers.")
        elif self.rate is not None and self.tiers is not None:
            yield Problem("tiers", "cannot stand beside rate", "Remove one of them.")
        if self.hours and self.hours[0] == self.hours[1]:
            yield Problem("hours", "end where they start", "For the whole day, remove them.")
        *limits, last = [tier.up_to for tier in self.tiers or ()] or [None]
        if last is not None or None in limits or limits != sorted(set(limits)):
            mend = "Give each tier but the last an up_to, counted from zero."
            yield Problem("tiers", "do not rise to a last one that has no limit", mend)

    @property
    def covers(self) -> NDArray[np.bool_]:
        return covered(self.hours, self.days, self.months)


class EnergyRate(_Rate):
    rate: Signed | None = Key(None, unit="$/kWh")
    tiers: list[EnergyBlock] | None = Field(None, min_length=1, max_length=MOST_TIERS)
    sell: Signed = Key(0.0, "export rate", "$/kWh", omit=0)
    tier_unit: Literal["kWh", "kWh daily", "kWh/kW", "kWh/kW daily"] = Key(
        "kWh", "tiers are in", omit="kWh"
    )

    def as_tiers(self) -> Tiers:
        per_kw, daily = ENERGY_UNITS[self.tier_unit]
        return tuple(
            Tier(
                block.rate,
                self.sell if block.sell is None else block.sell,
                limit=None if per_kw else block.up_to,
                limit_per_kw=block.up_to if per_kw else None,
                daily=float(daily),
            )
            for block in self.tiers or [EnergyBlock(rate=self.rate or 0.0)]
        )


class DemandRate(_Rate):
    rate: Signed | None = Key(None, unit="$/kW")
    tiers: list[Block] | None = Field(None, min_length=1, max_length=MOST_TIERS)
    unit: Literal["kW", "kVA", "hp", "kW daily", "kVA daily", "hp daily"] = Key("kW", omit="kW")

    def as_tiers(self) -> Tiers:
        blocks = self.tiers or [Block(rate=self.rate or 0.0)]
        return tuple(Tier(block.rate, limit=block.up_to) for block in blocks)


class RatchetKeys(Table):
    share: Share = Key(..., "share of the peak", "%")
    months: list[Month] | None = Field(None, min_length=1)
    lookback: Whole = Key(
        11, "looks back", "months", ge=1, le=11, hint="The year repeats, so 11 is all of it."
    )

    def as_ratchet(self) -> Ratchet | None:
        shares = tuple(self.share * (n in (self.months or [n])) for n in range(1, 13))
        return Ratchet(shares=shares, lookback=self.lookback) if self.share else None


def _each_month(monthly: float | None, daily: float | None) -> tuple[float, ...]:
    return tuple(((monthly or 0.0) + (daily or 0.0) * MONTH_DAYS).tolist())


class TariffKeys(Table):
    """Typed keys take the place of what a file or a record says."""

    file: str | None = None
    urdb: dict[str, Any] | None = None
    label: str | None = None
    energy: list[EnergyRate] | None = Field(None, min_length=1, max_length=MOST_PERIODS)
    demand: list[DemandRate] | None = Field(None, max_length=MOST_PERIODS)
    ratchet: RatchetKeys | None = None
    fixed_per_month: Signed | None = Key(None, "fixed charge", "$ a month", omit=0)
    fixed_per_day: Signed | None = Key(None, "fixed charge", "$ a day", omit=0)
    minimum_per_month: Amount | None = Key(None, "minimum bill", "$ a month")
    minimum_per_day: Amount | None = Key(None, "minimum bill", "$ a day")
    minimum_per_year: Amount | None = Key(None, "minimum bill", "$ a year")
    metering: Metering | None = None
    true_up_month: Month = Key(12, "credit is settled in month", omit=12)
    credit_expires: bool = Key(False, omit=False)
    daylight_saving: bool | None = None

    def conflicts(self) -> Iterator[Problem]:
        if self.file is not None and self.urdb is not None:
            yield Problem("file", "cannot stand beside a URDB record", "Remove one of them.")
        if not self.model_fields_set - {"label"}:
            yield Problem("file", "is missing", "Name a URDB file, or type the rates.")
        elif self.label is not None and self.file is self.urdb is None:
            yield Problem("label", "has no effect without a file", "Remove it.")
        if self.minimum_per_month and self.minimum_per_day:
            yield Problem("minimum_per_day", "cannot stand beside minimum_per_month", "Keep one.")
        if self.energy:
            for month, day, hour in np.argwhere(self._schedule() < 0)[:1]:
                message = f"has no rate for {DAYS[day].title()} {hour:02}:00 in {MONTHS[month]}"
                yield Problem("energy", message, "Cover every hour; a first rate can be the usual.")
            for index in np.setdiff1d(range(len(self.energy)), self._schedule()):
                message = "is overruled in all its hours by the rates after it"
                yield Problem(f"energy[{index}]", message, "Put the usual rate first.")

    def _schedule(self) -> NDArray[np.intp]:
        """The last of the energy rates that holds each hour, or -1."""
        schedule = np.full(WEEK_SHAPE, -1)
        for index, rate in enumerate(self.energy or ()):
            schedule[rate.covers] = index
        return schedule

    def _typed(self) -> dict[str, Any]:
        """The fields of a `Tariff` that these keys set."""
        found: dict[str, Any] = {
            "true_up_month": self.true_up_month,
            "credit_expires": self.credit_expires,
        }
        if self.energy:
            used, schedule = np.unique(self._schedule(), return_inverse=True)
            found["energy"] = tuple(self.energy[index].as_tiers() for index in used)
            found |= {"schedule": Schedule.of(schedule.reshape(WEEK_SHAPE)), "adjustments": None}
        if self.demand is not None:
            charges = [demand_charge(x.as_tiers(), x.covers, x.unit) for x in self.demand]
            flat = [x for x in charges if x.is_flat and any(tier.rate for tier in x.tiers)]
            rest = tuple(x for x in charges if x not in flat)
            found["demand"] = under_ratchet(flat) + rest if flat else under_ratchet(rest)
        if self.ratchet:
            found["ratchet"] = self.ratchet.as_ratchet()
        if self.changed("fixed_per_month", "fixed_per_day"):
            found["fixed"] = _each_month(self.fixed_per_month, self.fixed_per_day)
        if self.changed("minimum_per_month", "minimum_per_day"):
            least = _each_month(self.minimum_per_month, self.minimum_per_day)
            found["minimum"] = least if any(least) else None
        if self.minimum_per_year is not None:
            found["yearly_minimum"] = self.minimum_per_year or None
        return found | ({"metering": self.metering} if self.metering else {})

    def source(self, path: Path | None, place: str) -> Reading:
        """What its file, which is at `path`, or its record says."""
        data, files = self.urdb, {}
        if path and self.file:
            place = f"{place} ({self.file})"
            data, files[self.file] = read_json(path, place)
        elif data is None:
            return Reading()
        record, notes = one_record(data, self.label, place)
        reading = from_urdb(record, place)
        return reading._replace(notes=(*notes, *reading.notes), files=files)

    def applied_to(self, source: Reading) -> Reading:
        """`source`, with the keys that are typed beside it."""
        return source._replace(
            tariff=replace(source.tariff, **self._typed()),
            states_metering=source.states_metering or self.metering is not None,
            tiers_per_kva=source.tiers_per_kva and not self.energy,
        )


def expand_shorthand(given: Any) -> Any:
    """A file's name, or a table that has URDB's own fields, as the keys of `TariffKeys`."""
    if isinstance(given, str | os.PathLike):
        return {"file": os.fspath(given)}
    marks = {*CHARGES, "items", "urdb_response", "electrictariff"}
    if not isinstance(given, Mapping) or marks.isdisjoint(api_name(str(key)) for key in given):
        return given
    own = TariffKeys.model_fields.keys() - ({"urdb"} if "items" in given else {"urdb", "label"})
    record = {key: value for key, value in given.items() if key not in own}
    return {key: value for key, value in given.items() if key in own} | {"urdb": record}


GivenTariff = Annotated[TariffKeys, BeforeValidator(expand_shorthand)]


def read_tariff(given: str | os.PathLike[str] | Mapping[str, Any]) -> Tariff:
    """Read a utility tariff, as docs/tariffs.md describes it.

    Whatever a study would note, such as a charge that is left out, is a Python warning here.

    Args:
        given: The path of a URDB file, a URDB record, or a dictionary laid out like a study's
            `tariff`.

    Returns:
        The tariff, for `mgjax.economics.bill`.

    Raises:
        InputError: If it is malformed.
    """
    problems: list[Problem] = []
    keys = validate(TariffKeys, expand_shorthand(given), "tariff", problems)
    if problems or keys is None:
        raise InputError(*problems)
    path = Path(keys.file).expanduser() if keys.file else None
    reading = keys.applied_to(keys.source(path, "tariff"))
    for note in reading.notes:
        warnings.warn(f"tariff: {note}", stacklevel=2)
    return reading.tariff.with_export_price(None)
