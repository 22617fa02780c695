"""The compiled loop that runs any optimiser."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from mgjax.search.interface import Optimiser, Score, Space
from mgjax.search.levy_moth_flame import LevyMothFlame

# The loop comes back to Python this often, for the progress bar and for Ctrl-C.
_ITERATIONS_PER_CALL = 10


class Outcome(NamedTuple):
    """The best point after each iteration that ran. The last row is the answer."""

    points: NDArray[np.floating]
    costs: NDArray[np.floating]
    violations: NDArray[np.floating]
    evaluations: int


class _Run(NamedTuple):
    key: Array
    state: Any
    positions: Array
    done: Array  # iterations
    idle: Array  # iterations since the best improved
    points: Array  # the best so far, by iteration; row 0 is for before the first
    scores: Score


@partial(jax.jit, static_argnames=("kind", "population", "iterations"))
def _start(
    kind: type, optimiser: Optimiser, space: Space, seed: Array, population: int, iterations: int
) -> _Run:
    key, first = jax.random.split(jax.random.key(seed))
    positions = jax.random.uniform(first, (population, len(space.lower)), space.lower.dtype)
    none, worst = jnp.zeros((), jnp.int32), jnp.full(iterations + 1, jnp.inf, positions.dtype)
    points = jnp.tile(space.lower, (iterations + 1, 1))
    return _Run(key, optimiser.init(positions), positions, none, none, points, Score(worst, worst))


def _score(answer: Any, dtype: Any) -> Score:
    """An objective's answer as a score in which NaN ranks last."""
    cost, violation = answer if isinstance(answer, tuple) else (answer, jnp.zeros_like(answer))
    failed = jnp.isnan(cost) | jnp.isnan(violation)
    return Score(*(jnp.where(failed, jnp.inf, part).astype(dtype) for part in (cost, violation)))


def _advance(
    kind: type,
    objective: Callable[..., Any],
    args: tuple[Any, ...],
    optimiser: Optimiser,
    space: Space,
    run: _Run,
    until: Array,
    patience: Array,
) -> _Run:
    def iterate(run: _Run) -> _Run:
        points = space.decode(run.positions)
        score = _score(objective(points, *args), points.dtype)
        leader, best, now = score.order()[0], run.scores.take(run.done), run.done + 1
        better = score.take(leader).beats(best)
        key, total = jax.random.fold_in(run.key, now), len(run.points) - 1
        state, positions = optimiser.update(run.state, key, run.positions, score, now, total)

        def record(history: Array, new: Array) -> Array:
            return history.at[now].set(jnp.where(better, new[leader], history[run.done]))

        return _Run(
            key=run.key,
            state=state,
            positions=jnp.clip(positions, 0, 1).astype(points.dtype),
            done=now,
            idle=jnp.where(better, 0, run.idle + 1),
            points=record(run.points, points),
            scores=jax.tree.map(record, run.scores, score),
        )

    return lax.while_loop(lambda run: (run.done < until) & (run.idle < patience), iterate, run)


@cache
def _compiled(options: tuple[tuple[str, Any], ...]) -> Callable[..., _Run]:
    return jax.jit(_advance, static_argnums=(0, 1), compiler_options=dict(options))


def minimise(
    objective: Callable[..., Any],
    space: Space,
    optimiser: Optimiser | None = None,
    *,
    args: tuple[Any, ...] = (),
    population: int = 100,
    iterations: int = 200,
    patience: int | None = None,
    seed: int = 0,
    progress: Callable[[int, float, float], None] | None = None,
    compiler_options: Iterable[tuple[str, Any]] = (),
) -> Outcome:
    """Search `space` for the point with the least cost.

    `objective(points, *args)` takes [population, variables] and returns the costs, or a pair of
    costs and violations. The search stops early after `patience` iterations with no improvement.
    `progress(iterations_done, cost, violation)` is called now and then. New bounds, settings,
    seeds or `args` reuse the compiled loop.
    """
    if 2 * population * iterations >= 2**31:
        raise ValueError("population times iterations must be below 1,000,000,000")
    dtype = jax.dtypes.canonicalize_dtype(float)
    space = Space(*(np.array(part, dtype, ndmin=1) for part in np.broadcast_arrays(*space)))
    if not (np.isfinite(space).all() and (space.lower <= space.upper).all()):
        raise ValueError("every variable needs finite bounds, with lower no greater than upper")
    if population < 4 or min(iterations, 1 if patience is None else patience) < 1:
        raise ValueError("population must be 4 or more, and iterations and patience 1 or more")
    optimiser = optimiser or LevyMothFlame()
    advance, patience = _compiled(tuple(compiler_options)), patience or iterations

    # JAX counts two dataclasses with as many fields as the same structure, and could reuse one's
    # compiled code for the other. So the class is passed too.
    kind = type(optimiser)
    run = _start(kind, optimiser, space, np.uint32(seed), population, iterations)
    # Start on the devices that hold `args`, or the second call would compile again.
    for leaf in jax.tree.leaves(args)[:1]:
        if isinstance(sharding := getattr(leaf, "sharding", None), jax.NamedSharding):
            run = jax.device_put(run, jax.NamedSharding(sharding.mesh, jax.P()))
    done = idle = 0
    while done < iterations and idle < patience:
        until = min(done + _ITERATIONS_PER_CALL, iterations)
        run = advance(kind, objective, args, optimiser, space, run, until, patience)
        done, idle = int(run.done), int(run.idle)
        costs, violations = (np.asarray(part)[1 : done + 1] for part in run.scores)
        if progress:
            progress(done, float(costs[-1]), float(violations[-1]))
    return Outcome(np.asarray(run.points)[1 : done + 1], costs, violations, done * population)
