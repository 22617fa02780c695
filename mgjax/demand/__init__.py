"""Loads that are modelled rather than metered."""

from mgjax.demand.fleet import fleet_load

__all__ = ["fleet_load"]
