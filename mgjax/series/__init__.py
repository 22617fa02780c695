"""Hourly series: their time, units, gaps and checks, the sun, and synthetic ones."""

__all__: list[str] = []
