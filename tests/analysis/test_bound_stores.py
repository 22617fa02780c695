"""The lower bound with every kind of store and flexible demand, and the check of a joint plan."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import jax
import numpy as np
import pytest
from systems import HOUR, HOURS, SUN, first_hours, limits_just_met, study

import mgjax
from mgjax import extend
from mgjax.analysis import cross_checks, simulation
from mgjax.analysis.bound import plan_gap as checking
from mgjax.analysis.bound.plan_gap import plan_gap
from mgjax.analysis.bound.solving import bound_of
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of
from tests.oracles.joint_programme import cost_of, least_cost

pytestmark = pytest.mark.extra_simulations(False)

ONE_YEAR = {"format": 3, "project": {"years": 1, "discount_rate": 0}}
CLOCK = HOUR % 24
DAY = 1.0 * ((CLOCK >= 6) & (CLOCK < 18))
NIGHT_RATE = np.where(CLOCK < 6, 0.1, 0.3)


def every_store(seed):
    """Components and series with each kind of store. Seeds differ only in their numbers."""
    draw = np.random.default_rng(seed).uniform
    series = {"sun": SUN * draw(0, 1, HOURS), "hydrogen": DAY * draw(0, 1, HOURS)}
    series |= {"heat": draw(0, 40, HOURS), "cop": draw(2, 4, HOURS), "ev": draw(0, 15, HOURS)}
    series["sell"] = draw(0, 0.2, HOURS) * np.where(CLOCK == 19, 9, 1)
    series |= {"buy": series["sell"] + 0.05, "load": draw(20, 80, HOURS)}

    def electric(kind, most):
        losses = {"charge_efficiency": draw(0.8, 1), "discharge_efficiency": draw(0.8, 1)}
        keys = {"size": draw(10, most), "soc_min": 0.1, "self_discharge_per_day": draw(0, 0.2)}
        return {"type": kind} | losses | keys

    fleet = {"vehicles": 3, "daily_energy": draw(10, 30), "max_power": 11}
    parts = {
        "pv": {"profile": "sun", "size": draw(100, 400)},
        "battery": electric("battery", 200) | {"power": draw(10, 50)},
        "second": electric("battery", 200) | {"c_rate": 0.2},
        "supercapacitor": electric("supercapacitor", 20),
        "hydrogen_tank": {"size": draw(10, 40), "efficiency": 0.95},
        "electrolyser": {"size": draw(60, 90), "efficiency": 0.7},
        "fuel_cell": {"size": draw(5, 20), "efficiency": 0.5},
        "hydrogen_station": {"size": 3, "efficiency": 0.9},
        "v2g": {"size": 4, "efficiency": 0.5, "tariff": 0.02},
        "flexible_load": {"load": "heat", "size": 25, "storage": draw(20, 90), "efficiency": "cop"},
        "ev_charger": {"size": 30, "efficiency": 0.9, "load": "ev", "charging": "managed"}
        | {"fleet": {"vans": fleet | {"window": [18, 7]}, "cars": fleet | {"window": [2, 12]}}},
        "inverter": {"size": 150, "efficiency": 0.95},
        "grid": {"size": 200, "import_price": "buy", "export_price": "sell", "efficiency": 0.98}
        | {"demand_charge": draw(0.1, 1), "outages": [{"start": "01-02 06:00", "hours": 3}]},
        "generator": {"size": 99, "fuel_slope": 0.3, "fuel_price": 2},
    }
    return parts, series


def bound(parts, series=None, hours=72, **tables):
    site = study(parts, series=series, **ONE_YEAR | tables)
    return bound_of(first_hours(site, hours), site.bounds)


def test_with_fixed_sizes_it_equals_the_joint_programme():
    used = set()
    for parts, series in map(every_store, range(3)):
        model = first_hours(study(parts, series=series, **ONE_YEAR), 96)
        best = least_cost(model.plant(model.fixed), model.inputs)
        assert bound_of(model, {}).npc == pytest.approx(best.cost, rel=1e-8)
        used |= {name for name, flow in best.flows.items() if flow.any()}
    assert used > {"v2g", "fuel_cell", "second out", "supercapacitor out", "flexible_load level"}


@pytest.mark.slow
def test_it_is_never_above_a_design_with_every_store():
    parts, series = every_store(5)
    draw = np.random.default_rng(5).uniform
    parts["biomass"] = {"size": 20, "efficiency": 0.3, "feedstock": 4, "feedstock_price": 50}
    parts["biomass"] |= {"hours": [[4, 20]], "co2_per_kg": 0.1}
    for part in parts.values():
        part |= {"capital": draw(0, 9), "fixed_capital": draw(0, 99), "life_years": draw(3, 30)}
    for name in ("electrolyser", "fuel_cell", "biomass"):
        parts[name] |= {"om_per_hour": 0.01, "life_hours": 200}
    parts["battery"] |= {"grid_charging": False, "export": False}
    parts["supercapacitor"] |= {"life_cycles": 20, "soc_initial": 0.9}
    parts["hydrogen_tank"]["soc_initial"] = 0.5
    parts["hydrogen_station"]["dispenser_capital"] = 30
    parts["flexible_load"]["storage_capital"] = 2
    site = study(parts, series=series, format=3)
    model = first_hours(site)
    ranges = {name: (0.0, 2 * float(size)) for name, size in model.fixed.items()}
    for _ in range(5):
        design = {name: draw(*ends) * (draw() > 0.1) for name, ends in ranges.items()}
        outcome = simulate_exactly(model, design)
        limited, npc = limits_just_met(model, outcome), outcome.assessment.npc
        alone = bound_of(limited, {name: (size, size) for name, size in design.items()}).npc
        assert alone <= npc + 1e-9 * abs(npc)
        gap = plan_gap(outcome)  # whose programme must allow the schedule that it checks
        assert gap.avoidable_unserved or gap.least_cost <= gap.running_cost + 1e-6
    assert bound_of(limited, ranges, time_limit=1).npc <= alone + 1e-9 * abs(npc)


def test_it_sizes_hydrogen_as_worked_by_hand():
    """The 120 kWh of each night take 240 kWh of hydrogen, and so 300 kWh from the day's sun."""
    parts = {
        "pv": {"profile": "sun", "size": {"max": 99}, "capital": 1},
        "electrolyser": {"size": {"max": 99}, "capital": 1, "efficiency": 0.8},
        "hydrogen_tank": {"size": {"max": 99}, "capital": 1},
        "fuel_cell": {"size": {"max": 99}, "capital": 1, "efficiency": 0.5},
    }
    best = {"pv": 35, "electrolyser": 25, "hydrogen_tank": 240 / 39.4 / 0.9, "fuel_cell": 10}
    assert bound(parts, {"sun": DAY}).design == pytest.approx(best)


@pytest.mark.slow
def test_it_equals_pypsas_optimum_for_a_battery_and_hydrogen():
    """Its series are steady for three hours, so a step can stand for three, as in PyPSA."""
    data = Path(os.environ.get("MGJAX_REFERENCE_DATA", "none"))
    if not (path := data.parent / "peers/pypsa-battery-hydrogen/study.toml").exists():
        pytest.skip("needs MGJAX_REFERENCE_DATA")
    site = mgjax.load_study(path)
    keys = {"battery": ("om", "c_rate"), "tank": ("om",), "shedding": ("import_price",)}
    each = ((name, key) for name in keys for key in keys[name])
    site = site.with_overrides(
        {f"components.{x}.{key}": 3 * getattr(site.components[x], key) for x, key in each}
    )
    model = model_of(site)
    model = replace(model, inputs=jax.tree.map(lambda series: series[::3], model.inputs))
    assert bound_of(model, site.bounds).npc == pytest.approx(8_078_135.675, rel=1e-9)


def test_it_sizes_a_flexible_loads_storage_and_a_fleets_chargers():
    parts = {
        "flexible_load": {"load": "heat", "size": {"max": 99}, "capital": 0.01, "efficiency": 3}
        | {"storage": {"max": 999}, "storage_capital": 0.01},
        "ev_charger": {"size": {"max": 99}, "capital": 9, "charging": "managed", "window": [22, 6]}
        | {"fleet": {"vans": {"vehicles": 2, "daily_energy": 40, "max_power": 50}}},
        "grid": {"import_price": "buy"},
    }
    found = bound(parts, {"heat": np.full(HOURS, 6.0), "buy": NIGHT_RATE})
    best = {"flexible_load": 8, "flexible_load.storage": 18 * 6, "ev_charger": 10}
    assert found.design == pytest.approx(best)


@pytest.mark.parametrize(
    ("rules", "saving"),
    [
        ({}, 60 * (0.5 - 0.1)),  # it fills at night, and gives all in the dear hour
        ({"export": False}, 10 * 0.5 + 50 * 0.3 - 60 * 0.1),
        ({"grid_charging": False}, 24 * 0.5),  # it has only the 2 kW that are spare by day
        ({"grid_charging": False, "export": False}, 10 * 0.5 + 14 * 0.3),
    ],
)
def test_a_battery_trades_only_as_its_rules_allow(rules, saving):
    series = {
        "sun": DAY,
        "sell": 0.5 * (CLOCK == 20),
        "buy": np.where(CLOCK == 20, 0.5, NIGHT_RATE),
    }
    parts = {
        "pv": {"profile": "sun", "size": 12},
        "battery": {"size": 60} | rules,
        "grid": {"import_price": "buy", "export_price": "sell"},
    }
    # With the sun's 24 kWh free, it buys that much less at night.
    free = 24 * 0.1 * rules.get("grid_charging", True)
    assert bound(parts, series).npc == pytest.approx(3 * (6 + 15 + 5 - saving - free))


@pytest.mark.parametrize(("fixed", "pv", "npc"), [(20, 10, 20 + 10 + 108), (100, 0, 216)])
def test_fixed_capital_is_paid_in_full_or_not_at_all(fixed, pv, npc):
    parts = {
        "pv": {"profile": "sun", "size": {"max": 500}, "capital": 1, "fixed_capital": fixed},
        "grid": {"import_price": 0.3},
    }
    found = bound(parts, {"sun": DAY})
    assert (found.npc, found.design["pv"]) == pytest.approx((npc, pv))


@pytest.mark.slow
def test_net_metering_is_billed_as_a_simulation_bills_it():
    tariff = {"energy": [{"rate": 0.2}, {"rate": 0.3, "hours": [12, 20]}], "fixed_per_month": 5}
    grid = {"tariff": tariff | {"metering": "net-metering"}, "export_price": 0.05}
    summer = SUN * (1 - 0.6 * np.cos(2 * np.pi * HOUR / HOURS))
    site = study({"pv": {"profile": "sun", "size": 35}, "grid": grid}, series={"sun": summer})
    outcome = simulate_exactly(model_of(site), {})
    gap = plan_gap(outcome)
    assert outcome.year.totals.exported > outcome.year.totals.imported
    assert gap.least_cost == pytest.approx(gap.running_cost, rel=1e-7)
    assert mgjax.lower_bound(site).npc <= outcome.assessment.npc + 1e-6


class Vat(extend.Device):
    """A user's store whose power is `size ** growth`."""

    growth: float = 1.0

    def power_limits(self, size, level, hour):
        return jax.numpy.minimum(size**self.growth, level), size - level

    def next_level(self, size, level, power, hour):
        return level + power

    def linear_form(self, size, series):
        return extend.LinearForm(size, size, outlets=(extend.Outlet(size**self.growth),))


@pytest.fixture
def vat(monkeypatch):
    monkeypatch.setitem(Vat.registry, "vat", Vat)
    return {"vat": {"size": {"max": 400}, "capital": 0.1}, "grid": {"import_price": "buy"}}


def test_a_users_store_is_bounded_by_its_linear_form(vat):
    found = bound(vat, {"buy": NIGHT_RATE})
    assert (found.npc, found.design["vat"]) == pytest.approx((18 + 72, 180))
    # At 5 kW of output it has 25 kWh to give. No tangent may make that any dearer.
    vat["vat"] |= {"growth": 0.5, "size": {"max": 25}}
    assert bound(vat, {"buy": NIGHT_RATE}).npc == pytest.approx(2.5 + 3 * (60 - 25 * 0.2))
    vat["vat"]["growth"] = 2
    found = bound(vat, {"buy": NIGHT_RATE})
    assert found.npc is None and "components.vat, whose limits grow faster" in found.notes[0]


# The check of a plan. Greedy dispatch stands in for a poor plan, and is quick to compile.


@pytest.mark.slow
def test_the_check_counts_costs_as_the_joint_programme_does():
    parts, series = every_store(1)
    for name in ("second", "supercapacitor", "flexible_load", "ev_charger", "inverter"):
        del parts[name]
    parts["grid"]["co2_per_kwh"] = 0.4
    parts["hydrogen_station"]["size"] = 0.9  # which leaves some demand unmet, however it is run
    project = {"years": 20, "discount_rate": 0.05, "carbon_price": 50}
    model = first_hours(study(parts, series=series, format=3, project=project), 96)
    outcome = simulate_exactly(model, {})
    plant, inputs, totals, _ = outcome.year.run
    gap, best, kg = plan_gap(outcome), least_cost(plant, inputs), totals.of(*plant.demands)
    unmet = best.flows["hydrogen unmet"].sum()
    assert gap.running_cost == pytest.approx(cost_of(plant, totals) - 4000 * kg["unmet"])
    assert gap.least_cost == pytest.approx(best.cost - 4000 * unmet, rel=1e-6)
    assert gap.avoidable_unserved == pytest.approx(39.4 * (kg["unmet"] - unmet))
    assert min(unmet, gap.avoidable_unserved) > 0


@dataclass
class Checked:
    """The part of a result that the check fills."""

    notes: list
    plan_check: dict | None = None


def two_stores(**grid):
    parts = {name: {"size": 30, "capital": 100} for name in ("battery", "supercapacitor")}
    parts["grid"] = {"import_price": "buy"} | grid
    return study(parts, series={"buy": NIGHT_RATE}, **ONE_YEAR)


@pytest.fixture
def checked(monkeypatch):
    """The `plan_check` and the new notes of a study, as though its greedy year had been planned."""
    monkeypatch.setenv("MGJAX_EXTRA_SIMULATIONS", "1")

    def check(site, solves=True):
        outcome = simulate_exactly(first_hours(site), {})
        monkeypatch.setattr(cross_checks, "simulate_exactly", lambda *_: outcome)
        planned = site.with_overrides({"dispatch.strategy": "optimal"})
        result = cross_checks.with_plan_check(planned, Checked([]), {}, solves)
        return result.plan_check, result.notes

    return check


def test_a_dear_plan_is_warned_of_in_money_and_in_shares(checked):
    figures, (note,) = checked(two_stores())
    assert (figures["running_cost"], figures["least_cost"]) == pytest.approx((180, 180 - 36))
    assert "up to 36.00 a year lower, which is 20.0% of that cost and 0.6% of the NPC" in note
    assert note.code == "dispatch"


@pytest.mark.slow
def test_a_plan_that_loses_load_needlessly_is_warned_of(checked):
    figures, (note,) = checked(two_stores(outages=[{"start": "01-02 12:00", "hours": 8}]))
    assert (figures["unserved"], figures["avoidable_unserved"]) == pytest.approx((80, 60))
    assert "up to 60 of the 80 kWh" in note


def test_a_plan_that_cannot_be_bettered_has_no_note(checked):
    figures, notes = checked(two_stores(import_price=0.2))
    assert (figures["excess_cost"], notes) == (0, [])


@pytest.mark.slow
def test_a_generators_idling_is_not_held_against_the_plan():
    engine = {"size": 50, "fuel_intercept": 0.08, "fuel_slope": 0.25, "fuel_price": 1}
    gap = plan_gap(
        simulate_exactly(first_hours(study({"generator": engine | {"min_load": 0.3}})), {})
    )
    assert (gap.running_cost, gap.least_cost) == pytest.approx([72 * (4 + 15 * 0.25)] * 2)


def test_a_plan_that_is_not_checked_says_so(checked, monkeypatch):
    unchecked = (None, ["The plan of several stores is approximate, and is unchecked."])
    assert checked(two_stores(), solves=False) == unchecked
    monkeypatch.setattr(checking, "TIME_LIMIT", 0.0)
    assert "is unchecked, as its linear programme was not solved" in checked(two_stores())[1][0]
    monkeypatch.setenv("MGJAX_EXTRA_SIMULATIONS", "0")
    assert checked(two_stores()) == unchecked


@pytest.mark.parametrize(
    ("stores", "jointly"),
    [([], False), (["battery"], False), (["supercapacitor"], True), (["battery", "vat"], True)],
)
def test_one_battery_alone_needs_no_check(stores, jointly, vat):
    site = study(
        {name: {"size": 9} for name in stores} | {"grid": {}}, dispatch={"strategy": "optimal"}
    )
    assert model_of(site).plans_jointly == jointly


@pytest.mark.slow
def test_a_sweep_does_not_pay_for_the_check(monkeypatch):
    asked = []
    monkeypatch.setattr(
        simulation, "with_plan_check", lambda _, result, __, solves: asked.append(solves) or result
    )
    mgjax.simulate(site := study({"grid": {"import_price": 0.1}}))
    mgjax.sweep(site, {"components.grid.import_price": [0.2, 0.3]})
    assert asked == [True, False, False]
