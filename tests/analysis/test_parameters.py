"""`measure` and `parameters`, against `simulate` on a study that has each row typed in."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from systems import HOUR, SUN, TIERED_TARIFF, problems, random_system, study

import mgjax
from mgjax import measure, runtime
from mgjax.analysis import evaluation, parameters
from mgjax.analysis.sweep_points import row_of
from mgjax.engine import packing
from mgjax.engine.figures import check_names
from mgjax.engine.model import model_of
from mgjax.engine.varied_keys import with_values
from mgjax.extend import BatteryRule, Measure, Source

pytestmark = pytest.mark.extra_simulations(False)
slow = pytest.mark.slow

NAMES = ["npc", "lcoe", "capital", "co2", "lpsp", "elf", "ssr", "renewable", "autonomy", "feasible"]
NAMES += ["unmet", "dumped", "imported", "exported", "grid_cost", "demand_charges", "fuel_cost"]


@mgjax.register("tested_weights")
class Weights(BatteryRule):
    weights: list[list[float]] = [[0.0, 0.0], [0.0, 0.0]]

    def battery_power(self, hour, surplus, soc):
        features = jnp.stack([hour.import_price, soc])
        return surplus + 20 * jnp.tanh(jnp.array(self.weights) @ features).sum()


@mgjax.register("tested_footprint")
class Footprint(Measure):
    each: float = 2.0

    def value(self, year):
        return self.each * year.sizes["pv"]


@mgjax.register("tested_clipped")
class Clipped(Source):
    ceiling: float = 1.0

    def output(self, context):
        return np.minimum(SUN, self.ceiling)


def drawn(site, ranges, count=3, seed=0):
    random = np.random.default_rng(seed)
    sizes = random.uniform(
        *np.reshape([*site.bounds.values()], (-1, 2)).T, (count, len(site.bounds))
    )
    each = {key: random.uniform(*ends, (count, *np.shape(ends[0]))) for key, ends in ranges.items()}
    return sizes, each


def assert_as_simulated(site, ranges, names=NAMES, compiled=True, rel=1e-9, first={}):  # noqa: B006
    """`first` has values for the first row, such as zeros that would leave a part out."""
    sizes, given = drawn(site, ranges)
    for key, value in first.items():
        given[key][0] = value
    assert (parameters.batching(site, given) is not None) == compiled
    if compiled:
        check_names(site.with_overrides({x: y[1].tolist() for x, y in given.items()}), names)
    with jax.enable_x64(True):
        found = measure(site, sizes, names, given)
    for index, design in enumerate(sizes):
        typed = site.with_overrides({key: own[index].tolist() for key, own in given.items()})
        result = mgjax.simulate(typed, dict(zip(site.variables, design, strict=True)))
        expected = row_of(result, set()) | dict(result.hourly.add_prefix("hourly."))
        for name in names:
            np.testing.assert_allclose(
                found[name][index], expected[name], rel, 1e-7, err_msg=f"{name} in row {index}"
            )


@pytest.fixture(scope="module")
def site():
    parts = {
        "pv": {"profile": "sun", "size": {"max": 90}, "capital": 500},
        "battery": {"size": {"max": 200}, "capital": 60, "life_years": 8, "soc_initial": 0.5},
        "grid": {"size": 9, "import_price": 0.3, "export_price": 0.05, "co2_per_kwh": 0.4},
    }
    return study(parts, 10 + 3 * np.sin(HOUR / 5), series={"sun": SUN})


KEYS = {
    "project.discount_rate": (0.02, 0.1),
    "series.load.scale": (0.5, 1.5),
    "components.grid.import_price": (0.1, 0.5),
    "components.battery.charge_efficiency": (0.7, 1),
}


def test_measures_and_hours_are_those_of_a_result(site):
    assert_as_simulated(site, KEYS, [*NAMES, "size_pv", "hourly.level", "hourly.import_price"])


@slow
@pytest.mark.parametrize("seed", range(4))
def test_every_number_of_a_random_plant_at_once(seed):
    parts, series = random_system(seed + 5)
    parts["pv"]["size"] = {"max": 250}
    site = study(parts, series.pop("load"), {"lpsp_max": 0.05, "co2_max": 1e5}, series)
    numbers = {
        f"components.{name}.{key}": value
        for name, part in parts.items()
        for key, value in part.items()
        if isinstance(value, float) and key != "soc_initial"
    }
    numbers |= {
        "constraints.lpsp_max": 0.05,
        "constraints.co2_max": 1e5,
        "project.carbon_price": 50,
    }
    numbers |= {f"series.{name}.scale": 1 for name in site.series}
    ranges = {key: (0.6 * value, value) for key, value in numbers.items()}
    columns = mgjax.simulate(site, {"pv": 9}).hourly.add_prefix("hourly.")
    assert_as_simulated(site, ranges | {"series.load.offset": (-20, 5)}, [*NAMES, *columns])


PHYSICS = {
    "components.pv.tilt": (10, 80),
    "components.pv.azimuth": (120, 240),
    "components.pv.temperature_coefficient": (-0.005, 0),
    "components.wind.hub_height": (20, 60),
    "components.wind.air_density": (1, 1.3),
    "components.wind.unit_size": (80, 120),
    "series.weather.scale.irradiance": (0.8, 1.2),
    "series.weather.scale.wind_speed": (0.8, 1.2),
    "components.diesel.min_load": (0, 0.5),
}
YEARS = {
    "series.load.growth": (0, 0.06),
    "series.load.scale": (0.8, 1.2),
    "series.weather.growth": (-0.02, 0.02),
    "components.pv.degradation": (0, 0.02),
    "components.battery.capacity_fade": (0.1, 0.3),
    "components.battery.life_years": (2, 5),
    "components.diesel.fuel_escalation": (0, 0.05),
    "finance.tax_rate": (0.1, 0.4),
    "project.inflation": (0, 0.05),
    "constraints.co2_max": (1e5, 1e6),
}


@slow
def test_the_keys_that_turn_weather_into_power():
    zeros = dict.fromkeys(("components.pv.tilt", "components.diesel.min_load"), 0)
    assert_as_simulated(mgjax.load_study("sand-point"), PHYSICS, first=zeros)


@slow
def test_growth_ageing_and_tax_through_the_projects_years():
    site = mgjax.load_study("sand-point", {"project.years": 6})
    names = [*NAMES, "hourly.output_wind"]
    assert_as_simulated(site, YEARS, names, first={"series.load.growth": 0})


@slow
def test_a_tariffs_tiers_follow_the_load_and_a_searched_key_goes_with_them(site):
    own = {"tariff": TIERED_TARIFF, "type": "grid", "export_price": 0.02}
    site = site.with_overrides(
        {"components.grid": own, "components.pv.derating": {"min": 0.5, "max": 1}}
        | {"project": {"nominal_discount_rate": 0.08, "inflation": 0.02}}
    )
    ranges = {
        "series.load.scale": (0.05, 1),
        "series.sun.scale": (0.5, 1),
        "components.grid.export_price": (0, 0.05),
        "components.grid.fixed_charge": (0, 50),
        "project.nominal_discount_rate": (0.05, 0.1),
    }
    assert_as_simulated(site, ranges, [*NAMES, "fixed_charges", "hourly.import_price"])


@slow
def test_scenarios_give_means_and_the_worst_of_what_is_limited():
    uncertain = {"method": "history", "confidence": 0.7, "objective": "cvar", "cvar_level": 0.6}
    site = mgjax.load_study("aotea-medlands", {"uncertainty": uncertain | {"scenarios": 5}})
    ranges = {"series.load.scale": (1, 6), "components.chargers.fleet.private.vehicles": (5, 60)}
    names = [*NAMES, "ev_elf", "npc_mean", "npc_p5", "npc_p95", "npc_cvar", "hourly.unmet"]
    assert_as_simulated(site, ranges, names)


@slow
@pytest.mark.parametrize("keys", [{"project.mean_days": True}, {"search.reduced_year": True}])
def test_a_year_of_mean_days(site, keys):
    assert_as_simulated(site.with_overrides(keys), KEYS, ["npc", "lpsp", "hourly.charge"])


@slow
def test_a_plan_follows_its_prices(site):
    prices = {
        "series.price.values": [0.1] * 8 + [0.4] * 16,
        "components.grid.import_price": "price",
    }
    site = site.with_overrides(prices | {"dispatch.strategy": "day-ahead"})
    ranges = {"series.price.scale": (0.5, 2), "dispatch.end_of_day_soc": (0, 0.5)}
    assert_as_simulated(site, ranges, ["npc", "lpsp", "co2"], rel=1e-7)


@pytest.fixture(scope="module")
def ruled(site):
    keys = {"dispatch.strategy": "tested_weights", "measures.tested_footprint.om": 1}
    return site.with_overrides(keys | {"constraints.tested_footprint_max": 100})


OWN = {
    "dispatch.weights": (np.full((2, 2), -1), np.full((2, 2), 1)),
    "measures.tested_footprint.each": (1, 3),
    "constraints.tested_footprint_max": (50, 150),
}


@slow
def test_a_rules_weights_and_a_users_measure(ruled):
    assert_as_simulated(ruled, OWN, ["npc", "measure_tested_footprint", "feasible"])


@slow
@pytest.mark.parametrize("case", ["ruled", "sand-point"])
def test_gradients_are_the_slopes_of_simulate(case, ruled):
    site, ranges = ruled, KEYS | OWN
    if case == "sand-point":  # with a fixed first level and no idling, so that its cost is smooth
        smooth = {"fuel_intercept": 0, "om_per_hour": 0, "min_load": None, "life_hours": None}
        keys = {f"components.diesel.{key}": value for key, value in smooth.items()}
        site = mgjax.load_study(case, keys | {"components.battery.soc_initial": 0.5})
        ranges = {x: y for x, y in PHYSICS.items() if "min_load" not in x and "scale" not in x}
    sizes, given = jax.tree.map(lambda x: x[0], drawn(site, ranges))

    def simulated(values):
        typed = site.with_overrides({key: own.tolist() for key, own in values.items()})
        result = mgjax.simulate(typed, dict(zip(site.variables, sizes, strict=True)))
        return result.npc + result.annual["co2"]

    def total(values):
        return sum(measure(site, sizes, ["npc", "co2"], values).values())

    with jax.enable_x64(True):
        slopes = jax.jit(jax.grad(total))(given)
    for key, value in given.items():
        step = 1e-7 * value
        higher, lower = (simulated(given | {key: value + x}) for x in (step, -step))
        found = np.sum(np.array(slopes[key]) * step)
        assert found == pytest.approx((higher - lower) / 2, rel=1e-3, abs=1e-8), key


@pytest.mark.parametrize(
    "ranges",
    [
        {"components.own.ceiling": (0.2, 1)},
        pytest.param({"series.flat.values": (0.1, 1), "series.sun.scale": (1, 2)}, marks=slow),
    ],
)
def test_keys_that_jax_cannot_follow_are_still_right_and_refuse_a_gradient(ranges, site, caplog):
    own = {"type": "tested_clipped", "size": 9}
    more = {
        "components.own": own,
        "series.flat.values": 0.3,
        "components.grid.import_price": "flat",
    }
    site = site.with_overrides(more)
    assert_as_simulated(site, ranges, ["npc", "co2"], compiled=False)
    assert "far slower" in caplog.text
    slope = jax.grad(lambda given: mgjax.evaluate(site, [1, 1], given).npc)
    assert "mgjax.gradients" in str(problems(slope, dict.fromkeys(ranges, 0.5)))


def test_a_plan_chooses_among_regimes_only_if_a_row_could_need_it(site):
    planned = site.with_overrides({"dispatch.strategy": "optimal"})

    def is_convex(buy, sell):
        rows = {"components.grid.import_price": buy, "components.grid.export_price": sell}
        varied = parameters.batching(planned, {x: np.array(y) for x, y in rows.items()})
        return packing.pack([varied], np.float32).layout.blank.convex.grid

    assert is_convex([0.3, 0.2], [0.1, 0.19])
    assert not is_convex([0.3, 0.2], [0.1, 0.21])
    assert is_convex([0.3, 0.4], [0.1, 0.21])


def test_a_default_that_follows_a_key_is_not_missed(site):
    """Format 1 starts a battery half full, or at its floor if that is higher."""
    old = site.with_overrides({"components.battery.soc_initial": None})
    varied = parameters.batching(old, {(key := "components.battery.soc_min"): np.array([0.1, 0.8])})
    models = (with_values(model_of(varied), {key: floor}) for floor in (0.1, 0.8))
    assert [model.part("battery").device.soc_initial for model in models] == [0.5, 0.8]


def test_a_plain_key_beside_a_traced_one_is_checked_and_need_not_compile(site):
    def npc(capital, others):
        return mgjax.evaluate(site, [7, 1], {"components.pv.capital": capital} | others).npc

    efficiency = "components.battery.charge_efficiency"
    assert "above 1" in problems(jax.grad(npc), 500.0, {efficiency: 95})[efficiency]
    assert jax.grad(npc)(500.0, {"project.years": 8}) == pytest.approx(7)


@slow
def test_a_series_may_grow_by_a_multiple_in_one_row_and_not_in_another():
    """The river's power is clipped at a high head, and the load goes below zero at a low offset."""
    hydro = {"size": 50, "unit_size": 25, "cascade": True, "head": 3}
    site = study(
        {"hydro": hydro, "grid": {"import_price": 0.3, "export_price": 0.1}},
        30 + 10 * np.sin(HOUR / 5),
        series={"flow": {"values": 0.3 + 0.1 * np.cos(HOUR / 500), "growth": -0.05}},
    ).with_overrides({"series.load.growth": 0.1, "project.years": 5})
    ranges = {"components.hydro.head": (3, 40), "series.load.offset": (-35, 0)}
    assert_as_simulated(site, ranges, ["npc"], first={"components.hydro.head": 10})
    searched = site.with_overrides({"components.hydro.head": {"min": 5, "max": 40}})
    for keys in ({}, {"search.reduced_year": True}):
        typed = site.with_overrides(keys | {"components.hydro.head": 10})
        found = mgjax.evaluate(searched.with_overrides(keys), [10]).npc
        assert found == pytest.approx(float(mgjax.evaluate(typed, []).npc), rel=1e-5)


@slow
def test_numbers_inside_lists(site):
    keys = {
        "components.pv": {"type": "pv", "profile": "sun", "size": {"max": 90}}
        | {"products": [{"size": 10, "capital": 4000}, {"size": 1, "capital": 600}]},
        "components.battery.additions": [{"after_years": 2, "size": 30, "capital": 40}],
        "project": {"years": 4, "carbon_steps": [{"after_years": 1, "price": 90}]},
    }
    ranges = {
        "components.pv.products.1.capital": (400, 900),
        "components.battery.additions.0.size": (0, 90),
        "project.carbon_steps.0.price": (10, 200),
    }
    assert_as_simulated(site.with_overrides(keys), ranges, ["npc", "capital"])


def test_parameters_broadcast_and_new_values_compile_nothing(site, compiled):
    rates, sizes = np.array([0.02, 0.05, 0.09]), np.array([[10, 0], [50, 100]])
    key = "project.discount_rate"
    found = mgjax.evaluate(site, sizes, {key: rates[:, None]}).npc
    assert compiled()
    other = site.with_overrides({"components.pv.capital": 400})
    cheaper = mgjax.evaluate(other, sizes, {key: rates[:, None]}).npc
    assert not compiled()
    np.testing.assert_allclose(found - cheaper, [100 * sizes[:, 0]] * 3, 1e-4)
    assert (np.diff(found[:, 0]) < 0).all()
    rows = pd.DataFrame({key: np.repeat(rates, 2)})
    named = {"battery": np.tile(sizes[:, 1], 3), "pv": np.tile(sizes[:, 0], 3)}
    np.testing.assert_allclose(mgjax.evaluate([site], named, rows).npc, found.reshape(1, 6), 1e-6)


def test_no_series_is_copied_for_each_row(site):
    sizes, given = drawn(site, KEYS, 300)
    scenarios = packing.place([parameters.batching(site, given)], np.float32, packing.mesh_for(1))
    designs = np.column_stack([sizes, *given.values()]).astype(np.float32)
    lowered = runtime.jit_tuned(evaluation._figures, 2).trace(("lpsp",), False, designs, scenarios)
    assert lowered.compile().memory_analysis().temp_size_in_bytes < 300 * 8760 * 4 / 10


@slow
def test_any_other_number_of_a_result_is_simulated(site):
    site = site.with_overrides({"finance.baseline": "grid"})
    names = ["operation.battery.cycles", "finance.baseline.npc", "components.pv.npc"]
    found = measure(site, [40, 100], names, {"components.pv.capital": [500, 700]})
    result = mgjax.simulate(site, {"pv": 40, "battery": 100})
    np.testing.assert_allclose(found[names[0]], [result.operation["battery"]["cycles"]] * 2, 1e-6)
    np.testing.assert_allclose(found[names[1]], [result.finance["baseline"]["npc"]] * 2, 1e-6)
    np.testing.assert_allclose(found[names[2]], [20_000, 28_000], 1e-6)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"components.pv.captial": [1, 2]}, "capital"),
        ({"components.battery.charge_efficiency": [0.9, 1.2]}, "above 1"),
        ({"components.pv.capital": [1, np.nan]}, "finite"),
        (
            {
                "components.battery.soc_min": [0.1, 0.4, 0.6],
                "components.battery.soc_initial": [0.2, 0.3, 0.9],
            },
            "below soc_min",
        ),
        ({"components.pv.size": [1, 2]}, "Give it in sizes"),
        ({"components.pv.bus": ["ac", "dc"]}, "not all numbers"),
        ({"components.pv.capital": [1, 2], "components.pv.om": [1, 2, 3]}, "shapes"),
        ([1, 2], "dotted key"),
        ({"components.pv.om": [[1], [2, 3]]}, "different lengths"),
        ({"components.pv.om": 1, "components.pv.om+components.battery.om": 2}, "twice"),
    ],
)
def test_bad_parameters_are_refused(site, given, words):
    assert words in str(problems(mgjax.evaluate, site, [1, 1], given))


def test_a_fixed_size_in_a_design_is_not_ignored(site):
    design = {"pv": 1, "battery": 1, "grid": 20}
    assert "components.grid.size" in problems(mgjax.evaluate, site, design)["sizes: grid"]
    assert "sizes: grid" in problems(mgjax.evaluate, site, pd.DataFrame([design]))
    design = {"pv": 1, "battery": 1, "project.discount_rate": 0.2}
    assert "in parameters" in problems(mgjax.evaluate, site, design)["sizes: project.discount_rate"]


def test_bad_names_are_refused(site):
    assert "co2" in problems(measure, site, [1, 1], "co3")["co3"]
    assert "names" in problems(measure, site, [1, 1], [])
    assert "fewer" in problems(measure, site, np.ones((200_000, 2)), "hourly.level")["names"]
