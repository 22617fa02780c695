"""The compiled loop that runs any optimiser, for one search or for many side by side."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, UInt32

from mgjax import tracing
from mgjax.search.interface import (
    Answer,
    Count,
    Objective,
    Optimiser,
    Outcome,
    Positions,
    Score,
    Space,
    as_score,
    checked,
)
from mgjax.search.levy_moth_flame import LevyMothFlame

T = TypeVar("T")
_History: TypeAlias = Float[Array, "iterations+1 ..."]
_ByRun: TypeAlias = Float[np.ndarray, " runs"]

# The loop comes back to Python this often, for the progress bar and for Ctrl-C.
_ITERATIONS_PER_CALL = 10
_MOST_POINTS = 20_000_000  # in all the runs' populations, and likewise in their histories


class _Run(NamedTuple):
    """The state of one search. Side by side, each field has a leading axis of runs."""

    key: UInt32[Array, " words"]  # as plain numbers, which can be sent to other processes' devices
    state: Any  # the optimiser's own pytree
    positions: Positions
    done: Count  # iterations, until it stopped
    idle: Count  # iterations since the best improved
    # The best so far, by iteration. Row 0 is for before the first.
    points: Float[Array, "iterations+1 variables"]
    scores: Score


class _Task(NamedTuple):
    """What is fixed for a run."""

    optimiser: Optimiser
    space: Space
    seed: UInt32[ArrayLike, ""]
    patience: Int[Array | np.ndarray, ""]


def _start(kind: type, population: int, iterations: int, tasks: _Task) -> _Run:
    def one(task: _Task) -> _Run:
        key, first = jax.random.split(jax.random.key(task.seed))
        lower = task.space.lower
        positions = jax.random.uniform(first, (population, len(lower)), lower.dtype)
        none, worst = jnp.zeros((), jnp.int32), jnp.full(iterations + 1, jnp.inf, lower.dtype)
        state, points = task.optimiser.init(positions), jnp.tile(lower, (iterations + 1, 1))
        scores = Score(worst, worst)
        return _Run(jax.random.key_data(key), state, positions, none, none, points, scores)

    return jax.vmap(one)(tasks)


def _update_run(
    now: Count, task: _Task, run: _Run, points: Float[Array, "population variables"], score: Score
) -> _Run:
    """One run after iteration `now`. Once out of patience, it records nothing more."""
    going, leader = run.idle < task.patience, score.order()[0]
    better = going & score.take(leader).beats(run.scores.take(now - 1))
    key, total = jax.random.fold_in(jax.random.wrap_key_data(run.key), now), len(run.points) - 1
    with jax.default_matmul_precision("highest"):  # a GPU would keep only ten bits
        state, positions = task.optimiser.update(run.state, key, run.positions, score, now, total)

    def record(history: _History, new: Float[Array, "population ..."]) -> _History:
        best = jnp.where(better, new[leader], history[now - 1])
        return lax.dynamic_update_index_in_dim(history, best, now, 0)

    return _Run(
        key=run.key,
        state=state,
        positions=jnp.clip(positions, 0, 1).astype(points.dtype),
        done=run.done + going,
        idle=jnp.where(better, 0, run.idle + 1),
        points=record(run.points, points),
        scores=jax.tree.map(record, run.scores, score),
    )


def _advance(
    kind: type,
    objective: Objective,
    args: tuple[Any, ...],
    tasks: _Task,
    runs: _Run,
    until: Count,
) -> _Run:
    def iterate(runs: _Run) -> _Run:
        points = jax.vmap(Space.decode)(tasks.space, runs.positions)
        score = as_score(objective(points, *args), points)
        return jax.vmap(partial(_update_run, runs.done.max() + 1))(tasks, runs, points, score)

    def unfinished(runs: _Run) -> Bool[Array, ""]:
        return (runs.done.max() < until) & (runs.idle < tasks.patience).any()

    return lax.while_loop(unfinished, iterate, runs)


def _tasks(
    optimiser: Optimiser | list[Optimiser],
    space: Space | list[Space],
    seeds: Sequence[int],
    patience: int | list[int],
) -> tuple[type, _Task]:
    """The optimisers' class, and each run's task, stacked."""

    def each(given: T | list[T], name: str) -> list[T]:
        if isinstance(given, list) and len(given) != len(seeds):
            raise ValueError(f"{name} has {len(given)} entries; give one for each seed")
        return given if isinstance(given, list) else [given] * len(seeds)

    optimisers, limits = each(optimiser, "optimiser"), each(patience, "patience")
    if not limits or min(limits) < 1:
        raise ValueError("there must be a seed, and patience must be 1 or more")
    if any(type(one) is not type(optimisers[0]) for one in optimisers):
        raise ValueError("optimisers that run side by side must be of one class")
    if jax.tree_util.all_leaves(optimisers[:1]):
        raise TypeError(
            "an optimiser must be an instance of a pytree of its settings: "
            "a NamedTuple, or a dataclass under jax.tree_util.register_dataclass"
        )
    spaces = map(checked, each(space, "space"))
    tasks = map(_Task, optimisers, spaces, np.array(seeds, np.uint32), np.array(limits, np.int32))
    return type(optimisers[0]), jax.tree.map(lambda *leaves: np.stack(leaves), *tasks)


def minimise_each(
    objective: Objective,
    space: Space | list[Space],
    optimiser: Optimiser | list[Optimiser] | None = None,
    *,
    seeds: Sequence[int],
    args: tuple[Any, ...] = (),
    population: int = 100,
    iterations: int = 200,
    patience: int | list[int] | None = None,
    progress: Callable[[int, _ByRun, _ByRun], None] | None = None,
    compiler_options: Iterable[tuple[str, bool | int | str]] = (),
) -> list[Outcome]:
    """As `minimise`, once for each seed, with all the runs in one compiled loop.

    Args:
        objective: Takes [runs, population, variables] and `args`, and answers [runs, population].
        space, optimiser, patience: One for all the runs, or a list with an entry for each. Entries
            may differ only in numbers.
        seeds: One for each run.
        args, population, iterations, compiler_options: As for `minimise`.
        progress: Called now and then with the iterations done and each run's best cost and
            violation, [runs].

    Returns:
        An outcome for each seed.
    """
    if population < 4 or iterations < 1:
        raise ValueError("population must be 4 or more, and iterations 1 or more")
    if 2 * population * iterations >= 2**31:
        raise ValueError("population times iterations must be below 1,000,000,000")
    if len(seeds) * max(population, iterations) > _MOST_POINTS:
        raise ValueError(f"seeds times population, or times iterations, is above {_MOST_POINTS:,}")
    # JAX counts two dataclasses with as many fields as the same structure, and could reuse one's
    # compiled code for the other. So the class is passed too.
    kind, tasks = _tasks(
        LevyMothFlame() if optimiser is None else optimiser,
        space,
        seeds,
        iterations if patience is None else patience,
    )
    advance = tracing.cached_jit(_advance, 2, tuple(compiler_options))
    runs = tracing.cached_jit(_start, 3, ())(kind, population, iterations, tasks)
    # Start on the devices that hold `args`, or the second call would compile again.
    for leaf in jax.tree.leaves(args)[:1]:
        if isinstance(sharding := getattr(leaf, "sharding", None), jax.NamedSharding):
            runs = jax.device_put(jax.device_get(runs), jax.NamedSharding(sharding.mesh, jax.P()))
    now, going = 0, True
    while now < iterations and going:
        until = min(now + _ITERATIONS_PER_CALL, iterations)
        runs = advance(kind, objective, args, tasks, runs, until)
        done, idle, (costs, violations) = jax.device_get((runs.done, runs.idle, runs.scores))
        now, going = int(done.max()), (idle < tasks.patience).any()
        if progress:
            progress(now, costs[:, now], violations[:, now])
    histories = zip(np.asarray(runs.points), costs, violations, strict=True)
    return [
        Outcome(points[1 : end + 1], cost[1 : end + 1], violation[1 : end + 1], end * population)
        for (points, cost, violation), end in zip(histories, done.tolist(), strict=True)
    ]


@dataclass(frozen=True)
class _SingleRun:
    """One run's objective as that of a batch of one. Equal ones share their compiled code."""

    objective: Objective

    def __call__(self, points: Float[Array, "1 population variables"], *args: Any) -> Answer:
        return jax.tree.map(lambda part: part[None], self.objective(points[0], *args))


def minimise(
    objective: Objective,
    space: Space,
    optimiser: Optimiser | None = None,
    *,
    args: tuple[Any, ...] = (),
    population: int = 100,
    iterations: int = 200,
    patience: int | None = None,
    seed: int = 0,
    progress: Callable[[int, float, float], None] | None = None,
    compiler_options: Iterable[tuple[str, bool | int | str]] = (),
) -> Outcome:
    """Search a box for the feasible point with the least cost.

    New bounds, settings, seeds or `args` reuse the compiled loop.

    Args:
        objective: `objective(points, *args)` takes [population, variables] and returns the costs,
            or a pair of costs and violations, each [population]. JAX traces it.
        space: The box.
        optimiser: By default, `LevyMothFlame()`.
        args: Pytrees of arrays for `objective`.
        population: The points scored in each iteration, 4 or more.
        iterations: The most iterations.
        patience: If given, it stops after this many iterations with no improvement.
        seed: That of the random numbers.
        progress: Called now and then with the iterations done, and the best cost and violation.
        compiler_options: Names and values of XLA options for the loop.

    Returns:
        The best point, and its score, after each iteration.
    """

    def report(done: int, costs: _ByRun, violations: _ByRun) -> None:
        if progress:
            progress(done, float(costs[0]), float(violations[0]))

    (outcome,) = minimise_each(
        _SingleRun(objective),
        space,
        optimiser,
        seeds=[seed],
        args=args,
        population=population,
        iterations=iterations,
        patience=patience,
        progress=report,
        compiler_options=compiler_options,
    )
    return outcome
