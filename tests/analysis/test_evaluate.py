import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from systems import SUN, fixed_case, problems, study

import mgjax
from mgjax import runtime
from mgjax.analysis import evaluation
from mgjax.engine import batch, packing
from mgjax.engine.model import model_of
from mgjax.runtime import caches, loaded_code
from mgjax.runtime.caches import CacheFolder

pytestmark = pytest.mark.extra_simulations(False)

SIZES = np.array([[40.0, 200.0], [5.0, 0.0], [0.0, 0.0], [35.0, 300.0]])


@pytest.fixture(scope="module")
def site():
    parts = {
        "pv": {"size": {"max": 100}, "profile": "sun", "capital": 1000},
        "grid": {"size": 8, "import_price": 0.3, "export_price": 0.05},
        "battery": {"size": {"max": 400}, "capital": 300, "life_cycles": 4000},
    }
    return study(parts, series={"sun": SUN})


def test_results_take_the_shape_of_the_designs(site):
    assert site.variables == ("pv", "battery")
    flat = mgjax.evaluate(site, SIZES)
    assert flat.feasible.tolist() == [True, False, False, True]
    np.testing.assert_allclose(mgjax.evaluate(site, SIZES.reshape(2, 2, 2)).npc.ravel(), flat.npc)
    assert mgjax.evaluate(site, [40, 90]).npc.shape == ()
    assert mgjax.evaluate(site, SIZES[:0]).npc.shape == (0,)
    penalised = flat.penalised(1e7)
    assert penalised[0] == flat.npc[0]
    assert penalised[2] > penalised[1] > 1e7


@pytest.mark.slow
def test_it_works_under_the_callers_transformations(site):
    def npc(sizes):
        return mgjax.evaluate(site, sizes).npc

    expected = npc(SIZES)
    np.testing.assert_allclose(jax.jit(npc)(SIZES), expected, rtol=1e-5)
    np.testing.assert_allclose(jax.vmap(npc)(jnp.array(SIZES)), expected, rtol=1e-5)
    np.testing.assert_allclose(jax.jit(lambda: npc(SIZES))(), expected, rtol=1e-5)
    assert np.isfinite(jax.jit(jax.vmap(jax.grad(npc)))(SIZES)).all()
    with jax.enable_x64(True):
        point = np.array([33.3, 71.7])
        slopes = [(npc(point + step) - npc(point - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
        np.testing.assert_allclose(jax.grad(npc)(point), slopes, rtol=1e-5)
        bare = np.array([33.3, 0.0])
        from_above = (npc(bare + np.array([0, 0.01])) - npc(bare)) / 0.01
        assert jax.grad(npc)(bare)[1] == pytest.approx(float(from_above), rel=1e-3)


def test_a_table_of_sizes_is_read_by_name(site):
    table = pd.DataFrame(SIZES, columns=["pv", "battery"])[["battery", "pv"]]
    np.testing.assert_array_equal(mgjax.evaluate(site, table), mgjax.evaluate(site, SIZES))
    assert list(problems(mgjax.evaluate, site, table[["pv"]])) == ["sizes"]
    assert list(problems(mgjax.size, "ohakune")) == ["study"]


@pytest.mark.slow
def test_a_study_first_used_inside_jit_leaks_no_tracer():
    fresh = fixed_case("aotea-tryphena", {"components.pv.temperature_coefficient": 0})
    inside = jax.jit(lambda sizes: mgjax.evaluate(fresh, sizes).npc)(np.ones(3))
    assert inside == pytest.approx(float(mgjax.evaluate(fresh, np.ones(3)).npc))


@pytest.mark.slow
def test_scenarios_run_together_as_they_do_alone(site):
    changes = [{}, {"series.load": np.full(8760, 14.0)}, {"components.pv.capital": 700}]
    scenarios = [site.with_overrides(change) for change in changes]
    sizes = np.tile(SIZES, (40, 1))
    together = mgjax.evaluate(scenarios, sizes)
    alone = np.array([mgjax.evaluate(scenario, sizes) for scenario in scenarios])
    np.testing.assert_allclose(np.swapaxes(together, 0, 1), alone, rtol=1e-5)
    assert len(set(together.npc[:, 0].tolist())) == 3
    other = site.with_overrides({"components.grid": None})
    assert list(problems(mgjax.evaluate, [site, other], SIZES)) == ["study 1"]


def test_bad_sizes_are_refused_or_marked(site):
    assert "('pv', 'battery')" in problems(mgjax.evaluate, site, np.ones((4, 3)))["sizes"]
    too_many = np.broadcast_to(np.float32(1), (6_000_000, 2))
    assert "limit" in problems(mgjax.evaluate, [site, site], too_many)["sizes"]
    for bad in (np.nan, -1, np.inf):
        assert list(problems(mgjax.evaluate, site, [[1, 1], [1, bad]])) == ["sizes[1, 1]"]
        traced = jax.jit(lambda sizes: mgjax.evaluate(site, sizes))(np.array([1.0, bad]))
        assert np.isnan(traced.npc)
        assert not traced.feasible


@pytest.mark.slow
def test_new_numbers_compile_nothing(site, compiled):
    small = site.with_overrides({"search.population": 32, "search.iterations": 25})
    changes = {
        "components.pv.capital": 1,
        "components.pv.size.max": 50,
        "components.battery.c_rate": 0.3,
        "components.grid.size": 20,
        "constraints.lpsp_max": 0.1,
        "project.discount_rate": 0,
        "project.years": 7,
        "search.seed": 5,
        "search.patience": 9,
        "search.levy-mfo.scale": 0.1,
    }

    def compilations(one):
        mgjax.evaluate(one, SIZES[:3])
        mgjax.size(one)
        return compiled()

    assert sum("(_update)" in message for message in compilations(small)) == 1
    assert compilations(small.with_overrides(changes)) == []


def test_the_year_is_one_kernel_whose_memory_does_not_grow_with_hours(site):
    designs = 5000
    scenarios = packing.place([site], np.dtype("float32"), packing.mesh_for(designs))
    lowered = runtime.jit_tuned(evaluation._figures, 2).trace(
        ("objective", "violation"), False, np.ones((designs, 2), np.float32), scenarios
    )
    compiled = lowered.compile()
    assert scenarios.mesh.size == 2
    assert "xla_cpu_small_call" in compiled.as_text()
    assert compiled.memory_analysis().temp_size_in_bytes < designs * 8760 * 4 / 100


@pytest.mark.slow
def test_importing_changes_nothing_and_an_untuned_process_gives_the_same_answer():
    script = """
import os
os.environ.pop("XLA_FLAGS", None)
import jax
before = dict(os.environ), dict(jax.config.values)
import mgjax
from mgjax import *
study = load_study("aotea-tryphena")
assert not jax._src.xla_bridge.backends_are_initialized()
assert before[0] == dict(os.environ) and before[1].items() <= jax.config.values.items()
print(simulate(study, dict.fromkeys(study.variables, 42)).lcoe)
assert not jax.config.jax_enable_x64
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    site = mgjax.load_study("aotea-tryphena")
    tuned = mgjax.simulate(site, dict.fromkeys(site.variables, 42))
    assert float(done.stdout) == pytest.approx(tuned.lcoe, rel=1e-12)


def test_components_of_one_name_but_two_types_are_never_taken_for_each_other():
    battery, generator = {"type": "battery"}, {"type": "generator", "min_load": 0.1}
    models = (model_of(study({"x": keys | {"size": 1}})) for keys in (battery, generator))
    one, other = (jax.tree.structure(m.parts[0]) for m in models)
    assert one != other


@pytest.mark.slow
def test_a_kept_trace_serves_a_later_run_but_not_a_changed_one(site, tmp_path, monkeypatch):
    monkeypatch.setattr(caches, "trace_folder", CacheFolder(tmp_path))
    monkeypatch.setattr(loaded_code, "digest", lambda: "as in the command")
    traced, trace = [], caches._Program._trace
    monkeypatch.setattr(caches._Program, "_trace", lambda *given: traced.append(1) or trace(*given))

    def afresh(one):
        caches._cached_program.cache_clear()
        scenarios = packing.place([one], np.dtype("float32"), packing.mesh_for(32))
        sizes = np.tile(np.float32(SIZES), (1, 8, 1))
        return caches.CachedJit(batch.score_runs, 0, ())(sizes, scenarios)[0][0, :4], len(traced)

    dearer = site.with_overrides({"components.pv.capital": 2000})
    other = site.with_overrides({"project.salvage": "none"})
    for one, count in ((site, 1), (dearer, 1), (other, 2)):
        with monkeypatch.context() as patch:
            patch.setattr(caches, "trace_folder", None)
            expected = mgjax.evaluate(one, SIZES).npc
        npc, traces = afresh(one)
        np.testing.assert_allclose(npc, expected, rtol=1e-5)
        assert traces == count
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:99])
    assert afresh(site)[1] == 3
    assert caches.CachedJit(lambda x: x + 1, 0, ())(1) == 2  # a user's code is never kept
    assert len(list(tmp_path.iterdir())) == 2


TRACED_INPUTS = {
    "components.pv.capital": lambda site, x: site.with_overrides({"components.pv.capital": x}),
    "components.pv.size.max": lambda site, x: site.with_overrides(
        {"components.pv.size": {"max": x}}
    ),
    "series.load": lambda site, x: site.with_overrides({"series.load": x * jnp.ones(8760)}),
    "series.load.values": lambda site, x: site.with_overrides({"series.load.values": [x] * 24}),
    "components.grid.import_price": lambda _, x: study({"grid": {"import_price": x}}),
    "project.discount_rate": lambda _, x: fixed_case("sand-point", {"project.discount_rate": x}),
    "pv": lambda site, x: mgjax.simulate(site, {"pv": x, "battery": 0}),
    "battery": lambda site, x: mgjax.gradients(site, {"pv": 1, "battery": x}),
    "a value": lambda site, x: mgjax.sweep(site, {"components.pv.capital": [x, 2 * x]}),
}


@pytest.mark.parametrize("place", TRACED_INPUTS)
def test_a_traced_value_in_a_study_is_refused_and_never_given_a_slope_of_zero(site, place):
    def use(value):
        TRACED_INPUTS[place](site, value)
        return 0.0

    for transform, value in ((jax.grad, 0.5), (jax.jit, 0.5), (jax.vmap, np.ones(2))):
        assert "mgjax.gradients" in problems(transform(use), value)[place]


def test_a_jax_array_that_is_not_traced_is_an_ordinary_number(site):
    changed = site.with_overrides({"components.pv.capital": jnp.float32(750)})
    assert changed.components["pv"].capital == 750
