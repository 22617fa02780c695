"""`objective`, and plain functions as rivals in `compare`."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from systems import problems, study

import mgjax

pytestmark = pytest.mark.extra_simulations(False)

ANNUITY = (1 - 1.05**-20) / 0.05
KWH = 0.03 * 8760 * ANNUITY  # the present cost of a steady kW from the grid
# Turbines of 10 kW are the cheapest, but 6.9 of them would serve the load. A seventh costs more
# than 9 kW of PV, and the grid, which is cheaper still, may bring only 2 kW.
BEST = 60 * 5000 + 7 * 5500 + 2 * KWH


@pytest.fixture(scope="module")
def site():
    wind = {"profile": "steady", "size": {"max": 100}, "unit_size": 10, "capital": 50_000}
    pv = {"profile": "steady", "size": {"max": 50}, "capital": 5500}
    parts = {"wind": wind, "pv": pv, "grid": {"size": 2, "import_price": 0.03}}
    search = {"population": 8, "iterations": 12}
    return study(parts, 69.0, {"lpsp_max": 0}, {"steady": np.ones(8760)}, search=search)


@pytest.fixture(scope="module")
def cost(site):
    return mgjax.objective(site)


def test_sizes_are_rounded_to_their_units_and_bounds(cost):
    assert (cost.bounds, cost.steps.tolist()) == ([(0, 100), (0, 50)], [10, 0])
    assert cost.design([69, -3]) == {"wind": 70, "pv": 0}
    assert cost([69, -3]) == pytest.approx(70 * 5000, rel=1e-12)
    assert isinstance(cost([69, 0]), float)
    assert cost(pd.DataFrame({"pv": [7.0], "wind": [63]})) == pytest.approx([BEST], rel=1e-12)
    assert cost(np.ones((3, 0, 2))).shape == (3, 0)


def test_finite_differences_give_the_slope(cost):
    slopes = optimize.approx_fprime(np.array([60, 8.0]), cost, 1e-6)
    np.testing.assert_allclose(slopes, [0, 5500 - KWH], rtol=1e-5)


def test_an_infeasible_design_costs_more_than_the_dearest_feasible_one(cost):
    costs = cost([[100, 50], [60, 7 - 1e-9], [60, 6], [0, 0], [np.nan, 0]])
    assert costs[0] == pytest.approx(100 * 5000 + 50 * 5500)
    assert (np.diff(costs) > 0).all()
    assert cost.scores([60, 6])[1] == pytest.approx(1 / 69)


def test_batches_of_any_size_compile_only_a_few_times(cost, compiled):
    for count in range(1, 200, 7):
        np.testing.assert_allclose(cost(np.tile([60, 7], (count, 1))), BEST, rtol=1e-12)
    assert len(compiled()) <= 2


@pytest.mark.parametrize("vectorized", [False, True])
def test_scipy_finds_whole_turbines(site, cost, vectorized):
    keys = {"vectorized": vectorized, "updating": "deferred", "popsize": 8, "tol": 1e-4, "rng": 0}
    found = optimize.differential_evolution(lambda x: cost(x.T), cost.bounds, **keys)
    assert cost.design(found.x) == pytest.approx({"wind": 60, "pv": 7}, abs=0.02)
    assert BEST <= found.fun == pytest.approx(BEST, rel=2e-4)


def test_bad_sizes_are_refused(cost):
    assert "x.T" in problems(cost, np.ones((2, 5)))["sizes"]
    assert "numbers" in problems(cost, ["a", "b"])["sizes"]
    assert "several" in problems(cost.design, np.ones((2, 2)))["sizes"]
    assert list(problems(mgjax.objective, "sand-point")) == ["study"]


def test_a_rival_is_stopped_at_the_budget_and_its_best_is_recorded(site, cost):
    asked = {}

    def endless(objective, budget, seed):
        assert budget == 96
        asked[seed] = np.random.default_rng(seed).uniform(0, [100, 50], (1000, 2))
        for batch in np.split(asked[seed], 200):  # of five, so that one straddles the budget
            try:
                objective(batch)
            except Exception:
                continue
        pytest.fail("it was not stopped")

    def lazy(objective, budget, seed):
        objective.scores([[100, 0], [70, 0], [np.nan, 0]])

    found = mgjax.compare(site, [lazy, endless], seeds=[4, 9])
    assert found.runs.evaluations.tolist() == [3, 3, 96, 96]
    assert found.runs.size_wind[:2].tolist() == [70, 70]
    assert "lazy stopped before its budget of 96 designs in 2 of its runs" in found.notes[0]
    curves = found.convergence.set_index(["algorithm", "seed", "evaluations"]).sort_index()
    np.testing.assert_allclose(curves.npc["lazy", 4], np.full(12, 70 * 5000))
    for seed, end in zip(asked, found.runs.npc[2:], strict=True):
        best = np.minimum.accumulate(cost(asked[seed][:96]))[7::8]
        np.testing.assert_allclose(curves.npc["endless", seed], best, rtol=1e-12)
        assert end == pytest.approx(best[-1], rel=1e-5)


def test_a_faulty_rival_is_refused_by_name(site):
    assert "three" in problems(mgjax.compare, site, {"short": lambda cost: 0})["short"]
    assert "no design" in problems(mgjax.compare, site, {"idle": lambda *_: 0})["idle"]


@pytest.mark.slow
def test_scipy_is_ranked_beside_a_built_in_optimiser(site):
    def scipy_de(objective, budget, seed):
        optimize.differential_evolution(objective, objective.bounds, popsize=4, tol=0, rng=seed)

    found = mgjax.compare(site, ["de", scipy_de], seeds=3)
    assert found.runs.algorithm.tolist() == ["de"] * 3 + ["scipy_de"] * 3
    assert set(found.runs.evaluations) == {96}
    for row in found.runs.itertuples():
        result = mgjax.simulate(site, {"wind": row.size_wind, "pv": row.size_pv})
        assert (result.feasible, result.npc) == (row.feasible, pytest.approx(row.npc, rel=1e-12))
