"""`read_series`: a file's whole period, read as a study would read it."""

from pathlib import Path
from typing import Any

import pandas as pd

from mgjax.errors import InputError, Problem, suggest
from mgjax.schema import validate
from mgjax.series import units
from mgjax.series.reading import assumed_unit_remarks, resample_record
from mgjax.series.year import as_times, describe
from mgjax.series.zones import zone_problem
from mgjax.study.loading.entries import Entry
from mgjax.study.loading.site import find_site
from mgjax.study.loading.study_file import plain
from mgjax.study.schema.settings import Site
from mgjax.study.schema.sources import Source


def read_series(
    file: Any, quantity: str = "power", *, site_timezone: str | None = None, **keys: Any
) -> pd.DataFrame:
    """Read a file outside any study, over its whole period, however long or short.

    Args:
        file: A path, a pattern, or a list of them.
        quantity: "power", "profile", "price", "flow", "hydrogen", "irradiance", "temperature",
            "speed", "ratio" or "weather".
        site_timezone: The zone in whose standard time the result is. By default it is that of the
            file's own place or zone.
        **keys: Those of an entry in `[series]`, less `year` and `fill`. See docs/input-data.md.

    Returns:
        Hourly means, indexed by each hour's start, with NaN for gaps. There is one column, named
        after `quantity`, or one for each part of the weather. Values are in kW, kW per kW, money
        per kWh, m³/s, kg/h, W/m², °C or m/s. `attrs` holds the `format`, the `timezone`, the
        `clock`, the `repairs`, the `wind_height` in metres if the file states it, and the headings
        of the columns that are `unread`.
    """
    problems = [one._replace(place="site_timezone") for one in zone_problem(site_timezone)]
    if quantity not in (known := [*units.INSIDE, "weather"]):
        problems.append(Problem("quantity", f'"{quantity}" is unknown', suggest(quantity, known)))
    for key in keys.keys() & {"year", "fill"}:
        problems.append(Problem(key, "applies only in a study", "Remove it."))
    source = validate(Source, plain({"file": file} | keys), "", problems)
    if problems or source is None:
        raise InputError(*problems)

    entry = Entry(quantity, source, quantity, Path.cwd())
    assert entry.record is not None
    zone, _ = find_site(Site(timezone=site_timezone), {quantity: entry}, [], [])
    columns, repairs = {}, []
    for name, track in entry.record.selections[0].tracks.items():
        hours, placed, clock, remarks, _ = resample_record(
            entry.record, name, zone, source.options, entry.place
        )
        values = source.adjusted(hours.values, name, quantity)
        columns[name] = pd.Series(values, as_times(hours.minutes).rename("time"))
        repairs += remarks + assumed_unit_remarks(track, placed.step, source.options)
        if (marked := hours.fill_values != 0).any():
            repairs.append(
                f"{name} has fill values, now gaps, from {describe(hours.minutes[marked][0])}"
            )
    table, about = pd.DataFrame(columns), entry.record.about
    facts: dict[str, Any] = {"format": about.format, "timezone": zone, "clock": clock}
    facts |= {"wind_height": about.wind_height, "unread": list(about.unread)}
    table.attrs = facts | {"repairs": list(dict.fromkeys(repairs))}
    return table
