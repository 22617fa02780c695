"""Utility tariffs as plain data, and reading them. `mgjax.economics.bill` works out the bill."""

from mgjax.tariffs.keys import read_tariff
from mgjax.tariffs.rates import DemandCharge, Ratchet, Schedule, Tariff, Tier

__all__ = ["DemandCharge", "Ratchet", "Schedule", "Tariff", "Tier", "read_tariff"]
