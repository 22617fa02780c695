import jax
import jax.numpy as jnp
import numpy as np
import pytest
import rainflow
from systems import HOUR, HOURS, SUN, linear_system, problems, study

import mgjax
from mgjax import physics
from mgjax.physics.wear import Followers, estimated_damage
from tests.oracles.reference import plain_npc

pytestmark = pytest.mark.extra_simulations(False)


def tally(ranges, counts):
    return sorted((span, sum(counts[ranges == span])) for span in set(ranges))


def test_the_astm_example():
    found = tally(*physics.rainflow([-2, 1, -3, 5, -1, 3, -4, 4, -2]))
    assert found == [(3, 0.5), (4, 1.5), (6, 0.5), (8, 1), (9, 0.5)]


@pytest.mark.parametrize("seed", range(10))
def test_counts_agree_with_the_rainflow_package(seed):
    series = np.random.default_rng(seed).integers(-3, 4, 400).cumsum().clip(-15, 15) * 1.0
    assert tally(*physics.rainflow(series)) == rainflow.count_cycles(series)


def test_a_level_that_never_moves_has_no_cycles():
    assert physics.cycle_damage([0.5] * 9, 1, 1.79) == physics.cycle_damage([0.5], 1, 1.79) == 0


def exact_damage(soc, coefficient=1.44e-4, exponent=1.79):
    return sum(coefficient * count * span**exponent for span, count in rainflow.count_cycles(soc))


@pytest.mark.parametrize("exponent", [1, 1.79, 2.2])
def test_the_damage_in_a_scan_is_within_one_percent_at_any_depth(exponent):
    @jax.jit
    def estimate(soc):
        moved = jax.lax.scan(Followers.follow, Followers.at(soc[0]), soc)[1].sum(0)
        return estimated_damage(moved, 1.0, exponent)

    for depth in np.geomspace(0.005, 1, 25):
        soc = depth * (np.arange(401) % 2)
        assert estimate(jnp.array(soc)) == pytest.approx(exact_damage(soc, 1, exponent), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "seed"), [("greedy", 0), ("greedy", 4), ("day-ahead", 1), ("day-ahead", 5)]
)
def test_cycles_set_the_life_in_the_search_and_exactly_in_the_report(strategy, seed):
    parts, series = linear_system(seed)
    parts = {name: part | {"capital": 0, "replacement": 0, "om": 0} for name, part in parts.items()}
    wear = {"temperature": 20, "capacity_curve": [1], "calendar_rate": 0, "cycle_coefficient": 1e-3}
    parts["battery"] |= {"wear": wear, "life_years": 1e6, "life_cycles": 1e9, "replacement": 100}
    project = {"years": 1, "discount_rate": 0}
    site = study(parts, series=series, dispatch={"strategy": strategy}, project=project)
    result, size = mgjax.simulate(site), parts["battery"]["size"]
    damage = exact_damage(np.r_[parts["battery"]["soc_initial"], result.hourly.level / size], 1e-3)
    assert result.operation["battery"]["life_years"] == pytest.approx(1 / damage, rel=1e-9)
    # With salvage and no discounting, the cost of replacement is in proportion to the damage.
    searched = damage + (float(mgjax.evaluate(site, np.zeros(0)).npc) - result.npc) / (100 * size)
    assert searched == pytest.approx(damage, rel=0.01)


def cycling(wear, temp_air=20.0):
    battery = {"size": 100, "capital": 500, "life_years": 30, "wear": wear}
    series = {"sun": SUN, "temp_air": np.broadcast_to(temp_air, HOURS)}
    return mgjax.simulate(
        study({"pv": {"size": 80, "profile": "sun"}, "battery": battery}, series=series)
    )


def test_the_greater_fade_sets_the_replacement_time():
    by_time, by_cycles = cycling(True), cycling({"calendar_rate": 1e-7})
    life = 0.2 / (2.28e-6 * HOURS)
    assert by_time.operation["battery"]["life_years"] == pytest.approx(life)
    assert by_time.npc == pytest.approx(plain_npc(50_000, 50_000, 0, life, 20, 0.05))
    facts = by_cycles.operation["battery"]
    assert facts["cycle_fade"] > facts["calendar_fade"]
    assert facts["life_years"] == pytest.approx(0.2 / facts["cycle_fade"])
    assert cycling(False).operation["battery"]["life_years"] == pytest.approx(30)


def test_heat_and_calendar_fade_follow_a_plain_loop():
    air = 15 + 12 * np.sin(2 * np.pi * HOUR / 24)
    result = cycling({"calendar_rate": 900, "calendar_activation": 6000, "conductance": 1}, air)
    inner, fade = air[0], 0
    for outside, power in zip(air, result.hourly.charge + result.hourly.discharge, strict=True):
        heat = (power / 100 * 1000 / 3.7) ** 2 * 3.6e-4
        inner = (inner - outside - heat) * np.exp(-3600 / (9.08 * 800)) + heat + outside
        fade += 900 * np.exp(-6000 / (inner + 273.15))
    assert result.operation["battery"]["calendar_fade"] == pytest.approx(fade, rel=1e-9)


@pytest.mark.parametrize("strategy", ["greedy", "day-ahead"])
def test_temperature_limits_capacity_and_power(strategy):
    air = np.select([HOUR < 240, HOUR < 480], [-5, 59.9], 10 + 8 * np.sin(HOUR / 5))
    parts = {"pv": {"size": 80, "profile": "sun"}, "battery": {"size": 100, "wear": True}}
    site = study(parts, series={"sun": SUN, "temp_air": air}, dispatch={"strategy": strategy})
    hourly = mgjax.simulate(site).hourly
    power = (hourly.charge + hourly.discharge).to_numpy()
    assert not power[:240].any()
    assert 59.9 + (power[240:480].max() * 10 / 3.7) ** 2 * 3.6e-4 / 10 == pytest.approx(60)
    room = 100 * (0.923 + 3.45e-3 * air - 3.75e-5 * air**2) - hourly.level
    assert room.min() > -1e-9
    assert strategy == "day-ahead" or room.min() < 1e-9


def test_wear_needs_a_temperature():
    assert (
        "temp_air"
        in problems(study, {"battery": {"size": 1, "wear": True}})["components.battery.wear"]
    )


def test_implausible_wear_is_refused_or_noted():
    assert "capacity_curve" in str(problems(cycling, {"capacity_curve": [92.3, 0.345]}))
    assert "wears out every" in str(cycling({"calendar_rate": 1e-3}).notes)
    assert "8,760 h" in str(cycling(True, -5).notes)
