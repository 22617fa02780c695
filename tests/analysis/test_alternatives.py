import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from systems import HOUR, SUN, problems, study

import mgjax
from mgjax.analysis import alternatives
from mgjax.analysis.optimising.runs import Found, Run
from mgjax.engine.batch import score_exactly

pytestmark = pytest.mark.extra_simulations(False)

SERIES = {"sun": SUN, "breeze": 0.25 + 0.25 * np.sin(HOUR / 17)}
PARTS = {
    "=pv": {"type": "pv", "profile": "sun", "size": {"max": 60}, "unit_size": 5, "capital": 4000},
    # Too dear to pay, even as one turbine.
    "wind": {"profile": "breeze", "size": {"max": 20}, "unit_size": 10, "capital": 200_000},
    "battery": {"size": {"max": 200}, "unit_size": 20, "capital": 9000},
    "generator": {
        "size": {"max": 12},
        "unit_size": 4,
        "capital": 2000,
        "fuel_slope": 0.3,
        "fuel_price": 1,
    },
}


def site(parts=PARTS, **tables):
    search = {"population": 32, "iterations": 40, "gradient_steps": 0}
    return study(parts, series=SERIES, constraints={"lpsp_max": 0.01}, search=search, **tables)


@pytest.fixture(scope="module")
def sized():
    return mgjax.size(site(format=2), alternatives=True)


@pytest.fixture(scope="module")
def by_brute_force():
    """The least violation and cost among all the designs that have just those technologies."""
    axes = (np.arange(0, x["size"]["max"] + 1, x["unit_size"]) for x in PARTS.values())
    designs, best = np.array(list(itertools.product(*axes)), float), {}
    with jax.enable_x64(True):
        costs, violations = mgjax.evaluate(site(format=2), designs)
    for design, *score in zip(designs, violations.tolist(), costs.tolist(), strict=True):
        names = tuple(itertools.compress(PARTS, design))
        best[names] = min(best.get(names, score), score)
    return best


@pytest.mark.slow
def test_each_row_is_the_best_of_all_designs_with_its_technologies(sized, by_brute_force):
    rows = {tuple(row["technologies"]): row for row in sized.alternatives}
    feasible = sorted((x for x in by_brute_force.items() if x[1][0] == 0), key=lambda x: x[1])
    assert [names for names, row in rows.items() if row["feasible"]] == [x for x, _ in feasible]
    for names, row in rows.items():
        assert row["violation"] == pytest.approx(by_brute_force[names][0], rel=1e-6)
        assert not row["feasible"] or row["npc"] == pytest.approx(by_brute_force[names][1])
        assert tuple(name for name in PARTS if row["design"][name]) == names
    assert by_brute_force.keys() - rows.keys() == {(), ("battery",)}  # which serve no load
    assert len(rows) == len(sized.alternatives) > len(feasible) > 4
    assert (sized.design, sized.npc) == tuple(sized.alternatives[0][x] for x in ("design", "npc"))


@pytest.mark.slow
@pytest.mark.parametrize("uncertain", [False, True])
def test_a_row_has_the_figures_that_simulate_gives(sized, uncertain):
    one, rows = site(format=2), sized.alternatives[::4]
    if uncertain:
        load = {"kind": "load", "daily_energy": 240, "years": 3, "year_noise": 0.2}
        risk = {"method": "history", "objective": "cvar", "confidence": 0.6, "check": 0}
        one = one.with_overrides({"series.load": {"synthetic": load}, "uncertainty": risk})
        rows = [alternatives.alternative_row(one, row["design"]) for row in rows]
    assert {row["feasible"] for row in rows} == {True, False}
    for row in rows:
        result = mgjax.simulate(one, row["design"])
        capital = sum(cost["capital"] for cost in result.components.values())
        assert (row["feasible"], row["npc"], row["lcoe"]) == (
            result.feasible,
            result.npc,
            result.lcoe,
        )
        assert row["capital"] == pytest.approx(capital, rel=1e-12)
        assert row["renewable_fraction"] == result.reliability["renewable"]
        assert row["lpsp"] == result.reliability["lpsp"]
        assert row["fuel_litres"] == result.annual["fuel_litres"]
        assert row.get("npc_cvar") == (result.summary["npc"]["cvar"] if uncertain else None)


@pytest.mark.slow
def test_searches_that_fail_go_on_from_those_with_fewer_technologies(
    sized, by_brute_force, monkeypatch
):
    """The main search and every one that has wind are made to end at their largest design."""
    solve = alternatives.solve

    def spoilt(runs, progress):
        founds = solve(runs, progress)
        for index, run in enumerate(runs):
            if run.space.upper[1]:
                npc, violation = score_exactly(run.study, run.space.upper)
                design = dict(zip(PARTS, run.space.upper.tolist(), strict=True))
                founds[index] = founds[index]._replace(design=design, npc=npc, violation=violation)
        return founds

    monkeypatch.setattr(alternatives, "solve", spoilt)
    best, rows = alternatives.rank_alternatives(Run.of(site(format=2)))
    assert best.design == sized.design
    windy = [x for x in rows if {"wind", "generator"} <= set(x["technologies"])]
    assert [x["npc"] for x in windy] == pytest.approx(
        [by_brute_force[tuple(x["technologies"])][1] for x in windy]
    )
    assert len(windy) == 4


def test_a_technology_of_any_size_that_does_not_pay_makes_no_row():
    wind = {"profile": "breeze", "size": {"max": 20}, "capital": 20_000}
    result = mgjax.size(site(PARTS | {"wind": wind}, format=2), alternatives=True)
    names = [tuple(row["technologies"]) for row in result.alternatives]
    assert len(set(names)) == len(names)
    assert ("=pv", "generator") in names
    assert ("=pv", "wind", "generator") not in names
    assert "=pv + wind + generator" in result.notes[-1]


def test_the_rows_are_saved_with_names_as_text_and_load_again(sized, tmp_path):
    sized.save(tmp_path)
    assert mgjax.load_result(tmp_path).alternatives == sized.alternatives
    table = pd.read_csv(tmp_path / "alternatives.csv")
    assert table["npc"].tolist() == pytest.approx([row["npc"] for row in sized.alternatives])
    assert table["size_=pv"][0] == sized.design["=pv"] > 0
    assert table["technologies"][0] == "'" + " + ".join(sized.alternatives[0]["technologies"])


def test_what_is_optional_and_what_goes_with_it():
    later = [{"after_years": 5, "size": {"max": 9}}]
    parts = {
        "pv": {"profile": "sun", "size": {"max": 9}, "unit_size": 3},
        "clipper": {"type": "converter", "serves": "pv", "size": {"max": 9}},
        "battery": {"size": 0, "additions": later, "power": {"max": 9}},
        "follower": {"type": "converter", "serves": "battery"},
        "inverter": {"size": {"max": 9}},
        "wind": {"profile": "breeze", "size": {"min": 1, "max": 9}},
        "generator": {"size": 5, "additions": later},
    }
    one = site(parts, format=2)
    assert alternatives.optional_technologies(one) == ("pv", "battery")
    no_battery = dict.fromkeys(["battery.addition_1", "battery.power"], (0, 0))
    assert alternatives.bounds_of(one, ["pv"]) == one.bounds | no_battery | {"pv": (3, 9)}
    assert alternatives.bounds_of(one, ["battery"]) == one.bounds | {
        "pv": (0, 0),
        "clipper": (0, 0),
    }


def test_a_fuel_cell_is_not_tried_without_its_tank():
    one = site({name: {"size": {"max": 9}} for name in ("fuel_cell", "hydrogen_tank")})
    found = list(alternatives.every_combination(one))
    assert found == [(), ("hydrogen_tank",), ("fuel_cell", "hydrogen_tank")]


def test_too_many_technologies_are_refused_by_name():
    many = site({f"roof{n}": PARTS["=pv"] for n in range(9)})
    refusal = problems(mgjax.size, many, alternatives=True)["alternatives"]
    assert "9 optional technologies (roof0, " in refusal


def chemistries():
    """A day's surplus is worth storing in a dear battery, and a rare one only in a cheap one."""
    parts = {
        "pv": {"profile": "sun", "size": 80},
        "efficient": {"type": "battery", "size": {"max": 400}, "capital": 420},
        "lossy": {"type": "battery", "size": {"max": 900}, "capital": 60},
        "grid": {"import_price": 0.3},
    }
    parts["lossy"] |= {"charge_efficiency": 0.45}
    weather = SUN * np.repeat(np.random.default_rng(1).random(365), 24)
    return study(parts, series={"sun": weather}, search={"gradient_steps": 0})


@pytest.mark.slow
def test_two_chemistries_are_ranked_alone_and_together_as_a_grid_of_sizes_ranks_them():
    rows = mgjax.size(chemistries(), alternatives=True).alternatives
    axes = np.linspace(0, 400, 81), np.linspace(0, 900, 91)
    costs = np.array(mgjax.evaluate(chemistries(), np.stack(np.meshgrid(*axes), -1)).npc)
    least = {
        ("efficient", "lossy"): costs[1:, 1:].min(),
        ("efficient",): costs[0].min(),
        ("lossy",): costs[:, 0].min(),
        (): costs[0, 0],
    }
    assert [tuple(row["technologies"]) for row in rows] == sorted(least, key=least.get)
    assert [row["npc"] for row in rows] == pytest.approx(sorted(least.values()), rel=1e-3)


@pytest.mark.slow
def test_a_sliver_of_a_second_battery_does_not_head_the_ranking(monkeypatch):
    site, designs = chemistries(), [{"efficient": 50.0, "lossy": x} for x in (0.001, 0.0)]
    costs = [mgjax.simulate(site, one).npc for one in designs]
    assert costs[0] < costs[1]
    founds = [Found(x, npc, 0.0, None, 0) for x, npc in zip(designs, costs, strict=True)]
    monkeypatch.setattr(alternatives, "_search_combinations", lambda *_: founds)
    best, [row] = alternatives.rank_alternatives(Run.of(site))
    assert (best.design, row["technologies"]) == (designs[1], ["efficient"])
