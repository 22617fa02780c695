"""Vehicles' demand: an electric fleet's charging, and the queue at a refuelling station."""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from mgjax.arrays import is_traced, numpy_for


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
    if not is_traced(daily_energy, max_power) and daily_energy > max_power * hours * (1 + 1e-12):
        raise ValueError(f"{daily_energy:g} kWh does not fit in {hours} h at {max_power:g} kW")
    power = max_power if charging == "arrival" else daily_energy / hours
    since = np.roll(np.arange(24), window[0])  # the hours since they plugged in
    drawn = numpy_for(daily_energy, power).clip(daily_energy - power * since, 0, power)
    return vehicles * drawn * (since < hours)


def stays(hour_of_day: Any, open_days: Any, window: tuple[int, int]) -> dict[str, Any]:
    """When a fleet is plugged in, as the series of `dispatch.flexible_demand.Fleet`.

    The year repeats, so a stay may run from its end into its start.

    Args:
        hour_of_day: What the clock shows in each hour. It may skip an hour or repeat one.
        open_days: Whether a stay may start, in each hour.
        window: The hours of the day at which the vehicles plug in and leave.
    """
    since = (hour_of_day - window[0]) % 24
    inside = since < window_hours(window)
    arriving = inside & (~np.roll(inside, 1) | (since < np.roll(since, 1)))
    starts, hours = np.flatnonzero(arriving), np.arange(len(since))
    stay = (arriving.cumsum() - 1) % len(starts)
    plugged = inside & open_days[starts][stay]
    waited, length = (hours - starts[stay]) % len(hours), np.bincount(stay, inside)[stay]
    own = {"plugged": 1, "leaving": waited == length - 1, "stay": length, "waited": waited}
    return {key: 1.0 * plugged * series for key, series in own.items()}


def erlang_c(servers: int, offered: float) -> float:
    """The chance of having to wait in an M/M/c queue, by Erlang's C formula.

    Args:
        servers: How many can be served at once.
        offered: The arrival rate times the mean time of service, in erlangs.

    Returns:
        A probability. It is 1 if the servers cannot keep up.
    """
    if offered >= servers:
        return 1.0
    blocked = 1.0  # Erlang B, by the recursion that never overflows
    for count in range(1, servers + 1):
        blocked = offered * blocked / (count + offered * blocked)
    return servers * blocked / (servers - offered * (1 - blocked))


def dispensers(fills_per_hour: float, fill_minutes: float, max_wait: float) -> tuple[int, float]:
    """The fewest dispensers that keep the mean wait short enough (Hydrogen, section 2.1.8.1).

    Args:
        fills_per_hour: The mean rate of arrivals, which are served in their order.
        fill_minutes: The mean time of a fill.
        max_wait: The limit on the mean wait, in minutes.

    Returns:
        The count, and its mean wait in minutes.
    """
    offered = fills_per_hour * fill_minutes / 60
    if not offered:
        return 0, 0.0
    if not (0 < offered < 1e4 and max_wait > 0):
        raise ValueError("max_wait must be above 0, and the work must need under 10,000 dispensers")
    count = math.floor(offered) + 1
    while (wait := erlang_c(count, offered) * fill_minutes / (count - offered)) > max_wait:
        count += 1
    return count, wait
