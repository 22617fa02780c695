"""How many dispensers a station needs, by Erlang's queue (Hydrogen, section 2.1.8.1)."""

import math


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
