"""How a figure is spread over weighted scenarios."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

_P95 = NormalDist().inv_cdf(0.95)


def quantile(values: Any, weights: Sequence[float], level: float) -> float:
    """As `economics.quantile`, on the host."""
    forgiving = max(1 - (1 - level) * (1 + 1e-5), 0)
    return float(np.quantile(values, forgiving, weights=np.array(weights), method="inverted_cdf"))


def spread(values: Sequence[float | None], weights: Sequence[float]) -> dict[str, float] | None:
    """The mean, and the percentiles both of the scenarios themselves and of a fitted normal."""
    if None in values:
        return None
    figures = np.array(values, float)
    mean = float(np.average(figures, weights=weights))
    sd = float(np.sqrt(np.average((figures - mean) ** 2, weights=weights)))
    return {
        "mean": mean,
        "p5": quantile(figures, weights, 0.05),
        "p95": quantile(figures, weights, 0.95),
        "sd": sd,
        "normal_p5": mean - _P95 * sd,
        "normal_p95": mean + _P95 * sd,
    }


def mean_of(items: Sequence[Any], weights: Sequence[float]) -> Any:
    """The mean of like dictionaries and lists, figure by figure. It is `None` where any is."""
    first = items[0]
    if all(item == first for item in items):
        return first
    if any(item is None for item in items):
        return None
    if isinstance(first, dict):
        keys = dict.fromkeys(key for item in items for key in item)
        return {key: mean_of([item.get(key, 0.0) for item in items], weights) for key in keys}
    return np.average(items, axis=0, weights=weights).tolist()
