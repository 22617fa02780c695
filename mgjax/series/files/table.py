"""Reading any table: a delimited file, a bare column or a workbook's sheet."""

import re

import numpy as np

from mgjax.errors import bad_input
from mgjax.series import units
from mgjax.series.files import hints
from mgjax.series.files.cells import Sheet
from mgjax.series.files.columns import Column, Want, choose, make_track, role_of
from mgjax.series.files.dialects import Dialect, recognise
from mgjax.series.files.layout import Layout, find_layout
from mgjax.series.files.selection import Cells, Selection, selections
from mgjax.series.files.stamping import make_stamps
from mgjax.series.files.timing import Timing, find_timing
from mgjax.series.record import About, Record, Rows, Stamps
from mgjax.series.undated import counted_stamps
from mgjax.series.year import STAMPS, Values, as_minutes, as_times


def _value_columns(layout: Layout, timing: Timing) -> list[Column]:
    columns = []
    for index, (heading, under) in enumerate(zip(layout.headings, layout.under, strict=True)):
        if index not in timing.columns and (
            layout.kinds[index] == "number" or (heading and not layout.kinds[index])
        ):
            unit = units.parse(under) or units.in_heading(under) or units.in_heading(heading)
            columns.append(Column(index + 1, heading, unit, role_of(heading)))
    return columns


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
    if "counter" in timing.roles and np.diff(cells.numbers([0], "."))[0] < 0:
        values.update({column: one[::-1] for column, one in values.items()})
    # In a bare column, an empty line is either a gap or mere spacing; the count says which.
    spread = int(lines[-1] - lines[0] + 1)
    if len(lines) < spread in (8760, 8784, 17520, 35040) and len(lines) != 8760:
        for column, one in values.items():
            values[column] = np.full(spread, np.nan)
            values[column][lines - lines[0]] = one
    count = len(next(iter(values.values())))
    stamps, remarks = counted_stamps(count, want.options, layout.sheet.name)
    if len(layout.kinds) > len(values) + len(timing.roles) and not want.options.start:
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


def _read_selection(
    layout: Layout, dialect: Dialect, want: Want, selection: Selection
) -> tuple[Rows, list[str]]:
    about, timing, columns = dialect
    place, options = layout.sheet.name, want.options
    if timing.wide:
        chosen = {want.name: [Column(1 + min(timing.wide), "each interval of the day")]}
    else:
        chosen = choose(want, columns if options.column else _likely(layout, columns), place)
    indices = list(timing.wide) or [
        column.number - 1 for some in chosen.values() for column in some
    ]
    cells = Cells(layout, [*timing.roles.values(), *indices], selection)
    stamps, remarks = make_stamps(timing, cells.of, options, cells.place), list[str]()
    if stamps is not None:
        cells.refuse_mixed_rows(stamps)
    if timing.wide and stamps is not None:
        stamps, numbers = _unfold(stamps, timing, cells.numbers(indices, options.decimal))
        values = {indices[0]: numbers}
    else:
        values = {index: cells.numbers([index], options.decimal) for index in indices}
    if stamps is None:
        stamps, remarks = _undated(cells, timing, want, values)
    elif _is_month_by_hour(stamps):
        stamps, rows = _every_day(stamps)
        values = {index: one[rows] for index, one in values.items()}

    local = any("local" in layout.headings[column].lower() for column in timing.roles.values())
    known = stamps.zone or stamps.offsets is not None or options.timezone or local
    if not known and (zone := hints.zone_in(cells.kept_words.values(), layout.preamble)):
        stamps = stamps._replace(zone=zone)
        remarks.append(
            f"took its zone, {zone}, from the file's text; set timezone if that is wrong"
        )

    def with_unit(column: Column) -> Column:
        if column.unit or options.unit or want.quantity == "weather":
            return column
        words = [word for seen in cells.kept_words.values() if len(seen) < 9 for word in seen]
        notes = [*layout.preamble, *cells.footer]
        unit = hints.unit_in(
            [words, layout.headings if timing.wide else [], notes], want.quantity, place
        )
        if unit and not hints.unit_in([words], want.quantity, place):
            remarks.append(
                f"took its unit, {unit.name}, from the file's text; set unit if that is wrong"
            )
        if not unit and (odd := re.search(r"[(\[].*?[)\]]", column.heading)):
            remarks.append(f"{odd[0]} in its heading is no known unit; set unit if it is one")
        return column._replace(unit=unit)

    tracks = {
        name: make_track(
            name, [(with_unit(c), values[c.number - 1]) for c in some], want, about.capacity, place
        )
        for name, some in chosen.items()
    }
    return Rows(stamps, tracks), remarks


def _format(layout: Layout) -> str:
    if layout.sheet.delimiter is None:
        return "workbook"
    return "bare column" if len(layout.kinds) == 1 else "table"


def read_table(sheet: Sheet, want: Want) -> Record:
    """The rows that `want` asks for."""
    layout = find_layout(sheet)
    timing = find_timing(layout)
    plain = Dialect(About(format=_format(layout)), timing, _value_columns(layout, timing))
    dialect = recognise(layout, plain)
    if timing.wide and (want.quantity == "weather" or want.options.column is not None):
        raise bad_input(
            sheet.name, "holds one series, a day to a row", "Give it its own entry, with no column."
        )
    read = [
        _read_selection(layout, dialect, want, selection) for selection in selections(layout, want)
    ]
    return Record(dialect.about, [rows for rows, _ in read], read[0][1])
