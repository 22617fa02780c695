"""One design, from its sizes to its cost and constraints. The search and the report both use it."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mgjax import economics
from mgjax.arrays import Scalar
from mgjax.components.interface import Year
from mgjax.dispatch import Flows, Shadow, Totals
from mgjax.economics.constraints import excesses
from mgjax.engine import steering
from mgjax.engine.accounts import Account
from mgjax.engine.costs import accounts_of, objective_of
from mgjax.engine.marginal_prices import run_year
from mgjax.engine.measures import measures_of, own_values
from mgjax.engine.model import Model
from mgjax.engine.searched_keys import with_values


class Operation(NamedTuple):
    """What the dispatch made of a design."""

    sizes: dict[str, Scalar]  # of every component
    totals: Totals
    flows: Flows
    shadow_prices: dict[str, Array]  # by the key of each limit that steered the plan

    def year(self, model: Model) -> Year:
        """The same, as components and measures see it."""
        return Year(self.sizes, model.plant(self.sizes), model.inputs, self.totals, self.flows)


class Assessment(NamedTuple):
    """A design's costs and constraints. Under `jit`, only the fields that are read are computed."""

    npc: Array
    objective: Array  # what a search minimises: the NPC, less any costs that are added afterwards
    violation: Array  # the sum of the `excesses`
    lcoe: Array
    served: Array  # kWh, to EVs too
    accounts: dict[str, Account]
    measures: dict[str, Array]  # by the key of the constraint on each
    own_measures: dict[str, Scalar]  # a user's, by name, whether they are limited or not
    excesses: dict[str, Array]  # beyond each limit, weighted


def _run(model: Model, sizes: dict[str, Scalar], shadow: Shadow | None = None) -> Operation:
    inputs = model.inputs._replace(shadow=shadow)
    totals, flows = run_year(model, sizes, inputs)
    return Operation(sizes, totals, flows, {})


def _trial(
    keys: list[str], model: Model, sizes: dict[str, Scalar], shadow: Shadow
) -> steering.Trial:
    """The year under these `shadow` prices, with how it stands to the limits `keys`."""
    year = _run(model, sizes, shadow).year(model)
    uses = [part.component.use(part, year) for part in model.parts]
    co2, battery = sum(use.co2 for use in uses), year.plant.battery
    cost = sum(x.grid_cost + x.demand_charges + x.fuel_cost + x.running_cost for x in uses)
    if battery and battery.cycling_cost is not None:
        cost += battery.cycling_cost * year.totals.throughput / 2
    measured, beyond = measures_of(model, year, co2, {}), []
    for key in keys:
        value, weight = measured[key]
        beyond.append((value - model.limits[key]) * (weight if key.endswith("_max") else -weight))
    # A limit that counts for nothing is met with room to spare.
    excesses = jnp.stack(
        [jnp.where(measured[x].weight > 0, y, -1) for x, y in zip(keys, beyond, strict=True)]
    )
    cost = (cost + co2 * model.carbon_price) * year.per_kwh
    return steering.Trial((year.totals, year.flows), cost, excesses)


def operate(model: Model, chosen: Mapping[str, Scalar]) -> Operation:
    """Run the year with the `chosen` sizes, which take the place of any fixed ones."""
    sizes = model.fixed | dict(chosen)
    for part in model.parts:
        if leader := part.component.follows:
            sizes[part.name] = part.component.following_size(model.part(leader), sizes[leader])
    if keys := steering.steering_limits(model, model.plant(sizes)):
        run = Operation(sizes, *steering.steered(partial(_trial, keys), keys, model, sizes))
    else:
        run = _run(model, sizes)
    bought = {x.name: x.component.size_bought(sizes[x.name], run.totals) for x in model.parts}
    return run._replace(sizes=bought)


def appraise(model: Model, operation: Operation) -> Assessment:
    """The costs and constraints of a design whose year has been run."""
    year = operation.year(model)
    own = own_values(model, year)
    accounts = accounts_of(model, year, own)

    zero = jnp.zeros_like(year.demanded)
    npc = sum((account.cost.npc for account in accounts.values()), zero)
    co2 = sum((account.use.co2 for account in accounts.values()), zero)
    measured = measures_of(model, year, co2, own)
    values = {key: jnp.asarray(one.value) for key, one in measured.items()}
    beyond = {x: over * measured[x].weight for x, over in excesses(values, model.limits).items()}

    return Assessment(
        npc=npc,
        objective=objective_of(model, npc, accounts),
        violation=sum(beyond.values(), zero),
        lcoe=economics.lcoe(npc, year.served, model.discount_rate, model.years),
        served=year.served,
        accounts=accounts,
        measures=values,
        own_measures=own,
        excesses=beyond,
    )


def assess(model: Model, chosen: Mapping[str, Scalar]) -> Assessment:
    """Run the year with the `chosen` sizes and searched keys, and cost it."""
    model = with_values(model, chosen)
    return appraise(model, operate(model, chosen))
