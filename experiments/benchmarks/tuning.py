"""Timing `tune` against its bare evaluations, and its memory at ten times the runs.

    python -m experiments.benchmarks.tuning [STUDY] [--device gpu] [--population N] [--iterations N]

It tunes Lévy moth-flame at 27 points, and then at 270, with 30 seeds each. The bare evaluations are
timed within that job, by waiting for each call that scores a population, which can only slow it.
Random designs would not do, as the time of a cyclic year depends on the design.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from unittest import mock

import jax
import numpy as np

import mgjax
from mgjax.analysis.optimising.trials import batch_width
from mgjax.runtime.devices import on_a_gpu
from mgjax.search import driver

# The population and the iterations. On a GPU, the 810 runs then make a call of 103,680 designs.
_CPU_BUDGET, _GPU_BUDGET = (20, 30), (128, 200)


def _peak_megabytes() -> tuple[float, float]:
    """The most memory that this process has held so far, on the host and on a GPU."""
    host = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return host / 1e6, (jax.local_devices()[0].memory_stats() or {}).get(
        "peak_bytes_in_use", 0
    ) / 1e6


def _seconds(job: Callable[[], Any]) -> tuple[float, float]:
    """Time `job`, and within it the compiled calls that score its searches' designs."""
    compile_objective, spent = driver._compile_objective, []  # noqa: SLF001

    def with_a_clock(objective: Any, options: Any) -> Any:
        score = compile_objective(objective, options)

        def timed(*arguments: Any) -> Any:
            jax.block_until_ready(arguments[0])
            began = time.perf_counter()
            scores = jax.block_until_ready(score(*arguments))
            spent.append(time.perf_counter() - began)
            return scores

        return score if isinstance(objective, driver.CachedObjective) else timed

    with mock.patch.object(driver, "_compile_objective", with_a_clock):
        began = time.perf_counter()
        job()
    return time.perf_counter() - began, sum(spent)


def _row(study: mgjax.Study, scales: int, seeds: int, rounds: int) -> str:
    keys = study.settings.search
    grid = {"spiral": [0.5, 1, 2], "exponent": [1.2, 1.5, 1.8]}
    grid["scale"] = np.geomspace(0.0003, 0.03, scales).tolist()
    job, runs = partial(mgjax.tune, study, "levy-mfo", grid, seeds), 9 * scales * seeds
    width = batch_width(study, keys, runs)
    mgjax.tune(study, "levy-mfo", {"spiral": [1]}, width)  # one batch, which compiles
    tuned, bare = min(_seconds(job) for _ in range(rounds))
    times = f"{tuned:.2f} | {bare:.2f} | {tuned / bare:.2f}"
    memory = " | ".join(f"{megabytes:,.0f}" for megabytes in _peak_megabytes())
    return f"| {9 * scales} | {runs:,} | {width * keys.population:,} | {times} | {memory} |"


def report(
    study: mgjax.Study, scales: Sequence[int] = (3, 30), seeds: int = 30, rounds: int = 1
) -> None:
    """Print a row for each count of `scales`, each of which makes nine points."""
    keys = study.settings.search
    budget = f"{keys.population} designs for {keys.iterations} iterations"
    print(f"\n{study.name}, with {budget}, on {jax.local_devices()[0].device_kind}\n")
    times = "tune, s | evaluations, s | ratio"
    print(f"| points | runs | designs in a call | {times} | host's peak, MB | GPU's peak, MB |")
    print("|--:" * 8 + "|")
    for count in scales:
        print(_row(study, count, seeds, rounds), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time tune against its bare evaluations.")
    parser.add_argument("study", nargs="?", default="sand-point", metavar="STUDY")
    parser.add_argument("--population", type=int, metavar="N")
    parser.add_argument("--iterations", type=int, metavar="N")
    parser.add_argument("--rounds", type=int, default=1, choices=range(1, 10), metavar="N")
    parser.add_argument("--device", choices=["cpu", "gpu"])
    given = parser.parse_args()
    try:
        mgjax.configure(given.device)
        population, iterations = _GPU_BUDGET if on_a_gpu() else _CPU_BUDGET
        budget = {"search.population": given.population or population}
        budget["search.iterations"] = given.iterations or iterations
        report(mgjax.load_study(given.study, budget), rounds=given.rounds)
    except ValueError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
