"""The commands that make many searches: compare, sweep and pareto."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import mgjax
from mgjax.cli import options, ranges
from mgjax.cli.options import Algorithm, AsJson, Device, Out, Seed, Settings, StudyName
from mgjax.cli.output import NOT_FEASIBLE, progress_bar, say, show, writing
from mgjax.counts import MOST_FRONT_POINTS, MOST_SEEDS, checked_count
from mgjax.report import listings

if TYPE_CHECKING:
    import pandas as pd


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def compare(
    name: StudyName,
    algorithm: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,...",
            help=f"The optimisers to compare. By default, all of {options.ALGORITHMS}.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="How many times to run each one.")] = 30,
    settings: Settings = None,
    seed: Seed = None,
    device: Device = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Rank the optimisers by running each many times on a study.

    Every run scores as many designs, and its answer is not refined afterwards.

    \b
    Example:
      mgjax compare ohakune --algorithm mfo,ga,pso --seeds 10
    """
    checked_count(seeds, "seeds", 2, MOST_SEEDS)
    from mgjax.results.saving import to_json

    question = "compare", algorithm, seeds, as_json
    study = options.prepare(name, settings, seed, None, device, out, question)
    rivals = _words(",".join(algorithm)) if algorithm else None
    with progress_bar() as update:
        comparison = mgjax.compare(study, rivals, seeds=seeds, progress=update)
    if as_json:
        print(to_json(comparison.to_dict()))
    else:
        show(listings.comparison(comparison))
    for note in comparison.notes:
        say(note)
    if out:
        with writing(out):
            comparison.save(out)
        say(f"Wrote report.html, comparison.json and a CSV file for each table in {out}")
    if not comparison.runs["feasible"].any():
        raise typer.Exit(NOT_FEASIBLE)


def _tabulate(
    make: Callable[..., "pd.DataFrame"], study: "mgjax.Study", out: Path | None, as_json: bool
) -> None:
    from mgjax.results.result import FORMAT
    from mgjax.results.saving import records, to_json

    try:
        with progress_bar() as update, writing(out):
            table = make(out=out, progress=update)
    except KeyboardInterrupt:
        say("Run it again to go on from here." if out else "With --out, it could have resumed.")
        raise
    notes = table.attrs["notes"]
    if as_json:
        print(
            to_json({"format": FORMAT, "name": study.name, "rows": records(table), "notes": notes})
        )
    else:
        show(listings.points(table, study.variables))
    for note in [*notes, *_notes_by_point(table)]:
        say(note)
    if out:
        say(f"Wrote report.html, the table and a checkpoint to resume from in {out}")
    if not table["feasible"].any():
        raise typer.Exit(NOT_FEASIBLE)


def _notes_by_point(table: "pd.DataFrame") -> Iterator[str]:
    """Each different note once. Unless every point has it, it says which do."""
    keys = [x for x in table.columns[: list(table).index("feasible")] if x != "varied"]
    for note, rows in table[table["notes"] != ""].groupby("notes", sort=False):
        first = ", ".join(f"{x} = {rows[x].iloc[0]}" for x in keys if rows[x].iloc[0] != "")
        others = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
        yield (
            str(note)
            if len(rows) == len(table)
            else f"At {first or 'the first point'}{others}: {note}"
        )


def sweep(
    name: StudyName,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A key of the study and the values to try: a list with commas, or "
            "first:last:step. May be repeated.",
        ),
    ] = None,
    grid: Annotated[
        bool,
        typer.Option("--grid", help="Try every combination of the values, not one key at a time."),
    ] = False,
    without: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,...", help="Size it with these components left out too. May be repeated."
        ),
    ] = None,
    settings: Settings = None,
    seed: Seed = None,
    algorithm: Algorithm = None,
    device: Device = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Size a study again at other prices, loads or limits.

    With --out, a sweep that was stopped goes on from where it was.

    \b
    Examples:
      mgjax sweep sand-point --vary components.diesel.fuel_price=1,1.5,2
      mgjax sweep sand-point --vary series.load.scale=0.5:1.5:0.1
      mgjax sweep sand-point --without wind,battery
    """
    values, cases = ranges.read_variations(vary), list(map(_words, without or ()))
    question = "sweep", vary, grid, without, as_json
    study = options.prepare(name, settings, seed, algorithm, device, out, question)
    _tabulate(partial(mgjax.sweep, study, values, grid=grid, without=cases), study, out, as_json)


def pareto(
    name: StudyName,
    against: Annotated[
        str,
        typer.Option(
            metavar="MEASURE",
            help="What to limit: lpsp (the share of the load that goes unserved), ssr "
            "(self-sufficiency), renewable (the renewable fraction), co2 (kg a year) or autonomy "
            "(hours on the battery).",
        ),
    ] = "lpsp",
    points: Annotated[int, typer.Option(metavar="N", help="How many limits to try.")] = 11,
    limits: Annotated[
        str | None,
        typer.Option(
            metavar="VALUES", help="Your own limits, in place of --points, as in 0,0.01,0.05."
        ),
    ] = None,
    settings: Settings = None,
    seed: Seed = None,
    algorithm: Algorithm = None,
    device: Device = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Show what more reliability, more renewables or less CO2 costs.

    It finds the cheapest design under each of a range of limits on one measure.

    \b
    Example:
      mgjax pareto sand-point --against co2 --points 8
    """
    checked_count(points, "points", 2, MOST_FRONT_POINTS)
    own = None if limits is None else ranges.read_values(limits, "--limits")
    question = "pareto", against, points, limits, as_json
    study = options.prepare(name, settings, seed, algorithm, device, out, question)
    _tabulate(partial(mgjax.pareto, study, against, points=points, limits=own), study, out, as_json)
