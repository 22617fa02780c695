"""Returns on yearly cash flows that start in year 0. Each is `None` where it does not exist."""

import numpy as np
from numpy.typing import ArrayLike


def every_irr(flows: ArrayLike) -> list[float]:
    """Each yearly rate at which the present value of `flows`, [years + 1], is zero."""
    roots = np.roots(np.asarray(flows, float)[::-1])
    return (1 / roots[(roots.imag == 0) & (roots.real > 0)].real - 1).tolist()


def irr(flows: ArrayLike) -> float | None:
    """The internal rate of return: the rate at which the flows' present value is zero.

    Args:
        flows: Money, [years + 1], from year 0. Income is positive.

    Returns:
        A share per year, or `None` if there is no such rate. Of several, the one nearest zero.
    """
    return min(every_irr(flows), key=abs, default=None)


def mirr(flows: ArrayLike, finance_rate: float, reinvestment_rate: float) -> float | None:
    """The modified internal rate of return, by its usual definition and not Totarabank's.

    Args:
        flows: Money, [years + 1], from year 0. Income is positive.
        finance_rate: The yearly rate at which outflows are discounted to the start.
        reinvestment_rate: The yearly rate at which inflows grow until the end.

    Returns:
        The yearly rate that grows the one sum into the other, or `None` if either is zero.
    """
    flows = np.asarray(flows, float)
    years = np.arange(len(flows))
    paid = -np.minimum(flows, 0) @ (1.0 + finance_rate) ** -years
    earned = np.maximum(flows, 0) @ (1.0 + reinvestment_rate) ** years[::-1]
    return float((earned / paid) ** (1 / years[-1]) - 1) if paid and earned else None


def payback(flows: ArrayLike) -> float | None:
    """The payback time, with each year's flow spread evenly over that year.

    Args:
        flows: Money, [years + 1], from year 0. Income is positive.

    Returns:
        The years until the running sum is no longer negative and stays so, or `None` if never.
    """
    flows = np.asarray(flows, float)
    behind = np.flatnonzero(flows.cumsum() < 0)
    if not len(behind):
        return 0.0
    last = behind[-1]
    return None if last == len(flows) - 1 else float(last - flows.cumsum()[last] / flows[last + 1])
