"""A traced function as plain steps: calls are inlined, and all that is never read is dropped.

This is the only module that knows how JAX lays out its loops, which changes between versions.
A body here reads the values round it directly, as a Python loop does.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal, Primitive, jaxpr_as_fun

# The primitives that only call a function, and the parameter that holds it.
_CALLS = {
    **dict.fromkeys(("jit", "remat2", "checkpoint"), "jaxpr"),
    **dict.fromkeys(("closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr"),
    "custom_vmap_call": "call",
}


@dataclass(eq=False)
class Value:
    """An array of the program."""

    shape: tuple[int, ...]
    dtype: Any
    constant: Any = None
    needs: list["Value"] = field(default_factory=list, repr=False)  # what it is computed from

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Operation(NamedTuple):
    """One of JAX's primitives."""

    primitive: Primitive
    parameters: dict[str, Any]
    inputs: list[Value]
    outputs: list[Value]


class Carried(NamedTuple):
    """What a loop hands from each turn to the next."""

    first: Value
    now: Value
    following: Value
    last: Value


class Series(NamedTuple):
    """An array that has an entry for each turn of a loop."""

    whole: Value
    entry: Value


@dataclass(eq=False)
class Loop:
    """A scan or, if it has no `length`, a loop that goes on while the first of `carried` holds."""

    body: list["Step"]
    carried: list[Carried]
    read: list[Series] = field(default_factory=list)
    written: list[Series] = field(default_factory=list)
    length: int | None = None
    reverse: bool = False

    @property
    def outputs(self) -> list[Value]:
        return [x.last for x in self.carried] + [x.whole for x in self.written]


class Branch(NamedTuple):
    """A choice of one of the `bodies`, whose `results` then become the `outputs`."""

    choice: Value
    bodies: list[list["Step"]]
    results: list[list[Value]]
    outputs: list[Value]


Step: TypeAlias = Operation | Loop | Branch


def _new(variable: Any, *needs: Value) -> Value:
    return Value(variable.aval.shape, variable.aval.dtype, needs=list(needs))


def _carry(firsts: Sequence[Value]) -> list[Value]:
    return [Value(x.shape, x.dtype, needs=[x]) for x in firsts]


def _close(firsts: Sequence[Value], nows: list[Value], following: list[Value]) -> list[Carried]:
    for now, value in zip(nows, following, strict=True):
        now.needs.append(value)
    return list(map(Carried, firsts, nows, following, _carry(nows)))


def _scan(keys: dict[str, Any], given: list[Value], steps: list[Step]) -> list[Value]:
    if "ft_in" in keys:  # from JAX 0.11
        start, count, _ = map(len, keys["ft_in"].unpack())
    else:
        start, count = keys["num_consts"], keys["num_carry"]
    firsts, body, length = given[start : start + count], list[Step](), keys["length"]
    read = [Series(x, Value(x.shape[1:], x.dtype, needs=[x])) for x in given[start + count :]]
    nows = _carry(firsts)
    found = _inline(keys["jaxpr"], [*given[:start], *nows, *(x.entry for x in read)], body)
    written = [Series(Value((length, *x.shape), x.dtype, needs=[x]), x) for x in found[count:]]
    carried = _close(firsts, nows, found[:count])
    steps.append(loop := Loop(body, carried, read, written, length, keys["reverse"]))
    return loop.outputs


def _while_any(keys: dict[str, Any], given: list[Value], middle: int, end: int) -> Any:
    """Trace a loop whose test `vmap` has made an array, as one whose test is a single value."""
    test, body = (jaxpr_as_fun(keys[name]) for name in ("cond_jaxpr", "body_jaxpr"))

    def looped(*arrays: Any) -> Any:
        def turn(state: list[Any]) -> list[Any]:
            [going], after = test(*arrays[:middle], *state), body(*arrays[middle:end], *state)
            return [jnp.where(going.T, x.T, y.T).T for x, y in zip(after, state, strict=True)]

        return lax.while_loop(lambda x: test(*arrays[:middle], *x)[0].any(), turn, [*arrays[end:]])

    return jax.make_jaxpr(looped)(*(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in given))


def _while(keys: dict[str, Any], given: list[Value], steps: list[Step]) -> list[Value]:
    middle, end = keys["cond_nconsts"], keys["cond_nconsts"] + keys["body_nconsts"]
    if keys["cond_jaxpr"].out_avals[0].shape:
        return _inline(_while_any(keys, given, middle, end), given, steps)

    def with_test(state: list[Value], steps: list[Step]) -> list[Value]:
        return _inline(keys["cond_jaxpr"], given[:middle] + state, steps) + state

    firsts, body = with_test(given[end:], steps), list[Step]()
    nows = _carry(firsts)
    following = with_test(_inline(keys["body_jaxpr"], given[middle:end] + nows[1:], body), body)
    for now in nows[1:]:
        now.needs.append(nows[0])
    steps.append(loop := Loop(body, _close(firsts, nows, following)))
    return loop.outputs[1:]


def _cond(keys: dict[str, Any], given: list[Value], steps: list[Step]) -> list[Value]:
    bodies: list[list[Step]] = [[] for _ in keys["branches"]]
    results = [
        _inline(x, given[1:], body) for x, body in zip(keys["branches"], bodies, strict=True)
    ]
    each = zip(*results, strict=True)
    outputs = [Value(x[0].shape, x[0].dtype, needs=[given[0], *x]) for x in each]
    steps.append(Branch(given[0], bodies, results, outputs))
    return outputs


_CONTROL = {"scan": _scan, "while": _while, "cond": _cond}


def _inline(traced: Any, given: Sequence[Value], steps: list[Step]) -> list[Value]:
    """Add the `traced` function of the `given` values to the `steps`, and return its results."""
    jaxpr, constants = getattr(traced, "jaxpr", traced), getattr(traced, "consts", ())
    values = dict(zip(jaxpr.invars, given, strict=True))
    for variable, constant in zip(jaxpr.constvars, constants, strict=True):
        values[variable] = replace(_new(variable), constant=constant)

    def value_of(x: Any) -> Value:
        if isinstance(x, Literal):
            return replace(_new(x), constant=np.asarray(x.val, _new(x).dtype))
        return values[x]

    for equation in jaxpr.eqns:
        name, keys = equation.primitive.name, equation.params
        inputs = list(map(value_of, equation.invars))
        if name in _CALLS:
            outputs = _inline(keys[_CALLS[name]], inputs, steps)
        elif name in _CONTROL:
            outputs = _CONTROL[name](keys, inputs, steps)
        else:
            outputs = [_new(x, *inputs) for x in equation.outvars]
            steps.append(Operation(equation.primitive, keys, inputs, outputs))
        values.update(zip(equation.outvars, outputs, strict=True))
    return list(map(value_of, jaxpr.outvars))


def _only(live: set[Value], steps: list[Step]) -> Iterator[Step]:
    for step in steps:
        if live.isdisjoint(step.outputs):
            continue
        if isinstance(step, Loop):
            step = replace(
                step,
                body=list(_only(live, step.body)),
                carried=[x for x in step.carried if x.now in live],
                read=[x for x in step.read if x.entry in live],
                written=[x for x in step.written if x.whole in live],
            )
        elif isinstance(step, Branch):
            kept = [n for n, x in enumerate(step.outputs) if x in live]
            *results, outputs = ([own[n] for n in kept] for own in (*step.results, step.outputs))
            step = Branch(
                step.choice, [list(_only(live, x)) for x in step.bodies], results, outputs
            )
        yield step


def sources_of(values: list[Value]) -> Iterator[Value]:
    """The `values`, and all that they are computed from."""
    seen, waiting = set[Value](), list(values)
    while waiting:
        if (value := waiting.pop()) not in seen:
            seen.add(value)
            waiting += value.needs
            yield value


def read(traced: Any) -> tuple[list[Value], list[Step], list[Value]]:
    """The inputs, steps and results of what `jax.make_jaxpr` gave."""
    inputs, steps = list(map(_new, traced.jaxpr.invars)), list[Step]()
    results = _inline(traced, inputs, steps)
    return inputs, list(_only(set(sources_of(results)), steps)), results


def within(step: Step) -> Iterator[Step]:
    """The `step`, and all those inside it."""
    yield step
    if not isinstance(step, Operation):
        for body in [step.body] if isinstance(step, Loop) else step.bodies:
            for inner in body:
                yield from within(inner)


def inputs_of(loop: Loop) -> list[Value]:
    """All that the `loop` reads and does not compute, but for single constants."""
    made: list[Value] = []
    used: list[Value] = []
    for step in within(loop):
        made += step.outputs
        if isinstance(step, Loop):
            made += [x.now for x in step.carried] + [x.entry for x in step.read]
            used += [x for one in step.carried for x in (one.first, one.following)]
            used += [x.whole for x in step.read] + [x.entry for x in step.written]
        elif isinstance(step, Branch):
            used += [step.choice, *(x for own in step.results for x in own)]
        else:
            used += step.inputs
    own = set(made)
    return [x for x in dict.fromkeys(used) if x not in own and (x.constant is None or x.shape)]
