"""Tables of weather, prices and loads from known sources, which leave units or clocks unwritten.

pvlib reads several of these, but only with their columns exactly as they were downloaded.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mgjax.errors import bad_input
from mgjax.readers import sheets
from mgjax.readers.sheets import Sheet, cell_text
from mgjax.readers.table.columns import Column, bare_name, describe_column, find_column, quantity_of
from mgjax.readers.table.layout import NonData
from mgjax.readers.table.numerals import is_number
from mgjax.readers.table.preamble import checked_site, label_in, number_in
from mgjax.readers.table.reading import ParsedTable, key_of
from mgjax.series import units, zones
from mgjax.series.record import About, too_large

_USUAL = {role: (role, units.INSIDE[quantity]) for role, quantity in units.WEATHER.items()}
_USUAL |= {"poa_part": ("poa_part", "W/m2"), "wind_part": ("wind_part", "m/s")}


def _pvgis_json_rows(download: dict[str, Any]) -> Iterator[list[Any]]:
    inputs, outputs = download["inputs"], download["outputs"]
    site, fixed = inputs["location"], inputs.get("mounting_system", {}).get("fixed", {})
    yield ["Latitude (decimal degrees)", site["latitude"]]
    facts = {
        "Longitude": site["longitude"],
        "Elevation": site.get("elevation"),
        "Irradiance time offset": site.get("irradiance_time_offset"),
        "Slope": fixed.get("slope", {}).get("value"),
        "Azimuth": fixed.get("azimuth", {}).get("value"),
        "Nominal power of the PV system": inputs.get("pv_module", {}).get("peak_power"),
    }
    yield from ([name, value] for name, value in facts.items() if value is not None)
    hours = outputs.get("tmy_hourly") or outputs["hourly"]
    headings = list(dict.fromkeys(heading for hour in hours for heading in hour))
    yield ["time(UTC)" if one == "time" and "tmy_hourly" in outputs else one for one in headings]
    yield from ([hour.get(heading) for heading in headings] for hour in hours)


def _open_meteo_json_rows(download: dict[str, Any]) -> Iterator[list[Any]]:
    facts = ("latitude", "longitude", "elevation", "utc_offset_seconds")
    yield from (list(facts), [download.get(name) for name in facts])
    step = next((step for step in ("hourly", "minutely_15") if step in download), "daily")
    columns, units = download[step], download.get(f"{step}_units", {})
    yield [
        f"{name} ({units[name]})" if name in units.keys() - {"time"} else name for name in columns
    ]
    yield from map(list, zip(*columns.values(), strict=True))


def json_sheet(name: str, text: str) -> Sheet:
    """The table in `text`, which is that of the JSON file `name`."""
    if len(text) > sheets.MAX_JSON_BYTES:
        raise too_large(name, f"{sheets.MAX_JSON_BYTES / 1e6:g} MB of JSON")
    try:
        download = json.loads(text)
    except (ValueError, RecursionError) as error:
        message = f"is damaged JSON ({str(error)[:80]})"
        raise bad_input(name, message, "Download it again.") from None
    try:
        table = _open_meteo_json_rows if "utc_offset_seconds" in download else _pvgis_json_rows
        rows = [list(map(cell_text, row)) for row in table(download)]
    except (LookupError, TypeError, AttributeError, ValueError):
        message = "is JSON, but not the hourly data of PVGIS or Open-Meteo"
        raise bad_input(name, message, "Download it as CSV.") from None
    return Sheet(name, lambda: ((line, list(row)) for line, row in enumerate(rows, 1)), None)


def _tmy3(table: ParsedTable) -> ParsedTable | None:
    """Recognise TMY3 and SolarAnywhere, whose first line is a station, zone and place."""
    titles = (row for row in table.layout.above if len(row) > 6 and not is_number(row[2]))
    sites = ([number_in(cell) for cell in row[3:7]] for row in titles if row[0])
    site = next((one for one in sites if len(one) == 4 and None not in one), None)
    if not site or "date" not in table.timing.roles:
        return None
    offset, latitude, longitude, elevation = site
    observed = any(key.startswith("observationtime") for key in table.keys)
    about = checked_site(
        "SolarAnywhere" if observed else "TMY3", latitude, longitude, elevation, offset
    )
    weather = any(quantity_of(column.role) for column in table.columns)
    if about.latitude is None or about.utc_offset is None or not weather:
        return None
    # Under other headings, four numbers in a title are a site only if its zone fits its place.
    as_downloaded = observed or "datemmddyyyy" in table.keys
    if not as_downloaded and abs(about.utc_offset - (about.longitude or 0) / 15) > 2:
        return None
    timing = table.timing._replace(
        zone=table.timing.zone or zones.fixed(60 * about.utc_offset),
        label=label_in(table.layout.preamble) or "end",
        typical=not observed,
    )
    about = replace(about, wind_height=10)
    standard = table.keys[:2] == ["datemmddyyyy", "timehhmm"]
    return table._replace(
        about=about,
        timing=timing,
        columns=table.with_known_columns(_USUAL),
        numbering="numbers" if standard else "position",
        own_notation=standard,
    )


def _pvsyst(table: ParsedTable) -> ParsedTable | None:
    if not table.mentions(r"^pvsyst\b|^#\s*(meteo|weather data|tmy) hourly data"):
        return None
    about, remarks = table.facts.site("PVsyst"), []
    for shift in ("hour", "time"):
        if table.facts.number(f"{shift}shift"):
            remarks.append(f"WARNING: the {shift} shift in its header was not applied")
    return table._replace(
        about=replace(about, utc_offset=table.facts.number("timezone")),
        timing=table.timing._replace(zone=table.facts.zone(), label=table.timing.label or "start"),
        columns=table.with_known_columns(_USUAL | {"egrid": ("profile", "")}),
        remarks=tuple(remarks),
    )


def _sam(table: ParsedTable) -> ParsedTable | None:
    """Recognise the CSV of NREL's SAM, in which the NSRDB and the WIND Toolkit come."""
    facts, zone = table.facts, table.facts.zone()
    about, offset = facts.site("NSRDB/SAM"), facts.number("timezone")
    if about.latitude is None or not zone or not {"year", "hour"} <= table.timing.roles.keys():
        return None
    if offset is None and about.utc_offset is None:
        return None
    source, version = (facts.texts.get(key, "").upper() for key in ("source", "version"))
    has_minute, dni = "minute" in table.timing.roles, _USUAL["dni"]
    modern = source == "NSRDB" and not re.match(r"V?[12][.,]", version)
    about = replace(
        about,
        utc_offset=offset if about.utc_offset is None else about.utc_offset,
        wind_height=2 if modern else 10,  # from version 3, its wind is MERRA-2's at 2 m
    )
    return table._replace(
        about=about,
        timing=table.timing._replace(zone=zone),
        columns=table.with_known_columns(_USUAL | {"dn": dni, "df": _USUAL["dhi"], "beam": dni}),
        numbering="position" if has_minute or offset is None else "with-minute",
        own_notation=True,
        sampled_after=0 if has_minute else 0.5,
    )


def _srw(table: ParsedTable) -> ParsedTable | None:
    """Recognise SAM's wind resource file: a site, headings, units and heights, with no times."""
    layout, names = table.layout, [bare_name(column.heading) for column in table.columns]
    site = next((row for row in layout.above if sum(map(bool, row)) >= 7), None)
    speeds = [name in ("speed", "windspeed", "velocity") for name in names]
    heights = [number_in(cell) for cell in layout.head[0][1]]
    if not site or not any(speeds) or table.timing.roles or not any(layout.under):
        return None

    def described(column: Column, is_speed: bool) -> Column:
        height, heading = heights[column.number - 1], column.heading
        if height is not None and names.count(bare_name(heading)) > 1:
            heading += f" at {height:g} m"
        role = "wind_speed" if is_speed else column.role
        return column._replace(heading=heading, role=role, height=height or None)

    # Its header has no field for a zone, and the WIND Toolkit writes it in UTC unless asked not to.
    doubt = (
        "it states no time zone, so its rows were counted from midnight in local standard time; "
        'set timezone = "UTC" if it was downloaded in UTC'
    )
    return table._replace(
        layout=replace(layout, head=layout.head[1:], first_line=layout.first_line + 1),
        about=checked_site("SAM wind resource", *map(number_in, [*site, ""][5:8])),
        columns=list(map(described, table.columns, speeds)),
        clock_doubt=doubt,
    )


def _pvgis(table: ParsedTable) -> ParsedTable | None:
    if not table.mentions(r"^latitude \(decimal degrees\)"):
        return None
    facts = table.facts
    typical = "timeutc" in table.keys or table.mentions(r"^month\W+year")
    slope, azimuth = facts.number("slope"), facts.number("azimuth")
    about = replace(
        facts.site("PVGIS TMY" if typical else "PVGIS hourly"),
        wind_height=10,
        capacity=facts.number("nominalpowerofthepvsystem"),
        # Its azimuth is from the south. A tracker has no slope, or no azimuth.
        plane=None if slope is None or azimuth is None else (slope, (azimuth + 180) % 360),
    )
    return table._replace(
        about=about,
        timing=table.timing._replace(zone="UTC", typical=typical),
        columns=table.with_known_columns(_USUAL | {"p": ("profile", "W")}),
        numbering="numbers",
        own_notation=True,
        sampled_after=facts.number("irradiancetimeoffset") or 0,
    )


def _open_meteo(table: ParsedTable) -> ParsedTable | None:
    """Recognise Open-Meteo, whose radiation is the last step's mean unless it is "_instant"."""
    seconds, layout = table.facts.number("utcoffsetseconds"), table.layout
    if seconds is None:
        return None
    if "locationid" in table.keys and len(layout.above) > 2:
        message = "holds Open-Meteo's weather for several places"
        raise bad_input(layout.sheet.name, message, "Download it for the site alone.")

    def described(column: Column) -> Column:
        # A variable's name may be followed by "_instant", or by that of a weather model.
        name = re.match(r"(?i)\w+?_(radiation|irradiance|\d+m)(?![a-z])", column.heading)
        role = column.role or (describe_column(0, name[0]).role if name else None)
        return column._replace(role=None if re.search("_m(ax|in)", column.heading) else role)

    columns = sorted(map(described, table.columns), key=lambda one: "instant" in one.heading)
    asked = [find_column(one, columns, layout.sheet.name) for one in table.asked]
    light = [one.heading for one in (*asked, *columns) if quantity_of(one.role) == "irradiance"]
    dated = table.timing.roles.keys() == {"date"}
    daily = dated and not any(":" in cell for cell in layout.sample(table.timing.roles["date"]))
    instants = bool(light) and "instant" in light[0]
    timing = table.timing._replace(
        zone=table.timing.zone or zones.fixed(seconds / 60),
        label="start" if daily or instants else "end",
    )
    return table._replace(
        layout=replace(layout, has_other_tables=True),
        about=table.facts.site("Open-Meteo"),
        timing=timing,
        columns=columns,
        sampled_after=0 if instants else None,
    )


def _nasa_power(table: ParsedTable) -> ParsedTable | None:
    text = "\n".join(table.layout.preamble)
    site = re.search(r"(?i)latitude\W+?(-?[\d.]+)\W+longitude\W+?(-?[\d.]+)", text)
    if "NASA/POWER" not in text.upper() or not site:
        return None
    elevation = re.search(r"(?im)^elevation.*=\s*(-?[\d.]+)\s*meters", text)
    figures = map(number_in, (site[1], site[2], elevation[1] if elevation else ""))
    about = checked_site("NASA POWER", *figures)
    # Its "LST" is the solar time of the nearest fifteenth meridian, not the legal time.
    solar = zones.fixed(60 * round((about.longitude or 0) / 15))
    legend = []
    for name, unit in re.findall(r"(?m)^(\w+)\s.*\((.*)\)", text):
        unit = re.sub(r"(?i)/(hr|day)$", "", unit)
        known = units.parse(unit + "/m2" * (unit == "MJ")) or units.parse(unit.replace("-hr", "h"))
        legend.append(describe_column(0, name)._replace(unit=known))

    def described(column: Column) -> Column:
        """A column whose heading was reworded is still the one in the legend with its role."""
        same = [one for one in legend if bare_name(one.heading) == bare_name(column.heading)]
        alike = [one for one in legend if column.role and one.role == column.role]
        if len(found := same or alike) != 1:
            return column
        return column._replace(
            unit=column.unit or found[0].unit, height=column.height or found[0].height
        )

    zone = "UTC" if re.search(r"(?i)\bin UTC", text) else solar
    timing = table.timing._replace(zone=zone, label="start")
    return table._replace(about=about, timing=timing, columns=list(map(described, table.columns)))


def _ninja(table: ParsedTable) -> ParsedTable | None:
    if not table.mentions(r"renewables\.ninja"):
        return None
    text = "\n".join(table.layout.preamble).replace('"', "")

    def fact(key: str) -> float | None:
        found = re.search(rf"(?i)\b{key}:\s*(-?[\d.]+)", text)
        return number_in(found[1]) if found else None

    # Its irradiance is on the panel's plane, except in the weather download's "swgdn".
    roles = {"irradiancedirect": "poa_part", "irradiancediffuse": "poa_part"}
    roles |= {"irradiancesurface": "ghi", "electricity": "profile"}

    def described(column: Column) -> Column:
        found = re.search(rf"(?i)\b{re.escape(column.heading)} in ([^,;\t\n]+)", text)
        role = roles.get(bare_name(column.heading), column.role)
        # Version 1.4 calls the unit of its irradiance "unknown".
        usual = units.parse({"poa_part": "kW/m2", "profile": "kW"}.get(role or "", ""))
        unit = column.unit or (units.parse(found[1]) if found else None) or usual
        return column._replace(unit=unit, role=role)

    about = checked_site("renewables.ninja", fact("lat"), fact("lon"))
    tilt, azimuth, plane = fact("tilt"), fact("azim"), None
    if tilt is not None and azimuth is not None and not fact("tracking"):
        # Its azimuth of 180 faces the equator, from either side.
        plane = tilt, (azimuth + 180 * ((about.latitude or 0) < 0)) % 360
    about = replace(about, capacity=fact("capacity"), wind_height=fact("height"), plane=plane)
    in_utc = [i for i, key in enumerate(table.keys) if key in ("time", "timeutc", "utc")]
    if not in_utc:
        name = table.layout.sheet.name
        raise bad_input(name, "lacks its time column, in UTC", "Download it again.")
    timing = table.timing._replace(roles={"date": in_utc[0]}, zone="UTC", label="start")
    return table._replace(about=about, timing=timing, columns=list(map(described, table.columns)))


def _era5(table: ParsedTable) -> ParsedTable | None:
    """Recognise ERA5's short names. Its times are UTC, and its sunshine is the last step's sum."""
    names = {bare_name(heading) for heading in table.layout.headings}
    sunny = bool(names & {"ssrd", "surfacesolarradiationdownwards"})
    if not sunny and not ("validtime" in names and names & {"t2m", "u10", "u100"}):
        return None
    zone, label = table.timing.zone or "UTC", table.timing.label or ("end" if sunny else None)
    timing = table.timing._replace(zone=zone, label=label)
    return table._replace(about=replace(table.about, format="ERA5"), timing=timing)


def _entsoe(table: ParsedTable) -> ParsedTable | None:
    if not table.layout.headings[0].upper().startswith("MTU"):
        return None
    return table._replace(about=replace(table.about, format="ENTSO-E"))


def _emi(table: ParsedTable) -> ParsedTable | None:
    periods = "tradingdate" in table.keys and {"tradingperiod", "tp1"}.intersection(table.keys)
    if not periods and not table.mentions(r"emi\.ea\.govt\.nz"):
        return None
    columns = table.with_known_columns({"price": ("price", "$/MWh")})
    timing = table.timing._replace(zone=table.timing.zone or "Pacific/Auckland")
    return table._replace(about=About(format="New Zealand EMI"), timing=timing, columns=columns)


def _aemo(table: ParsedTable) -> ParsedTable | None:
    """Recognise Australia's market, which stamps each interval's end, in UTC+10 everywhere."""
    known = {"rrp": ("price", "$/MWh"), "totaldemand": ("power", "MW")}
    if "settlementdate" not in table.keys or not known.keys() & map(
        bare_name, table.layout.headings
    ):
        return None
    roles = table.timing.roles | {"date": table.keys.index("settlementdate")}
    return table._replace(
        about=About(format="AEMO"),
        timing=table.timing._replace(roles=roles, zone="UTC+10:00", label="end"),
        columns=table.with_known_columns(known),
    )


def _green_button(table: ParsedTable) -> ParsedTable | None:
    """Recognise the layouts in which North American utilities give Green Button data as CSV."""
    keys = set(table.keys)
    by_interval = {"date", "starttime"} <= keys and keys & {"type", "meternumber"}
    if not by_interval and not any(re.fullmatch(r"energy\w+timeperiod", key) for key in keys):
        return None
    columns = table.with_known_columns(
        dict.fromkeys(("import", "delivered", "usagedelivered"), ("power", ""))
    )
    return table._replace(about=About(format="Green Button CSV"), columns=columns)


def _energyplus(table: ParsedTable) -> ParsedTable | None:
    """Recognise EnergyPlus's output, and leave out the design days that come before its year."""
    layout, column = table.layout, table.timing.roles.get("date")
    stepped = (
        re.search(r"\]\s*\((?i:hourly|timestep|each call)\)", one) for one in layout.headings
    )
    if column is None or key_of(layout.headings[column]) != "datetime" or not any(stepped):
        return None
    firsts: list[tuple[int, int, int]] = []  # the month, day and first line of each day in turn
    for line, row in layout.body(NonData()):
        found = re.match(r"(\d\d?)/(\d\d?)\s", row[column])
        if found and (not firsts or firsts[-1][:2] != (int(found[1]), int(found[2]))):
            firsts.append((int(found[1]), int(found[2]), line))
    table = table._replace(about=About(format="EnergyPlus output"))
    if len(firsts) < 2:
        return table

    def is_next(index: int) -> bool:
        (month, day, _), after = firsts[index], firsts[index + 1][:2]
        return after == (month, day + 1) or (day >= 28 and after == (month % 12 + 1, 1))

    design_days = next(filter(is_next, range(len(firsts) - 1)), None)
    if design_days is None:
        mend = "Run the simulation for the weather file's run period too."
        raise bad_input(layout.sheet.name, "holds only EnergyPlus's design days", mend)
    if not design_days:
        return table
    return table._replace(
        layout=replace(layout, first_line=firsts[design_days][2]),
        remarks=(f"left out the {design_days} design day(s) before its run period",),
    )


# The first that recognises a table is used.
RECOGNISERS = (
    *(_nasa_power, _ninja, _pvgis, _open_meteo, _pvsyst, _sam, _tmy3, _srw, _era5),
    *(_entsoe, _emi, _aemo, _green_button, _energyplus),
)
