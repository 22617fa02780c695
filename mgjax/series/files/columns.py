"""Choosing the columns that a series is read from, and settling their units."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mgjax.errors import bad_input, suggest
from mgjax.series import units
from mgjax.series.files.numerals import fill_values
from mgjax.series.options import Options
from mgjax.series.record import Track
from mgjax.series.units import WEATHER, Unit
from mgjax.series.year import Values

# Whole headings, less their units, that say what a column is.
_ROLES = {
    "ghi": r"ghi|(global(horizontal)?|solar|shortwave)(ir)?radia(nce|tion)|globalhorizontal",
    "dni": r"dni|directnormal(irradiance|radiation)?",
    "dhi": r"dhi|diffuse(horizontal)?(irradiance|radiation)?",
    "poa_global": r"poa(global)?|gti",
    "temp_air": r"(air|ambient)?temp(erature)?(air|2m)?|drybulb(temperature)?|t2m|tamb|tmean",
    "wind_speed": r"wind(speed)?((at)?10m)?|wspd|ws(10m)?",
    "power": r"(electric(al|ity)?|actualtotal)?(load|demand|consumption|usage)",
    "price": r"(dayahead|spot)?price",
    "flow": r"(river|stream)?flow|discharge|q",
}


class Column(NamedTuple):
    number: int  # from 1
    heading: str
    unit: Unit | None = None
    role: str | None = None  # a part of the weather, or a quantity

    @property
    def title(self) -> str:
        return self.heading or f"column {self.number}"


class Want(NamedTuple):
    """What is asked of a file."""

    name: str
    quantity: str  # or "weather"
    options: Options


def _bare(heading: str) -> str:
    words = re.findall(r"[^\s_]+", re.sub(r"\(.*\)|\[.*\]", "", heading))
    words = words[:1] + [word for word in words[1:] if len(word) < 2 or not units.parse(word)]
    return re.sub(r"\W", "", "".join(words)).casefold()


def role_of(heading: str) -> str | None:
    """What a column with this heading usually holds."""
    return next(
        (role for role, words in _ROLES.items() if re.fullmatch(words, _bare(heading))), None
    )


def named(wanted: str, columns: Sequence[Column], place: str) -> Column:
    """The column with a number, or with a heading in any case, spacing or unit."""
    tests: list[Callable[[Column], bool]] = [
        lambda column: wanted == column.heading,
        lambda column: column.heading.casefold().split() == wanted.casefold().split(),
        lambda column: (
            _bare(column.heading) == _bare(wanted) != "" and not units.in_heading(wanted)
        ),
    ]
    tests.append(lambda column: wanted == str(column.number))
    for test in tests:
        if len(found := list(filter(test, columns))) > 1:
            numbers = " or ".join(str(column.number) for column in found)
            raise bad_input(
                place, f'has several columns "{wanted}"', f"Give its number: {numbers}."
            )
        if found:
            return found[0]
    mend = suggest(wanted, (column.heading or str(column.number) for column in columns))
    raise bad_input(place, f'has no column "{wanted}" that can be used', mend)


def _only_one(want: Want, columns: Sequence[Column], place: str) -> list[Column]:
    """The column that can only be the one meant."""
    role = (
        want.name
        if want.name in WEATHER
        else {"speed": "wind_speed"}.get(want.quantity, want.quantity)
    )
    kinds = ("profile", "power") if want.quantity == "profile" else (want.quantity,)
    possible = [
        column for column in columns if column.unit is None or column.unit.quantity in kinds
    ]
    by_name = [column for column in columns if _bare(column.heading) == _bare(want.name)]
    by_role = [column for column in columns if column.role == role]
    for found in (columns, by_name, by_role, possible):
        if len(found) == 1:
            return list(found)
    listed = ", ".join(
        f'"{column.heading}"' if column.heading else str(column.number) for column in columns[:20]
    )
    mend = f"Set column to one of: {listed}."
    if not any(column.heading for column in columns):
        mend += ' If its commas are decimal marks, set decimal = ",".'
    raise bad_input(place, f"has {len(columns)} columns of numbers", mend)


def choose(want: Want, columns: Sequence[Column], place: str) -> dict[str, list[Column]]:
    """The columns to add up for each series that is wanted."""
    if not columns:
        raise bad_input(
            place, "has no column of numbers", "Give a column of values beside the times."
        )
    if want.quantity == "weather":
        with_units_first = sorted(columns, key=lambda column: column.unit is None)
        parts = {part: [one for one in with_units_first if one.role == part] for part in WEATHER}
        # Only in-plane irradiance comes in pieces. Of other rivals, the first is taken.
        parts = {
            part: found if part == "poa_global" else found[:1]
            for part, found in parts.items()
            if found
        }
        if not parts:
            mend = (
                "Name them ghi, dni, dhi, temp_air and wind_speed, or give each as its own series."
            )
            raise bad_input(place, "has no columns of weather", mend)
        return parts
    wanted = want.options.column
    if wanted is None:
        return {want.name: _only_one(want, columns, place)}
    return {want.name: [named(one, columns, place) for one in wanted]}


def _unit(column: Column, quantity: str, want: Want, capacity: float | None, place: str) -> Unit:
    given, capacity = want.options.unit, want.options.capacity or capacity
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
        raise bad_input(
            place,
            f'{column.title} is in "{given or (unit and unit.name)}", not a unit of {quantity}',
            f"Choose another column, or set unit to one of: {units.choices(quantity)}.",
        )
    return unit


def make_track(
    name: str,
    chosen: Sequence[tuple[Column, Values]],
    want: Want,
    capacity: float | None,
    place: str,
) -> Track:
    """The sum of the `chosen` columns, with their fill values set apart."""
    quantity = WEATHER[name] if want.quantity == "weather" else want.quantity
    found = {_unit(column, quantity, want, capacity, place) for column, _ in chosen}
    heading = " + ".join(column.heading for column, _ in chosen)
    if len(found) > 1:
        raise bad_input(place, f"{heading} are in different units", "Add only like columns.")
    fills = np.array([fill_values(values) for _, values in chosen])
    total = np.where(fills.any(0), np.nan, sum(values for _, values in chosen))
    stated = bool(want.options.unit or chosen[0][0].unit)
    first = np.take_along_axis(fills, np.argmax(fills != 0, 0)[None], 0)[0]
    return Track(heading, found.pop(), total, first, stated)
