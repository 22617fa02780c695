"""Sizing the generators or the grid of a baseline, where the study gives them ranges.

A baseline is the study's own model with most sizes at zero and most limits out of reach. It is
scored in batches of the search's own shape, and so after a search there is nothing to compile.
"""

import hashlib
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace

import jax
import numpy as np

from mgjax.analysis.cross_checks import MATTERS, old_default_note
from mgjax.analysis.optimising.polish import Finisher
from mgjax.analysis.optimising.runs import Run, designs_per_call, likely_widths
from mgjax.analysis.optimising.tasks import Designs, Steps, drive_tasks
from mgjax.engine import packing
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import Model, model_of, searched_model
from mgjax.results.baseline import (
    baseline_model,
    baseline_variables,
    kept_sizes,
    simulate_baseline,
    sizes_on_site,
    stranded_notes,
)
from mgjax.results.result import Result
from mgjax.results.scenarios import quantile
from mgjax.runtime.devices import on_the_cpu
from mgjax.search import Space
from mgjax.study.study import Study

_MOST_COMBINATIONS = 1024
_LEVELS, _ZOOMS = 99, 4  # which narrow a likely width to under a millionth
_KEEPS = "finance.baseline_keeps_existing"
_NEW_DEFAULTS = {"finance.baseline_sizing": "own", _KEEPS: True}
_MOST_KEPT = 256
_found: dict[bytes, dict[str, float]] = {}  # as most points of a sweep have the same baseline


def _sized_model(study: Study, model: Model, sizes: Mapping[str, float]) -> Model:
    model = baseline_model(study, model)
    return replace(model, fixed={name: np.float64(sizes[name]) for name in model.fixed})


def _hash_problem(study: Study, models: list[Model], space: Space) -> bytes:
    """Hash the sizing problem, leaving out the equipment that the baseline lacks."""
    keys = study.settings.uncertainty, study.settings.search.seed, study.spec.extensions()
    digest = hashlib.sha256(repr(keys).encode())
    most = models[0].fixed | dict(zip(study.variables, space.upper, strict=True))
    built = {owner for name, owner in study.size_owners.items() if most[name]}
    for model in models:
        parts = tuple(x for x in model.parts if (x.component.follows or x.name) in built)
        series = {x.name: model.inputs.components.get(x.name, {}) for x in parts}
        rest = replace(model, parts=parts, inputs=model.inputs._replace(components=series))
        leaves, tree = jax.tree.flatten((rest, tuple(space), study.probabilities))
        digest.update(repr(tree).encode())
        for leaf in leaves:
            digest.update(np.asarray(leaf).tobytes())
    return digest.digest()


def _best_of(designs: Designs) -> Steps[Designs]:
    return designs[np.lexsort((yield designs).T)[0]]


def _levels(low: float, high: float, unit: float, most: int) -> list[float]:
    """Up to `most` sizes from `low` to `high`, in whole units or to six significant digits."""
    even = np.linspace(low, high, most)
    tidy = (np.round(even / unit) * unit).round(10) if unit else [float(f"{x:.6g}") for x in even]
    return np.unique(np.clip(tidy, low, high)).tolist()


def _find_cheapest(finisher: Finisher) -> Steps[Designs]:
    """Search the baseline's sizes: every combination of few units, or else ever finer grids.

    Several sizes that are not few units are polished from scattered starts.
    """
    lower, upper, units = (np.asarray(part, float) for part in finisher.space)
    free, whole = lower < upper, units > 0
    counts = np.where(whole, (upper - lower) / np.where(whole, units, 1), np.inf).round() + 1
    if np.prod(counts[free]) <= _MOST_COMBINATIONS:
        every = map(_levels, lower, upper, units, np.where(free, counts, 1).astype(int))
        return (yield from _best_of(np.array(list(itertools.product(*every)))))
    if free.sum() > 1:  # they trade against each other along a ridge, which a grid cannot follow
        likely = lower, lower + finisher.widths
        scattered = finisher.random.uniform(*likely, (_MOST_COMBINATIONS // 2, len(lower)))
        return (yield from finisher.polish(upper, scattered))
    best = upper
    excess = ((upper - lower)[free] / finisher.widths[free]).item()
    for _ in range(_ZOOMS + round(np.log(excess) / np.log(_LEVELS / 2))):
        axes = list(map(_levels, lower, upper, units, itertools.repeat(_LEVELS)))
        best = yield from _best_of(np.array([*itertools.product(*axes), best]))
        places = [np.searchsorted(axis, size) for axis, size in zip(axes, best, strict=True)]
        lower = np.array([x[max(n - 1, 0)] for x, n in zip(axes, places, strict=True)])
        upper = np.array([x[min(n + 1, len(x) - 1)] for x, n in zip(axes, places, strict=True)])
    return best


def _search_sizes(
    study: Study, models: list[Model], space: Space, sizes: Mapping[str, float]
) -> Designs:
    """Find the best design for `models` in float32, and move it if float64 shows a missed limit."""
    keys, width = study.settings.search, designs_per_call([Run.of(study)])
    finisher = Finisher(space, keys.seed, width, widths=likely_widths(study, space))

    def exact(values: Designs) -> tuple[float, float]:
        design = dict(zip(study.variables, values.tolist(), strict=True))
        years = (_sized_model(study, model_of(year), sizes) for year in study.scenarios)
        each = [simulate_exactly(model, design).assessment for model in years]
        confidence = packing.risk_of(study)[2] if len(each) > 1 else 1.0
        missed = quantile([one.violation for one in each], study.probabilities, confidence)
        return float(np.dot(study.probabilities, [one.objective for one in each])), missed

    def steps() -> Steps[Designs]:
        best = yield from _find_cheapest(finisher)
        larger = np.linspace(best, space.upper, keys.population)
        return (yield from finisher.confirm(best, larger, exact))[0]

    with jax.enable_x64(False):
        mesh = packing.mesh_for(width, len(models))
        scenarios = packing.pack_models(models, [study], np.dtype("float32"), mesh)
        shape = 1, width, len(study.variables)
        return drive_tasks([steps()], scenarios, shape, "float32")[0]


@on_the_cpu()
def baseline_sizes(study: Study, design: Mapping[str, float]) -> dict[str, float]:
    """Find the cheapest reliable sizes of the baseline's variables, over all the scenarios.

    Searched keys other than sizes stay as they are in `design`.
    """
    if not (free := baseline_variables(study)):
        return {}
    sizes = kept_sizes(study, model_of(study.scenarios[0]), design)
    held = dict(design) | sizes
    # An idle key is held at its min, so that it does not make a new question.
    for name, one in study.spec.searched.items():
        held[name] = held[name] if sizes.get(one.component or "", 1) else one.min
    ends = [study.bounds[name] if name in free else (held[name],) * 2 for name in study.variables]
    units = np.asarray(Run.of(study).space.step) * np.isin(study.variables, free)
    lower, upper = np.transpose(ends)
    space = Space(lower, upper, units)
    models = [_sized_model(study, searched_model(x, in_full=True), sizes) for x in study.scenarios]
    if (key := _hash_problem(study, models, space)) not in _found:
        best = _search_sizes(study, models, space, sizes)
        if len(_found) == _MOST_KEPT:
            del _found[next(iter(_found))]
        _found[key] = {
            x: float(size) for x, size in zip(study.variables, best, strict=True) if x in free
        }
    return _found[key]


def baseline_notes(study: Study, result: Result) -> Iterator[str]:
    """Warn where the baseline is at the end of a range, serves less, or strands equipment."""
    if not (baseline := result.finance["baseline"]):
        return
    for name in baseline_variables(study):
        least, most = study.bounds[name]
        if least < most <= baseline["design"].get(name, 0):
            yield f"The baseline has {name} at its max, {most:g}: a wider range may improve it."
    if result.years is not None and "unmet_by_year" in baseline:
        more = baseline["unmet_by_year"] - result.years["unmet"]
        if more.sum() > len(more):  # a kWh a year
            yield (
                f"Over the project, the baseline leaves {more.sum():,.0f} kWh more unmet than this "
                f"design, first in year {(more > 1).idxmax()}. It is a lesser service, and saves "
                "the cost of that energy."
            )
    yield from stranded_notes(study)


def old_baseline_notes(study: Study, result: Result, design: Mapping[str, float]) -> Iterator[str]:
    """Warn of each old default of the baseline that moves its cost, or the saving, by over 1%."""
    if not result.finance["baseline"]:
        return
    old = result.finance["baseline"]["npc"]
    # A saving of nothing must not make a rounding error matter.
    scale = max(min(abs(old), abs(old - result.npc)), 1e-6 * abs(old))
    for key in filter(study.old_defaults.__contains__, _NEW_DEFAULTS):
        # Where each scenario has its own design, the result is that of the study's own year.
        if study.uncertain_years and "hourly" not in (result.uncertainty or {}):
            study = study.scenario_set.usual
        newer = study.with_overrides({key: _NEW_DEFAULTS[key]})
        if key == _KEEPS and not sizes_on_site(study):
            continue
        sizes, each = baseline_sizes(newer, design), []
        for year in study.scenarios:  # which have their models already
            other = simulate_baseline(newer, simulate_exactly(model_of(year), design), sizes)
            assert other is not None
            each.append(other.assessment.npc)
        npc = float(np.dot(study.probabilities, each))
        if abs(npc - old) > MATTERS * scale:
            change = f"the baseline would cost {npc:,.0f} in place of {old:,.0f}"
            if key == _KEEPS:
                change += f", as it would keep the existing {', '.join(sizes_on_site(study))}"
            yield old_default_note(study, key, change)
