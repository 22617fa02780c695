"""Gathering the cells that a series needs from the rows that it asks for."""

import json
from array import array
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import product

import numpy as np
import pandas as pd

from mgjax.errors import bad_input
from mgjax.series import registers
from mgjax.series.files import numerals
from mgjax.series.files.columns import Column, Want, named
from mgjax.series.files.headings import EXPORT
from mgjax.series.files.layout import Beside, Layout
from mgjax.series.record import Stamps
from mgjax.series.year import Minutes, Values

Selection = dict[int, str]  # the value that each of some columns must have
_BLOCK = -1  # in a selection, stands for the headings of a block of rows


def selections(layout: Layout, want: Want) -> list[Selection]:
    """Each combination of the values in `where`."""
    every = [Column(index + 1, heading) for index, heading in enumerate(layout.headings)]
    where = want.options.where or {}
    by_block = "block" not in map(str.casefold, layout.headings)

    def index(key: str) -> int:
        is_block = by_block and key.casefold() == "block"
        return _BLOCK if is_block else named(key, every, layout.sheet.name).number - 1

    choices = {index(key): where[key] for key in where}
    return [
        {column: value.strip().casefold() for column, value in zip(choices, values, strict=True)}
        for values in product(*choices.values())
    ]


class Cells:
    """The cells of some columns, in the rows that a selection keeps."""

    def __init__(self, layout: Layout, columns: Sequence[int], selection: Selection) -> None:
        self.layout, self.lines, self.beside = layout, array("q"), Beside()
        self.selection, self.remarks = selection, list[str]()
        block, selection = (
            selection.get(_BLOCK),
            {i: selection[i] for i in selection if i != _BLOCK},
        )
        self.of: dict[int, list[str]] = {column: [] for column in columns}
        # The first few values of each column of words, to say how to choose among rows.
        words = {
            i: dict[str, None]()
            for i, kind in enumerate(layout.kinds)
            if kind == "text" or i in selection
        }
        self.kept_words = {column: dict[str, None]() for column in words}
        for line, row in layout.body(self.beside, block):
            kept = not selection or all(
                row[i].casefold() == value for i, value in selection.items()
            )
            for column, seen in (self.kept_words if kept else words).items():
                if len(seen) < 9:
                    seen[row[column]] = None
            if kept:
                self.lines.append(line)
                for column, cells in self.of.items():
                    cells.append(row[column])
        if not self.lines:
            present = "; ".join(f"{layout.title(i)} has {', '.join(words[i])}" for i in selection)
            present = present or f"its blocks are {', '.join(self.beside.other_blocks) or 'alike'}"
            raise bad_input(
                layout.sheet.name, "has no row that where asks for", f"Check it: {present}."
            )
        if self.beside.other_blocks and block is None:
            self.remarks.append(f"left out the rows under {', '.join(self.beside.other_blocks)}")

    def place(self, row: int) -> str:
        return f"{self.layout.sheet.name}, line {self.lines[row]}"

    def numbers(self, columns: Sequence[int], want: Want) -> Values:
        """The columns' numbers, a row at a time."""
        layout = self.layout
        cells = self.of[columns[0]]
        if len(columns) > 1:
            cells = [
                cell for row in zip(*(self.of[i] for i in columns), strict=True) for cell in row
            ]

        def mark(own: list[str]) -> str:
            beside = (cell for _, row in layout.head for cell in row)
            return want.options.decimal or numerals.decimal_mark(
                own,
                beside,
                layout.sheet.delimiter,
                want.conventions,
                layout.sheet.name,
                self.remarks,
            )

        return numerals.parse(cells, mark, lambda index: self.place(index // len(columns)))

    def refuse_mixed_rows(self, stamps: Stamps, columns: Sequence[int]) -> None:
        """Several rows for each time are several series, which only the study can choose among.

        `columns` hold their values.
        """
        if len(pd.unique(stamps.local)) > 0.6 * len(stamps.local):
            return
        if not (varied := [column for column, seen in self.kept_words.items() if len(seen) > 1]):
            return
        table = pd.DataFrame(Cells(self.layout, varied, self.selection).of).assign(at=stamps.local)
        column = min(varied, key=lambda column: table.duplicated([column, "at"]).sum())
        title, values = self.layout.title(column), list(self.kept_words[column])
        idle = np.all([[*map(_is_blank_or_zero, self.of[i])] for i in columns], 0)
        whole = _one_series(table[column].to_numpy(), stamps.local, idle, values)
        choice = json.dumps(whole if len(whole) > 1 else whole[0], ensure_ascii=False)
        how = "Add to where:" if self.selection else "Choose with where ="
        raise bad_input(
            self.layout.sheet.name,
            f"has rows for several values of {title}: {', '.join(values)}",
            f'{how} {{ "{title}" = {choice} }}. A list is added up, '
            "as a tariff's registers must be.",
        )


def _is_blank_or_zero(cell: str) -> bool:
    return numerals.is_gap(cell) or not cell.strip("0.,")


def _one_series(
    cells: np.ndarray, times: Minutes, idle: np.ndarray, values: list[str]
) -> list[str]:
    """Values whose rows make one whole series: the first, and any registers that take turns.

    Outside its own hours a register may have no rows, or rows that are `idle`: blank or zero.
    """
    first = next((value for value in values if not EXPORT.search(value)), values[0])
    values = sorted(values, key=lambda value: -SequenceMatcher(None, first, value).ratio())
    groups = registers.groups_in_turn([times[cells == value] for value in values])
    if len(groups[0]) == 1:
        # Exports take turns with imports too, but not at the same times every week.
        busy = {value: times[(cells == value) & ~idle] for value in values}
        values = [x for x in values if not EXPORT.search(x) and len(busy[x])] or [first]
        if registers.keep_a_timetable([busy[value] for value in values]):
            return values
        return values[:1]
    return [values[index] for index in groups[0]]
