"""Timing the optimal dispatch of three stores, beside HiGHS on their joint programme."""

import statistics
import time
from typing import Any

import jax
import numpy as np

import mgjax
from experiments.benchmarks.optimal_dispatch import (
    DEMAND_CHARGE,
    HOURS,
    Timer,
    annuity,
    study_of,
    town,
)
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of
from tests.oracles.joint_programme import cost_of, programme_of

# What is added to the town has no price, as only its running is compared.
HEAT_PUMP = {"type": "flexible_load", "load": "heat", "size": 200, "storage": {"max": 4000}}
HYDROGEN = {
    "tank": {"type": "hydrogen_tank", "size": {"max": 1000}},
    "electrolyser": {"type": "electrolyser", "size": {"max": 1500}, "efficiency": 0.7},
    "fuel_cell": {"type": "fuel_cell", "size": {"max": 300}, "efficiency": 0.5},
    "station": {"type": "hydrogen_station", "size": 10},
}
FLOW_BATTERY = {
    "type": "battery",
    "size": {"max": 6000},
    "c_rate": 0.125,
    "charge_efficiency": 0.85,
    "discharge_efficiency": 0.85,
}


def with_stores(study: mgjax.Study, stores: dict[str, Any]) -> mgjax.Study:
    """The town's `study` with a heat pump, which warms it to 16 °C, and those `stores`."""
    air, hour = mgjax.load_study("sand-point").series.temp_air.to_numpy(), np.arange(HOURS) % 24
    changes = {
        "format": 3,
        "series.heat": 15 * np.maximum(16 - air, 0),
        "components.heat_pump": HEAT_PUMP | {"efficiency": 3, "self_discharge_per_day": 0.1},
    }
    if "station" in stores:
        changes["series.hydrogen"] = 4.0 * ((hour >= 7) & (hour < 19))
    return study.with_overrides(changes | {f"components.{x}": keys for x, keys in stores.items()})


def per_design(study: mgjax.Study, method: str, count: int, checked: int, timer: Timer) -> str:
    """A row: the time for a design's year in a population of `count`, HiGHS's, and their gaps.

    HiGHS solves the first `checked` designs. A search has the plan in float32, and a result has
    the finer one in float64.
    """
    largest = [most for _, most in study.bounds.values()]
    sizes = np.random.default_rng(0).uniform(0.1, 1, (count, len(largest))) * largest
    scores, gaps, times = mgjax.evaluate(study, sizes), [], []
    np.testing.assert_array_equal(scores.violation[:checked], 0)  # or a bill would be too low
    batch = {"it": lambda: jax.block_until_ready(mgjax.evaluate(study, sizes))}
    for row, npc in zip(sizes[:checked], np.asarray(scores.npc, float), strict=False):
        exact = simulate_exactly(model_of(study), dict(zip(study.variables, row, strict=True)))
        plant, inputs = exact.year.run[:2]
        solve = programme_of(plant, inputs._replace(import_cap=None)).prepare(method)
        began, answer = time.perf_counter(), solve()  # building is not timed
        times.append((time.perf_counter() - began, timer(batch)["it"] / count))
        assert answer.status == 0, answer.message
        bill = cost_of(plant, exact.year.run.totals)
        rough = bill + (npc - float(exact.assessment.npc)) / annuity()
        gaps.append((np.array([rough, bill]) - answer.fun) / abs(answer.fun))
    highs, ours = map(statistics.median, zip(*times, strict=True))
    most = " | ".join(f"{gap:.3%}" for gap in np.max(gaps, axis=0))
    return f"{1e3 * ours:.2f} | {1e3 * highs:,.0f} ({highs / ours:,.0f}x) | {most}"


def report(spot: Any, timer: Timer, checked: int) -> None:
    """Print the table. `spot` are hourly prices."""
    hydrogen = with_stores(study_of(town(spot), None), HYDROGEN)
    batteries = with_stores(study_of(town(), DEMAND_CHARGE), {"flow_battery": FLOW_BATTERY})
    # HiGHS gets its faster method for each. With the tank, its default simplex takes minutes.
    rows = {
        "a battery, a heat pump and hydrogen, on spot prices": (hydrogen, "highs-ipm"),
        "two batteries and a heat pump, under a demand charge": (batteries, "highs"),
    }
    print("\n| three stores | ms per design-year | HiGHS | most above it, float32 | float64 |")
    print("|---|--:|--:|--:|--:|")
    for name, (study, method) in rows.items():
        print(f"| {name} | {per_design(study, method, 100, checked, timer)} |", flush=True)
