"""From the stamps in a file to instants in the site's standard time."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgjax.errors import bad_input
from mgjax.series import zones
from mgjax.series.record import Options, Stamps, too_large
from mgjax.series.year import DAY, Minutes, as_times, runs

MAX_YEARS = 200

Mask = NDArray[np.bool_]


class StandardTimes(NamedTuple):
    """A record's stamps in the site's standard time, and how they were read."""

    at: Minutes  # each stamp, in the site's standard time
    real: Mask  # false where the clocks never showed it
    step: int  # the usual minutes between stamps
    label: str  # whether a stamp is its interval's "start" or "end"
    shift: int  # minutes from the file's own standard time to the site's
    description: str
    exact: bool  # whether the instants are known, rather than taken as they were written
    remarks: list[str]


def stated_zone(stamps: Stamps, options: Options) -> str | None:
    """The zone that the stamps are known to be in, if any."""
    if stamps.offsets is not None:
        return zones.fixed(stamps.offsets.min())
    return options.timezone or stamps.zone


def _usual_step(minutes: Minutes, place: str) -> int:
    gaps = np.diff(np.sort(pd.unique(minutes)))
    if not len(gaps):
        raise bad_input(place, "has only one time", "Give a year of values, with their times.")
    if gaps.sum() > MAX_YEARS * 366 * DAY:
        raise too_large(place, f"{MAX_YEARS} years from its first date to its last")
    return int(pd.Series(gaps).mode().iloc[0])


def _snap_to_step(local: Minutes, step: int) -> Minutes:
    """A logger's stamps that stray a minute or two either side of their step, put back on it."""
    stray = (local + step // 2) % step - step // 2
    if not 5 <= step <= 60 or np.median(stray) != 0:
        return local
    # Stamps that are close together are not strays, but a part of the file with a finer step.
    apart = np.abs(np.diff(local, prepend=local[0] - step, append=local[-1] + step))
    crowded = (apart > 0) & (apart < step / 2)
    strays = (np.abs(stray) <= min(2, step // 5)) & ~crowded[1:] & ~crowded[:-1]
    return np.where(strays, local - stray, local)


def _stamp_label(stamps: Stamps, step: int, options: Options) -> str:
    if label := options.stamps or stamps.label:
        return label
    # Whole days that begin one step after midnight, and end on it, are stamped at their ends.
    first, last = stamps.local.min() % DAY, stamps.local.max() % DAY
    opening = np.diff(np.unique(stamps.local[:3]))[:1]  # the step may change later
    return "end" if step < DAY and first in (step, *opening) and last == 0 else "start"


class _Instants(NamedTuple):
    """Stamps read as a zone's clocks showed them."""

    utc: Minutes
    real: Mask
    straight: bool  # the stamps run through a change of the clocks without skipping or repeating


def _read_wall_clock(zone: str, local: Minutes, filled: Mask, step: int) -> _Instants:
    first, last = zones.utc_instants(zone, local)
    twice, real = first < last, first <= last
    again = pd.Series(local).duplicated().to_numpy()
    second = np.zeros(len(local), bool)
    second[twice] = pd.Series(local[twice]).groupby(local[twice]).cumcount() % 2 == 1
    for start, stop in runs(twice):  # uneven stamps do not repeat, but they step back
        second[start + 1 : stop] |= np.cumsum(np.diff(local[start:stop]) < 0) > 0
    utc = np.where(second, last, first)
    # Where files overlap, every hour is there twice, which says nothing about the clocks.
    repeats = (second & ~np.isin(local - 60, local[again & ~twice])).any()
    forward = np.diff((local - utc)[real]) > 0
    skips = not (~real & filled).any() and (np.diff(utc[real])[forward] <= step).any()
    return _Instants(utc, real, not (repeats or skips) and bool(np.ptp(local - utc)))


def _repeats(minutes: Minutes) -> int:
    return len(minutes) - len(pd.unique(minutes))


def _best_instants(stamps: Stamps, zone: str, filled: Mask, step: int, label: str) -> _Instants:
    local = stamps.local

    def faults(reading: _Instants) -> tuple[int, ...]:
        return reading.straight, (~reading.real & filled).sum() + _repeats(reading.utc)

    if stamps.elapsed is not None:
        utc = zones.utc_instants(zone, local - stamps.elapsed)[0] + stamps.elapsed
        if _repeats(utc) <= _repeats(local):  # or else every day has the same count
            return _Instants(utc, np.ones(len(local), bool), False)
    as_written = _read_wall_clock(zone, local, filled, step)
    if label != "end":
        return as_written
    # When the clocks go forward, some meters end 01:00-02:00 at 03:00, and some at 02:00.
    by_start = _read_wall_clock(zone, local - step, filled, step)
    return min(as_written, by_start._replace(utc=by_start.utc + step), key=faults)


def _place_dates(stamps: Stamps, step: int, label: str, there: int) -> StandardTimes:
    """Place daily or monthly stamps, which are the site's own dates whatever their zone."""
    at = stamps.local
    if stamps.offsets is not None and (at % DAY).any():  # the site's midnights, written in UTC
        at = at - stamps.offsets + there + 120
    days, step = at // DAY * DAY, max(step, DAY)
    if (at % DAY).any() or (step >= 28 * DAY and as_times(days[:1])[0].day > 1):
        label = "start"  # the stamp lies within its own day or month
    elif label == "end" and step >= 28 * DAY:
        days = days - DAY
    return StandardTimes(days, np.ones(len(days), bool), step, label, 0, "dates", False, [])


def _convert_zone(
    placed: StandardTimes, stamps: Stamps, zone: str, filled: Mask, site: str, options: Options
) -> StandardTimes:
    """Stamps with no offsets of their own, moved from `zone` to the standard time of `site`."""
    there, asked = zones.standard_offset(site), options.daylight_saving
    own = zones.standard_offset(zone)
    # A zone's standard time has sometimes changed, which matters only if it is not the site's.
    if zone != site and stamps.kind == "calendar":
        own = zones.standard_offset(zone, as_times(stamps.local[-1:])[0].year)
    placed = placed._replace(shift=there - own)
    standard = zone if zone.startswith("UTC") else f"{zone} standard time"
    remarks = []
    if asked or (asked is None and stamps.kind == "calendar"):
        utc, real, straight = _best_instants(stamps, zone, filled, placed.step, placed.label)
        if asked or not straight:
            if dropped := (~real & filled).sum():
                remarks.append(
                    f"dropped {dropped} value(s) stamped in the hour that the clocks skip"
                )
            return placed._replace(
                at=utc + there, real=real, description=zone, exact=True, remarks=remarks
            )
        remarks.append(
            f"its stamps neither skip nor repeat an hour, so they were read as {standard}; "
            "set daylight_saving = true if they follow the clocks, or false to confirm"
            + ", or timezone if they are another zone's"
            * (not stated_zone(stamps, options))
        )
    exact = zone != site or asked is False
    return placed._replace(
        at=stamps.local + placed.shift, description=standard, exact=exact, remarks=remarks
    )


def _keeps_summer_time(stamps: Stamps, site: str, filled: Mask, step: int, label: str) -> bool:
    """Whether stamps that name the site's standard time, as "EST", repeat its autumn hour."""
    zone, repeats = stamps.zone or site, _repeats(stamps.local)
    if not (repeats and zone.startswith("UTC") and zone != "UTC"):
        return False
    if zones.standard_offset(zone) != zones.standard_offset(site):
        return False
    return _repeats(_best_instants(stamps, site, filled, step, label).utc) == 0


def to_standard_time(
    stamps: Stamps, filled: Mask, site: str | None, options: Options, place: str, even: bool = True
) -> StandardTimes:
    """Put stamps, oldest first, on the standard time of the zone `site`. `filled` marks values.

    Stamps that are not `even` are instants, which are never moved onto a step.
    """
    local, offsets = stamps.local, stamps.offsets
    step = _usual_step(local if offsets is None else local - offsets, place)
    stamps = stamps._replace(local=(local := _snap_to_step(local, step) if even else local))
    step, label = (step, _stamp_label(stamps, step, options)) if even else (60, "start")
    zone = stated_zone(stamps, options) or site
    there = zones.standard_offset(site or zone or "UTC")
    if step >= DAY - 60:
        return _place_dates(stamps, step, label, there)

    placed = StandardTimes(
        local, np.ones(len(local), bool), step, label, 0, "local time", False, []
    )
    if offsets is not None:
        words = "offsets in the stamps" if offsets.any() else "UTC"
        shift = there - int(offsets.min())
        placed = placed._replace(
            at=local - offsets + there, shift=shift, description=words, exact=True
        )
    elif zone is not None:
        asked = options.timezone or options.daylight_saving is False
        if site and not asked and _keeps_summer_time(stamps, site, filled, step, label):
            zone = site
        placed = _convert_zone(placed, stamps, zone, filled, site or zone, options)

    at, words = placed.at, placed.description
    if label == "end" and not (options.stamps or stamps.label):
        if at.min() % DAY == 0:  # it starts at 01:00 because that is the site's standard midnight
            placed = to_standard_time(stamps._replace(label="start"), filled, site, options, place)
            at, words, label = placed.at, placed.description, "start"
        other = "end" if label == "start" else "start"
        doubt = f'took its stamps to {label} their intervals; if not, set stamps = "{other}"'
        placed = placed._replace(remarks=[*placed.remarks, doubt])
    if label == "middle":
        at, label = at - step // 2, "start"
    elif even and np.median(at % step) and np.median(local % step):  # taken part way, as at 00:30
        at = at - local % step + step * (label == "end")
    if stamps.kind == "none" and not options.timezone:
        words = "counted from its first row"
    return placed._replace(
        at=at, label=label, description=words + ", interval-ending" * (label == "end")
    )
