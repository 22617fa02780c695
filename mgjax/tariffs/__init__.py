"""Utility tariffs: reading them as plain data, metering a year, and billing it.

Only `meters` and `billing` load JAX. The bill is public as `mgjax.economics.bill`.
"""

from mgjax.tariffs.keys import read_tariff
from mgjax.tariffs.rates import DemandCharge, Ratchet, Schedule, Tariff, Tier

__all__ = ["DemandCharge", "Ratchet", "Schedule", "Tariff", "Tier", "read_tariff"]
