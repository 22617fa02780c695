"""What each part of a design costs over the project, if every year is like the one given."""

import jax.numpy as jnp
from jax import Array

from mgjax import economics
from mgjax.arrays import Scalar, share
from mgjax.components.base import Part
from mgjax.components.interface import Outlay, Use, Year
from mgjax.dispatch.year import renewable_power
from mgjax.economics.cost import replacement_count
from mgjax.engine.accounts import Account, NetCost
from mgjax.engine.model import Model
from mgjax.engine.yearly_costs import Purchase, Terms, yearly_account

__all__ = ["Account", "account_of", "part_account", "terms_of", "use_of"]


def _carbon_rises(model: Model) -> Scalar:
    """The present cost, for a kg each year, of the steps in the carbon price."""

    def until(year: Scalar) -> Array:
        end = jnp.minimum(year, model.years)
        return economics.annuity(model.discount_rate, end, model.carbon_escalation)

    return sum(rise * (until(model.years) - until(year)) for year, rise in model.carbon_steps or ())


def _in_closed_form(model: Model, use: Use, outlay: Outlay, escalation: Scalar = 0.0) -> Account:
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
    return Account(use, outlay, escalation, replacement_count(model.years, use.wear), net)


def account_of(model: Model, use: Use, outlay: Outlay) -> Account:
    """The market's or a priced measure's: something bought for `outlay`, that never wears out."""
    if model.horizon is None:
        return _in_closed_form(model, use, outlay)
    return yearly_account(model, Terms(), [Purchase(0, outlay)], use)


def _paid_output(part: Part, year: Year) -> Scalar:
    """The kWh that it delivers. Renewables share what is dumped in proportion to their output."""
    if part.keys.kind.slot == "biomass":
        return year.hybrid_totals.biomass
    source, resource = year.plant.renewables[part.index], year.inputs.resources[part.index]
    if source.run_of_river or source.output_limit is not None:
        offered = year.inputs.total(renewable_power(source, resource))
    else:  # the sum over the hours is then the same for every design
        offered = source.size * source.efficiency * year.inputs.total(resource)
    return offered * jnp.maximum(1 - share(year.totals.dumped, year.totals.renewable), 0)


def use_of(part: Part, year: Year) -> Use:
    """A component's year. Its `wear` is from use alone."""
    use = part.component.use(part, year)
    return use._replace(paid_output=_paid_output(part, year)) if part.incentive else use


def terms_of(part: Part) -> Terms:
    """What costing a component year by year needs to know of it."""
    return Terms(part.name, part.life_years, part.component.escalation, part.incentive)


def part_account(model: Model, part: Part, year: Year) -> Account:
    """A component's. Its life ends by age or by use, whichever comes first."""
    component, use = part.component, use_of(part, year)
    outlay = component.outlay(part, year.sizes[part.name])
    if model.horizon is not None:
        return yearly_account(model, terms_of(part), [Purchase(0, outlay, part.grant_share)], use)
    if part.life_years is not None:
        use = use._replace(wear=jnp.maximum(1 / part.life_years, use.wear))
    account = _in_closed_form(model, use, outlay, component.escalation)
    if part.grant_share is None:
        return account
    return account._replace(cost=account.cost._replace(grants=part.grant_share * outlay.capital))
