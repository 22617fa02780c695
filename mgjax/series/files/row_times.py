"""When each of a table's rows was: by its stamps, by the text around it, or by counting."""

import re

import numpy as np
import pandas as pd

from mgjax.errors import bad_input
from mgjax.series.files import hints
from mgjax.series.files.columns import (
    Want,
)
from mgjax.series.files.dialect import Dialect
from mgjax.series.files.selection import Cells
from mgjax.series.files.stamping import make_stamps, weekly_stamps
from mgjax.series.files.timing import Timing
from mgjax.series.gaps import rows_of_a_year
from mgjax.series.record import Rows, Stamps
from mgjax.series.undated import counted_stamps
from mgjax.series.year import STAMPS, Values, as_minutes, as_times


def _has_zero_as_heading(cells: Cells, count: int) -> bool:
    """Whether a bare column is a "0" and then just a year of values with decimal points."""
    column = cells.layout.sample(0)
    is_bare = cells.layout.headings == [""] and column[0] == "0"
    return is_bare and all("." in cell for cell in column[1:]) and count % 8760 == 1


def _undated(
    cells: Cells, timing: Timing, want: Want, values: dict[int, Values]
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


def _unfold(days: Stamps, timing: Timing, numbers: Values) -> tuple[Stamps, Values]:
    """A row for each interval, from a row for each day. What a short day lacks is empty."""
    times = np.tile(list(timing.wide.values()), len(days.local))
    local = np.repeat(days.local, len(timing.wide)) + times
    stamps = days._replace(local=local, offsets=None, elapsed=times if timing.elapsed else None)
    present = np.flatnonzero(~np.isnan(numbers))
    return stamps.take(present), numbers[present]


def _is_month_by_hour(stamps: Stamps) -> bool:
    """Whether the rows are a 12 x 24 table in long form, which puts each on the 1st."""
    times = as_times(stamps.local[:289] - 60 * (stamps.label == "end"))
    return len(times) == 288 and (times.day == 1).all() and times.month.nunique() == 12


def _every_day(stamps: Stamps) -> tuple[Stamps, np.ndarray]:
    """A year's stamps, and the row that each takes."""
    times = as_times(stamps.local - 60 * (stamps.label == "end"))
    rows = np.lexsort((times.hour, times.month)).reshape(12, 24)
    return Stamps(as_minutes(STAMPS), label="start", kind="none"), rows[
        STAMPS.month - 1, STAMPS.hour
    ]


def _longer_than_a_row(cells: Cells, stamps: Stamps, values: Values) -> list[str]:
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
    cells: Cells, timing: Timing, indices: list[int], want: Want
) -> tuple[Stamps, dict[int, Values], list[str]]:
    """The stamps of some columns, their values, and what was assumed of their times."""
    stamps: Stamps | None
    if timing.roles.keys() & {"week", "iso_week"}:
        stamps, remarks = weekly_stamps(timing, cells.of, cells.place)
    else:
        stamps, remarks = make_stamps(timing, cells.of, want, cells.place), []
    if stamps is not None:
        cells.refuse_mixed_rows(stamps, indices)
    if timing.wide and stamps is not None:
        stamps, numbers = _unfold(stamps, timing, cells.numbers(indices, want))
        values = {indices[0]: numbers}
    else:
        values = {index: cells.numbers([index], want) for index in indices}
    if stamps is None:
        stamps, remarks = _undated(cells, timing, want, values)
    elif _is_month_by_hour(stamps):
        stamps, rows = _every_day(stamps)
        values = {index: one[rows] for index, one in values.items()}
    remarks += _longer_than_a_row(cells, stamps, values[indices[0]])
    return stamps, values, remarks


def with_stated_clock(
    stamps: Stamps, cells: Cells, table: Dialect, want: Want, remarks: list[str]
) -> Stamps:
    """`stamps`, with the zone and the part of the interval that the text round them states."""
    layout, options = table.layout, want.options
    titles = [*layout.preamble, *cells.beside.footer]
    if not (stamps.zone or stamps.offsets is not None or options.timezone):
        zone = hints.zone_in(cells.kept_words.values(), table.facts, titles)
        local = any("local" in layout.headings[i].lower() for i in table.timing.roles.values())
        if zone and not (local and zone == "UTC"):
            stamps = stamps._replace(zone=zone)
            remarks.append(
                f"took its zone, {zone}, from the file's text; set timezone if that is wrong"
            )
        elif not zone:
            remarks += hints.unknown_zone(table.facts)
    if not (stamps.label or options.stamps) and (label := hints.label_in(titles)):
        stamps = stamps._replace(label=label)
        remarks.append(
            f"took each stamp as the {label} of its interval, from the file's text; "
            "set stamps if that is wrong"
        )
    return stamps


def as_intervals(rows: Rows) -> tuple[Rows, float]:
    """Samples as the steps that they fall in, and how far into its hour a stamp is, on average."""
    local, gaps = rows.stamps.local, np.diff(np.unique(rows.stamps.local))
    step = min(60, int(pd.Series(gaps).mode().iloc[0])) if len(gaps) else 60
    local = local - step * (rows.stamps.label == "end")
    stamps = rows.stamps._replace(local=local // step * step, label="start", elapsed=None)
    return rows._replace(stamps=stamps), float(np.mean(local % 60)) / 60
