"""Sizing again from an earlier result."""

import json
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from systems import SITE_FILE, problems

import mgjax
from mgjax.analysis.starting import starting_sizes

pytestmark = pytest.mark.extra_simulations(False)

NIGHT = 0.3 * 4380 * (1 - 1.05**-20) / 0.05  # the present cost of a kW in half of the hours
BATTERY = 'components."=battery"'


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("site") / "study.toml"
    path.write_text(SITE_FILE.replace("iterations = 40", "iterations = 100"))
    return path


@pytest.fixture(scope="module")
def site(path):
    """PV serves the days and the grid the nights, as the battery does not pay."""
    return mgjax.load_study(path)


@pytest.fixture(scope="module")
def earlier(site):
    return mgjax.size(site)


def scored(result):
    return result.search["evaluations"] + result.search["finishing_evaluations"]


@pytest.mark.parametrize(
    ("start", "sizes"),
    [
        ({"pv": 7, "=battery": 20.5}, [7, 20.5]),
        ({"pv": 1e6, "=battery": 0}, [50, 5]),
        ({"pv": np.float32(7), "wind": 3, "grid": None}, [7, 5]),
        (pd.Series({"=battery": 8.0}), [0, 8]),
    ],
)
def test_a_start_is_fitted_to_the_studys_variables_and_ranges(site, start, sizes):
    narrower = site.with_overrides({f"{BATTERY}.size.min": 5})
    assert starting_sizes(narrower, start).tolist() == sizes


@pytest.mark.parametrize(
    ("start", "place", "words"),
    [
        ([10, 0], "start", "sizes by name"),
        ({}, "start", "pv, =battery"),
        ({"PV": 10}, "start", "none of the study's variables"),
        *(({"pv": size}, "start.pv", "0 or more") for size in (-1, np.nan, np.inf, "9", True)),
        ("nowhere", "nowhere", "--out"),
    ],
)
def test_a_bad_start_is_refused(site, start, place, words):
    [(where, text)] = problems(lambda: mgjax.size(site, start=start)).items()
    assert where.startswith(place)
    assert words in text


@pytest.mark.slow
def test_after_a_small_change_a_start_saves_work_and_is_recorded(site, earlier):
    busier = site.with_overrides({"series.load.scale": 0.99, "components.pv.capital": 1100})
    cold, warm = mgjax.size(busier), mgjax.size(busier, start=earlier)
    assert warm.npc == pytest.approx(9.9 * (1100 + NIGHT), rel=1e-6)
    assert scored(warm) < scored(cold)
    assert warm.search["start"] == {"pv": 10, "=battery": 0}
    assert cold.search["start"] is None


@pytest.mark.slow
@pytest.mark.parametrize("change", [{f"{BATTERY}.capital": 50}, {"components.pv.capital": 30_000}])
def test_after_a_large_change_the_whole_search_runs_too(site, earlier, change):
    changed, seen = site.with_overrides(change), []
    cold = mgjax.size(changed)
    warm = mgjax.size(changed, start=earlier, progress=lambda done, *_: seen.append(done))
    assert warm.npc <= cold.npc < 0.9 * mgjax.simulate(changed, earlier.design).npc
    assert warm.convergence.equals(cold.convergence)
    assert scored(warm) > scored(cold) + 10 * 32
    assert seen == sorted(set(seen))


@pytest.mark.slow
@pytest.mark.parametrize(
    "search", [{"polish": False}, {"polish": False, "algorithm": "exhaustive"}]
)
def test_with_no_polish_the_search_is_unchanged_and_the_start_is_a_rival(site, earlier, search):
    keys = {"iterations": 3, "exhaustive.levels": 4} | search
    rough = site.with_overrides({f"search.{key}": value for key, value in keys.items()})
    cold, warm = mgjax.size(rough), mgjax.size(rough, start=earlier)
    assert warm.convergence.equals(cold.convergence)
    assert warm.npc == earlier.npc < cold.npc
    assert mgjax.size(rough, start={"pv": 50, "=battery": 300}).design == cold.design


@pytest.mark.slow
def test_a_start_leaves_the_alternatives_as_they_were(site, earlier):
    cold, warm = (mgjax.size(site, alternatives=True, start=x) for x in (None, earlier))
    assert len(cold.alternatives) > 1
    for one, other in zip(cold.alternatives, warm.alternatives, strict=True):
        assert one["technologies"] == other["technologies"]
        assert one["npc"] == pytest.approx(other["npc"], rel=1e-6)


@pytest.mark.slow
def test_each_scenario_and_a_users_optimiser_can_have_a_start(site, earlier):
    class Scatter(NamedTuple):
        def init(self, positions):
            return ()

        def update(self, state, key, positions, score, iteration, total):
            return state, jax.random.uniform(key, positions.shape)

    own = site.with_overrides({"search.populations": 2})
    assert mgjax.size(own, algorithm=Scatter(), start=earlier).npc == pytest.approx(earlier.npc)
    keys = {"method": "history", "objective": "per-scenario"}
    years = mgjax.load_study("ohakune", {"uncertainty": keys})
    cold = mgjax.size(years)
    warm = mgjax.size(years, start=cold)
    assert warm.npc == pytest.approx(cold.npc, rel=1e-5)
    npcs = ([row["npc"] for row in x.scenarios] for x in (warm, cold))
    assert next(npcs) == pytest.approx(next(npcs), rel=1e-3)


@pytest.mark.slow
def test_the_command_starts_from_a_saved_result(run, path, earlier, tmp_path):
    earlier.save(tmp_path / "first")
    for start in ("first", "first/result.json"):
        status, out, _ = run("size", path, "--start", start, "--json")
        assert (status, json.loads(out)["search"]["start"]) == (0, {"pv": 10, "=battery": 0})
    assert "from an earlier design" in run("size", path, "--start", "first", "--out", "first")[1]
    assert mgjax.load_result(tmp_path / "first").search["start"]["pv"] == 10
    status, _, errors = run("size", path, "--start", "second")
    assert (status, "second" in errors) == (2, True)
