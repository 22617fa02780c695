"""The loop that runs any optimiser, for one search or for many side by side.

The objective and the optimiser are compiled apart, so that each optimiser, and the polish, can use
the same compiled objective. JAX queues the calls, and Python waits for them only now and then.
"""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int, UInt32
from numpy.typing import NDArray

from mgjax import optimiser_settings
from mgjax.errors import InputError, Problem, bad_input
from mgjax.runtime.caches import CachedJit, Options
from mgjax.schema import validate
from mgjax.search.interface import (
    Answer,
    Count,
    Lattice,
    Objective,
    Optimiser,
    Outcome,
    Positions,
    Score,
    Space,
    as_score,
    checked_space,
    count_values,
    first_state,
)
from mgjax.search.moth_flame import LevyMothFlame
from mgjax.search.populations import Populations

T = TypeVar("T")
_ByRun: TypeAlias = Float[np.ndarray, " runs"]

# The loop waits for its answers this often, for the progress bar and for Ctrl-C.
_ITERATIONS_PER_WAIT = 10
GAIN_WINDOW = _ITERATIONS_PER_WAIT  # the iterations over which `min_gain` is measured
_MOST_POINTS = 20_000_000  # in all the runs' populations, and likewise in their histories
_MOST_KEPT = 2_000_000  # cached scores, at about 200 bytes each
_MEND_NAN = "Check its settings, and its update for a division by zero or the root of a negative."


class Run(NamedTuple):
    """The state of one search. Side by side, each field has a leading axis of runs."""

    key: UInt32[Array, " words"]  # as plain numbers, which can be sent to other processes' devices
    state: Any  # the optimiser's own pytree
    positions: Positions
    points: Float[Array, "population variables"]  # the positions in the box, which are scored next
    now: Count  # iterations so far
    done: Count  # those until it stopped
    idle: Count  # those since the best improved
    lost: Count  # the points, until it stopped, whose positions were NaN
    best: Float[Array, " variables+2"]  # the best point so far, its cost and its violation


class Task(NamedTuple):
    """What is fixed for a run."""

    optimiser: Any
    space: Space
    seed: UInt32[ArrayLike, ""]
    patience: Int[Array | np.ndarray, ""]
    excess: Float[Array | np.ndarray, " variables"]  # each range over its `scale`, less one

    @property
    def lattice(self) -> Lattice:
        return Lattice(count_values(self.space), self.excess)

    def decode(self, positions: Positions) -> Float[Array, "population variables"]:
        """Points of the box from positions in the unit cube."""
        return self.space.decode(self.lattice.range_shares(positions))


def start(kind: type, population: int, tasks: Task) -> Run:
    """Draw each run's first population. With no optimiser, its state is left for the caller."""

    def one(task: Task) -> Run:
        key, first = jax.random.split(jax.random.key(task.seed))
        lower, none = task.space.lower, jnp.zeros((), jnp.int32)
        positions = jax.random.uniform(first, (population, len(lower)), lower.dtype)
        return Run(
            key=jax.random.key_data(key),
            state=None
            if task.optimiser is None
            else first_state(task.optimiser, positions, task.lattice),
            positions=positions,
            points=task.decode(positions),
            now=none,
            done=none,
            idle=none,
            lost=none,
            best=jnp.append(lower, jnp.full(2, jnp.inf, lower.dtype)),
        )

    return jax.vmap(one)(tasks)


def move(task: Task, run: Run, score: Score, iterations: int) -> Run:
    """Take one run to its next positions, given the `score` of its last."""
    now = run.now + 1
    key = jax.random.fold_in(jax.random.wrap_key_data(run.key), now)
    with jax.default_matmul_precision("highest"):  # a GPU would keep only ten bits
        state, positions = task.optimiser.update(
            run.state, key, run.positions, score, now, iterations
        )
    # Under XLA's quick minimum and maximum, a clip would turn NaN into a bound.
    inside = jnp.where(jnp.isnan(positions), jnp.nan, jnp.clip(positions, 0, 1))
    positions = inside.astype(run.points.dtype)
    return run._replace(state=state, positions=positions, points=task.decode(positions), now=now)


def _update(kind: type, iterations: int, tasks: Task, runs: Run, answer: Answer) -> Run:
    """Advance each run by its points' scores. One that is out of patience records no more."""

    def one(task: Task, run: Run, score: Score) -> Run:
        lost = jnp.isnan(run.positions).any(axis=1)
        score = Score(*(jnp.where(lost, jnp.inf, part) for part in score))
        going, leader = run.idle < task.patience, score.order()[0]
        better = going & score.take(leader).beats(Score(*run.best[-2:]))
        leading = jnp.append(run.points[leader], jnp.stack(score.take(leader)))
        return move(task, run, score, iterations)._replace(
            done=run.done + going,
            idle=jnp.where(better, 0, run.idle + 1),
            lost=run.lost + going * lost.sum(dtype=jnp.int32),
            best=jnp.where(better, leading, run.best),
        )

    return jax.vmap(one)(tasks, runs, as_score(answer, runs.points))


def put_on_same_devices(arrays: T, args: Any) -> T:
    """Put `arrays` on the devices that hold `args`. From elsewhere, a call would compile again."""
    for leaf in jax.tree.leaves(args)[:1]:
        if isinstance(sharding := getattr(leaf, "sharding", None), jax.NamedSharding):
            everywhere = jax.NamedSharding(sharding.mesh, jax.P())
            if sharding.mesh.is_multi_process:
                # `device_put` would compare the processes' copies, and take NaN for a difference.
                copied = partial(jax.make_array_from_process_local_data, everywhere)
                return jax.tree.map(copied, jax.device_get(arrays))
            return jax.device_put(jax.device_get(arrays), everywhere)
    return jax.device_put(arrays)


def on_a_device(leaf: Any) -> Any:
    """Copy a NumPy array to a device once, so that no call has to."""
    return jnp.asarray(leaf) if isinstance(leaf, np.ndarray) else leaf


def stack_tasks(
    optimiser: Optimiser | list[Optimiser],
    space: Space | list[Space],
    seeds: Sequence[int],
    patience: int | list[int],
    scale: ArrayLike = np.inf,
) -> tuple[type, Task]:
    """Check and stack what is fixed for each run, and return it with the optimisers' class."""

    def each(given: T | list[T], name: str) -> list[T]:
        if isinstance(given, list) and len(given) != len(seeds):
            raise ValueError(f"{name} has {len(given)} entries; give one for each seed")
        return given if isinstance(given, list) else [given] * len(seeds)

    optimisers, limits = each(optimiser, "optimiser"), each(patience, "patience")
    if not limits or min(limits) < 1:
        raise ValueError("there must be a seed, and patience must be 1 or more")
    if any(type(one) is not type(optimisers[0]) for one in optimisers):
        raise ValueError("optimisers that run side by side must be of one class")
    if not (np.asarray(scale) > 0).all():
        raise ValueError("scale must be above zero")
    spaces = list(map(checked_space, each(space, "space")))
    spans = np.array([one.upper - one.lower for one in spaces])
    excesses = np.maximum(spans / np.asarray(scale) - 1, 0).astype(spans.dtype)
    counts = np.array(seeds, np.uint32), np.array(limits, np.int32)
    tasks = map(Task, optimisers, spaces, *counts, excesses)
    return type(optimisers[0]), jax.tree.map(lambda *leaves: np.stack(leaves), *tasks)


@dataclass
class CachedObjective:
    """An `objective` that is the same for all runs, with what it has given so far.

    Searches that settle on whole units, or on the bounds, propose little that is new. Saving that
    is worth a return to Python in each iteration only if the objective is slow, and skips NaN.
    """

    objective: Objective  # it gives costs and violations
    devices: int  # each of which takes an equal part of the points, in order
    known: dict[bytes, tuple[float, float]] = field(default_factory=dict)

    def answer(self, compiled: Callable[[NDArray[Any]], Any], points: NDArray[Any]) -> Any:
        """The costs and violations of `points`. The `compiled` objective is given the new ones."""
        if len(self.known) > _MOST_KEPT:
            self.known.clear()
        rows = points.reshape(-1, points.shape[-1])
        keys = [row.tobytes() for row in rows]
        if new := {key: index for index, key in enumerate(keys) if key not in self.known}:
            # They are dealt to the devices in turn, so that all have as much to skip.
            part = -(-len(rows) // self.devices)
            places = np.argsort(np.arange(len(rows)) % part, kind="stable")[: len(new)]
            asked = np.full_like(rows, np.nan)
            asked[places] = rows[list(new.values())]
            costs, violations = (np.ravel(x)[places] for x in compiled(asked.reshape(points.shape)))
            self.known.update(
                zip(new, zip(costs.tolist(), violations.tolist(), strict=True), strict=True)
            )
        found = np.array([self.known[key] for key in keys], points.dtype)
        return tuple(found.T.reshape(2, *points.shape[:-1]))


def _compile_objective(objective: Objective | CachedObjective, options: Options) -> Objective:
    """Compile `objective`, behind its cache of scores if it has one."""
    if not isinstance(objective, CachedObjective):
        return CachedJit(objective, 0, options)
    compiled = _compile_objective(objective.objective, options)

    def score(points: Array, *args: Any) -> Answer:
        def score_new(new: Any) -> Answer:
            return compiled(put_on_same_devices(new, args), *args)

        return put_on_same_devices(objective.answer(score_new, np.asarray(points)), args)

    return score


def _has_slowed(bests: Sequence[NDArray[Any]], min_gain: ArrayLike) -> NDArray[np.bool_]:
    """Whether each run has gained under `min_gain` since the last wait, and was feasible then."""
    if len(bests) <= GAIN_WINDOW:
        return np.isinf(min_gain) & (bests[-1][:, -1] == 0)
    (before, violation), cost = bests[-1 - GAIN_WINDOW].T[-2:], bests[-1][:, -2]
    with np.errstate(invalid="ignore"):  # a run with no score yet has an infinite cost
        return (violation == 0) & (before - cost < np.multiply(min_gain, np.abs(cost)))


def minimise_each(
    objective: Objective | CachedObjective,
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
    optimiser_options: Iterable[tuple[str, bool | int | str]] | None = None,
    scale: ArrayLike = np.inf,
    min_gain: ArrayLike = 0.0,
    populations: int = 1,
) -> list[Outcome]:
    """Search a box once for each seed, with all the runs in each compiled call.

    Args:
        objective: Takes [runs, population, variables] and `args`, and answers [runs, population].
        space, optimiser, patience: One for all the runs, or a list with an entry for each. Entries
            may differ only in numbers.
        seeds: One for each run.
        args, population, iterations, compiler_options: As for `minimise`.
        progress: Called now and then with the iterations done and each run's best cost and
            violation, [runs].
        optimiser_options: XLA options for the optimiser, in place of `compiler_options`.
        scale: How far above its lower bound each variable is likely to end, [variables] or
            [runs, variables]. In a range much wider than that, half of the unit cube is given to
            this first stretch. By default, every range is covered evenly.
        min_gain: One share for all the runs, or [runs]. After every tenth iteration, a run stops if
            it was feasible ten iterations before, and its cost has since fallen by less than this.
            With an infinite share, it also stops if it is feasible after the first ten.
        populations: How many independent populations each run has, of which the first is the one
            that its seed gives alone. The objective is given them end to end, and the run's best
            point, by which it stops, is the best of them all.

    Returns:
        An outcome for each seed.
    """
    if population < 4 or iterations < 1:
        raise ValueError("population must be 4 or more, and iterations 1 or more")
    if populations < 1:
        raise ValueError("populations must be 1 or more")
    each, population = population, population * populations
    if 2 * population * iterations >= 2**31:
        raise ValueError("population times iterations must be below 1,000,000,000")
    if len(seeds) * max(population, iterations) > _MOST_POINTS:
        raise ValueError(f"seeds times population, or times iterations, is above {_MOST_POINTS:,}")
    # JAX counts two dataclasses with as many fields as the same structure, and could reuse one's
    # compiled code for the other. So the class is passed too.
    optimiser = LevyMothFlame() if optimiser is None else optimiser
    kind, tasks = stack_tasks(
        optimiser, space, seeds, iterations if patience is None else patience, scale
    )
    given = optimiser if isinstance(optimiser, list) else [optimiser]
    for one in {id(one): one for one in given}.values():
        check_optimiser(one, each, tasks.excess.shape[1], iterations)
    if populations > 1:
        tasks = tasks._replace(optimiser=Populations(tasks.optimiser, populations))
    options = tuple(compiler_options)
    score = _compile_objective(objective, options)
    options = options if optimiser_options is None else tuple(optimiser_options)
    update, limits = CachedJit(_update, 2, options), tasks.patience
    runs = CachedJit(start, 2, options)(kind, population, tasks)
    runs, tasks, args = *put_on_same_devices((runs, tasks), args), jax.tree.map(on_a_device, args)
    bests: list[Any] = []
    left = int(limits.max())  # the fewest iterations after which every run can have stopped
    while len(bests) < iterations and left > 0:
        to_the_wait = _ITERATIONS_PER_WAIT - len(bests) % _ITERATIONS_PER_WAIT
        queued = []
        for _ in range(min(left, to_the_wait, iterations - len(bests))):
            runs = update(kind, iterations, tasks, runs, score(runs.points, *args))
            queued.append(runs.best)
        bests += jax.device_get(queued)
        now = len(bests)
        if now % _ITERATIONS_PER_WAIT == 0 and (slow := _has_slowed(bests, min_gain)).any():
            limits = limits * ~slow
            tasks = tasks._replace(patience=put_on_same_devices(limits, args))
        left = int((limits - np.asarray(runs.idle)).max())
        if now > 1 and (np.asarray(runs.lost) == (np.asarray(runs.done) - 1) * population).all():
            raise bad_input(kind.__name__, "returns NaN for every position", _MEND_NAN)
        if progress and (now % _ITERATIONS_PER_WAIT == 0 or now == iterations or left <= 0):
            progress(now, *bests[-1].T[-2:])
    histories = zip(np.stack(bests, 1), *np.array([runs.done, runs.lost]).tolist(), strict=True)
    outcomes = [
        Outcome(best[:end, :-2], best[:end, -2], best[:end, -1], end * population - lost)
        for best, end, lost in histories
    ]
    for note in nan_notes(kind.__name__, outcomes, population):
        logging.getLogger("mgjax").warning(note)
    return outcomes


def nan_notes(name: str, outcomes: Sequence[Outcome], population: int) -> list[str]:
    """A note, if the optimiser of that `name` gave NaN for any position in these searches."""
    budget = population * sum(len(one.costs) for one in outcomes)
    lost = budget - sum(one.evaluations for one in outcomes)
    note = f"{name} returned NaN for {lost:,} of its {budget:,} points, which were wasted."
    return [f"{note} {_MEND_NAN}"] if lost else []


@dataclass(frozen=True)
class SingleRun:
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

    New bounds, settings, seeds or `args` reuse the compiled code.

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
        compiler_options: Names and values of XLA options for the objective and the optimiser.

    Returns:
        The best point, and its score, after each iteration.
    """

    def report(done: int, costs: _ByRun, violations: _ByRun) -> None:
        if progress:
            progress(done, float(costs[0]), float(violations[0]))

    (outcome,) = minimise_each(
        SingleRun(objective),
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


def _trace_afresh(
    function: Callable[..., Any], arguments: tuple[Any, ...]
) -> tuple[str, list[bytes]]:
    """Trace `function`, and return its text, less any addresses, and the arrays that it holds."""
    traced = jax.make_jaxpr(lambda *given: function(*given))(*arguments)
    arrays = (x for x in traced.consts if not jnp.issubdtype(x.dtype, jax.dtypes.prng_key))
    return re.sub("0x[0-9a-fA-F]+", "", str(traced)), [np.asarray(x).tobytes() for x in arrays]


@lru_cache(maxsize=64)
def _is_pure(
    kind: type, tree: Any, leaves: tuple[Any, ...], shape: Any, total: int, objectives: int | None
) -> bool:
    """Whether an iteration gives the same program each time that it is traced."""

    def iterate(optimiser: Optimiser, positions: jax.Array, iteration: jax.Array) -> Any:
        state = first_state(optimiser, positions, Lattice.continuous(positions), objectives)
        costs = positions[:, 0 if objectives is None else [0] * objectives]
        key, score = jax.random.key(iteration), Score(costs, positions[:, 0])
        return optimiser.update(state, key, positions, score, iteration, total)

    arguments = tree.unflatten(leaves), shape, jax.ShapeDtypeStruct((), np.int32)
    return _trace_afresh(iterate, arguments) == _trace_afresh(iterate, arguments)


def check_optimiser(
    optimiser: Optimiser, population: int, variables: int, total: int, objectives: int | None = None
) -> None:
    """Hold a built-in optimiser to the limits on its settings, and any other to being pure."""
    kind = type(optimiser)
    if jax.tree_util.all_leaves([optimiser]):
        raise TypeError(
            "an optimiser must be an instance of a pytree of its settings: "
            "a NamedTuple, or a dataclass under jax.tree_util.register_dataclass"
        )
    if kind.__module__.startswith("mgjax.search."):
        settings = {key: np.asarray(value).tolist() for key, value in vars(optimiser).items()}
        problems: list[Problem] = []
        table = getattr(optimiser_settings, f"{kind.__name__}Keys")
        validate(table, settings, kind.__name__, problems)
        if problems:
            raise InputError(*problems)
        return
    leaves, tree = jax.tree.flatten(optimiser)
    forms = tuple(jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)) for x in leaves)
    positions = jax.ShapeDtypeStruct((population, variables), jnp.result_type(float))
    if not _is_pure(kind, tree, forms, positions, total, objectives):
        raise bad_input(
            kind.__name__,
            "takes numbers from outside JAX, as from np.random. Its methods are compiled once, so "
            "every iteration and every seed would get the same numbers",
            "Draw them with jax.random, from the key that update is given.",
        )
