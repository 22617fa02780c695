"""Timing a study that is sized again, in a warm process, after one price changes.

    python -m experiments.benchmarks.resizing [STUDY ...] [--seeds N]

The price is the capital cost of the first searched component that has one.
"""

import argparse
import time
from collections.abc import Sequence

import numpy as np

import mgjax

STUDIES = ("ohakune", "ohakune-hydrogen")
_DEARER = 1.1


def _price_change(study: mgjax.Study) -> dict[str, float]:
    for name, part in study.components.items():
        if name in study.variables and part.capital:
            return {f'components."{name}".capital': _DEARER * part.capital}
    raise ValueError(f"{study.name} searches for no size that has a capital cost")


def _size_again(
    study: mgjax.Study, seed: int, start: mgjax.Result | None
) -> tuple[float, int, float]:
    """The seconds, the designs scored and the NPC, which is NaN if nothing was feasible."""
    began = time.perf_counter()
    result = mgjax.size(study.with_overrides(_price_change(study)), seed=seed, start=start)
    seconds, search = time.perf_counter() - began, result.search
    assert search is not None
    designs = search["evaluations"] + search["finishing_evaluations"]
    return seconds, designs, result.npc if result.feasible else np.nan


def report(studies: Sequence[str] = STUDIES, seeds: int = 4) -> None:
    """Print a table of the mean seconds and designs over the seeds, and the range of their NPCs."""
    print("\n| study | sized again from | seconds | designs scored | least NPC | median | most |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for name in studies:
        study = mgjax.load_study(name)
        earlier = mgjax.size(study)  # which compiles
        ways = {"scratch": None, "the earlier result": earlier}
        # The ways take turns, so that a busy spell on the machine slows them alike.
        runs = [[_size_again(study, n, way) for way in ways.values()] for n in range(seeds)]
        for way, (seconds, designs, npc) in zip(ways, np.transpose(runs, (1, 2, 0)), strict=True):
            above = " | ".join(f"+{x / npc.min() - 1:.4%}" for x in (np.median(npc), npc.max()))
            costs = f"{seconds.mean():.2f} | {designs.mean():,.0f} | {npc.min():,.0f} | {above}"
            print(f"| `{name}` | {way} | {costs} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time sizing again after one price changes.")
    parser.add_argument("studies", nargs="*", default=STUDIES, metavar="STUDY")
    parser.add_argument("--seeds", type=int, default=4, metavar="N")
    parser.add_argument("--device", choices=["cpu", "gpu"])
    arguments = parser.parse_args()
    if arguments.seeds < 1:
        parser.error("--seeds must be 1 or more")
    try:
        mgjax.configure(arguments.device)
        report(arguments.studies, arguments.seeds)
    except ValueError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
