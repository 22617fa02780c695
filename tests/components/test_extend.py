"""A user's own component, strategy and measure, from the examples, in every public question."""

import re
import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from systems import HOUR, SUN, problems, study

import mgjax
from mgjax import dispatch, extend
from mgjax.analysis.checkpoint import fingerprint
from mgjax.engine import batch, packing
from mgjax.runtime import caches
from mgjax.runtime.caches import CacheFolder

pytestmark = pytest.mark.extra_simulations(False)

EXAMPLES = Path(__file__).parents[2] / "examples"
ANNUITY = (1 - 1.05**-20) / 0.05
TIDE = 3 * abs(np.sin(2 * np.pi * HOUR / 12.42))
PRICE = np.tile([0.08] * 6 + [0.2] * 11 + [0.45] * 4 + [0.2] * 3, 365)
SEARCH = {"population": 16, "iterations": 30, "gradient_steps": 0}


@pytest.fixture(scope="module", autouse=True)
def examples():
    """Their classes are registered for this file alone."""
    registries = [x.registry for x in (extend.Component, extend.Strategy, extend.Measure)]
    before = [dict(one) for one in registries]
    yield SimpleNamespace(**{x.stem: runpy.run_path(str(x)) for x in EXAMPLES.glob("*.py")})
    for registry, earlier in zip(registries, before, strict=True):
        registry.clear()
        registry.update(earlier)


@pytest.fixture(scope="module")
def site():
    """All four at once."""
    parts = {
        "tidal": {"size": {"max": 60}, "capital": 2500, "rated_speed": 2.4},
        "battery": {"size": {"max": 100}, "capital": 300, "c_rate": 0.5},
        "flywheel": {"size": 6, "capital": 100, "drag": 0.1},
        "grid": {"import_price": "price"},
    }
    return study(
        parts,
        series={"current": TIDE, "price": PRICE},
        constraints={"land_max": 100},
        dispatch={"strategy": "threshold"},
        measures={"land": {"area": {"tidal": 10, "battery": 0.5}, "capital": 7, "om": 2}},
        search=SEARCH,
    )


def by_hand(turbine, battery, charge_below=0.1, drag=0.1):
    """The NPC and the land of `site`, by a plain loop."""
    level, wheel, bill = battery / 2, 3.0, 0.0
    for speed, price in zip(TIDE, PRICE, strict=True):
        surplus = turbine * min(speed / 2.4, 1) ** 3 * (speed >= 0.7) - 10
        wanted = np.inf if price < charge_below else surplus if price > 0.3 else max(surplus, 0)
        power = np.clip(wanted, max(-level, -battery / 2), min(battery - level, battery / 2))
        wheel *= 1 - drag
        spin = np.clip(wanted - power, -wheel, 6 - wheel)
        level, wheel = level + power, wheel + spin
        bill += price * max(power + spin - surplus, 0)
    land = 10 * turbine + battery / 2
    return 2500 * turbine + 300 * battery + 600 + 7 * land + ANNUITY * (bill + 2 * land), land


def test_they_agree_with_a_plain_loop_alone_and_in_a_batch(site):
    designs = np.array([[20, 40], [0, 10], [9, 0]], float)
    costs, lands = np.transpose([by_hand(*design) for design in designs])
    found = mgjax.evaluate(site, designs)
    np.testing.assert_allclose(found.npc, costs, rtol=2e-4)
    np.testing.assert_allclose(found.violation, np.maximum(lands / 100 - 1, 0), rtol=1e-6)
    result = mgjax.simulate(site, {"tidal": 20, "battery": 40})
    assert result.npc == pytest.approx(costs[0], rel=1e-10)
    assert result.cash_flows["discounted_cost"].sum() == pytest.approx(result.npc, rel=1e-12)
    assert result.measures == {"land": 220}
    assert result.constraints["land_max"] == {"limit": 100, "value": 220, "met": False}
    assert result.components["land"]["npc"] == pytest.approx(220 * (7 + 2 * ANNUITY))
    hours = result.hourly
    given = hours[["output_tidal", "discharge", "output_flywheel", "imported"]].sum(axis=1)
    taken = hours[["served", "charge", "input_flywheel", "exported", "dumped"]].sum(axis=1)
    np.testing.assert_allclose(given, taken, atol=1e-9)


@pytest.mark.slow
def test_their_numbers_are_traced_and_the_year_is_one_kernel(site):
    changes = {
        "dispatch.charge_below": 0.25,
        "components.flywheel.drag": 0.3,
        "measures.land.area.tidal": 10.0,
    }
    both = mgjax.evaluate([site, site.with_overrides(changes)], [20, 40]).npc
    np.testing.assert_allclose(both, [by_hand(20, 40)[0], by_hand(20, 40, 0.25, 0.3)[0]], rtol=2e-4)
    scenarios = packing.place([site], np.dtype("float32"), packing.mesh_for(5000))
    score = mgjax.runtime.jit_tuned(batch.score)
    compiled = score.trace(np.ones((5000, 2), np.float32), scenarios).compile()
    assert "xla_cpu_small_call" in compiled.as_text()
    assert compiled.memory_analysis().temp_size_in_bytes < 5000 * 8760 * 4 / 100


@pytest.fixture(scope="module")
def sized(site):
    return mgjax.size(site)


@pytest.mark.slow
def test_size_beats_a_grid_and_keeps_the_limit(site, sized):
    grid = np.stack(np.meshgrid(np.linspace(0, 15, 61), np.linspace(0, 100, 51)), -1)
    found = mgjax.evaluate(site, grid)
    assert sized.feasible
    assert sized.measures["land"] == pytest.approx(100, rel=1e-3)
    assert sized.npc <= found.npc[found.feasible].min() * (1 + 1e-4)
    assert found.npc.min() < 0.99 * sized.npc


@pytest.mark.slow
def test_the_report_shows_them_even_where_they_are_not_registered(sized, tmp_path, monkeypatch):
    sized.save(tmp_path / "first")
    page = (tmp_path / "first/report.html").read_text("utf-8")
    weeks = re.search(r'id="plot-weeks".*?</figure>', page, re.S)[0]
    assert all(f">{label}</li>" in weeks for label in ("tidal", "flywheel", "to flywheel"))
    assert "flywheel, 6.0 kWh" in page
    assert re.search(r"Land taken</th><td>at most 100 m²</td>.*binds", page)
    for name in ("tidal", "flywheel"):
        monkeypatch.delitem(extend.Component.registry, name)
    mgjax.load_result(tmp_path / "first").save(tmp_path / "second")
    assert (tmp_path / "second/report.html").read_text("utf-8") == page


@pytest.mark.slow
def test_sweep_and_compare(site, sized, tmp_path):
    table = mgjax.sweep(site, {"constraints.land_max": [60, 100]}, out=tmp_path)
    assert table["measure_land"].tolist() == pytest.approx([60, 100], rel=1e-3)
    assert table["npc"][1] == pytest.approx(sized.npc, rel=1e-4)
    runs = mgjax.compare(site, "de", seeds=2).runs
    assert runs["feasible"].all()
    assert runs["npc"].tolist() == pytest.approx([sized.npc] * 2, rel=0.01)


def test_uncertainty(site):
    load = {"synthetic": {"kind": "load", "daily_energy": 240, "years": 2, "year_noise": 0.3}}
    uncertain = site.with_overrides({"series.load": load, "uncertainty": {"check": 1}})
    design = {"tidal": 10, "battery": 40}
    each = [mgjax.simulate(year, design).npc for year in uncertain.scenarios]
    result = mgjax.simulate(uncertain, design)
    assert abs(each[0] / each[1] - 1) > 1e-3
    assert result.npc == pytest.approx(np.mean(each))
    assert mgjax.evaluate(uncertain, [10, 40]).npc == pytest.approx(np.mean(each), rel=2e-4)
    assert result.measures == {"land": 120}


@pytest.mark.slow
def test_gradients(site):
    keys = ["components.tidal.size", "components.flywheel.drag", "measures.land.om"]
    slopes = mgjax.gradients(site, {"tidal": 20.3, "battery": 41}, keys)
    here, step = by_hand(20.3, 41), 1e-6
    moved = by_hand(20.3 + step, 41)[0], by_hand(20.3, 41, drag=0.1 + step)[0]
    expected = [*((npc - here[0]) / step for npc in moved), here[1] * ANNUITY]
    assert slopes["npc"].tolist() == pytest.approx(expected, rel=1e-3)
    assert slopes["land"].tolist() == pytest.approx([10, 0, 0])
    slope = jax.grad(lambda sizes: mgjax.evaluate(site, sizes).npc)(np.array([20.3, 41]))
    assert slope[0] == pytest.approx(expected[0], rel=0.01)


@pytest.mark.slow
def test_the_threshold_rule_sizes_the_battery_for_the_dear_hours(examples):
    shop = examples.price_threshold["shop"]().with_overrides({"search": SEARCH})
    assert mgjax.size(shop).design["battery"] == pytest.approx(4 * 20, rel=1e-4)


def test_a_cost_model_and_a_whole_strategy_of_ones_own():
    @mgjax.register("bulk_pv")
    class BulkPV(extend.PV):
        exponent: float = 1

        def outlay(self, part, size):
            return extend.Outlay(capital=self.capital * size**self.exponent)

    @mgjax.register("no-battery")
    class Idle(extend.Strategy):
        def operate(self, plant, inputs, limits):
            return dispatch.greedy(replace(plant, battery=replace(plant.battery, c_rate=0)), inputs)

    parts = {"bulk_pv": {"profile": "sun", "size": 16, "capital": 900, "exponent": 0.75}}
    parts |= {"battery": {"size": 50}, "grid": {"import_price": 0.3}}
    own = study(parts, series={"sun": SUN}, dispatch={"strategy": "no-battery"})
    bill = 0.3 * np.maximum(10 - 16 * SUN, 0).sum()
    assert mgjax.simulate(own).npc == pytest.approx(900 * 8 + ANNUITY * bill)
    assert " ".join(mgjax.lower_bound(own).notes).count("does not cover") == 2


@pytest.mark.slow
def test_the_bound_covers_a_new_source_and_declines_the_rest(site):
    assert " ".join(mgjax.lower_bound(site).notes).count("does not cover") >= 4
    parts = {"tidal": {"size": {"max": 60}, "capital": 2500}, "grid": {"import_price": 0.3}}
    parts["grid"]["export_limit"] = 0
    simple = study(parts, series={"current": TIDE}, search=SEARCH)
    assert mgjax.lower_bound(simple).npc == pytest.approx(mgjax.size(simple).npc, rel=1e-5)


def test_a_device_keeps_the_terminal_level_and_rides_through_outages():
    parts = {"flywheel": {"size": 35, "soc_initial": 1, "drag": 0}, "grid": {}}
    tables = {"constraints": {"terminal_soc": True}, "resilience": {"outage_hours": 5}}
    result = mgjax.simulate(study(parts, **tables))
    assert result.constraints["terminal_flywheel_level"]["value"] == -35
    assert result.hourly["outage_hours_survived"][:5].tolist() == [3, 2, 1, 0, 0]


@pytest.mark.parametrize(
    ("changes", "place", "words"),
    [
        ({"components.tidal.rated_sped": 2}, "components.tidal.rated_sped", '"rated_speed"'),
        ({"series.current": None}, "components.tidal", 'needs the series "current"'),
        ({"dispatch.charge_bellow": 0.1}, "dispatch.charge_bellow", '"charge_below"'),
        ({"dispatch.charge_below": "low"}, "dispatch.charge_below", "a number"),
        ({"dispatch.strategy": "thresh"}, "dispatch.strategy", "threshold"),
        ({"constraints.lnd_max": 1}, "constraints.lnd_max", '"land_max"'),
        ({"constraints.land_max": "big"}, "constraints.land_max", "not a limit"),
        ({"measures.land": None}, "measures.land.area", "is missing"),
        ({"measures.lane": {}}, "measures.lane", '"land"'),
        ({"components.land": {"type": "inverter"}}, "components.land", "name of a measure"),
    ],
)
def test_their_keys_are_checked_like_the_built_in_ones(site, changes, place, words):
    found = problems(site.with_overrides, changes)
    assert list(found) == [place]
    assert words in found[place]


def test_what_is_registered_but_not_used_leaves_a_study_alone():
    resolved = study({"grid": {}}).spec.resolved()
    assert "charge_below" not in resolved["dispatch"]
    assert resolved["measures"] == {}
    (note,) = study({"grid": {"import_price": 1}}, dispatch={"charge_below": 0.2}).notes
    assert note == 'dispatch.charge_below has no effect unless the strategy is "threshold".'


def test_register_refuses_what_could_not_work():
    class Unfinished(extend.Measure):
        pass

    assert "built-in" in str(problems(mgjax.register("pv"), extend.PV))
    assert "built-in" in str(problems(mgjax.register("co2"), Unfinished))
    assert "lacks the method value" in str(problems(mgjax.register("noise"), Unfinished))
    assert "Derive it" in str(problems(mgjax.register("noise"), dict))
    assert "is not a name" in str(problems(mgjax.register, Unfinished))


@pytest.mark.slow
def test_a_nan_from_ones_own_equations_is_never_a_result():
    @mgjax.register("faulty")
    class Faulty(extend.Source):
        def output(self, context):
            return np.where(HOUR == 7, np.nan, 1.0)

    @mgjax.register("ratio")
    class Ratio(extend.Measure):
        def value(self, year):
            return year.sizes["battery"] / year.sizes["battery"]

    found = problems(mgjax.simulate, study({"faulty": {"size": 1}}))
    assert "nan in hour 7" in found["components.faulty"]
    parts = {"battery": {"size": {"max": 9}}, "grid": {}}
    own = study(parts, constraints={"ratio_max": 2})
    assert mgjax.evaluate(own, [[0], [1]]).feasible.tolist() == [False, True]
    assert "measures.ratio" in problems(mgjax.simulate, own, {"battery": 0})


def test_changed_code_is_never_served_from_a_cache_or_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(caches, "trace_folder", CacheFolder(tmp_path))
    script, found = tmp_path / "fee.py", []
    for factor in (2, 3):
        script.write_text(
            "import mgjax\n@mgjax.register('fee')\nclass Fee(mgjax.extend.Measure):\n"
            f"    def value(self, year):\n        return {factor} * year.sizes['grid']\n"
        )
        runpy.run_path(str(script))
        own = study({"grid": {"size": 10}}, measures={"fee": {"capital": 1}})
        found.append((mgjax.simulate(own).npc, fingerprint(own)))
    (first, one), (second, other) = found
    assert (first, second) == (20, 30)
    assert one != other
    assert not list(tmp_path.glob("trace-*"))


@pytest.mark.slow
@pytest.mark.extra_simulations(False)
def test_a_store_that_no_plan_steers_is_named_even_if_it_is_left_out():
    def notes(strategy):
        site = study({"flywheel": {"size": 0}, "grid": {}}, dispatch={"strategy": strategy})
        return [x for x in mgjax.simulate(site).notes if x.startswith("flywheel is not planned")]

    assert notes("day-ahead") and not notes("greedy")
