"""A new kind of store takes one module. This one is that module, and then its tests."""

from dataclasses import dataclass

import numpy as np
import pytest
from systems import HOUR, SUN, study

import mgjax
from mgjax.arrays import Scalar, jnp, pytree
from mgjax.components import TYPES
from mgjax.components.device import Dispatched
from mgjax.dispatch.devices import PowerRange, Store
from mgjax.extend import Need

pytestmark = pytest.mark.extra_simulations(False)


@pytree
@dataclass(frozen=True, kw_only=True)
class Reservoir(Store):
    """Pumped hydro that rain fills, and whose turbine gains at most `ramp` kW in an hour."""

    priority = 15  # before any battery
    ramp: Scalar

    def _filled(self, now):
        return jnp.minimum(now.states[self.name]["stored"] + now.hour.of(self)["rain"], self.size)

    def power_range(self, now):
        fastest = self.ramp - jnp.minimum(now.states[self.name]["power"], 0)
        return PowerRange(-jnp.minimum(self._filled(now), fastest), self.size - self._filled(now))

    def step(self, now, power):
        return {"stored": self._filled(now) + power}


class PumpedHydro(Dispatched):
    device_class = Reservoir

    ramp: float = 3.0

    def needs(self):
        yield Need("rain", "rain", "power")


@pytest.fixture(scope="module", autouse=True)
def registered():
    mgjax.register("pumped_hydro")(PumpedHydro)
    yield
    del TYPES["pumped_hydro"]


RAIN = 5.0 * (HOUR % 100 < 10)


def site(size=60, **tables):
    parts = {
        "pv": {"profile": "sun", "size": 40},
        "battery": {"size": 20, "soc_initial": 0.0},
        "dam": {"type": "pumped_hydro", "size": size, "capital": 50, "soc_initial": "cyclic"},
        "grid": {"import_price": 0.3},
    }
    return study(parts, series={"sun": SUN, "rain": RAIN}, **tables)


def by_hand(size, water):
    rows, level, last = [], 0.0, 0.0
    for surplus, rain in zip(40 * SUN - 10, RAIN, strict=True):
        water = min(water + rain, size)
        last = np.clip(surplus, -min(water, 3 - min(last, 0)), size - water)
        power = np.clip(surplus - last, -level, 20 - level)
        water, level = water + last, level + power
        rows.append((water, level, max(last + power - surplus, 0)))
    return np.transpose(rows)


@pytest.mark.parametrize("time_parallel", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_it_follows_a_plain_loop_from_its_cyclic_level_and_is_reported(time_parallel, tmp_path):
    tables = {"dispatch": {"time_parallel": time_parallel}, "resilience": {"outage_hours": 24}}
    result = mgjax.simulate(site(**tables))
    expected = by_hand(60, by_hand(60, 0.0)[0, -1])
    found = result.hourly[["level_dam", "level", "imported"]].T
    np.testing.assert_allclose(found, expected, atol=1e-9)
    without = mgjax.simulate(site(0, **tables))
    assert result.resilience["outages"]["mean_hours"] > without.resilience["outages"]["mean_hours"]
    result.save(tmp_path)
    assert "to dam" in (tmp_path / "report.html").read_text("utf-8")


def test_a_population_of_its_sizes_is_costed_in_one_call():
    costs = mgjax.evaluate(site({"max": 200}), [[30.0], [150.0]])[0]
    bills = [0.3 * by_hand(x, by_hand(x, 0.0)[0, -1])[2].sum() for x in (30, 150)]
    expected = np.array([30, 150]) * 50 + np.array(bills) * (1 - 1.05**-20) / 0.05
    np.testing.assert_allclose(costs, expected, rtol=1e-4)


@pytest.mark.slow
def test_beside_a_plan_it_follows_the_load_and_the_result_says_so():
    result = mgjax.simulate(site(dispatch={"strategy": "optimal"}))
    assert result.hourly.output_dam.sum() > 1000
    assert any(note.startswith("dam is not planned") for note in result.notes)
