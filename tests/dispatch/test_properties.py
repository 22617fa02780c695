"""What must hold for any system, checked on random ones."""

import jax
import numpy as np
import pytest
from systems import linear_system, random_system, study

import mgjax
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of
from mgjax.results.one_year import one_year
from tests.oracles.reference import plain_dispatch, plain_npc

pytestmark = pytest.mark.extra_simulations(False)

LIMITS = {"lpsp_max": 0.02, "elf_max": 0.02, "ssr_min": 0.9, "dump_max": 0.1, "terminal_soc": True}


CASES = [("greedy", seed) for seed in range(24)] + [("day-ahead", seed) for seed in range(7, 12)]
CASES += [("optimal", seed) for seed in (1, 2, 4, 9)]


MARKED = [pytest.param(x, marks=[pytest.mark.slow] * (x not in CASES[:6])) for x in CASES]


@pytest.fixture(scope="module", params=MARKED, ids=str)
def system(request):
    """Prices are sometimes negative, and export sometimes pays more than import costs."""
    strategy, seed = request.param
    parts, series = random_system(seed) if strategy == "greedy" else linear_system(seed, False)
    if strategy == "optimal" and "grid" in parts and seed % 2:
        parts["grid"]["import_cap"] = parts["grid"]["size"] / 2
    # In a few, the limit on self-sufficiency steers the plan.
    keys = {"strategy": strategy, "follow_limits": strategy == "optimal" and seed < 3}
    site = study(parts, series=series, constraints=LIMITS, dispatch=keys)
    result = one_year(site, {})
    if strategy == "optimal" and (battery := parts.get("battery")):  # it chooses its own start
        start = simulate_exactly(model_of(site), {}).year.totals.first_level
        battery["soc_initial"] = start / battery["size"]
        assert result.constraints["terminal_soc"]["met"]
    return parts, series, result, result.hourly


def test_each_bus_balances_every_hour(system):
    parts, _, _, hourly = system
    bus = {"dc": hourly.discharge - hourly.charge, "ac": -hourly.served - hourly.dumped}
    for name, part in parts.items():
        if part["type"] == "grid":
            bus["ac"] += hourly.imported * part["efficiency"] - hourly.exported / part["efficiency"]
        elif part["type"] == "ev_charger":
            bus[part["bus"]] -= hourly.ev_served / part["efficiency"]
        elif f"output_{name}" in hourly:
            bus[part.get("bus", "ac")] += hourly[f"output_{name}"]
    if "inverter" in parts:
        flow, eta = hourly.inverter, parts["inverter"]["efficiency"]
        drawn = np.where(flow > 0, flow / eta, flow * eta)
        np.testing.assert_allclose(bus["dc"] - hourly.dumped_dc - drawn, 0, atol=1e-9)
        np.testing.assert_allclose(bus["ac"] + hourly.dumped_dc + flow, 0, atol=1e-9)
    else:
        np.testing.assert_allclose(bus["dc"] + bus["ac"], 0, atol=1e-9)


def test_limits_hold(system):
    parts, _, _, hourly = system

    def within(values, low, high):
        return low - 1e-9 <= values.min() and values.max() <= high + 1e-9

    signed = hourly.columns.isin(["inverter", "import_price", "export_price"])
    assert hourly.loc[:, ~signed].min().min() >= -1e-9
    for name, part in parts.items():
        size = part["size"]
        if part["type"] == "battery":
            assert within(hourly.level, part["soc_min"] * size, size)
            assert within(hourly.charge + hourly.discharge, 0, part["c_rate"] * size)
        elif part["type"] == "inverter":
            assert within(hourly.inverter, -size, size)
        elif part["type"] == "grid":
            assert within(hourly.imported + hourly.exported, 0, size * part["power_factor"])
        elif part["type"] == "ev_charger":
            assert within(hourly.ev_served, 0, size)
        elif part["type"] == "generator" and (output := hourly[f"output_{name}"]).any():
            assert within(output[output > 0], part.get("min_load", 0) * size, size)


def test_no_flow_runs_both_ways(system):
    hourly = system[-1]
    assert not (hourly.charge * hourly.discharge).any()
    assert not (hourly.imported * hourly.exported).any()
    assert (np.minimum(hourly.discharge, hourly.dumped) < 1e-9).all()


def test_the_level_follows_from_the_flows(system):
    parts, _, _, hourly = system
    battery = parts.get("battery")
    if battery is None:
        assert not (hourly.level + hourly.charge + hourly.discharge).any()
        return
    above = (
        np.r_[battery["soc_initial"] * battery["size"], hourly.level]
        - battery["soc_min"] * battery["size"]
    )
    moved = (
        hourly.charge * battery["charge_efficiency"]
        - hourly.discharge / battery["discharge_efficiency"]
    )
    np.testing.assert_allclose(
        above[1:], above[:-1] * (1 - battery["self_discharge_per_day"] / 24) + moved, atol=1e-9
    )


@pytest.mark.parametrize("system", MARKED[:24], indirect=True, ids=str)
def test_a_plain_loop_agrees_with_greedy(system):
    parts, series, _, hourly = system
    for column, expected in plain_dispatch(parts, series).items():
        np.testing.assert_allclose(hourly.get(column, 0), expected, atol=1e-7, err_msg=column)


def test_the_cost_follows_from_the_hourly_flows(system):
    parts, series, result, hourly = system
    total = 0
    for name, part in parts.items():
        size, life = part["size"], part["life_years"]
        yearly = part["om"] * size
        if part["type"] == "battery":
            cycles = (hourly.charge + hourly.discharge).sum() / 2 / size
            life = min(life, part["life_cycles"] / cycles)
        elif part["type"] == "grid":
            yearly += hourly.imported @ series["buy"] - hourly.exported @ series["sell"]
        elif part["type"] == "generator" and (output := hourly[f"output_{name}"]).any():
            hours = (output > 0).sum()
            litres = part["fuel_intercept"] * size * hours + part["fuel_slope"] * output.sum()
            yearly += litres * part["fuel_price"] + part["om_per_hour"] * size * hours
            life = min(life, part["life_hours"] / hours)
        npc = plain_npc(part["capital"] * size, part["replacement"] * size, yearly, life, 20, 0.05)
        assert result.components[name]["npc"] == pytest.approx(npc, rel=1e-9)
        total += npc
    served = hourly.served.sum() + np.sum(hourly.get("ev_served", 0))
    assert result.npc == pytest.approx(total, rel=1e-9)
    assert result.lcoe == pytest.approx(total / plain_npc(0, 0, served, 20, 20, 0.05), rel=1e-9)


def test_the_measures_follow_from_the_hourly_flows(system):
    parts, _, result, hourly = system
    ev_load, ev_unmet = (hourly.get(column, 0 * hourly.load) for column in ("ev_load", "ev_unmet"))
    lacking = hourly.imported + hourly.unmet + ev_unmet
    sources = [name for name, part in parts.items() if part["type"] in ("pv", "wind", "hydro")]
    battery = parts.get("battery", {"size": 0, "soc_initial": 0})
    expected = {
        "lpsp_max": hourly.unmet.sum() / hourly.load.sum(),
        "elf_max": (hourly.unmet / hourly.load).fillna(0).mean(),
        "ev_elf_max": (ev_unmet / ev_load).fillna(0).mean(),
        "ssr_min": 1 - lacking.sum() / (hourly.load + ev_load).sum(),
        "dump_max": hourly.dumped.sum() / sum(hourly[f"output_{name}"].sum() for name in sources),
        "terminal_soc": hourly.level.iloc[-1] - battery["size"] * battery["soc_initial"],
    }
    for key, facts in result.constraints.items():
        assert facts["value"] == pytest.approx(expected[key], abs=1e-9), key
        above = facts["value"] - facts["limit"]
        assert facts["met"] == (above <= 0 if key.endswith("max") else above >= 0)
    assert result.feasible == all(facts["met"] for facts in result.constraints.values())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_batch_equals_its_designs_one_by_one(seed):
    parts, series = random_system(seed)
    free = {name: part | {"size": {"max": 400}} for name, part in parts.items()}
    searched = study(free, series=series, constraints=LIMITS)
    random = np.random.default_rng(seed)
    # An odd count that is shared among devices, with sizes of zero among it.
    sizes = random.uniform(0, 150, (131, len(parts))) * (random.random((131, len(parts))) > 0.15)
    with jax.enable_x64(True):
        batch = mgjax.evaluate(searched, sizes)
        alone = np.array([mgjax.evaluate(searched, design) for design in sizes])
    np.testing.assert_allclose(np.transpose(batch), alone, rtol=1e-12, atol=1e-12, equal_nan=False)
    last = mgjax.simulate(searched, dict(zip(parts, sizes[-1], strict=True)))
    assert last.npc == pytest.approx(alone[-1, 0], rel=1e-12)
    single = mgjax.evaluate(searched, sizes)
    np.testing.assert_allclose(single.npc, alone[:, 0], rtol=1e-3)
    np.testing.assert_allclose(single.violation, alone[:, 1], atol=1e-3)
