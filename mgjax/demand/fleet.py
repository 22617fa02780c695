"""The charging demand of electric vehicles that plug in for the same hours each day."""

import numpy as np
from jaxtyping import Float


def window_hours(window: tuple[int, int]) -> int:
    """The length of a window that may cross midnight. Equal ends mean the whole day."""
    return (window[1] - window[0]) % 24 or 24


def fleet_load(
    vehicles: float,
    daily_energy: float,
    max_power: float,
    window: tuple[int, int],
    charging: str = "spread",
) -> Float[np.ndarray, "24"]:
    """The daily charging load of a group of like vehicles (Aotea, section 4.3).

    Args:
        vehicles: How many there are.
        daily_energy: The kWh that each needs.
        max_power: The kW that each accepts.
        window: The hours of the day at which they plug in and leave. It may cross midnight.
        charging: "spread" evenly over the window, or at full power from "arrival" until done.

    Returns:
        kW in each hour from midnight, [24].
    """
    hours = window_hours(window)
    if charging not in ("spread", "arrival"):
        raise ValueError(f'charging is {charging!r}; use "spread" or "arrival"')
    if daily_energy > max_power * hours * (1 + 1e-12):
        raise ValueError(f"{daily_energy:g} kWh does not fit in {hours} h at {max_power:g} kW")
    power = max_power if charging == "arrival" else daily_energy / hours
    day = np.zeros(24)
    day[:hours] = np.clip(daily_energy - power * np.arange(hours), 0, power)
    return vehicles * np.roll(day, window[0])
