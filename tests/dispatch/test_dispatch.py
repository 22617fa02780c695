"""Dispatch rules and edge cases, each small enough to work out on paper."""

import json

import numpy as np
import pytest
from systems import HOURS, SUN, random_system, study, year

import mgjax

DIESEL = {"size": 10, "fuel_slope": 0.25, "fuel_price": 1.2}  # 0.30 a kWh


def hours(count, *arguments, **keys):
    hourly = mgjax.simulate(study(*arguments, **keys)).hourly
    return {name: pytest.approx(list(column[:count])) for name, column in hourly.items()}


def test_surplus_and_deficit_go_in_order():
    parts = {
        "pv": {"size": 100, "profile": "sun"},
        "battery": {"size": 20, "soc_initial": 0},
        "grid": {"size": 30},
        "generator": DIESEL,
    }
    flows = hours(2, parts, year(10, 70), series={"sun": year(1)})
    assert (flows["charge"], flows["exported"], flows["dumped"]) == ([20, 0], [30, 0], [40, 0])
    assert (flows["discharge"], flows["imported"]) == ([0, 20], [0, 30])
    assert (flows["output_generator"], flows["unmet"]) == ([0, 10], [0, 10])


def test_the_cheaper_of_grid_and_generator_goes_first_each_hour():
    parts = {"grid": {"size": 10, "import_price": "spot"}, "generator": DIESEL}
    flows = hours(2, parts, year(12, 12), series={"spot": year(0.2, 0.4)})
    assert (flows["imported"], flows["output_generator"]) == ([10, 2], [2, 10])


def test_a_large_generator_is_not_started_for_a_small_load_that_the_grid_meets_for_less():
    # With idling it costs 0.36 a kWh at 100 kW, and 0.90 at 10 kW. Once on, 0.30.
    generator = DIESEL | {"size": 100, "fuel_intercept": 0.05}
    flows = hours(
        3, {"grid": {"size": 15, "import_price": 0.4}, "generator": generator}, year(10, 90, 20)
    )
    assert (flows["imported"], flows["output_generator"]) == ([10, 0, 0], [0, 90, 20])


def test_a_minimum_load_spares_the_battery_and_then_charges_it():
    parts = {"battery": {"size": 10, "soc_initial": 0.1}, "generator": DIESEL | {"min_load": 0.6}}
    flows = hours(3, parts, year(2, 7, 3))
    assert flows["output_generator"] == [6, 6, 0]
    assert (flows["level"], flows["dumped"]) == ([5, 4, 1], [0, 0, 0])


def test_evs_come_after_the_load_and_never_draw_on_the_battery():
    parts = {
        "pv": {"size": 10, "profile": "sun"},
        "battery": {"size": 100},
        "ev_charger": {"size": 4, "load": "ev", "efficiency": 0.8},
    }
    series = {"sun": year(0, 1, 1), "ev": year(3, 3, 6)}
    flows = hours(3, parts, year(1, 8, 1), series=series)
    assert flows["ev_served"] == [0, 1.6, 4]
    assert (flows["discharge"], flows["charge"]) == ([1, 0, 0], [0, 0, 4])


def test_self_discharge_stops_at_the_floor():
    battery = {"size": 100, "soc_min": 0.2, "soc_initial": 1, "self_discharge_per_day": 0.24}
    level = mgjax.simulate(study({"battery": battery}, 0)).hourly.level
    np.testing.assert_allclose(level, 20 + 80 * 0.99 ** np.arange(1, HOURS + 1))


@pytest.mark.parametrize("load", [7.3, 10, 33.3, 100, 1234.5])
def test_rounding_neither_sheds_load_nor_starts_a_generator(load):
    parts = {
        "battery": {"size": 10, "soc_initial": 0},
        "inverter": {"size": 0.77 * load, "efficiency": 0.93},
        "grid": {"size": load / 0.97, "efficiency": 0.97},
        "generator": DIESEL,
    }
    result = mgjax.simulate(study(parts, load))
    assert result.operation["generator"]["running_hours"] == result.energy["unmet"] == 0
    assert mgjax.simulate(study(parts, load), {"generator": 0}).feasible


def test_an_unused_generator_burns_nothing_and_is_sold_as_new():
    generator = DIESEL | {"capital": 100, "fuel_intercept": 1, "om_per_hour": 1, "life_hours": 100}
    result = mgjax.simulate(study({"grid": {}, "generator": generator}))
    assert result.npc == pytest.approx(1000 * (1 - 1.05**-20))
    assert result.operation["generator"]["life_years"] is None


def test_with_every_size_zero_nothing_is_served_and_nothing_is_paid():
    parts, series = random_system(3)
    result = mgjax.simulate(study(parts, series=series), dict.fromkeys(parts, 0))
    assert (result.npc, result.lcoe, result.feasible) == (0, None, False)
    assert result.reliability["lpsp"] == pytest.approx(1)
    assert json.dumps(result.to_dict(), allow_nan=False)


def test_living_off_the_batterys_first_charge_is_noted():
    result = mgjax.simulate(study({"battery": {"size": 17_520}}, 1))
    assert result.feasible
    assert "8,760 kWh lower" in result.notes[0]


def test_a_year_of_no_load_is_feasible():
    result = mgjax.simulate(study({"pv": {"size": 5, "profile": "sun"}}, 0, series={"sun": SUN}))
    assert result.feasible
    assert result.reliability == {"lpsp": 0, "elf": 0, "ssr": 1, "renewable": 1}
    assert result.energy["dumped"] == pytest.approx(5 * SUN.sum())


def test_converters_follow_what_they_serve_in_whole_units():
    converter = {"type": "converter", "unit_size": 0.36, "capital": 50}
    parts = {
        "pv": {"size": 3.96, "profile": "sun"},
        "battery": {"size": 14, "c_rate": 0.5},
        "mppt": converter | {"serves": "pv", "efficiency": 0.9},
        "dcdc": converter | {"serves": "battery"},
    }
    site = study(parts, series={"sun": SUN})
    result = mgjax.simulate(site)
    assert result.design == {"pv": 3.96, "battery": 14, "mppt": 3.96, "dcdc": 7.2}
    assert result.npc == pytest.approx((11 + 20) * 50)
    assert result.operation["pv"]["output"] == pytest.approx(0.9 * 3.96 * SUN.sum())
    assert mgjax.simulate(site, result.design).npc == result.npc
    larger = mgjax.simulate(site, result.design | {"pv": 7.2})
    assert larger.design["mppt"] == 7.2
    assert larger.notes[1:] == ["mppt follows pv, so it is 7.2 kW, not 3.96."]


def test_which_constraints_are_in_force():
    def limits(**given):
        return list(mgjax.simulate(study({"battery": {"size": 5}}, constraints=given)).constraints)

    assert limits() == limits(terminal_soc=False) == ["lpsp_max"]
    assert limits(elf_max=0.1, terminal_soc=True) == ["elf_max", "terminal_soc"]


def test_a_battery_that_starts_and_ends_full_meets_the_terminal_level():
    battery = {"size": 33.3, "soc_initial": 1, "soc_min": 0.13, "charge_efficiency": 0.91}
    parts = {"pv": {"size": 90, "profile": "sun"}, "battery": battery}
    site = study(parts, 1, {"terminal_soc": True}, {"sun": np.roll(SUN, 12)})
    assert mgjax.simulate(site).feasible
