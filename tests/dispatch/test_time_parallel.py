"""Running the days at once gives what running them in order does."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from systems import EVENINGS, TIERED_TARIFF, linear_system, released, study

from mgjax import dispatch, runtime
from mgjax.dispatch.loops import multiple_shooting
from mgjax.dispatch.types import in_one_precision
from mgjax.tariffs.meters import readings_of


@pytest.fixture
def rounds(monkeypatch):
    """A list that gains an entry in each round that is run."""
    seen, real = [], multiple_shooting.handed_on

    def handed_on(start, ends):
        jax.debug.callback(lambda: seen.append(1))
        return real(start, ends)

    monkeypatch.setattr(multiple_shooting, "handed_on", handed_on)
    return seen


def slow_store(level, flow):
    after = 0.9999 * level + flow
    after = jnp.where(after < 0, 0, jnp.where(after > 1, 1, after))  # which keeps a NaN
    return after, after


@pytest.mark.parametrize(("sizes", "tolerance", "fewest"), [(None, 0, 40), (1.0, 1e-10, 0)])
def test_rounds_end_exactly_even_if_the_store_never_forgets(rounds, sizes, tolerance, fewest):
    flows = np.random.default_rng(0).normal(size=1200) * [[0.3], [1e-3], [np.nan]]

    def at_once(flows):
        return multiple_shooting.scan(
            slow_store, jnp.array(0.5), flows, True, sizes and jnp.array(sizes)
        )[1]

    with jax.enable_x64(True):
        expected = jax.vmap(lambda x: lax.scan(slow_store, 0.5, x, reverse=True)[1])(flows)
        expected = np.array(expected)
        found = np.array(jax.vmap(at_once)(flows))
        slow = len(rounds)
        jax.vmap(at_once)(flows[[0, 0, 2]]).block_until_ready()
    assert 0 < expected[1].min() < expected[1].max() < 1
    np.testing.assert_allclose(found[:2], expected[:2], rtol=0, atol=tolerance)
    assert np.isnan(found[2]).all()
    assert fewest < slow <= 50
    assert len(rounds) - slow < 7


def test_a_slow_store_settles_in_a_few_rounds(rounds):
    flows = np.random.default_rng(0).normal(0, 1e-3, 8760).astype(np.float32)
    end = multiple_shooting.scan(slow_store, jnp.float32(0.5), flows, sizes=jnp.float32(1))[0]
    np.testing.assert_allclose(end, lax.scan(slow_store, 0.5, flows)[0], atol=1e-4)
    assert 0 < len(rounds) < 13


WEAR = {"components.battery.wear": {"temperature": 10}}
DIESEL = {"type": "generator", "size": 60, "unit_size": 20, "fuel_slope": 0.25, "fuel_price": 1}
DIESEL |= {"fuel_intercept": 0.05, "min_load": 0.4, "min_up_hours": 3}
CYCLIC = {"components.battery.soc_initial": "cyclic"}


def mixed_study(changes):
    """PV and a battery that can take a week to empty, with the `changes`."""
    battery = {"size": 900, "power": 8, "soc_initial": 0.5, "self_discharge_per_day": 0.002}
    parts = {"pv": {"profile": "sun", "size": 200}, "battery": battery | {"charge_efficiency": 0.9}}
    return study(parts, series=linear_system(0)[1]).with_overrides(changes)


def grid(**keys):
    return {"components.grid": {"type": "grid", "size": 70} | keys}


PEAKS = grid(import_price="buy", demand_charge=9, demand_windows=[{"value": 5} | EVENINGS])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "changes"),
    [
        (dispatch.greedy, grid(tariff=TIERED_TARIFF) | WEAR),
        (dispatch.greedy, {"components.diesel": DIESEL | {"charge_to": 0.2}} | CYCLIC),
        (
            partial(dispatch.day_ahead, horizon=dispatch.Horizon(lookahead_hours=5)),
            {"components.diesel": DIESEL} | CYCLIC,
        ),
        (partial(dispatch.optimal, threshold_count=16), PEAKS),
    ],
)
def test_the_parallel_forms_equal_the_sequential_ones(strategy, changes):
    with jax.enable_x64(True):
        given = released(mixed_study(changes))
        one, other = (
            runtime.jit_fast_compile(partial(strategy, time_parallel=way))(*given)
            for way in (False, True)
        )
    one, other = (with_readings(*year) for year in (one, other))
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-9, atol=1e-7), other, one)


def with_readings(totals, flows):
    """The meters' last month is filed only when they are read."""
    return totals._replace(meters=totals.meters and readings_of(totals.meters)), flows


@pytest.mark.slow
def test_the_parallel_form_has_the_same_gradient():
    def cost(plant, inputs, way):
        totals = dispatch.greedy(plant, inputs, time_parallel=way)[0]
        return totals.generated[0] + totals.demand_charges + 1e6 * totals.cycle_damage

    with jax.enable_x64(True):
        given = in_one_precision(
            released(mixed_study({"components.diesel": DIESEL} | PEAKS | WEAR))
        )
        one, other = (
            runtime.jit_fast_compile(jax.grad(partial(cost, way=way)))(*given)
            for way in (False, True)
        )
    assert float(one.battery.size) != 0
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-7, atol=1e-6), other, one)
