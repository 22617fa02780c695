"""One design's year in float64, with exact values for what a search only estimates.

An optimal plan is also compared with the schedules that have no foresight, and never loses to one.
"""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from mgjax import economics, runtime
from mgjax.arrays import Scalar
from mgjax.components.interface import Year
from mgjax.dispatch.planner import forward_pass
from mgjax.dispatch.totals import cycling_costs
from mgjax.engine.assessment import Assessment, Operation, appraise, operate
from mgjax.engine.convexity import with_convexity
from mgjax.engine.model import Model, repeated
from mgjax.engine.project_years import (
    Ages,
    Summary,
    ages_after,
    model_in_year,
    new_ages,
    over_the_years,
    summary_of,
)
from mgjax.engine.varied_keys import with_values
from mgjax.runtime.devices import on_the_cpu
from mgjax.series.year import Values
from mgjax.study.schema.strategies import DayAhead, Greedy, Optimal, Strategy

_ROUNDING = 1e-9


def rivals_of(model: Model) -> dict[str, Model]:
    """`model` under each of the other strategies, by name, if its own is optimal dispatch."""
    if not isinstance(own := model.strategy.restore(), Optimal):
        return {}
    strategies: dict[str, Strategy] = {
        "greedy": Greedy(),
        "day-ahead": DayAhead(lookahead_hours=12, follow_limits=own.follow_limits),
    }
    # A plan must refill the battery at the year's end, or its first charge would be free.
    refills = any(not part.device.cyclic for part in model.in_slot("battery"))
    limits = model.limits | ({"terminal_soc": 0.0} if refills else {})
    return {
        x: replace(model, strategy=one.traced(), limits=limits) for x, one in strategies.items()
    }


def may_lose(model: Model, year: Year) -> bool:
    """Whether the plan of this `year` approximates anything, so that a rival could beat it."""
    plant, inputs = year.run[:2]
    prices = np.unique([x for x in (inputs.import_price, inputs.export_price) if x is not None])
    return bool(plant.stores or plant.generators) and bool(
        not all(plant.convex)
        or forward_pass.has_others(plant)
        or inputs.metering is not None
        or len(prices) > 4  # each needs several thresholds
        or (prices < 0).any()
    )


def _running_cost(model: Model, year: Year, found: Assessment) -> float:
    """The present cost of all that a plan counts."""
    plant, totals = year.plant, year.totals
    each = zip(plant.generators, totals.running_hours, strict=True)
    unbilled: Any = sum(one.wear_per_hour * one.size * hours for one, hours in each)
    unbilled += cycling_costs(year.run.plant, year.run.totals)
    billed = sum(account.cost.running for account in found.accounts.values())
    return float(billed + unbilled * economics.annuity(model.discount_rate, model.years))


def _shortfalls(year: Year, found: Assessment) -> list[Any]:
    """All that a plan puts before its cost, what its stores end short of, and what is bought."""
    (plant, _, totals, flows), cap = year.run, year.inputs.import_cap
    over_cap = 0 if cap is None else np.maximum(flows.imported - cap, 0).sum()
    lacking: list[Any] = [totals.unmet, totals.ev_unmet, totals.reserve_shortfall, over_cap]
    for own in map(totals.of, plant.dispatchables):
        lacking += [own.get("unmet", 0), max(-own.get("level_gain", 0), 0)]
    return [*lacking, *found.excesses.values(), *year.sizes.values()]


def beats(model: Model, one: tuple[Year, Assessment], other: tuple[Year, Assessment]) -> bool:
    """Whether `one` serves as well as the `other`, and costs less to run."""
    pairs = zip(_shortfalls(*one), _shortfalls(*other), strict=True)
    if any(own > theirs * (1 + _ROUNDING) + _ROUNDING for own, theirs in pairs):
        return False
    own, theirs = (_running_cost(model, *run) for run in (one, other))
    return own < theirs - _ROUNDING * abs(theirs)


class Outcome(NamedTuple):
    """A design that has been simulated, in NumPy arrays."""

    model: Model
    year: Year  # of 8,760 hours, with any mean days repeated through their months
    assessment: Assessment
    shadow_prices: Mapping[str, Scalar]  # by the key of each limit that steered the plan
    design: Mapping[str, float]  # as it was asked for
    # Each project year by itself, if they differ. `year` is then the first, and `assessment` is of
    # them all.
    years: tuple["Outcome", ...] = ()
    borrowed_from: str | None = None  # the strategy whose schedule beat the optimal plan

    @property
    def sizes(self) -> dict[str, float]:
        """What is bought of each component at the start, and in each addition."""
        given = self.model.fixed | dict(self.design)
        added = {x.name: given[x.name] for part in self.model.parts for x in part.additions}
        return {name: float(size) for name, size in (dict(self.year.sizes) | added).items()}

    def by_year(self, figure: Callable[["Outcome"], Any]) -> Values:
        """That `figure` of each year of the project."""
        if self.years:
            return np.array([figure(one) for one in self.years], float)
        return np.full(int(self.model.years), float(figure(self)))


def _compiled(step: Callable[..., Any], *arguments: Any) -> Any:
    """Its results in NumPy. With so many small arrays, `jax.device_get` takes twice as long."""
    return jax.tree.map(np.asarray, runtime.jit_fast_compile(step)(*arguments))


_recent: deque[tuple[Any, list[Any], Operation]] = deque(maxlen=2)


def _planned_jointly(model: Model, sizes: Mapping[str, Any]) -> Operation:
    """`operate` for a joint plan, which is slow. It is kept, as a result's checks ask again."""
    leaves, structure = jax.tree.flatten((model, sizes))
    for form, numbers, operation in list(_recent):
        if form == structure and all(map(np.array_equal, numbers, leaves)):
            return operation
    operation = jax.tree.map(np.asarray, runtime.jit_tuned(operate)(model, sizes))
    _recent.append((structure, leaves, operation))
    return operation


def _operated(model: Model, design: Mapping[str, Any]) -> Operation:
    sizes = model.fixed | dict(design)
    # Every size is passed, so that each design of a study uses the same compiled code.
    chosen = {x.name: np.float64(sizes[x.name]) for x in model.parts if not x.component.follows}
    operation = (_planned_jointly if model.plans_jointly else partial(_compiled, operate))(
        model, chosen
    )
    year = operation.year(model)
    for part in model.parts:
        if (totals := part.component.exact_totals(part, year)) is not year.totals:
            operation = operation._replace(totals=year._replace(totals=totals).run.totals)
            year = operation.year(model)
    return operation


def _appraised(model: Model, design: Mapping[str, Any], operation: Operation) -> Outcome:
    # The costs do not depend on the strategy, so every strategy shares their compiled code.
    any_strategy: Strategy = Greedy()
    costed = replace(model, strategy=any_strategy.traced())
    assessment = _compiled(appraise, costed, operation)
    year = operation.year(model)
    if model.inputs.time.mean_days:
        inputs, flows = repeated((year.inputs._replace(weight=None), year.flows))
        year = year._replace(inputs=inputs, flows=flows)
    return Outcome(model, year, assessment, operation.shadow_prices, design)


def _one_year(model: Model, design: Mapping[str, Any], with_rivals: bool) -> Outcome:
    best = _appraised(model, design, _operated(model, design))
    rivals = rivals_of(model) if with_rivals and may_lose(model, best.year) else {}
    for name, rival in rivals.items():
        other = _appraised(model, design, _operated(with_convexity([rival])[0], design))
        if beats(model, (other.year, other.assessment), (best.year, best.assessment)):
            prices = {key: other.shadow_prices.get(key, 0.0) for key in best.shadow_prices}
            best = other._replace(shadow_prices=prices, borrowed_from=name)
    return best


def _year_end(
    model: Model, passed: Any, ages: Ages, sizes: Any, found: Assessment
) -> tuple[Summary, Ages]:
    summary = summary_of(model, passed, sizes, found)
    return summary, ages_after(model, passed, ages, summary)


def _every_year(model: Model, design: Mapping[str, float], with_rivals: bool) -> Outcome:
    """The steps of `assess_project`, on the host, where each year's wear is counted exactly."""
    given = model.fixed | dict(design)
    names = [part.name for part in model.parts if not part.component.follows]
    names += [one.name for part in model.parts for one in part.additions]
    sizes = {name: np.float64(given[name]) for name in names}
    ages, years, summaries = new_ages(model), [], []
    for passed in np.arange(model.last_year):
        this_year, in_service = _compiled(model_in_year, model, sizes, passed, ages)
        years.append(one := _one_year(this_year, in_service, with_rivals))
        summary, ages = _compiled(_year_end, model, passed, ages, one.year.sizes, one.assessment)
        summaries.append(summary)
    stacked = jax.tree.map(lambda *each: np.stack(each), *summaries)
    # An inverter that follows its peak is bought, at the start, for the highest of any year.
    unstaged = (
        x.name for x in model.parts if not model.part(x.component.follows or x.name).additions
    )
    first = dict(years[0].year.sizes) | {name: stacked.sizes[name].max() for name in unstaged}
    prices = {key: max(one.shadow_prices[key] for one in years) for key in years[0].shadow_prices}
    found = _compiled(over_the_years, model, sizes, stacked)
    return Outcome(model, years[0].year._replace(sizes=first), found, prices, design, tuple(years))


@on_the_cpu()
def simulate_exactly(
    model: Model, design: Mapping[str, float], with_rivals: bool = True
) -> Outcome:
    """Simulate every year of a design, and keep its hours. `design` replaces any fixed size.

    `with_rivals`, an optimal plan gives way to any other strategy's schedule that beats it.
    """
    model = with_values(model, {name: np.float64(value) for name, value in design.items()})
    [model] = with_convexity([model])
    with jax.enable_x64(True):
        return (_one_year if model.growth is None else _every_year)(model, design, with_rivals)
