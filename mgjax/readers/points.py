"""A CSV file of points to try: a heading for each key, and a row for each point."""

from pathlib import Path

from mgjax.errors import MOST_POINTS, InputError, bad_input
from mgjax.readers.sheets import MAX_JSON_BYTES, text_sheet
from mgjax.readers.table import numerals
from mgjax.series.record import Conventions, Options, too_large
from mgjax.text import decode


def _with_plain_numbers(cells: list[str], mark: str, place: str) -> list[str]:
    """Write the numbers and percentages among `cells` with a point, and no other marks."""

    def plain(cell: str) -> str:
        number, percent = cell.removesuffix("%").strip(), cell.endswith("%")
        if not numerals.is_number(number):
            return cell.lower() if cell.lower() in ("true", "false") else cell
        (value,) = numerals.parse([number], lambda _: mark, lambda _: place).tolist()
        text = str(value).removesuffix(".0")
        return "+" * ("+" in number[:2]) + f"{text}%" if percent else text

    return list(map(plain, cells))


def read_point_cells(path: Path) -> dict[str, list[str]]:
    """Each column's cells by its heading. Titles above the headings, and an index, are left out."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_JSON_BYTES + 1)
    except OSError as error:
        raise bad_input(str(path), f"cannot be read ({error.strerror})", "Check it.") from None
    if len(data) > MAX_JSON_BYTES:
        raise too_large(path.name, f"{MAX_JSON_BYTES // 10**6} MB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # which holds +20% as 0.2
        raise bad_input(path.name, "is a workbook", "Save it as CSV.")
    sheet = text_sheet(path.name, decode(data), Options())
    rows = sheet.head(MOST_POINTS + 100)
    if len(rows) == MOST_POINTS + 100:
        raise too_large(path.name, f"{MOST_POINTS:,} points")
    counts = [sum(map(bool, row)) for _, row in rows]
    top = next((n for n, count in enumerate(counts) if count > 1), 0) if counts[:1] == [1] else 0
    top *= bool(rows and rows[0][1][0])  # an index has no heading
    if len(rows) < top + 2:
        mend = "Give a row of headings, and a row for each point."
        raise bad_input(path.name, "has no points", mend)
    (_, headings), *rows = rows[top:]
    if len(set(named := list(filter(None, headings)))) < len(named):
        raise bad_input(path.name, "has a heading twice", "Give each key one column.")
    for line, row in rows:
        row += [""] * (len(headings) - len(row))
        if any(cell and not any(headings[n : n + 1]) for n, cell in enumerate(row) if n):
            mend = "Head each column with a key, and put quotes round a cell that has a comma."
            raise bad_input(f"{path.name}, line {line}", "has a value under no heading", mend)
    bare = (cell.removesuffix("%").strip() for _, row in rows for cell in row)
    numbers = list(filter(numerals.is_number, bare))
    try:
        mark = numerals.decimal_mark(numbers, (), sheet.delimiter, Conventions(), path.name, [])
    except InputError as error:
        mend = "Write no thousands separators, and add a 0 to three decimals."
        raise InputError(error.problems[0]._replace(mend=mend)) from None
    return {
        key: _with_plain_numbers([row[n] for _, row in rows], mark, f"{path.name}, {key}")
        for n, key in enumerate(headings)
        if key
    }
