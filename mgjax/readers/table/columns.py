"""What each column's heading says that it holds, and choosing and adding up a series' columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mgjax.errors import bad_input, suggest
from mgjax.readers.table.numerals import fill_values
from mgjax.series import meters, units
from mgjax.series.record import About, Track, Want
from mgjax.series.units import WEATHER, Unit, in_symbols, is_phase, parse, unit_in_heading
from mgjax.series.year import Values

# Whole headings, in small letters and less their units, heights and punctuation.
_ROLES = {
    "ghi": r"ghi|(global(horizontal)?(solar)?|solar|shortwave)(ir)?radia(nce|tion)(ghi)?"
    r"|glob(al)?hor(izontal)?|gh|allskysfcswdwn|allskysurfaceshortwavedownwardirradiance"
    r"|ssrd|surfacesolarradiationdownwards|swgdn|rsds",
    "dni": r"dni|(direct|beam)normal((solar)?(ir)?radia(nce|tion))?(dni)?|beamnor|bni|gbn"
    r"|allskysfcswdni",
    "dhi": r"dhi|diffuse(horizontal)?((solar)?(ir)?radia(nce|tion))?(dhi)?|diffhor|dif|gdh"
    r"|allskysfcswdiff",
    "poa_global": r"poa(global|irradiance)?|gti|globaltiltedirradiance|globinc|gi",
    "poa_part": r"g[bdr]i|poa(direct|skydiffuse|grounddiffuse)",
    "temp_air": r"(air|ambient|outdoor)?temp(erature)?(air)?|drybulb(temp(erature)?)?|t2m|tamb"
    r"|tmean|tair|tdry",
    "wind_speed": r"wind(speed|spd|vel(ocity)?)?|wspd|ws|spd[nsewab]?",
    "wind_part": r"(\d+m)?[uv](\d+m|\d\d+|wind|component(ofwind)?)|wind[uv]|(east|north)wardwind",
    "power": r"(electric(al|ity)?|actualtotal)?(load|demand|consumption|usage)",
    "price": r"(dayahead|spot)?price",
    "flow": r"(river|stream)?(flow|discharge)|q",
}
_HEIGHT = re.compile(
    r"(?i)(?:(?<![a-z])at[\s_]*|@\s*)?(\d+(?:\.\d+)?)[\s_]*(m(?:et(?:er|re)s?)?|ft|feet)"
    r"(?!\s*/|[\s_]*per(?![a-z])|\s?s-1|(?-i:[a-z])|\d)"
)
_BARE_HEIGHT = re.compile(
    r"(?i)^(?:[uv]|ws|wspd|wind[\s_]?(?:speed)?)[\s_]?(10|[2-9]\d|[12]\d\d)\b"
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
# Headings of weather that no component uses, such as humidity, and of flags.
_NO_USE = re.compile(
    r"(?i)press|humid|dew|wet.?bulb|direction|wdir|source|uncert|flag|quality|lum\b|cld|cloud"
    r"|precip|rain|snow|albedo|zenith|azimuth|aerosol|visib|ceil|water|ozone|clear.?sky|clrsky"
    r"|^(sp|ps|rh\w*|wd\w*|ir\W*h|h.?sun|int|etrn?|hvis|pwat|aod|alb|pres(wth)?|twet)\b"
)

# Words for energy that leaves a site, which is never the load that is meant.
EXPORT = re.compile(r"(?i)export|receiv|inject|generat|return|feed.?in|einspeis|teruglever")

# The direct and diffuse light on a plane, and the eastward and northward wind.
_PIECES = {"poa_part": "poa_global", "wind_part": "wind_speed"}


def height_in(heading: str) -> float | None:
    """The metres in a heading such as "WS50M", "wind_speed_100m" or "Wind at 33 ft (m/s)"."""
    if found := _HEIGHT.search(heading):
        metres = float(found[1]) * (0.3048 if found[2][0] in "fF" else 1)
        return metres if 0 < metres < 1000 else None
    return float(found[1]) if (found := _BARE_HEIGHT.match(heading)) else None


def name_of(heading: str) -> str:
    """A heading in small letters, with no spaces or punctuation, and nothing in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", heading.casefold())


def bare_name(heading: str) -> str:
    """A heading's letters and digits, less its unit and anything in brackets."""
    words = re.findall(r"[^\s_]+", re.sub(r"\(.*\)|\[.*\]", "", heading))
    words = words[:1] + [word for word in words[1:] if len(word) < 2 or not parse(word)]
    return re.sub(r"\W", "", "".join(words)).casefold()


def is_short_for(wanted: str, heading: str) -> bool:
    """Whether `wanted` is `heading` less its unit. "Energy (B)" is not "Energy (A)"."""
    asked, own = (_BRACKETS.findall(text.casefold()) for text in (wanted, heading))
    agree = not own or set(asked) <= set(own)
    return agree and bare_name(heading) == bare_name(wanted) != "" and not unit_in_heading(wanted)


def role_of(heading: str) -> str | None:
    """What a column with this heading usually holds."""
    plain = re.sub(r"(?i)(?<![a-z])(avg|average|mean|hourly)(?![a-z])", "", heading)
    plain = re.sub(r"(?i)(?<=[\s_])k?w[\s_]m\^?2|(?<=[\s_])(m[\s_]?s|[cfk])$", "", plain)
    # Brackets may be a part of the name, as in PVGIS's G(h).
    opened = _BRACKETS.sub(lambda found: "" if parse(found[1]) else found[1], plain)
    low = _BARE_HEIGHT.sub("ws", _HEIGHT.sub("", plain))
    for key in (bare_name(in_symbols(text)) for text in (opened, plain, low)):
        for role, words in _ROLES.items():
            if re.fullmatch(words, key):
                return role
    return None


def is_usual_name(heading: str) -> bool:
    """Whether a heading is a usual name with nothing added: "Price", but not "Average price"."""
    return any(re.fullmatch(words, bare_name(heading)) for words in _ROLES.values())


class Column(NamedTuple):
    """A column of numbers, and what its headings say of it."""

    number: int  # its position, from 1
    heading: str
    unit: Unit | None = None
    # A part of the weather, a quantity, or one of the `_PIECES` that make up a part.
    role: str | None = None
    height: float | None = None  # m above the ground
    counted: int | None = None  # the number that chooses it, if not its position; 0 for none
    names: tuple[str, ...] = ()  # its cell in each row of headings, from the top
    is_whole: bool = False  # whether its first cells are whole numbers, as a label's are

    @property
    def choice(self) -> str:
        """The number that chooses it in `column`, or "" if none does."""
        return str(self.number if self.counted is None else self.counted or "")

    @property
    def title(self) -> str:
        return self.heading or f"column {self.number}"

    def __str__(self) -> str:
        whole = " / ".join(self.names) or self.heading
        return f'{self.choice} "{whole}"'.strip() if whole else self.choice


Chosen = Mapping[str, Sequence[Column]]  # the columns to add up for each series


def quantity_of(role: str | None) -> str | None:
    """What a column with this role measures, if it is weather."""
    return WEATHER.get(_PIECES.get(role or "", role or ""))


def describe_column(number: int, heading: str, under: str = "", *others: str) -> Column:
    """A column, with all that its heading, the text `under` that and its `others` names say."""
    unit = units.parse(under) or unit_in_heading(under)
    if not unit or is_phase(under):
        unit = unit_in_heading(heading) or unit
    role = next(filter(None, map(role_of, (heading, *others))), None)
    if role == "temp_air" and not unit:  # a lone letter is a unit here, as in temp_f
        unit = units.parse(heading.replace("_", " ").rpartition(" ")[2])
    if unit and quantity_of(role) not in (None, unit.quantity):  # as in "Wind (MW)"
        role = None
    return Column(number, heading, unit, role, height_in(heading) or height_in(under))


def _list_columns(columns: Sequence[Column], key: str = "column") -> str:
    """Advice that lists each column's number and whole heading, either of which chooses it."""
    more = f" and {len(columns) - 100:,} more" * (len(columns) > 100)
    return f"Set {key} to a number or a heading: {', '.join(map(str, columns[:100]))}{more}."


def find_column(wanted: str, columns: Sequence[Column], place: str, key: str = "column") -> Column:
    """The column with a number, or with a heading in any row of them, case, spacing or unit."""

    def is_among(part: str, names: Sequence[str]) -> bool:
        return any(part.casefold().split() == name.casefold().split() for name in names)

    tests: list[Callable[[Column], bool]] = [
        lambda column: wanted == column.heading,
        lambda column: is_among(wanted, [column.heading]),
        lambda column: is_short_for(wanted, column.heading),
        lambda column: wanted == column.choice != "",
        lambda column: all(is_among(part, column.names) for part in wanted.split(" / ")),
        lambda column: any(is_short_for(wanted, name) for name in column.names),
    ]
    found = next(filter(None, (list(filter(test, columns)) for test in tests)), [])
    if len(found) == 1:
        return found[0]
    near = suggest(wanted, (name for one in columns for name in one.names or [one.heading]))
    mend = f"{near} " * (near.startswith("Did") and not found) + _list_columns(columns, key)
    if numbers := " or ".join(column.choice for column in found):
        raise bad_input(place, f'has several columns "{wanted}": {numbers}', mend)
    raise bad_input(place, f'has no column "{wanted}" that can be used', mend)


def _weather_columns(part: str, want: Want, columns: Sequence[Column], flat: bool) -> list[Column]:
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
    pieces = [column for column in columns if _PIECES.get(column.role or "") == part]
    pieces = [one for one in pieces if one.height == min(pieces, key=preference).height]
    if len(pieces) == 2 or (len(pieces) > 2 and part == "poa_global"):
        return pieces
    return _weather_columns("poa_global", want, columns, flat) if part == "ghi" and flat else []


def _could_be(want: Want, column: Column) -> bool:
    kinds = ("profile", "power") if want.quantity == "profile" else (want.quantity,)
    return column.unit is None or column.unit.quantity in kinds


def _infer_column(want: Want, columns: Sequence[Column], flat: bool, place: str) -> list[Column]:
    """The one column that a series can mean, where the study names none. Doubt is refused."""
    usual = {"speed": "wind_speed", "temperature": "temp_air"}.get(want.quantity, want.quantity)
    role = want.name if want.name in WEATHER else usual
    possible = [column for column in columns if _could_be(want, column)]
    by_name = [column for column in columns if bare_name(column.heading) == bare_name(want.name)]
    by_role = [column for column in columns if column.role == role]
    plainest = [column for column in by_role if is_usual_name(column.heading)]
    for found in (columns, by_name, by_role, plainest):
        if len(found) == 1:
            return list(found)
    at_heights = len({column.height for column in by_role} - {None}) == len(by_role)
    if role in WEATHER and at_heights and (found := _weather_columns(role, want, columns, flat)):
        return found
    # A market may head its prices with the power that they are for.
    prices = [one for one in columns if want.quantity == "price" and one.heading in ("MW", "MWh")]
    if len(possible) == 1 and not (prices and possible[0].is_whole and not possible[0].unit):
        return possible
    mend = _list_columns(columns)
    if prices:
        mend += f' If it is a price, set column = "{prices[0].heading}" and unit = "/MWh".'
    if want.quantity == "power":
        mend += " If the load is split among several, as by a tariff's registers, list them all."
    if not any(column.heading for column in columns) and not want.options.decimal:
        mend += ' If its commas are decimal marks, set decimal = ",".'
    raise bad_input(place, f"has {len(columns)} columns of numbers", mend)


def choose_columns(want: Want, columns: Sequence[Column], place: str, flat: bool = False) -> Chosen:
    """The columns to add up for each series that is wanted."""
    if not columns:
        raise bad_input(place, "has no column of numbers", "Give values beside the times.")
    if want.quantity == "weather":
        parts = {part: _weather_columns(part, want, columns, flat) for part in WEATHER}
        if not any(parts.values()):
            mend = "Name them ghi, dni, dhi, temp_air and wind_speed, or give each its own entry."
            raise bad_input(place, "has no columns of weather", f"{mend} {_list_columns(columns)}")
        return {part: found for part, found in parts.items() if found}
    if (wanted := want.options.column) is None:
        return {want.name: _infer_column(want, columns, flat, place)}
    return {want.name: [find_column(one, columns, place) for one in wanted]}


def _unchosen(columns: Sequence[Column], chosen: Chosen) -> list[Column]:
    taken = {column.number for some in chosen.values() for column in some}
    return [column for column in columns if column.number not in taken]


def with_choice(about: About, columns: Sequence[Column], chosen: Chosen) -> About:
    """`about`, with the height of the wind that was `chosen`, and the columns that were not."""
    left = _unchosen(columns, chosen)
    return replace(
        about,
        wind_height=_wind_height(chosen) or about.wind_height,
        has_other_winds=any(quantity_of(column.role) == "speed" for column in left),
        unread=tuple(column.title for column in left),
    )


def left_out_remarks(want: Want, columns: Sequence[Column], chosen: Chosen) -> list[str]:
    """A remark on the columns that were passed over, and that the study might have meant."""
    unchosen = _unchosen(columns, chosen)
    left = [column for column in unchosen if not _NO_USE.search(column.heading)]
    if want.quantity == "weather":
        left = [one for one in left if not one.role or quantity_of(one.role)]
        mend = "to use one, give it an entry of its own, with column"
    else:
        read, mend = chosen[want.name][0], "column chooses others"
        positions = {column.choice for column in unchosen}
        for doubtful in filter(positions.__contains__, want.options.column or ()):
            return [f'column = {doubtful} was taken as the heading "{doubtful}", not as a position']
        if want.options.column or bare_name(read.heading) == bare_name(want.name):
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
