"""Tables from known sources, which leave some of their units, clocks and columns unwritten."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from mgjax.errors import bad_input
from mgjax.series import units, zones
from mgjax.series.files.columns import Column
from mgjax.series.files.layout import Layout
from mgjax.series.files.timing import Timing
from mgjax.series.record import About


class Dialect(NamedTuple):
    about: About
    timing: Timing
    columns: list[Column]


def _nasa_power(layout: Layout, table: Dialect) -> Dialect | None:
    text = "\n".join(layout.preamble)
    site = re.search(r"(?i)latitude\s+(-?[\d.]+)\s+longitude\s+(-?[\d.]+)", text)
    if "NASA/POWER" not in text.upper() or not site:
        return None
    latitude, longitude = float(site[1]), float(site[2])
    # Its "LST" is the solar time of the nearest fifteenth meridian, not the legal time.
    zone = "UTC" if re.search(r"\bin UTC", text) else zones.fixed(60 * round(longitude / 15))
    heights = [h for h in (10, 50, 2) if f"WS{h}M" in (c.heading.upper() for c in table.columns)]
    roles = {"ALLSKY_SFC_SW_DWN": "ghi", "ALLSKY_SFC_SW_DNI": "dni", "ALLSKY_SFC_SW_DIFF": "dhi"}
    roles |= {"T2M": "temp_air"} | {f"WS{height}M": "wind_speed" for height in heights[:1]}

    def described(column: Column) -> Column:
        found = re.search(rf"(?im)^{re.escape(column.heading)}\s.*\((.*)\)", text)
        unit = re.sub(r"/(hr|day)$", "", found[1] if found else "").replace("-hr", "h")
        role = roles.get(column.heading.upper())
        return column._replace(unit=units.parse(unit + "/m2" * (unit == "MJ")), role=role)

    height = heights[0] if heights else None
    about = About(format="NASA POWER", latitude=latitude, longitude=longitude, wind_height=height)
    timing = table.timing._replace(zone=zone, label="start")
    return Dialect(about, timing, list(map(described, table.columns)))


def _ninja(layout: Layout, table: Dialect) -> Dialect | None:
    if not any("renewables.ninja" in line.lower() for line in layout.preamble):
        return None
    text = "\n".join(layout.preamble).replace('"', "")

    def fact(key: str) -> float | None:
        found = re.search(rf"\b{key}:\s*(-?[\d.]+)", text)
        return float(found[1]) if found else None

    # Its irradiance is on the panel's plane, except in the weather download's "swgdn".
    roles = {"irradiance_direct": "poa_global", "irradiance_diffuse": "poa_global", "swgdn": "ghi"}
    roles |= {"irradiance_surface": "ghi", "electricity": "profile"}

    def described(column: Column) -> Column:
        found = re.search(rf"(?i)\b{re.escape(column.heading)} in ([^,;\t\n]+)", text)
        unit = units.parse(found[1]) if found else column.unit
        return column._replace(unit=unit, role=roles.get(column.heading.lower(), column.role))

    tilt, azimuth = fact("tilt"), fact("azim")
    about = About(
        format="renewables.ninja",
        latitude=fact("lat"),
        longitude=fact("lon"),
        capacity=fact("capacity"),
        wind_height=fact("height"),
        plane=None if tilt is None or azimuth is None else (tilt, azimuth),
    )
    headings = [heading.lower() for heading in layout.headings]
    if "time" not in headings:
        raise bad_input(layout.sheet.name, "lacks its time column, in UTC", "Download it again.")
    timing = table.timing._replace(
        roles={"date": headings.index("time")}, zone="UTC", label="start"
    )
    return Dialect(about, timing, list(map(described, table.columns)))


def _entsoe(layout: Layout, table: Dialect) -> Dialect | None:
    if not layout.headings[0].upper().startswith("MTU"):
        return None
    return table._replace(about=replace(table.about, format="ENTSO-E"))


def _emi(layout: Layout, table: Dialect) -> Dialect | None:
    keys = {re.sub(r"[\W_]", "", heading).lower() for heading in layout.headings}
    periods = "tradingdate" in keys and keys & {"tradingperiod", "tp1"}
    if not periods and not any("emi.ea.govt.nz" in line for line in layout.preamble):
        return None
    columns = [
        column._replace(unit=units.parse("$/MWh"))
        if column.role == "price" and not column.unit
        else column
        for column in table.columns
    ]
    timing = table.timing._replace(zone=table.timing.zone or "Pacific/Auckland")
    return Dialect(About(format="New Zealand EMI"), timing, columns)


_DIALECTS: tuple[Callable[[Layout, Dialect], Dialect | None], ...] = (
    _nasa_power,
    _ninja,
    _entsoe,
    _emi,
)


def recognise(layout: Layout, table: Dialect) -> Dialect:
    """What is known about a table: more than the plain reading `table`, if its source is known."""
    return next(filter(None, (dialect(layout, table) for dialect in _DIALECTS)), table)
