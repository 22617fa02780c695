"""A loop as one Pallas kernel, with a thread for each entry of every `vmap` round it.

On a GPU, Pallas's Triton backend compiles it. Anywhere else, Pallas's interpreter runs it.
"""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from mgjax.kernel.elements import WARP, Index, Number, ravel, unravel
from mgjax.kernel.program import Loop, Value, inputs_of, within
from mgjax.kernel.thread import Thread

Shape = tuple[int, ...]


def _stored_as(value: Value) -> str:
    return "int32" if value.dtype == bool else value.dtype.name


class _Place(NamedTuple):
    """Where an array lies. The designs go last, so that a warp's threads read side by side."""

    buffer: int
    start: int
    batch: Shape  # the lengths of the `vmap`s, with 1 for each that shares the array


def _lay_out(
    values: Sequence[Value], batches: Sequence[Shape], first_buffer: int
) -> tuple[dict[Value, _Place], dict[str, int]]:
    """Each value's place in a buffer for its type, and the buffers' lengths.

    XLA would launch a kernel to make each argument, so there are as few as can be.
    """
    places, lengths = {}, dict[str, int]()
    for value, batch in zip(values, batches, strict=True):
        start = lengths.setdefault(kind := _stored_as(value), 0)
        places[value] = _Place(first_buffer + list(lengths).index(kind), start, batch)
        lengths[kind] += value.size * math.prod(batch)
    if max(lengths.values(), default=0) >= 2**31:
        raise MemoryError("a kernel's arrays must have fewer than 2**31 elements")
    return places, lengths


class _Buffers:
    """The `thread.Memory` of one warp."""

    def __init__(self, refs: Any, places: dict[Value, _Place], batch: Shape, lane: Number) -> None:
        self.refs, self.places = refs, places
        # The last warp's spare threads repeat the last design, and have room for their results.
        own = unravel(jnp.minimum(lane, math.prod(batch) - 1), batch)
        self.columns = {
            shape: ravel(tuple(0 if n == 1 else i for i, n in zip(own, shape, strict=True)), shape)
            if len(shape) == len(batch)
            else lane
            for shape in dict.fromkeys(place.batch for place in places.values())
        }

    def _address(self, value: Value, index: Index) -> tuple[Any, Number]:
        buffer, start, batch = self.places[value]
        row = ravel(index, value.shape) * math.prod(batch) + start
        return self.refs[buffer], row + self.columns[batch]

    def load(self, value: Value, index: Index) -> Number:
        ref, address = self._address(value, index)
        return ref[address] != 0 if value.dtype == bool else ref[address]

    def store(self, value: Value, index: Index, number: Number) -> None:
        ref, address = self._address(value, index)
        ref[address] = jnp.broadcast_to(lax.convert_element_type(number, ref.dtype), (WARP,))


def _batch_of(arrays: Sequence[Any], depth: int) -> Shape:
    return np.broadcast_shapes(*(x.shape[:depth] for x in arrays))


def _launch(interpret: bool, *arrays: Array, loop: Loop, depth: int) -> list[Array]:
    from jax.experimental import pallas
    from jax.experimental.pallas import triton

    inputs, batch = inputs_of(loop), _batch_of(arrays, depth)
    lanes, warps = math.prod(batch), -(-math.prod(batch) // WARP)
    if not lanes:
        return [jnp.zeros(batch + x.shape, x.dtype) for x in loop.outputs]
    given, buffers = _lay_out(inputs, [x.shape[:depth] for x in arrays], 0)
    stacked = [x.whole for one in within(loop) if isinstance(one, Loop) for x in one.written]
    kept = [x.last for x in loop.carried] + stacked
    made, results = _lay_out(kept, [(*[1] * depth, warps * WARP)] * len(kept), len(buffers))

    def year(*refs: Any) -> None:
        lane = pallas.program_id(0) * WARP + jnp.arange(WARP, dtype=np.int32)
        Thread(_Buffers(refs, given | made, batch, lane), inputs).run(loop)

    def packed(kind: str) -> Array:
        own = ((x, y) for x, y in zip(inputs, arrays, strict=True) if _stored_as(x) == kind)
        turned = (y.reshape(math.prod(y.shape[:depth]), x.size).T for x, y in own)
        return lax.concatenate([x.ravel().astype(kind) for x in turned], 0)

    found = pallas.pallas_call(
        year,
        [jax.ShapeDtypeStruct((length,), kind) for kind, length in results.items()],
        grid=(warps,),
        interpret=interpret,
        compiler_params=triton.CompilerParams(num_warps=1, num_stages=1),
    )(*map(packed, buffers))

    def unpacked(value: Value) -> Array:
        buffer, start, _ = made[value]
        rows = found[buffer - len(buffers)][start : start + value.size * warps * WARP]
        columns = rows.reshape(value.size, warps * WARP)[:, :lanes].T
        return columns.reshape(batch + value.shape).astype(value.dtype)

    return list(map(unpacked, loop.outputs))


# Its arguments all have `depth` leading axes, one for each `vmap`.
_kernel = Primitive("loop_kernel")
_kernel.multiple_results = True


@_kernel.def_abstract_eval
def _shapes(*arrays: Any, loop: Loop, depth: int) -> list[Any]:
    batch = _batch_of(arrays, depth)
    return [jax.core.ShapedArray(batch + x.shape, x.dtype) for x in loop.outputs]


@_kernel.def_impl
def _compiled(*arrays: Any, **keys: Any) -> Any:
    return jax.jit(partial(_kernel.bind, **keys))(*arrays)


def _mapped(arrays: Any, axes: Any, loop: Loop, depth: int) -> tuple[Any, Any]:
    each = zip(arrays, axes, strict=True)
    leading = (jnp.expand_dims(x, 0) if n is None else jnp.moveaxis(x, n, 0) for x, n in each)
    return _kernel.bind(*leading, loop=loop, depth=depth + 1), [0] * len(loop.outputs)


def _for_a_gpu(*arguments: Any, **keys: Any) -> Any:
    with warnings.catch_warnings():  # docs/devices.md says why its successor will not do yet
        warnings.filterwarnings("ignore", "The Pallas Triton backend is deprecated")
        return mlir.lower_fun(partial(_launch, False))(*arguments, **keys)


batching.primitive_batchers[_kernel] = _mapped
mlir.register_lowering(_kernel, mlir.lower_fun(partial(_launch, True)))
mlir.register_lowering(_kernel, _for_a_gpu, "gpu")


def launch(loop: Loop, arrays: Sequence[Any]) -> list[Array]:
    """The outputs of the `loop`, given the `arrays` of its `inputs_of`. It has no derivative."""
    return list(_kernel.bind(*arrays, loop=loop, depth=0))
