"""Choosing a GPU's loop and its blocks. Pallas's interpreter stands in for the card."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from systems import SUN, study

import mgjax
from mgjax.analysis.optimising.runs import Run
from mgjax.engine import gpu, packing, sharding
from mgjax.engine.model import searched_model
from mgjax.kernel import thread
from mgjax.runtime.caches import CachedJit
from mgjax.runtime.devices import on_a_gpu, on_the_cpu
from mgjax.search import OPTIMISERS, driver

pytestmark = pytest.mark.extra_simulations(False)
SIZES = np.linspace(1, 90, 64, dtype=np.float32)[:, None]


def site(**tables):
    parts = {"pv": {"profile": "sun", "size": {"max": 90}, "capital": 900}, "battery": {"size": 50}}
    return study(parts | {"grid": {"import_price": 0.3}}, series={"sun": SUN}, **tables)


def trial():
    model = jax.tree.map(lambda x: np.asarray(x, np.float32), searched_model(site()))
    return gpu.tried_on_the_card(model, SIZES, kernels=True)


@pytest.fixture
def as_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


def test_kernels_that_agree_with_the_scan_are_trusted():
    setup = trial()
    assert (setup.kernels, setup.note) == (True, None)


@pytest.mark.slow
def test_a_kernel_that_computes_wrongly_is_not(monkeypatch):
    monkeypatch.setitem(thread._RULES, "min", thread._RULES["max"])
    setup = trial()
    assert not setup.kernels
    assert setup.miscomputed
    assert "differ from the CPU's" in setup.note


@pytest.mark.slow
def test_a_card_that_refuses_the_kernel_gets_xlas_loop_and_its_reason(monkeypatch):
    def refuse(*_, **__):
        raise RuntimeError("Triton needs a newer card.\nAt some line of its source")

    monkeypatch.setattr("jax.experimental.pallas.pallas_call", refuse)
    setup = trial()
    assert not setup.kernels
    assert "(Triton needs a newer card), so XLA's loop ran" in setup.note


@pytest.mark.slow
def test_a_users_step_that_no_thread_can_run_is_still_right_and_noted(monkeypatch, caplog, request):
    def middle(hour, surplus, soc):
        return jnp.sort(jnp.stack([surplus, 5 - 9 * soc, -hour.load]))[1]

    class Median(mgjax.extend.Strategy):
        def operate(self, plant, inputs, limits):
            return mgjax.dispatch.greedy(plant, inputs, rule=middle)

    mgjax.register("median")(Median)
    request.addfinalizer(lambda: Median.registry.pop("median"))
    ruled = site(
        dispatch={"strategy": "median"},
        search={"iterations": 2, "polish": False, "population": len(SIZES)},
    )
    monkeypatch.setattr("mgjax.kernel.fusing._UNROLLED_OPERATIONS", 0)  # to compile sooner
    expected = mgjax.evaluate(ruled, SIZES)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    np.testing.assert_allclose(mgjax.evaluate(ruled, SIZES), expected, rtol=1e-4)
    assert caplog.text.count("uses sort") == 1
    assert any("uses sort" in note for note in mgjax.size(ruled).notes)


@pytest.mark.slow
def test_kernels_serve_several_devices_scenarios_and_a_gradient(monkeypatch):
    def total(sizes):
        return mgjax.evaluate(years, sizes).npc.sum()

    years = site(uncertainty={"samples": 3})
    expected = mgjax.evaluate(years, SIZES), jax.value_and_grad(total)(SIZES[:3])
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert "loop_kernel" in str(jax.make_jaxpr(total)(SIZES))
    found = mgjax.evaluate(years, SIZES), jax.value_and_grad(total)(SIZES[:3])
    jax.tree.map(lambda *both: np.testing.assert_allclose(*both, rtol=1e-3), found, expected)


@pytest.mark.slow
def test_kernels_take_parameters_and_give_measures(monkeypatch):
    keys = {"series.load.scale": SIZES[:, 0] / 50, "components.grid.import_price": SIZES[::-1, 0]}
    one, names = site(), ["npc", "ssr", "hourly.level"]
    expected = mgjax.measure(one, SIZES, names, keys)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert "loop_kernel" in str(jax.make_jaxpr(lambda x: mgjax.measure(one, x, names, keys))(SIZES))
    for name, found in mgjax.measure(one, SIZES, names, keys).items():
        np.testing.assert_allclose(found, expected[name], 1e-3, 1e-3)


def test_single_designs_stay_on_the_cpu(as_a_gpu, monkeypatch):
    with on_the_cpu():
        assert not on_a_gpu()
    assert on_a_gpu()
    monkeypatch.setattr("mgjax.dispatch.loops.choosing.TIME_PARALLEL", None)
    assert mgjax.simulate(site(), {"pv": 30}).npc > 30 * 900


@pytest.mark.parametrize(("gigabytes", "block"), [(0.5, 2**8), (4, 2**11), (80, 2**13)])
def test_a_block_follows_the_cards_memory(monkeypatch, gigabytes, block):
    class Card:
        def memory_stats(self):
            return {"bytes_limit": gigabytes * 2**30}

    class Compiled:
        temp_size_in_bytes = len(SIZES) * 2**20

        def memory_analysis(self):
            return self

    monkeypatch.setattr(jax, "local_devices", lambda: [Card()])
    assert gpu._block(Compiled(), 8 * 2**30) == block


def test_running_out_of_memory_is_a_clear_error():
    def vast(_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 90GiB.")

    with pytest.raises(mgjax.InputError, match="has run out of memory"):
        CachedJit(vast, 0, ())(1.0)


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(
    ("block", "count", "designs"), [(None, 3, 801), (None, 5, 3), (40, 7, 23), (40, 1, 101)]
)
def test_uneven_work_is_shared_out_in_blocks(block, count, designs, paired):
    random, widths = np.random.default_rng(0), set()
    sizes = random.random((count, designs, 2)[not paired :], np.float32)
    numbers, series = (random.random(x, np.float32) for x in ((count, 1), (count, 1, 4)))
    scenarios = replace(
        packing.pack([study({"grid": {}})], np.float32),
        mesh=packing.mesh_for(99),
        gpu_setup=block and gpu.Setup(True, block),
        numbers=numbers,
        series=series,
    )

    def row(some, numbers, series):
        widths.add(len(some))
        return some[:, 0] + numbers[0], some[:, 1] * series.sum()

    npc, violation = jax.jit(lambda *given: sharding.share_out(row, (0, 0), *given))(
        sizes, scenarios
    )
    np.testing.assert_allclose(npc, sizes[..., 0] + numbers, rtol=1e-6)
    np.testing.assert_allclose(violation, sizes[..., 1] * series.sum(2), rtol=1e-6)
    assert max(widths) <= (block or 384)


@pytest.mark.slow
def test_an_optimiser_asks_a_gpu_for_full_precision():
    kind, tasks = driver.stack_tasks(OPTIMISERS["cma-es"](), Run.of(site()).space, [0, 1], 9)

    def iteration(tasks):
        started = driver.start(kind, 20, tasks)
        return driver._update(kind, 9, tasks, started, started.points.sum(-1))

    text = jax.export.export(jax.jit(iteration), platforms=["cuda"])(tasks).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("HIGHEST" in product for product in products)
