"""The year as twelve mean days, one after another (Hengam, section III.A)."""

from typing import Any, TypeVar

import jax
import numpy as np

from mgjax.dispatch import Inputs
from mgjax.series.year import DAYS_IN_STEP, STAMPS, STEP_OF_HOUR, mean_days_of

T = TypeVar("T")


def mean_days(inputs: Inputs) -> Inputs:
    """288 hours, each weighted by the days of its month."""
    reduced = jax.tree.map(mean_days_of, inputs)
    if inputs.month_ends is None:
        return reduced._replace(weight=DAYS_IN_STEP)

    def rate_of(hourly: Any) -> Any:
        """A peak is billed in full if any day is covered. A month's first day may be the last's."""
        rates, inside = np.zeros_like(DAYS_IN_STEP, float), STAMPS.day > 1
        np.maximum.at(rates, STEP_OF_HOUR[inside], hourly[inside])
        return rates

    charges: Any = {key: getattr(inputs, key) for key in ("demand_charge", "demand_windows")}
    ends: Any = 1.0 * (np.arange(len(DAYS_IN_STEP)) % 24 == 23)
    return reduced._replace(weight=DAYS_IN_STEP, month_ends=ends, **jax.tree.map(rate_of, charges))


def repeated(series: T) -> T:
    """Each of `series`, [288], as a year in which every day is its month's mean day."""
    return jax.tree.map(lambda steps: steps[STEP_OF_HOUR], series)
