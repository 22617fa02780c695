"""What can be shown of the GPU's path without one."""

import re

import jax
import numpy as np
import pytest
from hybrid_reference import hybrid_system
from steps import sequential_steps
from systems import linear_system, study

import mgjax
from mgjax.analysis.optimising import runs
from mgjax.engine import batch, packing, sharing
from mgjax.search import OPTIMISERS, driver


@pytest.fixture
def as_a_gpu(monkeypatch):
    """Trace as for a GPU. Nothing traced here may be kept for the CPU's tests."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


def linear_study(seed, **dispatch):
    parts, series = linear_system(seed)
    parts["pv"]["size"] = {"max": 250}
    limits = {"lpsp_max": 0.02, "ssr_min": 0.9, "dump_max": 0.1, "terminal_soc": True}
    return study(parts, series=series, constraints=limits, dispatch=dispatch)


WEAR = {"components.battery.wear": {"temperature": 10}}


@pytest.mark.parametrize(
    ("seed", "dispatch", "changes"),
    [
        (0, {}, {}),
        (1, {}, {}),
        (2, {}, {"components.battery": None}),
        (3, {"strategy": "day-ahead", "lookahead_hours": 5}, {}),
        (4, {"strategy": "day-ahead"}, WEAR),
    ],
)
def test_the_parallel_forms_equal_the_sequential_ones(seed, dispatch, changes):
    site = linear_study(seed, **dispatch).with_overrides(changes)
    one, other = (
        mgjax.simulate(site.with_overrides({"dispatch.time_parallel": way}), {"pv": 120})
        for way in (False, True)
    )
    np.testing.assert_allclose(other.hourly, one.hourly, atol=1e-8)
    assert other.npc == pytest.approx(one.npc, rel=1e-11)
    for key, facts in one.constraints.items():
        assert other.constraints[key]["value"] == pytest.approx(facts["value"], abs=1e-9)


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


@pytest.mark.parametrize(
    ("make", "steps"),
    [
        (lambda: linear_study(0), 60 + 146 + 60),
        (lambda: linear_study(0, time_parallel=False), 8760),
        (lambda: linear_study(0, strategy="day-ahead"), 24 + 8760 + 24),
        (hydrogen_study, 8760 * 16),  # at most: the market's loop runs only in peak hours
    ],
)
def test_each_strategy_lowers_for_cuda(as_a_gpu, make, steps):
    arguments = np.ones((100, 1), np.float32), packing.pack([make()], np.float32)
    traced = jax.make_jaxpr(lambda *given: batch.score(*given))(*arguments)
    assert sequential_steps(traced.jaxpr) == steps
    for_cuda(jax.extend.core.jaxpr_as_fun(traced), *jax.tree.leaves(arguments))


def test_a_whole_search_lowers_for_cuda_with_full_precision(as_a_gpu):
    site = linear_study(0)
    scenarios = packing.pack([site], np.float32)

    def whole_search(name, objective):
        kind, tasks = driver._tasks(OPTIMISERS[name](), runs.Run.of(site).space, [0, 1], 9)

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


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(
    ("backend", "count", "designs"),
    [("cpu", 3, 801), ("cpu", 5, 3), ("gpu", 7, 23), ("gpu", 1, 101)],
)
def test_uneven_work_is_shared_out_in_blocks(monkeypatch, backend, count, designs, paired):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    monkeypatch.setattr(sharing, "_GPU_BLOCK", 40)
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

    npc, violation = jax.jit(lambda *given: sharing.share_out(row, *given))(sizes, scenarios)
    np.testing.assert_allclose(npc, sizes[..., 0] + numbers, rtol=1e-6)
    np.testing.assert_allclose(violation, sizes[..., 1] * series.sum(2), rtol=1e-6)
    assert max(widths) <= (384 if backend == "cpu" else 40)
