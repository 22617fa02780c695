"""Searching a study for a front of several objectives, with many seeds side by side."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from mgjax import runtime, search
from mgjax.analysis.optimising.runs import Run, search_scale
from mgjax.engine import batch, figures, packing
from mgjax.errors import Note, bad_input, short_list, suggest
from mgjax.study.loading.study_file import dotted
from mgjax.study.study import Study

Objectives = Iterable[str] | Mapping[str, str]

MOST_UNMET = 0.1  # with no limit at all on the unmet load, the cheapest system is none
_MAXIMISED = ("ssr", "renewable", "autonomy", "outage_survival")
_UNMET = {"lpsp_max": ("lpsp", "elf", "unmet"), "ev_elf_max": ("ev_elf", "ev_lpsp")}
_UNMET |= {"elf_max": _UNMET["lpsp_max"], "hydrogen_lpsp_max": ("hydrogen_lpsp",)}
_UNMET |= {"flexible_lpsp_max": ("flexible_lpsp",)}
_BEYOND = 0.1  # the reference point is this share of each objective's range beyond its worst


@dataclass(frozen=True)
class Goals:
    """What a front trades off. Called, it is the objective of a search."""

    names: tuple[str, ...]
    signs: tuple[int, ...]  # -1 for one that is maximised

    @classmethod
    def of(cls, objectives: Objectives) -> "Goals":
        """Read names, each with any "max:" or "min:" before it, or directions by name."""
        if isinstance(objectives, Mapping):
            objectives = [f"{way}:{name}" for name, way in objectives.items()]
        given = objectives.split(",") if isinstance(objectives, str) else objectives
        signs, texts = {}, short_list(given, "objectives", 1000)
        for text in texts:
            way, _, name = (part.strip() for part in str(text).rpartition(":"))
            if way not in ("", "min", "max"):
                mend = f'Write "max:{name}" or "min:{name}".'
                raise bad_input("objectives", f'"{way}" is not a direction', mend)
            signs[name] = -1 if way == "max" or (not way and name in _MAXIMISED) else 1
        if not 2 <= len(signs) == len(texts) <= 4:
            mend = 'Name each once, as in ["npc", "co2"].'
            raise bad_input("objectives", "must be two to four different measures", mend)
        return cls(tuple(signs), tuple(signs.values()))

    @property
    def directions(self) -> dict[str, str]:
        """Whether each is sought at its "min" or its "max"."""
        return {x: "min" if y > 0 else "max" for x, y in zip(self.names, self.signs, strict=True)}

    def __call__(self, sizes: Array, scenarios: packing.Scenarios) -> tuple[Array, Array]:
        found = batch.figures_of_runs((*self.names, "violation"), sizes, scenarios)
        costs = [sign * found[name] for name, sign in zip(self.names, self.signs, strict=True)]
        return jnp.stack(costs, axis=-1), found["violation"]

    def reference_for(self, costs: np.ndarray, given: Any = None) -> np.ndarray:
        """The signed reference point of a hypervolume: the one `given`, or else beyond `costs`."""
        if given is None:
            if not len(costs):
                return np.full(len(self.names), np.nan)
            spans, worst = np.ptp(costs, axis=0), costs.max(axis=0)
            return worst + _BEYOND * np.where(spans > 0, spans, np.where(worst, abs(worst), 1))
        listed: Any = [given.get(x) for x in self.names] if isinstance(given, Mapping) else given
        point = pd.to_numeric(np.ravel(listed), errors="coerce").astype(float)
        if len(point) != len(self.names) or not np.isfinite(point).all():
            mend = f"Give the worst value that counts of {', '.join(self.names)}."
            raise bad_input("reference", "is not a number for each objective", mend)
        return point * self.signs

    def by_name(self, costs: np.ndarray) -> dict[str, float | None]:
        """Turn one point's signed costs back into its measures, with `None` for NaN."""
        each = zip(self.names, (costs * self.signs + 0.0).tolist(), strict=True)
        return {name: None if np.isnan(value) else value for name, value in each}


def front_optimiser(algorithm: Any, place: str) -> search.Optimiser:
    """The built-in optimiser of several objectives that has this name, or else `algorithm`."""
    if not isinstance(algorithm, str):
        return algorithm
    if algorithm not in search.FRONT_OPTIMISERS:
        mend = f"Use one of: {', '.join(search.FRONT_OPTIMISERS)}."
        raise bad_input(place, f'"{algorithm}" is not an optimiser for several objectives', mend)
    return search.FRONT_OPTIMISERS[algorithm]()


def _check_names(study: Study, names: Sequence[str]) -> None:
    for name in names:
        if name in ("violation", "feasible", "objective") or name.startswith(figures.HOURLY):
            raise bad_input("objectives", f'"{name}" cannot be an objective', "Choose a measure.")
    try:
        figures.check_names(study, names)
    except figures.NotCompiledError as error:
        problem, known = error.problems[0], {x for x in error.known if "." not in x} - {"violation"}
        message = f'"{problem.place}" is not a measure that a search of this study can compute'
        raise bad_input("objectives", message, suggest(problem.place, sorted(known))) from None


def _limit_changes(study: Study, goals: Goals) -> Iterator[tuple[str, float | None]]:
    """Find the limits that hold an objective at its ideal, and so leave nothing to trade."""
    for key, limit in study.limits.items():
        name, _, side = key.rpartition("_")
        bears = {*_UNMET.get(key, [name])} & {*goals.names}
        ideal = limit == 0 if side == "max" else limit == 1 and name != "autonomy"
        if bears and ideal:
            yield key, MOST_UNMET if key in _UNMET else None


def study_for(study: Study, goals: Goals) -> tuple[Study, list[str]]:
    """Make the study in which a front of these `goals` is sought, and notes on how it differs."""
    if study.uncertain_years and study.uncertain_years.keys.objective == "per-scenario":
        message = 'is "per-scenario", but each design of a front is for all the scenarios'
        raise bad_input("uncertainty.objective", message, 'Set it to "expected".')
    changes, notes = dict(_limit_changes(study, goals)), []
    for key, limit in study.limits.items():
        place, name = f"constraints.{key}", key.rpartition("_")[0]
        if key in changes:
            fate = "lifted" if changes[key] is None else f"raised to {changes[key]}"
            notes.append(
                f"{place} = {limit:g} would leave nothing to trade, so it was {fate}. "
                "Give it another value to choose where the front ends."
            )
        elif (limit or key.endswith("_max")) and {*_UNMET.get(key, [name, f"measure_{name}"])} & {
            *goals.names
        }:
            notes.append(f"The front keeps to {place} = {limit:g}. Loosen that to see more of it.")
    steered = [x for x in goals.names if x in ("co2", "ssr", "renewable")]
    if steered and study.spec.strategy.heeds_shadow_prices:
        notes.append(
            f"Each design is dispatched for the least cost, and not for its {steered[0]}. A front "
            f"against {steered[0]} steers the dispatch by each limit too, and so may cost less."
        )
    # With no polish to mend them, designs must hold in every hour and year from the start.
    keys = {"search.polish": False, "search.reduced_year": False}
    limits = {dotted("constraints", key): limit for key, limit in changes.items()}
    study = study.with_overrides(keys | limits)
    _check_names(study, goals.names)
    return study, [Note("search", note) for note in notes]


def search_fronts(
    study: Study,
    goals: Goals,
    optimiser: search.Optimiser,
    seeds: Sequence[int],
    keep: int,
    progress: Callable[[int], None] | None = None,
) -> list[search.Front]:
    """Find a front of at most `keep` designs for each seed, in float32."""
    keys = study.settings.search
    run, designs = Run(study, optimiser, keys), keys.population * len(seeds)
    with jax.enable_x64(False):  # so that the result does not hang on the caller's setting
        mesh = packing.mesh_for(designs, len(study.scenarios))
        return search.find_fronts(
            goals,
            run.space,
            optimiser,
            seeds=seeds,
            args=(packing.place([study], np.dtype("float32"), mesh, keys.year_step or 1),),
            population=keys.population,
            iterations=keys.iterations,
            keep=keep,
            progress=progress,
            compiler_options=runtime.compiler_options(),
            optimiser_options=runtime.optimiser_options(),
            scale=search_scale(run.widths, run.space),
        )
