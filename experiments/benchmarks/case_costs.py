"""Timing a design of each kind of system against the plainest case.

Four of the cases are also timed as numba loops, on one core and one design at a time.
"""

from functools import partial
from types import ModuleType
from typing import Any

import jax
import numpy as np

import mgjax
from experiments import FIXED_CASES
from experiments.benchmarks.loops import generator_loop, growth_loop, hydrogen_loop
from experiments.benchmarks.loops.case_loops import checked_loop
from experiments.benchmarks.optimal_dispatch import Timer

HOURS, DESIGNS = 8760, 768
_LOOP_DESIGNS = 192  # the first of those: a loop gains nothing from a larger batch
_UNITS = {"format": 2, "components.diesel.min_up_hours": 2}
_GROWTH = {"series.load.growth": 0.01}
_CASES: dict[str, tuple[str, dict[str, Any], ModuleType | None]] = {
    "`ohakune`: greedy, on a grid": ("ohakune", {}, None),
    "`sand-point`: a generator with a minimum load": ("sand-point", {}, generator_loop),
    "the same, started unit by unit, with a cyclic battery": ("sand-point", _UNITS, generator_loop),
    "`ohakune`, with growth, in each of its 20 years": ("ohakune", _GROWTH, growth_loop),
    "`ohakune-hydrogen`: three stores and a market": ("ohakune-hydrogen", {}, hydrogen_loop),
    "`totarabank`: day-ahead, with wear": ("totarabank", {}, None),
}


def _evaluate(study: mgjax.Study, sizes: Any) -> None:
    jax.block_until_ready(mgjax.evaluate(study, sizes))


def report(timer: Timer) -> None:
    """Print a table of the cases."""
    calls: dict[str, Any] = {}
    for name, (case, changes, loop) in _CASES.items():
        study = mgjax.load_study(FIXED_CASES / f"{case}.toml", changes)
        lower, upper = np.transpose(list(study.bounds.values()))
        sizes = np.random.default_rng(0).uniform(lower, upper, (DESIGNS, len(lower)))
        calls[name] = partial(_evaluate, study, sizes)
        if loop:
            calls[f"{name} loop"] = checked_loop(loop, study, sizes[:_LOOP_DESIGNS])
    taken = timer(calls)
    first = taken[next(iter(_CASES))]
    print("\n| system | ns per design-hour | times the first | compiled loop |\n|---|--:|--:|--:|")
    for name in _CASES:
        ours, beside = 1e9 * taken[name] / DESIGNS / HOURS, ""
        if seconds := taken.get(f"{name} loop"):
            theirs = 1e9 * seconds / _LOOP_DESIGNS / HOURS
            beside = f"{theirs:.2f} ({theirs / ours:.1f}x)"
        print(f"| {name} | {ours:.2f} | {taken[name] / first:.1f} | {beside} |")
