"""From delimited text or a workbook to rows of cells, within limits that bound the memory used."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from functools import partial
from itertools import islice, pairwise
from typing import IO, Any, NamedTuple
from xml.parsers import expat

from mgjax.errors import InputError, bad_input, suggest
from mgjax.series.record import Options, too_large

# Fifty years of 5-minute data is 5.3 million rows.
MAX_BYTES = 10**9  # in all of a series' files, and in a workbook once it is unpacked
MAX_JSON_BYTES = 10**8  # JSON is held whole, in ten times its size
MAX_ROWS = 12_000_000
MAX_COLUMNS = 2_000

Row = tuple[int, list[str]]  # a line's number, and its cells

HEAD = 1000  # the rows from which a layout is worked out

_TOKEN = re.compile(
    r'"([^"]*)"|(\S+(?:\s+(?:[(\[][^)\]]*[)\]]|[AaPp][Mm](?!\S)|[+-]\d\d:\d\d(?!\S)))*)'
)
_SEP_LINE = re.compile(r'"?sep=(.)"?')  # as Excel writes
_GROUPED = re.compile(r"-?(\d{1,3}(\s\d{3})+|\d+)([.,]\d+)?")

_RawRows = Callable[[], Iterator[Iterable[Any]]]

_NEVER_READ = re.compile(r"(?i)calcchain|pivot|external|drawing|media|comments|printer")
_MOST_CELLS, _MOST_ROWS = 16_384, 1_048_576  # that a spreadsheet can hold in a row and a sheet
_MOST_TAGS, _MOST_ROW_BYTES = 500_000, 20_000_000  # from the start of one row or text to the next


class Sheet(NamedTuple):
    """Rows of cells as text, whichever kind of file they came from."""

    name: str  # for messages
    rows: Callable[[], Iterator[Row]]  # from the top, each time it is called
    delimiter: str | None  # " " for any white space, "" for one column, None if not text

    def head(self, count: int) -> list[Row]:
        """The first `count` rows that are not empty."""
        return list(islice(((line, row) for line, row in self.rows() if any(row)), count))


def _trim_row(row: list[str], name: str) -> list[str]:
    """A row, refused if it has too many cells that are not mere padding."""
    if len(row) > MAX_COLUMNS and any(row[MAX_COLUMNS:]):
        raise too_large(name, f"{MAX_COLUMNS:,} columns")
    return row if len(row) <= MAX_COLUMNS else row[:MAX_COLUMNS]


def _is_numbered(lines: list[str], separator: str | None) -> bool:
    """Whether the lines start 1, 2, 3, as they do beside a column of values."""
    firsts = [line.split(separator)[0] for line in lines]
    return all(map(str.isdigit, firsts)) and all(
        abs(int(after) - int(before)) == 1 for before, after in pairwise(firsts)
    )


def _commas_are_in_numbers(data: list[str], header: str | None, decimal: str | None) -> bool:
    """Whether lines such as "0,5" are one number each, rather than two columns."""
    if not all(re.fullmatch(r"-?[\d.\s]*\d(,\d+)*(\.\d+)?([eE][+-]?\d+)?", line) for line in data):
        return False
    if header is not None:
        return "," not in header
    uneven = len({line.count(",") for line in data}) > 1
    padded = any(re.search(r",0\d", line) for line in data)
    return decimal == "," or uneven or padded


def _find_delimiter(head: list[str], decimal: str | None) -> str:
    lines = [line.strip(" \r\n") for line in head if line.strip()]
    if lines and (stated := _SEP_LINE.fullmatch(lines[0])):
        return stated[1]
    # Titles and footers are mostly letters. Rows of data are mostly digits.
    rich = [
        i
        for i, line in enumerate(lines)
        if sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))
    ]
    chosen = rich if len(rich) > len(lines) / 4 else list(range(len(lines)))
    data = [re.sub(r'"[^"]*"', "_", lines[i]) for i in chosen]
    header = lines[chosen[0] - 1] if chosen and chosen[0] else None

    def mostly(pattern: str) -> bool:
        return sum(bool(re.search(pattern, line)) for line in data) > len(data) / 2

    for mark in "\t;|":
        if mostly(re.escape(mark)):
            return mark
    if all(map(_GROUPED.fullmatch, data)) and mostly(r"\s") and not _is_numbered(data, None):
        return ""
    if _commas_are_in_numbers(data, header, decimal):
        return " " if mostly(r"\s") else ""
    # A comma that follows a time, or digits after a space, is a decimal comma between spaces.
    if mostly(",") and not mostly(r"^[^,]*[:./-]\d+\S*(\s*[AaPp][Mm])?\s+-?[\d.]+,\d"):
        return ","
    return " " if mostly(r"\S\s+\S") else ","


def _logical_lines(lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines, joined where a quoted cell has a break in it.

    A quote that is not closed within three lines is a stray, and must not swallow the file.
    """
    held: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        odd = line.count('"') % 2
        if held and odd:
            yield held[0][0], " ".join([*(text.rstrip("\n") for _, text in held), line])
            held = []
        elif held or (odd and re.search(r'(^|[,;\t|])"[^"]*$', line)):
            held.append((number, line))
            if len(held) > 3:
                yield from held
                held = []
        else:
            yield number, line
    yield from held


def text_sheet(name: str, text: str, options: Options) -> Sheet:
    """The rows in `text`, which is that of the file `name`."""
    if text.count("\n") > MAX_ROWS:
        raise too_large(name, f"{MAX_ROWS:,} rows")

    def lines() -> Iterator[str]:
        for line in re.finditer(r".*\n|.+", text):
            if line.end() - line.start() >= 1_000_000:
                raise too_large(name, "a million characters on a line")
            yield line[0].replace("\ufeff", "").replace("\x1a", "")

    delimiter = _find_delimiter(list(islice(lines(), HEAD)), options.decimal)

    def split(line: str) -> list[str]:
        if delimiter == " ":
            return [quoted or bare for quoted, bare in _TOKEN.findall(line)]
        if '"' not in line:
            return line.split(delimiter or "\n")
        try:
            cells = next(csv.reader([line], delimiter=delimiter or "\0", skipinitialspace=True))
        except csv.Error:
            return [line]
        wrapped = len(cells) == 1 and delimiter and f'{delimiter}"' in cells[0]
        return split(cells[0]) if wrapped and cells[0] != line else cells

    def rows() -> Iterator[Row]:
        for number, line in _logical_lines(lines()):
            if number > 1 or not _SEP_LINE.fullmatch(line.strip()):
                yield number, _trim_row([cell.strip() for cell in split(line)], name)

    return Sheet(name, rows, delimiter)


def cell_text(value: Any) -> str:
    """A value from a workbook or from JSON, as a text file would have it."""
    if isinstance(value, datetime) and value.year <= 1900:  # a time of 24:00, as a date
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", text := repr(value)):
        return text + "0"  # so that its point cannot be taken for a thousands separator
    return "" if value is None else str(value).strip()


def xml_parser(name: str) -> expat.XMLParserType:
    """A parser for the file `name` that refuses entities, which can multiply without limit."""

    def refuse(*_: object) -> None:
        message = "declares XML entities, which are not read"
        raise bad_input(name, message, "Export it again, or remove its DOCTYPE.")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.EntityDeclHandler = refuse
    return parser


def local_name(tag: str) -> str:
    """A tag without its namespace's prefix."""
    return tag.rpartition(":")[2]


def _check_part(part: IO[bytes], name: str) -> None:
    """Refuse XML that openpyxl would need too much memory for. It holds a whole row at a time."""
    cells = tags = unread = rows = 0

    def count(tag: str, attributes: dict[str, str]) -> None:
        nonlocal cells, tags, unread, rows
        tag = local_name(tag)
        if tag in ("row", "si"):
            cells = tags = unread = 0
            rows += 1
        cells, tags = cells + (tag == "c"), tags + 1
        # openpyxl makes up every empty row before a numbered one.
        if tag == "row" and len(attributes.get("r", "")) > len(str(_MOST_ROWS)):
            raise too_large(name, f"{_MOST_ROWS:,} rows")
        if cells > _MOST_CELLS:
            raise too_large(name, f"{MAX_COLUMNS:,} columns")

    parser = xml_parser(name)
    parser.StartElementHandler = count
    while chunk := part.read(1 << 18):
        unread += len(chunk)
        try:
            parser.Parse(chunk)
        except expat.ExpatError:
            return  # it is not XML; if it should be, openpyxl will say so
        if tags > _MOST_TAGS or unread > _MOST_ROW_BYTES:
            raise too_large(name, f"{_MOST_ROW_BYTES / 1e6:g} MB or {_MOST_TAGS:,} tags in a row")
        if rows > MAX_ROWS:
            raise too_large(name, f"{MAX_ROWS:,} rows")


def _read_xlsx(name: str, data: bytes) -> dict[str, _RawRows]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise too_large(name, f"{MAX_BYTES / 1e9:g} GB")
        for member in archive.namelist():
            if not _NEVER_READ.search(member):
                with archive.open(member) as part:
                    _check_part(part, name)
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=True, keep_links=False
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs write wrong ones
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets}


def _read_xls(name: str, data: bytes) -> dict[str, _RawRows]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value <= 1:  # a time of day, up to 24:00
            return "{:02}:{:02}".format(*divmod(round(cell.value * 1440), 60))
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        whole = cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer()
        return int(cell.value) if whole else cell.value

    def rows(sheet: Any) -> Iterator[Iterable[Any]]:
        return (map(value, row) for row in sheet.get_rows())

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _as_text(rows: _RawRows, name: str) -> Iterator[Row]:
    try:
        for number, row in enumerate(rows(), 1):
            yield number, list(map(cell_text, row))
    except Exception:
        raise bad_input(name, "is damaged", "Save it again.") from None


def _choose_sheet(sheets: Mapping[str, _RawRows], wanted: str | None, name: str) -> str:
    """The sheet that is wanted, or else the only one with much on it."""
    if wanted is not None:
        titles = [title for title in sheets if title.casefold() == wanted.casefold()]
        if not titles:
            raise bad_input(name, f'has no sheet "{wanted}"', suggest(wanted, sheets))
        return titles[0]
    lengths = {
        title: sum(any(row) for _, row in islice(_as_text(rows, name), HEAD))
        for title, rows in sheets.items()
    }
    titles = [title for title, length in lengths.items() if length > max(lengths.values()) / 10]
    if len(titles) != 1:
        mend = f"Set sheet to one of: {', '.join(titles or sheets)}."
        raise bad_input(name, f"has {len(titles)} sheets of data", mend)
    return titles[0]


def workbook_sheet(name: str, data: bytes, options: Options) -> Sheet | None:
    """The rows of the workbook `name`, or `None` if `data` is no workbook."""
    if data.startswith(b"PK\x03\x04"):
        read, fault = _read_xlsx, "is not an .xlsx workbook"
        mend = "Unpack it, or save it as .xlsx."
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        read, fault = _read_xls, "is not an .xls workbook, or is locked by a password"
        mend = "Save it as CSV or .xlsx."
    else:
        return None
    try:
        sheets = read(name, data)
    except InputError:
        raise
    except Exception:  # a damaged workbook raises whatever its parser does
        raise bad_input(name, fault, mend) from None
    title = _choose_sheet(sheets, options.sheet, name)
    place = f"{name}, sheet {title}"

    def rows() -> Iterator[Row]:
        return ((line, _trim_row(row, place)) for line, row in _as_text(sheets[title], name))

    return Sheet(place, rows, None)
