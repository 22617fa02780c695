"""Settling each chosen column's unit, by its heading or the text round it, and adding them up."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from mgjax.errors import bad_input
from mgjax.readers.table.columns import Chosen, Column, quantity_of
from mgjax.readers.table.numerals import fill_values
from mgjax.readers.table.rows import Cells
from mgjax.series import meters, units
from mgjax.series.record import Track, Want
from mgjax.series.units import WEATHER, Unit, unexplained_factor, unit_in_heading
from mgjax.series.year import Values

# "50 kW" in a title is some amount, and says nothing of the table's unit.
_AMOUNT = re.compile(r"(?i)(?<![:\d])\d+[\s,;]*[kmg]?wh?\b")


def _unit_in_texts(places: Sequence[Iterable[str]], quantity: str, file: str) -> units.Unit | None:
    """The one unit of `quantity` in the first of `places` that has any."""
    kinds = ("power", "profile") if quantity == "profile" else (quantity,)
    for texts in places:
        found = (
            units.parse(text) or unit_in_heading(_AMOUNT.sub("", text).rstrip("."))
            for text in texts
        )
        fitting = {unit[1:]: unit for unit in found if unit and unit.quantity in kinds}
        if len(fitting) > 1:
            names = " and ".join(sorted(unit.name for unit in fitting.values()))
            mend = "Set unit to the one that is meant, or choose the rows of one with where."
            raise bad_input(file, f"names the units {names}", mend)
        if fitting:
            return fitting.popitem()[1]
    return None


def _weather_clauses(titles: Iterable[str], quantity: str) -> list[str]:
    """The clauses of `titles` that give the weather's unit, as "Wind speeds are in knots"."""
    subject = {"speed": "wind", "temperature": "temp"}.get(quantity, "radia")
    clauses = (clause for line in titles for clause in re.split(r"[;,]|\. | and ", line))
    stating = re.compile(rf"(?i){subject}.*\b(in|units?)\b\D+([12]\W*)?$")
    return list(filter(stating.search, clauses))


def _legends(titles: Sequence[str], headings: Sequence[str], number: int) -> Iterator[list[str]]:
    """What titles such as "2. GHI: sum (Wh/m2)" say of a column: by its heading, then by number."""
    names = [re.escape(heading) or "$" for heading in headings]
    by_name = rf"(?:^|[,;:\t])[^\w,;]*[\d.) ]*{names[number - 1]}(?!\w)"
    for start in (by_name, rf"^\W*(?:col\w*\s*)?{number}[.:)]\s"):
        pattern = re.compile(rf"(?i){start}(.*?)(?=[,;]\s*(?:{'|'.join(names)})(?!\w)|$)")
        yield [found[1] for found in map(pattern.search, titles) if found]


def _unit_in_rows(column: Column, cells: Cells, quantity: str) -> units.Unit | None:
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
    return _unit_in_texts([words], quantity, layout.sheet.name)


def with_unit(column: Column, cells: Cells, wide: bool, want: Want, remarks: list[str]) -> Column:
    """`column`, with a unit from the rest of the file if its heading has none."""
    if want.options.unit:
        return column
    if column.unit:
        remarks += unexplained_factor(column.heading, column.unit)
        return column
    layout, place = cells.layout, cells.layout.sheet.name
    titles = [*layout.preamble, *cells.beside.footer]
    own = [column.names, *_legends(titles, layout.headings, column.number)] * (not wide)
    if quantity := want.quantity == "weather" and quantity_of(column.role):
        unit = _unit_in_texts([*own, _weather_clauses(titles, quantity)], quantity, place)
    elif unit := _unit_in_rows(column, cells, want.quantity):
        return column._replace(unit=unit)
    else:
        unit = _unit_in_texts([*own, layout.headings * wide, titles], want.quantity, place)
    if unit:
        mend = "put another in its heading" if want.quantity == "weather" else "set unit"
        remarks.append(f"took its unit, {unit.name}, from the file's text; {mend} if that is wrong")
    elif odd := re.search(r"[(\[].*?[)\]]", column.heading):
        remarks.append(f"{odd[0]} in the heading {column.heading} is no known unit")
    return column._replace(unit=unit)


def _settle_unit(column: Column, quantity: str, want: Want, place: str) -> Unit:
    given, capacity = want.options.unit, want.options.capacity
    unit = column.unit if given is None else units.parse(given)
    if given is not None and quantity == "price" and unit and unit.quantity == "power":
        unit = units.parse(f"/{given}")  # "MWh" for a price means per MWh
    if unit is None and given is None:
        unit = units.parse("kW" if quantity == "profile" and capacity else units.INSIDE[quantity])
    if unit and quantity == "profile" and unit.quantity == "power":
        if not capacity:
            mend = "Set capacity to the kW installed, so that it can be put per kW."
            raise bad_input(place, f"{column.title} is in {unit.name}, not in kW per kW", mend)
        name = f"{unit.name} from {capacity:g} kW"
        return unit._replace(name=name, quantity=quantity, factor=unit.factor / capacity)
    if unit is None or unit.quantity != quantity:
        stated = given or (unit and unit.name)
        message = f'{column.title} is in "{stated}", not a unit of {quantity}'
        how = "Change unit" if given else "Choose another column. If its label is wrong, set unit"
        raise bad_input(place, message, f"{how} to one of: {units.choices(quantity)}.")
    return unit


def make_track(name: str, chosen: Sequence[tuple[Column, Values]], want: Want, place: str) -> Track:
    """The sum of the `chosen` columns, with their fill values set apart."""
    quantity = WEATHER[name] if want.quantity == "weather" else want.quantity
    found = {_settle_unit(column, quantity, want, place) for column, _ in chosen}
    heading = " + ".join(column.heading for column, _ in chosen)
    if len(found) > 1:
        raise bad_input(place, f"{heading} are in different units", "Add only like columns.")
    parts = [values for _, values in chosen]
    if [column.role for column, _ in chosen] == ["wind_part"] * 2:
        total, remarks = np.hypot(*parts), [f"took the speed of the wind from {heading} as vectors"]
    else:
        total, remarks = meters.add_columns(parts, want.options.fill, place)
    fills = np.array([fill_values(values) for values in parts])
    total = np.where(fills.any(0), np.nan, total)
    unit, stated = found.pop(), bool(want.options.unit or chosen[0][0].unit)
    if not (stated or want.converts) and (only := units.by_size(total, quantity)):
        unit, stated = only, True
        remarks.append(f"{heading} states no unit, and by its size it was read as {unit.name}")
    first = np.take_along_axis(fills, np.argmax(fills != 0, 0)[None], 0)[0]
    return Track(heading, unit, total, first, stated, tuple(remarks))


def make_tracks(
    chosen: Chosen, values_of: Callable[[Column], Values], want: Want, place: str
) -> dict[str, Track]:
    """A track for each series that was `chosen`."""
    parts = {name: [(one, values_of(one)) for one in some] for name, some in chosen.items()}
    return {name: make_track(name, some, want, place) for name, some in parts.items()}
