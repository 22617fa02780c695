"""What each part of a design costs over the project, if every year is like the one given."""

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
from jax import Array

from mgjax import economics
from mgjax.arrays import Scalar, share
from mgjax.components.base import Part
from mgjax.components.interface import Outlay, Use, Year
from mgjax.economics.cost import replacement_count
from mgjax.engine.model import Model
from mgjax.engine.yearly_costs import Account, Item, NetCost, Purchase, stacked, yearly_accounts
from mgjax.study.schema.market import MARKET


def _carbon_rises(model: Model) -> Scalar:
    """The present cost, for a kg each year, of the steps in the carbon price."""

    def until(year: Scalar) -> Array:
        end = jnp.minimum(year, model.years)
        return economics.annuity(model.discount_rate, end, model.carbon_escalation)

    return sum(rise * (until(model.years) - until(year)) for year, rise in model.carbon_steps or ())


def _in_closed_form(model: Model, item: Item, worked: Use) -> Account:
    """The account of one purchase, whose life ends by age or by use, whichever comes first."""
    ((_, outlay, grant_share),), escalation, use = item.purchases, item.escalation, worked
    if item.life_years is not None:
        use = use._replace(wear=jnp.maximum(1 / item.life_years, use.wear))
    cost = economics.present_cost(
        rate=model.discount_rate,
        years=model.years,
        wear=use.wear,
        capital=outlay.capital,
        replacement=outlay.replacement,
        om=outlay.om + use.running_cost,
        fuel=use.fuel_cost,
        grid=use.grid_bill,
        carbon=use.co2 * model.carbon_price,
        incentives=use.incentives,
        escalation=escalation,
        carbon_escalation=model.carbon_escalation,
        salvage=model.salvage,
    )
    net = NetCost(*cost._replace(carbon=cost.carbon + use.co2 * _carbon_rises(model)))
    if grant_share is not None:
        net = net._replace(grants=grant_share * outlay.capital)
    count = replacement_count(model.years, use.wear)
    return Account(use, outlay, escalation, count, net, worked.wear)


def _paid_output(part: Part, year: Year) -> Scalar:
    """The kWh that a source delivers. Renewables share what is dumped by their output."""
    if part.keys.kind.slot != "renewables":
        return year.totals_of(part)["throughput"]
    source, resource = year.plant.renewables[part.index], year.inputs.resources[part.index]
    if source.run_of_river or source.output_limit is not None:
        offered = year.inputs.total(source.output(year.run.inputs))
    else:  # the sum over the hours is then the same for every design
        offered = source.size * source.efficiency * year.inputs.total(resource)
    return offered * jnp.maximum(1 - share(year.totals.dumped, year.totals.renewable), 0)


def _use_of(part: Part, year: Year) -> Use:
    """A component's use in the year. Its `wear` is from use alone."""
    use = part.component.use(part, year)
    return use._replace(paid_output=_paid_output(part, year)) if part.incentive else use


def item_of(part: Part, purchases: Sequence[Purchase]) -> Item:
    """What costing a component year by year needs to know of it."""
    return Item(purchases, part.life_years, part.component.escalation, part.incentive)


def accounts_of(model: Model, year: Year, own: Mapping[str, Scalar]) -> dict[str, Account]:
    """The account of each component, of the market, and of each of a user's `own` measures."""
    items, uses = {}, {}
    for part in model.parts:
        outlay = part.component.outlay(part, year.sizes[part.name])
        items[part.name] = item_of(part, [Purchase(0, outlay, part.grant_share)])
        uses[part.name] = _use_of(part, year)
    if year.totals.response:
        items[MARKET], uses[MARKET] = Item(), Use(incentives=year.totals.response.paid)
    for name, value in own.items():
        prices = model.measures[name].restore()
        outlay = Outlay(capital=prices.capital * value, om=prices.om * value)
        items[name], uses[name] = Item([Purchase(0, outlay)]), Use()
    if model.horizon is None:
        return {name: _in_closed_form(model, item, uses[name]) for name, item in items.items()}
    return yearly_accounts(model, items, stacked(list(uses.values()), model.inputs.load.dtype))


def objective_of(model: Model, npc: Array, accounts: Mapping[str, Account]) -> Array:
    """The NPC, less the running costs that a search leaves out and the tax that those save."""
    later = sum(x.component.cost_after_search(accounts[x.name].cost) for x in model.parts)
    return npc - (later if model.tax is None else later * (1 - model.tax.rate))
