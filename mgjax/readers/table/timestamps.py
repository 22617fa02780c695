"""Each row's timestamp, from its columns of time or else by counting the rows."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from mgjax.errors import bad_input
from mgjax.readers.table import dates
from mgjax.readers.table.rows import Cells
from mgjax.readers.table.time_columns import ISO_WEEK, TimeColumns
from mgjax.series.record import Rows, Stamps, Want, counted_stamps, rows_of_a_year
from mgjax.series.year import DAY, STAMPS, Minutes, Values, as_minutes, as_times, minute_of


def _parse_parts(cells: Sequence[str], place_of: Callable[[int], str]) -> np.ndarray:
    numbers = pd.to_numeric(
        pd.Series(cells, dtype=object).str.replace(",", "."), errors="coerce"
    ).to_numpy(float)
    for row in np.flatnonzero(~(np.abs(numbers) < 1e13)).tolist():
        raise bad_input(
            place_of(row), f'"{cells[row][:40]}" is not part of a date or time', "Mend it."
        )
    return numbers


def _dates_from_parts(parts: Mapping[str, np.ndarray], place_of: Callable[[int], str]) -> Minutes:
    first = {"year": 2001 if "day_of_year" in parts else dates.NO_YEAR, "month": 1, "day": 1}
    table = pd.DataFrame({**first, **parts})[list(first)]
    days = pd.DatetimeIndex(pd.to_datetime(table, errors="coerce"))
    for row in np.flatnonzero(days.isna()).tolist():
        raise bad_input(place_of(row), "has no such date", "Mend it.")
    later = parts["day_of_year"] - 1 if "day_of_year" in parts and "month" not in parts else 0
    return as_minutes(days) + np.asarray(later, np.int64) * DAY


def _is_typical(days: Minutes, expected: bool) -> bool:
    """Whether dates have no year, or make one year from the months of years that are apart."""
    distinct, rows = np.unique(days // DAY, return_counts=True)
    if as_times(distinct[:1] * DAY)[0].year == dates.NO_YEAR:
        return True
    # A date with few stamps may hold only the end of the month before, from another year.
    whole = as_times(distinct[rows > np.median(rows) / 2] * DAY)
    each_once = not pd.Index(100 * whole.month + whole.day).has_duplicates
    return each_once and (expected or (len(whole) > 340 and int(np.ptp(distinct)) > 400))


def typical_stamps(days: Minutes, times: Minutes, zone: str | None, label: str | None) -> Stamps:
    """Stamps for a typical year, whose months are from several, moved into one stand-in year."""
    real = as_times(days)
    # One stamp on 29 February is only the midnight that ends the 28th.
    year = 2004 if ((real.month == 2) & (real.day == 29)).sum() > len(days) / 1000 else 2001
    months = np.array([minute_of(year, month) for month in range(1, 13)])
    local = months[real.month - 1] + (real.day.to_numpy() - 1) * DAY + days % DAY + times
    # Rows that start in July run on into the next year, as does the midnight that ends December.
    if len(wraps := np.flatnonzero(np.diff(local) < -300 * DAY)) == 1 and year == 2001:
        local[wraps[0] + 1 :] += 365 * DAY
    return Stamps(local, None, zone, label, "typical")


def _numbered_days(
    parts: Mapping[str, np.ndarray], place_of: Callable[[int], str]
) -> Minutes | None:
    if "unix" in parts:
        seconds = np.where(parts["unix"] > 1e11, parts["unix"] / 1000, parts["unix"])
        return np.round(seconds / 60).astype(np.int64)
    if "serial" in parts:
        return np.round(parts["serial"] * DAY).astype(np.int64) + minute_of(1899, 12, 30)
    if "year_month" in parts:
        year, month = np.divmod(parts["year_month"], 100)
        return _dates_from_parts({"year": year, "month": month}, place_of)
    return _dates_from_parts(parts, place_of) if parts.keys() & {"month", "day_of_year"} else None


def _numbered_times(
    parts: Mapping[str, np.ndarray], place_of: Callable[[int], str]
) -> tuple[Minutes, bool]:
    """Minutes since midnight, and whether they come from counting the day's intervals."""
    if "period" in parts:
        step = 60 if parts["period"].max() <= 25 else 30 if parts["period"].max() <= 50 else 15
        return ((parts["period"] - 1) * step).astype(np.int64), True
    if "day_share" in parts:
        return np.round(parts["day_share"] * DAY).astype(np.int64), False
    hours = parts["hour"]
    clock = hours // 100 * 60 + hours % 100 if hours.max() > 99 else hours * 60  # as in 1430
    times = np.round(clock + parts.get("minute", 0)).astype(np.int64)
    for row in np.flatnonzero((times < 0) | (times > DAY + 60)).tolist():
        raise bad_input(place_of(row), "has no such time of day", "Mend it.")
    if hours.min() == 1 and hours.max() == 24 and times.max() > DAY:  # minutes into hours 1 to 24
        return times - 60, False
    return times, hours.min() >= 1 and hours.max() in (24, 25) and "minute" not in parts


def _with_closing_midnights(days: Minutes, times: Minutes) -> Minutes:
    """`times`, with 24:00 for a 00:00 that comes last among a date's rising times."""
    if len(times) < 4:
        return times
    closing = np.zeros(len(times), bool)
    closing[2:] = (times[2:] == 0) & (days[2:] == days[:-2]) & (times[1:-1] > times[:-2])
    return np.where(times == 0, DAY, times) if closing.sum() > (times == 0).sum() / 2 else times


def _weekly_stamps(
    timing: TimeColumns, cells: Mapping[int, Sequence[str]], place_of: Callable[[int], str]
) -> tuple[Stamps, list[str]]:
    """Stamps from years and numbered weeks, and how the weeks were taken to be counted."""
    text = {role: cells[column] for role, column in timing.roles.items()}
    if iso := "iso_week" in text:
        found = [ISO_WEEK.fullmatch(cell) or (cell,) * 3 for cell in text["iso_week"]]
        text = {"year": [one[1] for one in found], "week": [one[2] for one in found]}
    weeks = _parse_parts(text["week"], place_of).astype(np.int64)
    for row in np.flatnonzero((weeks < 1) | (weeks > 53)).tolist():
        raise bad_input(place_of(row), "has no such week", "Number the weeks from 1 to 52 or 53.")
    years = _parse_parts(text["year"], place_of) if "year" in text else np.full(len(weeks), 2001)
    new_year, next_year = (_dates_from_parts({"year": years + n}, place_of) for n in (0, 1))
    with_53 = np.isin(years, years[weeks == 53])
    has_iso_53 = as_times(next_year - 4 * DAY).isocalendar().week.to_numpy() == 53
    lengths = np.full(len(weeks), 7 * DAY)
    if iso or (with_53.any() and has_iso_53[with_53].all()):
        fourth = new_year + 3 * DAY  # 4 January is always in ISO's first week
        local = fourth + (7 * (weeks - 1) - as_times(fourth).day_of_week.to_numpy()) * DAY
        remarks = [] if iso else ["its weeks were taken as ISO weeks, from Monday to Sunday"]
    else:
        local = new_year + 7 * (weeks - 1) * DAY
        lengths = np.where(weeks == 52 + with_53, next_year - local, lengths)
        remarks = ["its weeks were counted from 1 January, and the last runs to 31 December"]
    kind = "calendar" if "year" in text else "typical"
    return Stamps(local, label="start", kind=kind, lengths=lengths), remarks


def _make_stamps(
    timing: TimeColumns,
    cells: Mapping[int, Sequence[str]],
    want: Want,
    place_of: Callable[[int], str],
) -> Stamps | None:
    """Each row's stamp, or `None` if the rows have no dates. A wide table's are midnights."""
    text = {role: cells[column] for role, column in timing.roles.items()}
    words = ("date", "time", "half")
    parts = {role: _parse_parts(one, place_of) for role, one in text.items() if role not in words}
    label, counted, offsets, times = timing.label, False, None, np.zeros(1, np.int64)
    if "date" in text:
        days, times, offsets, ranges = dates.parse(
            text["date"], want.options.date_order, place_of, want.conventions
        )
        label = "start" if ranges else label
        if "day" in parts:
            days = _dates_from_parts(parts | {"month": as_times(days).month.to_numpy()}, place_of)
    elif (numbered := _numbered_days(parts, place_of)) is None:
        return None
    else:
        days = numbered

    if "time" in text:
        clock = (
            list(map(" ".join, zip(text["time"], text["half"], strict=True)))
            if "half" in text
            else text["time"]
        )
        times, offsets, ranges = dates.parse_times(clock, place_of)
        label = "start" if ranges else label
    elif parts.keys() & {"period", "hour", "day_share"}:
        times, counted = _numbered_times(parts, place_of)
    if not counted:
        times = _with_closing_midnights(days, times)
    if label is None and times.min() > 0 and times.max() >= DAY:
        label = "end"

    if _is_typical(days, timing.typical):
        return typical_stamps(days, times, timing.zone, label)._replace(offsets=offsets)
    return Stamps(days + times, offsets, timing.zone, label, "calendar", times if counted else None)


def _has_zero_as_heading(cells: Cells, count: int) -> bool:
    """Whether a bare column is a "0" and then just a year of values with decimal points."""
    column = cells.layout.sample(0)
    is_bare = cells.layout.headings == [""] and column[0] == "0"
    return is_bare and all("." in cell for cell in column[1:]) and count % 8760 == 1


def _stamp_undated(
    cells: Cells, timing: TimeColumns, want: Want, values: dict[int, Values]
) -> tuple[Stamps, list[str]]:
    """Stamps for rows that have no dates. `values` is put in the order of time."""
    layout, lines = cells.layout, np.array(cells.lines)
    for column, seen in cells.kept_words.items():
        if len(seen) > 8 and all(re.search(r"\d", cell) for cell in seen):
            message = (
                f'"{next(iter(seen))}" in {layout.title(column)} is not a date that can be read'
            )
            raise bad_input(cells.place(0), message, "Write it like 2023-01-31 14:00.")
    remarks = []
    if "counter" in timing.roles and np.diff(cells.numbers([0], want))[0] < 0:
        values.update({column: one[::-1] for column, one in values.items()})
    # In a bare column, an empty line is either a gap or mere spacing; the count says which.
    spread = int(lines[-1] - lines[0] + 1)
    if len(lines) < spread in (8760, 8784, 17520, 35040) and len(lines) != 8760:
        for column, one in values.items():
            values[column] = np.full(spread, np.nan)
            values[column][lines - lines[0]] = one
    blank = np.logical_and.reduce([np.isnan(one) for one in values.values()])
    kept = slice(rows_of_a_year(blank))
    if _has_zero_as_heading(cells, len(blank)):
        kept = slice(1, None)
        remarks.append("its first line, 0, was taken as the heading that pandas writes")
    values.update({column: one[kept] for column, one in values.items()})
    stamps, counted = counted_stamps(len(blank[kept]), want.options, layout.sheet.name)
    remarks += counted
    others = (i for i in range(len(layout.kinds)) if i not in (*values, *timing.columns))
    # A column with a unit under its heading is a measurement, and no date in some unknown form.
    if any(not layout.under[i] for i in others) and not want.options.start:
        remarks.append(
            "no column has dates that can be read, so its rows were counted from 1 January"
        )
    return stamps, remarks


def _unfold(days: Stamps, timing: TimeColumns, numbers: Values) -> tuple[Stamps, Values]:
    """A row for each interval, from a row for each day. What a short day lacks is empty."""
    times = np.tile(list(timing.wide.values()), len(days.local))
    local = np.repeat(days.local, len(timing.wide)) + times
    stamps = days._replace(local=local, offsets=None, elapsed=times if timing.elapsed else None)
    present = np.flatnonzero(~np.isnan(numbers))
    return stamps.take(present), numbers[present]


def _month_by_hour_rows(stamps: Stamps) -> np.ndarray | None:
    """Each hour's row, if the rows are a 12 x 24 table in long form, which puts each on the 1st."""
    times = as_times(stamps.local[:289] - 60 * (stamps.label == "end"))
    if len(times) == 288 and (times.day == 1).all() and times.month.nunique() == 12:
        return np.lexsort((times.hour, times.month)).reshape(12, 24)[STAMPS.month - 1, STAMPS.hour]
    return None


def _step_warnings(cells: Cells, stamps: Stamps, values: Values) -> list[str]:
    """A warning for values on every row, beside a column that says that each is for longer."""
    stated = [
        int(found[1])
        for seen in cells.kept_words.values()
        if len(seen) == 1 and (found := re.fullmatch(r"(?i)(\d\d?) ?min\w*", next(iter(seen))))
    ]
    if len(stated) != 1 or len(times := np.unique(stamps.local[~np.isnan(values)])) < 2:
        return []
    if (step := np.median(np.diff(times))) >= stated[0]:
        return []
    return [
        f"WARNING: its rows say {stated[0]} minutes, but have values {step:g} minutes apart; "
        f"if they repeat the energy of {stated[0]} minutes, set scale = {step / stated[0]:.6g}"
    ]


def stamped_values(
    cells: Cells, timing: TimeColumns, indices: list[int], want: Want
) -> tuple[Stamps, dict[int, Values], list[str]]:
    """The stamps of some columns, their values, and what was assumed of their times."""
    stamps: Stamps | None
    if timing.roles.keys() & {"week", "iso_week"}:
        stamps, remarks = _weekly_stamps(timing, cells.of, cells.place)
    else:
        stamps, remarks = _make_stamps(timing, cells.of, want, cells.place), []
    if stamps is not None:
        cells.refuse_mixed_rows(stamps, indices)
    if timing.wide and stamps is not None:
        stamps, numbers = _unfold(stamps, timing, cells.numbers(indices, want))
        values = {indices[0]: numbers}
    else:
        values = {index: cells.numbers([index], want) for index in indices}
    if stamps is None:
        stamps, remarks = _stamp_undated(cells, timing, want, values)
    elif (rows := _month_by_hour_rows(stamps)) is not None:
        stamps = Stamps(as_minutes(STAMPS), label="start", kind="none")
        values = {index: one[rows] for index, one in values.items()}
    remarks += _step_warnings(cells, stamps, values[indices[0]])
    return stamps, values, remarks


def as_intervals(rows: Rows) -> tuple[Rows, float]:
    """Samples as the steps that they fall in, and how far into its hour a stamp is, on average."""
    local, gaps = rows.stamps.local, np.diff(np.unique(rows.stamps.local))
    step = min(60, int(pd.Series(gaps).mode().iloc[0])) if len(gaps) else 60
    local = local - step * (rows.stamps.label == "end")
    stamps = rows.stamps._replace(local=local // step * step, label="start", elapsed=None)
    return rows._replace(stamps=stamps), float(np.mean(local % 60)) / 60
