"""The arguments that commands share, and reading them."""

import os
import re
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mgjax
from mgjax import catalogue
from mgjax.cli.output import share_output
from mgjax.errors import MOST_POINTS, InputError, Problem, bad_input, short_list

if TYPE_CHECKING:
    import pandas as pd

    from mgjax.study import Study

_MEND_VALUES = "Write a list, as in 200,300,400, or first:last:step, as in 0.5:1.5:0.1."
HOSTS: dict[str, Any] = {}  # the flags, given before the command, that join it to other processes

StudyName = Annotated[
    str,
    typer.Argument(
        metavar="STUDY", help="A study file, a folder with a study.toml, or a built-in case."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the study for this run, as in components.pv.capital=900, or =+30% "
        "for a change from its own value. A+B=... changes two keys. With nothing after the =, the "
        "key is removed. May be repeated.",
    ),
]
Seed = Annotated[
    int | None,
    typer.Option(metavar="N", help="The search's random seed, in place of the study's."),
]
ALGORITHMS = "levy-mfo, mfo, ga, pso, ga-pso, hs, sa, abc, aco, alo, de, cma-es, mixed-mfo"
Algorithm = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help=f"The optimiser, in place of the study's: {ALGORITHMS} or exhaustive."
    ),
]
Device = Annotated[
    str | None,
    typer.Option(metavar="cpu|gpu", help="Where to compute. By default, a GPU if there is one."),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Write report.html and the result's files in this folder."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the tables.")]
Objectives = Annotated[
    list[str] | None,
    typer.Option(
        metavar="MEASURE,...",
        help="Two to four measures to trade off, such as npc, lcoe, capital, co2, lpsp, ssr, "
        "renewable or autonomy. Write max:NAME or min:NAME to choose a direction.",
    ),
]
Reference = Annotated[
    str | None,
    typer.Option(
        metavar="VALUES",
        help="The worst value of each objective that counts towards the hypervolume.",
    ),
]
Design = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=SIZE,...",
        help="The value of each size or key that the study searches, as in pv=120,battery=300. "
        "Sizes are in kW, or kWh for a battery.",
    ),
]


def read_study(
    name: str, settings: list[str] | None, seed: int | None, algorithm: str | None
) -> "Study":
    """The study with the command line's changes."""
    from mgjax.study.loading.study_file import parse_setting

    if name in catalogue.starters() and not os.path.exists(name):
        mend = f"Make your own copy to edit and run: mgjax new {name} --from {name}"
        raise bad_input(name, "is a starter, not a study file or a built-in case", mend)
    overrides = dict(map(parse_setting, settings or ()))
    flags = {"search.seed": seed, "search.algorithm": algorithm}
    overrides |= {key: value for key, value in flags.items() if value is not None}
    return mgjax.load_study(name, overrides)


def prepare(
    name: str,
    settings: list[str] | None,
    seed: int | None,
    algorithm: str | None,
    device: str | None,
    out: Path | None,
    question: tuple[Any, ...],
) -> "Study":
    """Read the study, see that its results can be written, and set JAX up for it.

    `question` is the command's name and its other arguments. With the study, it tells one job from
    another among processes that might work as one.
    """
    study = read_study(name, settings, seed, algorithm)
    from mgjax.analysis.checkpoint import identity_of
    from mgjax.runtime import hosts

    # Only the first process writes. So one that has not asked to be joined must share its folder.
    asked = any(flag is not None for flag in HOSTS.values())
    folder = None if asked or out is None else os.path.realpath(out)
    mgjax.configure(device, **HOSTS, job=repr((question, identity_of(study), folder)))
    if hosts.several():
        share_output(hosts.first())
    if hosts.first():
        check_folder(out)
    return study


def read_design(texts: list[str] | None) -> dict[str, Any]:
    """The sizes in each --design."""
    design, problems = {}, []
    for item in filter(str.strip, ",".join(texts or ()).split(",")):
        name, _, size = (part.strip() for part in item.rpartition("="))
        try:
            if not name or name in design:
                raise ValueError
            design[name] = float(size)
        except ValueError:
            mend = "Name each component once, as in pv=120.5,battery=300."
            problems.append(Problem("--design", f'"{item}" is not a new name=size', mend))
    if problems:
        raise InputError(*problems)
    return design


def check_folder(folder: Path | None) -> None:
    """Refuse an --out that cannot be written, before any work is done."""
    if folder is not None:
        nearest = next(
            path for path in (folder, *folder.absolute().parents) if os.path.lexists(path)
        )
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            message = f"{nearest} is not a folder that can be written to"
            raise bad_input("--out", message, "Choose another.")


def _expand_range(text: str, place: str) -> Iterator[float | str]:
    """Expand first:last:step in decimals, so that it ends exactly, or one past the limit."""
    parts = [part.strip() for part in text.split(":")]
    # A start with no sign may be meant as a value, and not as a change.
    relative = all(x.endswith("%") for x in parts) and re.match(r"[+-]|0%", parts[0])
    try:
        first, last, step = (Decimal(x[:-1] if relative else x) for x in parts)
        count = (last - first) / step
        if not (count.is_finite() and count >= 0 and count == count.to_integral_value()):
            raise InvalidOperation
    except (ValueError, ArithmeticError):
        message = f'"{text}" does not go from its first to its last value in whole steps'
        raise bad_input(place, message, _MEND_VALUES) from None
    values = (float(first + index * step) for index in range(int(count.min(MOST_POINTS)) + 1))
    return (f"{x:+.10g}%" if x else "0%" for x in values) if relative else values


def _parse_values(text: str, place: str) -> Iterator[Any]:
    from mgjax.study.loading.study_file import parse_setting

    for item in map(str.strip, text.split(",")):
        # 1,000 would otherwise be read as 1 and 0.
        if not item or re.fullmatch(r"0\d+(\.\d*)?", item):
            message = f'"{text}" has an empty value, or a comma within a number'
            raise bad_input(place, message, _MEND_VALUES)
        item = re.sub(r"^(-?)\.(?=\d)", r"\g<1>0.", item)  # TOML has no .5
        yield from (
            _expand_range(item, place) if ":" in item else [parse_setting(f"value={item}")[1]]
        )


def read_values(text: str, place: str) -> list[Any]:
    """Read values with commas between. Each is TOML, bare text or a range."""
    return short_list(_parse_values(text, place), place, MOST_POINTS)


def read_variations(texts: list[str] | None) -> dict[str, list[Any]]:
    """The key and values of each --vary."""
    found = {}
    for text in texts or ():
        key, equals, values = map(str.strip, text.partition("="))
        if not (key and equals) or key in found:
            mend = "Name each key once, as in --vary components.pv.capital=800,1000."
            raise bad_input(f"--vary {text}", "is not a new key=values", mend)
        found[key] = read_values(values, f"--vary {key}")
        if sum(map(len, found.values())) > MOST_POINTS:
            raise bad_input("--vary", f"has more than {MOST_POINTS:,} values in all", "Use fewer.")
    return found


def read_objectives(texts: list[str] | None, reference: str | None) -> dict[str, Any]:
    """The arguments that --objectives and --reference stand for."""
    return {
        "objectives": None if texts is None else ",".join(texts),
        "reference": None if reference is None else read_values(reference, "--reference"),
    }


def read_points(path: Path) -> "pd.DataFrame":
    """The points in a CSV file. Each cell is read as --set reads a value, or is `None` if empty."""
    import pandas as pd

    from mgjax.readers.points import read_point_cells
    from mgjax.study.loading.study_file import parse_setting

    columns = read_point_cells(path).items()
    values = {key: [parse_setting(f"value={x}")[1] for x in cells] for key, cells in columns}
    return pd.DataFrame(values, dtype=object)
