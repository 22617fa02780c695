"""Scoring many designs under many scenarios in one call, shared among the devices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.tree_util import register_dataclass

from mgjax.analysis.assessment import assess
from mgjax.dispatch.plant import static
from mgjax.errors import bad_input
from mgjax.study.model import Model, model_of
from mgjax.study.study import Study

_SMALLEST = 1e-3  # kW or kWh: the least size at which a slope is taken


class _Layout:
    """A model's structure. Models that are alike share one, so that `jit` compares by identity."""

    def __init__(self, tree: Any, is_series: tuple[bool, ...]) -> None:
        self.tree, self.is_series = tree, is_series


_layout = cache(_Layout)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Scenarios:
    """Models of one structure, packed into two arrays.

    Passing a model's dozens of leaves one by one takes as long as dispatching a hundred designs.
    """

    layout: _Layout = static(None)
    mesh: Any = static(None)  # the devices that hold the arrays, if any do
    numbers: Any  # [scenario, number]
    series: Any  # [scenario, series, hour]


def pack(studies: Sequence[Study], dtype: Any, mesh: Mesh | None = None) -> Scenarios:
    """The models of `studies`, on the host or, given a `mesh`, on each of its devices."""
    leaves, trees = zip(*(jax.tree.flatten(model_of(study)) for study in studies), strict=True)
    for index, tree in enumerate(trees):
        if tree != trees[0]:
            raise bad_input(
                f"study {index}",
                "differs from study 0 in more than numbers and series",
                "Give all of them the same components, variables, constraints and optional keys.",
            )
    scenarios = Scenarios(
        layout=_layout(trees[0], tuple(leaf.ndim > 0 for leaf in leaves[0])),
        mesh=mesh,
        numbers=np.array([[leaf for leaf in one if not leaf.ndim] for one in leaves], dtype),
        series=np.array([[leaf for leaf in one if leaf.ndim] for one in leaves], dtype),
    )
    return jax.device_put(scenarios, NamedSharding(mesh, PartitionSpec())) if mesh else scenarios


def _unpack(layout: _Layout, numbers: Array, series: Array) -> Model:
    rows = {False: iter(numbers), True: iter(series)}
    return jax.tree.unflatten(layout.tree, [next(rows[kind]) for kind in layout.is_series])


@cache
def _mesh(devices: int) -> Mesh:
    return Mesh(np.array(jax.local_devices()[:devices]), ("designs",))


def mesh_for(designs: int, least_each: int) -> Mesh:
    """As many devices as can be given `least_each` of the designs."""
    return _mesh(max(1, min(jax.local_device_count(), designs // least_each)))


_placed: WeakKeyDictionary[Study, dict[Any, Scenarios]] = WeakKeyDictionary()


def place(study: Study, dtype: Any, mesh: Mesh) -> Scenarios:
    """As `pack`, for one study, and kept on the devices for the next call."""
    copies = _placed.setdefault(study, {})
    if (dtype, mesh) not in copies:
        copies[dtype, mesh] = pack([study], dtype, mesh)
    return copies[dtype, mesh]


def _as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Put `function`, whose last argument is series, in a loop that runs once.

    On a CPU, XLA makes one kernel of a loop. Outside it, the fifty small steps before and after
    the year are passed between threads, which costs a tenth of the time and steadiness besides.
    """

    def wrapped(*arguments: Array) -> Any:
        # XLA must not see that it is 1, or it would remove the loop. No series holds a NaN.
        turns = 1 + jnp.isnan(arguments[-1].ravel()[0])

        def turn(index: Array, _: Any) -> Any:
            return function(*lax.optimization_barrier((index, arguments))[1])

        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *arguments))
        return lax.fori_loop(0, turns, turn, blank)

    return wrapped


def score(sizes: Array, scenarios: Scenarios) -> tuple[Array, Array]:
    """The NPC and violation, [scenario, design], of `sizes`, [design, variable]."""

    @jax.custom_jvp
    def one(design: Array, numbers: Array, series: Array) -> tuple[Array, Array]:
        model = _unpack(scenarios.layout, numbers, series)
        outcome = assess(model, dict(zip(model.variables, design, strict=True)))
        valid = jnp.all(jnp.isfinite(design) & (design >= 0))
        return jnp.where(valid, outcome.npc, jnp.nan), jnp.where(valid, outcome.violation, jnp.inf)

    # At a size of zero all of a component's limits tie, and a tie's slope is neither side's.
    @one.defjvp
    def slope_from_above(point: tuple[Array, ...], change: tuple[Array, ...]) -> tuple[Any, Any]:
        nearby = (point[0] + jnp.where(point[0] < _SMALLEST, _SMALLEST, 0), *point[1:])
        return one(*point), jax.jvp(one.fun, nearby, change)[1]

    # Designs go on the last axis, where they fill the vector registers.
    every: Callable[..., Any] = jax.vmap(jax.vmap(one, (0, None, None)), (None, 0, 0))
    mesh, count = scenarios.mesh, len(sizes)
    if mesh is not None and jax.default_backend() == "cpu":
        every = _as_one_kernel(jax.jit(every))
    if mesh is None or mesh.size == 1:
        return every(sizes, scenarios.numbers, scenarios.series)
    shared = jax.shard_map(
        every,
        mesh=mesh,
        in_specs=(PartitionSpec("designs"), PartitionSpec(), PartitionSpec()),
        out_specs=PartitionSpec(None, "designs"),
        check_vma=False,
    )
    padded = jnp.pad(sizes, ((0, -count % mesh.size), (0, 0)))
    npc, violation = shared(padded, scenarios.numbers, scenarios.series)
    return npc[:, :count], violation[:, :count]
