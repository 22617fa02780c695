"""Finding the table in a sheet: what comes before it, its headings, its rows and its end."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from mgjax.errors import bad_input
from mgjax.series import limits, units, zones
from mgjax.series.files import dates, numerals
from mgjax.series.files.cells import HEAD, Row, Sheet

_LONGEST_FOOTER = 50
_ROW_OF_TOTALS = re.compile(r"(?i)(grand )?(totals?|sum|summe|average|mean|min|max)\b")


def kind_of(cell: str) -> str:
    """ "date", "time", "number", "text", or "" for a gap."""
    if numerals.is_gap(cell):
        return ""
    if numerals.is_number(cell):
        return "number"
    return "time" if dates.is_time(cell) else "date" if dates.has_date(cell) else "text"


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    preamble: list[str]  # the lines above the headings
    headings: list[str]  # "" where a column has none
    under: list[str]  # what stands between each heading and its values, such as a unit
    kinds: list[str]  # what each column mostly holds
    head: list[Row]  # the first rows of data

    def title(self, column: int) -> str:
        return self.headings[column] or f"column {column + 1}"

    def sample(self, column: int) -> list[str]:
        return [row[column] for _, row in self.head if column < len(row) and row[column]]

    def body(self, footer: list[str]) -> Iterator[Row]:
        """Every row of data, padded to the table's width. What follows is added to `footer`."""
        fits, width, name = _fitter(self.kinds), len(self.kinds), self.sheet.name
        header = [cell for cell in self.headings if cell]
        strays: list[Row] = []
        for line, row in self.sheet.rows():
            if line < self.head[0][0] or not any(row):
                continue
            if row[0].startswith("#") and not numerals.is_gap(row[0]):
                continue
            row += [""] * (width - len(row))
            if not fits(row):
                if [cell for cell in row if cell] not in (
                    header,
                    [cell for cell in self.under if cell],
                ):
                    strays.append((line, row))
                if len(strays) <= _LONGEST_FOOTER:
                    continue
            if strays:
                line, row = strays[0]
                message = f'"{" ".join(row).strip()[:60]}" is not like the other rows'
                raise bad_input(f"{name}, line {line}", message, "Mend the row, or remove it.")
            if any(row[width:]):
                message = f"has {len(row)} cells where the table has {width}"
                mend = "Remove what is extra, and put quotes round any number with a comma in it."
                raise bad_input(f"{name}, line {line}", message, mend)
            yield line, row
        footer.extend(" ".join(row).strip() for _, row in strays)


def _fitter(kinds: Sequence[str]) -> Callable[[Sequence[str]], bool]:
    """The test of whether a row is data: by its date or, if the table has none, by its numbers."""
    if "date" in kinds:
        column = kinds.index("date")
        return lambda row: dates.has_date(row[column])
    columns = [i for i, kind in enumerate(kinds) if kind == "number"][:5]
    return lambda row: (
        not _ROW_OF_TOTALS.match(row[0])
        and (
            all(numerals.is_number(row[i]) or numerals.is_gap(row[i]) for i in columns)
            if len(columns) < 5
            else all(numerals.is_number(row[i]) for i in columns[:1])
        )
    )


def _kinds(rows: list[Row]) -> list[str]:
    """What each column holds, in the rows that are like most others."""
    shapes = [tuple(map(kind_of, row)) for _, row in rows]
    outlines = [tuple(i for i, kind in enumerate(shape) if kind == "text") for shape in shapes]
    dated = ["date" in shape for shape in shapes]
    votes = Counter(
        (has_date, outline)
        for shape, has_date, outline in zip(shapes, dated, outlines, strict=True)
        if "number" in shape or has_date
    )
    if not votes:
        return []
    usual = votes.most_common(1)[0][0]
    alike = [
        shape for shape, *key in zip(shapes, dated, outlines, strict=True) if tuple(key) == usual
    ]
    # A column that only a stray row has is no column.
    width = sorted(map(len, alike))[len(alike) // 2]
    tallies = (
        Counter(shape[i] for shape in alike if i < len(shape) and shape[i]) for i in range(width)
    )
    return [tally.most_common(1)[0][0] if tally else "" for tally in tallies]


def _is_units(row: Sequence[str], numeric: Sequence[int]) -> bool:
    """Whether a row holds units, or a logger's words such as "Avg", rather than headings."""
    cells = [row[i] for i in numeric if i < len(row) and row[i]]
    known = sum(
        bool(units.parse(cell) or re.fullmatch(r"(?i)[(\[].*[)\]]|avg|smp|tot|-", cell))
        for cell in cells
    )
    return known >= len(cells) / 2 if cells else any(map(zones.named_in, row))


def _headings(
    above: list[list[str]], kinds: list[str], spaced: bool
) -> tuple[int, list[str], list[str]]:
    """The count of header rows `above` the data, the headings, and what is under them."""
    numeric, width = [i for i, kind in enumerate(kinds) if kind in ("number", "")], len(kinds)

    def aligned(row: list[str]) -> list[str]:
        row = [row[0].lstrip("# "), *row[1:]]
        if spaced:  # where "date time" may be two cells under one heading
            row = [cell for cell in row if cell]
            if len(row) > width and len(numeric) == 1 == width - numeric[0]:
                row = [*row[: width - 1], " ".join(row[width - 1 :])]
            if len(row) == width - 1 and kinds[:2] == ["date", "time"]:
                row.insert(1, "")
            row = row if len(row) == width else []
        return row + [""] * (width - len(row))

    def is_header(row: list[str]) -> bool:
        named = sum(bool(row[i]) for i in numeric)
        return named > 0 and 2 * sum(map(bool, row)) >= min(width, len(numeric) + 1)

    rows = [aligned(row) for row in above[:-4:-1]]
    depth = 0
    while depth + 1 < len(rows) and is_header(rows[depth + 1]):
        # The column of dates has its heading in the upper row, and no unit in the lower.
        upper_only = kinds[0] == "date" and rows[depth + 1][0] and not rows[depth][0]
        if not (upper_only and all(len(cell) < 9 for cell in rows[depth])) and not _is_units(
            rows[depth], numeric
        ):
            break
        depth += 1
    if not rows or not is_header(rows[depth]):
        return 0, [""] * width, [""] * width
    headings = rows[depth]
    while len(headings) > width and not headings[-1]:
        headings.pop()
    under = [
        " ".join(row[i] for row in rows[:depth] if i < len(row)).strip()
        for i in range(len(headings))
    ]
    return depth + 1, headings, under


def find_layout(sheet: Sheet) -> Layout:
    """Work out a sheet's layout from its first rows."""
    head = list(islice(((line, row) for line, row in sheet.rows() if any(row)), HEAD))
    if any(len(row) > limits.MAX_COLUMNS for _, row in head):
        raise limits.too_large(sheet.name, f"{limits.MAX_COLUMNS:,} columns")
    kinds = _kinds(head[:: 1 + len(head) // 250])
    fits = _fitter(kinds)
    good = [bool(kinds) and fits(row + [""] * len(kinds)) for _, row in head]

    def begins(index: int) -> bool:
        """A title may be a lone date or number, but not both, nor three such rows running."""
        both = "date" in kinds and any(map(numerals.is_number, head[index][1]))
        return good[index] and (both or all(good[index : index + 3]))

    start = next(filter(begins, range(len(head))), None)
    if start is None:
        raise bad_input(sheet.name, "holds no table of numbers", "Give a row for each time step.")
    above = [row for _, row in head[:start]]
    depth, headings, under = _headings(above, kinds, sheet.delimiter == " ")
    above = above[: start - depth]
    return Layout(
        sheet=sheet,
        preamble=[(sheet.delimiter or " ").join(row).strip(",;\t| ") for row in above],
        headings=headings,
        under=under,
        kinds=kinds + [""] * (len(headings) - len(kinds)),
        head=[row for row, fit in zip(head[start:], good[start:], strict=True) if fit],
    )
