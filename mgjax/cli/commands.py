"""The commands. Each imports what it needs when it runs, so that --help is quick."""

import atexit
import gc
import io
import json
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mgjax
from mgjax import catalogue
from mgjax.arrays import LazyModule
from mgjax.cli import options
from mgjax.cli.options import Algorithm, AsJson, Design, Device, Out, Seed, Settings, StudyName
from mgjax.cli.output import (
    BAD_INPUT,
    LOST_PROCESS,
    NOT_FEASIBLE,
    among_others,
    escaping_controls,
    fail,
    progress_bar,
    say,
    show,
    writing,
)
from mgjax.errors import MOST_FRONT_POINTS, MOST_SEEDS, InputError, bad_input, checked_count

if TYPE_CHECKING:
    import pandas as pd

    from mgjax.analysis import Result
    from mgjax.report import terminal
else:
    terminal = LazyModule("mgjax.report.terminal")

# The help is plain text, as typer's boxed layout shows a flag as if it took a value.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _report(result: "Result", out: Path | None, as_json: bool) -> None:
    from mgjax.results.saving import to_json

    if as_json:
        print(to_json(result.to_dict()))
        for line in (*terminal.warnings(result), *terminal.other_notes(result)):
            say(line)
    else:
        show(terminal.summary(result))
    if out:
        with writing(out):
            result.save(out)
        more = ", years.csv" * (result.years is not None)
        more += ", alternatives.csv" * bool(result.alternatives)
        say(f"Wrote report.html, result.json, hourly.csv{more} and cash_flows.csv in {out}")


def _version(wanted: bool) -> None:
    if wanted:
        print(f"mgjax {mgjax.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
    coordinator: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="To share a job among several machines: the first one's address.",
        ),
    ] = None,
    processes: Annotated[
        int | None, typer.Option(metavar="N", help="How many processes share the job.")
    ] = None,
    process_id: Annotated[
        int | None, typer.Option(metavar="N", help="Which of them this one is, from 0.")
    ] = None,
) -> None:
    """Find the cheapest mix of micro-grid equipment that meets a load.

    \b
    To start, write a study, check it and size it:
      mgjax new mysite --from village     (or business, home or depot)
      mgjax check mysite
      mgjax size mysite --out results

    Each command has its own --help. The exit status is 0 when done, 2 for bad input, and 3 if no
    design meets the constraints.
    """
    options.HOSTS.update(coordinator=coordinator, processes=processes, process_id=process_id)


@app.command()
def size(
    name: StudyName,
    settings: Settings = None,
    seed: Seed = None,
    algorithm: Algorithm = None,
    device: Device = None,
    out: Out = None,
    as_json: AsJson = False,
    bound: Annotated[
        bool,
        typer.Option(
            "--bound", help="Also find a cost that no design can beat, where the study allows it."
        ),
    ] = False,
    alternatives: Annotated[
        bool,
        typer.Option(
            "--alternatives",
            help="Also rank the best design for each combination of the optional technologies.",
        ),
    ] = False,
    start: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="Start from the result that --out wrote there, which is quicker after a small "
            "change.",
        ),
    ] = None,
) -> None:
    """Find the cheapest design that meets every constraint.

    \b
    Example:
      mgjax size sand-point --alternatives --out results
    """
    settings = [*(settings or ()), *["search.bound=true"] * bound]
    question = "size", alternatives, as_json, start
    study = options.prepare(name, settings, seed, algorithm, device, out, question)
    from mgjax.analysis.optimising.runs import Run

    with progress_bar() as update:
        total = Run.of(study).length

        def advance(done: int, npc: float, violation: float) -> None:
            update(done, total, f"violation {violation:.3g}" if violation else f"NPC {npc:,.0f}")

        result = mgjax.size(study, progress=advance, alternatives=alternatives, start=start)
    _report(result, out, as_json)
    if not result.feasible:
        raise typer.Exit(NOT_FEASIBLE)


@app.command()
def simulate(
    name: StudyName,
    design: Design = None,
    settings: Settings = None,
    seed: Seed = None,
    algorithm: Algorithm = None,
    device: Device = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Work out the costs and operation of one design.

    The design is the study's fixed sizes, with any that --design gives.

    \b
    Example:
      mgjax simulate mysite --design pv=6,battery=10
    """
    question = "simulate", design, as_json
    study = options.prepare(name, settings, seed, algorithm, device, out, question)
    _report(mgjax.simulate(study, options.read_design(design)), out, as_json)


@app.command()
def check(
    name: StudyName,
    settings: Settings = None,
    seed: Seed = None,
    algorithm: Algorithm = None,
    device: Device = None,
    as_json: AsJson = False,
) -> None:
    """Check a study, and show what was read from each file.

    It lists every problem that it finds, and searches nothing.
    """
    from mgjax.cli.overview import facts, overview

    study = options.read_study(name, settings, seed, algorithm)
    if device:
        mgjax.configure(device)
    if as_json:
        print(json.dumps(facts(study), indent=2, allow_nan=False))
    else:
        show(overview(study))


def _split_commas(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _report_points(
    make: Callable[..., "pd.DataFrame"],
    study: "mgjax.Study",
    out: Path | None,
    as_json: bool,
    lay_out: Callable[["pd.DataFrame"], Any] | None = None,
    resumes: bool = True,
) -> None:
    from mgjax.report.points import front_in_words
    from mgjax.results.result import FORMAT
    from mgjax.results.saving import records, to_json

    try:
        with progress_bar() as update, writing(out):
            table = make(out=out, progress=update)
    except KeyboardInterrupt:
        if resumes:
            say("Run it again to go on from here." if out else "With --out, it could have resumed.")
        raise
    notes = table.attrs["notes"]
    front = {x: table.attrs[x] for x in ("objectives", "hypervolume", "reference") if not resumes}
    if as_json:
        rows = {"rows": records(table), "notes": notes}
        print(to_json({"format": FORMAT, "name": study.name} | front | rows))
    else:
        show(lay_out(table) if lay_out else terminal.points_table(table, study.variables))
        if front:
            print(front_in_words(table))
    own = list(_notes_by_point(table)) if "notes" in table else []
    if front and len(own) > 3:  # each of hundreds of designs may have a note of its own
        own[3:] = ["The other designs' notes are in the table that --out or --json gives."]
    for note in [*notes, *own]:
        say(note)
    if out:
        rest = ", the table and a checkpoint to resume from" if resumes else " and the table"
        say(f"Wrote report.html{rest} in {out}")
    if not table["feasible"].any():
        raise typer.Exit(NOT_FEASIBLE)


def _notes_by_point(table: "pd.DataFrame") -> Iterator[str]:
    """List each different note once, with the points that have it unless all do."""
    keys = terminal.changed_columns(table)
    for note, rows in table[table["notes"] != ""].groupby("notes", sort=False):
        first = ", ".join(f"{x} = {rows[x].iloc[0]}" for x in keys if rows[x].iloc[0] != "")
        others = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
        where = f"At {first or 'the first point'}{others}: " if len(rows) < len(table) else ""
        yield f"{where}{note}"


@app.command()
def sweep(
    name: StudyName,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A key of the study and the values to try: a list with commas, or "
            "first:last:step. A value such as +20% is a change from the study's own, and A+B "
            "moves two keys together. May be repeated.",
        ),
    ] = None,
    points: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="In place of --vary, a CSV file with a column for each key and a row for each "
            "point.",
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
      mgjax sweep sand-point --vary components.pv.capital+components.wind.capital=-20%,0%,+20%
      mgjax sweep sand-point --without wind,battery
    """
    values, cases = options.read_variations(vary), list(map(_split_commas, without or ()))
    listed = points and options.read_points(points)
    question = "sweep", vary, points, grid, without, as_json
    study = options.prepare(name, settings, seed, algorithm, device, out, question)
    _report_points(
        partial(mgjax.sweep, study, values, points=listed, grid=grid, without=cases),
        study,
        out,
        as_json,
    )


@app.command()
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
    objectives: options.Objectives = None,
    keep: Annotated[
        int | None,
        typer.Option(metavar="N", help="The most designs on a front of --objectives: 200."),
    ] = None,
    reference: options.Reference = None,
    settings: Settings = None,
    seed: Seed = None,
    algorithm: Algorithm = None,
    device: Device = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Show what more reliability, more renewables or less CO2 costs.

    It finds the cheapest design under each of a range of limits on one measure. With
    --objectives, one search finds the whole front of two to four measures. Its --algorithm is
    nsga-ii or mo-mfo.

    \b
    Examples:
      mgjax pareto sand-point --against co2 --points 8
      mgjax pareto sand-point --objectives npc,co2,lpsp --out front
    """
    checked_count(points, "points", 2, MOST_FRONT_POINTS)
    own = None if limits is None else options.read_values(limits, "--limits")
    front = {"keep": keep, **options.read_objectives(objectives, reference)}
    if objectives is not None:  # its optimisers are none of the study's
        front["algorithm"], algorithm = algorithm, None
    question = "pareto", against, points, limits, front, as_json
    study = options.prepare(name, settings, seed, algorithm, device, out, question)
    make = partial(mgjax.pareto, study, against, points=points, limits=own, **front)
    _report_points(make, study, out, as_json, resumes=objectives is None)


@app.command()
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
    objectives: options.Objectives = None,
    reference: options.Reference = None,
    settings: Settings = None,
    seed: Seed = None,
    device: Device = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Rank the optimisers by running each many times on a study.

    Every run scores as many designs, and its answer is not refined afterwards. With --objectives,
    it ranks nsga-ii and mo-mfo by the hypervolume of their fronts.

    \b
    Example:
      mgjax compare ohakune --algorithm mfo,ga,pso --seeds 10
    """
    checked_count(seeds, "seeds", 2, MOST_SEEDS)
    from mgjax.results.saving import to_json

    front = options.read_objectives(objectives, reference)
    question = "compare", algorithm, seeds, front, as_json
    study = options.prepare(name, settings, seed, None, device, out, question)
    rivals = _split_commas(",".join(algorithm)) if algorithm else None
    with progress_bar() as update:
        comparison = mgjax.compare(study, rivals, seeds=seeds, progress=update, **front)
    if as_json:
        print(to_json(comparison.to_dict()))
    else:
        show(terminal.comparison_table(comparison))
    for note in comparison.notes:
        say(note)
    if out:
        with writing(out):
            comparison.save(out)
        say(f"Wrote report.html, comparison.json, tables.tex and each table as CSV in {out}")
    if not comparison.runs["feasible"].any():
        raise typer.Exit(NOT_FEASIBLE)


@app.command()
def tune(
    name: StudyName,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SETTING=VALUES",
            help="A setting of the optimiser, or population or iterations, and the values to try: "
            "a list with commas, or first:last:step. Repeat it to try every combination.",
        ),
    ] = None,
    points: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="In place of --vary, a CSV file with a column for each setting and a row for each "
            "point.",
        ),
    ] = None,
    algorithm: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help=f"The optimiser, in place of the study's: {options.ALGORITHMS}."
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="How many runs at each point.")] = 30,
    settings: Settings = None,
    seed: Seed = None,
    device: Device = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Find an optimiser's best settings by running each many times.

    No answer is refined afterwards. With --out, a job that was stopped goes on from where it was.

    \b
    Example:
      mgjax tune hengam --algorithm de --vary weight=0.3:0.9:0.2 --vary population=20,40
    """
    checked_count(seeds, "seeds", 1, MOST_SEEDS)
    if bool(vary) == bool(points):
        mend = "Give one of the two, as in --vary population=20,40."
        raise bad_input("--vary, --points", f"are both {'given' if vary else 'missing'}", mend)
    values = options.read_points(points) if points else options.read_variations(vary)
    question = "tune", vary, points, seeds, as_json
    study = options.prepare(name, settings, seed, algorithm, device, out, question)
    make = partial(mgjax.tune, study, study.settings.search.algorithm, values, seeds)
    _report_points(make, study, out, as_json, terminal.tuning_table)


@app.command()
def new(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder in which to write study.toml.")
    ],
    case: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="NAME",
            help="Start from village (off-grid, with diesel), business (on a tariff, with backup), "
            "home (with a heat pump and a car) or depot (buses on a weak connection). Or copy a "
            "case that 'mgjax cases' lists.",
        ),
    ] = None,
) -> None:
    """Write a starter study for a village, a business, a home or a depot.

    It is commented, and runs as it is. Without --from, it is a general one that shows wind and a
    grid too. An existing study.toml is never overwritten.

    \b
    Example:
      mgjax new mysite --from business
    """
    target = catalogue.write_starter(folder, case)
    print(f"Wrote {target}. Edit it, then run: mgjax size {target}")


@app.command()
def cases(as_json: AsJson = False) -> None:
    """List the built-in cases and the starters.

    A case can be run by its name. With --json, only the cases are listed.
    """
    if as_json:
        print(json.dumps(catalogue.cases(), indent=2))
    else:
        show(terminal.table(["case", "what it is"], catalogue.cases().items(), left=2))
        show(terminal.table(["starter", "what it is"], catalogue.starters().items(), left=2))
        print("Run a case with: mgjax size CASE")
        print("Copy a starter or a case, to edit it, with: mgjax new DIR --from NAME")


def main() -> None:
    """Run the command line, turning bad input into a list of problems and status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not crash a narrow code page
        sys.stdout.reconfigure(errors="replace")
    try:
        with escaping_controls():
            app(prog_name="mgjax")
    except InputError as error:
        count = len(error.problems)
        lines = (f"\n  {problem}" for problem in error.problems)
        fail(f"mgjax found {count} problem{'s' * (count > 1)}:{''.join(lines)}", BAD_INPUT)
    except (RuntimeError, ValueError) as error:
        if not (among_others() and re.search("Gloo|NCCL|UNAVAILABLE|DEADLINE", str(error))):
            raise
        lost = "mgjax lost touch with another process. Start them all again; a sweep resumes."
        fail(f"{lost}\n  {str(error).splitlines()[0]}", LOST_PROCESS)
    finally:
        atexit.register(gc.freeze)  # spares the collector a last walk through all of JAX
