"""Searches side by side: one study under many seeds, or many studies that differ in numbers."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import jax
import numpy as np

from mgjax import runtime, search
from mgjax.analysis.cross_checks import causal_costs
from mgjax.analysis.evaluation import MAX_EVALUATIONS, evaluate
from mgjax.analysis.optimising.gradient import descend_gradient
from mgjax.analysis.optimising.polish import (
    EXPLORING,
    FINE,
    FRUGAL,
    THOROUGH,
    Effort,
    Finisher,
)
from mgjax.analysis.optimising.tasks import Designs, Steps, drive_tasks
from mgjax.dispatch.flexible_demand import as_unmanaged
from mgjax.engine import batch, packing
from mgjax.engine.batch import score_exactly
from mgjax.engine.growth import skips_years
from mgjax.engine.model import model_of
from mgjax.errors import InputError, bad_input
from mgjax.results.one_year import one_year
from mgjax.runtime import rehearsal
from mgjax.runtime.devices import on_a_gpu, on_the_cpu
from mgjax.search.driver import GAIN_WINDOW, CachedObjective, put_on_same_devices
from mgjax.search.exhaustive import grid_shape
from mgjax.search.interface import Objective
from mgjax.study.schema.settings import Search
from mgjax.study.schema.strategies import Optimal
from mgjax.study.study import Study

T = TypeVar("T")
Progress = Callable[[int, float, float], None]

_MOST_FINISHERS = 32  # at a time, as each remembers some megabytes of designs
_GRADIENT_STEPS = 60
# Designs times scenarios that fill a GPU, in one call. A year of plans takes far more memory.
_GPU_LANES, _GPU_LANES_OF_PLANS = 16_384, 512
_MOST_POLISHED = 1024  # designs at a time, as Python would take long to choose a GPU's fill
_STRAYED = 0.03  # a start was no guide if the answer's cost differs from its own by this share
_SETTLING = 20  # a search has settled if its last iterations, this many, gained under 0.1%
_PEAKS = 5  # times the peak demand covers the likely kW of a source, or the kg of a tank
_HOURS = 5  # of that power covers the likely kWh of a store
_FEWEST_UNITS = 10
_FAR = 10  # a range is far too wide if it is over this many times its likely width
_KWH_PER_KG = 50  # about what an electrolyser draws for its hydrogen


def _peak_demand(study: Study) -> float:
    """The kW of the loads, the EVs and the hydrogen station at their peaks, and at least 1."""
    model = model_of(study)
    inputs = as_unmanaged(model.demands(), model.inputs)
    demands = [(inputs.load, 1), (inputs.ev_load, 1)]
    demands += [(own.get("hydrogen_load"), _KWH_PER_KG) for own in inputs.components.values()]
    return max(sum(kw * float(np.max(np.abs(x))) for x, kw in demands if x is not None), 1)


def likely_widths(study: Study, space: search.Space) -> Designs:
    """How far above the bottom of its range each variable's best value is likely to lie.

    That is the whole range, unless it is far wider than the demand calls for. It sets only where
    a search looks first and how it steps: every value in the range can still be found.

    People give ranges such as 1e9 kWh to mean "no limit". Steps that were shares of those would
    pass over every sensible size.
    """
    stores = [x for x, owner in study.size_owners.items() if study.components[owner].unit == "kWh"]
    widths = _PEAKS * _peak_demand(study) * np.where(np.isin(study.variables, stores), _HOURS, 1)
    widths = np.maximum(widths, np.maximum(_FEWEST_UNITS * space.step, space.lower))
    return np.minimum(widths, space.upper - space.lower)


def search_scale(widths: Designs, space: search.Space) -> Designs:
    """The `scale` for `minimise_each`. An ordinary range is covered evenly, as in the papers."""
    return np.where(space.upper - space.lower > _FAR * widths, widths, np.inf)


class Neighbour(NamedTuple):
    """The design that was found for another point of a sweep."""

    settings: Search
    design: Designs


class Run(NamedTuple):
    """A search to be made. With no optimiser it is exhaustive."""

    study: Study
    optimiser: search.Optimiser | None
    settings: Search
    reseeded: bool = False  # whether those beside it have the same study, which they then share
    bounds: Designs | None = None  # [variable, 2], in place of the study's own
    neighbours: tuple[Neighbour, ...] = ()  # from the points before it in a sweep
    start: Designs | None = None  # an earlier design

    @classmethod
    def of(cls, study: Study) -> "Run":
        """The search that the study asks for."""
        keys = study.settings.search
        exhaustive = keys.algorithm == "exhaustive"
        return cls(study, None if exhaustive else optimiser_of(keys, keys.algorithm), keys)

    @property
    def space(self) -> search.Space:
        study = self.study
        steps = [study.unit_size_of(name) or 0.0 for name in study.variables]
        bounds = list(study.bounds.values()) if self.bounds is None else self.bounds
        lower, upper = np.reshape(bounds, (-1, 2)).T
        return search.Space(lower, upper, np.array(steps))

    @property
    def widths(self) -> Designs:
        """The part of each range, from its bottom, in which the best size is likely to lie."""
        return likely_widths(self.study, self.space)

    @property
    def kind(self) -> tuple[Any, ...]:
        """What runs must share to go side by side in one compiled call."""
        keys, structure = self.settings, jax.tree.structure(self.optimiser)
        budget = keys.population, keys.iterations, keys.polish, keys.gradient_steps, keys.year_step
        study = packing.structure_of(self.study)
        return type(self.optimiser), structure, study, keys.populations, *budget

    @property
    def designs_asked_for(self) -> int:
        """The designs in an iteration, before any populations are added to fill a GPU."""
        keys = self.settings
        return keys.population * ((keys.polish and keys.populations) or 1)

    @property
    def min_gain(self) -> float:
        """The share of the cost that ten iterations must gain for the optimiser to go on."""
        if not (self.optimiser is not None and self.settings.polish and self.settings.hand_over):
            return 0.0
        return np.inf if self.start is not None and self.bounds is None else self.settings.hand_over

    @property
    def relies_on_start(self) -> bool:
        """Whether its optimiser takes only a brief look, and its polish begins at the `start`."""
        return self.min_gain == np.inf

    @property
    def year_step(self) -> int | None:
        """The most years between simulated project years. An exhaustive search skips none."""
        return 1 if self.optimiser is None else self.settings.year_step

    @property
    def slow_to_compile(self) -> bool:
        """Whether each compilation of its dispatch takes several seconds."""
        return self.study.spec.strategy.plans_ahead or self.study.years_differ

    @property
    def length(self) -> int:
        """The count that its progress runs up to: iterations or, if exhaustive, designs."""
        if self.optimiser is None:
            return math.prod(grid_shape(self.space, self.settings.exhaustive.levels))
        return self.settings.iterations

    def check(self) -> None:
        """Refuse a grid that is too large to try."""
        if self.optimiser is None and self.length > MAX_EVALUATIONS:
            raise bad_input(
                "search.algorithm",
                f'"exhaustive" would try {self.length:,} designs, above {MAX_EVALUATIONS:,}',
                "Narrow the ranges, use larger units, or lower search.exhaustive.levels.",
            )


class Found(NamedTuple):
    """The polished design of one search."""

    design: dict[str, float]
    npc: float  # as the search scores it, in float64
    violation: float
    outcome: search.Outcome
    finishing_evaluations: int
    populations: int = 1  # that its optimiser ran
    strayed: bool = False  # whether it relied on a start that proved to be no guide

    def moved_to(self, study: Study, sizes: Iterable[float]) -> "Found":
        """Replace the design with other `sizes`, and score them in float64."""
        design = dict(zip(study.variables, map(float, sizes), strict=True))
        npc, violation = map(float, score_exactly(study, design.values()))
        return self._replace(design=design, npc=npc, violation=violation)


def optimiser_of(settings: Search, name: str) -> search.Optimiser:
    """The built-in optimiser `name`, with the settings that a study gives it."""
    return search.OPTIMISERS[name](**settings.model_dump(by_alias=True, exclude_none=True)[name])


def default_populations(runs: Sequence[Run]) -> int:
    """One on a CPU. On a GPU, enough for each of the `runs` that together they fill a call."""
    if not on_a_gpu():
        return 1
    study = runs[0].study
    lanes = _GPU_LANES_OF_PLANS if study.spec.strategy.plans_ahead else _GPU_LANES
    return max(lanes // (runs[0].settings.population * len(study.scenarios) * len(runs)), 1)


def populations_of(runs: Sequence[Run]) -> int:
    """How many populations each of these runs has. An optimiser on trial has just one."""
    keys = runs[0].settings
    if runs[0].optimiser is None or not keys.polish:
        return 1
    return keys.populations or default_populations(runs)


def designs_per_call(runs: Sequence[Run]) -> int:
    """How many designs each of these runs has scored in one compiled call."""
    return runs[0].settings.population * populations_of(runs)


def _place_scenarios(runs: Sequence[Run], dtype: str, designs: int) -> packing.Scenarios:
    """Put the runs' scenarios on as many devices as suit that many `designs` in each run."""
    studies = [run.study for run in runs]
    if runs[0].reseeded:
        studies, designs = studies[:1], designs * len(runs)
    years = sum(len(study.scenarios) for study in studies)
    mesh = packing.mesh_for(designs, years)
    return packing.place(studies, np.dtype(dtype), mesh, runs[0].year_step)


def _exhaust(run: Run, progress: Progress | None) -> search.Outcome:
    run.check()
    with jax.enable_x64(True):  # rounding must not hide a design that lies on a limit
        return search.exhaust(
            lambda sizes: evaluate(run.study, sizes),
            run.space,
            levels=run.settings.exhaustive.levels,
            progress=progress,
        )


_cached_objectives: WeakKeyDictionary[Study, CachedObjective] = WeakKeyDictionary()


def _objective(run: Run, scenarios: packing.Scenarios) -> Objective | CachedObjective:
    """Choose the objective. Many searches of one study share scores, if its plans are slow."""
    if not (run.reseeded and run.study.spec.strategy.plans_ahead):
        return batch.score_runs
    return _cached_objectives.setdefault(
        run.study, CachedObjective(batch.score_runs, scenarios.mesh.size)
    )


def search_all(
    runs: Sequence[Run], progress: Progress | None = None, objective: Objective | None = None
) -> list[search.Outcome]:
    """Search `runs` of one kind, with no polish. `progress` follows the first."""
    if runs[0].optimiser is None:
        return [_exhaust(run, progress) for run in runs]

    def tell(done: int, npc: Any, violation: Any) -> None:
        if progress:
            progress(done, float(npc[0]), float(violation[0]))

    keys, optimisers = runs[0].settings, [run.optimiser for run in runs]
    # With no polish, the optimiser itself is on trial, and covers any range evenly as published.
    scale = np.array([search_scale(x.widths, x.space) for x in runs] if keys.polish else np.inf)
    with jax.enable_x64(False):  # so that the result does not hang on the caller's setting
        scenarios = _place_scenarios(runs, "float32", designs_per_call(runs))
        return search.minimise_each(
            objective or _objective(runs[0], scenarios),
            [run.space for run in runs],
            [one for one in optimisers if one is not None],
            seeds=[run.settings.seed for run in runs],
            args=(scenarios,),
            population=keys.population,
            iterations=keys.iterations,
            patience=[run.settings.patience for run in runs],
            progress=tell,
            compiler_options=runtime.compiler_options(),
            optimiser_options=runtime.optimiser_options(),
            scale=scale,
            min_gain=np.array([run.min_gain for run in runs]),
            populations=populations_of(runs),
        )


@contextmanager
def _in_precision(dtype: str) -> Iterator[None]:
    """The last digits, in float64, take so few designs that a GPU would not repay its compiling."""
    exact = dtype == "float64"
    with jax.enable_x64(exact), on_the_cpu() if exact else nullcontext():
        yield


def _run_in_lockstep(
    runs: Sequence[Run], tasks: Iterable[Steps[T]], dtype: str = "float32"
) -> list[T]:
    with _in_precision(dtype):
        shape = len(runs), designs_per_call(runs), len(runs[0].study.variables)
        return drive_tasks(list(tasks), _place_scenarios(runs, dtype, shape[1]), shape, dtype)


def _follows_gradient(run: Run, outcome: search.Outcome) -> bool:
    """Whether to follow the gradient, which takes seconds to compile.

    After a search that had settled or handed over, the rest of the polish does as well without it.
    Through a plan, it takes longer to compile than the whole search takes to run.
    """
    lower, upper, unit = run.space
    if run.settings.gradient_steps == 0 or not ((unit == 0) & (lower < upper)).any():
        return False
    costs = outcome.costs
    gained = abs(costs[max(len(costs) - 1 - _SETTLING, 0)] - costs[-1])
    settled = len(costs) > _SETTLING and gained <= 1e-3 * abs(costs[-1])
    settled |= bool(run.min_gain) and GAIN_WINDOW <= len(costs) < run.settings.iterations
    return run.settings.gradient_steps is not None or not (
        settled or run.study.spec.strategy.plans_ahead
    )


@on_the_cpu()
def _gradient_proposals(
    runs: Sequence[Run], starts: list[Designs], walks: list[bool]
) -> list[Designs]:
    """For each run that `walks`, the designs on its way down the gradient."""
    if not any(walks):
        return [start[None] for start in starts]
    space = search.Space(*np.array([run.space for run in runs], np.float32).swapaxes(0, 1))
    steps = runs[0].settings.gradient_steps or _GRADIENT_STEPS
    with jax.enable_x64(False):
        scenarios = packing.place(
            [run.study for run in runs], np.dtype("float32"), packing.mesh_for(1), runs[0].year_step
        )
        points, widths = np.array([starts, [run.widths for run in runs]], np.float32)
        paths = runtime.jit_tuned(descend_gradient, 1)(steps, points, space, widths, scenarios)
    ways = zip(np.asarray(paths, float), starts, walks, strict=True)
    return [path if walked else start[None] for path, start, walked in ways]


def _finish(
    runs: Sequence[Run], outcomes: Sequence[search.Outcome], wanted: int
) -> Iterator[Found]:
    """Polish and confirm the first `wanted` runs. The rest only keep the batch's shape."""

    def finishers_with(effort: Effort, dtype: str = "float32") -> list[Finisher]:
        with _in_precision(dtype):
            size = min(designs_per_call(runs), max(runs[0].designs_asked_for, _MOST_POLISHED))
        return [Finisher(x.space, x.settings.seed, size, effort, x.widths) for x in runs]

    frugal, dtype = isinstance(runs[0].study.spec.strategy, Optimal), "float32"
    refines = not runs[0].slow_to_compile
    finishers = finishers_with(FRUGAL if frugal else EXPLORING if refines else THOROUGH)
    paths = [x.tidy(y.points.astype(float)) for x, y in zip(finishers, outcomes, strict=True)]
    bests = [path[-1] for path in paths]
    starts = [
        best if run.start is None else x.tidy(run.start)
        for run, x, best in zip(runs, finishers, bests, strict=True)
    ]
    if runs[0].settings.polish:
        guides = [x if run.relies_on_start else None for run, x in zip(runs, starts, strict=True)]
        proposals = _gradient_proposals(runs, bests, list(map(_follows_gradient, runs, outcomes)))
        bests = _run_in_lockstep(runs, map(Finisher.polish, finishers, bests, proposals, guides))
        if not runs[0].reseeded and (len(runs) > 1 or runs[0].neighbours):
            # Points that differ in their seed, say, are there to show what each finds by itself.
            near = [*map(Neighbour, (run.settings for run in runs), bests), *runs[0].neighbours]
            others = [np.array([x.design for x in near if x.settings == y.settings]) for y in runs]
            bests = _run_in_lockstep(runs, map(Finisher.learn_from, finishers, bests, others))
    if runs[0].start is not None:
        bests = _run_in_lockstep(runs, map(Finisher.best_of, finishers, bests, starts))
    strayed = [
        run.relies_on_start and x.differs(best, start, _STRAYED)
        for run, x, best, start in zip(runs, finishers, bests, starts, strict=True)
    ]
    if runs[0].settings.polish and refines:
        earlier, finishers = finishers, finishers_with(FINE, "float64")
        for new, old in zip(finishers, earlier, strict=True):
            new.tried = old.tried
        dtype = "float64"
        bests = _run_in_lockstep(runs, map(Finisher.refine, finishers, bests), dtype)
    if any(skips := [skips_years(run.study, run.year_step) for run in runs]):
        # Each design is checked in the project years that its search skipped, and mended.
        runs = [x._replace(settings=x.settings.model_copy(update={"year_step": 1})) for x in runs]
        bests = _run_in_lockstep(runs, map(Finisher.recheck, finishers, bests, skips))
    exact = [partial(score_exactly, run.study) for run in runs[:wanted]]
    confirmed = _run_in_lockstep(runs, map(Finisher.confirm, finishers, bests, paths, exact), dtype)
    each = zip(runs, confirmed, outcomes, finishers, paths, strayed, strict=False)
    for run, (best, (npc, violation)), outcome, finisher, path, far in each:
        if run.optimiser is None and (outcome.violations[-1], outcome.costs[-1]) < (violation, npc):
            # An exhaustive search is in float64, and may find a design that float32 misjudges.
            best, (npc, violation) = path[-1], score_exactly(run.study, path[-1])
        design = dict(zip(run.study.variables, best.tolist(), strict=True))
        yield Found(design, float(npc), float(violation), outcome, finisher.tried, strayed=far)


def even_width(count: int, most: int) -> int:
    """The width of the fewest chunks, all alike, that hold `count` with at `most` in each."""
    return math.ceil(count / math.ceil(count / max(most, 1)))


def pad(items: Sequence[T], width: int) -> list[T]:
    """Repeat the last of the `items` up to `width`, as a new shape would compile again."""
    return [*items, *[items[-1]] * (width - len(items))]


def _rehearsing(runs: Sequence[Run]) -> AbstractContextManager[None]:
    """Compile the objective, and beside it the optimiser and all that follows the search."""
    run, score = runs[0], runtime.jit_tuned(batch.score_runs)
    # A user's own code may not be safe to run in two threads.
    built_in = type(run.optimiser) in search.OPTIMISERS.values() and not run.study.spec.extensions()
    if not (built_in and rehearsal.book_rehearsal((run.kind, len(runs)))):
        return nullcontext()

    def with_blanks(function: Callable[..., Any], dtype: str) -> None:
        with _in_precision(dtype):
            scenarios = _place_scenarios(runs, dtype, designs_per_call(runs))
            shape = len(runs), designs_per_call(runs), len(run.study.variables)
            function(put_on_same_devices(np.full(shape, np.nan, dtype), scenarios), scenarios)

    brief = [x._replace(settings=x.settings.model_copy(update={"patience": 1})) for x in runs]
    year = run.study.scenarios[0]
    largest = {name: most for name, (_, most) in year.bounds.items()}
    later: list[rehearsal.Job] = [partial(x, year, largest) for x in (one_year, causal_costs)]
    if run.settings.polish and not run.slow_to_compile and len(runs) <= _MOST_FINISHERS:
        later.insert(0, partial(with_blanks, score, "float64"))
    with_blanks(score.trace, "float32")
    optimiser = partial(search_all, brief, None, batch.score_nothing)
    return rehearsal.rehearsing(partial(with_blanks, score, "float32"), optimiser, later)


def finish(runs: Sequence[Run], outcomes: Sequence[search.Outcome], width: int) -> list[Found]:
    """Polish and confirm each outcome, in the batches that `width` searches would have."""
    width, found = even_width(width, _MOST_FINISHERS), list[Found]()
    for first in range(0, len(runs), width):
        chunk = slice(first, first + width)
        found += _finish(pad(runs[chunk], width), pad(outcomes[chunk], width), len(runs) - first)
    return found[: len(runs)]


def furthest_only(progress: Progress | None) -> Progress | None:
    """Pass on only a count that is further than before, where several searches count from zero."""
    furthest = 0

    def tell(done: int, npc: float, violation: float) -> None:
        nonlocal furthest
        if progress and done > furthest:
            furthest = done
            progress(done, npc, violation)

    return progress and tell


def _solve_once(runs: Sequence[Run], progress: Progress | None, width: int) -> list[Found]:
    wanted, runs = len(runs), pad(runs, width if runs[0].optimiser is not None else 0)

    def finished() -> list[Found]:
        found = finish(runs[:wanted], outcomes[:wanted], len(runs))
        return [one._replace(populations=populations_of(runs)) for one in found]

    with _rehearsing(runs):
        outcomes = search_all(runs, progress)
        if runs[0].slow_to_compile:  # its polish needs nothing new, and need not wait
            return finished()
    return finished()


def solve(runs: Sequence[Run], progress: Progress | None = None, width: int = 0) -> list[Found]:
    """Search `runs` of one kind as a batch at least `width` wide, then polish and confirm them.

    A run whose start proves to be no guide is searched again without it, and keeps the better.
    """
    progress = furthest_only(progress) if runs[0].start is not None else progress
    founds = _solve_once(runs, progress, width)
    if strayed := [index for index, found in enumerate(founds) if found.strayed]:
        afresh = [runs[index]._replace(start=None) for index in strayed]
        again = _solve_once(afresh, progress, max(width, len(runs)))
        for index, new in zip(strayed, again, strict=True):
            old = founds[index]
            tried = old.outcome.evaluations + old.finishing_evaluations + new.finishing_evaluations
            best = min(new, old, key=lambda found: (found.violation, found.npc))
            founds[index] = best._replace(outcome=new.outcome, finishing_evaluations=tried)
    return founds


def idle_keys(study: Study, design: Mapping[str, float]) -> Iterator[str]:
    """Name the searched keys that mean nothing in a design, and so end anywhere in their ranges.

    They are the keys of components with no size, and `charge_to` with no battery to charge.
    """
    parts = study.components
    bought = {
        name
        for name, part in parts.items()
        if any(design.get(key, size) != 0 for key, size in part.sizes(name).items())
    }
    stores = any(parts[name].slot == "battery" for name in bought)
    for name, one in study.spec.searched.items():
        if one.component not in {None, *bought} or (one.key == "charge_to" and not stores):
            yield name


def idle_value(study: Study, name: str) -> float:
    """Zero or, for a key such as an efficiency that cannot be zero, the bottom of its range."""
    one = study.spec.searched[name]
    try:
        if one.min:
            study.with_overrides({one.place: 0.0})
    except InputError:
        return one.min
    return 0.0


def with_idle_keys_cleared(study: Study, found: Found) -> Found:
    """Set a design's `idle_keys` to zero, unless that is worse, as it may be for a new type."""
    design = found.design | {x: idle_value(study, x) for x in idle_keys(study, found.design)}
    if design == found.design:
        return found
    cleared = found.moved_to(study, design.values())
    no_dearer = cleared.npc <= found.npc + 1e-9 * abs(found.npc)
    return cleared if no_dearer and cleared.violation <= found.violation * (1 + 1e-9) else found
