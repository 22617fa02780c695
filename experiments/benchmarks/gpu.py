"""Check a real GPU against the CPU on each built-in case and the depot, and time both, as Markdown.

    python -m experiments.benchmarks.gpu [--teraflops N] [PART ...]

The parts are `check`, `loops` and `runs`, and by default all three. It needs no extra but `cuda`.
It ends with an error if any case differs from the CPU.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import jax
import numpy as np

import mgjax
from mgjax.catalogue import DATA, cases
from mgjax.engine import gpu, packing
from mgjax.engine.project_years import scores_of
from mgjax.kernel import fusing, program
from mgjax.runtime.devices import on_the_cpu

HOURS = 8760
_LONGEST_CALL = 10  # seconds. A batch that would take longer is left out.
# In float32, from the makers' data sheets. The first name that the card's has in it is taken.
_TERAFLOPS = {"H200": 67, "H100 PCIe": 51, "H100": 67, "L40S": 91.6, "A100": 19.5, "T4": 8.1}
_NOT_ARITHMETIC = {"convert_element_type", "stop_gradient"}


def _designs(study: mgjax.Study, count: int) -> Any:
    lower, upper = np.transpose(list(study.bounds.values()))
    return np.random.default_rng(1).uniform(lower, upper, (count, len(lower))).astype(np.float32)


def _scores(study: mgjax.Study, sizes: Any) -> Any:
    return np.array(mgjax.evaluate(study, sizes))


def _seconds(call: Callable[[], Any]) -> tuple[float, float, Any]:
    """The time of a first call, the least of those after it, and what it gave."""
    times: list[float] = []
    while len(times) < 2 or (sum(times[1:]) < 0.3 and len(times) < 20):
        began, found = time.perf_counter(), call()
        times.append(time.perf_counter() - began)
    return times[0], min(times[1:]), found


def _setup(study: mgjax.Study) -> gpu.Setup:
    return packing.pack([study], np.float32).gpu_setup or gpu.Setup(False)


def check(studies: dict[str, mgjax.Study], designs: int = 100) -> bool:
    """Print how far each study's scores are from the CPU's, and say whether all are near enough."""
    print("\n| case | loop | block | first call, s | median error | worst error |")
    print("|---|---|--:|--:|--:|--:|")
    passed = True
    for name, study in studies.items():
        call = partial(_scores, study, _designs(study, designs))
        first, _, found = _seconds(call)
        with on_the_cpu():
            errors = gpu.errors(found, call())
        setup = _setup(study)
        loop = "kernel" if setup.kernels else f"XLA. {setup.note}"
        wrong = setup.miscomputed or not gpu.are_rounding(errors)
        figures = f"{first:.1f} | {np.median(errors):.0e} | {errors.max():.0e}{' WRONG' * wrong}"
        print(f"| `{name}` | {loop} | {setup.block:,} | {figures} |", flush=True)
        passed &= not wrong
    return passed


def operations_in_an_hour(study: mgjax.Study) -> int:
    """The arithmetic in a greedy hour of one design, less what is the same in every hour."""
    packed = packing.pack([study], np.float32)
    model = packing.unpack(packed.layout, packed.numbers[0], packed.series[0])
    with fusing.for_kernels(True):
        steps = program.read(jax.make_jaxpr(scores_of)(model, _designs(study, 1)[0]))[1]
    loops = (x for step in steps for x in program.within(step) if isinstance(x, program.Loop))
    year = next(loop for loop in loops if loop.length == HOURS)
    varying, count = {x.now for x in year.carried} | {x.entry for x in year.read}, 0
    for step in year.body:
        if isinstance(step, program.Operation) and varying.intersection(step.inputs):
            varying.update(step.outputs)
            count += step.primitive.name not in _NOT_ARITHMETIC
    return count


def _rates(study: mgjax.Study, counts: Sequence[int]) -> Iterator[float]:
    """Design-hours a second for each of the `counts`, until a batch would take too long."""
    before: tuple[int, float] | None = None
    for count, following in zip(counts, [*counts[1:], 0], strict=True):
        taken = _seconds(partial(_scores, study, _designs(study, count)))[1]
        yield count * HOURS / taken
        each = (taken - before[1]) / (count - before[0]) if before else 0
        if taken + each * (following - count) > _LONGEST_CALL:
            return
        before = count, taken


def loops(studies: dict[str, mgjax.Study], counts: Sequence[int], teraflops: float | None) -> None:
    """Print the speed of each loop. The peak counts one operation where the maker counts two."""
    print(f"\n| million design-hours a second | {' | '.join(f'{x:,}' for x in counts)} | of peak |")
    print(f"|---|{'--:|' * (len(counts) + 1)}")
    for name, study in studies.items():
        plain = not (study.spec.strategy.plans_ahead or study.spec.has("hydrogen_tank"))
        ways = {"CPU": study} | ({"kernel": study} if _setup(study).kernels else {})
        ways["XLA"] = study.with_overrides({"dispatch.time_parallel": True})
        for way, own in ways.items():
            with on_the_cpu() if way == "CPU" else nullcontext():
                rates = list(_rates(own, counts))
            cells = [f"{x / 1e6:,.0f}" for x in rates] + [""] * (len(counts) + 1 - len(rates))
            if teraflops and plain and way != "CPU":
                cells[-1] = f"{max(rates) * operations_in_an_hour(study) / (teraflops * 5e11):.1%}"
            print(f"| `{name}`, {way} | {' | '.join(cells)} |", flush=True)


def whole_runs(study: mgjax.Study) -> dict[str, Callable[[], float]]:
    """A sizing, a comparison and a sweep. Each gives its mean NPC."""
    rates = {"project.discount_rate": list(np.linspace(0.03, 0.1, 16))}
    return {
        "size": lambda: mgjax.size(study).npc,
        "compare 30 seeds": lambda: mgjax.compare(study, "levy-mfo", seeds=30).runs["npc"].mean(),
        "sweep 16 points": lambda: mgjax.sweep(study, rates)["npc"].mean(),
    }


def runs(calls: dict[str, Callable[[], float]]) -> None:
    """Print the times of whole runs, and how the GPU's answer compares."""
    print("\n| run | GPU first, s | again | CPU first, s | again | NPC above the CPU's |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, call in calls.items():
        *times, npc = _seconds(call)
        with on_the_cpu():
            *beside, theirs = _seconds(call)
        cells = " | ".join(f"{x:.2f}" for x in times + beside)
        print(f"| {name} | {cells} | {npc / theirs - 1:+.3%} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Check and time a GPU beside the CPU.")
    parser.add_argument("parts", nargs="*", default=["check", "loops", "runs"], metavar="PART")
    parser.add_argument("--teraflops", type=float, help="the card's float32 peak")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {"check", "loops", "runs"}:
        parser.error(f"{unknown.pop()!r} is not a part. Use check, loops or runs.")
    try:
        mgjax.configure("gpu", cache=False)
    except mgjax.InputError as error:
        parser.error(str(error))
    if "cpu" not in (jax.config.values["jax_platforms"] or "cpu"):
        parser.error("JAX_PLATFORMS leaves out the CPU. Unset it.")
    card, studies = jax.devices()[0].device_kind, {x: mgjax.load_study(x) for x in cases()}
    studies["depot"] = mgjax.load_study(DATA / "starters/depot.toml")  # it has a joint plan
    print(f"{card}, beside {jax.device_count('cpu')} CPU cores, with JAX {jax.__version__}")
    passed = "check" not in arguments.parts or check(studies)
    if "loops" in arguments.parts:
        peak = arguments.teraflops or next((y for x, y in _TERAFLOPS.items() if x in card), None)
        timed = {x: studies[x] for x in ("ohakune", "sand-point", "ohakune-hydrogen", "totarabank")}
        loops(timed, (100, 10_000, 1_000_000), peak)
    if "runs" in arguments.parts:
        calls = {f"`sand-point`: {x}": y for x, y in whole_runs(studies["sand-point"]).items()}
        runs(calls | {"`ohakune-hydrogen`: size": whole_runs(studies["ohakune-hydrogen"])["size"]})
    sys.exit(None if passed else "The GPU's results differ from the CPU's.")


if __name__ == "__main__":
    main()
