import itertools

import jax
import numpy as np
import pytest
from systems import BATTERY, SUN, study

import mgjax
from mgjax.analysis.optimising import runs
from tests.oracles.reference import cheapest_off_grid

pytestmark = pytest.mark.extra_simulations(False)


@pytest.fixture(scope="module")
def island():
    """A kW of PV and of wind in Sand Point's real weather, and its load."""
    site = mgjax.load_study("sand-point")
    hourly = mgjax.simulate(site, dict.fromkeys(site.variables, 1)).hourly
    return {"load": hourly.load, "sun": hourly.output_pv, "breeze": hourly.output_wind}


def off_grid(series, lpsp_max):
    parts = {
        "pv": {"profile": "sun", "size": {"max": 20_000}, "capital": 1500},
        "wind": {"profile": "breeze", "size": {"max": 10_000}, "capital": 3000},
        "battery": {"size": {"max": 200_000}, "capital": 400} | BATTERY,
    }
    return study(parts, series=series, constraints={"lpsp_max": lpsp_max})


@pytest.mark.slow
@pytest.mark.parametrize("lpsp_max", [0.01, 0])
def test_the_default_search_finds_the_linear_programmes_optimum(island, lpsp_max):
    arrays = (values.to_numpy() for values in island.values())
    optimum, _ = cheapest_off_grid(*arrays, [1500, 3000, 400], BATTERY, lpsp_max)
    site = off_grid(island, lpsp_max)
    for seed in range(16):
        result = mgjax.size(site, seed=seed)
        assert result.feasible
        assert -1e-7 < result.npc / optimum - 1 < 0.0002


@pytest.fixture(scope="module")
def optimum(island):
    return cheapest_off_grid(
        *(one.to_numpy() for one in island.values()), [1500, 3000, 400], BATTERY, 0.01
    )[0]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", mgjax.search.OPTIMISERS)
def test_each_algorithm_comes_near_the_optimum_unpolished(island, optimum, algorithm):
    ends = mgjax.compare(off_grid(island, 0.01), algorithm, seeds=3).runs
    print(algorithm, [f"{npc / optimum - 1:.3%}" for npc in ends.npc])
    assert ends.feasible.all()
    assert ends.npc.between(optimum * (1 - 1e-7), optimum * 1.05).all()


@pytest.mark.slow
def test_the_gradient_alone_mends_a_poor_search(island, optimum):
    site = off_grid(island, 0.01)
    start = np.array([3000.0, 6000.0, 60_000.0])
    designs = runs._gradient_proposals([runs.Run.of(site)], [start], [True])[0]
    scores = mgjax.evaluate(site, np.vstack([start, designs]))
    assert scores.npc[0] > 1.5 * optimum
    assert np.where(scores.feasible, scores.npc, np.inf).min() < 1.02 * optimum


@pytest.mark.slow
def test_polish_never_gives_a_worse_design(island):
    site = off_grid(island, 0.01).with_overrides({"search.patience": 1})
    for seed in range(4):
        rough = mgjax.size(site.with_overrides({"search.polish": False}), seed=seed)
        polished = mgjax.size(site, seed=seed)
        assert polished.feasible
        assert polished.npc < rough.npc


@pytest.mark.slow
def test_an_unpolished_answer_is_feasible_in_float64(island):
    site = off_grid(island, 0.01).with_overrides({"search.polish": False})
    for seed in range(8):
        result = mgjax.size(site, seed=seed, algorithm="mfo")
        assert result.reliability["lpsp"] <= 0.01
        assert result.npc == pytest.approx(result.convergence.npc.iloc[-1], rel=1e-4)


def test_a_seed_gives_one_result_whatever_the_callers_precision(island):
    site = off_grid(island, 0.01)
    first = mgjax.size(site, seed=3)
    with jax.enable_x64(True):
        assert mgjax.size(site, seed=3).to_dict() == first.to_dict()
    assert not mgjax.size(site, seed=4).convergence.equals(first.convergence)
    assert first.provenance["seed"] == 3
    assert mgjax.simulate(site, first.design).npc == first.npc


def test_whole_units_match_trying_every_design(island):
    units = {"pv": 1000, "wind": 500, "battery": 5000}
    site = off_grid(island, 0.02)
    for name, unit in units.items():
        capital = {"pv": 1500, "wind": 3000, "battery": 400}[name] * unit
        keys = {f"components.{name}.unit_size": unit, f"components.{name}.capital": capital}
        site = site.with_overrides(keys)
    steps = (np.arange(0, site.bounds[name][1] + 1, unit) for name, unit in units.items())
    every = np.array(list(itertools.product(*steps)))
    scores = mgjax.evaluate(site, every)
    best = np.where(scores.feasible, scores.npc, np.inf).min()
    result = mgjax.size(site)
    assert result.npc == pytest.approx(best, rel=1e-6)
    assert all(result.design[name] % unit == 0 for name, unit in units.items())
    tried = mgjax.size(site, algorithm="exhaustive")
    assert (tried.npc, tried.search["evaluations"]) == (pytest.approx(result.npc), len(every))


@pytest.mark.slow
def test_with_no_feasible_design_the_nearest_is_reported():
    parts = {
        "pv": {"profile": "sun", "size": {"min": 2, "max": 30}, "capital": 1},
        "generator": {"size": {"max": 4}, "capital": 1},
    }
    result = mgjax.size(study(parts, series={"sun": SUN}))
    assert not result.feasible
    assert result.design["generator"] == 4
    assert result.at_bound["generator"] == "max"
    assert not result.constraints["lpsp_max"]["met"]
    assert result.npc == pytest.approx(sum(result.design.values()))  # no penalty in it


@pytest.mark.slow
def test_a_useless_component_is_left_out_exactly():
    parts = {
        "pv": {"profile": "sun", "size": {"max": 30}, "capital": 1e6},
        "generator": {"size": {"max": 40}, "capital": 1},
    }
    result = mgjax.size(study(parts, series={"sun": SUN}))
    assert (result.design, result.at_bound) == ({"pv": 0, "generator": 10}, {})


SLOW = ("totarabank", "ohakune-hydrogen")


@pytest.mark.slow
@pytest.mark.parametrize("case", mgjax.cases())
def test_every_built_in_case_has_a_feasible_design(case):
    # The two slow ones must be feasible even on a tenth of their budgets.
    slow = {"search.iterations": 20, "search.polish": False} if case in SLOW else {}
    result = mgjax.size(mgjax.load_study(case, slow))
    assert result.feasible
    assert result.at_bound == {} or case in SLOW
    notes = list(result.notes)
    if result.full_years:
        assert notes.pop(0) == result.full_years["summary"]
    assert len(notes) == 1 + (case == "ohakune-hydrogen")  # on its aggregators
    assert "synthetic series" in notes[0]


@pytest.mark.slow
def test_a_large_unit_goes_where_a_small_size_can_make_up_for_it():
    """At this price, 1,350 kW of wind beats 1,575 with more PV, but not with more hydro."""
    site = mgjax.load_study("ohakune")
    site = site.with_overrides({"components.wind.capital": 1.1 * site.components["wind"].capital})
    npcs = [mgjax.size(site, seed=seed).npc for seed in range(16)]
    assert max(npcs) < min(npcs) * (1 + 1e-5)
