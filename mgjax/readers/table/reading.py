"""Reading any table, by taking a sheet through the other modules of this folder in turn."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from mgjax.errors import bad_input
from mgjax.readers.sheets import Sheet
from mgjax.readers.table import numerals, preamble
from mgjax.readers.table.columns import (
    Chosen,
    Column,
    bare_name,
    choose_columns,
    describe_column,
    left_out_remarks,
    make_track,
    name_of,
    quantity_of,
    role_of,
    with_choice,
)
from mgjax.readers.table.layout import Layout, NonData, find_layout
from mgjax.readers.table.preamble import Preamble
from mgjax.readers.table.rows import Cells, Selection, selections
from mgjax.readers.table.time_columns import TimeColumns, find_time_columns
from mgjax.readers.table.timestamps import as_intervals, stamped_values
from mgjax.series import units
from mgjax.series.record import About, Record, Rows, Stamps, Want
from mgjax.series.units import WEATHER

_LABEL = re.compile(r"(?i)(^|[\W_])(id|no|nr|number|index|row|mpan|mprn|icp|nmi|ean)$|^duration\b")
_OF_A_PLACE = ("weather", "irradiance", "temperature", "speed", "profile")


class ParsedTable(NamedTuple):
    """What is known of a table beyond its cells, which is more if its source is recognised."""

    layout: Layout
    facts: Preamble
    about: About
    timing: TimeColumns
    columns: list[Column]
    asked: Sequence[str] = ()  # the study's `column`
    # What a number in `column` counts: all columns, those of numbers, or all and an absent Minute.
    numbering: Literal["position", "numbers", "with-minute"] = "position"
    own_notation: bool = False  # whether the format overrules `decimal` and `date_order`
    # If its values are samples rather than means, the hours after each stamp that one was taken.
    sampled_after: float | None = None
    remarks: tuple[str, ...] = ()
    clock_doubt: str = ""  # a remark for when the study gives no timezone

    @property
    def keys(self) -> list[str]:
        """Its headings, in small letters with no spaces or punctuation."""
        return [key_of(heading) for heading in self.layout.headings]

    def with_known_columns(self, known: Mapping[str, tuple[str, str]]) -> list[Column]:
        """The columns, with the role and usual unit that are `known` for their names or roles."""

        def described(column: Column) -> Column:
            role, usual = known.get(bare_name(column.heading)) or known.get(
                column.role or "", ("", "")
            )
            above = self.facts.texts.get(f"{name_of(column.heading)}units", "") if usual else ""
            unit = column.unit or units.parse(above) or units.parse(usual)
            return column._replace(role=role or column.role, unit=unit)

        return list(map(described, self.columns))

    def mentions(self, words: str) -> bool:
        """Whether the pattern `words` is above the table."""
        return bool(re.search(words, "\n".join(self.layout.preamble), re.I | re.M))


def key_of(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).casefold()


def number_among(positions: Collection[int], columns: Sequence[Column]) -> list[Column]:
    """`columns`, numbered by their order among `positions`, as studies for release 1 count them."""
    order = {position: count for count, position in enumerate(sorted(positions), 1)}
    return [column._replace(counted=order.get(column.number, 0)) for column in columns]


def _all_numbers(layout: Layout) -> set[int]:
    """The positions of the columns with no text in any row. TMY3's flags may be "?" or digits."""
    columns = zip(*(row for _, row in layout.body(NonData())), strict=False)
    return {
        position
        for position, cells in enumerate(columns, 1)
        if all(
            numerals.is_number(cell) or (numerals.is_gap(cell) and cell not in ("?", "-"))
            for cell in set(cells)
        )
    }


def numbered_columns(table: ParsedTable, want: Want) -> list[Column]:
    """The table's columns, each with the number that chooses it, unless none can be chosen."""
    if table.numbering == "position" or want.quantity == "weather":
        return table.columns
    if table.numbering == "with-minute":
        return [column._replace(counted=column.number + 1) for column in table.columns]
    weather = {column.number for column in table.columns if quantity_of(column.role)}
    return number_among(_all_numbers(table.layout) | weather, table.columns)


def numbering_remarks(want: Want, chosen: Chosen) -> list[str]:
    """A remark on each column that was chosen by a number other than its position."""
    return [
        f"column = {column.counted} is {column.title}, as this format's columns are not counted "
        "by position; give the heading to confirm"
        for column in chosen.get(want.name, ())
        if column.counted != column.number and str(column.counted) in (want.options.column or ())
    ]


def with_stated_clock(
    stamps: Stamps, cells: Cells, table: ParsedTable, want: Want, remarks: list[str]
) -> Stamps:
    """`stamps`, with the zone and the part of the interval that the text round them states."""
    layout, options = table.layout, want.options
    titles = [*layout.preamble, *cells.beside.footer]
    if not (stamps.zone or stamps.offsets is not None or options.timezone):
        zone = preamble.zone_in(cells.kept_words.values(), table.facts, titles)
        local = any("local" in layout.headings[i].lower() for i in table.timing.roles.values())
        if zone and not (local and zone == "UTC"):
            stamps = stamps._replace(zone=zone)
            remarks.append(
                f"took its zone, {zone}, from the file's text; set timezone if that is wrong"
            )
        elif not zone:
            remarks += preamble.unknown_zone(table.facts)
    if not (stamps.label or options.stamps) and (label := preamble.label_in(titles)):
        stamps = stamps._replace(label=label)
        remarks.append(
            f"took each stamp as the {label} of its interval, from the file's text; "
            "set stamps if that is wrong"
        )
    return stamps


# Given any table, a recogniser adds what its own source leaves unwritten, or returns None.
Recogniser = Callable[[ParsedTable], ParsedTable | None]


def _value_columns(layout: Layout, timing: TimeColumns) -> list[Column]:
    def described(index: int) -> Column:
        # A name that it shares, as "Wind" over "Speed" and "Gust", does not say what it holds.
        own = (one for row in layout.stack for one in row[index:][:1] if row.count(one) == 1)
        column = describe_column(index + 1, layout.headings[index], layout.under[index], *own)
        is_whole = all(map(str.isdigit, layout.sample(index)))
        return column._replace(names=layout.names(index), is_whole=is_whole)

    return [
        described(index)
        for index, heading in enumerate(layout.headings)
        if index not in timing.columns
        if layout.kinds[index] == "number" or (heading and not layout.kinds[index])
    ]


def _drop_label_columns(layout: Layout, columns: list[Column]) -> list[Column]:
    """Leave out columns that are empty, or that are a row's number or duration, or a meter's."""

    def is_label(column: Column) -> bool:
        cells = layout.sample(column.number - 1)
        if _LABEL.search(column.heading):
            return column.is_whole
        counts = cells[:3] in (["0", "1", "2"], ["1", "2", "3"])
        counts = counts and cells[-1] == str(len(cells) - 1 + int(cells[0]))
        padded = len(set(cells)) == 1 and re.fullmatch(r"0\d+", cells[0])
        return not cells or bool(not column.heading and (counts or padded))

    return [column for column in columns if not is_label(column)] or columns


def _read_selection(
    table: ParsedTable, chosen: Chosen, want: Want, selection: Selection
) -> tuple[Rows, list[str]]:
    layout, timing = table.layout, table.timing
    indices = list(timing.wide) or [one.number - 1 for some in chosen.values() for one in some]
    cells = Cells(layout, [*timing.roles.values(), *indices], selection)
    stamps, values, remarks = stamped_values(cells, timing, indices, want)
    stamps, tracks = with_stated_clock(stamps, cells, table, want, remarks), {}
    for name, some in chosen.items():
        columns = [preamble.with_unit(one, cells, bool(timing.wide), want, remarks) for one in some]
        parts = [(one, values[one.number - 1]) for one in columns]
        track = make_track(name, parts, want, layout.sheet.name)
        tracks[name] = track._replace(blocks=1 if cells.block else cells.beside.blocks)
    return Rows(stamps, tracks), [*cells.remarks, *remarks]


def _empty_weather_remarks(layout: Layout, chosen: Chosen) -> list[str]:
    """A remark on each column that is headed as a missing part of the weather, but is not one."""
    return [
        f"left out its column {heading}, whose first rows hold no numbers"
        for heading, kind in zip(layout.headings, layout.kinds, strict=True)
        if kind != "number" and role_of(heading) in WEATHER.keys() - chosen.keys()
    ]


def _parse_table(sheet: Sheet, want: Want, recognisers: Sequence[Recogniser]) -> ParsedTable:
    """Find a sheet's layout, times and columns, and let the first recogniser add to them."""
    layout = find_layout(sheet)
    timing, facts = find_time_columns(layout), Preamble(layout.above)
    form = "bare column" if len(layout.kinds) == 1 else "table"
    form = "workbook" if sheet.delimiter is None else form
    about = facts.site(form) if want.quantity in _OF_A_PLACE else About(format=form)
    about = replace(about, wind_height=preamble.wind_height_in(facts, layout.preamble))
    if "date" in timing.roles:  # a heading such as "Date (MM/DD/YYYY)" gives the order
        for letters, order in ((r"dd\Wmm", "day-first"), (r"mm\Wdd", "month-first")):
            if re.search(rf"(?i){letters}\Wyy", " ".join(layout.names(timing.roles["date"]))):
                want.conventions.prove("date_order", order)
    columns, asked = _value_columns(layout, timing), want.options.column or ()
    plain = ParsedTable(layout, facts, about, timing, columns, asked)
    return next(filter(None, (recognise(plain) for recognise in recognisers)), plain)


def read_table(sheet: Sheet, want: Want, recognisers: Sequence[Recogniser]) -> Record:
    """Read the series that `want` asks for from a table of any layout."""
    table = _parse_table(sheet, want, recognisers)
    options = want.options._replace(capacity=want.options.capacity or table.about.capacity)
    if table.own_notation:
        options = options._replace(decimal=None, date_order=None)
    want = replace(want, options=options)
    about, columns, wide = table.about, numbered_columns(table, want), table.timing.wide
    chosen: Chosen
    if wide and (want.quantity == "weather" or want.options.column is not None):
        mend = "Give it its own entry, with no column."
        raise bad_input(sheet.name, "holds one series, a day to a row", mend)
    if wide:
        columns, chosen = [], {want.name: [Column(1 + min(wide), "each interval of the day")]}
    else:
        columns = columns if want.options.column else _drop_label_columns(table.layout, columns)
        chosen = choose_columns(
            want, columns, sheet.name, flat=bool(about.plane and not about.plane[0])
        )
    parts = []
    remarks = [
        *table.remarks,
        *numbering_remarks(want, chosen),
        *left_out_remarks(want, columns, chosen),
    ]
    if want.quantity == "weather":
        remarks += _empty_weather_remarks(table.layout, chosen)
    if table.clock_doubt and not want.options.timezone:
        remarks.append(table.clock_doubt)
    for selection in selections(table.layout, want):
        rows, said = _read_selection(table, chosen, want, selection)
        if table.sampled_after is not None:
            rows, hour = as_intervals(rows)
            about = replace(about, sample_hour=hour + table.sampled_after)
        parts.append(rows)
        remarks += said
    return Record(with_choice(about, columns, chosen), parts, list(dict.fromkeys(remarks)))
