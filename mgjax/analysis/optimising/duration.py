"""A warning, before a search starts, that it will take hours or days.

The time is reckoned from the count of design-hours, and not measured, as a single iteration of such
a search can take an hour.
"""

import logging
from collections.abc import Iterable

from mgjax.analysis.optimising.runs import Run
from mgjax.engine.convexity import with_convexity
from mgjax.engine.growth import search_sampling
from mgjax.engine.model import model_of
from mgjax.runtime import hosts
from mgjax.runtime.configuring import usable_cores
from mgjax.series.year import HOURS
from mgjax.study.schema.strategies import Optimal
from mgjax.study.study import Study

_HOUR = 3600
_LONG = 2 * _HOUR
# A core's time for a design-hour, typical of those in docs/performance.md.
_GREEDY_NS, _HYDROGEN_NS, _DAY_AHEAD_NS, _OPTIMAL_NS, _REGIMES_NS = 5, 30, 80, 250, 1500
_JOINT_NS = 300  # more, for each store of a joint plan
_MEAN_DAYS_HOURS = 288
_POLISH_ROUNDS = 50
_RESULT_SECONDS = 0.02  # to simulate and report one scenario of one design


def _nanoseconds(study: Study) -> float:
    strategy = study.spec.strategy
    if strategy.plans_ahead:
        [model] = with_convexity([model_of(study.scenarios[0])])
        stores = len(model.plant({x.name: 1.0 for x in model.parts}).stores) * model.plans_jointly
        if isinstance(strategy, Optimal):
            return (_OPTIMAL_NS if all(model.convex) else _REGIMES_NS) + _JOINT_NS * stores
        return _DAY_AHEAD_NS + _JOINT_NS * stores
    return _HYDROGEN_NS if study.spec.has("hydrogen_tank") else _GREEDY_NS


def seconds_for(run: Run) -> float:
    """Roughly how long `run` takes on this machine's cores, if it does not stop early."""
    study, keys = run.study, run.settings
    designs = run.length * (1 if run.optimiser is None else run.designs_asked_for)
    designs = (designs + keys.polish * _POLISH_ROUNDS * keys.population) * bool(study.variables)
    hours = _MEAN_DAYS_HOURS if keys.reduced_year or study.settings.project.mean_days else HOURS
    if study.years_differ:
        hours *= int(search_sampling(study, run.year_step).simulated.sum())
    each = designs * hours * _nanoseconds(study) / 1e9 / usable_cores() + _RESULT_SECONDS
    return each * len(study.scenarios)


def warn_if_long(sample: Iterable[Run], count: int = 1) -> None:
    """Log how long `count` searches will take, if that is hours. They are like the `sample`."""
    each = list(map(seconds_for, sample))
    seconds = count * sum(each) / max(len(each), 1)
    if seconds < _LONG or not hosts.first():
        return
    hours = seconds / _HOUR
    time = f"{hours:.0f} hours" if hours < 48 else f"{float(f'{hours / 24:.2g}'):,.0f} days"
    subject = "This search" if count == 1 else f"These {count:,} searches"
    logging.getLogger("mgjax").warning(
        f"{subject} may take about {time} in all, by a rough estimate for this machine's "
        f"{usable_cores()} CPU cores. To shorten that, {'run fewer, ' * (count > 1)}lower "
        "search.population or search.iterations, or draw fewer scenarios."
    )
