"""How near a front of two objectives comes to the optimum at each limit, with default settings.

    python -m experiments.benchmarks.fronts

At each limit, the gap is that of the cheapest design on the front that meets it.
"""

import time

import mgjax
from mgjax.search import FRONT_OPTIMISERS

CASES = ("sand-point", "co2"), ("sand-point", "lpsp"), ("ohakune", "ssr")
SEEDS = range(5)


def main() -> None:
    print("| study | against | limits, s | algorithm | front, s | mean gap | worst gap |")
    print("|---|---|--:|---|--:|--:|--:|")
    for case, against in CASES:
        study, started = mgjax.load_study(case), time.perf_counter()
        optima, sign = mgjax.pareto(study, against), -1 if against == "ssr" else 1
        row = f"| {case} | {against} | {time.perf_counter() - started:.1f} |"
        for name in FRONT_OPTIMISERS:
            gaps = []
            for seed in SEEDS:  # the last is timed, by when all is compiled
                started = time.perf_counter()
                front = mgjax.pareto(study, objectives=["npc", against], algorithm=name, seed=seed)
                seconds = time.perf_counter() - started
                for limit, npc in zip(optima["limit"], optima["npc"], strict=True):
                    meeting = front["npc"][sign * front[against] <= sign * limit]
                    gaps.append(min(meeting, default=float("inf")) / npc - 1)
            figures = f"{seconds:.1f} | {sum(gaps) / len(gaps):.2%} | {max(gaps):.2%}"
            print(f"{row} {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
