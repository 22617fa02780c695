"""A design's figures by name, as a sweep's row and hourly.csv name them, inside compiled code.

Every figure is traced, and the compiler drops the work for those that nobody asked for.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from mgjax import economics
from mgjax.arrays import numpy_for
from mgjax.components.base import Component
from mgjax.components.interface import Year
from mgjax.engine.assessment import Assessment, appraise, operate
from mgjax.engine.model import Model, repeated, searched_model
from mgjax.engine.project_years import assess_project, model_in_year, new_ages, scores_of
from mgjax.engine.varied_keys import at_design
from mgjax.errors import InputError, Problem, suggest
from mgjax.study.study import Study

HOURLY = "hourly."
SCORES = "objective", "violation"  # what a search goes by
ANNUAL = ("grid_cost", "demand_charges", "fixed_charges", "fuel_cost", "fuel_litres", "co2")
_NPC_SPREAD = ("npc_mean", "npc_p5", "npc_p95", "npc_cvar")
_HARDSHIP = ("violation", "unmet", "npc")  # by which scenarios are ranked

Figures = dict[str, Array]


class NotCompiledError(InputError):
    """Some `names` are not among those that compiled code can give, which are `known`."""

    def __init__(self, names: Collection[str], known: Collection[str]) -> None:
        self.names, self.known = names, known
        message = (
            "is not among this study's compiled measures, which alone can be traced or searched"
        )
        super().__init__(*(Problem(x, message, suggest(x, sorted(known))) for x in names))


def hourly_columns(model: Model, year: Year, components: Mapping[str, Component]) -> dict[str, Any]:
    """The columns of hourly.csv, in NumPy or in compiled code."""
    inputs, flows, xp = year.inputs, year.flows, numpy_for(year.flows)
    own = {x.name: components[x.name].columns(x, year) for x in model.parts}

    def of_slots(*slots: str) -> dict[str, Any]:
        parts = (part for slot in slots for part in model.in_slot(slot))
        return {key: series for part in parts for key, series in own[part.name].items()}

    batteries = [{"power": flows.battery, "level": flows.level}]  # a strategy may have added it
    batteries += map(year.flows_of, model.in_slot("battery")[1:])
    columns: dict[str, Any] = {
        "load": inputs.load,
        "served": inputs.load - flows.unmet,
        "unmet": flows.unmet,
    }
    columns |= of_slots("charger")
    if inputs.embedded is not None:
        columns["embedded"] = inputs.embedded
    columns |= of_slots("renewables", "generators") | {
        "charge": sum(xp.maximum(one["power"], 0) for one in batteries),
        "discharge": sum(xp.maximum(-one["power"], 0) for one in batteries),
        "level": sum(one["level"] for one in batteries),
        "imported": flows.imported,
        "exported": flows.exported,
        "dumped": flows.dumped_dc + flows.dumped_ac,
    }
    columns |= of_slots("inverter", "grid")
    if response := flows.response:
        columns["served"] = columns["served"] - response.reduced
        columns |= {key: getattr(response, key) for key in ("deficit", "incentive", "reduced")}
    if flows.reserve_shortfall is not None:
        columns["reserve_shortfall"] = flows.reserve_shortfall
    for rest in own.values():  # those that are already there keep their places
        columns |= rest
    return columns


def _hours(model: Model, year: Year) -> Figures:
    try:
        columns = hourly_columns(model, year, {x.name: x.component for x in model.parts})
    except (TypeError, AttributeError):  # a user's `columns` may be written for NumPy alone
        return {}
    hours = {HOURLY + x: jnp.broadcast_to(y, year.inputs.load.shape) for x, y in columns.items()}
    return repeated(hours) if model.inputs.time.mean_days else hours


def _name_of(model: Model, key: str) -> str:
    """The name of the figure that the constraint `key` limits."""
    name = key.removesuffix("_max").removesuffix("_min")
    return f"measure_{name}" if name in model.measures else name


def _yearly(model: Model, year: Year, found: Assessment) -> dict[str, Any]:
    """The figures that are one number. `year` is the project's first."""
    costs = {name: account.cost for name, account in found.accounts.items()}
    uses = [account.use for account in found.accounts.values()]
    measures = {_name_of(model, key): value for key, value in found.measures.items()}
    followers = [x.name for x in model.parts if x.component.follows and model.growth]
    return {
        "npc": found.npc,
        "objective": found.objective,
        "violation": found.violation,
        "lcoe": found.lcoe,
        "capital": sum(cost.capital for cost in costs.values()),
        **{f"size_{x}": size for x, size in year.sizes.items() if x not in followers},
        **measures,
        **{key: getattr(year.totals, key) for key in ("unmet", "dumped", "imported", "exported")},
        **{key: sum(getattr(use, key) for use in uses) for key in ANNUAL},
        **{f"measure_{name}": value for name, value in found.own_measures.items()},
        **{
            f"components.{name}.{key}": value
            for name, cost in costs.items()
            for key, value in ({"npc": cost.npc} | cost._asdict()).items()
        },
        # A figure that is limited is given in its worst year, as any other would look slack.
        **{_name_of(model, key): found.measures[key] for key in model.limits},
    }


def figures_of(names: Collection[str], model: Model, design: Array) -> Figures:
    """Those figures of one `design`, whose values are in the order of the model's variables."""
    if tuple(names) == SCORES:  # a search must not wait for the rest to be traced
        scores = zip(SCORES, scores_of(model, design), strict=True)
        return {name: jnp.asarray(score, design.dtype) for name, score in scores}
    model, chosen = at_design(model, design)
    if model.growth is None:
        first, operation = model, operate(model, chosen)
        found = appraise(model, operation)
    else:
        first, in_service = model_in_year(model, model.fixed | chosen, 0, new_ages(model))
        operation = operate(first, in_service)
        found = assess_project(model, chosen, lambda key: _name_of(model, key) in names)
    year = operation.year(first)
    figures = _yearly(model, year, found)
    figures |= {f"size_{x}": chosen[x] for x in chosen if x not in year.sizes}
    if any(name.startswith(HOURLY) for name in names):
        figures |= _hours(first, year)
    if missing := [name for name in names if name not in figures]:
        raise NotCompiledError(missing, figures.keys() - {"objective"})
    return {name: jnp.asarray(figures[name], design.dtype) for name in names}


def needed_for(names: Collection[str], blank: Model, several: bool) -> tuple[str, ...]:
    """What must be known of each scenario, to give those figures `over_scenarios`."""
    own = {"feasible": "violation"} | dict.fromkeys(_NPC_SPREAD * several, "npc")
    limited = {_name_of(blank, key) for key in blank.limits}
    ranked = several and any(name in limited or name.startswith(HOURLY) for name in names)
    return tuple(dict.fromkeys([*(own.get(name, name) for name in names), *_HARDSHIP * ranked]))


def over_scenarios(names: Collection[str], blank: Model, each: Figures, risk: Any) -> Figures:
    """One study's figures, [design], from those in `each` scenario, [scenario, design].

    As in a result, a figure is the mean, unless it is limited. It is then the worst among the
    scenarios that must be feasible. The hours are those of the hardest scenario.
    """
    if risk is None:
        return {x: each["violation"][0] == 0 if x == "feasible" else each[x][0] for x in names}
    weights, level, confidence = risk

    def hardness() -> Array:
        """Each scenario's place from the easiest, [design, scenario]."""
        keys = each["npc"], each["unmet"], each["violation"] > 0
        return jnp.lexsort([key.T for key in keys]).argsort()

    def worst(name: str, sign: int) -> Array:
        places = hardness()
        counts = places <= economics.quantile(1.0 * places, weights, confidence)[:, None]
        return sign * jnp.where(counts, sign * each[name].T, -jnp.inf).max(1)

    rules: dict[str, Callable[[], Array]] = {
        "violation": lambda: economics.quantile(each["violation"].T, weights, confidence),
        "feasible": lambda: rules["violation"]() == 0,
        "objective": lambda: economics.cvar(each["objective"].T, weights, level),
        "npc_mean": lambda: (each["npc"].T * weights).sum(1),
        "npc_cvar": lambda: economics.cvar(each["npc"].T, weights, level),
        "npc_p5": lambda: economics.quantile(each["npc"].T, weights, 0.05),
        "npc_p95": lambda: economics.quantile(each["npc"].T, weights, 0.95),
    }
    signs = {_name_of(blank, key): 1 if key.endswith("_max") else -1 for key in blank.limits}

    def combined(name: str) -> Array:
        if name in rules:
            return rules[name]()
        if name.startswith(HOURLY):
            return jnp.take_along_axis(each[name], hardness().argmax(1)[None, :, None], 0)[0]
        return worst(name, signs[name]) if name in signs else (each[name].T * weights).sum(1)

    return {name: combined(name) for name in names}


def check_names(study: Study, names: Collection[str]) -> None:
    """Refuse any of the `names` that compiled code cannot give for this study."""
    model = searched_model(study.scenarios[0])
    needed = needed_for(names, model, len(study.scenarios) > 1)
    design = jax.ShapeDtypeStruct((len(model.variables),), jnp.result_type(float))
    jax.eval_shape(lambda *given: figures_of(needed, *given), model, design)
