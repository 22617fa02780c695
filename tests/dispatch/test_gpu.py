"""What can be shown of the GPU's path without one."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from systems import fixed_case, linear_system, released, study

from experiments.benchmarks.steps import counter, random_batches, with_steps
from mgjax import dispatch, runtime
from mgjax.analysis.optimising import runs
from mgjax.dispatch.loops import multiple_shooting
from mgjax.dispatch.types import in_one_precision
from mgjax.engine import batch, packing, sharding
from mgjax.search import OPTIMISERS, driver
from mgjax.tariffs.meters import readings_of
from tests.oracles.hybrid_reference import hybrid_system


@pytest.fixture
def as_a_gpu(monkeypatch):
    """Trace as for a GPU. Nothing traced here may be kept for the CPU's tests."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


def linear_study(seed, **dispatch):
    parts, series = linear_system(seed)
    parts["pv"]["size"] = {"max": 250}
    limits = {"lpsp_max": 0.02, "ssr_min": 0.9, "dump_max": 0.1, "terminal_soc": True}
    return study(parts, series=series, constraints=limits, dispatch=dispatch)


def slow_store(level, flow):
    after = 0.9999 * level + flow
    after = jnp.where(after < 0, 0, jnp.where(after > 1, 1, after))  # which keeps a NaN
    return after, after


@pytest.mark.parametrize(("sizes", "tolerance", "fewest"), [(None, 0, 1000), (1.0, 1e-10, 0)])
def test_rounds_end_exactly_even_if_the_store_never_forgets(sizes, tolerance, fewest):
    flows = np.random.default_rng(0).normal(size=1200) * [[0.3], [1e-3], [np.nan]]

    def at_once(flows):
        return multiple_shooting.scan(
            slow_store, jnp.array(0.5), flows, True, sizes and jnp.array(sizes)
        )[1]

    with jax.enable_x64(True):
        counted = with_steps(jax.vmap(at_once))
        expected = jax.vmap(lambda x: lax.scan(slow_store, 0.5, x, reverse=True)[1])(flows)
        found, steps = counted(flows)
        quick = counted(flows[[0, 0, 2]])[1]
    assert 0 < expected[1].min() < expected[1].max() < 1
    np.testing.assert_allclose(found[:2], expected[:2], rtol=0, atol=tolerance)
    assert np.isnan(found[2]).all()
    assert quick < 200
    assert fewest < steps <= 24 + 50 * (24 + 6)


def test_a_slow_store_settles_in_a_few_rounds():
    flows = np.random.default_rng(0).normal(0, 1e-3, 8760).astype(np.float32)
    counted = with_steps(
        lambda x: multiple_shooting.scan(slow_store, x[0] + 0.5, x, sizes=jnp.float32(1))[0]
    )
    end, steps = counted(flows)
    np.testing.assert_allclose(end, lax.scan(slow_store, flows[0] + 0.5, flows)[0], atol=1e-4)
    assert steps < 400


def test_steps_are_counted_for_the_slowest_of_a_batch():
    def halved(start):
        def five_steps(x):
            return lax.scan(lambda x, _: (-x, None), -x / 2, length=5)[0]

        return lax.while_loop(lambda x: x > 1, five_steps, start)

    ends, steps = with_steps(jax.vmap(halved))(np.float32([3, 64]))
    assert (ends.tolist(), steps) == ([0.75, 1], 6 * 5)


WEAR = {"components.battery.wear": {"temperature": 10}}
EVENINGS = {"hours": [16, 21], "days": "weekdays"}
TARIFF = {
    "energy": [{"tiers": [{"rate": 0.1, "up_to": 900}, {"rate": 0.2}]}, {"rate": 0.3} | EVENINGS],
    "demand": [{"rate": 9}, {"rate": 5} | EVENINGS],
}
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
        (dispatch.greedy, grid(tariff=TARIFF) | WEAR),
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


def for_cuda(function, *arguments):
    """Its text, once lowered for CUDA, which must call nothing on the host."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert all(name.startswith("cu") for name in re.findall(r"custom_call @(\w+)", text))
    assert not re.search(r"callback|stablehlo\.(send|recv|infeed|outfeed)", text)
    return text


def hydrogen_study():
    parts, series = hybrid_system(0)
    parts["pv"]["size"] = {"max": 250}
    tables = {"dispatch": {"strategy": "filter"}, "demand_response": {"market": "game"}}
    return study(parts, series=series, **tables)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: fixed_case("sand-point"),
        lambda: fixed_case("totarabank"),
        lambda: mixed_study(
            PEAKS | {"dispatch.strategy": "optimal", "components.pv.size": {"max": 9}}
        ),
        hydrogen_study,
    ],
)
def test_each_strategy_lowers_for_cuda(as_a_gpu, make):
    site = make()
    sizes = np.ones((100, len(site.variables)), np.float32)
    for_cuda(lambda *given: batch.score(*given), sizes, packing.pack([site], np.float32))


@pytest.mark.slow
def test_a_gpu_takes_few_steps_for_a_batch_with_a_minimum_load(as_a_gpu):
    site = fixed_case("sand-point")
    assert 3 * 24 < counter(site)(random_batches(site, 1, 20)[0]) < 2000


@pytest.mark.slow
def test_a_whole_search_lowers_for_cuda_with_full_precision(as_a_gpu):
    site = linear_study(0)
    scenarios = packing.pack([site], np.float32)

    def whole_search(name, objective):
        kind, tasks = driver._stack_tasks(OPTIMISERS[name](), runs.Run.of(site).space, [0, 1], 9)

        def search(tasks, scenarios):
            started = driver._start(kind, 20, tasks)
            return driver._update(kind, 9, tasks, started, objective(started.points, scenarios))

        return for_cuda(search, tasks, scenarios)

    def both_runs(sizes, scenarios):
        return tuple(x.reshape(2, 20) for x in batch.score(sizes.reshape(40, 1), scenarios))

    whole_search("levy-mfo", both_runs)
    products = re.findall(
        r"stablehlo\.dot_general.*", whole_search("cma-es", lambda x, _: x.sum(-1))
    )
    assert products
    assert [product for product in products if "HIGHEST" not in product] == []


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(
    ("backend", "count", "designs"),
    [("cpu", 3, 801), ("cpu", 5, 3), ("gpu", 7, 23), ("gpu", 1, 101)],
)
def test_uneven_work_is_shared_out_in_blocks(monkeypatch, backend, count, designs, paired):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    monkeypatch.setattr(sharding, "_GPU_BLOCK", 40)
    random, widths = np.random.default_rng(0), set()
    sizes = random.random((count, designs, 2)[not paired :], np.float32)
    numbers, series = (
        random.random((count, 1), np.float32),
        random.random((count, 1, 4), np.float32),
    )
    layout = packing.pack([study({"grid": {}})], np.float32).layout
    scenarios = packing.Scenarios(
        layout=layout, mesh=packing.mesh_for(99), numbers=numbers, series=series, risk=None
    )

    def row(some, numbers, series):
        widths.add(len(some))
        return some[:, 0] + numbers[0], some[:, 1] * series.sum()

    npc, violation = jax.jit(lambda *given: sharding.share_out(row, *given))(sizes, scenarios)
    np.testing.assert_allclose(npc, sizes[..., 0] + numbers, rtol=1e-6)
    np.testing.assert_allclose(violation, sizes[..., 1] * series.sum(2), rtol=1e-6)
    assert max(widths) <= (384 if backend == "cpu" else 40)
