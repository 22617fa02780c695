"""Running a program's steps as ordinary JAX code. A rewrite overrides the steps that it changes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
from jax import lax

from mgjax.kernel import program
from mgjax.kernel.program import Branch, Loop, Operation, Step, Value

T = TypeVar("T")
Turn = Callable[[list[Any], list[Any]], tuple[list[Any], list[Any]]]


class Run:
    """One run of a program, with the array of each value so far."""

    def __init__(self) -> None:
        self.arrays: dict[Value, Any] = {}

    def get(self, values: Sequence[Value]) -> list[Any]:
        return [self.arrays.get(x, x.constant) for x in values]

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Trace `function` and run its steps, with no side effects or derivatives of their own."""
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        inputs, steps, results = program.read(traced)
        self.arrays.update(zip(inputs, jax.tree.leaves(arguments), strict=True))
        found: T = jax.tree.unflatten(jax.tree.structure(shapes), self.steps(steps, results))
        return found

    def steps(self, steps: list[Step], results: list[Value]) -> list[Any]:
        for step in steps:
            if isinstance(step, Operation):
                found = self.operation(step)
            elif isinstance(step, Branch):
                bodies = map(partial(partial, self.steps), step.bodies, step.results)
                found = lax.switch(self.get([step.choice])[0], list(bodies))
            else:
                found = self.loop(step)
            self.arrays.update(zip(step.outputs, found, strict=True))
        return self.get(results)

    def operation(self, step: Operation) -> list[Any]:
        found = step.primitive.bind(*self.get(step.inputs), **step.parameters)
        return list(found) if step.primitive.multiple_results else [found]

    def turns(self, loop: Loop) -> tuple[Turn, list[Any]]:
        """One turn of a loop, as `lax.scan` takes it, and the arrays that it goes through."""
        given = [x.now for x in loop.carried] + [x.entry for x in loop.read]

        def turn(state: list[Any], entries: list[Any]) -> tuple[list[Any], list[Any]]:
            self.arrays.update(zip(given, state + entries, strict=True))
            following = self.steps(loop.body, [x.following for x in loop.carried])
            return following, self.get([x.entry for x in loop.written])

        return turn, self.get([x.whole for x in loop.read])

    def loop(self, loop: Loop, unroll: int = 1) -> list[Any]:
        (turn, series), first = self.turns(loop), self.get([x.first for x in loop.carried])
        if loop.length is None:
            return lax.while_loop(lambda x: x[0], lambda x: turn(x, [])[0], first)
        last, written = lax.scan(turn, first, series, loop.length, loop.reverse, unroll)
        return last + written
