"""Hydrogen, the three stores, biomass and the filter."""

import math

import jax
import numpy as np
import pytest
from scipy import signal
from systems import HOUR, SUN, problems, random_system, study

import mgjax
from mgjax.engine.model import model_of
from tests.oracles.hybrid_reference import PEAK, hybrid_system, plain_hybrid
from tests.oracles.reference import plain_npc

pytestmark = pytest.mark.extra_simulations(False)

FILTER = {"strategy": "filter", "hydrogen_period_hours": 48, "battery_period_hours": 5}


@pytest.mark.parametrize(("period", "quality"), [(3, 0.5**0.5), (168, 1.5), (2000, 0.5)])
def test_the_filter_is_scipys(period, quality):
    mismatch = 100 * SUN - 30 + np.random.default_rng(0).normal(0, 20, 8760)
    cut = 2 * np.tan(np.pi / period)
    expected = signal.lfilter(*signal.bilinear([cut**2], [1, cut / quality, cut**2]), mismatch)

    def step(memory, value):
        return mgjax.dispatch.low_pass(memory, value, period, quality)

    np.testing.assert_allclose(jax.lax.scan(step, (0.0, 0.0), mismatch)[1], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("seed", "filtered", "game"),
    [
        (1, 1, 0),
        *(pytest.param(*x, marks=pytest.mark.slow) for x in [(0, 0, 0), (2, 1, 1), (3, 1, 1)]),
    ],
)
def test_the_batch_agrees_with_a_plain_loop(seed, filtered, game):
    parts, series = hybrid_system(seed)
    tables = {"dispatch": FILTER if filtered else {}}
    tables["demand_response"] = {"market": "game" if game else "none"}
    site = study(parts, series=series, **tables)
    inputs, hourly = model_of(site).inputs, mgjax.simulate(site).hourly

    def offers(hour):
        supplies = zip(inputs.offers, inputs.fuel_offers, strict=True)
        return [(0.02 * n, kw[hour], kg[hour]) for n, (kw, kg) in enumerate(supplies, 1)]

    expected = plain_hybrid(parts, series, [48, 5] if filtered else None, offers if game else None)
    for column, values in expected.items():
        assert values.any()
        np.testing.assert_allclose(hourly[column], values, atol=1e-6, err_msg=column)
    if game:
        batch = site.with_overrides(
            {
                "components.pv.size": {"max": 1},
                "constraints": {"terminal_soc": False, "hydrogen_lpsp_max": 1},
            }
        )
        scores = mgjax.evaluate(batch, np.float32([[1], [parts["pv"]["size"]]]))
        assert scores.violation[1] == pytest.approx(
            expected["unmet"].sum() / series["load"].sum(), 2e-3
        )
        assert scores.npc[1] == pytest.approx(mgjax.simulate(site).npc, rel=2e-3)


@pytest.fixture(
    scope="module", params=(0, *(pytest.param(x, marks=pytest.mark.slow) for x in (1, 2, 4, 5, 6)))
)
def system(request):
    """A random system of two buses, generators and EVs, with a random choice of the rest."""
    random = np.random.default_rng(seed := request.param)
    (parts, series), (more, others) = random_system(seed), hybrid_system(seed)
    always = ["hydrogen_tank", "electrolyser", "hydrogen_station"]
    optional = [
        x for x in ("fuel_cell", "supercapacitor", "biomass", "v2g") if random.random() < 0.7
    ]
    parts |= {name: more[name] | {"capital": 100} for name in always + optional}
    tables = {"dispatch": FILTER if seed % 2 else {}}
    if seed in (4, 6):  # a joint plan, which the market and biomass then disturb
        tables["dispatch"] = {"strategy": "day-ahead" if seed == 4 else "optimal"}
        parts.get("chargers", {})["bus"] = "ac"
    tables["demand_response"] = {"market": ["game", "fixed", "none"][seed % 3]}
    tables["project"] = {"carbon_price": 42, "carbon_steps": [{"after_years": 10, "price": 50}]}
    result = mgjax.simulate(
        study(parts, series=series | {"hydrogen": others["hydrogen"]}, **tables)
    )
    return parts, result, result.hourly


def test_electricity_balances_every_hour(system):
    parts, _, hourly = system
    column = lambda name: hourly.get(name, 0)  # noqa: E731
    stored = hourly.charge + column("supercapacitor_charge") + hourly.electrolyser
    bus = {"dc": hourly.discharge + column("supercapacitor_discharge") - stored}
    bus["ac"] = -hourly.served - hourly.dumped
    for name, part in parts.items():
        if part.get("type") == "grid":
            bus["ac"] += hourly.imported * part["efficiency"] - hourly.exported / part["efficiency"]
        elif part.get("type") == "ev_charger":
            bus[part["bus"]] -= hourly.ev_served / part["efficiency"]
        else:
            bus[part.get("bus", "ac" if "type" in part else "dc")] += column(f"output_{name}")
    np.testing.assert_allclose(hourly.served + hourly.unmet + column("reduced"), hourly.load)
    if "inverter" in parts:
        flow, eta = hourly.inverter, parts["inverter"]["efficiency"]
        drawn = np.where(flow > 0, flow / eta, flow * eta)
        np.testing.assert_allclose(bus["dc"] - hourly.dumped_dc - drawn, 0, atol=1e-8)
        np.testing.assert_allclose(bus["ac"] + hourly.dumped_dc + flow, 0, atol=1e-8)
    else:
        np.testing.assert_allclose(bus["dc"] + bus["ac"], 0, atol=1e-8)
        assert (hourly.electrolyser * hourly.unmet < 1e-8).all()


def test_hydrogen_balances_every_hour(system, request):
    parts, _, hourly = system
    tank, drawn = (
        parts["hydrogen_tank"],
        hourly.hydrogen_served / parts["hydrogen_station"]["efficiency"],
    )
    drawn += hourly.get("output_v2g", 0) / 0.44 / 39.4 / parts["hydrogen_station"]["efficiency"]
    if "fuel_cell" in parts:
        drawn += hourly.output_fuel_cell / parts["fuel_cell"]["efficiency"] / 39.4
        assert not (hourly.output_fuel_cell * hourly.electrolyser).any()
    made = hourly.electrolyser * parts["electrolyser"]["efficiency"] / 39.4
    repeats = (
        request.node.callspec.params["system"] == 6
    )  # optimal dispatch chooses the first level
    first = hourly.tank_level.iloc[-1] if repeats else tank["size"] / 2
    change = np.diff(hourly.tank_level, prepend=first)
    np.testing.assert_allclose(change, made - drawn / tank["efficiency"], atol=1e-9)
    assert (hourly.tank_level / tank["size"]).between(0.05 - 1e-12, 0.95 + 1e-12).all()
    met = hourly.hydrogen_served + hourly.hydrogen_unmet + hourly.get("hydrogen_reduced", 0)
    np.testing.assert_allclose(met, hourly.hydrogen_load, atol=1e-9)


def test_the_cost_adds_up_by_parts_and_by_years(system):
    result = system[1]
    assert sum(result.finance["parts"].values()) == pytest.approx(result.npc)
    assert result.cash_flows.discounted_cost.sum() == pytest.approx(result.npc)
    assert sum(cost["npc"] for cost in result.components.values()) == pytest.approx(result.npc)


def test_biomass_keeps_its_hours_and_feedstock_and_pays_for_carbon():
    keys = {"size": 10, "efficiency": 0.2, "calorific_value": 5, "hours": [[6, 10], [17, 21]]}
    keys |= {"feedstock": [3.1] * 11 + [1.55], "feedstock_price": 72, "co2_per_kg": 1.5}
    keys |= {"capital": 1000, "life_hours": 10_000, "om_per_hour": 0.01}
    project = {"years": 20, "discount_rate": 0.05, "carbon_price": 42}
    project["carbon_steps"] = [{"after_years": 10, "price": 50}]
    result = mgjax.simulate(study({"biomass": keys}, project=project, resilience={}))
    assert result.hourly.outage_hours_survived.iloc[[17, -7, -6]].tolist() == [4, 1, 0]
    runs = PEAK & ((HOUR < 8760 - 744) | (HOUR % 24 < 18))  # December has 50 kg a day
    np.testing.assert_allclose(result.hourly.output_biomass, 10 * runs, atol=1e-9)
    hours = runs.sum()
    owning = plain_npc(1e4, 1e4, hours * (0.1 + 0.72), 10_000 / hours, 20, 0.05)
    carbon = sum(0.015 * hours * (42 if year <= 10 else 50) / 1.05**year for year in range(1, 21))
    assert result.npc == pytest.approx(owning + carbon)
    assert result.finance["parts"]["emissions"] == pytest.approx(carbon)


@pytest.mark.parametrize(
    ("size", "counts"), [(4763, [5, 2, 1]), (6908, [7, 5, 1]), (900, [1, 0, 0]), (34, [0, 0, 2])]
)
def test_an_inverter_follows_its_peak_in_products(size, counts):
    """The first two are the hydrogen paper's table 10."""
    prices = {33: 12_000, 900: 270_000, 115: 38_000}
    products = [{"size": size, "capital": price} for size, price in prices.items()]
    parts = {
        "pv": {"profile": "sun", "size": 1e4},
        "inverter": {"follow_peak": True, "products": products},
    }
    result = mgjax.simulate(study(parts, load=size, series={"sun": SUN}))
    assert result.design["inverter"] == pytest.approx(size)
    assert list(result.operation["inverter"]["products"].values()) == counts
    assert result.npc == pytest.approx(np.dot(counts, [270_000, 38_000, 12_000]))


def test_erlang_c_follows_its_formula():
    for servers, offered in ((1, 0.4), (3, 2.0), (11, 10.0)):
        queue = offered**servers / math.factorial(servers) * servers / (servers - offered)
        idle = sum(offered**n / math.factorial(n) for n in range(servers))
        assert mgjax.demand.erlang_c(servers, offered) == pytest.approx(queue / (idle + queue))
    assert mgjax.demand.dispensers(24, 5, 3) == (3, pytest.approx(5 * 4 / 9))
    assert mgjax.demand.dispensers(24, 5, 2)[0] == 4


@pytest.mark.slow
def test_hydrogen_alone_carries_an_island_through_its_nights():
    parts = {
        "pv": {"profile": "sun", "size": {"max": 100}, "capital": 1000},
        "electrolyser": {"size": {"max": 100}, "capital": 900, "efficiency": 0.8},
        "hydrogen_tank": {"size": {"max": 100}, "capital": 500, "soc_initial": 0.5},
        "fuel_cell": {"size": {"max": 100}, "capital": 1500, "efficiency": 0.5},
    }
    day = 1.0 * ((HOUR % 24 >= 6) & (HOUR % 24 < 18))
    site = study(parts, series={"sun": day}, resilience={"outage_hours": 5})
    result = mgjax.size(site.with_overrides({"search.gradient_steps": 0}))
    best = {"pv": 35, "electrolyser": 25, "hydrogen_tank": 240 / 39.4 / 0.9, "fuel_cell": 10}
    assert result.design == pytest.approx(best, rel=1e-3)
    assert result.constraints["terminal_hydrogen"]["met"]
    assert result.resilience["outages"]["least_hours"] == 5


def test_what_cannot_work_is_refused():
    found = problems(study, {"fuel_cell": {"size": 1}}, dispatch={"strategy": "day-ahead"})
    assert "hydrogen_tank" in found["components.fuel_cell"]
    slow = {"strategy": "filter", "battery_period_hours": 200}
    assert list(problems(study, {"grid": {}}, dispatch=slow)) == ["dispatch.battery_period_hours"]
    both = {"size": 1, "capital": 5, "products": [{"size": 1}]}
    assert list(problems(study, {"battery": both})) == ["components.battery.capital"]
    station = {"hydrogen_tank": {"size": 1}, "hydrogen_station": {"size": 1}}
    kw = {"hydrogen": {"values": 1, "unit": "kW"}}
    assert "kg/h" in str(problems(study, station, series=kw))


def test_rounding_error_starts_no_machine_in_an_hour_with_no_load():
    parts = {
        "pv": {"profile": "sun", "size": 100},
        "electrolyser": {"size": 1},
        "hydrogen_tank": {"size": 9999, "soc_initial": 0.1},
    }
    sun = np.select([HOUR % 24 == 12, HOUR % 24 == 18], [0.5, 1e-16])
    result = mgjax.simulate(study(parts, load=1.0 * (HOUR % 24 == 12), series={"sun": sun}))
    assert (result.hourly.electrolyser > 0).sum() == 365
