"""A year that repeats: each store starts at the level at which it ends."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from systems import HOUR, HOURS, SUN, study

import mgjax
from mgjax import dispatch
from mgjax.results.one_year import one_year
from tests.oracles.hybrid_reference import hybrid_system

SEASONAL_SUN = SUN * (1 - 0.7 * np.cos(2 * np.pi * HOUR / HOURS)) / 1.7


def plain_years(surplus, size, leak, years=40):
    """The level and the unmet kWh after many years, for arrays of designs."""
    level = size / 2
    for _ in range(years):
        unmet = 0
        for power in surplus:
            level = level * (1 - leak / 24) + power
            unmet, level = unmet - np.minimum(level, 0), np.clip(level, 0, size)
    return level, unmet


@pytest.mark.slow
def test_the_level_is_that_which_many_years_settle_to():
    # A battery for the night, ones for the winter, and ones that are never full or empty.
    pv = np.array([30, 6, 6, 5.5, 5.2, 7, 7])
    size = np.array([20, 300, 3e3, 2e4, 2e4, 2e4, 2e4])
    leak = np.array([0, 0, 0, 0, 0, 0, 0.002])
    days = (SEASONAL_SUN[:, None] * pv - 1).reshape(-1, 24, len(pv))[::5].reshape(-1, len(pv))
    inputs = dispatch.Inputs(load=np.ones(len(days)), resources=((days[:, 0] + 1) / pv[0],))

    def run(pv, size, leak):
        battery = dispatch.Battery(size=size / 5, self_discharge_per_day=leak * 5, cyclic=True)
        plant = dispatch.Plant(
            renewables=(dispatch.Renewable(size=pv),), battery=replace(battery, c_rate=9)
        )
        return dispatch.greedy(plant, inputs)[0]

    with jax.enable_x64(True):
        totals = jax.device_get(jax.jit(jax.vmap(run))(pv, size, leak))
    level, unmet = plain_years(days, size / 5, leak * 5, 150)
    np.testing.assert_allclose(totals.first_level, level, atol=1e-5)
    np.testing.assert_allclose(totals.unmet, unmet, atol=1e-5)
    assert not totals.level_gain.any()


@pytest.mark.parametrize(
    "keys", [{}, {"time_parallel": True}, {"strategy": "day-ahead", "lookahead_hours": 24}], ids=str
)
def test_the_reported_year_ends_where_it_began(keys):
    pv = 30 if "strategy" in keys else 9  # a plan stores only for the days that it can see
    parts = {"pv": {"size": pv, "profile": "sun"}, "battery": {"size": 900, "soc_min": 0.1}}
    hourly = one_year(
        study(parts, 1, series={"sun": SEASONAL_SUN}, format=2, dispatch=keys), {}
    ).hourly
    first = hourly.iloc[0]
    assert first.discharge == pytest.approx(1)
    assert first.level + first.discharge == pytest.approx(hourly.level.iloc[-1], abs=1e-6)


@pytest.mark.slow
def test_every_store_is_cyclic_from_format_2():
    parts, series = hybrid_system(0)
    for part in parts.values():
        part.pop("soc_initial", None)
    limits = {"terminal_soc": True}
    old, new = (one_year(study(parts, 0, limits, series, format=x), {}) for x in (1, 2))
    gains = ["terminal_soc", "terminal_supercapacitor", "terminal_hydrogen"]
    assert all(old.constraints[key]["value"] for key in gains)
    assert not any(new.constraints[key]["value"] for key in gains)
    ends = {"level": "battery", "tank_level": "hydrogen_tank"}
    starts = {
        f"components.{name}.soc_initial": new.hourly[key].iloc[-1] / parts[name]["size"]
        for key, name in (ends | {"supercapacitor_level": "supercapacitor"}).items()
    }
    again = one_year(study(parts, 0, limits, series).with_overrides(starts), {})
    np.testing.assert_allclose(again.hourly, new.hourly, atol=1e-6)


def test_the_gradient_follows_the_starting_level():
    # The sun of December sets how much is left for a dark January.
    sun = np.where(HOUR > HOURS - 100, 1.0, 0.0)

    def unmet(pv):
        battery = dispatch.Battery(size=500.0, cyclic=True)
        plant = dispatch.Plant(renewables=(dispatch.Renewable(size=pv),), battery=battery)
        return dispatch.greedy(plant, dispatch.Inputs(load=np.ones(HOURS), resources=(sun,)))[
            0
        ].unmet

    value, slope = jax.jit(jax.value_and_grad(unmet))(3.0)
    assert (value, slope) == pytest.approx((HOURS - 3 * 99, -99))


def cheapest_for_a_repeating_year(sun, prices):
    """PV and a lossless battery for a load of 1 kW, by HiGHS."""
    one, column = sparse.eye(HOURS, format="csr"), np.ones((HOURS, 1))
    rows = [[-sun[:, None], None, one - one[HOUR - 1]], [None, -column, one]]
    rows = sparse.bmat([[x if x is None else sparse.csr_array(x) for x in row] for row in rows])
    return linprog(np.r_[prices, np.zeros(HOURS)], rows, np.repeat([-1, 0], HOURS)).fun


@pytest.mark.slow
@pytest.mark.parametrize("year", range(2006, 2016))
def test_an_off_grid_design_is_the_linear_programmes_in_each_real_year(reference_data, year):
    parts = {
        "pv": {"size": {"max": 100}, "tilt": 45, "capital": 1000},
        "battery": {"size": {"max": 300}, "capital": 300},
    }
    series = {"weather": str(reference_data / f"nsrdb_california/{year}.csv")}
    result = mgjax.size(study(parts, 1, series=series, format=2, search={"gradient_steps": 0}))
    sun = result.hourly.output_pv.to_numpy() / result.design["pv"]
    assert result.feasible
    assert result.npc == pytest.approx(cheapest_for_a_repeating_year(sun, [1000, 300]), rel=1e-3)
