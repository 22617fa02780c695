"""A traced function as a pytree, whose leaves are the numbers that it closed over.

Two functions that differ only in such numbers then share their compiled code.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass

from mgjax.arrays import is_traced, numpy_for
from mgjax.kernel import program
from mgjax.kernel.program import Operation, Value
from mgjax.kernel.running import Run

Arrays = dict[str, Any]


class _InPrecision(Run):
    """Runs steps that were traced in float64 in any precision."""

    def __init__(self, dtype: Any) -> None:
        super().__init__()
        self.dtype = dtype

    def type_for(self, traced: Any) -> Any:
        return self.dtype if traced.kind == "f" else jax.dtypes.canonicalize_dtype(traced)

    def operation(self, step: Operation) -> list[Any]:
        types = {x: self.type_for(y) for x, y in step.parameters.items() if isinstance(y, np.dtype)}
        return super().operation(step._replace(parameters=step.parameters | types))


class Steps:
    """A formula's arithmetic, which compares equal to any other that is written the same."""

    def __init__(self, traced: Any, given: list[str], names: list[str]) -> None:
        self.names = names  # of its results
        self.inputs, self.steps, self.results = program.read(traced)
        # A series that is read many times is kept once. Single numbers may be equal by chance.
        alike: dict[Any, list[Value]] = {}
        for value in (x for x in program.sources_of(self.results) if x.constant is not None):
            is_series = value.size > 1000 and not is_traced(value.constant)
            content = np.asarray(value.constant).tobytes() if is_series else value
            alike.setdefault((content, value.shape, value.dtype), []).append(value)
        self.constants = list(alike.values())
        arguments = dict(zip(self.inputs, given, strict=True))
        self.depends_on = {  # for each result, the names of the arguments that it is made from
            name: {arguments[x] for x in program.sources_of([result]) if x in arguments}
            for name, result in zip(names, self.results, strict=True)
        }

    def run(self, given: list[Any], constants: tuple[Any, ...]) -> Arrays:
        running = _InPrecision(given[0].dtype)
        running.arrays.update(zip(self.inputs, given, strict=True))
        for values, array in zip(self.constants, constants, strict=True):
            running.arrays |= dict.fromkeys(values, array.astype(running.type_for(values[0].dtype)))
        return dict(zip(self.names, running.steps(self.steps, self.results), strict=True))

    @cached_property
    def digest(self) -> str:
        given, constants = (
            [jax.ShapeDtypeStruct(x.shape, np.float32) for x in own]
            for own in (self.inputs, (x[0] for x in self.constants))
        )
        with jax.enable_x64(False):
            text = f"{self.names} {jax.make_jaxpr(self.run)(given, constants)}"
        return hashlib.sha256(text.encode()).hexdigest()

    def __repr__(self) -> str:
        return f"Steps({self.digest})"

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Steps) and self.digest == other.digest


_compiled = partial(jax.jit, static_argnums=0)(Steps.run)


@register_dataclass
@dataclass(frozen=True)
class Formula:
    """A function from arrays by name to arrays by name, in the precision that it is given."""

    steps: Steps = field(metadata={"static": True})
    constants: tuple[Any, ...]

    @classmethod
    def of(cls, function: Callable[[Arrays], Arrays], example: Arrays) -> "Formula":
        """Trace `function` on arrays like those of the `example`."""
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(example)
        steps = Steps(traced, sorted(example), sorted(shapes))
        constants = (values[0].constant for values in steps.constants)
        return cls(steps, tuple(numpy_for(x).asarray(x, float) for x in constants))

    def __call__(self, given: Mapping[str, Any]) -> Arrays:
        arrays = [given[name] for name in sorted(given)]
        if is_traced(arrays, self.constants):
            return self.steps.run(list(map(jnp.asarray, arrays)), self.constants)
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            run = _compiled if self.steps.steps else Steps.run
            found = run(self.steps, list(map(np.asarray, arrays)), self.constants)
        return {name: np.asarray(array) for name, array in found.items()}
