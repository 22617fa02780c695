"""Loads that are modelled rather than metered, and what customers will shed for a price."""

from mgjax.demand.retail import Customers, best_rates
from mgjax.demand.vehicles import dispensers, erlang_c, fleet_load

__all__ = ["Customers", "best_rates", "dispensers", "erlang_c", "fleet_load"]
