"""Studies as two arrays, and putting those on the devices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.tree_util import register_dataclass
from jaxtyping import Float

from mgjax.arrays import static
from mgjax.engine import gpu
from mgjax.engine.convexity import with_convexity
from mgjax.engine.growth import pad_residuals, search_sampling
from mgjax.engine.model import Model, searched_model
from mgjax.errors import bad_input
from mgjax.runtime.devices import on_a_gpu
from mgjax.study.study import Study

AXIS = "devices"
VECTOR = 16  # designs in a CPU's widest register

Shape = tuple[int, ...]


class Layout:
    """A model's structure. Models that are alike share one, so that `jit` compares by identity."""

    def __init__(self, tree: Any, shapes: tuple[Shape, ...]) -> None:
        self.tree, self.shapes = tree, shapes
        self.blank = blank = jax.tree.unflatten(tree, shapes)  # with a shape for each array
        self.plans_ahead = blank.strategy.kind.plans_ahead
        # An array whose last axis is the hours goes with the series, and the rest with numbers.
        self.is_series = tuple(shape[-1:] == blank.inputs.load for shape in shapes)
        self.gpu_setups: dict[Any, gpu.Setup] = {}  # by precision

    def __repr__(self) -> str:
        return f"Layout({self.tree}, {self.shapes})"  # a kept trace is found by it


_layout = cache(Layout)


class Risk(NamedTuple):
    """How each study's scenarios make one score. The first axis is the study."""

    probabilities: Float[Array, "studies scenarios"]
    cvar_level: Float[Array, " studies"]  # 0 for the mean
    confidence: Float[Array, " studies"]


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Scenarios:
    """Models of one structure, packed into two arrays.

    Passing a model's dozens of leaves one by one takes as long as dispatching a hundred designs.
    """

    layout: Layout = field(metadata={"static": True})
    mesh: Any = static(None)  # the devices that hold the arrays, if any do
    gpu_setup: gpu.Setup | None = static(None)
    numbers: Float[Array, "scenarios numbers"]  # a study's scenarios lie together
    series: Float[Array, "scenarios series hours"]
    risk: Risk | None  # if each study has several

    @property
    def each(self) -> int:
        """How many scenarios each study has."""
        return 1 if self.risk is None else self.risk.probabilities.shape[1]


def _layout_of(model: Model) -> Layout:
    leaves, tree = jax.tree.flatten(model)
    return _layout(tree, tuple(leaf.shape for leaf in leaves))


def structure_of(study: Study) -> tuple[Layout, int]:
    """What studies must share to be packed together."""
    return _layout_of(searched_model(study.scenarios[0])), len(study.scenarios)


def risk_of(study: Study) -> tuple[tuple[float, ...], float, float]:
    """A study's probabilities, CVaR level and confidence, in the order of `Risk`."""
    keys = study.settings.uncertainty
    assert keys is not None
    level = keys.cvar_level if keys.objective == "cvar" else 0
    return study.probabilities, level, keys.confidence


def pack(
    studies: Sequence[Study], dtype: Any, mesh: Mesh | None = None, year_step: int | None = 1
) -> Scenarios:
    """The models of `studies`, on the host or, given a `mesh`, on each of its devices.

    `year_step` is as in `[search]`. With 1, every project year is simulated.
    """
    first = structure_of(studies[0])
    for index, study in enumerate(studies):
        if index and structure_of(study) != first:
            raise bad_input(
                f"study {index}",
                "differs from study 0 in more than numbers and series",
                "Give all of them the same components, variables, constraints and optional keys.",
            )
    models = []
    for study in studies:
        own = [searched_model(one) for one in study.scenarios]
        if year_step != 1 and study.years_differ:
            fewer = search_sampling(study, year_step)
            own = [replace(model, sampling=fewer) for model in own]
        models += own
    return pack_models(models, studies, dtype, mesh)


def _gpu_setup(layout: Layout, model: Model, study: Study, dtype: Any) -> gpu.Setup:
    """The first model of each structure is tried, and the answer holds for the others."""
    if (kind := np.dtype(dtype)) not in layout.gpu_setups:
        bounds = [study.bounds[name] for name in model.variables]
        bounds += [(x, x) for key in model.parameters for x in model.varied[key].flat]
        layout.gpu_setups[kind] = gpu.setup_for(model, np.reshape(bounds, (-1, 2)), kind)
    return layout.gpu_setups[kind]


def pack_models(
    models: Sequence[Model], studies: Sequence[Study], dtype: Any, mesh: Mesh | None = None
) -> Scenarios:
    """Pack `models`, which stand for the scenarios of `studies`, into two arrays."""
    models = with_convexity(models)
    if growths := [model.growth for model in models if model.growth]:
        alike = zip(models, pad_residuals(growths), strict=True)
        models = [replace(model, growth=growth) for model, growth in alike]
    layout, several = _layout_of(models[0]), len(models) > len(studies)
    leaves = [jax.tree.leaves(model) for model in models]
    risks: list[Any] = (
        [np.array(x, dtype) for x in zip(*map(risk_of, studies), strict=True)] if several else []
    )

    def joined(hourly: bool, *row: int) -> Any:
        places = [place for place, kind in enumerate(layout.is_series) if kind == hourly]
        width = sum(math.prod(layout.shapes[place]) for place in places)
        rows = np.empty((len(models), width), dtype)
        for own, one in zip(rows, leaves, strict=True):
            np.concatenate([one[place] for place in places], None, out=own, casting="same_kind")
        return rows.reshape(len(models), -1, *row)

    scenarios = Scenarios(
        layout=layout,
        mesh=mesh,
        gpu_setup=_gpu_setup(layout, models[0], studies[0], dtype) if on_a_gpu() else None,
        numbers=joined(False),
        series=joined(True, len(models[0].inputs.load)),
        risk=Risk(*risks) if several else None,
    )
    return jax.device_put(scenarios, NamedSharding(mesh, PartitionSpec())) if mesh else scenarios


def unpack(layout: Layout, numbers: Array, series: Array) -> Model:
    """One scenario's model, from its rows of `Scenarios.numbers` and `Scenarios.series`."""
    leaves, taken = [], [0, 0]
    for shape, hourly in zip(layout.shapes, layout.is_series, strict=True):
        first = taken[hourly]
        taken[hourly] += math.prod(shape[:-1] if hourly else shape)
        rows = lax.slice_in_dim(series if hourly else numbers, first, taken[hourly])
        leaves.append(rows.reshape(shape))
    return jax.tree.unflatten(layout.tree, leaves)


@cache
def _mesh(backend: str | None, devices: int, everywhere: bool) -> Mesh:
    chosen = jax.devices(backend) if everywhere else jax.local_devices(backend=backend)[:devices]
    return Mesh(np.array(chosen), (AXIS,))


def mesh_for(designs: int, scenarios: int = 1) -> Mesh:
    """Choose as many devices as are worth waking for a register of designs, or for a scenario.

    If several processes have too little to share, each does the whole by itself.
    """
    useful, backend = max(designs // VECTOR, 1) * scenarios, None if on_a_gpu() else "cpu"
    own = jax.local_device_count(backend)
    return _mesh(backend, min(useful, own), jax.process_count() > 1 and useful > own)


_placed: WeakKeyDictionary[Study, dict[Any, Scenarios]] = WeakKeyDictionary()


def place(studies: Sequence[Study], dtype: Any, mesh: Mesh, year_step: int | None = 1) -> Scenarios:
    """Pack `studies` onto the devices. A single study is kept there for the next call."""
    if len(studies) > 1:
        return pack(studies, dtype, mesh, year_step)
    copies = _placed.setdefault(studies[0], {})
    key = on_a_gpu(), dtype, mesh, year_step if year_step != 1 and studies[0].years_differ else 1
    if key not in copies:
        copies[key] = pack(studies, dtype, mesh, year_step)
    return copies[key]
