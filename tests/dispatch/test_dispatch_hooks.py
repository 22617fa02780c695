"""A user's own devices and dispatch rules, and outages, at the level of `mgjax.dispatch`."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mgjax import dispatch
from mgjax.arrays import UNLIMITED
from mgjax.compat.views import core_run
from mgjax.dispatch import Battery, Device, Generator, Grid, Inputs, Inverter, Plant, Renewable
from mgjax.dispatch.outages import Outage, autonomy, hours_survived

pytestmark = pytest.mark.extra_simulations(False)

HOURS = 240
SUN = np.maximum(np.sin(2 * np.pi * (np.arange(HOURS) - 6) / 24), 0)


class Cell(NamedTuple):
    """A battery with no floor, as a device."""

    efficiency: float = 0.9
    c_rate: float = 0.3

    def restore(self):
        return self

    def power_limits(self, size, level, hour):
        most = size * self.c_rate
        room = (size - level) / self.efficiency
        return jnp.minimum(most, level * self.efficiency), jnp.minimum(most, room)

    def next_level(self, size, level, power, hour):
        return level + jnp.where(power > 0, power * self.efficiency, power / self.efficiency)


class Digester(NamedTuple):
    """An engine on a gas holder. It divides by a series, so an empty hour would give NaN."""

    rating: float = 12.0

    def restore(self):
        return self

    def power_limits(self, size, level, hour):
        return jnp.minimum(self.rating, level / hour["gas_per_kwh"]), 0

    def next_level(self, size, level, power, hour):
        return jnp.minimum(level + power * hour["gas_per_kwh"] + 1 / hour["gas_per_kwh"], size)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def run(plant, inputs, filters=None, **keys):
    found = jax.jit(lambda *arguments: dispatch.greedy(*arguments, **keys))(plant, inputs, filters)
    return jax.tree.map(np.asarray, found)


def assert_same(found, expected, tolerance=1e-8):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=tolerance), found, expected)


def simple_site():
    random = np.random.default_rng(0)
    plant = Plant(
        renewables=(Renewable(size=90.0),),
        battery=Battery(size=60.0, c_rate=0.3, charge_efficiency=0.9, discharge_efficiency=0.9),
    )
    return plant, Inputs(
        load=random.uniform(0, 45, HOURS),
        resources=(SUN * random.uniform(0.3, 1, HOURS),),
        import_price=random.uniform(0.1, 0.5, HOURS),
        export_price=np.full(HOURS, 0.05),
    )


def with_digester(plant, inputs):
    gas = {"gas_per_kwh": np.random.default_rng(1).uniform(0.3, 0.6, HOURS)}
    devices = (
        Device(size=40.0, soc_initial=0.2, behaviour=Cell()),
        Device(size=25.0, soc_initial=1.0, behaviour=Digester()),
    )
    return replace(plant, devices=devices), inputs._replace(device_series=({}, gas))


def with_market(plant, inputs):
    peak = (np.arange(HOURS) % 24 > 16) * 1.0
    offers = 0.1 * inputs.load * peak, 0.2 * inputs.load * peak
    market = dispatch.Market(incentives=(0.05, 0.25))
    return replace(plant, market=market), inputs._replace(peak=peak, offers=offers)


def random_site(seed):
    """A plant, its inputs and its filters. Seeds 0 to 5 cover each optional part both ways."""
    random = np.random.default_rng(seed)
    between = random.uniform
    plant, inputs = simple_site()
    ageing = dispatch.Ageing(
        calendar_rate=1.0,
        calendar_activation=4000.0,
        cycle_coefficient=1e-4,
        cycle_exponent=1.5,
        end_of_life_fade=0.2,
        warming=5.0,
        time_constant=3600.0,
    )
    engine = Generator(size=between(8, 20), fuel_slope=0.3, fuel_price=1.0, fuel_intercept=0.01)
    plant = replace(
        plant,
        renewables=(*plant.renewables, Renewable(size=between(30, 70), bus="ac")),
        battery=replace(
            plant.battery,
            soc_min=0.2,
            self_discharge_per_day=0.05,
            ageing=ageing if seed == 2 else None,
        ),
        inverter=Inverter(size=between(20, 50), efficiency=0.9) if seed % 3 else None,
        grid=Grid(size=between(10, 40), efficiency=0.95, export_limit=between(5, 25)),
        generators=(
            replace(
                engine,
                min_load=0.5 if seed in (1, 3, 4) else None,
                charge_to=0.7 if seed == 4 else None,
            ),
        ),
        charger=dispatch.Charger(size=10.0, efficiency=0.9, bus="dc" if seed == 5 else "ac"),
    )
    inputs = inputs._replace(
        resources=(*inputs.resources, between(0, 1, HOURS) ** 3),
        ev_load=between(0, 12, HOURS) * (random.random(HOURS) < 0.4),
        grid_up=(random.random(HOURS) > 0.2) * 1.0,
        battery_air=np.full(HOURS, 290.0),
    )
    if seed in (1, 3):
        plant = replace(
            plant,
            supercapacitor=dispatch.Supercapacitor(size=3.0),
            electrolyser=dispatch.Electrolyser(size=8.0, efficiency=0.7, min_up_hours=2),
            tank=dispatch.HydrogenTank(size=4.0),
            fuel_cell=dispatch.FuelCell(size=5.0, efficiency=0.5, min_up_hours=2),
            biomass=dispatch.Biomass(size=3.0, efficiency=0.25, min_up_hours=3),
        )
    if seed in (1, 4, 5):
        plant, inputs = with_digester(plant, inputs)
    if seed in (1, 2):
        plant, inputs = with_market(plant, inputs)
    return plant, inputs, dispatch.Filters(hydrogen_period_hours=48.0) if seed == 1 else None


def erratic(hour, surplus, soc):
    """Every kind of wish, picked by the digits of the price."""
    pick = jnp.floor(hour.import_price * 1e4) % 6
    wishes = [jnp.inf, -jnp.inf, 0.0, surplus + 7, -20 * soc]
    return jnp.select([pick == n for n in range(5)], wishes, 1e30)


def test_devices_agree_with_a_plain_loop():
    plant, inputs = with_digester(*simple_site())
    inputs = inputs._replace(weight=np.repeat([1.0, 3.0], HOURS // 2))
    totals, flows = run(plant, inputs, time_parallel=True)

    def charge(size, level, left):
        power = np.clip(left, -min(0.3 * size, level * 0.9), min(0.3 * size, (size - level) / 0.9))
        return power, level + min(power * 0.9, power / 0.9)

    battery, cell, gas, rows = 30.0, 8.0, 25.0, []
    surpluses = 90 * inputs.resources[0] - inputs.load
    for left, per_kwh in zip(surpluses, inputs.device_series[1]["gas_per_kwh"], strict=True):
        first, battery = charge(60, battery, left)
        second, cell = charge(40, cell, left - first)
        third = np.clip(left - first - second, -min(12, gas / per_kwh), 0)
        gas = min(gas + third * per_kwh + 1 / per_kwh, 25)
        rows.append((second, cell, third, gas, max(first + second + third - left, 0)))
    *columns, unmet = np.transpose(rows)
    assert_same(jax.tree.leaves(flows.devices), columns)
    assert unmet.any() and flows.unmet == pytest.approx(unmet)
    for found, power, gain in zip(totals.devices, columns[::2], (cell - 8, gas - 25), strict=True):
        sums = (-power).clip(0), power.clip(0), power < -1e-9
        assert found == pytest.approx([*(inputs.weight @ one for one in sums), gain])


@pytest.mark.slow
@pytest.mark.parametrize("rule", [None, erratic])
def test_a_device_that_imitates_the_battery_equals_it(rule):
    plant, inputs, _ = random_site(2)
    engine = replace(plant.generators[0], min_load=0.5)
    plant = replace(plant, battery=simple_site()[0].battery, generators=(engine,))
    device = Device(size=60.0, soc_initial=0.5, behaviour=Cell())
    keys = {"rule": rule and (lambda hour, surplus, soc: rule(hour, surplus, 0.5))}
    totals, expected = run(plant, inputs, **keys)
    found, flows = run(replace(plant, battery=None, devices=(device,)), inputs, **keys)
    power, level = flows.devices[0]
    assert_same(flows._replace(battery=power, level=level, devices=()), expected)
    assert expected.response.reduced.any()
    assert found.devices[0].level_gain == pytest.approx(totals.level_gain)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 4, 5])
def test_a_rule_that_returns_the_surplus_is_greedy(seed):
    site = random_site(seed)
    assert_same(run(*site, rule=lambda hour, surplus, soc: surplus), run(*site))


def test_a_rule_agrees_with_a_plain_loop():
    plant, inputs = simple_site()
    battery = replace(plant.battery, soc_min=0.1)
    plant = replace(plant, battery=battery, grid=Grid(size=30.0, export_limit=10.0))

    def rule(hour, surplus, soc):
        price = hour.import_price
        return jnp.where(price < 0.2, jnp.inf, jnp.where(price > 0.4, -40 * soc, 0.5 * surplus))

    level, rows = 30.0, []
    for surplus, price in zip(
        90 * inputs.resources[0] - inputs.load, inputs.import_price, strict=True
    ):
        wish = np.inf if price < 0.2 else -40 * level / 60 if price > 0.4 else 0.5 * surplus
        power = np.clip(wish, surplus - 10, surplus + 30)
        power = np.clip(power, -min(18, (level - 6) * 0.9), min(18, (60 - level) / 0.9))
        level += min(power * 0.9, power / 0.9)
        short = power - surplus
        rows.append((level, np.clip(short, 0, 30), np.clip(-short, 0, 10), max(short - 30, 0)))
    _, flows = run(plant, inputs, rule=rule, time_parallel=True)
    found = [flows.level, flows.imported, flows.exported, flows.unmet]
    assert_same(found, list(np.transpose(rows)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_no_rule_breaks_the_balance_or_the_priorities(seed):
    plant, inputs, filters = random_site(seed)
    totals, flows = run(plant, inputs, filters, rule=erratic)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(totals))
    storage = flows.battery + sum(device.power for device in flows.devices)
    if one := flows.hybrid:
        storage += one.supercapacitor + one.electrolyser - one.fuel_cell - one.biomass
    load = inputs.load - (flows.response.reduced if flows.response else 0)
    backup = flows.imported * 0.95 + flows.generators[0]
    bus = {
        "dc": flows.renewables[0] - storage - flows.dumped_dc,
        "ac": flows.renewables[1] + backup - flows.exported / 0.95 - flows.dumped_ac,
    }
    bus["ac"] -= load - flows.unmet
    evs = (inputs.ev_load - flows.ev_unmet) / 0.9
    bus[plant.charger.bus] -= evs
    if plant.inverter:
        assert_same(bus["dc"], np.maximum(flows.inverter / 0.9, flows.inverter * 0.9))
        assert_same(bus["ac"], -flows.inverter)
        assert (abs(flows.inverter) <= plant.inverter.size + 1e-9).all()
    else:
        assert_same(bus["dc"], -bus["ac"])

    charging, discharging = storage > 1e-8, storage < -1e-8
    assert (charging & (flows.imported > 0)).any() and (discharging & (flows.exported > 0)).any()
    assert not (flows.imported * flows.exported).any()
    assert not ((flows.imported + flows.exported) * (1 - inputs.grid_up)).any()
    assert (evs <= sum(flows.renewables) + backup + 1e-8).all()
    if not plant.hybrid:  # where a minimum up-time can force a flow
        dumping = flows.dumped_dc + flows.dumped_ac > 1e-8
        full = abs(flows.inverter) > (plant.inverter.size if plant.inverter else np.inf) - 1e-8
        spent = (flows.level < 12 + 1e-8) | (flows.battery < -18 + 1e-8)
        filled = (flows.level > 60 - 1e-8) | (flows.battery > 18 - 1e-8)
        assert not (dumping & discharging).any()
        assert (filled | full)[dumping].all()
        assert ((spent & ~charging) | full)[flows.unmet > 0].all()


@pytest.mark.parametrize(
    ("inverter", "export_limit"), [(None, UNLIMITED), (Inverter(size=50, efficiency=0.9), 0.0)]
)
def test_a_rule_that_equals_greedy_has_a_one_sided_slope(inverter, export_limit):
    plant, inputs = simple_site()
    plant = replace(plant, inverter=inverter, grid=Grid(size=100, export_limit=export_limit))

    @jax.jit
    def cost(more):
        return dispatch.greedy(plant, inputs, rule=lambda _, kw, __: kw + more)[0].grid_cost

    left, right = ((cost(step) - cost(0.0)) / step for step in (-1e-6, 1e-6))
    assert abs(right - left) > 1
    assert float(jax.grad(cost)(0.0)) == pytest.approx(float(left), abs=1e-4)


@pytest.mark.slow
def test_infinite_wishes_are_safe_in_single_precision_and_under_grad():
    plant, inputs = simple_site()
    plant = replace(
        plant, grid=Grid(size=UNLIMITED), inverter=Inverter(size=UNLIMITED, efficiency=0.9)
    )

    def cost(point):
        def rule(hour, surplus, soc):
            price = hour.import_price
            wish = jnp.where(price > 0.4, -jnp.inf, point[1] * surplus)
            return jnp.where(price < 0.2, jnp.inf, wish)

        sized = replace(plant, battery=replace(plant.battery, size=point[0]))
        totals, _ = dispatch.greedy(sized, inputs, rule=rule)
        return totals.grid_cost + 1e6 * totals.unmet

    point, exact = np.array([61.0, 0.6]), jax.jit(cost)
    slopes = [(exact(point + step) - exact(point - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    expected = float(exact(point)), np.array(slopes)
    with jax.enable_x64(False):
        value, gradient = jax.jit(jax.value_and_grad(cost))(point)
        assert value.dtype == np.float32 and float(value) == pytest.approx(expected[0], rel=1e-4)
        np.testing.assert_allclose(gradient, expected[1], rtol=1e-3)
        np.testing.assert_allclose(jax.jit(jax.jacfwd(cost))(point), expected[1], rtol=1e-3)


@pytest.mark.slow
def test_rounding_neither_starts_a_machine_nor_loses_load():
    plant, inputs = with_digester(*simple_site())
    plant = replace(
        plant,
        renewables=(Renewable(size=9000.0),),
        battery=Battery(size=1e6),
        inverter=Inverter(size=UNLIMITED, efficiency=0.93),
        grid=Grid(size=1234.5, efficiency=0.97),
        charger=dispatch.Charger(size=1.0, efficiency=0.9),
    )
    inputs = inputs._replace(load=inputs.load / 100, ev_load=inputs.load[::-1] / 100)
    with jax.enable_x64(False):
        totals, _ = run(plant, inputs, rule=lambda *_: jnp.inf)
        assert totals.imported > 1e5 and totals.unmet == totals.ev_unmet == 0
        plant = replace(plant, battery=None, grid=Grid(size=UNLIMITED))
        totals, _ = run(plant, inputs, rule=lambda *_: 0)
        assert not np.any(totals.devices[0]) and totals.devices[1].running_hours == 0


def test_what_cannot_be_dispatched_is_refused():
    plant, inputs = with_digester(*simple_site())
    with pytest.raises(ValueError, match="one dict for each device"):
        dispatch.greedy(plant, inputs._replace(device_series=({},)))
    with pytest.raises(ValueError, match="one number"):
        dispatch.greedy(plant, inputs, rule=lambda *_: jnp.zeros(2))


@pytest.mark.slow
def test_an_outage_starts_from_the_levels_of_normal_operation():
    plant, inputs = simple_site()
    device = Device(size=40.0, soc_initial=0.8, behaviour=Cell())
    plant = replace(plant, grid=Grid(size=UNLIMITED), devices=(device,))
    totals, flows = run(plant, inputs)
    surpluses, expected = 90 * inputs.resources[0] - 0.7 * inputs.load, []
    openings = np.c_[np.r_[30, flows.level[:-1]], np.r_[32, flows.devices[0].level[:-1]]]
    for start, levels in enumerate(openings):
        for lasted in range(31):
            left = surpluses[(start + lasted) % HOURS]
            for index, size in enumerate((60, 40)):
                power = np.clip(left, -levels[index] * 0.9, (size - levels[index]) / 0.9)
                power = np.clip(power, -0.3 * size, 0.3 * size)
                levels[index] += min(power * 0.9, power / 0.9)
                left -= power
            if left < -1e-9:
                break
        expected.append(lasted)
    assert len(set(expected)) > 10
    outage = Outage(hours=30, critical_load=0.7)
    year = core_run(plant, inputs, totals, flows)
    np.testing.assert_array_equal(hours_survived(year, outage), expected)
    steady = year.inputs._replace(load=np.full(HOURS, 10.0))
    assert autonomy(year.plant, steady) == pytest.approx(6 * 0.9)
