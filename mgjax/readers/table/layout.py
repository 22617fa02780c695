"""Finding the table in a sheet: what comes before it, its headings, its rows and its end."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, takewhile

from mgjax.errors import InputError, bad_input
from mgjax.readers.sheets import HEAD, Row, Sheet
from mgjax.readers.table import dates, numerals
from mgjax.readers.table.columns import EXPORT
from mgjax.series import units, zones
from mgjax.series.units import unit_in_heading

_LONGEST_FOOTER = 50
_TIME_HEADING = re.compile(r"(?i)(date|time)(?!.?zone)")
_ROW_OF_TOTALS = re.compile(r"(?i)(grand )?(totals?|sum|summe|average|mean|min|max)\b")


def kind_of(cell: str) -> str:
    """What a cell holds: "date", "time", "number", "text", or "" for a gap."""
    if numerals.is_gap(cell):
        return ""
    if numerals.is_number(cell):
        return "number"
    return "time" if dates.is_time(cell) else "date" if dates.has_date(cell) else "text"


@dataclass
class NonData:
    """What a pass over a table finds besides its data: a footer, and other blocks of rows."""

    footer: list[str] = field(default_factory=list)
    other_blocks: dict[str, None] = field(default_factory=dict)  # by their first headings
    blocks: int = 1  # how many so far, each under titles of its own or starting the time again


def _filled(row: Sequence[str]) -> list[str]:
    return [cell for cell in row if cell]


def _without_figures(row: Sequence[str]) -> str:
    """A row less its figures, which is the same for the titles of all of a file's blocks."""
    return re.sub(r"[\d\s]+", " ", " ".join(row)).strip()


@dataclass(frozen=True)
class Layout:
    """Where a sheet's table is, and its headings."""

    sheet: Sheet
    above: list[list[str]]  # the rows above the headings
    headings: list[str]  # "" where a column has none
    under: list[str]  # what stands between each heading and its values, such as a unit
    stack: list[list[str]]  # every row of headings, from the top
    kinds: list[str]  # what each column mostly holds
    head: list[Row]  # the first rows of data
    first_line: int  # of the data
    has_other_tables: bool = False  # whether tables with other headings may follow, to be left out

    @property
    def preamble(self) -> list[str]:
        """The lines above the headings."""
        return [(self.sheet.delimiter or " ").join(row).strip(",;\t| ") for row in self.above]

    def title(self, column: int) -> str:
        return self.headings[column] or f"column {column + 1}"

    def names(self, column: int) -> tuple[str, ...]:
        """A column's cell in each row of headings."""
        return tuple(_filled([row[column] for row in self.stack if column < len(row)]))

    def sample(self, column: int) -> list[str]:
        """The cells of a column that are not empty, in the first rows of data."""
        return [row[column] for _, row in self.head if column < len(row) and row[column]]

    def _new_heading(self, strays: list[Row]) -> list[str] | None:
        """The headings among rows that interrupt the data, or `None` if they are only titles."""
        header, words = _filled(self.headings), set(self.headings[0].casefold().split())
        for _, row in reversed(strays[-4:]):
            cells = _filled(row)
            alike = set(cells) & set(header) or words & set(row[0].casefold().split())
            if "".join(cells).casefold().split() == "".join(header).casefold().split():
                return header
            if len(cells) > 1 and alike and all(kind_of(cell) == "text" for cell in cells):
                return cells
        titles = {_without_figures(row) for row in (*self.above, self.under)} - {""}
        for line, row in strays:
            if _without_figures(row) not in titles:
                raise self._unlike(line, row)
        return None

    def _unlike(self, line: int, row: list[str], more: str = "") -> InputError:
        message = f'"{" ".join(row).strip()[:60]}" is not like the other rows'
        mend = f"Mend the row, or remove it.{more}"
        return bad_input(f"{self.sheet.name}, line {line}", message, mend)

    def _is_wanted(self, heading: list[str], block: str | None, number: int, at: list[Row]) -> bool:
        """Whether to read the block under the rows `at`. Of other blocks, exports go unasked."""
        header, text = _filled(self.headings), " ".join(heading)
        same_units = [*map(unit_in_heading, heading)] == [*map(unit_in_heading, header)]
        if block is not None:
            words = re.findall(r"\d+", text) if block.isdigit() else text.casefold()
            return (block in words or block == str(number)) and same_units
        if heading != header and not (self.has_other_tables or EXPORT.search(text)):
            choice = f'where = {{ block = "{heading[0]}" }}'
            offer = f" To read only the rows under it, set {choice}." * same_units
            raise self._unlike(at[-1][0], heading, offer)
        return heading == header

    def body(self, beside: NonData, block: str | None = None) -> Iterator[Row]:
        """Every row of data, padded to the table's width, from each block with the same headings.

        With `block`, it is those from each block whose headings hold that text, or of that number.
        """
        fits, width, name = _data_row_test(self.kinds), len(self.kinds), self.sheet.name
        strays, heading, first, last = list[Row](), _filled(self.headings), "", ""
        wanted = self._is_wanted(heading, block, 1, strays)
        dated = self.kinds.index("date") if "date" in self.kinds else None
        for line, row in self.sheet.rows():
            if line < self.first_line or not any(row):
                continue
            if row[0].startswith("#") and not numerals.is_gap(row[0]):
                continue
            row += [""] * (width - len(row))
            if not fits(row):
                strays.append((line, row))
                if len(strays) > _LONGEST_FOOTER:
                    raise self._unlike(*strays[0])
                continue
            stamp = "" if dated is None else row[dated]
            if strays or first == stamp != last:
                heading, beside.blocks = self._new_heading(strays) or heading, beside.blocks + 1
                if not (wanted := self._is_wanted(heading, block, beside.blocks, strays)):
                    beside.other_blocks["".join(heading[:1])] = None
            strays, first, last = [], first or stamp, stamp
            if not wanted:
                continue
            if any(row[width:]):
                message = f"has {len(row)} cells where the table has {width}"
                mend = "Remove what is extra, and put quotes round any number with a comma in it."
                raise bad_input(f"{name}, line {line}", message, mend)
            yield line, row
        beside.footer.extend(" ".join(row).strip() for _, row in strays)


def _data_row_test(kinds: Sequence[str]) -> Callable[[Sequence[str]], bool]:
    """The test of whether a row is data: by its date or, if the table has none, by its numbers."""
    if "date" in kinds:
        column = kinds.index("date")
        return lambda row: dates.has_date(row[column])
    columns = [i for i, kind in enumerate(kinds) if kind == "number"]
    if len(columns) >= 5:
        return lambda row: not _ROW_OF_TOTALS.match(row[0]) and numerals.is_number(row[columns[0]])
    return lambda row: (
        not _ROW_OF_TOTALS.match(row[0])
        and all(numerals.is_number(row[i]) or numerals.is_gap(row[i]) for i in columns)
    )


def _column_kinds(rows: list[Row]) -> list[str]:
    """What each column holds, in the rows that are like most others."""

    def outline(shape: list[str]) -> tuple[bool, tuple[int, ...]]:
        return "date" in shape, tuple(i for i, kind in enumerate(shape) if kind == "text")

    shapes = [list(map(kind_of, row)) for _, row in rows]
    votes = Counter(outline(shape) for shape in shapes if "number" in shape or "date" in shape)
    if not votes:
        return []
    usual = votes.most_common(1)[0][0]
    alike = [shape for shape in shapes if outline(shape) == usual]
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
        bool(units.parse(cell) or re.fullmatch(r"(?i)[(\[].*[)\]]|avg|smp|tot|-|\d+[sdn]", cell))
        for cell in cells
    )
    return known >= len(cells) / 2 if cells else any(map(zones.named_in, row))


def _stacked_headings(rows: list[list[str]], width: int) -> tuple[int, list[str], list[str]] | None:
    """Headings whose last row names only the first columns, with the others named above it.

    `rows` run upwards from the data. pandas writes a table with two levels of columns like this.
    """
    named = len(_filled(rows[0])) if rows else 0
    if not 0 < named < width or not all(rows[0][:named]) or units.parse(rows[0][named - 1]):
        return None
    levels = list(takewhile(lambda row: all(row[named:width]), rows[1:]))
    if not levels or (named == 1 and len(levels) == 1):  # that is a row of units, or a remark
        return None
    under = [" ".join(row[i] for row in levels[:-1]) * (i >= named) for i in range(width)]
    return len(levels) + 1, rows[0][:named] + levels[-1][named:width], under


def _is_default_header(row: list[str], below: list[str]) -> bool:
    """Whether a row is the ",0,1" that pandas writes above columns with no names."""
    names = _filled(row)
    return bool(not row[0] and below[0]) and names == [str(n) for n in range(len(names))]


def _align_row(row: list[str], kinds: list[str], spaced: bool) -> list[str]:
    """A row from above the data, with a cell over each column."""
    row, width = [row[0].lstrip("# "), *row[1:]], len(kinds)
    if spaced:  # where "date time" may be two cells under one heading
        row = _filled(row)
        if len(row) > width and _numeric(kinds) == [width - 1]:
            row = [*row[: width - 1], " ".join(row[width - 1 :])]
        if len(row) == width - 1 and kinds[:2] == ["date", "time"]:
            row.insert(1, "")
        row = row if len(row) == width else []
    return row + [""] * (width - len(row))


def _numeric(kinds: list[str]) -> list[int]:
    return [i for i, kind in enumerate(kinds) if kind in ("number", "")]


def _upper_headings(rows: list[list[str]], kinds: list[str]) -> Iterator[list[str]]:
    """The further rows of headings among `rows`, upwards, that name every column of numbers."""
    for row in rows:
        if not row[0]:  # a merged cell is blank after its first column
            row = [*accumulate(row[1:], lambda left, cell: cell or left, initial="")]
        cells = [cell for cell, kind in zip(row[1:], kinds[1:], strict=False) if kind == "number"]
        if not all(cells or row[:1]) or any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in row):
            return
        yield row


def _headings(rows: list[list[str]], kinds: list[str]) -> tuple[int, list[str], list[str]]:
    """The count of heading rows among `rows`, upwards from the data; the headings; their units."""
    numeric, width = _numeric(kinds), len(kinds)

    def is_header(row: list[str]) -> bool:
        named = sum(bool(row[i]) for i in numeric)
        return named > 0 and 2 * sum(map(bool, row)) >= min(
            width - padding, len(numeric) - padding + 1
        )

    # A spreadsheet pads every row to the width of the longest title.
    padding = next((i for i, kind in enumerate(reversed(kinds)) if kind), 0)
    if stacked := _stacked_headings(rows[:5], width - padding):
        return stacked
    rows = rows[:3]
    depth = 0
    while depth + 1 < len(rows) and is_header(rows[depth + 1]):
        if _TIME_HEADING.match(rows[depth][0]) and not _TIME_HEADING.match(rows[depth + 1][0]):
            break  # as in "time,kW", which is no row of units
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
    head = sheet.head(HEAD)
    kinds = _column_kinds(head[:: 1 + len(head) // 250])
    fits = _data_row_test(kinds)
    good = [bool(kinds) and fits(row + [""] * len(kinds)) for _, row in head]

    def begins(index: int) -> bool:
        """A title may be a lone date or number, but not both, nor three such rows running."""
        if len(kinds) > 1 and set(head[index][1]) <= {"", "-"}:  # a row of units, with none
            return False
        both = "date" in kinds and any(map(numerals.is_number, head[index][1]))
        return good[index] and (both or all(good[index : index + 3]))

    start = next(filter(begins, range(len(head))), None)
    if start is None:
        mend = "Save it as CSV or .xlsx, with a row for each time step."
        raise bad_input(sheet.name, "holds no table of numbers", mend)
    if start + 1 < len(head) and _is_default_header(head[start][1], head[start + 1][1]):
        start += 1
    above = [row for _, row in head[:start]]
    rows = [_align_row(row, kinds, sheet.delimiter == " ") for row in above[:-9:-1]]
    depth, headings, under = _headings(rows, kinds)
    return Layout(
        sheet=sheet,
        above=above[: start - depth],
        headings=headings,
        under=under,
        stack=[*rows[:depth], *_upper_headings(rows[depth:], kinds)][::-1],
        kinds=(kinds + [""] * len(headings))[: len(headings)],
        head=[row for row, fit in zip(head[start:], good[start:], strict=True) if fit],
        first_line=head[start][0],
    )
