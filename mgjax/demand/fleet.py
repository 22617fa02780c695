"""The charging demand of electric vehicles that plug in for the same hours each day."""

import numpy as np
from numpy.typing import NDArray


def window_hours(window: tuple[int, int]) -> int:
    """The length of a window that may cross midnight. Equal ends mean the whole day."""
    return (window[1] - window[0]) % 24 or 24


def fleet_load(
    vehicles: float,
    daily_energy: float,
    max_power: float,
    window: tuple[int, int],
    charging: str = "spread",
) -> NDArray[np.float64]:
    """kW that a group of like vehicles takes in each of a day's 24 hours (Aotea, section 4.3).

    Each needs `daily_energy` kWh and accepts `max_power` kW. They plug in at the hour `window[0]`
    and leave at `window[1]`. Charging is "spread" evenly over the window, or runs flat out from
    "arrival" until it is done.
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
