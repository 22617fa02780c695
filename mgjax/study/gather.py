"""Fetching the series that a study's components need, and finding where the site is."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from mgjax.errors import InputError, Problem, suggest
from mgjax.series.sun import Place
from mgjax.series.units import WEATHER
from mgjax.series.year import standard_offset
from mgjax.study.components import PV
from mgjax.study.settings import Site
from mgjax.study.sources import Series, fetch, locate
from mgjax.study.spec import Spec


class Gathered(NamedTuple):
    series: dict[str, Series]
    place: Place | None
    notes: list[str]


def _quantities(spec: Spec, problems: list[Problem]) -> dict[str, str]:
    """What each series holds, which follows from its name or its use."""
    quantities = {"weather": "weather", "load": "power"} | WEATHER
    for name, part in spec.components.items():
        for need in part.needs():
            held = quantities.setdefault(need.series, need.quantity)
            if held != need.quantity:
                message = f'needs a {need.quantity} series, but "{need.series}" is used as {held}'
                place = f"components.{name}.{need.key}"
                problems.append(Problem(place, message, "Name another series."))
    return quantities


def _place(site: Site, found: Place | None) -> Place | None:
    """The site as the study gives it, with the rest from the weather file."""
    offset = standard_offset(site.timezone) if site.timezone else None
    given = (site.latitude, site.longitude, offset)
    parts = [found[i] if part is None and found else part for i, part in enumerate(given)]
    return None if None in parts else Place._make(parts)


def _absent(
    spec: Spec, got: Gathered, declared: Collection[str], failed: set[str]
) -> Iterator[Problem]:
    """What components need and lack, unless its entry has been faulted already."""
    if "load" not in declared:
        yield Problem("series.load", "is missing", 'Add load = { file = "load.csv" } to [series].')
    for name, part in spec.components.items():
        for key, series, _ in part.needs():
            weather = series in WEATHER
            if series in got.series or series in failed or (weather and "weather" in failed):
                continue
            mend = f'Add {series} = {{ file = "..." }} to [series]'
            mend += ", or a weather file that has it." if weather else "."
            if not weather and (near := suggest(series, declared)).startswith("Did"):
                mend = f"{near} {mend}"
            place = f"components.{name}" + (f".{key}" if key in part.model_fields_set else "")
            yield Problem(place, f'needs the series "{series}", which the study lacks', mend)
        if (
            isinstance(part, PV)
            and part.tilt
            and got.place is None
            and not failed & {"weather", "site"}
        ):
            yield Problem(
                f"components.{name}.tilt",
                "needs the sun's position",
                "Give [site] latitude, longitude and timezone.",
            )


def gather(
    spec: Spec, declared: Collection[str], folder: Path, problems: list[Problem]
) -> Gathered:
    """Fetch every series that is used, adding all faults to `problems`."""
    site, quantities = spec.settings.site, _quantities(spec, problems)
    got = Gathered({}, _place(site, None), [])
    failed = set(declared) - set(spec.sources)
    # Weather goes first: it may say where the site is, and other entries may replace its parts.
    for name in sorted(spec.sources, key=lambda name: name != "weather"):
        source = spec.sources[name]
        try:
            if name in quantities:
                made, found = fetch(
                    name, source, quantities[name], folder, site.timezone, got.place
                )
                got = Gathered(got.series | made, got.place or _place(site, found), got.notes)
            else:
                if source.file is not None:
                    locate(source.file, folder, f"series.{name}.file")
                got.notes.append(f"series.{name} is not used by any component.")
        except InputError as error:
            problems.extend(error.problems)
            failed.add(name)
    if "ghi" in declared and "weather" in declared:
        # Tilted panels live on the direct and diffuse parts, which belong to the old total.
        for part in {"dni", "dhi"}.difference(declared):
            got.series.pop(part, None)
    if any(problem.place.startswith("site") for problem in problems):
        failed.add("site")
    problems.extend(_absent(spec, got, declared, failed))
    return got
