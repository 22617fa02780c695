"""Running a loop as one GPU thread does: on single numbers, with its state in registers.

A small array is a register for each element. A large one is never formed, as its elements are
computed where they are read. Only what a scan stacks up goes to memory. The threads of a warp take
every turn and branch that any of them needs, and each keeps only its own results.
"""

import math
from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, Protocol

import jax.numpy as jnp
import numpy as np
from jax import lax

from mgjax.kernel import elements
from mgjax.kernel.elements import (
    At,
    Elements,
    Index,
    Number,
    choose,
    for_each_thread,
    held,
    indices,
    unravel,
)
from mgjax.kernel.program import Branch, Loop, Operation, Step, Value, within

_SMALL = 256  # elements. A thread has about as many registers.
_FEW_TERMS = 64  # a sum of more is a loop
_FEW_STORES = 16  # and so is storing more, as each store adds to Triton's time to compile

_RULES = elements.RULES | elements.UNROLLED_RULES


class Memory(Protocol):
    """A kernel's inputs and results, of which each thread sees its own design's."""

    def load(self, value: Value, index: Index) -> Number: ...

    def store(self, value: Value, index: Index, number: Number) -> None: ...


def _reduction(step: Operation, inputs: Sequence[Any]) -> elements.Reduction:
    return elements.REDUCTIONS[step.primitive.name](*inputs, **step.parameters)


def obstacles(loop: Loop) -> Iterator[str]:
    """What keeps the `loop` from running in a thread."""
    for step in within(loop):
        if isinstance(step, Loop) and any(x.now.size > _SMALL for x in step.carried):
            yield f"carries an array of more than {_SMALL} numbers"
        if not isinstance(step, Operation):
            continue
        name = step.primitive.name
        if name in elements.REDUCTIONS:
            terms = math.prod(_reduction(step, step.inputs).extent)
            if not terms or (terms > _FEW_TERMS and step.outputs[0].size > _SMALL):
                yield f"takes {name} of an array that is empty or very large"
        elif name not in _RULES:
            yield f"uses {name}"
        elif name in elements.UNROLLED_RULES and step.inputs[-1].size > _FEW_TERMS:
            yield f"takes {name} of more than {_FEW_TERMS} numbers"


def code_length(loop: Loop) -> int:
    """Roughly how many instructions the `loop` is written out as."""
    operations = (x for x in within(loop) if isinstance(x, Operation))
    sizes = (max(x.size for x in step.outputs) for step in operations)
    return sum(size if size <= _SMALL else 1 for size in sizes)


def _for_any(condition: Number) -> Number:
    return jnp.max(condition.astype(np.int32)) > 0 if np.shape(condition) else condition


class Thread:
    """Emits the code of steps, into the Pallas kernel that is being traced."""

    def __init__(self, memory: Memory, inputs: Sequence[Value]) -> None:
        self.memory = memory
        self.computed: ChainMap[Any, Any] = ChainMap()  # elements of large arrays, in each scope
        self.arrays = {x: self._loaded(x) for x in inputs}

    def run(self, loop: Loop) -> None:
        """Run the `loop`, and leave its outputs in memory."""
        self._loop(loop)
        for value in (x.last for x in loop.carried):
            for index in indices(value.shape):
                self.memory.store(value, index, self[value].at(index))

    def __getitem__(self, value: Value) -> Elements:
        return self.arrays.get(value) or held((), [np.asarray(value.constant)[()]])

    def _on_demand(self, shape: tuple[int, ...], at: At) -> Elements:
        def once(index: Index) -> Number:
            key = at, *(x if isinstance(x, int) else (id(x),) for x in index)
            if key not in self.computed:
                self.computed[key] = at(index), index  # keeping the index keeps its id unique
            return self.computed[key][0]

        return Elements(shape, once)

    def _loaded(self, value: Value) -> Elements:
        load = partial(self.memory.load, value)
        return self._on_demand(value.shape, load) if value.shape else held((), [load(())])

    def _define(self, value: Value, at: At) -> None:
        if value.size > _SMALL:
            self.arrays[value] = self._on_demand(value.shape, at)
        else:
            self.arrays[value] = held(value.shape, list(map(at, indices(value.shape))))

    def _numbers(self, values: Sequence[Value]) -> list[Number]:
        return for_each_thread([self[x].at(index) for x in values for index in indices(x.shape)])

    def _hold(self, values: Sequence[Value], numbers: Sequence[Number]) -> None:
        each = iter(numbers)
        for value in values:
            self._define(value, lambda _: next(each))

    def _scoped(self, body: Callable[..., Any]) -> Callable[..., Any]:
        """What the `body` of a loop or a branch computes cannot be used outside it."""

        def scoped(*arguments: Any) -> Any:
            self.computed = self.computed.new_child()
            found = body(*arguments)
            self.computed = self.computed.parents
            return found

        return scoped

    def _repeat(self, start: int, end: int, turn: Callable[..., Any], state: Any) -> Any:
        def counted(so_far: tuple[Number, Any], _: None) -> tuple[Any, None]:
            return (so_far[0] + 1, turn(*so_far)), None

        # Pallas makes a `for` of this. A `fori_loop` would count in 64 bits beside float64.
        return lax.scan(self._scoped(counted), (np.int32(start), state), length=end - start)[0][1]

    def _steps(self, steps: Sequence[Step]) -> None:
        for step in steps:
            if isinstance(step, Loop):
                self._loop(step)
            elif isinstance(step, Branch):
                self._branch(step)
            elif step.primitive.name in elements.REDUCTIONS:
                self._reduce(step.outputs[0], _reduction(step, [self[x] for x in step.inputs]))
            else:
                self._operation(step)

    def _operation(self, step: Operation) -> None:
        rule, inputs = _RULES[step.primitive.name], [self[x] for x in step.inputs]

        def at(place: int, index: Index) -> Number:
            keys = step.parameters | ({"result": place} if step.primitive.multiple_results else {})
            return rule(index, step.outputs[place].shape, *inputs, **keys)

        for place, value in enumerate(step.outputs):
            self._define(value, partial(at, place))

    def _reduce(self, value: Value, reduction: elements.Reduction) -> None:
        extent, term, combine = reduction
        if math.prod(extent) <= _FEW_TERMS:
            each = list(indices(extent))
            self._define(value, lambda index: reduce(combine, (term(index, x) for x in each))[0])
            return

        def terms(place: Number) -> list[list[Number]]:
            along = unravel(place, extent)
            return [for_each_thread(term(index, along)) for index in indices(value.shape)]

        def turn(place: Number, so_far: list[list[Number]]) -> list[list[Number]]:
            return list(map(combine, so_far, terms(place)))

        self._hold([value], [x[0] for x in self._repeat(1, math.prod(extent), turn, terms(0))])

    def _write(self, whole: Value, position: Number, entry: Elements) -> None:
        def store(index: Index) -> None:
            self.memory.store(whole, (position, *index), entry.at(index))

        if (size := math.prod(entry.shape)) > _FEW_STORES:
            self._repeat(0, size, lambda place, _: store(unravel(place, entry.shape)), None)
        else:
            list(map(store, indices(entry.shape)))

    def _loop(self, loop: Loop) -> None:
        first, now, following, last = ([x[n] for x in loop.carried] for n in range(4))

        def turn(count: Number, state: list[Number]) -> list[Number]:
            position = loop.length - 1 - count if loop.length and loop.reverse else count
            self._hold(now, state)
            for whole, entry in loop.read:
                self._define(entry, lambda index, x=self[whole]: x.at((position, *index)))  # type: ignore[misc]
            self._steps(loop.body)
            for whole, entry in loop.written:
                self._write(whole, position, self[entry])
            return self._numbers(following)

        def unless_done(state: list[Number]) -> list[Number]:
            return list(map(partial(choose, state[0]), turn(None, state), state))

        state = self._numbers(first)
        if loop.length is None:
            state = lax.while_loop(lambda x: _for_any(x[0]), self._scoped(unless_done), state)
        elif loop.length:
            state = self._repeat(0, loop.length, turn, state)
        self._hold(last, state)
        self.arrays |= {x.whole: self._loaded(x.whole) for x in loop.written}

    def _branch(self, branch: Branch) -> None:
        choice, outputs = self[branch.choice], branch.outputs
        if any(x.size > _SMALL for x in outputs):  # registers cannot take it out of a real branch
            self._steps([step for body in branch.bodies for step in body])
            for value, *cases in zip(outputs, *branch.results, strict=True):
                inputs = [choice, *(self[x] for x in cases)]
                self._define(value, lambda index, x=inputs: _RULES["select_n"](index, None, *x))  # type: ignore[misc]
            return

        def take(number: int, mine: Number, so_far: list[Number]) -> list[Number]:
            self._steps(branch.bodies[number])
            return list(map(partial(choose, mine), self._numbers(branch.results[number]), so_far))

        found = for_each_thread([x.dtype.type(0) for x in outputs for _ in range(x.size)])
        for number in range(len(branch.bodies)):
            mine = lax.eq(choice.at(()), np.int32(number))
            taken = self._scoped(partial(take, number, mine))
            found = lax.cond(_for_any(mine), taken, lambda same: same, found)
        self._hold(outputs, found)
