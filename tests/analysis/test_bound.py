"""The lower bound must never be above a feasible design, and should meet it where it can."""

import os
import signal
import sys
import threading
import time
from collections import namedtuple
from dataclasses import dataclass, replace

import numpy as np
import pytest
from systems import (
    BATTERY,
    HOUR,
    HOURS,
    SUN,
    first_hours,
    limits_just_met,
    linear_system,
    random_system,
    study,
)

import mgjax
from mgjax import dispatch
from mgjax.analysis.bound import linear_programme, wear_cost
from mgjax.analysis.bound.solving import Bound, bound_of, lower_bound
from mgjax.components.hydrogen_tank import HydrogenTank
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of
from tests.oracles.reference import cheapest_off_grid, plain_npc

pytestmark = pytest.mark.extra_simulations(False)

ANNUITY = (1 - 1.05**-20) / 0.05


def bound(site):
    return bound_of(first_hours(site), site.bounds)


@pytest.mark.parametrize("lpsp_max", [0.02, 0])
def test_it_equals_an_independent_programme(lpsp_max):
    _, series = random_system(3)
    parts = {
        "pv": {"profile": "sun", "size": {"max": 1e5}, "capital": 700},
        "wind": {"profile": "breeze", "size": {"max": 1e5}, "capital": 3000},
        "battery": {"size": {"max": 1e5}, "capital": 400} | BATTERY,
    }
    site = study(parts, series=series, constraints={"lpsp_max": lpsp_max})
    arrays = (series[name][:480] for name in ("load", "sun", "breeze"))
    npc, sizes = cheapest_off_grid(*arrays, [700, 3000, 400], BATTERY, lpsp_max)
    found = bound_of(first_hours(site, 480), site.bounds)
    assert min(sizes) > 0
    assert found.npc == pytest.approx(npc, rel=1e-9)
    assert list(found.design.values()) == pytest.approx(sizes, rel=1e-6)
    assert (found.infeasible, found.notes) == (False, ())


def awkward_system(seed, strategy):
    """A random system with the keys that `random_system` leaves out, and lives that end early."""
    parts, series = random_system(seed) if strategy == "greedy" else linear_system(seed, False)
    random = np.random.default_rng(seed)
    between = random.uniform
    series["load"] = series["load"] - 15 * (seed % 2)
    parts["box"] = {"type": "converter", "serves": "pv", "efficiency": 0.9, "unit_size": 7}
    parts["box"] |= {"capital": between(0, 300), "replacement": 900, "life_years": between(5, 60)}
    for name, part in parts.items():
        if part["type"] == "generator":
            part |= {"life_hours": between(50, 500), "fuel_escalation": between(-0.1, 0.1)}
            if strategy == "greedy" and name == "old" and "battery" in parts:
                part["charge_to"] = 0.8
    if "battery" in parts:
        parts["battery"]["life_cycles"] = between(3, 30)
        if seed % 3:
            series["temp_air"] = between(-5, 45, HOURS)
            parts["battery"]["wear"] = {"capacity_curve": [0.5, 0.012], "temperature_max": 42}
            parts["battery"]["wear"] |= {"calendar_rate": 5, "calendar_activation": 2700}
    if "grid" in parts:
        parts["grid"] |= {"fixed_charge": 9, "demand_charge": between(0, 2), "co2_per_kwh": 0.4}
        parts["grid"] |= {"price_escalation": 0.03}
        parts["grid"]["outages"] = [{"start": "01-02 06:00", "hours": 9}]
    if strategy == "optimal":
        del parts["battery"]["c_rate"]
        parts["battery"] |= {"power": 60, "power_capital": 300, "cycling_cost": 0.02}
        parts["box"]["size"] = 70
        parts["grid"]["demand_windows"] = [{"value": 1, "hours": [16, 22]}]
    project = {
        "years": 20,
        "discount_rate": between(-0.05, 0.15),
        "salvage": ("discounted", "undiscounted", "none")[random.integers(3)],
        "carbon_price": between(0, 200),
        "carbon_escalation": 0.04,
    }
    return study(parts, series=series, project=project, dispatch={"strategy": strategy})


# Each system is compiled anew, so these are a few that have every kind of part among them.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "seed"), [("greedy", 1), ("greedy", 20), ("day-ahead", 2), ("optimal", 4)]
)
def test_it_is_never_above_a_feasible_design(strategy, seed):
    model, random = first_hours(awkward_system(seed, strategy)), np.random.default_rng(seed)
    ranges = {name: (0.0, 2 * float(size)) for name, size in model.fixed.items()}
    for _ in range(8):
        design = {
            name: random.uniform(*ends) * (random.random() > 0.1) for name, ends in ranges.items()
        }
        outcome = simulate_exactly(model, design)
        limited = limits_just_met(model, outcome)
        # Held to this one design, the bound has no cheaper one to hide a mistake behind.
        alone = bound_of(limited, {name: (size, size) for name, size in design.items()}).npc
        rounding = 1e-9 * abs(outcome.assessment.npc)
        assert alone <= outcome.assessment.npc + rounding
        assert bound_of(limited, ranges).npc <= alone + rounding


def test_it_is_exact_where_greedy_dispatch_has_no_choice():
    _, series = random_system(5)
    series |= {"load": series["load"] - 5, "buy": 0.2 + abs(series["buy"])}
    series["sell"] = abs(series["sell"])
    parts = {
        "pv": {"profile": "sun", "size": 150, "capital": 9, "om": 1, "life_years": 7},
        "box": {"type": "converter", "serves": "pv", "efficiency": 0.9}
        | {"unit_size": 40, "capital": 50},
        "hydro": {"size": 20, "head": 9, "bus": "ac", "capital": 3, "life_years": 50},
        "inverter": {"size": 40, "efficiency": 0.9, "capital": 2},
        "ev_charger": {"load": "ev", "efficiency": 0.8},
        "generator": {"size": 200, "fuel_slope": 0.3, "fuel_price": 9, "fuel_escalation": 0.02},
        "grid": {"size": 50, "efficiency": 0.9, "power_factor": 0.8, "export_limit": 15}
        | {"import_price": "buy", "export_price": "sell", "price_escalation": 0.01}
        | {"fixed_charge": 3, "demand_charge": 0.1, "co2_per_kwh": 0.3}
        | {"outages": [{"start": "01-02 06:00", "hours": 9}]},
    }
    project = {"carbon_price": 80, "carbon_escalation": 0.03}
    model = first_hours(study(parts, series=series, project=project))
    outcome = simulate_exactly(model, {})
    totals = outcome.year.totals
    assert min(totals.exported, totals.imported, totals.dumped, *totals.generated) > 0
    assert bound_of(model, {}).npc == pytest.approx(outcome.assessment.npc, rel=1e-9)


def test_it_is_exact_for_a_battery_that_cools_and_is_the_only_choice():
    wear = {"capacity_curve": [0.4, 0.02], "calendar_rate": 2e-4, "cycle_coefficient": 0}
    parts = {
        "pv": {"profile": "sun", "size": 60},
        "battery": BATTERY | {"size": 150, "capital": 1, "c_rate": 0.12, "wear": wear},
        "grid": {"import_price": 0.3, "export_limit": 0},
    }
    series = {"sun": SUN, "temp_air": 5 + 25 * SUN}
    model = first_hours(study(parts, series=series))
    outcome = simulate_exactly(model, {})
    assert outcome.assessment.accounts["battery"].use.wear > 1 / 20
    assert bound_of(model, {}).npc == pytest.approx(outcome.assessment.npc, rel=1e-9)


def test_a_generator_at_full_load_is_charged_its_idling_and_its_wear():
    engine = {"size": {"min": 10, "max": 50}, "capital": 500, "life_hours": 288, "min_load": 0.3}
    engine |= {"fuel_intercept": 0.05, "fuel_slope": 0.25, "fuel_price": 2, "om_per_hour": 0.1}
    found = bound(study({"generator": engine}))
    assert found.design == pytest.approx({"generator": 10})
    assert found.npc == pytest.approx(plain_npc(5000, 5000, 720 * 0.7, 4, 20, 0.05), rel=1e-4)
    assert [note.split()[0] for note in found.notes] == [
        f"components.generator.{key}"
        for key in ("fuel_intercept", "om_per_hour", "min_load", "life_hours")
    ]


@pytest.mark.parametrize("salvage", ["discounted", "undiscounted", "none"])
@pytest.mark.parametrize("rate", [-0.1, 0, 0.05, 0.3])
def test_the_cost_of_wear_is_under_estimated_closely(salvage, rate):
    engine = {"size": 1, "capital": 1, "life_hours": 20_000}
    project = {"years": 20, "discount_rate": rate, "salvage": salvage}
    model = model_of(study({"generator": engine}, project=project))
    corners = wear_cost.envelope(model, model.parts[0], 0.03, 0.42)
    jumps = np.arange(1, 9) / 20
    wear = np.r_[np.linspace(0.03, 0.42, 997), jumps, jumps + 1e-9]
    excess = [plain_npc(1, 1, 0, 1 / one, 20, rate, salvage) for one in wear]
    excess -= np.interp(wear, *corners)
    assert -1e-12 < excess.min() < 1e-4


@pytest.mark.parametrize(
    ("constraints", "name", "size"),
    [
        ({"lpsp_max": 0.25}, "pv", 12.5),  # 2 x 12.5 + 10 + 10 of the 60 kWh in four hours
        ({"elf_max": 0.25}, "pv", 10),  # half of the load in half of the hours
        ({"lpsp_max": 1, "ssr_min": 0.5}, "pv", 7.5),
        ({"lpsp_max": 1, "autonomy_min": 4}, "battery", 4 * 15 / 0.8 / 0.5),
    ],
)
def test_each_limit_sets_the_size_that_it_should(constraints, name, size):
    parts = {
        "pv": {"profile": "sun", "size": {"max": 99}, "capital": 1},
        "battery": {"size": {"max": 999}, "capital": 99, "soc_min": 0.2}
        | {"discharge_efficiency": 0.5},
    }
    load = np.where(HOUR % 4 < 2, 20.0, 10.0)
    found = bound(study(parts, load, constraints, {"sun": np.ones(HOURS)}))
    assert found.design[name] == pytest.approx(size)


def test_a_carbon_limit_counts_the_grid_and_the_generator():
    parts = {
        "pv": {"profile": "sun", "size": {"max": 99}, "capital": 1},
        "grid": {"size": 2, "co2_per_kwh": 0.5},
        "generator": {"size": 99, "fuel_slope": 0.5, "co2_per_litre": 2},
    }
    site = study(parts, constraints={"co2_max": 72 * 4}, series={"sun": np.ones(HOURS)})
    assert bound(site).design == pytest.approx({"pv": 10 - 2 - 3})


SUNNY = {"pv": {"profile": "sun", "size": {"max": 99}}, "battery": {"size": {"max": 9999}}}


@pytest.mark.parametrize(
    ("parts", "key", "possible", "impossible"),
    [
        ({"generator": {"size": {"max": 9}}}, "lpsp_max", 0.11, 0.09),
        ({"battery": {"size": {"max": 9999}}}, "terminal_soc", False, True),
        ({"grid": {}, "pv": {"profile": "sun", "size": {"max": 999}}}, "ssr_min", 0.45, 0.47),
        ({"grid": {"export_limit": 0}, "pv": {"profile": "sun", "size": 99}}, "dump_max", 0.9, 0.8),
        # However full the battery is, it charges no vehicle in the 13 hours of darkness.
        (SUNNY | {"ev_charger": {"load": "ev"}}, "ev_elf_max", 0.55, 0.53),
    ],
)
def test_infeasibility_is_proved(parts, key, possible, impossible):
    series = {"sun": SUN, "ev": np.ones(HOURS)}
    met, missed = (
        bound(study(parts, constraints={key: limit}, series=series))
        for limit in (possible, impossible)
    )
    assert met.npc is not None and not met.infeasible
    assert missed[:3] == (None, {}, True)
    assert f"constraints.{key}" in missed.notes[0]


@pytest.mark.parametrize(("buy", "sell"), [(0.1, 0.3), (-0.1, 0)])
def test_a_line_with_no_limit_buys_only_what_the_site_can_use(buy, sell):
    found = bound(study({"grid": {"import_price": buy, "export_price": sell}}))
    assert found.npc == pytest.approx(720 * buy * ANNUITY)
    assert "components.grid.export_price" in found.notes[0]


def test_a_fixed_charge_is_not_forced_on_a_design_without_the_grid():
    parts = {
        "grid": {"size": {"max": 20}, "fixed_charge": 100},
        "generator": {"size": {"max": 10}, "capital": 1},
    }
    found = bound(study(parts))
    assert found.npc == pytest.approx(10)
    assert "components.grid.fixed_charge" in found.notes[0]


def test_a_whole_year_of_a_study_and_its_gap():
    parts = {"generator": {"size": {"max": 40}, "unit_size": 4, "capital": 400}}
    site = study(parts)
    found = lower_bound(site)
    assert (found.npc, found.design) == (pytest.approx(1000), pytest.approx({"generator": 10}))
    assert found.notes == ("components.generator.unit_size is relaxed to parts of a unit.",)
    assert found.gap(mgjax.simulate(site, {"generator": 12}).npc) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("least", "npc", "gap"),
    [
        (100, 110, 0.1),
        (100, 100 - 1e-9, 0),
        (100, 90, None),
        (100, np.nan, None),
        (-100, -90, 0.1),
        (-100, 5, None),
        (0, 5, None),
        (0, 0, 0),
        (None, 5, None),
    ],
)
def test_the_gap(least, npc, gap):
    assert Bound(least, {}, False, ()).gap(npc) == gap


def reason(found):
    assert found[:3] == (None, {}, False)
    (note,) = found.notes
    return note


def test_what_the_programme_does_not_know_gives_no_bound():
    @dataclass(frozen=True, kw_only=True)
    class Rebated(dispatch.Grid):
        rebate: float = 0.0

    model = first_hours(study({"grid": {}}))

    def with_part(**changes):
        return bound_of(replace(model, parts=(replace(model.parts[0], **changes),)), {})

    assert "constraints.noise_max" in reason(bound_of(replace(model, limits={"noise_max": 1}), {}))
    tank = replace(model.parts[0].keys, kind=HydrogenTank)
    assert "the type of components.grid" in reason(with_part(keys=tank))
    assert "components.grid.rebate" in reason(with_part(device=Rebated(size=0, rebate=1)))
    assert with_part(device=Rebated(size=0)).npc == 0
    inputs = namedtuple("Inputs", [*model.inputs._fields, "heat"])(*model.inputs, np.ones(72))
    assert "heat" in reason(bound_of(replace(model, inputs=inputs), {}))


def test_too_short_a_life_gives_no_bound():
    site = study({"generator": {"size": 10, "capital": 1, "life_hours": 1}})
    assert "components.generator could wear out" in reason(lower_bound(site))


def test_a_programme_with_no_optimum_gives_no_bound():
    model = first_hours(study({"grid": {"demand_charge": 1}}))
    paid = model.inputs._replace(demand_charge=-model.inputs.demand_charge)
    assert "unbounded" in reason(bound_of(replace(model, inputs=paid), {}))


def test_a_programme_that_the_solver_refuses_is_not_called_infeasible():
    model = first_hours(study({"pv": {"profile": "sun", "size": {"max": 1}}}, series={"sun": SUN}))
    blinding = model.inputs._replace(components={"pv": {"resource": np.full(72, 1e16)}})
    found = bound_of(replace(model, inputs=blinding), {"pv": (0, 1)})
    assert "could not be solved" in reason(found)


def test_running_out_of_time_gives_no_bound():
    site = study(SUNNY, series={"sun": SUN})
    assert "not solved in 0.001 s" in reason(lower_bound(site, time_limit=0.001))


@pytest.mark.parametrize("time_limit", [0, -1, np.nan, "soon"])
def test_a_bad_time_limit_is_refused(time_limit):
    with pytest.raises(mgjax.InputError, match="time_limit"):
        lower_bound(study({"grid": {}}), time_limit=time_limit)


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself Ctrl-C")
@pytest.mark.parametrize("presolve", [5, 1000], ids=["interior", "simplex"])
def test_ctrl_c_stops_the_solver(presolve, monkeypatch):
    """A packing problem with no structure, which each method takes minutes to solve."""
    monkeypatch.setattr(linear_programme, "_TIME_TO_PRESOLVE", presolve)
    programme, random, count = linear_programme.Programme(), np.random.default_rng(0), 20_000
    taken = programme.columns(count, 0, 1)
    used = sum(taken[random.permutation(count)] * random.random(count) for _ in range(8))
    programme.at_most(used, 1)
    programme.cost = (taken * -random.random(count)).sum()
    before, began = set(threading.enumerate()), time.monotonic()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            programme.solve(60)
    finally:
        signal.signal(signal.SIGINT, handler)
    for thread in set(threading.enumerate()) - before:
        thread.join()
    assert time.monotonic() - began < 30
