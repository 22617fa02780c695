"""A meter's own ways of counting: cumulative readings, and registers that take turns.

Where one of two meters is blank, their sum is unknown. Where a tariff's day register is blank, its
night register has all of the energy. The cases are told apart by whether the parts ever overlap.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mgjax.errors import bad_input
from mgjax.series.record import Options, Rows, Track, join_rows
from mgjax.series.year import DAY, Minutes, Values, describe, runs

_AROUND = 25  # readings on each side, against which one is judged
_LONGEST_SILENCE = 240  # minutes over which a difference is still spread evenly
# What a running total with no stated unit is in.
TOTALLED_IN = {"power": "kWh", "profile": "kWh", "hydrogen": "kg"}

IN_TURN = "added parts that take turns, as a tariff's registers do, so a blank in one is zero"
ZEROED = 'where only some of its parts have values, fill = "zero" made the others zero'
_MOST_SHARED = 1 / 3  # of a register's intervals, as the tariff may change within an interval


def _not_outliers(readings: Values) -> np.ndarray:
    """Whether each reading lies between its neighbours, as a drop-out or a spike does not."""
    series = pd.Series(readings)
    before = series.rolling(_AROUND, min_periods=1).median().to_numpy()
    after = series[::-1].rolling(_AROUND, min_periods=1).median().to_numpy()[::-1]
    return (before > after) | ((before <= readings) & (readings <= after))


def looks_cumulative(values: Values) -> bool:
    """Whether `values` hardly ever fall, and often rise, as a running total does."""
    steps = np.diff(values[values > 0])
    rises = (steps > 0).sum()
    return bool(rises >= max(24, 0.05 * len(steps)) and (steps < 0).sum() <= rises / 200)


def is_uneven(stamps: Minutes) -> bool:
    """Whether rows come at no fixed step, or several to the minute, and mostly within hours."""
    gaps = np.diff(stamps)
    usual = max(1, np.median(gaps)) if len(gaps) else DAY
    return bool(usual <= _LONGEST_SILENCE and np.mean(gaps == usual) < 0.8)


def uneven_readings(stamps: Minutes, values: Values, asked: bool | None) -> np.ndarray | None:
    """If `values` are a running total at uneven times, the middle row of each minute's readings."""
    rows = np.flatnonzero(~np.isnan(values))
    rising = (np.diff(values[rows]) < 0).sum() < len(rows) / 4
    if not (
        (looks_cumulative(values) if asked is None else asked and rising) and is_uneven(stamps)
    ):
        return None
    edges = np.flatnonzero(np.diff(stamps[rows], prepend=-np.inf, append=np.inf))
    return rows[(edges[:-1] + edges[1:]) // 2]


def _partly_cumulative(values: Values) -> bool:
    """Whether `values` climb for days on end, or climb all day and fall to almost nothing."""
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    rises, falls = np.r_[0, np.cumsum(steps > 0)], steps < 0
    if any(rises[stop] - rises[start] > 300 for start, stop in runs(~falls) if stop - start > 300):
        return True
    emptied = values[1:][falls] < 0.15 * values[:-1][falls]
    return bool(falls.sum() > 6 and rises[-1] > 9 * falls.sum() and emptied.mean() > 0.9)


def is_cumulative(track: Track, options: Options, place: str, remarks: list[str]) -> bool:
    """Whether a track holds a meter's running total."""
    asked, amounts = options.cumulative, TOTALLED_IN.get(track.unit.quantity)
    if not track.unit.per_interval and (track.stated or not amounts):
        if asked:
            message = f"is in {track.unit.name}, so it cannot be cumulative"
            mend = "Remove cumulative" + ", or give the unit of the running total" * bool(amounts)
            raise bad_input(place, message, f"{mend}.")
        return False
    if asked is not None:
        return asked
    if not looks_cumulative(track.values):
        if _partly_cumulative(track.values):
            remarks.append(
                "WARNING: it climbs like a meter's readings; set cumulative to say if it is"
            )
        return False
    if not track.stated:
        mend = f"Set cumulative = true if they are, in {amounts}, or false if they are not."
        raise bad_input(place, "only ever rises, as a meter's readings do", mend)
    return True


def difference_readings(
    at: Minutes, track: Track, step: int, remarks: list[str]
) -> tuple[Minutes, Minutes, Track]:
    """Each interval's start, length and energy. Across a long silence or a reset it is unknown."""
    read = np.flatnonzero(~np.isnan(track.values))
    readings = track.values[read]
    # A register that restarts each day is out of line all the time, and its zeros are real.
    if looks_cumulative(readings):
        sound = _not_outliers(readings) & ((readings > 0) | (np.maximum.accumulate(readings) <= 0))
        if not sound.all():
            first = describe(at[read][~sound][0])
            remarks.append(
                f"left out {(~sound).sum():,} reading(s) that are out of line, from {first}"
            )
        read = read[sound]
    read = np.union1d(read, np.flatnonzero(track.fill_values))
    at, lengths, energy = at[read], np.diff(at[read]), np.diff(track.values[read])
    remarks.append("took the differences of cumulative readings")
    rates = energy / lengths
    usual = np.percentile(rates[rates > 0], 99) if (rates > 0).any() else np.inf
    if (jumps := (energy < 0) | (rates > 100 * usual)).any():
        remarks.append(
            f"the meter jumped {jumps.sum():,} time(s), from {describe(at[jumps.argmax()])}"
        )
    # An inverter logs nothing overnight, and its total shows that it made next to nothing.
    asleep = (track.unit.quantity == "profile") & (lengths < DAY) & (rates < 0.01 * usual)
    silent = (lengths > max(_LONGEST_SILENCE, step)) & ~asleep
    energy = np.where(jumps | silent, np.nan, energy)
    name = track.unit.name if track.stated else TOTALLED_IN[track.unit.quantity]
    unit, fills = track.unit._replace(name=name, per_interval=True), track.fill_values[read][1:]
    return at[:-1], lengths, track._replace(unit=unit, values=energy, fill_values=fills)


def groups_in_turn(times: Sequence[Minutes]) -> list[list[int]]:
    """The parts, by number, in groups that take turns. `times` says when each has a value."""
    groups: list[list[int]] = []
    for part, own in enumerate(times):
        for group in groups:
            taken = np.concatenate([times[other] for other in group])
            if np.isin(own, taken).sum() <= _MOST_SHARED * min(len(own), len(taken)):
                group.append(part)
                break
        else:
            groups.append([part])
    return groups


def follow_a_timetable(times: Sequence[Minutes]) -> bool:
    """Whether parts with values at these `times` take turns, mostly as they did a week before."""
    if len(groups_in_turn(times)) > 1:
        return False
    later = [own[own >= min(map(np.min, times)) + 7 * DAY] for own in times]
    return all(
        np.isin(late - 7 * DAY, own).sum() >= 0.9 * len(late)
        for late, own in zip(later, times, strict=True)
    )


def _sum_known(parts: Sequence[Values]) -> Values:
    table = pd.DataFrame(np.transpose(parts))
    unknown = table.isna().all(axis=1).to_numpy()
    if all(looks_cumulative(part) or not np.nansum(part) for part in parts):
        table = table.ffill().bfill()  # a running total stands still while it is blank
    return np.where(unknown, np.nan, table.sum(axis=1))


def add_columns(parts: Sequence[Values], fill: str | None, place: str) -> tuple[Values, list[str]]:
    """The sum of columns, and what was done about their blanks."""
    if len(parts) == 1:
        return parts[0], []
    groups = groups_in_turn([np.flatnonzero(~np.isnan(part)) for part in parts])
    sums = [_sum_known([parts[part] for part in group]) for group in groups]
    remarks = [IN_TURN] * (len(groups) < len(parts))
    total = np.sum(sums, 0)
    known, anywhere = ~np.isnan(total), ~np.isnan(sums).all(0)
    if fill == "zero" and (anywhere & ~known).any():
        return _sum_known(sums), [*remarks, ZEROED]
    if len(runs(known)) == known.sum() and anywhere.sum() > 1.5 * known.sum():
        mend = 'If a blank means zero, set fill = "zero". Or choose columns of one time step.'
        raise bad_input(place, "has columns to add that seldom have values in the same row", mend)
    return total, remarks


def _merge_registers(parts: Sequence[Rows], name: str) -> Rows:
    """One row for each time that any part has."""
    rows, keys = join_rows(parts), []
    for stamps, _ in parts:
        # The hour that autumn repeats has two rows with one stamp, which must stay apart.
        turn = pd.Series(stamps.local).groupby(stamps.local).cumcount().to_numpy()
        keys.append(stamps.local * 100 + turn)
    distinct, first = np.unique(np.concatenate(keys), return_index=True)
    values, fills = np.full((len(parts), len(distinct)), np.nan), np.zeros(len(distinct))
    for column, key, (_, tracks) in zip(values, keys, parts, strict=True):
        at, track = np.searchsorted(distinct, key), tracks[name]
        column[at] = track.values
        fills[at] = np.where(track.fill_values != 0, track.fill_values, fills[at])
    total = np.where(fills != 0, np.nan, _sum_known(list(values)))
    track = rows.tracks[name]
    track = track._replace(values=total, fill_values=fills, remarks=(*track.remarks, IN_TURN))
    return Rows(rows.stamps.take(first), {name: track})


def _convert_unit(first: Rows, rows: Rows, name: str) -> Rows:
    """`rows` in the unit of `first`, if the two differ only by a factor, as Wh and kWh do."""
    unit, track = first.tracks[name].unit, rows.tracks[name]
    if track.unit._replace(name=unit.name, factor=unit.factor) != unit:
        return rows
    values = track.values * (track.unit.factor / unit.factor)
    return rows._replace(tracks={name: track._replace(unit=unit, values=values)})


def merge_rows(selections: Sequence[Rows], name: str) -> list[Rows]:
    """Merge the selections of rows that take turns, as a tariff's registers do.

    A register alone may never see the clocks change, so this comes before its stamps are read.
    """
    if len(selections) == 1:
        return list(selections)
    selections = [_convert_unit(selections[0], rows, name) for rows in selections]
    if len({rows.tracks[name].unit for rows in selections}) > 1:
        return selections
    steps = [np.diff(np.unique(rows.stamps.local)).astype(float) for rows in selections]
    # Two meters may be stamped a few minutes apart, so it is their intervals that are compared.
    step = min(60, max(int(np.median(one)) if len(one) else 1 for one in steps))
    times = [stamps.local[~np.isnan(tracks[name].values)] // step for stamps, tracks in selections]
    groups = ([selections[part] for part in group] for group in groups_in_turn(times))
    return [_merge_registers(group, name) if len(group) > 1 else group[0] for group in groups]
