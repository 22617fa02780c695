"""Reading any table: a delimited file, a bare column or a workbook's sheet."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mgjax.errors import bad_input
from mgjax.series.files import hints, meter_dialects, weather_dialects
from mgjax.series.files.cells import Sheet
from mgjax.series.files.columns import (
    Chosen,
    Column,
    Want,
    choose,
    describe_column,
    left_out,
    make_track,
    with_choice,
)
from mgjax.series.files.dialect import Dialect
from mgjax.series.files.headings import role_of
from mgjax.series.files.layout import Layout, find_layout
from mgjax.series.files.numbering import numbered_columns, numbering_remarks
from mgjax.series.files.preamble import Facts
from mgjax.series.files.selection import Cells, Selection, selections
from mgjax.series.files.stamping import make_stamps, weekly_stamps
from mgjax.series.files.timing import Timing, find_timing
from mgjax.series.gaps import rows_of_a_year
from mgjax.series.record import About, Record, Rows, Stamps
from mgjax.series.undated import counted_stamps
from mgjax.series.units import WEATHER
from mgjax.series.year import STAMPS, Values, as_minutes, as_times

_OF_A_PLACE = ("weather", "irradiance", "temperature", "speed", "profile")


def _value_columns(layout: Layout, timing: Timing) -> list[Column]:
    return [
        describe_column(index + 1, heading, under)
        for index, (heading, under) in enumerate(zip(layout.headings, layout.under, strict=True))
        if index not in timing.columns
        if layout.kinds[index] == "number" or (heading and not layout.kinds[index])
    ]


def _likely(layout: Layout, columns: list[Column]) -> list[Column]:
    """Leave out columns that are empty, or that are a row's or a meter's number."""

    def is_label(column: Column) -> bool:
        cells = layout.sample(column.number - 1)
        if re.search(r"(?i)(^|[\W_])(id|no|nr|number|index|row|mpan|icp|nmi)$", column.heading):
            return all(map(str.isdigit, cells))
        counts = cells[:3] in (["0", "1", "2"], ["1", "2", "3"]) and cells[-1] == str(
            len(cells) - 1 + int(cells[0])
        )
        padded = len(set(cells)) == 1 and re.fullmatch(r"0\d+", cells[0])
        return not cells or bool(not column.heading and (counts or padded))

    return [column for column in columns if not is_label(column)] or columns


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


def _stamped(
    cells: Cells, timing: Timing, indices: list[int], want: Want
) -> tuple[Stamps, dict[int, Values], list[str]]:
    """The stamps of some columns, their values, and what was assumed of their times."""
    stamps: Stamps | None
    if timing.roles.keys() & {"week", "iso_week"}:
        stamps, remarks = weekly_stamps(timing, cells.of, cells.place)
    else:
        stamps, remarks = make_stamps(timing, cells.of, want, cells.place), []
    if stamps is not None:
        cells.refuse_mixed_rows(stamps)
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
    return stamps, values, remarks


def _with_stated_clock(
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
    if not (stamps.label or options.stamps) and (label := hints.label_in(titles)):
        stamps = stamps._replace(label=label)
        remarks.append(
            f"took each stamp as the {label} of its interval, from the file's text; "
            "set stamps if that is wrong"
        )
    return stamps


def _with_unit(column: Column, cells: Cells, wide: bool, want: Want, remarks: list[str]) -> Column:
    """`column`, with a unit from the rest of the file if its heading has none."""
    if column.unit or want.options.unit:
        return column
    layout, place, unit = cells.layout, cells.layout.sheet.name, None
    if want.quantity != "weather":
        words = [word for seen in cells.kept_words.values() if len(seen) < 9 for word in seen]
        notes = [*layout.preamble, *cells.beside.footer]
        unit = hints.unit_in([words, layout.headings if wide else [], notes], want.quantity, place)
        if unit and not hints.unit_in([words], want.quantity, place):
            remarks.append(
                f"took its unit, {unit.name}, from the file's text; set unit if that is wrong"
            )
    if not unit and (odd := re.search(r"[(\[].*?[)\]]", column.heading)):
        remarks.append(f"{odd[0]} in the heading {column.heading} is no known unit")
    return column._replace(unit=unit)


def _read_selection(
    table: Dialect, chosen: Chosen, want: Want, selection: Selection
) -> tuple[Rows, list[str]]:
    layout, timing = table.layout, table.timing
    indices = list(timing.wide) or [
        column.number - 1 for some in chosen.values() for column in some
    ]
    cells = Cells(layout, [*timing.roles.values(), *indices], selection)
    stamps, values, remarks = _stamped(cells, timing, indices, want)
    stamps, tracks = _with_stated_clock(stamps, cells, table, want, remarks), {}
    for name, some in chosen.items():
        parts = [
            (_with_unit(one, cells, bool(timing.wide), want, remarks), values[one.number - 1])
            for one in some
        ]
        tracks[name] = make_track(name, parts, want, table.about.capacity, layout.sheet.name)
    return Rows(stamps, tracks), [*cells.remarks, *remarks]


def _as_intervals(rows: Rows) -> tuple[Rows, float]:
    """Samples as the steps that they fall in, and how far into its hour a stamp is, on average."""
    local, gaps = rows.stamps.local, np.diff(np.unique(rows.stamps.local))
    step = min(60, int(pd.Series(gaps).mode().iloc[0])) if len(gaps) else 60
    local = local - step * (rows.stamps.label == "end")
    stamps = rows.stamps._replace(local=local // step * step, label="start", elapsed=None)
    return rows._replace(stamps=stamps), float(np.mean(local % 60)) / 60


def _without_numbers(layout: Layout, chosen: Chosen) -> list[str]:
    """A remark on each column that is headed as a missing part of the weather, but is not one."""
    return [
        f"left out its column {heading}, whose first rows hold no numbers"
        for heading, kind in zip(layout.headings, layout.kinds, strict=True)
        if kind != "number" and role_of(heading) in WEATHER.keys() - chosen.keys()
    ]


def _recognised(sheet: Sheet, want: Want) -> Dialect:
    """All that is known about a table, which is more if its source is known."""
    layout = find_layout(sheet)
    timing, facts = find_timing(layout), Facts(layout.above)
    form = "bare column" if len(layout.kinds) == 1 else "table"
    form = "workbook" if sheet.delimiter is None else form
    about = facts.site(form) if want.quantity in _OF_A_PLACE else About(format=form)
    about = replace(about, wind_height=hints.wind_height_in(facts, layout.preamble))
    if "date" in timing.roles:  # a heading such as "Date (MM/DD/YYYY)" gives the order
        for letters, order in ((r"dd\Wmm", "day-first"), (r"mm\Wdd", "month-first")):
            if re.search(rf"(?i){letters}\Wyy", layout.headings[timing.roles["date"]]):
                want.conventions.prove("date_order", order)
    plain = Dialect(layout, facts, about, timing, _value_columns(layout, timing))
    plain = plain._replace(asked=want.options.column or ())
    dialects = (*weather_dialects.DIALECTS, *meter_dialects.DIALECTS)
    return next(filter(None, (dialect(plain) for dialect in dialects)), plain)


def read_table(sheet: Sheet, want: Want) -> Record:
    """The rows that `want` asks for."""
    table = _recognised(sheet, want)
    if table.own_notation:
        want = replace(want, options=want.options._replace(decimal=None, date_order=None))
    about, columns, wide = table.about, numbered_columns(table, want), table.timing.wide
    chosen: Chosen
    if wide and (want.quantity == "weather" or want.options.column is not None):
        raise bad_input(
            sheet.name, "holds one series, a day to a row", "Give it its own entry, with no column."
        )
    if wide:
        columns, chosen = [], {want.name: [Column(1 + min(wide), "each interval of the day")]}
    else:
        columns = columns if want.options.column else _likely(table.layout, columns)
        chosen = choose(want, columns, sheet.name, flat=bool(about.plane and not about.plane[0]))
    parts = []
    remarks = [*table.remarks, *numbering_remarks(want, chosen), *left_out(want, columns, chosen)]
    if want.quantity == "weather":
        remarks += _without_numbers(table.layout, chosen)
    if table.clock_doubt and not want.options.timezone:
        remarks.append(table.clock_doubt)
    for selection in selections(table.layout, want):
        rows, said = _read_selection(table, chosen, want, selection)
        if table.sampled_after is not None:
            rows, hour = _as_intervals(rows)
            about = replace(about, sample_hour=hour + table.sampled_after)
        parts.append(rows)
        remarks += said
    return Record(with_choice(about, columns, chosen), parts, list(dict.fromkeys(remarks)))
