"""Working out a series one entry at a time, inside the loop that reads it.

Under `vmap`, a series that depends on the row, such as a load times that row's scale, would be
written out in full for every row. Here the loop goes through the shared series that it is made
from, and repeats the arithmetic on each entry. XLA drops the whole array, which nothing reads.
"""

from collections.abc import Callable
from itertools import compress
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from mgjax.kernel.elements import ARITHMETIC
from mgjax.kernel.program import Loop, Operation, Value
from mgjax.kernel.running import Run

T = TypeVar("T")
# A series, and the slices and pads that are applied to it in turn, by their results.
Moved = tuple[Value, tuple[Value, ...]]

_ELEMENTWISE = {
    *ARITHMETIC.split(),
    *("max", "min", "clamp", "select_n", "convert_element_type", "stop_gradient", "copy"),
}
_LONG = 200  # entries. A shorter array is as well written out.


class _Stream:
    """Some series as the arithmetic that gives an entry of each from an entry of each source."""

    def __init__(self, run: "_Streaming", wanted: list[Moved]) -> None:
        self.run, self.sources = run, list[Any]()
        self.rules: dict[Moved, tuple[Callable[..., Any], list[Moved]] | int] = {}
        self.wanted = list(map(self._add, wanted))

    def _source(self, array: Any, moves: tuple[Value, ...]) -> int:
        for step in map(self.run.made.__getitem__, moves):
            rest = self.run.get(step.inputs[1:])
            rest = [jnp.zeros((), array.dtype)] if step.primitive is lax.pad_p else rest
            array = step.primitive.bind(array, *rest, **step.parameters)
        self.sources.append(array)
        return len(self.sources) - 1

    def _add(self, moved: Moved) -> Moved:
        value, moves = moved = moved if moved[0].shape else (moved[0], ())
        if moved in self.rules:
            return moved
        [array], step = self.run.get([value]), self.run.made.get(value)
        if not value.shape:
            self.rules[moved] = lambda: array, []
        elif step is None:
            self.rules[moved] = self._source(jnp.asarray(array), moves)
        elif step.primitive is lax.pad_p:
            inside, filler = step.inputs
            mask = Value(inside.shape, bool, constant=jnp.ones(inside.shape, bool))
            parts = (mask, (value, *moves)), (inside, (value, *moves)), (filler, ())
            self.rules[moved] = jnp.where, list(map(self._add, parts))
        elif step.primitive.name in _ELEMENTWISE:
            parts_ = [self._add((x, moves)) for x in step.inputs]
            self.rules[moved] = lambda *xs: step.primitive.bind(*xs, **step.parameters), parts_
        else:  # a slice of a series, or one number for all its entries
            self.rules[moved] = lambda x: x, [self._add((step.inputs[0], (value, *moves)))]
        return moved

    def __call__(self, entries: list[Any]) -> list[Any]:
        found: dict[Moved, Any] = {}
        for moved, rule in self.rules.items():  # each comes after those that it needs
            found[moved] = (
                entries[rule] if isinstance(rule, int) else rule[0](*map(found.get, rule[1]))
            )
        return [found[moved] for moved in self.wanted]


class _Streaming(Run):
    def __init__(self, shared: Any) -> None:
        super().__init__()
        self.given = set(map(id, jax.tree.leaves(shared)))
        self.shared: set[Value] = set()  # what is made from those arrays and constants alone
        self.made: dict[Value, Operation] = {}  # how each row's own series are made

    def _is_shared(self, value: Value) -> bool:
        given = value.constant is not None or id(self.arrays[value]) in self.given
        return given or value in self.shared

    def _total(self, series: Value) -> Any:
        """The sum by Kahan's method, as plain addition of so many would lose digits in float32."""
        stream, zero = _Stream(self, [(series, ())]), jnp.zeros((), series.dtype)

        def add(so_far: Any, entries: list[Any]) -> tuple[Any, None]:
            total, term = so_far[0], stream(entries)[0] - so_far[1]
            return (total + term, (total + term - total) - term), None

        return lax.scan(add, (zero, zero), stream.sources, series.size)[0][0]

    def operation(self, step: Operation) -> list[Any]:
        name, result = step.primitive.name, step.outputs[0]
        if all(map(self._is_shared, step.inputs)):
            self.shared.update(step.outputs)
        elif name in ("slice", "dynamic_slice", "pad") and step.inputs[0] in self.made:
            self.made[result] = step
            if result.size < _LONG:
                stream = _Stream(self, [(result, ())])
                del self.made[result]
                return list(jax.vmap(stream, axis_size=result.size)(stream.sources))
        elif name == "reduce_sum" and step.inputs[0] in self.made and not result.shape:
            return [self._total(step.inputs[0])]
        elif len(result.shape) == 1 and result.size >= _LONG:
            spread = name == "broadcast_in_dim" and not step.inputs[0].shape
            if spread or (
                name in _ELEMENTWISE and {x.shape for x in step.inputs} <= {(), result.shape}
            ):
                self.made[result] = step
        return super().operation(step)

    def loop(self, loop: Loop, unroll: int = 1) -> list[Any]:
        own = [x.whole in self.made for x in loop.read]
        if loop.reverse or not any(own):
            return super().loop(loop, unroll)
        turn, series = self.turns(loop)
        stream = _Stream(self, [(x.whole, ()) for x in compress(loop.read, own)])
        shared = [None if skipped else x for x, skipped in zip(series, own, strict=True)]

        # On a CPU, XLA would work an entry out again for each use, so each turn carries the next.
        def ahead(carry: Any, entries: Any) -> tuple[Any, list[Any]]:
            ready = iter(carry[1])
            state, written = turn(carry[0], [next(ready) if x is None else x for x in entries[0]])
            return (state, stream(entries[1])), written

        first = self.get([x.first for x in loop.carried]), stream([x[0] for x in stream.sources])
        later = [jnp.roll(x, -1) for x in stream.sources]
        (last, _), written = lax.scan(ahead, first, (shared, later), loop.length)
        return last + written


def streamed(function: Callable[..., T], own: int) -> Callable[..., T]:
    """`function`, of whose arguments only that at the index `own` differs from row to row.

    The result has no derivative of its own, and drops any side effect.
    """

    def run(*arguments: Any) -> T:
        shared = [x for index, x in enumerate(arguments) if index != own]
        return _Streaming(shared).call(function, *arguments)

    return run
