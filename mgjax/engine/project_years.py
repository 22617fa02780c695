"""A design through every year of its project, when the years differ.

Each year is an ordinary one-year `Model`, so every strategy and every measure works unchanged. The
years run in order, as the wear of one sets the capacity of the next.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mgjax.arrays import Scalar, rounding_error, share
from mgjax.components.base import Part
from mgjax.components.interface import Outlay, Use
from mgjax.dispatch.types import Inputs
from mgjax.engine.assessment import Assessment, appraise, operate
from mgjax.engine.costs import item_of, objective_of
from mgjax.engine.model import Model
from mgjax.engine.varied_keys import at_design
from mgjax.engine.yearly_costs import (
    Age,
    Item,
    Purchase,
    after_a_year,
    ageing_of,
    carbon_price_after,
    discount_factors,
    pace_of,
    rising,
    stacked,
    yearly_accounts,
)
from mgjax.registry import Fixed

Sizes = Mapping[str, Scalar]


def in_service(part: Part, passed: Scalar) -> Array:
    """Whether its first purchase, and each addition, is there once `passed` years have gone by."""
    return jnp.asarray(passed) >= np.array([0, *(one.after_years for one in part.additions)])


def _own_sizes(part: Part, sizes: Sizes) -> list[Scalar]:
    return [sizes[part.name], *(sizes[one.name] for one in part.additions)]


def size_in_year(part: Part, sizes: Sizes, passed: Scalar) -> Scalar:
    """All of it that is there once `passed` years have gone by."""
    added = (sizes[one.name] * (passed >= one.after_years) for one in part.additions)
    return sum(added, sizes[part.name])


def health_in_year(part: Part, sizes: Sizes, passed: Scalar, age: Age) -> Array:
    """The share of its output or capacity that is left, over all that is in service."""
    assert part.decline is not None
    bought = np.array([0, *(one.after_years for one in part.additions)])
    years = passed - bought if part.life_years is None else age.by_time * part.life_years
    each = rising(-part.decline.each_year, years) * (1 - part.decline.over_life * age.used)
    if not part.additions:
        return each[0]
    working = jnp.stack(_own_sizes(part, sizes)) * in_service(part, passed)
    return 1 - share((working * (1 - each)).sum(), working.sum())


def _added_outlay(part: Part, before: Scalar, size: Scalar) -> Outlay:
    """What `size` more costs. What is paid once, such as a battery's power, is not paid again."""
    whole = part.component.outlay(part, size)
    bare = replace(part, prices=Outlay(), products=())
    alone, old, new = (part.component.outlay(bare, x) for x in (size, before, before + size))
    return jax.tree.map(lambda a, b, c, d: a - b + (d - c), whole, alone, old, new)


def purchases_of(model: Model, part: Part, sizes: Sizes, bought: Array) -> list[Purchase]:
    """The first purchase and any later ones. `bought` is the size that each year needed."""
    leader = model.part(part.component.follows or part.name)
    if not leader.additions:
        return [Purchase(0, part.component.outlay(part, bought.max()), part.grant_share)]
    if leader is part:
        first, *added = _own_sizes(part, sizes)
    else:
        first, *totals = (bought[year] for year in (0, *(x.after_years for x in leader.additions)))
        # A difference of two sums must not need one more product through rounding alone.
        slack = rounding_error(bought) * bool(part.products)
        steps = zip([first, *totals], totals, strict=False)
        added = [jnp.where(new > old, new - old - slack * new, 0) for old, new in steps]
    found, before = [Purchase(0, part.component.outlay(part, first), part.grant_share)], first
    for one, size in zip(leader.additions, added, strict=True):
        priced, granted = (
            (replace(part, prices=one.prices), one.grant_share) if leader is part else (part, None)
        )
        found.append(Purchase(one.after_years, _added_outlay(priced, before, size), granted))
        before = before + size
    return found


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
    """The ages at the project's start."""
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
        varied={},
        formula=None,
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
    """The summary of one year, with the prices that rose taken back to the first year's."""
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
    """The ages at the end of the year that began once `passed` years had gone by."""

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


def assess_project(
    model: Model, chosen: Mapping[str, Scalar], wanted: Callable[[str], bool] = lambda key: False
) -> Assessment:
    """Assess a design through all its years.

    If they differ, a measure is kept only if it is limited, or if its constraint's key is `wanted`.
    """
    if (sampling := model.sampling) is None:
        return appraise(model, operate(model, chosen))
    sizes = model.fixed | dict(chosen)

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def simulated(passed: Array, ages: Ages) -> Summary:
        one, working = model_in_year(model, sizes, passed, ages)
        operation = operate(one, working)
        summary = summary_of(model, passed, operation.sizes, appraise(one, operation))
        kept = (key for key in summary.measures if key in model.limits or wanted(key))
        return summary._replace(measures={key: summary.measures[key] for key in kept})

    def year(carry: tuple[Ages, Summary], step: tuple[Array, Array]) -> tuple[Any, Summary]:
        # A year that is skipped repeats the one before, which changes no worst value.
        (ages, before), (passed, runs) = carry, step
        summary = lax.cond(runs > 0, lambda: simulated(passed, ages), lambda: before)
        return (ages_after(model, passed, ages, summary), summary), summary

    ages, passed = new_ages(model), jnp.arange(model.last_year)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(simulated, passed[0], ages))
    _, years = lax.scan(year, (ages, blank), (passed, jnp.asarray(sampling.simulated)))
    return over_the_years(model, sizes, years)


def scores_of(model: Model, design: Any) -> tuple[Array, Array]:
    """What a search minimises, and the violation, for a `design` in the variables' order."""
    outcome = assess_project(*at_design(model, design))
    return outcome.objective, outcome.violation
