"""The loop that runs an optimiser of several objectives, for one search or many side by side."""

from collections.abc import Callable, Iterable, Sequence
from inspect import signature
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from mgjax.errors import bad_input
from mgjax.runtime.caches import CachedJit
from mgjax.search import driver
from mgjax.search.front_sets import Costs, covering, non_dominated
from mgjax.search.interface import Answer, Objective, Optimiser, Score, Space, first_state
from mgjax.search.multi_objective import NSGA2

ITERATIONS_PER_FRONT = 20  # the new points are added to each front this often
# With 40 calls queued, two CPU devices have been seen to wait for each other for ever.
_ITERATIONS_PER_WAIT = 5
_MOST_PAIRS = 400_000_000  # that all the runs' sorts compare at once, at a byte each


class Front(NamedTuple):
    """The non-dominated points among all that a search scored, by rising first cost.

    If none was feasible, they are those with the least violation.

    Attributes:
        points: In the variables' own units, [points, variables].
        costs, violations: Their scores, [points, objectives] and [points].
        evaluations: How many points were scored. A position that is NaN does not count.
        history: The front's feasible costs after every twentieth iteration, and after the last.
    """

    points: Float[np.ndarray, "points variables"]
    costs: Costs
    violations: Float[np.ndarray, " points"]
    evaluations: int
    history: tuple[Costs, ...]


def _first_states(kind: type, objectives: int, tasks: driver.Task, positions: Array) -> Any:
    return jax.vmap(lambda x, own: first_state(x.optimiser, own, x.lattice, objectives))(
        tasks, positions
    )


def _update(
    kind: type, iterations: int, tasks: driver.Task, runs: driver.Run, answer: Answer
) -> tuple[driver.Run, Array]:
    """Advance each run, and return too its scored points as rows of variables, costs, violation."""

    def one(task: driver.Task, run: driver.Run, costs: Array, violation: Array) -> Any:
        lost = jnp.isnan(run.positions).any(axis=1)
        failed = lost | ~jnp.isfinite(costs).all(axis=1) | jnp.isnan(violation)
        scores = jnp.where(failed[:, None], jnp.inf, jnp.c_[costs, violation])
        scores = scores.astype(run.points.dtype)
        moved = driver.move(task, run, Score(scores[:, :-1], scores[:, -1]), iterations)
        return moved._replace(lost=run.lost + lost.sum(dtype=jnp.int32)), jnp.c_[run.points, scores]

    pair: Any = answer if isinstance(answer, tuple) else (answer, jnp.zeros(runs.points.shape[:-1]))
    return jax.vmap(one)(tasks, runs, *pair)


def _count_objectives(answer: Any, points: Array) -> int:
    costs, *violations = answer if isinstance(answer, tuple) else (answer,)
    shapes = {costs.shape[:-1], *(one.shape for one in violations)}
    if shapes != {points.shape[:-1]} or not 2 <= costs.shape[-1] <= 4:
        raise ValueError("the objective must give 2 to 4 costs, and one violation, for each point")
    return costs.shape[-1]


def _front_rows(rows: np.ndarray, variables: int, keep: int) -> np.ndarray:
    rows = rows[rows[:, -1] == rows[:, -1].min()]
    rows = rows[non_dominated(rows[:, variables:-1])]
    return rows[covering(rows[:, variables:-1], keep)]


def find_fronts(
    objective: Objective,
    space: Space | list[Space],
    optimiser: Optimiser | list[Optimiser] | None = None,
    *,
    seeds: Sequence[int],
    args: tuple[Any, ...] = (),
    population: int = 100,
    iterations: int = 200,
    keep: int | None = None,
    progress: Callable[[int], None] | None = None,
    compiler_options: Iterable[tuple[str, bool | int | str]] = (),
    optimiser_options: Iterable[tuple[str, bool | int | str]] | None = None,
    scale: ArrayLike = np.inf,
) -> list[Front]:
    """Search a box for a Pareto front once for each seed, with all the runs in each compiled call.

    Args:
        objective: Takes [runs, population, variables] and `args`. It returns the costs,
            [runs, population, objectives], or a pair of those and violations, [runs, population].
        space, optimiser, seeds, optimiser_options, scale: As for `minimise_each`.
        args, population, iterations, keep, progress, compiler_options: As for `find_front`.

    Returns:
        A front for each seed.
    """
    keep = population if keep is None else keep
    if population < 4 or min(iterations, keep) < 1:
        raise ValueError("population must be 4 or more, and iterations and keep 1 or more")
    if len(seeds) * (2 * population) ** 2 > _MOST_PAIRS:
        message = f"of {population:,} is too large to sort into fronts in {len(seeds):,} run(s)"
        raise bad_input("population", message, "Lower it, or run fewer seeds at a time.")
    optimiser = NSGA2() if optimiser is None else optimiser
    kind, tasks = driver.stack_tasks(optimiser, space, seeds, iterations, scale)
    if "objectives" not in signature(getattr(kind, "init", kind)).parameters:
        mend = "Use NSGA2 or MultiObjectiveMothFlame, or give its init a parameter `objectives`."
        raise bad_input(kind.__name__, "is not an optimiser for several objectives", mend)
    score, variables = CachedJit(objective, 0, tuple(compiler_options)), tasks.excess.shape[1]
    options = score.options if optimiser_options is None else tuple(optimiser_options)
    runs = CachedJit(driver.start, 2, options)(kind, population, tasks._replace(optimiser=None))
    runs, tasks = driver.put_on_same_devices((runs, tasks), args)
    args = jax.tree.map(driver.on_a_device, args)
    answer = score(runs.points, *args)
    objectives = _count_objectives(answer, runs.points)
    for one in optimiser if isinstance(optimiser, list) else [optimiser]:
        driver.check_optimiser(one, population, variables, iterations, objectives)
    states = CachedJit(_first_states, 2, options)(kind, objectives, tasks, runs.positions)
    runs = runs._replace(state=driver.put_on_same_devices(states, args))

    update, queued, history = CachedJit(_update, 2, options), [], []
    fronts = [np.zeros((0, variables + objectives + 1), runs.points.dtype)] * len(seeds)
    for now in range(1, iterations + 1):
        answer = score(runs.points, *args) if now > 1 else answer
        runs, rows = update(kind, iterations, tasks, runs, answer)
        queued.append(rows if now % _ITERATIONS_PER_WAIT else rows.block_until_ready())
        if now % ITERATIONS_PER_FRONT == 0 or now == iterations:
            scored, queued = np.concatenate(jax.device_get(queued), axis=1), []
            both = map(np.vstack, zip(fronts, scored, strict=True))
            fronts = [_front_rows(rows, variables, keep) for rows in both]
            history.append([rows[rows[:, -1] == 0, variables:-1] for rows in fronts])
            if progress:
                progress(now)
    counts = (iterations * population - np.asarray(runs.lost)).tolist()
    return [
        Front(rows[:, :variables], rows[:, variables:-1], rows[:, -1], count, tuple(past))
        for rows, count, *past in zip(fronts, counts, *history, strict=True)
    ]


def find_front(
    objective: Objective,
    space: Space,
    optimiser: Optimiser | None = None,
    *,
    args: tuple[Any, ...] = (),
    population: int = 100,
    iterations: int = 200,
    keep: int | None = None,
    seed: int = 0,
    progress: Callable[[int], None] | None = None,
    compiler_options: Iterable[tuple[str, bool | int | str]] = (),
) -> Front:
    """Search a box for the feasible points that no other beats in all of two to four costs.

    Args:
        objective: `objective(points, *args)` takes [population, variables]. It returns the costs,
            [population, objectives], or a pair of those and violations, [population].
        space, args, population, seed, compiler_options: As for `minimise`.
        optimiser: By default, `NSGA2()`. Its `init` must have a parameter named `objectives`.
        iterations: How many to run. None is skipped.
        keep: The most points to return, which by default is `population`. They are chosen to
            cover the front evenly, and include the best in each objective.
        progress: Called now and then with the iterations done.
    """
    return find_fronts(
        driver.SingleRun(objective),
        space,
        optimiser,
        seeds=[seed],
        args=args,
        population=population,
        iterations=iterations,
        keep=keep,
        progress=progress,
        compiler_options=compiler_options,
    )[0]
