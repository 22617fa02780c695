"""A file that holds a 12 x 24 table: one day for each month."""

from typing import NamedTuple

import numpy as np

from mgjax.errors import bad_input
from mgjax.readers.sheets import Row, Sheet
from mgjax.readers.table import dates, numerals
from mgjax.readers.table.columns import Column, make_track
from mgjax.series.record import About, Record, Rows, Want, counted_stamps
from mgjax.series.units import unit_in_heading
from mgjax.series.year import DAY, HOURS, STEP_OF_HOUR, as_times


class _Line(NamedTuple):
    number: int
    label: str
    cells: list[str]


def _find_block(rows: list[Row], across: int, down: int) -> list[_Line]:
    """The lines of `across` numbers, each perhaps labelled, if there are `down` of them."""
    lines = []
    for number, row in rows:
        row = row[: max(i for i, cell in enumerate(row) if cell) + 1]
        if len(row) - across in (0, 1) and all(map(numerals.is_number, row[-across:])):
            lines.append(_Line(number, "".join(row[:-across]), row[-across:]))
    headings = ([str(n) for n in range(first, first + across)] for first in (0, 1))
    if len(lines) == down + 1 and lines[0].cells in headings:
        del lines[0]
    return lines if len(lines) == down else []


def _label_order(labels: list[str], count: int, place: str) -> np.ndarray:
    """The order that puts labels of months, or of hours, first to last."""
    if all(map(str.isdigit, labels)):
        keys = np.array(labels, int)
    elif all(map(dates.has_date, labels)):
        keys = as_times(dates.parse(labels, None, lambda _: place).days).month.to_numpy()
    elif all(map(dates.is_time, labels)):
        keys = dates.parse_times(labels, lambda _: place)[0]
        keys[-1] += DAY * (keys[-1] < keys[0] < keys[-2])  # the midnight that ends the day
    else:
        return np.arange(count)
    if len(set(keys)) != count:
        raise bad_input(
            place, "has twelve rows or columns that are not the months", "Give a whole year."
        )
    return np.argsort(keys)


def read_month_by_hour(sheet: Sheet, want: Want) -> Record | None:
    """The year that a 12 x 24 or 24 x 12 table stands for, or `None` if the sheet is neither."""
    rows = sheet.head(41)
    lines = _find_block(rows, 24, 12) or _find_block(rows, 12, 24)
    if not lines or len(rows) > 40 or want.quantity == "weather" or want.options.column:
        return None
    across, name = len(lines[0].cells), sheet.name
    above = [row for number, row in rows if number < lines[0].number]
    remarks: list[str] = []
    table = numerals.parse(
        [cell for line in lines for cell in line.cells],
        lambda own: (
            want.options.decimal
            or numerals.decimal_mark(own, (), sheet.delimiter, want.conventions, name, remarks)
        ),
        lambda index: f"{name}, line {lines[index // across].number}",
    ).reshape(-1, across)[_label_order([line.label for line in lines], len(lines), name)]
    if across == 12:
        months = [cell for cell in above[-1] if cell][-12:] if above else []
        table = table.T[_label_order(months, 12, name)] if len(months) == 12 else table.T
    column = Column(1, "", unit_in_heading(" ".join(cell for row in above for cell in row)))
    track = make_track(want.name, [(column, table.ravel()[STEP_OF_HOUR])], want, name)
    stamps, _ = counted_stamps(HOURS, want.options, name)
    return Record(About(format="12 x 24 table"), [Rows(stamps, {want.name: track})], remarks)
