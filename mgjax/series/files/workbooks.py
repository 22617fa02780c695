"""From a workbook, .xlsx or the older .xls, to rows of text."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import IO, Any
from xml.parsers import expat

from mgjax.errors import InputError, bad_input, suggest
from mgjax.series import limits
from mgjax.series.files.cells import HEAD, Row, Sheet, cell_text, trimmed
from mgjax.series.files.markup import local_name, xml_parser
from mgjax.series.options import Options

_Rows = Callable[[], Iterator[Iterable[Any]]]

_NEVER_READ = re.compile(r"(?i)calcchain|pivot|external|drawing|media|comments|printer")
_MOST_CELLS, _MOST_ROWS = 16_384, 1_048_576  # that a spreadsheet can hold in a row and a sheet
_MOST_TAGS, _MOST_BYTES = 500_000, 20_000_000  # between the start of one row or text and the next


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
            raise limits.too_large(name, f"{_MOST_ROWS:,} rows")
        if cells > _MOST_CELLS:
            raise limits.too_large(name, f"{limits.MAX_COLUMNS:,} columns")

    parser = xml_parser(name)
    parser.StartElementHandler = count
    while chunk := part.read(1 << 18):
        unread += len(chunk)
        try:
            parser.Parse(chunk)
        except expat.ExpatError:
            return  # it is not XML; if it should be, openpyxl will say so
        if tags > _MOST_TAGS or unread > _MOST_BYTES:
            raise limits.too_large(
                name, f"{_MOST_BYTES / 1e6:g} MB or {_MOST_TAGS:,} tags in a row"
            )
        if rows > limits.MAX_ROWS:
            raise limits.too_large(name, f"{limits.MAX_ROWS:,} rows")


def _xlsx(name: str, data: bytes) -> dict[str, _Rows]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.MAX_BYTES:
            raise limits.too_large(name, f"{limits.MAX_BYTES / 1e9:g} GB")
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


def _xls(name: str, data: bytes) -> dict[str, _Rows]:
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


def _as_text(rows: _Rows, name: str) -> Iterator[Row]:
    try:
        for number, row in enumerate(rows(), 1):
            yield number, list(map(cell_text, row))
    except Exception:
        raise bad_input(name, "is damaged", "Save it again.") from None


def _title(sheets: Mapping[str, _Rows], wanted: str | None, name: str) -> str:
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
        read, fault, mend = _xlsx, "is not an .xlsx workbook", "Unpack it, or save it as .xlsx."
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        read, fault = _xls, "is not an .xls workbook, or is locked by a password"
        mend = "Save it as CSV or .xlsx."
    else:
        return None
    try:
        sheets = read(name, data)
    except InputError:
        raise
    except Exception:  # a damaged workbook raises whatever its parser does
        raise bad_input(name, fault, mend) from None
    title = _title(sheets, options.sheet, name)
    place = f"{name}, sheet {title}"

    def rows() -> Iterator[Row]:
        return ((line, trimmed(row, place)) for line, row in _as_text(sheets[title], name))

    return Sheet(place, rows, None)
