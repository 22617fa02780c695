"""The baseline that a study names: its own generators or grid, sized under its own limits."""

import numpy as np
import pytest
from systems import HOURS, SUN, study

import mgjax
from mgjax.analysis import baseline_sizing
from mgjax.report.finance import lines

pytestmark = pytest.mark.side_runs(False)

LOAD = np.random.default_rng(0).uniform(5, 50, HOURS)
DIESEL = {"type": "generator", "capital": 400, "fuel_slope": 0.25, "fuel_price": 1.2}
NETWORK = {"type": "cost", "capital": 9000, "om": 100, "grant_share": 0.5}


def village(old, new, format=2):
    parts = {
        "pv": {"size": {"max": 80}, "profile": "sun", "capital": 900},
        "old": DIESEL | old,
        "new": DIESEL | {"fuel_slope": 0.3, "capital": 100} | new,
        "network": NETWORK,
    }
    limits = {"lpsp_max": 0.01, "renewable_min": 0.3}
    return study(parts, LOAD, limits, {"sun": SUN}, finance={"baseline": "diesel"}, format=format)


def alone(site, old, new):
    """The cost of these generators in a study that has nothing else, if they are reliable."""
    bare = site.with_overrides({"constraints.renewable_min": 0.0})
    designs = np.stack(np.broadcast_arrays(0, old, new), -1)
    scores = mgjax.evaluate(bare, designs)
    return np.where(scores.feasible, scores.npc, np.inf)


@pytest.mark.parametrize(
    ("old", "new", "grid"),
    [
        ({"max": 60}, {"max": 0}, (np.linspace(0, 60, 6001), 0)),
        ({"max": 60}, {"max": 60}, np.meshgrid(*[np.linspace(0, 60, 78)] * 2)),
    ],
)
def test_searched_sizes_are_the_cheapest_that_meet_the_reliability_limit(old, new, grid):
    site = village({"size": old}, {"size": new})
    found = mgjax.simulate(site, {"pv": 50, "old": 60, "new": 0}).finance["baseline"]
    assert 0.0099 < found["lpsp"] <= 0.01
    assert found["npc"] <= alone(site, *grid).min() * (1 + 1e-5)
    assert "pv" not in found["design"]
    assert "lpsp_max" in found["description"]
    assert "network" in found["description"]


def test_whole_units_are_all_tried_and_a_sweep_does_not_ask_again(monkeypatch):
    site = village({"size": {"max": 64}, "unit_size": 16, "capital": 6400}, {"size": {"max": 0}})
    design = {"pv": 50, "old": 64, "new": 0}
    assert mgjax.simulate(site, design).finance["baseline"]["design"] == {"old": 48}
    monkeypatch.setattr(baseline_sizing, "_searched", lambda *_: np.array([0, 32, 0]))
    for key, value, size in [("pv.capital", 500, 48), ("old.fuel_price", 2, 32)]:
        changed = site.with_overrides({f"components.{key}": value})
        assert baseline_sizing.baseline_sizes(changed, design)["old"] == size


def test_an_existing_plant_earns_nothing_against_itself():
    plant = {"size": 40, "capital": 0, "replacement": 400, "life_hours": 10_000}
    site = village(plant, {"size": 20})
    result = mgjax.simulate(site, {"pv": 0})
    found = result.finance["baseline"]
    assert found["design"] == {"old": 40, "new": 20}
    assert found["npc"] == result.npc
    assert (found["returns"]["npv"], found["returns"]["irr"]) == (0, None)
    assert "the same in every year" in " ".join(lines(result))

    earlier = mgjax.simulate(village(plant, {"size": 20}, format=1), {"pv": 0})
    assert earlier.finance["baseline"]["design"] == {"old": LOAD.max()}
    (note,) = (note for note in earlier.notes if "baseline_sizing" in note)
    assert f"would cost {result.npc:,.0f}" in note


def test_a_generator_of_no_size_only_gives_prices():
    found = mgjax.simulate(village({"size": 0}, {"size": 0}), {"pv": 9}).finance["baseline"]
    assert found["design"] == {"old": LOAD.max()}
    assert found["lpsp"] == 0
