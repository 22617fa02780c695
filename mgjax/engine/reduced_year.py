"""The year as twelve mean days, one after another (Hengam, section III.A)."""

from typing import TypeVar

import jax
import numpy as np

from mgjax.dispatch import Inputs
from mgjax.series.year import DAYS_IN_STEP, STEP_OF_HOUR, mean_days_of

T = TypeVar("T")


def mean_days(inputs: Inputs) -> Inputs:
    """288 hours, each weighted by the days of its month."""
    reduced = jax.tree.map(mean_days_of, inputs)
    ends = None if inputs.month_ends is None else np.ceil(reduced.month_ends)
    return reduced._replace(weight=DAYS_IN_STEP, month_ends=ends)


def repeated(series: T) -> T:
    """Each of `series`, [288], as a year in which every day is its month's mean day."""
    return jax.tree.map(lambda steps: steps[STEP_OF_HOUR], series)
