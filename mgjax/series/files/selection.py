"""Gathering the cells that a series needs from the rows that it asks for."""

from array import array
from collections.abc import Sequence
from itertools import product

import pandas as pd

from mgjax.errors import bad_input
from mgjax.series.files import numerals
from mgjax.series.files.columns import Column, Want, named
from mgjax.series.files.layout import Layout
from mgjax.series.record import Stamps
from mgjax.series.year import Values

Selection = dict[int, str]  # the value that each of some columns must have


def selections(layout: Layout, want: Want) -> list[Selection]:
    """Each combination of the values in `where`."""
    every = [Column(index + 1, heading) for index, heading in enumerate(layout.headings)]
    where = want.options.where or {}
    choices = {named(key, every, layout.sheet.name).number - 1: where[key] for key in where}
    return [
        {column: value.strip().casefold() for column, value in zip(choices, values, strict=True)}
        for values in product(*choices.values())
    ]


class Cells:
    """The cells of some columns, in the rows that a selection keeps."""

    def __init__(self, layout: Layout, columns: Sequence[int], selection: Selection) -> None:
        self.layout, self.lines, self.footer = layout, array("q"), list[str]()
        self.of: dict[int, list[str]] = {column: [] for column in columns}
        # The first few values of each column of words, to say how to choose among rows.
        words = {
            i: dict[str, None]()
            for i, kind in enumerate(layout.kinds)
            if kind == "text" or i in selection
        }
        self.kept_words = {column: dict[str, None]() for column in words}
        for line, row in layout.body(self.footer):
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
            raise bad_input(
                layout.sheet.name, "has no row that where asks for", f"Check it: {present}."
            )

    def place(self, row: int) -> str:
        return f"{self.layout.sheet.name}, line {self.lines[row]}"

    def numbers(self, columns: Sequence[int], decimal: str | None) -> Values:
        """The columns' numbers, a row at a time."""
        layout = self.layout
        cells = self.of[columns[0]]
        if len(columns) > 1:
            cells = [
                cell for row in zip(*(self.of[i] for i in columns), strict=True) for cell in row
            ]

        def mark(own: list[str]) -> str:
            beside = (cell for _, row in layout.head for cell in row)
            return decimal or numerals.decimal_mark(
                own, beside, layout.sheet.delimiter, layout.sheet.name
            )

        return numerals.parse(cells, mark, lambda index: self.place(index // len(columns)))

    def refuse_mixed_rows(self, stamps: Stamps) -> None:
        """Several rows for each time are several series, which only the study can choose among."""
        if len(pd.unique(stamps.local)) > 0.6 * len(stamps.local):
            return
        for column, seen in self.kept_words.items():
            if len(seen) > 1:
                title, values = self.layout.title(column), list(seen)
                raise bad_input(
                    self.layout.sheet.name,
                    f"has rows for several values of {title}: {', '.join(values)}",
                    f'Choose with where = {{ "{title}" = "{values[0]}" }}. A list is added up.',
                )
