"""Choosing the columns that a series is read from, and settling their units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mgjax.errors import bad_input, suggest
from mgjax.series import registers, units
from mgjax.series.files.conventions import Conventions
from mgjax.series.files.heading_units import is_phase, unit_in_heading
from mgjax.series.files.headings import (
    bare,
    height_in,
    is_of_no_use,
    is_plain,
    is_short_for,
    role_of,
)
from mgjax.series.files.numerals import fill_values
from mgjax.series.options import Options
from mgjax.series.record import About, Track
from mgjax.series.units import WEATHER, Unit
from mgjax.series.year import Values


class Column(NamedTuple):
    number: int  # its position, from 1
    heading: str
    unit: Unit | None = None
    # A part of the weather, "poa_part" for the direct or diffuse part of poa_global, or a quantity.
    role: str | None = None
    height: float | None = None  # m above the ground
    counted: int | None = None  # the number that chooses it, if not its position; 0 for none

    @property
    def choice(self) -> str:
        """The number that chooses it in `column`, or "" if none does."""
        return str(self.number if self.counted is None else self.counted or "")

    @property
    def title(self) -> str:
        return self.heading or f"column {self.number}"


Chosen = Mapping[str, Sequence[Column]]  # the columns to add up for each series


@dataclass(frozen=True)
class Want:
    """What is asked of a series' files."""

    name: str
    quantity: str  # or "weather"
    options: Options
    conventions: Conventions = field(default_factory=Conventions)
    wind_height: float | None = None  # m; of winds at several heights, the nearest is read


def quantity_of(role: str | None) -> str | None:
    """What a column with this role measures, if it is weather."""
    return "irradiance" if role == "poa_part" else WEATHER.get(role or "")


def describe_column(number: int, heading: str, under: str = "") -> Column:
    """A column, with all that its heading and the text `under` that say."""
    unit = units.parse(under) or unit_in_heading(under)
    if not unit or is_phase(under):
        unit = unit_in_heading(heading) or unit
    role = role_of(heading)
    if role == "temp_air" and not unit:  # a lone letter is a unit here, as in temp_f
        unit = units.parse(heading.replace("_", " ").split()[-1])
    if unit and quantity_of(role) not in (None, unit.quantity):  # as in "Wind (MW)"
        role = None
    return Column(number, heading, unit, role, height_in(heading) or height_in(under))


def named(wanted: str, columns: Sequence[Column], place: str) -> Column:
    """The column with a number, or with a heading in any case, spacing or unit."""
    tests: list[Callable[[Column], bool]] = [
        lambda column: wanted == column.heading,
        lambda column: column.heading.casefold().split() == wanted.casefold().split(),
        lambda column: is_short_for(wanted, column.heading),
    ]
    tests.append(lambda column: wanted == column.choice != "")
    for test in tests:
        if len(found := list(filter(test, columns))) > 1:
            numbers = " or ".join(column.choice for column in found)
            raise bad_input(
                place, f'has several columns "{wanted}"', f"Give its number: {numbers}."
            )
        if found:
            return found[0]
    mend = suggest(wanted, (column.heading or column.choice for column in columns))
    raise bad_input(place, f'has no column "{wanted}" that can be used', mend)


def _of_weather(part: str, want: Want, columns: Sequence[Column], flat: bool) -> list[Column]:
    """The columns that make a part of the weather. `flat` says that poa_global's plane is level."""

    def preference(column: Column) -> tuple[bool, float, bool]:
        """Wind at the height wanted, or else at 10 m or just above; the rest near the ground."""
        standard = 10 if part == "wind_speed" else 0
        height = column.height or standard
        if part == "wind_speed" and want.wind_height:  # shear goes by the ratio of two heights
            return False, abs(np.log(height / want.wind_height)), column.unit is None
        above = height - standard
        return above < 0, abs(above), column.unit is None

    if rivals := [column for column in columns if column.role == part]:
        return [min(rivals, key=preference)]
    if part == "poa_global":
        pieces = [column for column in columns if column.role == "poa_part"]
        return pieces if len(pieces) > 1 else []
    return _of_weather("poa_global", want, columns, flat) if part == "ghi" and flat else []


def _could_be(want: Want, column: Column) -> bool:
    kinds = ("profile", "power") if want.quantity == "profile" else (want.quantity,)
    return column.unit is None or column.unit.quantity in kinds


def _only_one(want: Want, columns: Sequence[Column], flat: bool, place: str) -> list[Column]:
    """The column that can only be the one meant."""
    usual = {"speed": "wind_speed", "temperature": "temp_air"}.get(want.quantity, want.quantity)
    role = want.name if want.name in WEATHER else usual
    possible = [column for column in columns if _could_be(want, column)]
    by_name = [column for column in columns if bare(column.heading) == bare(want.name)]
    by_role = [column for column in columns if column.role == role]
    plainest = [column for column in by_role if is_plain(column.heading)]
    for found in (columns, by_name, by_role, plainest):
        if len(found) == 1:
            return list(found)
    at_heights = len({column.height for column in by_role} - {None}) == len(by_role)
    if role in WEATHER and at_heights and (found := _of_weather(role, want, columns, flat)):
        return found
    if len(possible) == 1:
        return possible
    listed = ", ".join(
        f'"{column.heading}"' if column.heading else str(column.number)
        for column in (possible or columns)[:20]
    )
    mend = f"Set column to one of: {listed}."
    if want.quantity == "power":
        mend += " If the load is split among several, as by a tariff's registers, list them all."
    if not any(column.heading for column in columns) and not want.options.decimal:
        mend += ' If its commas are decimal marks, set decimal = ",".'
    raise bad_input(place, f"has {len(columns)} columns of numbers", mend)


def choose(want: Want, columns: Sequence[Column], place: str, flat: bool = False) -> Chosen:
    """The columns to add up for each series that is wanted."""
    if not columns:
        raise bad_input(
            place, "has no column of numbers", "Give a column of values beside the times."
        )
    if want.quantity == "weather":
        parts = {
            part: found for part in WEATHER if (found := _of_weather(part, want, columns, flat))
        }
        if not parts:
            mend = (
                "Name them ghi, dni, dhi, temp_air and wind_speed, or give each as its own series."
            )
            raise bad_input(place, "has no columns of weather", mend)
        return parts
    wanted = want.options.column
    if wanted is None:
        return {want.name: _only_one(want, columns, flat, place)}
    return {want.name: [named(one, columns, place) for one in wanted]}


def _left(columns: Sequence[Column], chosen: Chosen) -> list[Column]:
    taken = {column.number for some in chosen.values() for column in some}
    return [column for column in columns if column.number not in taken]


def with_choice(about: About, columns: Sequence[Column], chosen: Chosen) -> About:
    """`about`, with the height of the wind that was `chosen`, and the columns that were not."""
    left = _left(columns, chosen)
    return replace(
        about,
        wind_height=_wind_height(chosen) or about.wind_height,
        has_other_winds=any(column.role == "wind_speed" for column in left),
        unread=tuple(column.title for column in left),
    )


def _numbered_twice(want: Want, columns: Sequence[Column], chosen: Chosen) -> str | None:
    """A number in `column` that is one column's heading and another's position."""
    others = {column.choice for column in _left(columns, chosen)}
    return next((wanted for wanted in want.options.column or () if wanted in others), None)


def left_out(want: Want, columns: Sequence[Column], chosen: Chosen) -> list[str]:
    """A remark on the columns that were passed over, and that the study might have meant."""
    left = [column for column in _left(columns, chosen) if not is_of_no_use(column.heading)]
    if want.quantity == "weather":
        left = [one for one in left if not one.role or quantity_of(one.role)]
        mend = "to use one, give it an entry of its own, with column"
    else:
        read, mend = chosen[want.name][0], "column chooses others"
        if doubtful := _numbered_twice(want, columns, chosen):
            return [f'column = {doubtful} was taken as the heading "{doubtful}", not as a position']
        if want.options.column or bare(read.heading) == bare(want.name):
            return []
        left = [
            one
            for one in left
            if _could_be(want, one) and one.role in (None, read.role)
            if bool(one.unit) == bool(read.unit)
        ]
    if not left:
        return []
    more = f" and {len(left) - 8} more" * (len(left) > 8)
    return [f"left out its column(s) {', '.join(one.title for one in left[:8])}{more}; {mend}"]


def _wind_height(chosen: Chosen) -> float | None:
    """The height in the heading of the wind that was chosen."""
    winds = chosen.get("wind_speed") or (next(iter(chosen.values())) if len(chosen) == 1 else ())
    heights = {
        column.height
        for column in winds
        if quantity_of(column.role) in (None, "speed")
        if not column.unit or column.unit.quantity == "speed"
    }
    return heights.pop() if len(heights) == 1 else None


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
            f"Change unit to one of: {units.choices(quantity)}."
            if given
            else "Choose another column. If the file's label is wrong, set unit to one of: "
            f"{units.choices(quantity)}.",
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
    total, remarks = registers.add_columns([one for _, one in chosen], want.options.fill, place)
    total = np.where(fills.any(0), np.nan, total)
    stated = bool(want.options.unit or chosen[0][0].unit)
    first = np.take_along_axis(fills, np.argmax(fills != 0, 0)[None], 0)[0]
    return Track(heading, found.pop(), total, first, stated, remarks)
