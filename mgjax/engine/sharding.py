"""Sharing designs and scenarios among the devices, in blocks that keep the memory bounded."""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding, PartitionSpec

from mgjax.engine.figures import Figures
from mgjax.engine.gpu import TRIAL_DESIGNS
from mgjax.engine.packing import AXIS, VECTOR, Scenarios

Row = Callable[[Array, Array, Array], Figures]  # designs, and one scenario's numbers and series

# The designs that a core works on at once, which should stay in its cache.
_CPU_BLOCK = 384
_CPU_PLANS = 64  # a year of plans takes up to megabytes for each design
_GPU_HOURS = 4096  # designs whose hours are kept, which the trial of a block's memory did not do


def _as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Put `function` in a loop of two turns, and run it in the first.

    On a CPU, XLA makes one kernel of a loop. Outside it, the fifty small steps before and after
    the year are passed between threads, which costs a tenth of the time and steadiness besides. XLA
    would remove a loop of one turn, and JAX would keep every unread total inside a `while_loop`.
    """

    def wrapped(*arguments: Array) -> Any:
        def turn(before: Any, index: Array) -> tuple[Any, None]:
            given = lax.optimization_barrier((index, arguments))[1]
            return lax.cond(index == 0, lambda: function(*given), lambda: before), None

        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *arguments))
        return lax.scan(turn, blank, jnp.arange(2))[0]

    return wrapped


def _padded(array: Array, axis: int, multiple: int) -> Array:
    """Repeat the last entry along `axis` until its length is a `multiple`."""
    widths = [(0, 0)] * array.ndim
    widths[axis] = 0, -array.shape[axis] % multiple
    return jnp.pad(array, widths, "edge") if widths[axis][1] else array


def _in_blocks(function: Callable[..., Any], most: int, unit: int, *arrays: Array) -> Any:
    """Map `function` over the first axis of `arrays`, in even blocks of a multiple of `unit`."""
    count = len(arrays[0])
    blocks = max(math.ceil(count / most), 1)
    width = max(math.ceil(count / blocks / unit), 1) * unit
    arrays = tuple(_padded(array, 0, width * blocks) for array in arrays)
    if blocks == 1:
        return jax.tree.map(lambda part: part[:count], function(*arrays))
    parts = lax.map(
        lambda some: function(*some), [x.reshape(blocks, width, *x.shape[1:]) for x in arrays]
    )
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:count], parts)


def _on_a_cpu(
    row: Row, worst: Any, most: int, sizes: Array, numbers: Array, series: Array
) -> Figures:
    """Score one scenario after another, skipping blocks of NaN such as a finished run's."""

    def unless_idle(function: Callable[..., Any], own: Array, *rest: Array) -> Any:
        idle = jax.tree.map(lambda x: jnp.full((len(own), *np.shape(x)), x, own.dtype), worst)
        return lax.cond(jnp.isnan(own).all(), lambda: idle, lambda: function(own, *rest))

    def scenario(own: Array, numbers: Array, series: Array) -> Figures:
        if len(own) <= most:  # a loop's odd designs each take as long as a whole vector of them
            unit = VECTOR // 2 if len(own) > 2 else 1
            return _in_blocks(lambda some: row(some, numbers, series), most, unit, own)
        return _in_blocks(lambda some: unless_idle(row, some, numbers, series), most, VECTOR, own)

    if len(numbers) == 1:
        found = scenario(sizes[0] if sizes.ndim == 3 else sizes, numbers[0], series[0])
        return jax.tree.map(lambda part: part[None], found)
    if sizes.ndim == 3:
        return lax.map(lambda each: unless_idle(scenario, *each), (sizes, numbers, series))
    return lax.map(lambda each: scenario(sizes, *each), (numbers, series))


def _on_a_gpu(row: Row, most: int, sizes: Array, numbers: Array, series: Array) -> Figures:
    """Score as many scenarios at once as `most` designs allow."""

    def scenario(own: Array, numbers: Array, series: Array) -> Figures:
        return _in_blocks(lambda some: row(some, numbers, series), most, 1, own)

    each = jnp.broadcast_to(sizes, (len(numbers), *sizes.shape[-2:]))
    # The block was sized by a trial in which so many designs shared one scenario's arrays.
    together = max(most // max(sizes.shape[-2], TRIAL_DESIGNS), 1)
    return _in_blocks(jax.vmap(scenario), together, 1, each, numbers, series)


def _by_scenario(scenarios: int, designs: int, devices: int) -> bool:
    """Whether the busiest device has less to do if they split the scenarios than the designs."""

    def vectors(count: float) -> int:
        return math.ceil(count / VECTOR)

    return math.ceil(scenarios / devices) * vectors(designs) < scenarios * vectors(
        designs / devices
    )


def share_out(row: Row, worst: Any, sizes: Array, scenarios: Scenarios) -> Figures:
    """Score `sizes` by `row` on all the devices. They are common, or each scenario's own.

    `worst` has the figures of one design that is no design.
    """
    mesh, arrays = scenarios.mesh, [sizes, scenarios.numbers, scenarios.series]
    count, designs, paired = len(scenarios.numbers), sizes.shape[-2], sizes.ndim == 3
    plans = scenarios.layout.plans_ahead
    every: Row = partial(_on_a_cpu, row, worst, _CPU_PLANS if plans else _CPU_BLOCK)
    if scenarios.gpu_setup:
        hourly = any(map(np.ndim, jax.tree.leaves(worst)))
        most = min(scenarios.gpu_setup.block, _GPU_HOURS if hourly else sys.maxsize)
        every = partial(_on_a_gpu, row, most)
    elif mesh is not None:
        every = _as_one_kernel(jax.jit(every))
    if mesh is None or mesh.size == 1:
        return every(*arrays)

    # For each of the arrays, and then for the scores, the axis that is split.
    axes = [int(paired), None, None, 1]
    if _by_scenario(count, designs, mesh.size):
        axes = [0 if paired else None, 0, 0, 0]
    *specs, split = (PartitionSpec(*([] if n is None else [None] * n + [AXIS])) for n in axes)
    arrays = [
        x if n is None else _padded(x, n, mesh.size) for x, n in zip(arrays, axes, strict=False)
    ]
    shared = jax.shard_map(
        every, mesh=mesh, in_specs=tuple(specs), out_specs=split, check_vma=False
    )
    found = jax.tree.map(lambda part: part[:count, :designs], shared(*arrays))
    if mesh.is_multi_process:  # each process must be able to read them
        return lax.with_sharding_constraint(found, NamedSharding(mesh, PartitionSpec()))
    return found
