"""JAX's operations on arrays, one element at a time.

A thread has single numbers and no arrays. So an array here is a function from an index to the code
that computes that element, and each rule makes its result's function from those of its inputs.
A slice or a broadcast then costs nothing, and a series is computed in the hour that reads it.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

WARP = 32  # threads that a GPU runs in step

# A number for each thread of a warp, or one that they share. In an index it may be a Python int.
Number: TypeAlias = Any
Index: TypeAlias = tuple[Number, ...]  # always within the array's shape
At: TypeAlias = Callable[[Index], Number]


class Elements(NamedTuple):
    """An array."""

    shape: tuple[int, ...]
    at: At


def indices(shape: Sequence[int]) -> Iterable[Index]:
    """Each index of an array, in order."""
    return itertools.product(*map(range, shape))


def for_each_thread(numbers: Iterable[Number]) -> list[Number]:
    """The `numbers`, with a copy for each thread of any that they share."""
    return [x if np.shape(x) else lax.broadcast(x, (WARP,)) for x in numbers]


def choose(condition: Number, one: Number, other: Number) -> Number:
    """As `jnp.where`, but quicker to trace, and nothing at all if the answer is known."""
    if one is other or isinstance(condition, bool | np.bool_):
        return one if one is other or condition else other
    differ = any(map(np.shape, (condition, one, other)))
    return lax.select_n(condition, *(for_each_thread if differ else list)((other, one)))


def _plus(index: Number, more: Number) -> Number:
    return index if isinstance(more, int) and more == 0 else index + more


def _times(index: Number, factor: int) -> Number:
    return index if factor == 1 else index * factor


def _clip(index: Number, most: int) -> Number:
    if isinstance(index, int | np.integer):
        return min(max(int(index), 0), most)
    highest = min(most, np.iinfo(index.dtype).max)
    return jnp.clip(index, 0, highest).astype(np.int32) if most else 0


def _divmod(index: Number, by: int) -> tuple[Number, Number]:
    if isinstance(index, int):
        return divmod(index, by)
    return (index, 0) if by == 1 else (lax.div(index, np.int32(by)), lax.rem(index, np.int32(by)))


def ravel(index: Index, shape: Sequence[int]) -> Number:
    """The place of an element when its array is laid out flat."""
    flat: Number = 0
    for position, length in zip(index, shape, strict=True):
        flat = _plus(position, _times(flat, length))
    return flat


def unravel(flat: Number, shape: Sequence[int]) -> Index:
    """The inverse of `ravel`."""
    if math.prod(shape[:-1]) == 1:
        return (*[0] * (len(shape) - 1), flat)[: len(shape)]
    rest, last = _divmod(flat, shape[-1])
    return *unravel(rest, shape[:-1]), last


def held(shape: tuple[int, ...], numbers: Sequence[Number]) -> Elements:
    """An array whose `numbers` are all in registers, which only a tree of choices can index."""

    def at(index: Index) -> Number:
        axis = next((n for n, x in enumerate(index) if not isinstance(x, int)), None)
        if axis is None:
            return numbers[ravel(index, shape)]

        def among(first: int, end: int) -> Number:
            if end - first == 1:
                return at(_put(index, axis, first))
            middle = (first + end) // 2
            low, high = among(first, middle), among(middle, end)
            return low if low is high else choose(lax.lt(index[axis], np.int32(middle)), low, high)

        return among(0, shape[axis])

    return Elements(shape, at)


def _put(index: Index, axis: int, position: Number) -> Index:
    return *index[:axis], position, *index[axis + 1 :]


def _merge(index: Iterable[Number], axes: Sequence[int], along: Sequence[Number]) -> Index:
    """The `index` with more `axes`, which are at the positions `along`."""
    merged = list(index)
    for axis, position in sorted(zip(axes, along, strict=True), key=lambda pair: pair[0]):
        merged.insert(axis, position)
    return tuple(merged)


def _without(index: Sequence[Any], axes: Sequence[int]) -> Index:
    return tuple(x for axis, x in enumerate(index) if axis not in axes)


def _broadcast(x: Elements, index: Sequence[Number]) -> Number:
    return x.at(tuple(0 if n == 1 else i for i, n in zip(index, x.shape, strict=False)))


def _overlaid(
    under: Callable[[], Number], x: Elements, index: Index, starts: Sequence[Number]
) -> Number:
    """The element of `x` if, laid down at these `starts`, it covers the `index`."""
    own = [_plus(i, -start) for i, start in zip(index, starts, strict=True)]
    inside = [(i >= 0) & (i < n) for i, n in zip(own, x.shape, strict=True)]
    if 0 in x.shape or any(one is False for one in inside):
        return under()
    found = x.at(tuple(_clip(i, n - 1) for i, n in zip(own, x.shape, strict=True)))
    unknown = [one for one in inside if one is not True]
    return choose(reduce(jnp.logical_and, unknown), found, under()) if unknown else found


# Each rule below takes the result's index and shape, the inputs, and the primitive's parameters.


def _reshape(index: Index, shape: Any, x: Elements, **keys: Any) -> Number:
    if keys.get("dimensions") is not None and "new_sizes" in keys:
        order = keys["dimensions"]
        turned = partial(_transpose, shape=None, x=x, permutation=order)
        x = Elements(tuple(x.shape[axis] for axis in order), turned)
    if [n for n in shape if n != 1] != [n for n in x.shape if n != 1]:
        return x.at(unravel(ravel(index, shape), x.shape))
    long = (i for i, n in zip(index, shape, strict=True) if n != 1)
    return x.at(tuple(0 if n == 1 else next(long) for n in x.shape))


def _transpose(index: Index, shape: Any, x: Elements, permutation: Sequence[int]) -> Number:
    return x.at(_merge((), permutation, index))


def _slice(index: Index, _: Any, x: Elements, **keys: Any) -> Number:
    each = zip(index, keys["start_indices"], keys["strides"] or [1] * len(index), strict=True)
    return x.at(tuple(_plus(_times(i, int(stride)), int(start)) for i, start, stride in each))


def _rev(index: Index, shape: Any, x: Elements, dimensions: Sequence[int]) -> Number:
    return x.at(tuple(shape[n] - 1 - i if n in dimensions else i for n, i in enumerate(index)))


def _concatenate(index: Index, shape: Any, *parts: Elements, dimension: int) -> Number:
    *others, last = (x for x in parts if x.shape[dimension])
    length = last.shape[dimension]
    start = shape[dimension] - length
    earlier = partial(_concatenate, index, _put(shape, dimension, start), *others)
    position = index[dimension]
    if isinstance(position, int) and position < start:
        return earlier(dimension=dimension)
    found = last.at(_put(index, dimension, _clip(_plus(position, -start), length - 1)))
    if isinstance(position, int) or not others:
        return found
    return choose(position >= start, found, earlier(dimension=dimension))


def _stack(index: Index, _: Any, *parts: Elements, axis: int) -> Number:
    rest, position = _without(index, [axis]), index[axis]
    if isinstance(position, int):
        return parts[position].at(rest)
    return held((len(parts),), [x.at(rest) for x in parts]).at((position,))


def _pad(index: Index, _: Any, x: Elements, padding: Elements, padding_config: Any) -> Number:
    def spread(own: Index) -> Number:
        pairs = [_divmod(i, gap + 1) for i, (_, _, gap) in zip(own, padding_config, strict=True)]
        found = x.at(tuple(whole for whole, _ in pairs))
        return reduce(lambda kept, pair: choose(pair[1] == 0, kept, padding.at(())), pairs, found)

    shape = (max(n + (n - 1) * x[2], 0) for n, x in zip(x.shape, padding_config, strict=True))
    starts = [int(low) for low, _, _ in padding_config]
    return _overlaid(lambda: padding.at(()), Elements(tuple(shape), spread), index, starts)


def _starts(x: Elements, window: Sequence[int], starts: Iterable[Number]) -> list[Number]:
    """Where a window starts, once it is moved to lie inside `x`."""
    return [_clip(i, n - width) for i, n, width in zip(starts, x.shape, window, strict=True)]


def _dynamic_slice(index: Index, shape: Any, x: Elements, *starts: Elements, **_: Any) -> Number:
    return x.at(tuple(map(_plus, index, _starts(x, shape, (one.at(()) for one in starts)))))


def _update_slice(index: Index, _: Any, x: Elements, new: Elements, *starts: Elements) -> Number:
    corner = _starts(x, new.shape, (one.at(()) for one in starts))
    return _overlaid(lambda: x.at(index), new, index, corner)


def _corner(rank: int, places: Elements, row: Index, axes: Any, paired: Any) -> list[Number]:
    """Where a gather's or a scatter's window starts, by that `row` of its `places`."""
    corner: list[Number] = [0] * rank
    for column, axis in enumerate(axes):
        corner[axis] = places.at((*row, column))
    for axis, own in zip(*paired, strict=True):
        corner[axis] = row[own]
    return corner


def _gather(index: Index, _: Any, x: Elements, places: Elements, **keys: Any) -> Number:
    inner, collapsed, axes, *paired = keys["dimension_numbers"]
    wanted = _corner(len(x.shape), places, _without(index, inner), axes, paired)
    corner, flat = _starts(x, keys["slice_sizes"], wanted), [*collapsed, *paired[0]]
    offsets = _merge([index[axis] for axis in inner], flat, [0] * len(flat))
    found = x.at(tuple(map(_plus, corner, offsets)))
    if keys["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
        for axis in axes:
            found = choose(
                corner[axis] == wanted[axis], found, found.dtype.type(keys["fill_value"])
            )
    return found


def _scatter(
    combine: Any, index: Index, _: Any, x: Elements, places: Elements, new: Elements, **keys: Any
) -> Number:
    inner, inserted, axes, *paired = keys["dimension_numbers"]
    found, flat = x.at(index), [*inserted, *paired[0]]
    for own in indices(new.shape):
        corner = _corner(len(x.shape), places, _without(own, inner), axes, paired)
        offsets = _merge([own[axis] for axis in inner], flat, [0] * len(flat))
        window = _merge([new.shape[axis] for axis in inner], flat, [1] * len(flat))
        moved = _starts(x, window, corner)
        hits = [i == _plus(a, b) for i, a, b in zip(index, moved, offsets, strict=True)]
        if keys["mode"] != lax.GatherScatterMode.CLIP:  # a window that is partly outside is dropped
            hits += [moved[axis] == corner[axis] for axis in axes]
        found = choose(reduce(lambda a, b: a & b, hits, True), combine(found, new.at(own)), found)
    return found


def _running(combine: Any, index: Index, _: Any, x: Elements, axis: int, reverse: bool) -> Number:
    first, *others = range(x.shape[axis])[:: -1 if reverse else 1]
    found = x.at(_put(index, axis, first))
    for place in others:
        reached = index[axis] <= place if reverse else index[axis] >= place
        if reached is not False:
            found = choose(reached, combine(found, x.at(_put(index, axis, place))), found)
    return found


def _iota(index: Index, _: Any, dimension: int, dtype: Any, **keys: Any) -> Number:
    position = index[dimension]
    return dtype.type(position) if isinstance(position, int) else position.astype(dtype)


def _select(which: Number, *cases: Number) -> Number:
    if which.dtype == bool:
        return choose(which, *cases[::-1])
    return held((len(cases),), cases).at((_clip(which, len(cases) - 1),))


def _round(x: Number, rounding_method: Any) -> Number:
    size, low = abs(x), jnp.floor(abs(x))
    odd = low != 2 * jnp.floor(low / 2)
    tie_rises = odd if rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN else True
    return jnp.sign(x) * (low + ((size - low > 0.5) | ((size - low == 0.5) & tie_rises)))


def _max(one: Number, other: Number) -> Number:
    return lax.bitwise_or(one, other) if one.dtype == bool else lax.max(one, other)


def _min(one: Number, other: Number) -> Number:
    return lax.bitwise_and(one, other) if one.dtype == bool else lax.min(one, other)


def _convert(x: Number, new_dtype: Any, **_: Any) -> Number:
    return lax.convert_element_type(x, new_dtype)


def _each(function: Callable[..., Number]) -> Callable[..., Number]:
    def rule(index: Index, _: Any, *inputs: Elements, **keys: Any) -> Number:
        numbers = [_broadcast(x, index) for x in inputs]
        if not any(isinstance(x, jax.core.Tracer) for x in numbers):  # Triton trips on those
            numbers = for_each_thread(numbers)
        return function(*numbers, **keys)

    return rule


# Those that Triton has. The rest are made of these.
ARITHMETIC = """abs acos acosh add and asin asinh atan atan2 atanh cbrt ceil cos cosh div eq exp
exp2 expm1 floor ge gt integer_pow le log log1p logistic lt mul ne neg nextafter not or pow
rem rsqrt shift_left shift_right_arithmetic shift_right_logical sign sin sinh sqrt square sub tan
tanh xor"""

RULES: dict[str, Callable[..., Number]] = {
    **{name: _each(getattr(lax, f"{name}_p").bind) for name in ARITHMETIC.split()},
    **dict.fromkeys(("copy", "stop_gradient", "reshard", "pvary"), _each(lambda x, **_: x)),
    # These are for `searchsorted`, and differ from the plain ones only for NaN and minus zero.
    **{f"{name}_to": _each(getattr(lax, name)) for name in ("eq", "le", "lt")},
    "add_any": _each(lax.add),
    "clamp": _each(lambda low, x, high: lax.min(lax.max(low, x), high)),
    "convert_element_type": _each(_convert),
    "is_finite": _each(lambda x: abs(x) < np.inf),
    "max": _each(_max),
    "min": _each(_min),
    "round": _each(_round),
    "select_n": _each(_select),
    "broadcast_in_dim": lambda index, _, x, **keys: _broadcast(
        x, [index[axis] for axis in keys["broadcast_dimensions"]]
    ),
    "tile": lambda index, _, x, reps: x.at(
        tuple(_divmod(i, n)[1] for i, n in zip(index, x.shape, strict=True))
    ),
    **dict.fromkeys(("reshape", "squeeze"), _reshape),
    "concatenate": _concatenate,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _update_slice,
    "gather": _gather,
    "iota": _iota,
    "pad": _pad,
    "rev": _rev,
    "slice": _slice,
    "stack": _stack,
    "transpose": _transpose,
    # These have several results, and are told which is wanted.
    "split": lambda index, _, x, sizes, axis, result: x.at(
        _put(index, axis, _plus(index[axis], int(sum(sizes[:result]))))
    ),
    "unstack": lambda index, _, x, axis, result: x.at(_merge(index, [axis], [result])),
}

# These write out code for each element of their last input, which must therefore be small.
UNROLLED_RULES: dict[str, Callable[..., Number]] = {
    "scatter": partial(_scatter, lambda _, new: new),
    "scatter-add": partial(_scatter, lax.add),
    "scatter-max": partial(_scatter, _max),
    "scatter-min": partial(_scatter, _min),
    "cumsum": partial(_running, lax.add),
    "cumprod": partial(_running, lax.mul),
    "cummax": partial(_running, lax.max),
    "cummin": partial(_running, lax.min),
}


class Reduction(NamedTuple):
    """Each element of a result combines terms that lie along some further axes.

    A term is a list of numbers, and the first of those that are left is the element.
    """

    extent: tuple[int, ...]  # of those axes
    term: Callable[[Index, Index], list[Number]]  # from the element's index and the term's
    combine: Callable[[list[Number], list[Number]], list[Number]]


def _reduce(function: Any, x: Elements, axes: Sequence[int], **_: Any) -> Reduction:
    return Reduction(
        tuple(x.shape[axis] for axis in axes),
        lambda index, along: [x.at(_merge(index, axes, along))],
        lambda old, new: [function(*old, *new)],
    )


def _place_of(beats: Any, x: Elements, axes: Sequence[int], index_dtype: Any) -> Reduction:
    def first(new: Number, old: Number) -> Number:
        return beats(new, old) | ((new != new) & (old == old))  # a NaN beats any number

    return Reduction(
        (x.shape[axes[0]],),
        lambda index, along: [_iota(along, None, 0, index_dtype), x.at(_merge(index, axes, along))],
        lambda old, new: list(map(partial(choose, first(new[1], old[1])), new, old)),
    )


def _dot(one: Elements, other: Elements, dimension_numbers: Any, **keys: Any) -> Reduction:
    summed, paired = dimension_numbers
    first, middle = len(paired[0]), len(one.shape) - len(summed[0])

    def product(index: Index, along: Index) -> list[Number]:
        own, shared = (index[first:middle], index[middle:]), (*along, *index[:first])
        a, b = (_merge(own[n], (*summed[n], *paired[n]), shared) for n in (0, 1))
        factors, dtype = (one.at(a), other.at(b)), keys["preferred_element_type"]
        return [math.prod(_convert(x, dtype or x.dtype) for x in for_each_thread(factors))]

    extent = tuple(one.shape[axis] for axis in summed[0])
    return Reduction(extent, product, lambda old, new: [old[0] + new[0]])


REDUCTIONS: dict[str, Callable[..., Reduction]] = {
    "reduce_sum": partial(_reduce, lax.add),
    "reduce_prod": partial(_reduce, lax.mul),
    "reduce_max": partial(_reduce, _max),
    "reduce_min": partial(_reduce, _min),
    "reduce_and": partial(_reduce, lax.bitwise_and),
    "reduce_or": partial(_reduce, lax.bitwise_or),
    "argmax": partial(_place_of, lax.gt),
    "argmin": partial(_place_of, lax.lt),
    "dot_general": _dot,
}
