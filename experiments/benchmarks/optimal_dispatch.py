"""Timing optimal dispatch, and a whole sizing with it, beside HiGHS on the year's programme."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import mgjax
from tests.oracles import yearly_programme
from tests.oracles.daily_programme import Programme

HOURS, YEARS, RATE, DEMAND_CHARGE = 8760, 20, 0.05, 18.0
BATTERY = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "soc_min": 0.1}
LARGEST = {"pv": 2000, "energy": 4000, "power": 1000}
CAPITAL = {"pv": 1100, "energy": 250, "power": 400}

Timer = Callable[[dict[str, Callable[[], Any]]], dict[str, float]]  # each call's seconds


def town(prices: Any = None) -> dict[str, Any]:
    """Sand Point's load and sun, with a time-of-use tariff or else with those spot `prices`."""
    site, hour = mgjax.load_study("sand-point").series, np.arange(HOURS)
    evening = (hour // 24 % 7 < 5) & (hour % 24 >= 16) & (hour % 24 < 21)
    buy, sell = np.where(evening, 0.34, np.where(hour % 24 < 7, 0.11, 0.17)), np.full(HOURS, 0.04)
    if prices is not None:
        buy, sell = prices + 0.02, prices
    return {
        "load": site.load.to_numpy(),
        "sun": site.ghi.to_numpy() / 1000,
        "buy": buy,
        "sell": sell,
    }


def study_of(series: dict[str, Any], demand_charge: float | None) -> mgjax.Study:
    """PV, a battery's energy and its power, to size on one bus."""
    battery = {"type": "battery", "size": {"max": LARGEST["energy"]}, "capital": CAPITAL["energy"]}
    power = {"power": {"max": LARGEST["power"]}, "power_capital": CAPITAL["power"]}
    pv = {"type": "pv", "profile": "sun", "size": {"max": LARGEST["pv"]}, "capital": CAPITAL["pv"]}
    grid = {"type": "grid", "size": 5000, "import_price": "buy", "export_price": "sell"}
    return mgjax.build_study(
        {
            "format": 2,
            "project": {"years": YEARS, "discount_rate": RATE},
            "series": series,
            "components": {"pv": pv, "battery": battery | power | BATTERY, "grid": grid},
            "dispatch": {"strategy": "optimal"},
        },
        {"components.grid.demand_charge": demand_charge} if demand_charge else {},
    )


def _rates(demand_charge: float | None) -> list[Any]:
    return [np.full(HOURS, demand_charge)] if demand_charge else []


def annuity() -> float:
    return (1 - (1 + RATE) ** -YEARS) / RATE


def per_design(
    series: dict[str, Any], demand_charge: float | None, count: int, timer: Timer
) -> str:
    """A row: the time for a design's year in a population of `count`, HiGHS's, and their gap.

    The two take turns, so that a slow spell of the machine falls on both.
    """
    study = study_of(series, demand_charge)
    sizes = np.random.default_rng(0).uniform(0.1, 1, (count, 3)) * list(LARGEST.values())
    npc = np.asarray(mgjax.evaluate(study, sizes).npc, float)
    bills, gaps, times = (npc - sizes @ list(CAPITAL.values())) / annuity(), [], []
    batch = {"it": lambda: jax.block_until_ready(mgjax.evaluate(study, sizes))}
    for (pv, energy, power), bill in zip(sizes[:5], bills, strict=False):
        parts = study.spec.resolved()["components"]
        parts["pv"]["size"] = pv
        parts["battery"] |= {"size": energy, "c_rate": power / energy}
        lp = yearly_programme.operation(Programme(parts, series), _rates(demand_charge), False)
        solve, began = lp.prepare(), time.perf_counter()  # building is not timed
        gaps.append(bill / solve().fun - 1)
        times.append((time.perf_counter() - began, timer(batch)["it"] / count))
    highs, ours = map(statistics.median, zip(*times, strict=True))
    return f"{1e3 * ours:.3f} | {1e3 * highs:,.0f} ({highs / ours:,.0f}x) | {max(gaps):.4%}"


def whole_sizing(series: dict[str, Any]) -> Iterator[str]:
    """Rows of seconds and NPC, for the default search and for HiGHS."""
    costs = {name: capital / annuity() for name, capital in CAPITAL.items()}
    solve = yearly_programme.sizing(
        series, BATTERY, costs, LARGEST, _rates(DEMAND_CHARGE)
    ).prepare()
    study = study_of(series, DEMAND_CHARGE)
    calls: dict[str, Callable[[], float]] = {
        "HiGHS": lambda: solve().fun * annuity(),
        "mgjax, compiling included": lambda: mgjax.size(study).npc,
        "mgjax, already compiled": lambda: mgjax.size(study).npc,
    }
    for name, call in calls.items():
        began, npc = time.perf_counter(), call()
        yield f"| {name} | {time.perf_counter() - began:.1f} | {npc:,.0f} |"


def report(spot: Any, timer: Timer, quick: bool) -> None:
    """Print both tables. `spot` are hourly prices."""
    print(
        "\n| optimal dispatch | ms per design-year | HiGHS | most above HiGHS |\n|---|--:|--:|--:|"
    )
    rows = {
        "time of use": (town(), None),
        "spot prices": (town(spot), None),
        "time of use and a monthly demand charge": (town(), DEMAND_CHARGE),
    }
    for name, (series, demand_charge) in rows.items():
        print(f"| {name} | {per_design(series, demand_charge, 100, timer)} |", flush=True)
    if not quick:
        print("\n| sizing under a demand charge | seconds | NPC |\n|---|--:|--:|")
        print(*whole_sizing(town()), sep="\n")
