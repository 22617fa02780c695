"""Numbers as people write them, and the words and fill values that stand for none."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from mgjax.errors import bad_input
from mgjax.series.record import Conventions
from mgjax.series.year import Values

_GAPS = {"", "-", "--", "---", "\u2013", "\u2014", "?", "na", "n/a", "n/e", "n.a.", "nan", "null"}
_GAPS |= {"none", "missing", "#n/a", "#nv", "<na>", "unavailable", "unknown", "no data", "nodata"}
_CURRENCY = re.compile(r"^([+-]?)\s*[$€£¥]\s*|\s*[$€£¥]$")
_SHAPE = re.compile(r"[+-]?(\d[\d.,]*|\d{1,3}([\s'\u2019]\d{3})+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_STRICT = {
    decimal: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group}\s'\u2019]\d{{2,3}})*[{group}\s'\u2019]\d{{3}})"
        rf"([{decimal}]\d*)?([eE][+-]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")

_ALWAYS_FILL = (-999, -999.9, -999.99, -9900, -9999, -9999.9, -9999.99, -99999, -999999, -32768)
_FILL_IF_FAR = [-99, -99.9, -99.99, -8888, -9998, 99.9, 999, 999.9, 999.99, 9999, 9999.9, 9999.99]
_FILL_IF_FAR += [99999, 99999.9, 999999, 32767, 65535, 2**31 - 1, 2**32 - 1]


def _bare(cell: str) -> str:
    cell = cell.replace("\u2212", "-").lstrip("'")
    if cell.startswith("(") and cell.endswith(")"):  # an accountant's minus
        cell = "-" + cell[1:-1]
    elif cell.endswith("-") and cell[-2:-1].isdigit():  # as SAP writes it
        cell = "-" + cell[:-1]
    return _CURRENCY.sub(lambda found: found[1] or "", cell)


def is_gap(cell: str) -> bool:
    return cell.casefold() in _GAPS


def is_number(cell: str) -> bool:
    cell = _bare(cell)
    return bool(_SHAPE.fullmatch(cell)) and any(form.fullmatch(cell) for form in _STRICT.values())


def _proven_marks(cells: Iterable[str]) -> list[str]:
    """The decimal mark of each number that can be read with only one."""
    marked = (cell for cell in cells if "." in cell or "," in cell)
    fits = ([mark for mark, form in _STRICT.items() if form.fullmatch(cell)] for cell in marked)
    return [marks[0] for marks in fits if len(marks) == 1]


@lru_cache(maxsize=1)  # every column of whole numbers asks about the same ones
def _marks_among(neighbours: tuple[str, ...]) -> list[str]:
    return _proven_marks(map(_bare, filter(is_number, neighbours)))


def decimal_mark(
    cells: list[str],
    neighbours: Iterable[str],
    delimiter: str | None,
    known: Conventions,
    place: str,
    remarks: list[str],
) -> str:
    """Whether a column's decimal mark is "." or ",". In "1,234" alone it could be either."""
    if marks := _proven_marks(cells) or _marks_among(tuple(neighbours)):
        known.prove("decimal", mark := max(".,", key=marks.count))
        return mark
    doubtful = next(filter(None, map(_EITHER.fullmatch, cells)), None)
    if doubtful is None:
        return "."
    if settled := known.settle("decimal"):
        return settled
    # Only values from 1,000 up have a separator, but every value would have three decimals.
    small = any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in cells)
    if doubtful[1] == "." and delimiter != ";" and not small:
        remarks.append(
            f'the point in numbers like {doubtful[0]} was taken as decimal; set decimal = "," '
            'if it separates thousands, or "." to confirm'
        )
        return "."
    if doubtful[1] == "," and small and delimiter in (",", None):
        return "."
    message = f'"{doubtful[0]}" could have a decimal mark or a thousands separator'
    raise bad_input(place, message, 'Set decimal = "." or "," to say which is the decimal mark.')


def parse(
    cells: Sequence[str], mark_of: Callable[[list[str]], str], place_of: Callable[[int], str]
) -> Values:
    """A column's numbers, with NaN for its gaps. `mark_of` finds the decimal mark."""
    codes, distinct = pd.factorize(np.array(cells, object))
    bare = [
        _bare(cell) if not cell[:1].isdigit() or not cell[-1].isdigit() else cell
        for cell in distinct
    ]
    mark = mark_of(bare[:20_000])
    form, table = (
        _STRICT[mark],
        str.maketrans(mark, ".", ".,'\u2019 \u00a0\u202f\u2009".replace(mark, "")),
    )
    values = np.full(len(bare), np.nan)
    for index, cell in enumerate(bare):
        if is_gap(cell):
            continue
        try:
            values[index] = float(cell.translate(table)) if form.fullmatch(cell) else np.inf
        except ValueError:
            values[index] = np.inf
        if not abs(values[index]) < 1e18:
            place = place_of(int(np.argmax(codes == index)))
            message = f'"{distinct[index][:40]}" is not a number with the decimal mark "{mark}"'
            raise bad_input(place, message, "Mend it, or leave the cell empty to mark a gap.")
    return values[codes]


def fill_values(values: Values) -> Values:
    """Each value that is a code for "no reading", such as -999, and 0 in place of the others."""
    certain, possible = np.isin(values, _ALWAYS_FILL), np.isin(values, _FILL_IF_FAR)
    others = np.abs(values[~certain & ~possible & ~np.isnan(values)])
    far = possible & (np.abs(values) > 2 * others.max()) if others.any() else False
    return np.where(certain | far, values, 0)
