"""Optimisers on trial, for `compare` and `tune`: many unpolished runs of one study.

Runs of one shape are searched side by side, and their answers are then scored together in float64.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from numbers import Integral
from typing import Any, NamedTuple

import jax
import numpy as np

from mgjax import search
from mgjax.analysis.optimising.polish import Finisher
from mgjax.analysis.optimising.runs import (
    Run,
    even_width,
    finish,
    idle_keys,
    idle_value,
    optimiser_of,
    pad,
    search_all,
)
from mgjax.analysis.optimising.tasks import Designs
from mgjax.analysis.outside_optimisers import score_in_float64
from mgjax.components.base import Component
from mgjax.components.battery import Battery
from mgjax.engine.batch import score_exactly
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.growth import skips_years
from mgjax.engine.model import model_of
from mgjax.errors import MOST_SEEDS, Note, bad_input, checked_count, short_list, suggest
from mgjax.results.notes import study_notes
from mgjax.runtime.devices import on_a_gpu
from mgjax.study.schema.settings import Search
from mgjax.study.study import Study

Row = dict[str, Any]

# Designs in one call. They fill the device, and no more are taken, which bounds the memory.
_CPU_DESIGNS, _GPU_DESIGNS = 16_384, 262_144
_CPU_SCORED, _GPU_SCORED = 64, 4096  # answers in a float64 call. One width compiles once.
_MOST_STEPS = 2_000_000  # runs times iterations in a batch, each of which keeps a design
_NEAR = 1e-5  # a violation below this may be only rounding
# How far a design that rounding misled is moved, as a share of each size, and in how many
# directions. Each is tried both ways. The first scales all the sizes alike, which usually does.
_NUDGES = (1e-5, 1), (1e-5, 8), (1e-4, 8), (1e-3, 8), (1e-2, 8)
_REDUCED = (
    "These figures are for the 288-hour year. In the full one, the designs may not be feasible."
)


class Batch(NamedTuple):
    """Runs that have ended together."""

    places: list[int]  # in the list of runs that was given
    rows: list[Row]
    outcomes: list[search.Outcome]


def built_in_optimiser(study: Study, name: str, place: str) -> search.Optimiser:
    """The optimiser of that `name`, with the study's settings for it."""
    if name not in search.OPTIMISERS:
        raise bad_input(place, f'"{name}" is not an optimiser', suggest(name, search.OPTIMISERS))
    return optimiser_of(study.settings.search, name)


def listed_seeds(study: Study, seeds: int | Iterable[int], least: int) -> list[int]:
    """Check a list of seeds, or make one from a count, starting at the study's own seed."""
    if not isinstance(seeds, Iterable):
        first, count = study.settings.search.seed, checked_count(seeds, "seeds", least, MOST_SEEDS)
        seeds = [(first + n) % 2**32 for n in range(count)]
    listed = short_list(seeds, "seeds", MOST_SEEDS)
    valid = all(isinstance(seed, Integral) and 0 <= int(seed) < 2**32 for seed in listed)
    if not valid or not least <= len(set(listed)) == len(listed):
        mend = f"Give a count of {least} or more, or a list of different whole numbers from 0."
        raise bad_input("seeds", f"must give {least} or more different runs", mend)
    return list(map(int, listed))


def without_polish(study: Study) -> Study:
    """Make a study whose searches spend their whole budget, and are not polished."""
    study = study.with_overrides({"search.polish": False})  # which may raise a default budget
    return study.with_overrides({"search.patience": study.settings.search.iterations})


def runs_of(study: Study, optimiser: Any, keys: Search, seeds: Sequence[int]) -> list[Run]:
    """A run of `optimiser` for each seed, on the whole budget that `keys` give."""
    each = ({"seed": seed, "patience": keys.iterations} for seed in seeds)
    return [Run(study, optimiser, keys.model_copy(update=own), reseeded=True) for own in each]


def trial_notes(study: Study) -> list[str]:
    """List the notes that go with any trial of optimisers on `study`."""
    return [*study_notes(study), *[Note("search", _REDUCED)] * study.settings.search.reduced_year]


def _has_exact_extras(part: Component) -> bool:
    """Whether a result counts something of `part` that a search estimates, or leaves out."""
    kind = type(part)
    if kind.cost_after_search is not Component.cost_after_search:
        return True
    if isinstance(part, Battery) and kind.exact_totals is Battery.exact_totals:
        return part.wear is not None  # its cycles are counted by rainflow, in NumPy
    return kind.exact_totals is not Component.exact_totals


def exact_scores(study: Study, designs: Designs) -> Designs:
    """Find the NPC and violation that would be reported for each design, as [design, 2].

    That is one batch in float64, unless a result would differ from the search's own score, or
    there is a plan, which takes longer to compile again than to simulate for each design.
    """

    def simulated(sizes: list[float]) -> tuple[Any, Any]:
        if study.uncertain_years or study.settings.search.reduced_year:
            return score_exactly(study, sizes)
        design = dict(zip(study.variables, sizes, strict=True))
        found = simulate_exactly(model_of(study), design).assessment
        return found.npc, np.inf if np.isnan(found.npc + found.violation) else found.violation

    distinct, places = np.unique(designs, axis=0, return_inverse=True)
    if study.spec.strategy.plans_ahead or any(map(_has_exact_extras, study.components.values())):
        scores = np.array(list(map(simulated, distinct.tolist())), float).reshape(-1, 2)
    else:
        scores = score_in_float64(study, distinct, _GPU_SCORED if on_a_gpu() else _CPU_SCORED)
    return scores[places.ravel()]


def _earlier_designs(outcome: search.Outcome) -> Designs:
    """The last, second last, fourth last and so on of a search's different feasible designs."""
    feasible = outcome.violations == 0
    cheapest_first = np.unique(outcome.costs[feasible], return_index=True)[1]
    places = np.minimum(2 ** np.arange(len(cheapest_first).bit_length() + 1), len(cheapest_first))
    return outcome.points[feasible][cheapest_first[places[places > 0] - 1]].astype(float)


def _mend_rounding(
    run: Run, outcomes: Sequence[search.Outcome], designs: Designs, scores: Designs
) -> None:
    """Replace, in place, each design that only rounding has put on the wrong side of a limit.

    It gets a feasible design that is near it or, failing that, an earlier one of its own search.
    """
    tidy = Finisher(run.space, 0).tidy
    misled = np.minimum(scores[:, 1], [one.violations[-1] for one in outcomes]) <= _NEAR
    ways = np.random.default_rng(0).normal(size=(max(n for _, n in _NUDGES), designs.shape[1]))
    ways[0] = 1
    for reach, count in (*_NUDGES, (np.inf, 0)):
        if not (waiting := np.flatnonzero(misled & (scores[:, 1] > 0)).tolist()):
            return
        factors = 1 + reach * np.concatenate([ways[:count], -ways[:count]])
        clouds = [designs[n] * factors if count else _earlier_designs(outcomes[n]) for n in waiting]
        owners, tried = np.repeat(waiting, list(map(len, clouds))), tidy(np.concatenate(clouds))
        found, own = exact_scores(run.study, tried), scores[owners, 0]
        dear = found[:, 0] - own > 3 * reach * np.maximum(abs(own), 1)
        good = np.flatnonzero((found[:, 1] == 0) & ~dear)
        good = good[np.argsort(found[good, 0], kind="stable")]
        mended, cheapest = np.unique(owners[good], return_index=True)
        designs[mended], scores[mended] = tried[good[cheapest]], found[good[cheapest]]


def _clear_idle_keys(study: Study, designs: Designs, scores: Designs) -> None:
    """Set each design's `idle_keys` to zero, in place, unless that is worse."""
    cleared, value_of = designs.copy(), cache(partial(idle_value, study))
    for own in cleared if study.spec.searched else ():
        for name in idle_keys(study, dict(zip(study.variables, own.tolist(), strict=True))):
            own[study.variables.index(name)] = value_of(name)
    changed = np.flatnonzero((cleared != designs).any(1))
    found = exact_scores(study, cleared[changed])
    no_worse = (found <= scores[changed] + 1e-9 * abs(scores[changed])).all(1)
    changed = changed[no_worse]
    designs[changed], scores[changed] = cleared[changed], found[no_worse]


def confirm_answers(runs: Sequence[Run], outcomes: Sequence[search.Outcome]) -> list[Row]:
    """Round each run's answer as it will be printed, and give its row of exact figures."""
    run, study = runs[0], runs[0].study
    designs = Finisher(run.space, 0).tidy(np.array([one.points[-1] for one in outcomes], float))
    if skips_years(study, run.year_step):  # a design is mended if it fails in those years
        designs = np.array([list(x.design.values()) for x in finish(runs, outcomes, len(runs))])
    scores = exact_scores(study, designs)
    _mend_rounding(run, outcomes, designs, scores)
    _clear_idle_keys(study, designs, scores)
    names = [f"size_{name}" for name in study.variables]
    each = zip(scores.tolist(), designs.tolist(), outcomes, strict=True)
    return [
        {"feasible": miss == 0, "npc": npc, "violation": miss, "evaluations": outcome.evaluations}
        | dict(zip(names, sizes, strict=True))
        for (npc, miss), sizes, outcome in each
    ]


def batch_width(study: Study, keys: Search, count: int) -> int:
    """How many of `count` runs go side by side, in the fewest batches that each fit the device."""
    designs = (
        max(_GPU_DESIGNS // len(study.scenarios), _CPU_DESIGNS) if on_a_gpu() else _CPU_DESIGNS
    )
    return even_width(count, min(designs // keys.population, _MOST_STEPS // keys.iterations))


def run_in_batches(runs: Sequence[Run]) -> Iterator[Batch]:
    """Search all the `runs` of one study. Those that differ only in numbers share each call."""
    alike: dict[Any, list[int]] = {}
    for place, run in enumerate(runs):
        kind = type(run.optimiser), jax.tree.structure(run.optimiser)
        alike.setdefault((kind, run.settings.population, run.settings.iterations), []).append(place)
    for places in alike.values():
        width = batch_width(runs[0].study, runs[places[0]].settings, len(places))
        for first in range(0, len(places), width):
            chunk = places[first : first + width]
            own = [runs[place] for place in chunk]
            outcomes = search_all(pad(own, width))[: len(own)]
            yield Batch(chunk, confirm_answers(own, outcomes), outcomes)
