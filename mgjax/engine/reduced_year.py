"""The year as twelve mean days, one after another (Hengam, section III.A)."""

import jax
import numpy as np

from mgjax.dispatch import Inputs
from mgjax.series.year import STAMPS

_CELLS = (24 * (STAMPS.month - 1) + STAMPS.hour).to_numpy()
_DAYS = np.bincount(_CELLS).astype(float)


def mean_days(inputs: Inputs) -> Inputs:
    """288 hours, each weighted by the days of its month.

    Output is averaged, not weather: the power of the mean wind is far below the wind's mean power.
    """
    reduced = jax.tree.map(lambda series: np.bincount(_CELLS, series) / _DAYS, inputs)
    ends = None if inputs.month_ends is None else np.ceil(reduced.month_ends)
    return reduced._replace(weight=_DAYS, month_ends=ends)
