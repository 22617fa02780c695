"""One design, from its sizes to its cost and constraints. The search and the report both use it."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mgjax import economics
from mgjax.arrays import Scalar
from mgjax.components.interface import Outlay, Use, Year
from mgjax.dispatch import Flows, Totals
from mgjax.economics.constraints import excesses
from mgjax.engine.costs import Account, account_of, part_account
from mgjax.engine.measures import measures_of, own_values
from mgjax.engine.model import Model
from mgjax.study.schema.market import MARKET


class Operation(NamedTuple):
    """What the dispatch made of a design."""

    sizes: dict[str, Scalar]  # of every component
    totals: Totals
    flows: Flows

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


def operate(model: Model, chosen: Mapping[str, Scalar]) -> Operation:
    """Run the year with the `chosen` sizes, which take the place of any fixed ones."""
    sizes = model.fixed | dict(chosen)
    for part in model.parts:
        if leader := part.component.follows:
            sizes[part.name] = part.component.following_size(model.part(leader), sizes[leader])
    totals, flows = model.strategy.restore().operate(model.plant(sizes), model.inputs, model.limits)
    bought = {x.name: x.component.size_bought(sizes[x.name], totals) for x in model.parts}
    return Operation(bought, totals, flows)


def appraise(model: Model, operation: Operation) -> Assessment:
    """The costs and constraints of a design whose year has been run."""
    year, totals = operation.year(model), operation.totals
    accounts = {part.name: part_account(model, part, year) for part in model.parts}
    if totals.response:
        accounts[MARKET] = account_of(model, Use(incentives=totals.response.paid), Outlay())
    own = own_values(model, year)
    for name, value in own.items():
        prices = model.measures[name].restore()
        outlay = Outlay(capital=prices.capital * value, om=prices.om * value)
        accounts[name] = account_of(model, Use(), outlay)

    zero = jnp.zeros_like(year.demanded)
    npc = sum((account.cost.npc for account in accounts.values()), zero)
    co2 = sum((account.use.co2 for account in accounts.values()), zero)
    measured = measures_of(model, year, co2, own)
    values = {key: jnp.asarray(one.value) for key, one in measured.items()}
    beyond = {x: over * measured[x].weight for x, over in excesses(values, model.limits).items()}

    shed = totals.response.reduced if totals.response else 0
    served = year.demanded - (totals.unmet + totals.ev_unmet) - shed
    # When nothing is served, two sums of the same load can still differ by rounding.
    served = jnp.where(served > 1e-9 * year.demanded, served, 0)
    return Assessment(
        npc=npc,
        objective=npc
        - sum(x.component.cost_after_search(accounts[x.name].cost) for x in model.parts),
        violation=sum(beyond.values(), zero),
        lcoe=economics.lcoe(npc, served, model.discount_rate, model.years),
        served=served,
        accounts=accounts,
        measures=values,
        own_measures=own,
        excesses=beyond,
    )


def assess(model: Model, chosen: Mapping[str, Scalar]) -> Assessment:
    """Run the year with the `chosen` sizes, and cost it."""
    return appraise(model, operate(model, chosen))
