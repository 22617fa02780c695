"""Keys other than sizes that are searched, a battery's own power, and a converter that clips."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from systems import HOUR, SUN, problems, study

import mgjax
from mgjax.extend import BatteryRule, Source
from tests.oracles.reference import plain_npc

pytestmark = pytest.mark.extra_simulations(False)

PARTS = {
    "pv": {
        "size": {"max": 90},
        "profile": "sun",
        "capital": 500,
        "derating": {"min": 0.5, "max": 1},
    },
    "battery": {"size": {"max": 300}, "capital": 60, "life_years": 8}
    | {"power": {"max": 40}, "power_capital": 90, "power_replacement": 50, "power_om": 2}
    | {"charge_efficiency": {"min": 0.7, "max": 0.98}},
    "grid": {"import_price": 0.3, "demand_charge": 5},
}
VARIABLES = ("pv", "pv.derating", "battery", "battery.power", "battery.charge_efficiency")


@pytest.fixture(scope="module")
def site():
    return study(PARTS, series={"sun": SUN}, search={"population": 32, "iterations": 30})


@pytest.mark.slow
def test_a_design_costs_what_it_would_with_its_keys_typed_in(site):
    assert site.variables == VARIABLES
    designs = np.random.default_rng(0).uniform(*np.transpose([*site.bounds.values()]), (3, 5))
    with jax.enable_x64(True):
        batch = mgjax.evaluate(site, designs).npc
    for values, npc in zip(designs, batch, strict=True):
        design = dict(zip(VARIABLES, values, strict=True))
        keys = {f"components.{x}" + ".size" * ("." not in x): design[x] for x in design}
        typed, given = mgjax.simulate(site.with_overrides(keys)), mgjax.simulate(site, design)
        assert (given.npc, float(npc)) == pytest.approx((typed.npc,) * 2, rel=1e-12)
        assert given.design == pytest.approx(design)
        assert given.hourly.charge.max() <= design["battery.power"] + 1e-9


def test_power_is_priced_apart_from_energy_and_only_with_it(site):
    design = dict(zip(VARIABLES, (90, 1, 100, 7, 0.9), strict=True))
    result = mgjax.simulate(site, design)
    expected = plain_npc(100 * 60 + 7 * 90, 100 * 60 + 7 * 50, 7 * 2, 8, 20, 0.05)
    assert result.components["battery"]["npc"] == pytest.approx(expected)
    assert result.hourly.discharge.max() == result.operation["battery"]["power"] == 7
    assert mgjax.simulate(site, design | {"battery": 0}).components["battery"]["npc"] == 0


@pytest.mark.slow
def test_a_search_reports_its_keys_and_its_result_opens_again(site, tmp_path, run):
    result = mgjax.size(site.with_overrides({"search.gradient_steps": 0}))
    # Nothing is gained by a worse battery or panel.
    assert result.at_bound == {"pv.derating": "max", "battery.charge_efficiency": "max"}
    for factor in (0.95, 1.05):
        other = result.design | {"battery.power": factor * result.design["battery.power"]}
        assert mgjax.simulate(site, other).npc > result.npc
    result.save(tmp_path / "out")
    assert "<th>battery power</th>" in (tmp_path / "out/report.html").read_text("utf-8")
    saved = json.loads((tmp_path / "out/result.json").read_text("utf-8"))
    assert saved["provenance"]["study"]["components"]["battery"]["power"] == {"min": 0, "max": 40}
    assert mgjax.load_result(tmp_path / "out").design == result.design
    assert "a range for components.pv.derating" in mgjax.lower_bound(site).notes[0]


def test_a_result_is_explained_with_the_designs_own_keys():
    """The sales, and the baseline's transformer, once took each key at the top of its range."""
    ranges = {"efficiency": {"min": 0.5, "max": 1}, "price_escalation": {"max": 0.1}}
    grid = {"size": 1, "import_price": 0.2, "export_price": 0.1} | ranges
    parts = {"pv": {"size": 30, "profile": "sun"}, "grid": grid}
    site = study(parts, series={"sun": SUN}, finance={"baseline": "grid"})
    result = mgjax.simulate(site, {"grid.efficiency": 0.8, "grid.price_escalation": 0})
    sales = 0.1 * result.energy["exported"] * (1 - 1.05**-20) / 0.05
    assert result.finance["parts"]["exports"] == pytest.approx(-sales)
    assert result.finance["baseline"]["design"]["grid"] == pytest.approx(10 / 0.8)


def test_a_baseline_can_give_a_searched_key(site):
    design = dict(zip(VARIABLES, (90, 1, 100, 7, 0.9), strict=True))
    other = {"pv": 40, "battery": 50, "battery.power": 3}
    found = mgjax.simulate(site.with_overrides({"finance.baseline": other}), design)
    assert found.finance["baseline"]["design"] == pytest.approx(design | other)
    assert found.finance["baseline"]["npc"] == pytest.approx(
        mgjax.simulate(site, design | other).npc
    )
    beyond = {"finance.baseline": {"battery.power": 41}}
    assert "0 to 40" in problems(site.with_overrides, beyond)["finance.baseline.battery.power"]


def test_a_range_is_checked_at_both_ends(site):
    keys = {
        "components.battery.charge_efficiency": {"max": 0.9},
        "components.pv.derating": {"min": 0.5, "max": 1.2},
        "components.grid.export_limit": {"min": 9, "max": 1},
    }
    found = problems(site.with_overrides, keys)
    assert "at its min" in found["components.battery.charge_efficiency"]
    assert "above 1" in found["components.pv.derating"]
    assert "above max" in found["components.grid.export_limit.min"]
    design = dict(zip(VARIABLES, (9, 1, 9, 9, 1.5), strict=True))
    assert list(problems(mgjax.simulate, site, design)) == ["components.battery.charge_efficiency"]
    assert (
        "power" in problems(study, {"battery": {"size": 1, "power": 1, "c_rate": 2}}).popitem()[1]
    )


@pytest.mark.slow
def test_a_tilt_and_a_hub_height_are_searched():
    ranges = {
        "components.pv.tilt": {"max": 90},
        "components.wind.hub_height": {"min": 20, "max": 45},
    }
    site = mgjax.load_study("sand-point", ranges | {"components.pv.size": {"min": 200, "max": 900}})
    result = mgjax.size(site)
    assert result.at_bound["wind.hub_height"] == "max"  # a taller tower is free here
    sizes = {name: result.design[name] for name in site.variables if "." not in name}

    def typed(tilt):
        keys = {"components.pv.tilt": tilt, "components.wind.hub_height": 45}
        return mgjax.simulate(site.with_overrides(keys), sizes).npc

    assert typed(result.design["pv.tilt"]) == pytest.approx(result.npc, rel=1e-12)
    assert result.npc <= min(map(typed, range(0, 91, 10)))


@mgjax.register("tested_in_numpy")
class InNumpy(Source):
    gain: float = 1.0
    ceiling: float = 1.0

    def output(self, context):
        return np.multiply(self.gain, np.minimum(SUN, self.ceiling))


def test_a_key_that_numpy_reads_can_be_searched_only_if_its_effect_is_linear():
    own = {"type": "tested_in_numpy", "size": 10}
    site = study({"own": own | {"gain": {"min": 0.5, "max": 2}}, "grid": {"import_price": 0.3}})
    output = mgjax.simulate(site, {"own.gain": 0.8}).operation["own"]["output"]
    assert output == pytest.approx(10 * 0.8 * SUN.sum())
    site = site.with_overrides({"components.own.ceiling": {"min": 0.1, "max": 1}})
    design = dict.fromkeys(site.variables, 0.7)
    assert "jax.numpy" in problems(mgjax.simulate, site, design)["components.own.ceiling"]
    units = {"components.own.unit_size": {"min": 1, "max": 2}}
    assert "cannot be searched" in problems(site.with_overrides, units)["components.own.unit_size"]


@mgjax.register("tested_wary")
class Wary(Source):
    loss: float = 0.0

    def output(self, context):
        return SUN * (1 - self.loss if isinstance(self.loss, float) else 1)


def test_a_key_that_passes_over_a_placeholder_is_still_followed_and_checked():
    site = study({"own": {"type": "tested_wary", "size": 10, "loss": {"max": 1}}, "grid": {}})
    output = mgjax.simulate(site, {"own.loss": 0.8}).operation["own"]["output"]
    assert output == pytest.approx(10 * 0.2 * SUN.sum())
    beyond = site.with_overrides({"components.own.loss.max": 2})
    assert "output of -1" in problems(mgjax.simulate, beyond, {"own.loss": 0.8})["components.own"]


@mgjax.register("tested_trickle")
class Trickle(BatteryRule):
    kw: float = 0.0

    def battery_power(self, hour, surplus, soc):
        return jnp.where(hour.import_price < 0.2, self.kw, surplus)


@pytest.mark.slow
def test_a_rules_key_is_searched(tmp_path):
    """Each night's 6 cheap hours fill 60 kWh at 10 kW. Any faster only raises the peak."""
    grid = {"import_price": "price", "demand_charge": 5, "export_limit": 0}
    site = study(
        {"battery": {"size": 60}, "grid": grid},
        series={"price": np.where(HOUR % 24 < 6, 0.1, 0.4)},
        dispatch={"strategy": "tested_trickle", "kw": {"max": 50}},
    )
    assert site.bounds == {"dispatch.kw": (0, 50)}
    result = mgjax.size(site)
    assert result.design["dispatch.kw"] == pytest.approx(10, rel=1e-3)
    assert list(mgjax.gradients(site, result.design).index)[-1] == "dispatch.kw"
    result.save(tmp_path)
    assert mgjax.load_result(tmp_path).design == result.design


def test_a_converter_clips_its_array_and_the_bound_knows():
    day = [0] * 7 + [0.2, 0.5, 0.7, 0.9, 1, 1, 1, 0.9, 0.7, 0.5, 0.2] + [0] * 6
    sun = np.array(day)[HOUR % 24]
    parts = {
        "pv": {"profile": "sun", "size": 13, "bus": "ac"},
        "box": {"type": "converter", "serves": "pv", "size": {"max": 20}, "capital": 3000},
        "grid": {"import_price": 0.2},
    }
    site = study(parts, 100.0, series={"sun": sun})
    assert mgjax.simulate(site, {"box": 10}).operation["pv"]["output"] == pytest.approx(86.4 * 365)
    # A kW pays if it is used 3.3 h a day. It is for 5 h up to 0.9 of the array, and then for 3 h.
    bound = mgjax.lower_bound(site)
    assert bound.design == pytest.approx({"box": 0.9 * 13})
    assert bound.npc == pytest.approx(mgjax.simulate(site, bound.design).npc)

    parts = {"battery": {"size": 5}, "box": {"type": "converter", "serves": "battery", "size": 1}}
    assert list(problems(study, parts)) == ["components.box.size"]
