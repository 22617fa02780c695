"""Which column a number in `column` means, in the weather formats where it is not the position.

Studies written for release 1 rely on these numbers, so they must not change.
"""

from collections.abc import Collection, Sequence

from mgjax.series.files import numerals
from mgjax.series.files.columns import Chosen, Column, Want, quantity_of
from mgjax.series.files.dialect import Dialect
from mgjax.series.files.layout import Beside, Layout


def counting_only(positions: Collection[int], columns: Sequence[Column]) -> list[Column]:
    """`columns`, numbered by their order among `positions`. Any other has no number."""
    order = {position: count for count, position in enumerate(sorted(positions), 1)}
    return [column._replace(counted=order.get(column.number, 0)) for column in columns]


def _all_numbers(layout: Layout) -> set[int]:
    """The positions of the columns with no text in any row. TMY3's flags may be "?" or digits."""
    columns = zip(*(row for _, row in layout.body(Beside())), strict=False)
    return {
        position
        for position, cells in enumerate(columns, 1)
        if all(
            numerals.is_number(cell) or (numerals.is_gap(cell) and cell not in ("?", "-"))
            for cell in set(cells)
        )
    }


def numbered_columns(table: Dialect, want: Want) -> list[Column]:
    """The table's columns, each with the number that chooses it if the study gives a number."""
    if table.numbering == "position" or not any(map(str.isdigit, want.options.column or ())):
        return table.columns
    if table.numbering == "with-minute":
        return [column._replace(counted=column.number + 1) for column in table.columns]
    weather = {column.number for column in table.columns if quantity_of(column.role)}
    return counting_only(_all_numbers(table.layout) | weather, table.columns)


def numbering_remarks(want: Want, chosen: Chosen) -> list[str]:
    """A remark on each column that was chosen by a number other than its position."""
    return [
        f"column = {column.counted} is {column.title}, as this format's columns are not counted "
        "by position; give the heading to confirm"
        for column in chosen.get(want.name, ())
        if column.counted != column.number and str(column.counted) in (want.options.column or ())
    ]
