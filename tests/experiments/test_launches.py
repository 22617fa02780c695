"""XLA's own GPU compiler takes every strategy, and the launches do not grow.

These need JAX's CUDA plugin, and no card. `.ci/run` installs it for them alone.
"""

import runpy
from importlib.util import find_spec
from pathlib import Path

import jax
import numpy as np
import pytest
from kernel.test_operations import OPERATIONS, in_a_loop
from systems import study

import mgjax
from experiments.benchmarks.launches import (
    A100,
    H100,
    T4,
    compile_for,
    count_launches,
    launches_of,
)
from experiments.benchmarks.parameters import KEYS
from experiments.benchmarks.parameters import MEASURES as MEASURED
from mgjax.analysis.optimising.runs import Run
from mgjax.catalogue import DATA
from mgjax.components import TYPES
from mgjax.engine import batch, packing
from mgjax.kernel.fusing import fused
from mgjax.search import OPTIMISERS, driver
from mgjax.study.schema.measures import MEASURES
from mgjax.study.schema.strategies import STRATEGIES

needs_the_compiler = pytest.mark.skipif(
    not (find_spec("jax_cuda12_plugin") or find_spec("jax_cuda13_plugin")),
    reason="JAX's CUDA plugin is not installed",
)
EXAMPLES = {
    "flywheel": "village",
    "land_limit": "village",
    "price_threshold": "shop",
    "tidal_turbine": "island",
}
# The most launches and waits for the host. They leave room for XLA's versions to differ.
ON_AN_H100 = {
    **dict.fromkeys(("ohakune", "sand-point", "ohakune-hydrogen", "hengam"), (10, 0)),
    **dict.fromkeys(("aotea-tryphena", "starters/village"), (10, 0)),
    "starters/home": (20, 0),  # its heat pump and car add two passes back through the hours
    **dict.fromkeys(EXAMPLES, (10, 0)),
    "totarabank": (750, 1),
    "starters/business": (900, 15),
    "studies/village": (30, 0),
    "studies/office": (900, 15),
}
ON_A_T4 = {
    "ohakune": (80, 0),
    "sand-point": (190, 3),
    "ohakune-hydrogen": (120_000, 0),
    "totarabank": (350, 2),
    "starters/business": (2700, 18),
    **dict.fromkeys(EXAMPLES, (220, 3)),
}


@pytest.fixture
def study_named(request):
    """A case, a starter, an example's study, or one that is kept beside the reference data."""
    registries = [(x, dict(x)) for x in (TYPES, MEASURES, STRATEGIES)]

    def load(name):
        if name in EXAMPLES:
            script = Path(__file__).parents[2] / "examples" / f"{name}.py"
            return runpy.run_path(script)[EXAMPLES[name]]()
        if name.startswith("studies/"):
            file = request.getfixturevalue("reference_data").parent / f"{name}.toml"
            return mgjax.load_study(file) if file.exists() else pytest.skip(f"there is no {file}")
        return mgjax.load_study(DATA / f"{name}.toml" if "/" in name else name)

    yield load
    for registry, before in registries:
        registry.clear()
        registry.update(before)


@pytest.mark.slow
@needs_the_compiler
@pytest.mark.parametrize(
    ("card", "name", "most"),
    [
        pytest.param(card, name, most, id=f"{card.name} {name}")
        for card, limits in ((H100, ON_AN_H100), (A100, {"sand-point": (10, 0)}), (T4, ON_A_T4))
        for name, most in limits.items()
    ],
)
def test_an_evaluation_takes_few_launches(study_named, card, name, most):
    found = launches_of(study_named(name), card)
    assert 0 < found.kernels <= most[0]
    assert found.waits <= most[1]


@pytest.mark.slow
@needs_the_compiler
@pytest.mark.parametrize(("strategy", "most"), [("optimal", 400), ("day-ahead", 120_000)])
def test_a_joint_plan_has_a_kernel_for_each_pass(strategy, most):
    """With all its days in one kernel, a day-ahead plan would take Triton many minutes."""
    parts = {name: {"size": 9} for name in ("electrolyser", "hydrogen_tank", "fuel_cell")}
    parts |= {"battery": {"size": {"max": 50}}, "grid": {"import_price": 0.2}}
    site = study(parts, format=3, dispatch={"strategy": strategy})
    assert 100 < launches_of(site, H100).kernels <= most


@pytest.mark.slow
@needs_the_compiler
def test_ten_parameters_take_few_launches_and_no_copy_of_a_series():
    site, keys, rows = mgjax.load_study("sand-point"), KEYS["sand-point"], 1024

    def measures(sizes, values):
        return mgjax.measure(site, sizes, MEASURED, dict(zip(keys, values, strict=True)))

    compiled = compile_for(H100, measures, (rows, len(site.variables)), (len(keys), rows))
    found = count_launches(compiled.as_text())
    assert found.kernels <= 30 and not found.waits
    assert compiled.memory_analysis().temp_size_in_bytes < rows * 8760 * 4 / 10


@pytest.mark.slow
@needs_the_compiler
@pytest.mark.parametrize(("card", "name", "most"), [(H100, "levy-mfo", 25), (T4, "cma-es", 100)])
def test_a_whole_search_compiles(card, name, most):
    site = mgjax.load_study("ohakune", {"dispatch.time_parallel": card is T4})
    kind, tasks = driver.stack_tasks(OPTIMISERS[name](), Run.of(site).space, [0, 1], 9)

    def search(scale):
        scenarios = jax.device_put(packing.pack([site], np.float32))
        runs = driver.start(kind, 20, tasks)
        scores = batch.score(scale * runs.points.reshape(40, -1), scenarios)
        return driver._update(kind, 9, tasks, runs, tuple(x.reshape(2, 20) for x in scores))

    found = count_launches(compile_for(card, search, ()).as_text())
    assert found.kernels <= most


@pytest.mark.slow
@needs_the_compiler
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_triton_takes_every_operation(dtype):
    def every(x, n):
        return [
            fused(in_a_loop(one))(x.astype(dtype), n.astype("i4")) for one in OPERATIONS.values()
        ]

    with jax.enable_x64(dtype == "float64"):
        text = compile_for(H100, jax.vmap(every), (9, 3, 4), (9,)).as_text()
    assert text.count('custom_call_target="') == len(OPERATIONS)


def test_launches_are_counted_through_loops_and_branches():
    program = """
%fused (a: f32[]) -> f32[] {
  ROOT %a = f32[] add(%b, %c)
}
%two (a: f32[]) -> f32[] {
  %b = f32[2]{0} fusion(%a), kind=kLoop, calls=%fused
  ROOT %c = (f32[], s32[]) custom-call(%b)
}
%none (a: f32[]) -> f32[] {
  ROOT %b = f32[] bitcast(%a)
}
%turn (a: f32[]) -> f32[] {
  ROOT %b = f32[] conditional(%p, %a, %a), branch_computations={%none, %two}
}
ENTRY %main (a: f32[]) -> f32[] {
  %b = (f32[]) while(%a), condition=%none, body=%turn, config={"known_trip_count":{"n":"10"}}
  %c = (f32[]) while(%b), condition=%none, body=%two
  ROOT %d = f32[] copy(%c)
}
"""
    assert count_launches(program) == (10 * 2 + 2 + 1, 10 + 1)
