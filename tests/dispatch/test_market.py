"""The demand-response market, against trying every move."""

import numpy as np
import pytest
from systems import SUN, problems, study

import mgjax
from mgjax.demand import Customers, best_rates
from mgjax.engine.market import books_of
from tests.oracles.hybrid_reference import PEAK

pytestmark = pytest.mark.extra_simulations(False)

LOAD = np.random.default_rng(0).uniform(500, 6000, 8760)
PRICE = np.random.default_rng(1).uniform(-0.02, 0.4, 8760)
GENERATOR = {"size": 3000, "fuel_intercept": 0.02, "fuel_slope": 0.25, "fuel_price": 1}


@pytest.mark.parametrize("seed", range(6))
def test_no_customer_or_aggregator_gains_by_deviating(seed):
    between = np.random.default_rng(seed).uniform
    customers = Customers(10 ** between(-4, -2, 9), between(0, 0.25, 9), between(0, 30, (4, 9)))
    customers, lowest = customers.within(1.5), 0.02 * (seed % 3)
    assert customers.discomfort(customers.most).max() == pytest.approx(1.5)
    incentives = np.array([0.03, 0.1, 0.2, 0.32])
    rates = best_rates(customers, incentives, lowest)
    for incentive, rate in zip(incentives, rates.T, strict=True):
        shed, tried = (
            customers.reductions(rate),
            np.linspace(0, 1, 501)[:, None, None] * customers.most,
        )
        utility = shed * rate[:, None] - customers.discomfort(shed)
        assert (tried * rate[:, None] - customers.discomfort(tried) <= utility + 1e-12).all()
        if incentive < lowest:
            assert not shed.any()
            continue
        others = np.linspace(lowest, incentive, 2001)[:, None]
        profits = (incentive - others) * customers.reductions(others).sum(-1)
        assert (profits <= (incentive - rate) * shed.sum(1) + 1e-10).all()
        assert not shed[rate < lowest].any()


def town(backup, **keys):
    parts = {"pv": {"profile": "sun", "size": 6000}, "battery": {"size": 4000}} | backup
    series = {"sun": SUN} | ({"price": PRICE} if "grid" in backup else {})
    return study(parts, LOAD, series=series, demand_response={"market": "game"} | keys)


def bill(backup, deficit):
    if "grid" in backup:
        return PRICE[PEAK] * deficit.clip(0)
    return 0.25 * deficit.clip(0, 3000) + 60 * (deficit > 0) + 10 * (deficit - 3000).clip(0)


@pytest.mark.parametrize("backup", [{"grid": {"import_price": "price"}}, {"generator": GENERATOR}])
def test_the_operator_posts_its_best_incentive_and_never_loses_by_the_game(backup):
    site = town(backup, retail_min=0)
    result, books = mgjax.simulate(site), books_of(site).values()
    hours = result.hourly[PEAK]
    deficit, paid = hours.deficit.to_numpy(), hours.incentive * hours.reduced
    supply = sum(book.supply for book in books).T
    others = [bill(backup, deficit - kw) + 0.02 * n * kw for n, kw in enumerate(supply, 1)]
    drawn = hours.imported + hours.get("output_generator", 0) + hours.unmet
    cost = bill(backup, drawn.to_numpy()) + paid
    np.testing.assert_allclose(cost, np.min([bill(backup, deficit), *others], 0), atol=1e-8)
    assert hours.incentive.nunique() > 2
    assert not result.hourly.reduced[~PEAK].any()
    flexible = sum(book.customers.most.sum(1) for book in books)
    assert (hours.reduced <= flexible + 1e-9).all()
    assert (flexible / hours.load).between(0.45, 0.55).all()  # the mean of table 5 is 51%

    report = result.demand_response
    totals, seasons = report["totals"], report["seasons"]
    assert totals["operator_gain"] == pytest.approx((bill(backup, deficit) - cost).sum())
    assert totals["to_aggregators"] == pytest.approx(paid.sum())
    assert totals["reduction"] == pytest.approx(result.energy["reduced"])
    assert min(totals["aggregators_gain"], totals["customers_gain"]) > 0
    winter = hours[
        hours.index.month.isin([12, 1, 2]) & (hours.index.hour > 12) & (hours.reduced > 0)
    ]
    assert seasons["winter"]["17-21"]["events"] == len(winter)
    assert seasons["winter"]["17-21"]["incentive"]["sd"] == pytest.approx(winter.incentive.std())
    annuity = (1 - 1.05**-20) / 0.05
    assert result.components["demand_response"]["npc"] == pytest.approx(paid.sum() * annuity)


def test_one_limit_on_discomfort_serves_every_group_that_gives_none():
    crowd = {"customers": 9, "quadratic": [0.001, 0.001], "full_load": [1, 1]}
    crowd |= {"flexible_load": [1, 1]}
    groups = {"plain": crowd, "hardy": crowd | {"max_discomfort": 0.4}}
    site = town({"grid": {"import_price": "price"}}, aggregators=groups, max_discomfort=0.1)
    most = {name: book.supply.max() for name, book in books_of(site).items()}
    assert most == pytest.approx({"plain": 9 * 10, "hardy": 9 * 20})  # as 0.001 x 10² = 0.1


def test_the_fixed_market_buys_up_to_the_deficit_whatever_the_price():
    crowd = {
        "customers": 10,
        "quadratic": [1e-4, 1e-4],
        "full_load": [1, 1],
        "flexible_load": [0.3, 0.3],
    }
    keys = {
        "market": "fixed",
        "incentive": 0.05,
        "retail_share": 0.4,
        "aggregators": {"all": crowd},
    }
    result = mgjax.simulate(town({"grid": {"import_price": "price"}}, **keys))
    hours = result.hourly[PEAK]
    offered = np.minimum(10 * 0.02 / 2e-4, 0.3 * hours.load)
    np.testing.assert_allclose(hours.reduced, np.minimum(offered, hours.deficit), atol=1e-9)
    totals = result.demand_response["totals"]
    assert totals["to_customers"] == pytest.approx(0.4 * 0.05 * hours.reduced.sum())


@pytest.mark.slow
def test_no_load_is_shed_to_spare_a_generator_that_could_not_turn_down():
    engine = GENERATOR | {"size": 100, "min_load": 0.4, "fuel_intercept": 0}
    tables = {"demand_response": {"market": "game"}, "finance": {"baseline": "diesel"}}
    assert mgjax.simulate(study({"generator": engine}, 30.0, **tables)).energy["reduced"] == 0
    busy = mgjax.simulate(study({"generator": engine}, 90.0, **tables))
    saved = busy.demand_response["totals"]["operator_gain"] * (1 - 1.05**-20) / 0.05
    assert 0 < saved == pytest.approx(busy.finance["baseline"]["returns"]["npv"])


@pytest.mark.slow
@pytest.mark.parametrize("backup", [{"grid": {"import_price": "price"}}, {"generator": GENERATOR}])
def test_the_fixed_market_can_post_the_best_incentive_for_each_day(backup):
    site = town(backup, market="fixed", incentive="daily")
    result, incentives = mgjax.simulate(site), 0.02 * np.arange(1, 17)
    supply = np.zeros((8760, 16))
    supply[PEAK] = sum(book.supply for book in books_of(site).values())

    level, deficit = 2000.0, np.zeros(8760)
    for hour in range(8760):  # shedding up to the deficit leaves the battery as it would be
        spare = 6000 * SUN[hour] - LOAD[hour]
        taken = min(max(spare, -level), 4000 - level)
        level, deficit[hour] = level + taken, max(taken - spare, 0) * PEAK[hour]
    shed = np.minimum(supply, deficit[:, None])
    costs = np.transpose([bill(backup, (deficit - kw)[PEAK]) for kw in shed.T])
    costs += incentives * shed[PEAK]
    posted, least = np.zeros(8760, int), 0.0
    for day in range(365):
        each = costs[8 * day : 8 * day + 8].sum(0)
        posted[24 * day : 24 * day + 24], least = each.argmin(), least + each.min()

    hours = result.hourly
    np.testing.assert_allclose(hours.reduced, shed[np.arange(8760), posted], atol=1e-6)
    np.testing.assert_allclose(hours.incentive, incentives[posted] * (deficit > 0))
    totals = result.demand_response["totals"]
    assert totals["operator_cost"] == pytest.approx(least)
    assert least < costs.sum(0).min()  # no one incentive does as well all year
    assert totals["to_customers"] == pytest.approx(0.45 * totals["to_aggregators"])
    if "grid" in backup:  # a search, which is batched and in float32, sees the same cost
        searched = site.with_overrides({"components.pv.size": {"max": 9000}})
        assert mgjax.evaluate(searched, [[3000], [6000]]).npc[1] == pytest.approx(result.npc, 1e-4)


def test_an_incentive_is_a_number_or_daily():
    found = problems(town, {"grid": {}, "generator": GENERATOR}, incentive="best")
    assert "daily" in found["demand_response.incentive"]
