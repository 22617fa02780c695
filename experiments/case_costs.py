"""Timing a design of each kind of system, and a whole sizing, against the plainest case."""

from functools import partial
from typing import Any

import jax
import numpy as np
from harness import FIXED_CASES
from optimal_dispatch import Timer

import mgjax

HOURS, DESIGNS = 8760, 768
_ITERATIONS = 200  # all of the case's own
_UNITS = {"format": 2, "components.diesel.min_up_hours": 2}
_CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "`ohakune`: greedy, on a grid": ("ohakune", {}),
    "`sand-point`: a generator with a minimum load": ("sand-point", {}),
    "the same, started unit by unit, with a cyclic battery": ("sand-point", _UNITS),
    "`ohakune`, with growth, in each of its 20 years": ("ohakune", {"series.load.growth": 0.01}),
    "`ohakune-hydrogen`: three stores and a market": ("ohakune-hydrogen", {}),
    "`totarabank`: day-ahead, with wear": ("totarabank", {}),
}


def _evaluate(study: mgjax.Study, sizes: Any) -> None:
    jax.block_until_ready(mgjax.evaluate(study, sizes))


def report(timer: Timer) -> None:
    """Print a table of the cases, and a line on sizing the first."""
    calls: dict[str, Any] = {}
    for name, (case, changes) in _CASES.items():
        study = mgjax.load_study(FIXED_CASES / f"{case}.toml", changes)
        lower, upper = np.transpose(list(study.bounds.values()))
        sizes = np.random.default_rng(0).uniform(lower, upper, (DESIGNS, len(lower)))
        calls[name] = partial(_evaluate, study, sizes)
    plain = mgjax.load_study(FIXED_CASES / "ohakune.toml", {"search.patience": _ITERATIONS})
    *each, sizing = timer(calls | {"size": partial(mgjax.size, plain)}).values()
    print("\n| system | ns per design-hour | times the first |\n|---|--:|--:|")
    for name, taken in zip(_CASES, each, strict=True):
        print(f"| {name} | {1e9 * taken / DESIGNS / HOURS:.2f} | {taken / each[0]:.1f} |")
    bare = each[0] / DESIGNS * plain.settings.search.population * _ITERATIONS
    print(f"\nSizing ohakune, compiled: {sizing:.2f} s, {sizing / bare:.1f}x its search's designs")
