"""Costs worked out year by year, for studies in which no closed form holds.

Those are the ones with income tax or a production incentive, and those whose years differ.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import starmap
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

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
from mgjax.engine.tax import WriteOff

T = TypeVar("T")


class Purchase(NamedTuple):
    """Equipment that is bought at one time, and then lives its own life."""

    after_years: int
    outlay: Outlay
    grant_share: Scalar | None = None


class Item(NamedTuple):
    """All that an account's costs depend on, other than its use."""

    purchases: Sequence[Purchase] = (Purchase(0, Outlay()),)
    life_years: Scalar | None = None
    escalation: Scalar = 0.0
    incentive: Incentive | None = None
    more_capital: Scalar = 0.0  # paid as each year begins, for something that never wears out


class _Arrays(NamedTuple):
    """An `Item` in a shape that all share. A purchase that it lacks costs nothing."""

    bought: Float[Array, " purchases"]  # after how many years
    outlay: Outlay  # [purchases]
    grant_share: Float[Array, " purchases"]
    ageing: Scalar  # the share of a life that a year's age takes
    escalation: Scalar
    incentive: Incentive
    more_capital: Scalar
    write_off: WriteOff | None


def stacked(trees: Sequence[T], dtype: Any) -> T:
    """Like pytrees as one, with a new first axis."""

    def stack(*leaves: Any) -> Array:
        return jnp.stack(jnp.broadcast_arrays(*(jnp.asarray(leaf, dtype) for leaf in leaves)))

    return jax.tree.map(stack, *trees)


def rising(rate: Scalar, years: Scalar) -> Array:
    """What 1 has grown to after `years`."""
    return jnp.exp(jnp.log1p(rate) * years)


def discount_factors(model: Model) -> Float[Array, " years+1"]:
    """The present value of 1 in each year from 0."""
    return rising(model.discount_rate, -np.arange(model.last_year + 1))


def carbon_price_after(model: Model, years: Scalar) -> Array:
    """Money per kg in the year that starts once `years` have passed."""
    steps = sum(rise * (years >= after) for after, rise in model.carbon_steps or ())
    return rising(model.carbon_escalation, years) * (model.carbon_price + steps)


def ageing_of(life_years: Scalar | None) -> Scalar:
    """The share of a life that a year takes, however little work it has."""
    return 0.0 if life_years is None else 1 / life_years


def pace_of(ageing: Scalar, wear: Scalar, in_service: Array) -> Age:
    """The shares of a life that a year takes from each purchase, if it is `in_service` yet."""
    return Age(in_service * ageing, jnp.asarray(wear)[..., None] * in_service)


def _from_year_0(yearly: Scalar) -> Array:
    return jnp.pad(yearly, (1, 0))


def _with_tax(
    model: Model, item: _Arrays, account: Account, times: Array, salvage: Array
) -> Account:
    """`times` counts each purchase's replacements in each year, and `salvage` is each one's."""
    assert model.tax is not None and item.write_off is not None and account.yearly is not None
    flows, discount, table = account.yearly, discount_factors(model), item.write_off.yearly
    (capital, replacement, _), year = item.outlay, np.arange(model.last_year + 1)
    spent = _from_year_0((times * replacement).sum(1)) + flows.capital - flows.grants
    # Only the gain over its book value is taxed when something that is not depreciated is sold.
    newest = jnp.maximum(((times > 0) * year[1:, None]).max(0), item.bought)
    paid = jnp.where(times.sum(0) > 0, replacement, capital * (1 - item.grant_share))
    book = paid * ((newest[:, None] == year) * item.write_off.from_salvage).sum(1)
    sold = jnp.minimum(book, salvage).sum() * (year == model.last_year)
    income = flows.production_incentives * item.incentive.taxable + flows.salvage - flows.running
    depreciation = (spent * table).sum(1) + sold
    # Discounting the table first spares a search its product with each design's spending.
    present = ((income - sold) * discount - (table * discount[:, None]).sum(0) * spent).sum()
    return account._replace(
        yearly=flows._replace(tax=model.tax.rate * (income - depreciation)),
        cost=account.cost._replace(tax=model.tax.rate * present),
        depreciation=depreciation,
    )


def _account(model: Model, item: _Arrays, use: Use) -> Account:
    last, discount = model.last_year, discount_factors(model)
    passed, year = np.arange(last), np.arange(last + 1)
    use = Use(*(jnp.broadcast_to(figure, last) for figure in use))
    capital, replacement, om = item.outlay
    in_service, paid = item.bought <= passed[:, None], item.bought == year[:, None]
    paces = pace_of(item.ageing, use.wear, in_service)
    age, replaced = through_the_years(paces)
    # An addition is never worth more than was paid for it, or a search would buy one to sell it.
    as_bought = (item.bought > 0) & (replaced.times.sum(0) == 0)
    worth = jnp.where(as_bought, jnp.minimum(capital, replacement), replacement)
    salvage = jnp.maximum(1 - age.used, 0) * worth * (model.salvage != "none")
    dearer = rising(item.escalation, passed)
    flows = NetCost(
        capital=(paid * capital).sum(1)
        + jnp.pad(jnp.broadcast_to(item.more_capital, last), (0, 1)),
        replacement=_from_year_0((replaced.at_year_end(model.discount_rate) * replacement).sum(1)),
        om=_from_year_0((in_service * om).sum(1) + use.running_cost),
        fuel=_from_year_0(use.fuel_cost * dearer),
        grid=_from_year_0(use.grid_bill * dearer),
        carbon=_from_year_0(use.co2 * carbon_price_after(model, passed)),
        incentives=_from_year_0(use.incentives),
        salvage=salvage.sum() * (year == last),
        grants=(paid * capital * item.grant_share).sum(1),
        production_incentives=_from_year_0(use.paid_output * item.incentive.prices),
        tax=jnp.zeros_like(discount),
    )
    cost = NetCost(*(jnp.stack(flows) * discount).sum(1))
    if model.salvage == "undiscounted":  # but not an addition's, whose cost is discounted
        cost = cost._replace(salvage=salvage[0] + salvage[1:].sum() * discount[-1])
    first = jax.tree.map(lambda yearly: yearly[0], use)
    account = Account(
        use=first._replace(wear=jnp.maximum(item.ageing, jnp.mean(use.wear))),
        outlay=jax.tree.map(lambda each: each[0], item.outlay),
        escalation=item.escalation,
        replacements=replaced.times[:, 0].sum(),
        cost=cost,
        yearly=flows,
    )
    return (
        account if model.tax is None else _with_tax(model, item, account, replaced.times, salvage)
    )


def yearly_accounts(model: Model, items: Mapping[str, Item], uses: Use) -> dict[str, Account]:
    """Each item's, by name. They are costed as one batch, which compiles several times faster.

    The fields of `uses` are [items] or [items, years]. Their money is at the first year's prices,
    and their `wear` leaves out age.
    """
    dtype, most = model.inputs.load.dtype, max(len(one.purchases) for one in items.values())

    def arrays(name: str, item: Item) -> _Arrays:
        filled = [*item.purchases, *[Purchase(0, Outlay())] * (most - len(item.purchases))]
        shared = [x._replace(grant_share=0.0) if x.grant_share is None else x for x in filled]
        purchases: Any = stacked(shared, dtype)
        return _Arrays(
            bought=purchases.after_years,
            outlay=purchases.outlay,
            grant_share=purchases.grant_share,
            ageing=ageing_of(item.life_years),
            escalation=item.escalation,
            incentive=item.incentive or Incentive(0.0, 0.0),
            more_capital=item.more_capital,
            write_off=None if model.tax is None else model.tax.write_off_of(name),
        )

    every = jax.vmap(partial(_account, model))(
        stacked(list(starmap(arrays, items.items())), dtype), uses
    )
    return {name: jax.tree.map(itemgetter(index), every) for index, name in enumerate(items)}
