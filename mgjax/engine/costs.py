"""What each part of a design costs over the project, given its year."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mgjax import economics
from mgjax.arrays import Scalar
from mgjax.components.base import Part
from mgjax.components.interface import Outlay, Use, Year
from mgjax.economics.cost import replacement_count
from mgjax.engine.model import Model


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
    def npc(self) -> Scalar:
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


def _carbon_rises(model: Model) -> Scalar:
    """The present cost, for a kg each year, of the steps in the carbon price."""

    def until(year: Scalar) -> Array:
        end = jnp.minimum(year, model.years)
        return economics.annuity(model.discount_rate, end, model.carbon_escalation)

    return sum(rise * (until(model.years) - until(year)) for year, rise in model.carbon_steps or ())


def account_of(model: Model, use: Use, outlay: Outlay, escalation: Scalar = 0.0) -> Account:
    """The present cost of buying something for `outlay`, and of this `use` of it in every year."""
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


def part_account(model: Model, part: Part, year: Year) -> Account:
    """A component's. Its life ends by age or by use, whichever comes first."""
    component, use = part.component, part.component.use(part, year)
    if part.life_years is not None:
        use = use._replace(wear=jnp.maximum(1 / part.life_years, use.wear))
    outlay = component.outlay(part, year.sizes[part.name])
    account = account_of(model, use, outlay, component.escalation)
    if part.grant_share is None:
        return account
    return account._replace(cost=account.cost._replace(grants=part.grant_share * outlay.capital))
