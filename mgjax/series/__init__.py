"""Hourly series: reading them from files, or synthesising them."""

__all__: list[str] = []
