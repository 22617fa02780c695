"""On seeded random plants, the kernels give the scan's results in Pallas's interpreter."""

import jax
import numpy as np
import pytest
from systems import TIERED_TARIFF, linear_system, random_system, study

from mgjax import runtime
from mgjax.engine import packing
from mgjax.engine.project_years import assess_project
from mgjax.kernel.fusing import fused
from tests.oracles.hybrid_reference import hybrid_system

BATTERY = {"type": "battery", "size": 150, "c_rate": 0.4, "charge_efficiency": 0.9, "capital": 300}
DIESEL = {"type": "generator", "size": 60, "unit_size": 20, "fuel_slope": 0.25, "fuel_price": 1}
DIESEL |= {"fuel_intercept": 0.05, "min_load": 0.4}
GRID = {"type": "grid", "size": 70, "import_price": "buy"}
PUMP = {"type": "flexible_load", "load": "load", "size": 40, "storage": 200, "efficiency": 3}
VANS = {"vehicles": 3, "daily_energy": 20, "max_power": 7}
MANAGED = {"type": "ev_charger", "size": 20, "charging": "managed", "window": [20, 6]}
MANAGED |= {"fleet": {"vans": VANS, "cars": VANS | {"window": [2, 12]}}}
CYCLIC = {"components.battery": BATTERY | {"soc_initial": "cyclic"}}
GREEDY = {
    "as drawn": {},
    "cyclic": CYCLIC,
    "commitment": CYCLIC
    | {"components.set": DIESEL | {"min_up_hours": 3, "charge_to": 0.6}}
    | {"dispatch.reserve": {"load": 0.1}},
    "wear": {"components.battery": BATTERY | {"life_cycles": 3000, "wear": {"temperature": 30}}},
    "tariff": CYCLIC | {"components.grid": {"type": "grid", "tariff": TIERED_TARIFF}},
    "peak shaving": CYCLIC | {"components.grid": GRID | {"demand_charge": 9, "import_cap": 40}},
    "two batteries": CYCLIC | {"components.spare": BATTERY | {"soc_initial": "cyclic"}},
    "growth": CYCLIC | {"project.years": 3, "components.pv.degradation": 0.05},
    "flexible": CYCLIC | {"components.pump": PUMP, "components.chargers": MANAGED},
}
PLANS = {
    "day-ahead": CYCLIC | {"dispatch.strategy": "day-ahead", "dispatch.lookahead_hours": 5},
    "limit": {"dispatch.strategy": "day-ahead", "constraints.ssr_min": 0.7},
    "optimal": {"dispatch.strategy": "optimal"},
    "demand charge": {"dispatch.strategy": "optimal", "components.grid.demand_charge": 9},
    "regimes": {"dispatch.strategy": "optimal", "components.set": DIESEL},
    "outages": {"resilience.outage_hours": 4, "constraints.outage_survival_min": 0.99},
    "joint": {"dispatch.strategy": "optimal", "dispatch.thresholds": 16, "components.pump": PUMP},
}


def assert_the_kernels_agree(site, designs=5):
    site = site.with_overrides({"components.pv.size": {"max": 250}})
    sizes = np.random.default_rng(0).uniform(0, 250, (designs, 1))
    packed = packing.pack([site], np.float64)

    def assessed(size, numbers, series):
        model = packing.unpack(packed.layout, numbers, series)
        found = assess_project(model, {"pv": size[0]})
        # A plan may leave a set that is free to idle on or off, and so count other running hours.
        return found._replace(accounts={}) if site.spec.strategy.plans_ahead else found

    with jax.enable_x64(True):
        given = sizes, packed.numbers[0], packed.series[0]
        scan, kernels = (jax.vmap(x, (0, None, None)) for x in (assessed, fused(assessed)))
        expected, found = (runtime.jit_fast_compile(x)(*given) for x in (scan, kernels))
        text = str(jax.make_jaxpr(kernels)(*given))
    assert "loop_kernel" in text
    works_on_whole_years = site.spec.strategy.plans_ahead or site.settings.resilience
    assert works_on_whole_years or ("while[" not in text and "scan[" not in text)
    assert len(set(expected.npc.tolist())) == designs
    for (name, one), other in zip(
        jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True
    ):
        np.testing.assert_allclose(one, other, 1e-8, 1e-8, err_msg=jax.tree_util.keystr(name))


@pytest.mark.parametrize(
    ("seed", "name"),
    [pytest.param(n, x, marks=[pytest.mark.slow] * (n != 1)) for n, x in enumerate(GREEDY)],
)
def test_a_greedy_plant_needs_no_loop_outside_its_kernels(seed, name):
    parts, series = random_system(seed)
    assert_the_kernels_agree(study(parts, series=series, format=3).with_overrides(GREEDY[name]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "tables"),
    [
        (0, {"dispatch": {"strategy": "filter"}, "demand_response": {"market": "game"}}),
        (1, {"demand_response": {"market": "fixed"}}),
    ],
)
def test_hydrogen_and_the_markets(seed, tables):
    parts, series = hybrid_system(seed)
    assert_the_kernels_agree(study(parts, series=series, **tables))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "name"), list(enumerate(PLANS)))
def test_a_plan_or_outage_survival(seed, name):
    parts, series = linear_system(seed)
    site = study(parts | {"battery": BATTERY, "grid": GRID}, series=series)
    assert_the_kernels_agree(site.with_overrides(PLANS[name]), 2)
