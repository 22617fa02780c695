"""Gathering the cells that a series needs from the rows that it asks for."""

import json
import re
from array import array
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import chain, product

import numpy as np
import pandas as pd

from mgjax.errors import InputError, bad_input
from mgjax.readers.table import numerals
from mgjax.readers.table.columns import EXPORT, Column, find_column
from mgjax.readers.table.layout import Layout, NonData
from mgjax.series import meters
from mgjax.series.record import Stamps, Want
from mgjax.series.year import Minutes, Values

Selection = dict[int, str]  # the value that each of some columns must have
_BLOCK = -1  # in a selection, stands for the headings of a block of rows


def selections(layout: Layout, want: Want) -> list[Selection]:
    """Each combination of the values in `where`."""
    every = [Column(i + 1, one, names=layout.names(i)) for i, one in enumerate(layout.headings)]
    where = want.options.where or {}
    by_block = "block" not in map(str.casefold, layout.headings)

    def index(key: str) -> int:
        if by_block and key.casefold() == "block":
            return _BLOCK
        return find_column(key, every, layout.sheet.name, "where's key").number - 1

    choices = {index(key): where[key] for key in where}
    return [
        {column: value.strip().casefold() for column, value in zip(choices, values, strict=True)}
        for values in product(*choices.values())
    ]


class Cells:
    """The cells of some columns, in the rows that a selection keeps."""

    def __init__(self, layout: Layout, columns: Sequence[int], selection: Selection) -> None:
        self.layout, self.lines, self.beside = layout, array("q"), NonData()
        self.selection, self.remarks = selection, list[str]()
        self.block = block = selection.get(_BLOCK)
        selection = {i: selection[i] for i in selection if i != _BLOCK}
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
            blocks = f"it has {self.beside.blocks} block(s), and any in other units are not read"
            mend = f"Check it: {present or blocks}."
            raise bad_input(layout.sheet.name, "has no row that where asks for", mend)
        if (others := ", ".join(self.beside.other_blocks)) and block is None:
            self.remarks.append(f"left out the rows under {others}")

    def place(self, row: int) -> str:
        return f"{self.layout.sheet.name}, line {self.lines[row]}"

    def numbers(self, columns: Sequence[int], want: Want) -> Values:
        """The columns' numbers, a row at a time."""
        layout = self.layout
        cells = list(chain.from_iterable(zip(*(self.of[i] for i in columns), strict=True)))

        def mark(own: list[str]) -> str:
            beside = (cell for _, row in layout.head for cell in row)
            known = layout.sheet.delimiter, want.conventions, layout.sheet.name, self.remarks
            return want.options.decimal or numerals.decimal_mark(own, beside, *known)

        try:
            return numerals.parse(cells, mark, lambda index: self.place(index // len(columns)))
        except InputError:
            # A running total loses nothing by a missed reading, so there any word may mark one.
            cells = [cell if re.search(r"\d", cell) else "" for cell in cells]
            values = numerals.parse(cells, mark, lambda index: self.place(index // len(columns)))
            if not (want.options.cumulative or meters.looks_cumulative(values)):
                raise
            self.remarks.append("took the words among its readings as gaps")
            return values

    def refuse_mixed_rows(self, stamps: Stamps, columns: Sequence[int]) -> None:
        """Refuse several rows for each time, as only the study can choose among their series.

        `columns` hold their values.
        """
        local = stamps.local
        # Sensors that are logged at uneven times share no stamps, but each starts the time again.
        restarts = (np.diff(local) < -np.ptp(local) / 2).any() and meters.is_uneven(local)
        if len(pd.unique(local)) > 0.6 * len(local) and not restarts:
            return
        if not (varied := [column for column, seen in self.kept_words.items() if len(seen) > 1]):
            return
        table = pd.DataFrame(Cells(self.layout, varied, self.selection).of).assign(at=local)
        column = min(varied, key=lambda column: table.duplicated([column, "at"]).sum())
        title, values = self.layout.title(column), list(self.kept_words[column])
        blanks = [[numerals.is_gap(x) or not x.strip("0.,") for x in self.of[i]] for i in columns]
        idle = np.all(blanks, 0)
        whole = values[:1] if restarts else _one_series(table[column].values, local, idle, values)
        choice = f'"{title}" = ' + json.dumps(whole if whole[1:] else whole[0], ensure_ascii=False)
        how = "Add to where:" if self.selection else "Choose with where ="
        message = f"has rows for several values of {title}: {', '.join(values)}"
        adding = "A list is added up, as a tariff's registers must be."
        raise bad_input(self.layout.sheet.name, message, f"{how} {{ {choice} }}. {adding}")


def _one_series(
    cells: np.ndarray, times: Minutes, idle: np.ndarray, values: list[str]
) -> list[str]:
    """Values whose rows make one whole series: the first, and any registers that take turns.

    Outside its own hours a register may have no rows, or rows that are `idle`: blank or zero.
    """
    first = next((value for value in values if not EXPORT.search(value)), values[0])
    values = sorted(values, key=lambda value: -SequenceMatcher(None, first, value).ratio())
    groups = meters.groups_in_turn([times[cells == value] for value in values])
    if len(groups[0]) == 1:
        # Exports take turns with imports too, but not at the same times every week.
        busy = {value: times[(cells == value) & ~idle] for value in values}
        values = [x for x in values if not EXPORT.search(x) and len(busy[x])] or [first]
        if meters.follow_a_timetable([busy[value] for value in values]):
            return values
        return values[:1]
    return [values[index] for index in groups[0]]
