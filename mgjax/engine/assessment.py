"""One design, from its sizes to its cost and constraints. The search and the report both use it."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mgjax import economics
from mgjax.arrays import Scalar, share, zero_if_rounding
from mgjax.compat.views import run_view
from mgjax.components.interface import Measured, Year
from mgjax.dispatch import outages
from mgjax.dispatch.totals import cycling_costs
from mgjax.dispatch.types import Flows, Run, Shadow, Totals
from mgjax.economics.constraints import excesses
from mgjax.engine import shadow_prices
from mgjax.engine.costs import accounts_of, objective_of
from mgjax.engine.model import Model
from mgjax.engine.tariff_prices import run_year
from mgjax.engine.yearly_costs import Account
from mgjax.errors import bad_input


def own_values(model: Model, year: Year) -> dict[str, Scalar]:
    """The value of each of a user's own measures."""
    values = {name: keys.restore().value(year) for name, keys in model.measures.items()}
    for name, value in values.items():
        if value is None or jnp.ndim(value):
            message = f"gives {'nothing' if value is None else f'the shape {jnp.shape(value)}'}"
            raise bad_input(f"measures.{name}", message, "Return one number for the design.")
    return {name: jnp.asarray(value, year.inputs.load.dtype) for name, value in values.items()}


def _size_sum(weights: Mapping[str, Scalar], year: Year, limit: Scalar) -> Scalar:
    """Whole units that fill the limit exactly must not break it by a rounding error."""
    total = jnp.asarray(sum(weight * year.sizes[name] for name, weight in weights.items()))
    barely_over = (total > limit) & (zero_if_rounding(total - limit, limit) == 0)
    return total - lax.stop_gradient(jnp.where(barely_over, total - limit, 0))


def _survival(year: Year, outage: outages.Outage) -> Scalar:
    """The share of the year's hours from which the whole `outage` is survived."""
    inputs = year.inputs
    lost = outages.hours_survived(lax.stop_gradient(year.run), outage) < outage.hours
    return 1 - inputs.total(lost.astype(inputs.load.dtype)) / inputs.hours


def measures_of(
    model: Model, year: Year, co2: Scalar, own: Mapping[str, Scalar]
) -> dict[str, Measured]:
    """Each measure, by the key of the constraint on it. `own` are the `own_values`."""
    inputs, totals = year.inputs, year.totals
    load = inputs.total(inputs.load)
    imported: Scalar = totals.imported
    if model.ssr_up_to_demand is not None:
        imported = imported - model.ssr_up_to_demand * totals.imported_beyond_demand
    ssr = economics.ssr(imported, year.unmet, year.demanded)
    renewable = economics.renewable_fraction(sum(totals.generated), totals.imported, year.served)
    found = {
        "lpsp_max": Measured(economics.lpsp(totals.unmet, load)),
        "elf_max": Measured(totals.unmet_shares / inputs.hours),
        # Counting all imports can take the SSR below zero, but a limit of zero is meant as none.
        "ssr_min": Measured(ssr, 1.0 * (model.limits.get("ssr_min", 0) > 0)),
        "renewable_min": Measured(renewable, 1.0 * (model.limits.get("renewable_min", 0) > 0)),
        "dump_max": Measured(economics.dump_share(totals.dumped, totals.renewable)),
        "co2_max": Measured(co2, year.per_kwh),
        "autonomy_min": Measured(outages.autonomy(*year.run[:2]), 1 / 24),
        "reserve_shortfall_max": Measured(share(totals.reserve_shortfall, load)),
    }
    if model.outage:
        found["outage_survival_min"] = Measured(_survival(year, model.outage))
    for part in model.parts:
        found |= part.component.measures(part, year)
    for key, limit in model.limits.items():
        weight = 1 / jnp.maximum(jnp.abs(limit), 1)  # an excess counts as a share of its limit
        if key in model.size_sums:
            found[key] = Measured(_size_sum(model.size_sums[key], year, limit), weight)
        elif (name := key.rpartition("_")[0]) in own:
            found[key] = Measured(own[name], weight)
    return found


class Operation(NamedTuple):
    """What the dispatch made of a design."""

    sizes: dict[str, Scalar]  # of every component
    totals: Totals
    flows: Flows
    shadow_prices: dict[str, Array]  # by the key of each limit that steered the plan

    def year(self, model: Model) -> Year:
        """This year as components and measures see it."""
        return Year(
            self.sizes,
            *run_view(Run(model.plant(self.sizes), model.inputs, self.totals, self.flows)),
        )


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
) -> shadow_prices.Trial:
    """The year under these `shadow` prices, with how it stands to the limits `keys`."""
    run = _run(model, sizes, shadow)
    year = run.year(model)
    uses = [part.component.use(part, year) for part in model.parts]
    co2 = sum(use.co2 for use in uses)
    cost = sum(x.grid_cost + x.demand_charges + x.fuel_cost + x.running_cost for x in uses)
    cost += cycling_costs(model.plant(sizes), run.totals)
    measured, beyond = measures_of(model, year, co2, {}), []
    for key in keys:
        value, weight = measured[key]
        beyond.append((value - model.limits[key]) * (weight if key.endswith("_max") else -weight))
    # A limit that counts for nothing is met with room to spare.
    excesses = jnp.stack(
        [jnp.where(measured[x].weight > 0, y, -1) for x, y in zip(keys, beyond, strict=True)]
    )
    cost = (cost + co2 * model.carbon_price) * year.per_kwh
    return shadow_prices.Trial((run.totals, run.flows), cost, excesses)


def operate(model: Model, chosen: Mapping[str, Scalar]) -> Operation:
    """Run the year with the `chosen` sizes, which take the place of any fixed ones."""
    sizes = model.fixed | dict(chosen)
    for part in model.parts:
        if leader := part.component.follows:
            sizes[part.name] = part.component.following_size(model.part(leader), sizes[leader])
    if keys := shadow_prices.steering_limits(model, model.plant(sizes)):
        run = Operation(sizes, *shadow_prices.steered(partial(_trial, keys), keys, model, sizes))
    else:
        run = _run(model, sizes)
    totals = run.year(model).totals
    bought = {x.name: x.component.size_bought(sizes[x.name], totals) for x in model.parts}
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
