"""Choosing among the meters and channels of a file that is no plain table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgjax.errors import bad_input, suggest
from mgjax.readers.table.columns import Column, find_column, make_track
from mgjax.series.record import About, Record, Rows, Stamps, Want
from mgjax.series.units import Unit
from mgjax.series.year import Values


class Channel(NamedTuple):
    """One thing that one meter measures. A study chooses it as if it were a column."""

    meter: str
    name: str
    unit: Unit
    stamps: Stamps
    values: Values
    is_load: bool  # whether it is read when the study names no column
    estimated: int = 0  # how many of its values were not measured


def drop_overlaps(starts: np.ndarray, lengths: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The rows to keep, in order of time: the lowest rank's, then others' where time is left."""
    kept = np.zeros(0, np.intp)
    for rank in np.unique(ranks):
        more = np.flatnonzero(ranks == rank)
        before = np.searchsorted(starts[kept], starts[more] + lengths[more])
        free = np.r_[-np.inf, starts[kept] + lengths[kept]][before] <= starts[more]
        kept = np.r_[kept, more[free]]
        kept = kept[np.argsort(starts[kept], kind="stable")]
    return kept


def _choose_meters(channels: Sequence[Channel], key: str, want: Want, place: str) -> list[str]:
    """The meters that `where` asks for, or else the only one with a load."""
    every = list(dict.fromkeys(channel.meter for channel in channels))
    where = {name.casefold(): values for name, values in (want.options.where or {}).items()}
    for other in where.keys() - {key.casefold()}:
        mend = f"Choose a meter with where = {{ {key} = ... }}, and its channel with column."
        raise bad_input(place, f'has no "{other}" to choose rows by', mend)
    if not where:
        loaded = list(dict.fromkeys(one.meter for one in channels if one.is_load)) or every
        if len(loaded) > 1:
            mend = f'Choose with where = {{ {key} = "{loaded[0]}" }}. A list is added up.'
            raise bad_input(place, f"has several meters: {', '.join(loaded[:20])}", mend)
        return loaded
    by_key = {meter.casefold(): meter for meter in every}
    for wanted in where[key.casefold()]:
        if wanted.casefold() not in by_key:
            raise bad_input(place, f'has no {key} "{wanted}"', suggest(wanted, every))
    return [by_key[wanted.casefold()] for wanted in where[key.casefold()]]


def _meter_channels(own: Sequence[Channel], want: Want, place: str) -> list[Channel]:
    if want.options.column:
        columns = [Column(number, one.name) for number, one in enumerate(own, 1)]
        return [own[find_column(name, columns, place).number - 1] for name in want.options.column]
    if found := [one for one in own if one.is_load and want.quantity == "power"]:
        return found
    names = ", ".join(f'"{one.name}"' for one in own)
    mend = f"Set column to one of: {names}. A list is added up."
    raise bad_input(place, "has no one channel that is clearly the series", mend)


def choose_channels(channels: Sequence[Channel], key: str, want: Want, place: str) -> list[Channel]:
    """The channels to add up. `key` is the format's word for a meter, for use in `where`."""
    if want.quantity == "weather":
        raise bad_input(place, "holds a meter's data, not weather", "Give a weather file.")
    return [
        channel
        for meter in _choose_meters(channels, key, want, place)
        for channel in _meter_channels([one for one in channels if one.meter == meter], want, place)
    ]


def record_of_channels(
    form: str, channels: Sequence[Channel], chosen: Sequence[Channel], want: Want, place: str
) -> Record:
    """The sum of the `chosen` among `channels`, in a file of the format `form`."""
    heading = " + ".join(dict.fromkeys(one.name for one in chosen))
    selections = []
    for one in chosen:
        column = Column(1, one.name, one.unit)
        track = make_track(want.name, [(column, one.values)], want, place)
        selections.append(Rows(one.stamps, {want.name: track._replace(heading=heading)}))
    taken = {one.name for one in chosen}
    others = tuple(dict.fromkeys(one.name for one in channels if one.name not in taken))
    remarks = []
    if others and not want.options.column:
        remarks.append(f"read {heading}, and left out {', '.join(others)}; column chooses others")
    if estimated := sum(one.estimated for one in chosen):
        remarks.append(f"{estimated:,} of its values are marked as estimated or substituted")
    return Record(About(format=form, unread=others), selections, remarks)
