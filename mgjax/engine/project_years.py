"""A design through every year of its project, when the years differ.

Each year is an ordinary one-year `Model`, so every strategy and every measure works unchanged. The
years run in order, as the wear of one sets the capacity of the next.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mgjax.arrays import Scalar
from mgjax.components.base import Part
from mgjax.components.interface import Use
from mgjax.dispatch import Inputs
from mgjax.engine.assessment import Assessment, appraise, assess, operate
from mgjax.engine.costs import item_of, objective_of
from mgjax.engine.lives import Age, after_a_year
from mgjax.engine.model import Model
from mgjax.engine.purchases import Sizes, health_in_year, in_service, purchases_of, size_in_year
from mgjax.engine.searched_keys import with_values
from mgjax.engine.yearly_costs import (
    Item,
    ageing_of,
    carbon_price_after,
    discount_factors,
    pace_of,
    rising,
    stacked,
    yearly_accounts,
)
from mgjax.registry import Fixed

Ages = dict[str, Age]  # of each component that declines


class Summary(NamedTuple):
    """What the project's costs and constraints need of one year or, stacked, of them all."""

    accounts: Fixed  # their names
    uses: Use  # [accounts], at the first year's prices and with no wear from age
    sizes: dict[str, Any]  # as bought
    served: Scalar
    measures: dict[str, Array]
    excesses: dict[str, Array]
    own_measures: dict[str, Scalar]


def new_ages(model: Model) -> Ages:
    """At the project's start."""
    zeros: dict[str, Any] = {
        x.name: np.zeros(1 + len(x.additions), model.inputs.load.dtype)
        for x in model.parts
        if x.decline
    }
    return {name: Age(zero, zero) for name, zero in zeros.items()}


def _dearer(part: Part, passed: Scalar) -> Array:
    return rising(part.component.escalation, passed)


def model_in_year(
    model: Model, sizes: Sizes, passed: Scalar, ages: Ages
) -> tuple[Model, dict[str, Scalar]]:
    """The one-year model, and the sizes in service, once `passed` years have gone by."""
    assert model.growth is not None
    inputs, parts, level = model.growth.applied(model.inputs, passed), [], None
    for part in model.parts:
        if part.name in ages:
            part = replace(part, health=health_in_year(part, sizes, passed, ages[part.name]))
        if part.keys.kind.slot == "generators":
            price = part.device.fuel_price * _dearer(part, passed)
            part = replace(part, device=replace(part.device, fuel_price=price))
        elif part.keys.kind.slot == "grid":
            inputs = _with_dearer_prices(inputs, level := _dearer(part, passed))
        parts.append(part)
    one = replace(
        model,
        parts=tuple(parts),
        inputs=inputs,
        carbon_price=carbon_price_after(model, passed),
        price_level=level,
        searched={},
        growth=None,
        sampling=None,
        tax=None,
        horizon=None,
    )
    return one, {x.name: size_in_year(x, sizes, passed) for x in parts if not x.component.follows}


def _with_dearer_prices(inputs: Inputs, factor: Array) -> Inputs:
    keys = ("import_price", "export_price", "demand_charge", "demand_windows")
    prices = {key: getattr(inputs, key) for key in keys}
    return inputs._replace(**jax.tree.map(lambda price: price * factor, prices))


def summary_of(model: Model, passed: Scalar, sizes: Sizes, found: Assessment) -> Summary:
    """Of a year of `model_in_year`. Prices that rose there are taken back to the first year's."""
    uses = {name: one.use._replace(wear=one.wear_from_use) for name, one in found.accounts.items()}
    for part in model.in_slot("generators"):
        use = uses[part.name]
        uses[part.name] = use._replace(fuel_cost=use.fuel_cost / _dearer(part, passed))
    # A tariff that has meters is billed from those, at the first year's rates.
    for part in model.in_slot("grid") if model.inputs.metering is None else ():
        use, factor = uses[part.name], _dearer(part, passed)
        charges = {key: getattr(use, key) / factor for key in ("grid_cost", "demand_charges")}
        uses[part.name] = use._replace(**charges)
    names, dtype = tuple(sorted(uses)), found.served.dtype
    figures = dict(sizes), found.served, found.measures, found.excesses, found.own_measures
    figures = jax.tree.map(lambda figure: jnp.asarray(figure, dtype), figures)
    return Summary(Fixed(names), stacked([uses[name] for name in names], dtype), *figures)


def ages_after(model: Model, passed: Scalar, ages: Ages, summary: Summary) -> Ages:
    """At the end of the year that began once `passed` years had gone by."""

    def pace(part: Part) -> Age:
        wear = jnp.asarray(summary.uses.wear)[summary.accounts.value.index(part.name)]
        return pace_of(ageing_of(part.life_years), wear, in_service(part, passed))

    return {name: after_a_year(age, pace(model.part(name)))[0] for name, age in ages.items()}


def over_the_years(model: Model, sizes: Sizes, years: Summary) -> Assessment:
    """The project's costs, and each constraint in its worst year."""
    assert model.sampling is not None
    names, filled = years.accounts.value, model.sampling.filled
    uses = jax.tree.map(jax.vmap(filled, 1), years.uses)
    served, own = jax.tree.map(filled, (years.served, years.own_measures))
    items = dict.fromkeys(names, Item())
    for part in model.parts:
        items[part.name] = item_of(part, purchases_of(model, part, sizes, years.sizes[part.name]))
    for name, values in own.items():
        # Its capital is paid on the first year's value, and again on each rise to a new height.
        prices, rises = model.measures[name].restore(), jnp.diff(lax.cummax(values), prepend=0)
        items[name] = Item(more_capital=prices.capital * rises)
        running = uses.running_cost.at[names.index(name)].set(prices.om * values)
        uses = uses._replace(running_cost=running)
    accounts = yearly_accounts(model, items, uses)
    npc = sum((account.cost.npc for account in accounts.values()), jnp.zeros_like(served[0]))
    energy = (served * discount_factors(model)[1:]).sum()
    excesses = {key: yearly.max() for key, yearly in years.excesses.items()}
    return Assessment(
        npc=npc,
        objective=objective_of(model, npc, accounts),
        violation=sum(excesses.values(), jnp.zeros_like(npc)),
        lcoe=jnp.where(energy > 0, npc / jnp.where(energy > 0, energy, 1), jnp.inf),
        served=served[0],
        accounts=accounts,
        measures={x: y.max() if x.endswith("_max") else y.min() for x, y in years.measures.items()},
        own_measures={name: yearly[0] for name, yearly in own.items()},
        excesses=excesses,
    )


def assess_project(model: Model, chosen: Mapping[str, Scalar]) -> Assessment:
    """As `assess`, through all the years if they differ. It then has only the limited measures."""
    if (sampling := model.sampling) is None:
        return assess(model, chosen)
    model = with_values(model, chosen)
    sizes = model.fixed | dict(chosen)

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def simulated(passed: Array, ages: Ages) -> Summary:
        one, working = model_in_year(model, sizes, passed, ages)
        operation = operate(one, working)
        summary = summary_of(model, passed, operation.sizes, appraise(one, operation))
        return summary._replace(measures={key: summary.measures[key] for key in model.limits})

    def year(carry: tuple[Ages, Summary], step: tuple[Array, Array]) -> tuple[Any, Summary]:
        # A year that is skipped repeats the one before, which changes no worst value.
        (ages, before), (passed, runs) = carry, step
        summary = lax.cond(runs > 0, lambda: simulated(passed, ages), lambda: before)
        return (ages_after(model, passed, ages, summary), summary), summary

    ages, passed = new_ages(model), jnp.arange(model.last_year)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(simulated, passed[0], ages))
    _, years = lax.scan(year, (ages, blank), (passed, jnp.asarray(sampling.simulated)))
    return over_the_years(model, sizes, years)
