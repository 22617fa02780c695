"""How far each strategy's running cost is above the least, for diesel sets that start one by one.

The least is found by scipy's HiGHS, as a mixed-integer programme for a week that repeats. A whole
year is beyond it. Run this file to print the tables in docs/generators.md.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import mgjax
from mgjax import dispatch

WEEK = 168


def running_cost(engine: dispatch.Generator, running: Any, output: Any) -> Any:
    """Of fuel and upkeep, for those kW-hours of running and kWh of output."""
    litres = engine.fuel_intercept * running + engine.fuel_slope * output
    return engine.fuel_price * litres + engine.om_per_hour * running


def least_cost(plant: dispatch.Plant, inputs: dispatch.Inputs, gap: float) -> float:
    """A proven bound within `gap` of the least, for one source, a battery and a generator."""
    battery, (engine,), (source,) = plant.battery, plant.generators, plant.renewables
    assert battery and engine.unit_size is not None and engine.min_load is not None
    hours, unit = len(inputs.load), engine.unit_size
    one = sparse.eye(hours, format="csr")
    stored = one - one[np.arange(hours) - 1]
    # The columns are the units running, their output, charge, discharge and the level.
    rows = [
        [None, one, -one, one, None],
        [None, None, -battery.charge_efficiency * one, one / battery.discharge_efficiency, stored],
        [unit * one, -one, None, None, None],
        [-engine.min_load * unit * one, one, None, None, None],
    ]
    lowest = np.r_[inputs.load - source.size * inputs.resources[0], np.zeros(3 * hours)]
    power, energy = battery.size * battery.c_rate, battery.size * (1 - battery.soc_min)
    answer = milp(
        np.repeat([running_cost(engine, unit, 0), running_cost(engine, 0, 1), 0, 0, 0], hours),
        constraints=LinearConstraint(
            sparse.bmat(rows), lowest, np.repeat([np.inf, 0, np.inf, np.inf], hours)
        ),
        integrality=np.repeat([1, 0, 0, 0, 0], hours),
        bounds=Bounds(0, np.repeat([engine.size / unit, np.inf, power, power, energy], hours)),
        options={"mip_rel_gap": gap, "time_limit": 30},
    )
    return answer.mip_dual_bound


def island(battery_hours: float, week: int) -> tuple[dispatch.Plant, dispatch.Inputs]:
    """A week of Sand Point's load and sun, with four sets and that many hours of storage."""
    series = mgjax.load_study("sand-point").series
    load, sun = series.load.to_numpy() / series.load.mean() * 100, series.ghi.to_numpy() / 1000
    losses: dict[str, Any] = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    fuel: dict[str, Any] = {
        "fuel_intercept": 0.08,
        "fuel_slope": 0.25,
        "fuel_price": 1.0,
        "om_per_hour": 0.02,
    }
    plant = dispatch.Plant(
        renewables=(dispatch.Renewable(size=300.0),),
        battery=dispatch.Battery(size=100.0 * battery_hours, soc_min=0.1, cyclic=True, **losses),
        generators=(dispatch.Generator(size=240.0, unit_size=60.0, min_load=0.3, **fuel),),
    )
    hours = slice(week * WEEK, (week + 1) * WEEK)
    return plant, dispatch.Inputs(load=load[hours], resources=(sun[hours],))


def _cycle_charging(plant: dispatch.Plant, inputs: dispatch.Inputs) -> Any:
    engines = tuple(replace(one, charge_to=0.5) for one in plant.generators)
    return dispatch.greedy(replace(plant, generators=engines), inputs)


STRATEGIES: dict[str, Callable[..., Any]] = {
    "load following": jax.jit(dispatch.greedy),
    "cycle charging to 50%": jax.jit(_cycle_charging),
    "day-ahead, with 24 hours' lookahead": jax.jit(
        partial(dispatch.day_ahead, horizon=dispatch.Horizon(lookahead_hours=24))
    ),
    "optimal": jax.jit(dispatch.optimal),
}


def cost_under(strategy: str, plant: dispatch.Plant, inputs: dispatch.Inputs) -> float:
    """The week's running cost. It is infinite if any load is lost."""
    totals, (engine,) = STRATEGIES[strategy](plant, inputs)[0], plant.generators
    cost = running_cost(engine, totals.running_hours[0] * engine.size, totals.generated[0])
    return np.inf if totals.unmet > 0 else float(cost)


def many_generators(count: int) -> str:
    """A row: the seconds to compile `count` unlike sets, and to evaluate 100 designs with them."""
    random = np.random.default_rng(0)
    fuel = {"type": "generator", "fuel_slope": 0.25, "fuel_price": 1, "min_load": 0.3}
    parts = {
        f"set{n}": fuel | {"size": random.uniform(0.5, 2) * 1500 / count, "fuel_intercept": idling}
        for n, idling in enumerate(random.uniform(0.03, 0.08, count))
    }
    parts["battery"] = {"type": "battery", "size": {"max": 1000}, "capital": 300}
    load = mgjax.load_study("sand-point").series.load
    study = mgjax.build_study({"format": 2, "series": {"load": load}, "components": parts})
    times = []
    for _ in range(2):
        began = time.perf_counter()
        jax.block_until_ready(mgjax.evaluate(study, np.linspace(0, 1000, 100)[:, None]))
        times.append(time.perf_counter() - began)
    return f"| {count} | {times[0] - times[1]:.1f} | {times[1]:.3f} |"


def main() -> None:
    mgjax.configure(cache=False)
    sizes = (1, 4)
    weeks = [[island(hours, week) for week in (2, 15, 28, 41)] for hours in sizes]
    least = [sum(least_cost(*week, 0.002) for week in four) for four in weeks]
    print("| strategy |", " | ".join(f"{hours} h of storage" for hours in sizes), "|")
    for name in STRATEGIES:
        costs = [sum(cost_under(name, *week) for week in four) for four in weeks]
        print(f"| {name} |", " | ".join(f"{x:.1%}" for x in np.divide(costs, least) - 1), "|")
    print("\n| generators | seconds to compile | seconds for 100 designs |")
    for count in (2, 4, 8, 20, 30):
        print(many_generators(count), flush=True)


if __name__ == "__main__":
    main()
