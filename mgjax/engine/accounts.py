"""One row of a design's costs, in whichever way they were worked out."""

from typing import Any, NamedTuple

from jax import Array

from mgjax.arrays import Scalar
from mgjax.components.interface import Outlay, Use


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
