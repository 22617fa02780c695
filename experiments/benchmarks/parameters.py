"""Time batches of parameters and measures beside the same batch of sizes, as Markdown.

python -m experiments.benchmarks.parameters [--rows N] [CASE ...]
"""

import argparse
import resource
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import mgjax

MEASURES = ["npc", "co2", "lpsp"]
_SHARED = {
    "project.discount_rate": (0.03, 0.09),
    "series.load.scale": (0.8, 1.2),
    "components.pv.capital": (800, 3000),
    "components.battery.capital": (200, 900),
    "components.battery.charge_efficiency": (0.85, 0.98),
    "components.pv.tilt": (20, 60),
    "components.wind.hub_height": (20, 60),
    "series.weather.scale": (0.9, 1.1),
    "components.wind.life_years": (15, 25),
}
# The ranges of ten keys for each case. The last is its fuel's or its grid's price.
KEYS = {
    "sand-point": _SHARED | {"components.diesel.fuel_price": (1, 2)},
    "ohakune": _SHARED | {"components.grid.import_price": (0.1, 0.3)},
}


def seconds(call: Callable[..., Any], arguments: Callable[[], tuple[Any, ...]]) -> list[float]:
    """The time of a first call, and the median of five more. Each has new random arguments."""
    times = []
    for _ in range(6):
        given, began = arguments(), time.perf_counter()
        jax.block_until_ready(call(*given))
        times.append(time.perf_counter() - began)
    return [times[0], float(np.median(times[1:]))]


def table(case: str, rows: int) -> None:
    study, random = mgjax.load_study(case), np.random.default_rng(0)
    prices = {x: y for x, y in KEYS[case].items() if x.endswith(("capital", "price"))}
    batches: dict[str, tuple[list[str], dict[str, Any]]] = {
        "sizes": ([], {}),
        "sizes, three measures": (MEASURES, {}),
        "three prices": ([], prices),
        "three prices, three measures": (MEASURES, prices),
        "ten keys, three measures": (MEASURES, KEYS[case]),
    }
    least = None
    for label, (names, keys) in batches.items():

        def arguments(keys: dict[str, Any] = keys) -> tuple[Any, ...]:
            lower, upper = np.transpose([*study.bounds.values()])
            sizes = random.uniform(lower, upper, (rows, len(lower)))
            return sizes, {key: random.uniform(x, y, rows) for key, (x, y) in keys.items()}

        def call(sizes: Any, parameters: Any, names: list[str] = names) -> Any:
            if names:
                return mgjax.measure(study, sizes, names, parameters)
            return mgjax.evaluate(study, sizes, parameters)

        first, again = seconds(call, arguments)
        least, peak = least or again, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        figures = f"{first:.1f} | {again:.4f} | {again / least:.2f} | {peak:,.0f}"
        print(f"| `{case}` | {rows:,} | {label} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time batches of parameters.")
    parser.add_argument("cases", nargs="*", default=list(KEYS), metavar="CASE")
    parser.add_argument("--rows", type=int, default=10_000)
    arguments = parser.parse_args()
    mgjax.configure(cache=False)
    print("| case | rows | batch | first call, s | again, s | against sizes | peak memory, MB |")
    print("|---|--:|---|--:|--:|--:|--:|")
    for case in arguments.cases:
        table(case, arguments.rows)


if __name__ == "__main__":
    main()
