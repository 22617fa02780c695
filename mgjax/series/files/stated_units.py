"""The unit of a column whose heading has none, from a column of units or from a title."""

import json
import re

from mgjax.errors import bad_input
from mgjax.series import units
from mgjax.series.files import hints
from mgjax.series.files.columns import (
    Column,
    Want,
    quantity_of,
)
from mgjax.series.files.heading_units import unexplained_factor
from mgjax.series.files.selection import Cells
from mgjax.series.units import Unit


def _unit_in_rows(column: Column, cells: Cells, quantity: str) -> Unit | None:
    """The unit in a column of units or, if there are several, in the one that follows `column`."""
    layout = cells.layout
    of_units = [i for i, one in enumerate(layout.headings) if re.match(r"(?i)units?$|uom$", one)]
    words = [word for seen in cells.kept_words.values() if len(seen) < 9 for word in seen]
    if len(of_units) > 1 and column.number in of_units:
        words = list(cells.kept_words.get(column.number) or set(layout.sample(column.number)))
    for index, seen in cells.kept_words.items():
        found = [unit for unit in map(units.parse, seen) if unit and unit.quantity == quantity]
        if len({unit[1:] for unit in found}) > 1 and len(found) == len(seen):
            choice = f'{{ "{layout.title(index)}" = {json.dumps(list(seen), ensure_ascii=False)} }}'
            mend = f"Add {choice} to where, and each is converted. Or choose the rows of one."
            raise bad_input(layout.sheet.name, f"has rows in {' and '.join(sorted(seen))}", mend)
    return hints.unit_in([words], quantity, layout.sheet.name)


def with_unit(column: Column, cells: Cells, wide: bool, want: Want, remarks: list[str]) -> Column:
    """`column`, with a unit from the rest of the file if its heading has none."""
    if want.options.unit:
        return column
    if column.unit:
        remarks += unexplained_factor(column.heading, column.unit)
        return column
    layout, place = cells.layout, cells.layout.sheet.name
    titles = [*layout.preamble, *cells.beside.footer]
    if want.quantity == "weather":
        unit = hints.unit_of_weather(titles, quantity_of(column.role), place)
    elif unit := _unit_in_rows(column, cells, want.quantity):
        return column._replace(unit=unit)
    else:
        unit = hints.unit_in([layout.headings if wide else [], titles], want.quantity, place)
    if unit:
        mend = "put another in its heading" if want.quantity == "weather" else "set unit"
        remarks.append(f"took its unit, {unit.name}, from the file's text; {mend} if that is wrong")
    elif odd := re.search(r"[(\[].*?[)\]]", column.heading):
        remarks.append(f"{odd[0]} in the heading {column.heading} is no known unit")
    return column._replace(unit=unit)
