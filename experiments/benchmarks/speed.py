"""Time mgjax beside compiled loops of the same step, Microgrids.py and HiGHS, as Markdown.

    python -m experiments.benchmarks.speed [--device gpu] [--joint] [--quick]

It needs the dev extra and a C compiler. Run it with nothing else running, and trust the ratios over
the times.
"""

import argparse
import platform
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import microgrids
import numpy as np

import mgjax
from experiments import FIXED_CASES
from experiments.benchmarks import case_costs, joint_plans, optimal_dispatch, resizing, whole_runs
from experiments.benchmarks.loops.compiled_loops import Constants, scalar_loop, vector_loop
from tests.oracles.daily_programme import Programme

BATTERY = {
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "c_rate": 0.5,
    "soc_min": 0.1,
    "soc_initial": 0.5,
    "self_discharge_per_day": 0.003,
}
GRID = {"efficiency": 0.93, "power_factor": 0.95}
LARGEST = {"pv": 3000, "wind": 4000, "battery": 8000, "hydro": 800, "grid": 1500}
CAPITAL = {"pv": 1135, "wind": 1290, "battery": 901, "hydro": 840, "grid": 65}
YEARS, RATE, SSR_MIN, HOURS = 20, 0.037, 0.8, 8760


def ohakune_series() -> dict[str, Any]:
    """The rows that the compiled loops take, from the synthetic Ohakune year."""
    site = mgjax.load_study(FIXED_CASES / "ohakune.toml").series
    made = {
        "load": site["load"],
        "pv": site["ghi"] / 1000,
        "wind": mgjax.physics.ratio_of_cubes(site["wind_speed"].to_numpy(), 3, 11, 25),
        "river": 9.81 * 10 * site["flow"],
        "buy": site["spot"],
        "sell": np.full(HOURS, 0.08),
    }
    return {name: np.asarray(values, float) for name, values in made.items()}


def study_of(series: dict[str, Any], tied: bool) -> mgjax.Study:
    """PV, wind and a battery on one bus, and if `tied`, hydro and a grid too."""
    keys: dict[str, dict[str, Any]] = {
        "pv": {"profile": "pv"},
        "wind": {"profile": "wind"},
        "battery": BATTERY,
    }
    if tied:
        keys["hydro"] = {"head": 10}
        keys["grid"] = GRID | {"import_price": "buy", "export_price": "sell"}
    return mgjax.build_study(
        {
            "project": {"years": YEARS, "discount_rate": RATE},
            "series": series | {"flow": series["river"] / 98.1},
            "components": {
                name: {"type": name, "size": {"max": LARGEST[name]}, "capital": CAPITAL[name]} | own
                for name, own in keys.items()
            },
            "constraints": {"lpsp_max": 0} | ({"ssr_min": SSR_MIN} if tied else {}),
        }
    )


def constants() -> Constants:
    into, out, line = (
        BATTERY["charge_efficiency"],
        BATTERY["discharge_efficiency"],
        GRID["efficiency"],
    )
    numbers = (
        *(into, 1 / into, out, 1 / out, BATTERY["c_rate"], 1 - BATTERY["soc_min"]),
        BATTERY["soc_initial"] - BATTERY["soc_min"],
        1 - BATTERY["self_discharge_per_day"] / 24,
        *(GRID["power_factor"] * line, GRID["power_factor"] / line, line, 1 / line),
    )
    return Constants(*map(np.float32, numbers))


def check_agreement(ours: mgjax.Evaluation, totals: Any, sizes: Any, demand: float) -> None:
    """A ratio of times means nothing unless both sides worked out the same thing."""
    (unmet, imported, cost), tied = totals, sizes.shape[1] == len(LARGEST)
    capital = sizes @ list(CAPITAL.values())[: sizes.shape[1]]
    npc = capital + cost * (1 - (1 + RATE) ** -YEARS) / RATE
    violation = unmet / demand + tied * np.maximum(SSR_MIN - 1 + (imported + unmet) / demand, 0)
    rounding = HOURS * 2.0**-23  # the bound on two float32 sums of a year
    np.testing.assert_allclose(ours.npc, npc, rtol=rounding)
    np.testing.assert_allclose(ours.violation, violation, rtol=rounding, atol=1e-4)


def microgrids_run(series: dict[str, Any], design: Any) -> Callable[[], Any]:
    """One design in Microgrids.py. It has no grid or hydro, so its own generator backs it up."""
    pv, wind, battery = design[:3].tolist()
    system = microgrids.Microgrid(
        microgrids.Project(YEARS, RATE, 1.0),
        series["load"],
        microgrids.DispatchableGenerator(1000.0, 0.0, 0.24, 1.0, 400.0, 0.02, 15000.0),
        microgrids.Battery(battery, 901.0, 5.5, 15.0, 3000.0, 0.5, 0.5, 0.05, 0.1, 0.5),
        {
            "pv": microgrids.Photovoltaic(pv, series["pv"], 1135.0, 4.2, 20.0),
            "wind": microgrids.WindPower(wind, series["wind"], 1290.0, 21.0, 20.0),
        },
    )
    return lambda: microgrids.sim_economics(system, microgrids.sim_operation(system))


def seconds(calls: dict[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Each call's median time when made over and over, as a search makes it.

    They take turns of a tenth of a second, so that a slow spell of the machine falls on all alike.
    """
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            call()  # compiles, and warms the caches
            turn_ends = time.perf_counter() + 0.1
            while (began := time.perf_counter()) < turn_ends:
                call()
                times[name].append(time.perf_counter() - began)
    return {name: statistics.median(taken) for name, taken in times.items()}


def compare(series: dict[str, Any], tied: bool, count: int, rounds: int) -> dict[str, float]:
    """Nanoseconds per design-hour for each way of evaluating `count` designs."""
    study, numbers = study_of(series, tied), constants()
    every = np.random.default_rng(0).uniform(0, list(LARGEST.values()), (count, len(LARGEST)))
    sizes = every[:, : len(study.variables)].astype(np.float32)
    columns = np.ascontiguousarray(every.T, np.float32)
    rows = np.array(list(series.values()), np.float32)
    scalar, vector = scalar_loop(tied), vector_loop(tied)
    calls = {
        "mgjax": lambda: jax.block_until_ready(mgjax.evaluate(study, sizes)),
        "scalar": lambda: scalar(columns, rows, numbers),
        "vectorised": lambda: vector(columns, rows, numbers),
        "Microgrids.py": microgrids_run(series, every[0]),
    }
    for loop in ("scalar", "vectorised"):
        check_agreement(calls["mgjax"](), calls[loop](), sizes, series["load"].sum())
    return {
        name: taken * 1e9 / HOURS / (1 if name == "Microgrids.py" else count)
        for name, taken in seconds(calls, rounds).items()
    }


def day_ahead(series: dict[str, Any], count: int, rounds: int) -> dict[str, float]:
    """Seconds per design-year, for mgjax and for HiGHS on each day's programme in turn."""
    tied = study_of(series, True).with_overrides({"dispatch.strategy": "day-ahead"})
    inverter = {"type": "inverter", "size": 1500, "efficiency": 0.96}
    prices = {"series.sell": np.minimum(series["sell"], series["buy"])}  # so that it is linear
    study = tied.with_overrides({"components.inverter": inverter} | prices)
    sizes = np.random.default_rng(0).uniform(0.2, 1, (count, len(LARGEST))) * list(LARGEST.values())
    result = mgjax.simulate(study, dict(zip(study.variables, sizes[0], strict=True)))
    tables = result.provenance["study"]["components"]
    parts = {name: part | {"size": result.design[name]} for name, part in tables.items()}
    programme = Programme(parts, {name: one.to_numpy() for name, one in study.series.items()})
    levels = np.r_[parts["battery"]["size"] * BATTERY["soc_initial"], result.hourly["level"]]
    days = range(0, HOURS, 24)
    least = [programme.solve(first, 24, levels[first])[0] for first in days]
    ours = programme.cost_of(result.hourly).reshape(-1, 24).sum(1)
    np.testing.assert_allclose(ours, least, rtol=1e-6, atol=1e-6)

    solves = [
        programme.prepare(first, 24, levels[first]) for first in days
    ]  # building is not timed
    calls = {
        "mgjax": lambda: jax.block_until_ready(mgjax.evaluate(study, sizes)),
        "HiGHS": lambda: [solve() for solve in solves],
    }
    taken = seconds(calls, rounds)
    return taken | {"mgjax": taken["mgjax"] / count}


def many_seeds(series: dict[str, Any], seeds: int, rounds: int) -> dict[str, float]:
    """Microseconds per evaluation, in one whole unpolished search and in a comparison of many."""
    study = study_of(series, True).with_overrides({"search.polish": False, "search.patience": 200})
    calls: dict[str, Callable[[], Any]] = {
        "one": lambda: mgjax.size(study),
        "many": lambda: mgjax.compare(study, "levy-mfo", seeds=seeds),
    }
    counts = {"one": calls["one"]().search["evaluations"]}
    counts["many"] = calls["many"]().runs["evaluations"].sum()
    return {name: 1e6 * taken / counts[name] for name, taken in seconds(calls, rounds).items()}


def scaling(series: dict[str, Any], rounds: int) -> Iterator[str]:
    """Rows of time and XLA's working memory, at a usual size and at ten times that."""
    greedy = study_of(series, True)
    planned = greedy.with_overrides({"dispatch.strategy": "day-ahead"})
    shapes = [(greedy, 100, 10), (greedy, 1000, 10), (greedy, 100, 100), (greedy, 1000, 100)]
    optimal = optimal_dispatch.study_of(optimal_dispatch.town(), optimal_dispatch.DEMAND_CHARGE)
    shapes += [(study, count, 1) for study in (planned, optimal) for count in (100, 1000)]
    for study, count, years in shapes:
        drawn = study.with_overrides({"uncertainty.samples": years})
        sizes = np.full((count, len(study.variables)), 500, np.float32)
        call = partial(lambda *given: jax.block_until_ready(mgjax.evaluate(*given)), drawn, sizes)
        taken = seconds({"it": call}, rounds)["it"]
        usage: Any = (
            jax.jit(partial(mgjax.evaluate, drawn)).lower(sizes).compile().memory_analysis()
        )
        figures = f"{1e3 * taken:,.1f} | {taken * 1e9 / HOURS / count / years:.2f}"
        strategy = study.settings.dispatch.strategy
        megabytes = usage.temp_size_in_bytes / 1e6
        yield f"| {strategy} | {count:,} | {years} | {figures} | {megabytes:.2f} |"


def evaluation_table(series: dict[str, Any], counts: list[int], rounds: int) -> float:
    """Print it, and return the seconds that Microgrids.py takes for a design."""
    print("\nns per design-hour and, in brackets, that time over mgjax's\n")
    print("| system | designs | mgjax | scalar loop | vectorised C loop | Microgrids.py |")
    print("|---|--:|--:|--:|--:|--:|")
    for system, tied in (("grid-tied", True), ("lean off-grid", False)):
        for count in counts:
            ours, *others = compare(series, tied, count, rounds).values()
            cells = (
                f"{ns:,.0f} ({ns / ours:,.0f}x)" if ns > 100 else f"{ns:.2f} ({ns / ours:.1f}x)"
                for ns in others
            )
            print(f"| {system} | {count} | {ours:.2f} | {' | '.join(cells)} |", flush=True)
    return others[-1] * HOURS / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description="Time mgjax beside its peers.")
    parser.add_argument("--device", choices=["cpu", "gpu"])
    parser.add_argument("--joint", action="store_true", help="only the plans of several stores")
    parser.add_argument("--quick", action="store_true", help="one round, to see that it runs")
    arguments = parser.parse_args()
    try:
        mgjax.configure(arguments.device)
    except mgjax.InputError as error:
        parser.error(str(error))
    series, few = ohakune_series(), 1 if arguments.quick else 3

    devices = f"{jax.device_count()} x {jax.devices()[0].device_kind}"
    print(f"{platform.machine()}, {devices}, JAX {jax.__version__}")
    if arguments.quick:
        print("With --quick, each time is of one round, and is not fit to quote.")
    checked = 1 if arguments.quick else 5
    joint = partial(joint_plans.report, series["buy"], partial(seconds, rounds=few), checked)
    if arguments.joint:
        joint()
        return
    slowest = evaluation_table(series, [100] if arguments.quick else [100, 700, 7000], few**2)
    ours, highs = day_ahead(series, 100, few).values()
    times = f"mgjax {1e3 * ours:.3f} ms, HiGHS {1e3 * highs:,.0f} ms ({highs / ours:,.0f}x)"
    print(f"\nDay-ahead, per design-year, in a population of 100: {times}")
    optimal_dispatch.report(series["buy"], partial(seconds, rounds=few), arguments.quick)
    joint()
    case_costs.report(partial(seconds, rounds=few**2))
    resizing.report(resizing.STUDIES[:1], few**2)
    one, many = many_seeds(series, 30, few).values()
    times = f"one run {one:.2f} µs, 30 seeds side by side {many:.2f} µs ({many / one:.2f}x)"
    print(f"\nA whole search, per evaluation: {times}")

    print("\n| strategy | designs | scenarios | ms | ns per design-hour | working MB |")
    print("|---|--:|--:|--:|--:|--:|", *scaling(series, few), sep="\n")
    print("\n| to within 0.1% of the optimum | seconds |\n|---|--:|")
    for name, taken in whole_runs.sizing(slowest, few).items():
        print(f"| {name} | {taken:.1f} |")
    commands = whole_runs.start_up(few)
    print("\n| command | seconds | times the imports |\n|---|--:|--:|")
    for name, taken in commands.items():
        print(f"| {name} | {taken:.1f} | {taken / next(iter(commands.values())):.1f} |")


if __name__ == "__main__":
    main()
