"""A search's answer must not depend on how wide its ranges are."""

import numpy as np
import pytest
from scipy.optimize import linprog
from systems import HOUR, study

import mgjax
from mgjax import catalogue
from mgjax.analysis.baseline_sizing import baseline_sizes
from mgjax.analysis.optimising import polish
from mgjax.analysis.optimising.runs import Run, search_all, search_scale
from mgjax.search import Space, minimise_each

pytestmark = pytest.mark.extra_simulations(False)

ANNUITY = (1 - 1.05**-20) / 0.05
PRICE, PEAK_PRICE, PER_KWH, PER_KW, EFFICIENCY = 0.08, 18, 350, 500, 0.95
DAY = np.arange(24)
LOAD = 1500 + 25.0 * (DAY == 17) + 15 * (DAY == 18)  # a factory with one short peak


def factory(most_kwh, most_kw):
    battery = {
        "size": {"max": most_kwh},
        "power": {"max": most_kw},
        "capital": PER_KWH,
        "power_capital": PER_KW,
        "charge_efficiency": EFFICIENCY,
        "discharge_efficiency": EFFICIENCY,
        "soc_min": 0,
    }
    grid = {"import_price": PRICE, "demand_charge": PEAK_PRICE}
    parts = {"battery": battery, "grid": grid}
    return study(parts, LOAD[HOUR % 24], dispatch={"strategy": "optimal"})


def cheapest_factory():
    """By HiGHS on one day, as all are alike. The variables: kWh, kW, the peak, and for each hour
    the charge, the discharge and the level."""
    eye, none, one = np.eye(24), np.zeros((24, 24)), np.ones((24, 1))
    energy = np.full(24, PRICE * 365 * ANNUITY)
    costs = np.r_[PER_KWH, PER_KW, PEAK_PRICE * 12 * ANNUITY, energy, -energy, np.zeros(24)]
    limits = np.block(
        [
            [one * [-1, 0, 0], none, none, eye],
            [one * [0, -1, 0], eye, none, none],
            [one * [0, -1, 0], none, eye, none],
            [one * [0, 0, -1], eye, -eye, none],
        ]
    )
    levels = np.block(
        [one * [0, 0, 0], -EFFICIENCY * eye, eye / EFFICIENCY, eye - np.roll(eye, 1, 0)]
    )
    best = linprog(costs, limits, np.r_[np.zeros(72), -LOAD], levels, np.zeros(24))
    return best.fun + energy @ LOAD, best.x[:2]


@pytest.mark.slow
@pytest.mark.parametrize("most", [(2000, 500), (1e6, 1e4), (1e9, 1e9)])
def test_a_small_battery_is_found_in_any_range(most):
    optimum, sizes = cheapest_factory()
    site = factory(*most)
    assert mgjax.simulate(site, dict.fromkeys(site.variables, 0)).npc > optimum * 1.001
    for seed in range(4):
        result = mgjax.size(site, seed=seed)
        assert result.npc == pytest.approx(optimum, rel=1e-4)
        np.testing.assert_allclose([result.design[x] for x in site.variables], sizes, rtol=0.15)


@pytest.mark.slow
def test_reopts_case_with_incentives_meets_its_linear_programme(reference_data):
    """The optimum is PyPSA's, with HiGHS. It has 41 kWh of a range of a million."""
    folder = reference_data.parent / "peers" / "reopt-incentives"
    if not folder.is_dir():
        pytest.skip("REopt's case is not beside the reference data")
    site = mgjax.load_study(folder)
    for seed in range(16):
        assert mgjax.size(site, seed=seed).npc == pytest.approx(10_954_679.12, rel=1e-4)


def polished(cost, start, upper):
    space = Space(np.zeros(len(start)), np.full(len(start), upper), np.zeros(len(start)))
    finisher = polish.Finisher(space, 0, 32, polish.FRUGAL)
    task, scores = finisher.polish(np.array(start), np.array([start])), None
    try:
        while True:
            designs = task.send(scores)
            scores = np.stack([cost(*designs.T), 0 * designs[:, 0]], 1)
    except StopIteration as end:
        return end.value


@pytest.mark.parametrize("upper", [1e3, 1e5, 1e7])
def test_the_polish_leaves_a_plateau_where_power_without_energy_is_free(upper):
    def cost(energy, power):
        useful = np.minimum(np.minimum(energy / 2, power), 20)
        return 1e6 + 100 * energy + 200 * power * (energy > 0) - 600 * useful

    assert cost(*polished(cost, [0, 0.7 * upper], upper)) < cost(40, 20) + 100


@pytest.mark.parametrize("upper", [1e3, 1e5, 1e7])
def test_the_polish_adds_three_components_that_pay_only_together(upper):
    def cost(electrolyser, tank, fuel_cell):
        useful = np.min([electrolyser / 3, tank / 25, fuel_cell, 0 * tank + 10], axis=0)
        return 1e6 + 100 * electrolyser + 10 * tank + 250 * fuel_cell - 1200 * useful

    assert cost(*polished(cost, [0.0, 0, 0], upper)) < cost(30, 250, 10) + 200


@pytest.mark.slow
def test_a_scale_keeps_a_search_near_the_bottom_of_a_range_and_the_top_in_reach():
    def objective(points):
        return abs(points[..., 0] - 13) - points[..., 1] / 1e9

    space = Space([10, 0], [1e9, 1e9])
    (outcome,) = minimise_each(objective, space, seeds=[0], scale=[5, 5], population=40)
    np.testing.assert_allclose(outcome.points[-1], [13, 1e9], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("case", catalogue.cases())
def test_the_papers_ranges_are_searched_evenly_as_published(case):
    run = Run.of(mgjax.load_study(case))
    assert np.isinf(search_scale(run.widths, run.space)).all()


@pytest.mark.slow
@pytest.mark.parametrize("names", [["diesel"], ["diesel", "spare"]])
def test_a_baseline_is_sized_to_the_peak_in_any_range(names):
    engine = {"type": "generator", "size": {"max": 1e9}, "capital": 500, "fuel_price": 1}
    site = study(
        dict.fromkeys(names, engine), LOAD[HOUR % 24] / 50, finance={"baseline": "diesel"}, format=2
    )
    sizes = baseline_sizes(site, dict.fromkeys(names, 99))
    assert sum(sizes.values()) == pytest.approx(LOAD.max() / 50, rel=1e-3)


@pytest.mark.slow
def test_a_size_far_above_the_demand_is_found_too():
    """Exports pay for PV until its noon output meets the line's limit."""
    parts = {
        "pv": {"profile": "sun", "size": {"max": 1e9}, "capital": 1000},
        "grid": {"import_price": 0.2, "export_price": 0.1, "export_limit": 40_000},
    }
    site = study(parts, 2, series={"sun": 1.0 * (HOUR % 24 < 6)})
    for seed in range(3):
        assert mgjax.size(site, seed=seed).design["pv"] == pytest.approx(40_002, rel=1e-4)


@pytest.mark.slow
def test_only_a_search_that_is_polished_starts_near_the_demands_scale():
    """An optimiser on trial covers the whole range evenly."""
    engine = {"size": {"max": 1e9}, "capital": 500, "fuel_price": 1}
    site = study({"generator": engine}, search={"iterations": 1, "gradient_steps": 0})
    for polishes in True, False:
        (outcome,) = search_all([Run.of(site.with_overrides({"search.polish": polishes}))])
        assert (outcome.points[0, 0] < 100) == polishes
