"""Fronts of several objectives on a study. One small site serves the quick tests."""

import json

import numpy as np
import pytest
from pymoo.indicators.hv import HV
from systems import SITE_FILE, fixed_case, problems

import mgjax
from mgjax import plots
from mgjax.analysis.optimising.front_search import Goals, study_for

pytestmark = pytest.mark.extra_simulations(False)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("site") / "study.toml"
    path.write_text(SITE_FILE)
    return path


@pytest.fixture(scope="module")
def site(path):
    return mgjax.load_study(path)


@pytest.fixture(scope="module")
def front(site):
    return mgjax.pareto(site, objectives=["capital", "ssr"], keep=12)


def test_a_front_is_the_one_worked_out_by_hand(site, front):
    """PV serves the days for 1,000 a kW, and then storage and more PV the nights."""
    assert [*front.columns[:3]] == ["capital", "ssr", "feasible"] and len(front) == 12
    assert front.capital.is_monotonic_increasing and front.ssr.is_monotonic_increasing
    assert front.ssr.min() < 0.02 and front.ssr.max() > 0.98
    battery = site.components["=battery"]
    stored = 12 / battery.discharge_efficiency
    night = 2000 * stored / (1 - battery.soc_min) + 1000 * stored / battery.charge_efficiency / 12
    least = 1000 * np.minimum(20 * front.ssr, 10) + night * np.maximum(20 * front.ssr - 10, 0)
    assert (least <= front.capital + 1).all()
    assert (front.capital - least).max() < 0.1 * front.capital.max()


def test_a_fronts_figures_are_those_of_simulate_and_its_hypervolume_is_pymoos(site, front):
    row = front.iloc[7]
    result = mgjax.simulate(site, {name: row[f"size_{name}"] for name in site.variables})
    assert (row.npc, row.ssr, row.co2) == (
        result.npc,
        result.reliability["ssr"],
        result.annual["co2"],
    )
    corner = front.attrs["reference"]
    assert front.attrs["objectives"] == {"capital": "min", "ssr": "max"}
    assert corner["ssr"] == pytest.approx(front.ssr.min() - 0.1 * np.ptp(front.ssr))
    theirs = HV([corner["capital"], -corner["ssr"]])(np.c_[front.capital, -front.ssr])
    assert front.attrs["hypervolume"] == pytest.approx(theirs)
    dots = plots.front(front).axes[0].lines[0]
    np.testing.assert_array_equal(dots.get_xydata(), front[["ssr", "capital"]])


def test_the_command_writes_a_front(run, path, front, tmp_path):
    flags = "--objectives", "capital,max:ssr", "--keep", 12, "--reference", "1e6,0", "--json"
    status, out, _ = run("pareto", path, *flags, "--out", "front")
    found = json.loads(out)
    assert status == 0 and [row["capital"] for row in found["rows"]] == front.capital.tolist()
    assert found["hypervolume"] == pytest.approx(HV([1e6, 0])(np.c_[front.capital, -front.ssr]))
    page = (tmp_path / "front" / "report.html").read_text()
    assert "the least capital and the most ssr" in page and "First capital cost" in page


def test_directions_can_be_given():
    assert Goals.of({"exported": "max", "ssr": "min"}) == Goals(("exported", "ssr"), (-1, 1))
    assert Goals.of("npc, max:exported,autonomy").signs == (1, -1, -1)


@pytest.mark.parametrize(
    ("limits", "objective", "left"),
    [
        ({}, "lpsp", {"lpsp_max": 0.1}),
        ({"elf_max": 0}, "unmet", {"elf_max": 0.1}),
        ({"lpsp_max": 0.02}, "lpsp", {"lpsp_max": 0.02}),
        ({"ssr_min": 1, "co2_max": 0}, "ssr", {"lpsp_max": 0, "co2_max": 0}),
    ],
)
def test_only_a_limit_that_leaves_nothing_to_trade_is_loosened(site, limits, objective, left):
    loosened, notes = study_for(
        site.with_overrides({"constraints": limits}), Goals.of(["npc", objective])
    )
    assert loosened.limits == left and len(notes) == 1


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"objectives": ["npc"]}, "objectives"),
        ({"objectives": ["npc", "max:npc"]}, "objectives"),
        ({"objectives": ["npc", "most:ssr"]}, "objectives"),
        ({"objectives": ["npc", "c02"]}, "objectives"),
        ({"objectives": ["npc", "hourly.unmet"]}, "objectives"),
        ({"points": 5}, "objectives"),
        ({"algorithm": "pso"}, "algorithm"),
        ({"reference": {"npc": 1}}, "reference"),
        ({"objectives": None, "keep": 5}, "objectives"),
    ],
)
def test_a_bad_front_is_refused(site, keys, place):
    assert place in problems(mgjax.pareto, site, **{"objectives": ["npc", "co2"]} | keys)


@pytest.mark.slow
def test_optimisers_are_ranked_by_hypervolume(site, tmp_path):
    idle = mgjax.search.NSGA2(crossover_probability=0, mutations=0)
    rivals = {"idle": idle, "nsga-ii": "nsga-ii"}
    found = mgjax.compare(site, rivals, seeds=6, objectives=["npc", "co2", "max:autonomy"])
    assert found.summary.index.tolist() == ["nsga-ii", "idle"] and found.p_value < 0.05
    volume = HV(np.array([*found.reference.values()]) * [1, 1, -1])
    for run in found.runs.itertuples():
        own = found.fronts.query("algorithm == @run.algorithm and seed == @run.seed")
        assert run.hypervolume == pytest.approx(volume(np.c_[own.npc, own.co2, -own.autonomy]))
    assert found.summary.best["idle"] == found.runs.hypervolume[:6].max()
    found.save(tmp_path)
    assert "hypervolume of its fronts" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "fronts.csv").exists() and "Hypervolume" in found.to_latex()


@pytest.mark.slow
def test_a_front_is_within_two_percent_of_the_optimum_at_each_limit():
    study = fixed_case("sand-point")
    front, optima = mgjax.pareto(study, objectives=["npc", "co2"]), mgjax.pareto(study, "co2")
    assert front.feasible.all() and optima.feasible.all() and (front.size_wind % 100 == 0).all()
    cheapest = [front.npc[front.co2 <= limit].min() for limit in optima.limit]
    np.testing.assert_allclose(cheapest, optima.npc, rtol=0.02)
