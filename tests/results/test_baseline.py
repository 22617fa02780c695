"""The baseline that a study names: its own generators or grid, sized under its own limits."""

import numpy as np
import pytest
from systems import HOURS, SUN, study

import mgjax
from mgjax.analysis import baseline_sizing
from mgjax.engine import model
from mgjax.report.finance import returns_lines
from mgjax.results.baseline import existing_sizes, stranded_notes

pytestmark = pytest.mark.extra_simulations(False)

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


@pytest.mark.slow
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


@pytest.mark.slow
def test_whole_units_are_all_tried_and_a_sweep_does_not_ask_again(monkeypatch):
    site = village({"size": {"max": 64}, "unit_size": 16, "capital": 6400}, {"size": {"max": 0}})
    design = {"pv": 50, "old": 64, "new": 0}
    assert mgjax.simulate(site, design).finance["baseline"]["design"] == {"old": 48}
    monkeypatch.setattr(baseline_sizing, "_search_sizes", lambda *_: np.array([0, 32, 0]))
    for key, value, size in [("pv.capital", 500, 48), ("old.fuel_price", 2, 32)]:
        changed = site.with_overrides({f"components.{key}": value})
        assert baseline_sizing.baseline_sizes(changed, design)["old"] == size


@pytest.mark.extra_simulations(True)
def test_an_existing_plant_earns_nothing_against_itself():
    plant = {"size": 40, "capital": 0, "replacement": 400, "life_hours": 10_000}
    site = village(plant, {"size": 20})
    result = mgjax.simulate(site, {"pv": 0})
    found = result.finance["baseline"]
    assert found["design"] == {"old": 40, "new": 20}
    assert found["npc"] == result.npc
    assert (found["returns"]["npv"], found["returns"]["irr"]) == (0, None)
    assert "the same in every year" in " ".join(returns_lines(result))

    earlier = mgjax.simulate(village(plant, {"size": 20}, format=1), {"pv": 0})
    assert earlier.finance["baseline"]["design"] == {"old": LOAD.max()}
    (note,) = (note for note in earlier.notes if "baseline_sizing" in note)
    assert f"would cost {result.npc:,.0f}" in note


def test_a_generator_of_no_size_only_gives_prices():
    found = mgjax.simulate(village({"size": 0}, {"size": 0}), {"pv": 9}).finance["baseline"]
    assert found["design"] == {"old": LOAD.max()}
    assert found["lpsp"] == 0


def farm(format=3, baseline="grid", sun=SUN, limits=None, **changes):
    """It has a roof of PV, an inverter and a dear generator, and may buy a battery or more PV."""
    parts = {
        "roof": {"type": "pv", "size": 30, "profile": "sun", "om": 10},
        "carport": {"type": "pv", "size": 5, "profile": "sun", "capital": 1000},
        "battery": {"size": {"max": 50}, "capital": 300},
        "inverter": {"size": 25, "replacement": 200, "life_years": 10},
        "diesel": DIESEL | {"size": 60, "capital": 0, "om": 3},
        "grid": {"import_price": 0.2},
    }
    parts |= {name: parts[name] | keys for name, keys in changes.items()}
    return study(parts, LOAD, limits, {"sun": sun}, finance={"baseline": baseline}, format=format)


NOTHING_NEW = {"battery": 0, "carport": 0}


@pytest.mark.parametrize("named", ["grid", "diesel"])
def test_a_baseline_keeps_existing_equipment_so_building_nothing_saves_nothing(named):
    result = mgjax.simulate(farm(baseline=named), NOTHING_NEW)
    found = result.finance["baseline"]
    bill = 0.2 * np.maximum(LOAD - np.minimum(30 * SUN, 25), 0).sum()
    annuity = (1.05 ** -np.arange(1, 21)).sum()
    assert found["npc"] == pytest.approx((bill + 300 + 180) * annuity + 5000 / 1.05**10)
    assert found["design"] == {"roof": 30, "inverter": 25, "diesel": 60}
    assert (found["returns"]["npv"], found["returns"]["irr"]) == (0, None)
    assert "keeps roof, inverter and " in found["description"]
    assert not [note for note in result.notes if "baseline" in note]


def test_a_searched_key_does_not_make_the_baseline_build_the_model_again(monkeypatch):
    site = farm(battery={"power": {"max": 20}})
    model.model_of(site)
    monkeypatch.setattr(model, "with_keys_varied", lambda *_: pytest.fail("it was built again"))
    result = mgjax.simulate(site, NOTHING_NEW | {"battery.power": 5})
    assert result.finance["baseline"]["design"] == {"roof": 30, "inverter": 25, "diesel": 60}


@pytest.mark.extra_simulations(True)
def test_format_2_drops_existing_equipment_and_warns_unless_the_key_is_set():
    new, old = (mgjax.simulate(farm(format), NOTHING_NEW) for format in (3, 2))
    assert old.finance["baseline"]["design"] == {}
    (note,) = (note for note in old.notes if "baseline_keeps_existing" in note)
    assert f"would cost {new.npc:,.0f}" in note
    chosen = farm().with_overrides({"finance.baseline_keeps_existing": False})
    idle = farm(2, roof={"size": 0}, inverter={"size": 0}, diesel={"om": 0})
    for site in (chosen, idle):
        result = mgjax.simulate(site, NOTHING_NEW)
        assert result.finance["baseline"]["npc"] == old.finance["baseline"]["npc"]
        assert not [note for note in result.notes if "baseline_keeps_existing" in note]


@pytest.mark.parametrize(
    ("keys", "kept"),
    [
        ({}, {"battery": 20}),
        ({"power_capital": 100}, {}),
        ({"capital": None, "products": [{"size": 10, "capital": 2000}]}, {}),
        ({"additions": [{"after_years": 5, "size": 9, "capital": 200}]}, {"battery": 20}),
    ],
)
def test_any_first_cost_makes_equipment_new(keys, kept):
    changes = {"size": 20, "capital": 0} | keys
    site = farm().with_overrides({f"components.battery.{x}": y for x, y in changes.items()})
    found = existing_sizes(site)
    assert {name: size for name, size in found.items() if "battery" in name} == kept


def test_existing_pv_behind_an_inverter_that_is_yet_to_be_bought_is_pointed_out():
    (note,) = stranded_notes(farm(inverter={"capital": 200}))
    assert "keeps roof but not inverter" in note
    assert not [*stranded_notes(farm(inverter={"capital": 200}, roof={"bus": "ac"}))]


@pytest.mark.slow
def test_searched_generators_are_sized_beside_the_existing_equipment():
    keys = {"diesel": {"size": {"max": 60}, "capital": 900}, "grid": {"size": 0}}
    for share in (0.2, 0.6):  # only the sunshine differs, which must not pass for the same question
        site = farm(baseline="diesel", sun=np.full(HOURS, share), **keys)
        found = baseline_sizing.baseline_sizes(site, {"battery": 9, "diesel": 60})
        assert found["diesel"] == pytest.approx(LOAD.max() - 30 * share, rel=1e-4)


@pytest.mark.slow
def test_the_projects_limits_do_not_steer_the_baseline():
    free = farm().with_overrides({"dispatch.strategy": "optimal"})
    held = free.with_overrides({"constraints.ssr_min": 0.9})
    least, steered = (mgjax.simulate(site, NOTHING_NEW) for site in (free, held))
    assert steered.npc > 1.05 * least.npc
    assert steered.finance["baseline"]["npc"] == pytest.approx(least.npc)
