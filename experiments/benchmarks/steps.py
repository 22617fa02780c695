"""Count the steps that must follow one another, which is what should set a GPU's time.

    python -m experiments.benchmarks.steps [STUDY.toml ...]

It needs no GPU. The traced program is run with a counter in each of its loops.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from statistics import median_low
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun, jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr

import mgjax
from experiments.benchmarks import optimal_dispatch
from mgjax import runtime
from mgjax.engine import packing
from mgjax.engine.project_years import assess_project

BATCHES, DESIGNS = 3, 100

Counted = tuple[list[Any], Any]  # the results, and the steps that they took


def _has_loops(equation: Any) -> bool:
    inside = (one for jaxpr in jaxprs_in_params(equation.params) for one in jaxpr.eqns)
    return equation.primitive.name in ("scan", "while") or any(map(_has_loops, inside))


def _scan(given: list[Any], jaxpr: Any, num_consts: int, num_carry: int, **keys: Any) -> Counted:
    fixed, given = given[:num_consts], given[num_consts:]

    def turn(state: Counted, now: list[Any]) -> tuple[Counted, list[Any]]:
        results, steps = _run(jaxpr, *fixed, *state[0], *now)
        return (results[:num_carry], state[1] + jnp.maximum(steps, 1)), results[num_carry:]

    start = given[:num_carry], jnp.int32(0)
    (last, steps), each = lax.scan(turn, start, given[num_carry:], keys["length"], keys["reverse"])
    return last + each, steps


def _while(
    given: list[Any], cond_jaxpr: Any, body_jaxpr: Any, cond_nconsts: int, body_nconsts: int
) -> Counted:
    """Under `vmap` it goes on while any design needs it, and the others keep what they have."""
    for_test, given = given[:cond_nconsts], given[cond_nconsts:]
    fixed, start = given[:body_nconsts], given[body_nconsts:]

    def going(state: Counted) -> Any:
        return jaxpr_as_fun(cond_jaxpr)(*for_test, *state[0])[0]

    def turn(state: Counted) -> Counted:
        (results, steps), on = _run(body_jaxpr, *fixed, *state[0]), going(state)
        kept = [
            jnp.where(on.reshape(on.shape + (1,) * (jnp.ndim(new) - on.ndim)), new, old)
            for new, old in zip(results, state[0], strict=True)
        ]
        return kept, state[1] + jnp.maximum(steps, 1)

    return lax.while_loop(lambda state: going(state).any(), turn, (start, jnp.int32(0)))


def _apply(equation: Any, given: list[Any]) -> Counted:
    name, keys = equation.primitive.name, equation.params
    if not _has_loops(equation):
        results = equation.primitive.bind(*given, **equation.primitive.get_bind_params(keys))
        return results if equation.primitive.multiple_results else [results], 0
    if name == "cond":
        return lax.switch(given[0], [partial(_run, x) for x in keys["branches"]], *given[1:])
    if name in ("scan", "while"):
        return (_scan if name == "scan" else _while)(given, **keys)
    (called,) = jaxprs_in_params(keys)
    return _run(ClosedJaxpr(called, ()), *given)


def _run(closed: Any, *arguments: Any) -> Counted:
    jaxpr, steps = closed.jaxpr, jnp.int32(0)
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(names: Any) -> list[Any]:
        return [x.val if isinstance(x, Literal) else values[x] for x in names]

    for equation in jaxpr.eqns:
        results, more = _apply(equation, read(equation.invars))
        values.update(zip(equation.outvars, results, strict=True))
        steps = steps if isinstance(more, int) else steps + more
    return read(jaxpr.outvars), steps


def with_steps(function: Callable[..., Any]) -> Callable[..., tuple[Any, Any]]:
    """`function`, compiled. It also gives the turns that its innermost loops took, one by one."""

    def counting(*arguments: Any) -> tuple[Any, Any]:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        needed = dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals), instantiate=True)[0]
        results, steps = _run(ClosedJaxpr(needed, traced.consts), *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results), steps

    return runtime.jit_tuned(counting)


def counter(study: mgjax.Study) -> Callable[[Any], int]:
    """The steps that it takes to score a batch of designs in float32, as a search does."""
    packed = packing.pack([study], np.float32)

    def score(design: Any, numbers: Any, series: Any) -> Any:
        model = packing.unpack(packed.layout, numbers, series)
        outcome = assess_project(model, dict(zip(model.variables, design, strict=True)))
        return outcome.objective, outcome.violation

    batch = with_steps(jax.vmap(score, (0, None, None)))
    return lambda designs: int(batch(designs, packed.numbers[0], packed.series[0])[1])


def random_batches(study: mgjax.Study, batches: int, designs: int) -> Any:
    """Like a search's first population, each is drawn evenly from the study's ranges."""
    low, high = np.array(list(study.bounds.values())).T
    drawn = np.random.default_rng(0).uniform(low, high, (batches, designs, len(low)))
    return drawn.astype(np.float32)


def studies(quick: bool) -> Iterator[tuple[str, mgjax.Study]]:
    """One for each way in which the hours depend on one another."""
    sand_point = mgjax.load_study("sand-point")
    yield "`sand-point`: greedy, with `min_load`", sand_point
    if quick:
        return
    yield "with `charge_to = 0.8`", sand_point.with_overrides({"components.diesel.charge_to": 0.8})
    totarabank = mgjax.load_study("totarabank")
    yield "`totarabank`: day-ahead, with `wear` and `ssr_min`", totarabank
    yield (
        "with `follow_limits = false`",
        totarabank.with_overrides({"dispatch.follow_limits": False}),
    )
    town = partial(optimal_dispatch.study_of, optimal_dispatch.town())
    charged = town(optimal_dispatch.DEMAND_CHARGE)
    greedy = charged.with_overrides({"dispatch.strategy": "greedy"})
    yield "a town on a time-of-use tariff: greedy, with a demand charge", greedy
    yield "optimal, with no demand charge", town(None)
    yield "optimal, with a demand charge", charged


def report(named: Iterable[tuple[str, mgjax.Study]], quick: bool = False) -> None:
    """Print each study's median over a few batches, and its worst when time-parallel."""
    print("\n| study | sequential steps, in order | time-parallel | its worst batch |")
    print("|---|--:|--:|--:|")
    for name, study in named:
        batches = random_batches(study, 1 if quick else BATCHES, DESIGNS)
        in_order, at_once = (
            list(map(counter(study.with_overrides({"dispatch.time_parallel": way})), batches))
            for way in (False, True)
        )
        figures = median_low(in_order), median_low(at_once), max(at_once)
        print(f"| {name} | {' | '.join(f'{x:,}' for x in figures)} |", flush=True)


if __name__ == "__main__":
    mgjax.configure()
    given = map(mgjax.load_study, sys.argv[1:])
    report([(x.settings.name, x) for x in given] or studies(quick=False))
