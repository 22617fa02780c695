"""Costs worked out year by year, for studies in which no closed form holds.

Those are the ones with income tax or a production incentive, and those whose years differ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mgjax.arrays import Scalar
from mgjax.components.interface import Incentive, Outlay, Use
from mgjax.engine.accounts import Account, NetCost
from mgjax.engine.lives import Age, through_the_years
from mgjax.engine.model import Model


class Purchase(NamedTuple):
    """Equipment that is bought at one time, and then lives its own life."""

    after_years: int
    outlay: Outlay
    grant_share: Scalar | None = None


class Terms(NamedTuple):
    """What an account's costs depend on, other than its purchases and its use."""

    name: str | None = None  # the component's, if it is one
    life_years: Scalar | None = None
    escalation: Scalar = 0.0
    incentive: Incentive | None = None


def rising(rate: Scalar, years: Scalar) -> Array:
    """What 1 has grown to after `years`."""
    return jnp.exp(jnp.log1p(rate) * years)


def discount_factors(model: Model) -> Float[Array, " years+1"]:
    """The present value of 1 in each year from 0."""
    return rising(model.discount_rate, -np.arange(model.last_year + 1))


def carbon_price_after(model: Model, years: Scalar) -> Array:
    """Money per kg in the year that starts once `years` have passed."""
    steps = sum(rise * (years >= after) for after, rise in model.carbon_steps or ())
    return (model.carbon_price + steps) * rising(model.carbon_escalation, years)


def pace_of(life_years: Scalar | None, wear: Scalar, in_service: Array) -> Age:
    """The shares of a life that a year takes from each purchase, if it is `in_service` yet."""
    by_use = jnp.asarray(wear)[..., None] * in_service
    by_time = 0.0 if life_years is None else in_service / life_years
    return Age(by_time + jnp.zeros_like(by_use), by_use)


def _from_year_0(yearly: Array) -> Array:
    return jnp.pad(yearly, (1, 0))


def yearly_account(model: Model, terms: Terms, purchases: Sequence[Purchase], use: Use) -> Account:
    """The costs of `purchases` that share a `use`, whose fields are scalars or [years].

    Its money is at the first year's prices, and its `wear` leaves out age.
    """
    last, discount = model.last_year, discount_factors(model)
    passed, year = np.arange(last), np.arange(last + 1)
    use = Use(*(jnp.broadcast_to(jnp.asarray(x, discount.dtype), last) for x in use))
    bought = np.array([one.after_years for one in purchases])
    capital, replacement, om = (
        jnp.stack([jnp.asarray(one.outlay[key], discount.dtype) for one in purchases])
        for key in range(3)
    )
    granted = capital * jnp.stack(
        [0.0 if x.grant_share is None else x.grant_share for x in purchases]
    )
    in_service, paid = jnp.asarray(passed[:, None] >= bought), year[:, None] == bought

    paces = pace_of(terms.life_years, use.wear, in_service)
    age, replaced = through_the_years(paces)
    salvage = (jnp.maximum(1 - age.used, 0) * replacement).sum() * (model.salvage != "none")
    dearer, incentive = rising(terms.escalation, passed), terms.incentive
    flows = NetCost(
        capital=(paid * capital).sum(1),
        replacement=_from_year_0((replaced.at_year_end(model.discount_rate) * replacement).sum(1)),
        om=_from_year_0((in_service * om).sum(1) + use.running_cost),
        fuel=_from_year_0(use.fuel_cost * dearer),
        grid=_from_year_0(use.grid_bill * dearer),
        carbon=_from_year_0(use.co2 * carbon_price_after(model, passed)),
        incentives=_from_year_0(use.incentives),
        salvage=salvage * (year == last),
        grants=(paid * granted).sum(1),
        production_incentives=_from_year_0(
            use.paid_output * (incentive.prices if incentive else 0)
        ),
        tax=jnp.zeros_like(discount),
    )
    cost = NetCost(*((flow * discount).sum() for flow in flows))
    if model.salvage == "undiscounted":
        cost = cost._replace(salvage=salvage)

    depreciation = jnp.zeros_like(discount)
    if model.tax is not None:
        taxable = flows.production_incentives * (incentive.taxable if incentive else 0)
        income = taxable + flows.salvage - flows.running
        write_off = model.tax.write_off_of(terms.name)
        spent = flows.capital - flows.grants + _from_year_0((replaced.count * replacement).sum(1))
        depreciation = (write_off * spent).sum(1)
        # Discounting the table first spares a search its product with each design's spending.
        present = (income * discount - (write_off * discount[:, None]).sum(0) * spent).sum()
        flows = flows._replace(tax=model.tax.rate * (income - depreciation))
        cost = cost._replace(tax=model.tax.rate * present)

    first = jax.tree.map(lambda yearly: yearly[0], use)
    mean_wear = jnp.maximum(*(pace[:, 0].mean() for pace in paces))
    return Account(
        use=first._replace(wear=mean_wear),
        outlay=purchases[0].outlay,
        escalation=terms.escalation,
        replacements=replaced.count[:, 0].sum(),
        cost=cost,
        yearly=flows,
        depreciation=depreciation,
    )
