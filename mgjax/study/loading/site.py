"""Where the site is and which clock it keeps, from the study or else from its files."""

from collections.abc import Mapping

from mgjax.errors import Problem
from mgjax.series import zones
from mgjax.series.clock import own_zone
from mgjax.series.record import About
from mgjax.series.sun import Place
from mgjax.study.loading.entries import Entry
from mgjax.study.schema.settings import Site

_PLAIN_TABLES = ("table", "workbook", "bare column")  # whose titles may be about some other place


def _zone_of_file(about: About) -> str | None:
    """The map's zone, for its clock changes, unless the file states another standard time."""
    if about.latitude is None or about.longitude is None:
        return None
    zone = zones.zone_at(about.latitude, about.longitude)
    stated = None if about.utc_offset is None else round(60 * about.utc_offset)
    return zone if stated in (None, zones.standard_offset(zone)) else zones.fixed(stated or 0)


def _zone_of_stamps(
    entries: Mapping[str, Entry], notes: list[str], problems: list[Problem]
) -> str | None:
    """With nothing on the map, the site is where its stamps say, unless they are only in UTC."""
    stated = {}
    for name, entry in sorted(entries.items(), key=lambda item: item[0] != "load"):
        if entry.record:
            stamps = entry.record.selections[0].stamps
            named = stamps.zone if stamps.offsets is not None else None
            stated[name] = named or own_zone(stamps, entry.source.options)
    known = {name: zone for name, zone in stated.items() if zone}
    if not known:
        return None
    name = next((name for name, zone in known.items() if zone != "UTC"), next(iter(known)))
    if known[name] == "UTC" and len(known) < len(entries):
        problems.append(
            Problem(
                "site.timezone",
                f"is missing, so series.{name}, in UTC, cannot be put in local time",
                'Add timezone to [site], as in "Europe/Paris".',
            )
        )
    notes.append(f"site.timezone is not given, so it is {known[name]}, from series.{name}.")
    return known[name]


def find_site(
    site: Site, entries: Mapping[str, Entry], notes: list[str], problems: list[Problem]
) -> tuple[str | None, Place | None]:
    """The site's time zone, and its place, where they can be known."""
    latitude, longitude, zone = site.latitude, site.longitude, site.timezone
    mapped = {
        name: entry.record.about
        for name, entry in entries.items()
        if entry.record and entry.record.about.latitude is not None
    }
    for name, about in sorted(mapped.items(), key=lambda item: item[0] != "weather"):
        assert about.latitude is not None and about.longitude is not None
        if latitude is None and about.format in _PLAIN_TABLES:
            notes.append(
                f"site.latitude is not given, so the site is at {about.latitude:g}, "
                f"{about.longitude:g}, from the text above series.{name}."
            )
        latitude = about.latitude if latitude is None else latitude
        longitude = about.longitude if longitude is None else longitude
        if (
            max(
                abs(latitude - about.latitude), abs((longitude - about.longitude + 180) % 360 - 180)
            )
            > 2
        ):
            notes.append(
                f"The site is at {latitude:g}, {longitude:g}, but series.{name} is from "
                f"{about.latitude:g}, {about.longitude:g}; check their signs."
            )
        zone = zone or _zone_of_file(about)
    if latitude is None or longitude is None:
        return zone or _zone_of_stamps(entries, notes, problems), None
    zone = zone or zones.zone_at(latitude, longitude)
    return zone, Place(latitude, longitude, zones.standard_offset(zone) / 60)
