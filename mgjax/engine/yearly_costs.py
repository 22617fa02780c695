"""A design's accounts, and working them out year by year, replacements included.

That is needed where no closed form holds: with income tax or a production incentive, and in a
project whose years differ.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import starmap
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from mgjax.arrays import Scalar, share
from mgjax.components.interface import Incentive, Outlay, Use
from mgjax.economics.cost import payments
from mgjax.engine.model import Model
from mgjax.engine.tax import WriteOff


class NetCost(NamedTuple):
    """The parts of an `economics.PresentCost`, and what passes to or from the public purse."""

    capital: Scalar
    replacement: Scalar
    om: Scalar
    fuel: Scalar
    grid: Scalar
    carbon: Scalar
    incentives: Scalar
    salvage: Scalar
    grants: Scalar = 0.0  # a credit, as a positive number
    production_incentives: Scalar = 0.0  # likewise
    tax: Scalar = 0.0  # negative where costs lower the tax that is due

    @property
    def running(self) -> Scalar:
        """All that is paid year by year, before tax."""
        return self.om + self.fuel + self.grid + self.carbon + self.incentives

    @property
    def npc(self) -> Any:
        """The net cost to the owner."""
        paid = self.capital + self.replacement + self.running - self.salvage
        return paid + (self.tax - self.grants - self.production_incentives)


class Account(NamedTuple):
    """One row of a design's costs: a component, the market or a priced measure."""

    use: Use
    outlay: Outlay
    escalation: Scalar  # the yearly rise of its fuel cost and its grid bill
    replacements: Array  # how many the project needs
    cost: NetCost
    wear_from_use: Scalar = 0.0  # `use.wear` is this or the wear from age, whichever is more
    # If it was costed year by year: its costs in each year from 0, and what tax writes off.
    yearly: NetCost | None = None
    depreciation: Array | None = None


Purchases = Float[Array, " purchases"]  # of one component: the first, and each addition


class Age(NamedTuple):
    """The shares of a life that time and use have taken. It ends when either reaches 1."""

    by_time: Purchases
    by_use: Purchases

    @property
    def used(self) -> Purchases:
        """The greater of the two."""
        return jnp.maximum(self.by_time, self.by_use)


class Replacements(NamedTuple):
    """The replacements within one year."""

    times: Purchases
    first: Purchases  # the share of the year that has passed at the first
    interval: Purchases  # years from each to the next

    def at_year_end(self, rate: Scalar) -> Array:
        """The value at the year's end of 1 paid at each."""
        later = payments(rate, jnp.maximum(self.times - 1, 0), self.interval)
        return (self.times > 0) * (1 + later) * jnp.exp(jnp.log1p(rate) * (1 - self.first))


def after_a_year(age: Age, pace: Age, is_last: Array | bool = False) -> tuple[Age, Replacements]:
    """The age after a year that takes the shares `pace` of a life, spread evenly through it.

    What wears out just as a year ends is replaced in that year, unless the project ends too.
    """
    ends = (
        jnp.where(rate > 0, share(1 - gone, rate), 2) for gone, rate in zip(age, pace, strict=True)
    )
    first = jnp.minimum(jnp.minimum(*ends), 2)
    rounding = max(2048 * float(jnp.finfo(first.dtype).eps), 1e-9)  # years
    spare = 1 - first + jnp.where(is_last, -rounding, rounding)
    count = jnp.where(spare >= 0, jnp.floor(spare * pace.used) + 1, 0)
    interval = 1 / jnp.where(count > 1, pace.used, 1)
    since = 1 - first - (count - 1) * interval
    shares = (jnp.where(count > 0, y * since, x + y) for x, y in zip(age, pace, strict=True))
    return Age(*shares), Replacements(count, first, interval)


def through_the_years(paces: Age) -> tuple[Age, Replacements]:
    """The age at the end, and each year's replacements. `paces` are [years, purchases]."""
    years = len(paces.by_use)
    new = jnp.zeros_like(paces.by_use[0])
    is_last = jnp.arange(years) == years - 1
    return lax.scan(lambda age, year: after_a_year(age, *year), Age(new, new), (paces, is_last))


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
