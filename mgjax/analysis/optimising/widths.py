"""The scale of a study's sizes, which its demand sets and its ranges do not.

People give ranges such as 1e9 kWh to mean "no limit". Steps that were shares of those would pass
over every sensible size.
"""

import numpy as np
from numpy.typing import NDArray

from mgjax.engine.model import model_of
from mgjax.search import Space
from mgjax.study.study import Study

_PEAKS = 5  # times the peak demand covers the likely kW of a source, or the kg of a tank
_HOURS = 5  # of that power covers the likely kWh of a store
_FEWEST_UNITS = 10
_FAR = 10  # a range is far too wide if it is over this many times its likely width
_KWH_PER_KG = 50  # about what an electrolyser draws for its hydrogen


def _peak_demand(study: Study) -> float:
    """The kW of the load, the EVs and the hydrogen station at their peaks, and at least 1."""
    inputs = model_of(study).inputs
    demands = [(inputs.load, 1), (inputs.ev_load, 1)]
    demands += [(own.get("hydrogen_load"), _KWH_PER_KG) for own in inputs.components.values()]
    return max(sum(kw * float(np.max(np.abs(x))) for x, kw in demands if x is not None), 1)


def likely_widths(study: Study, space: Space) -> NDArray[np.float64]:
    """How far above the bottom of its range each variable's best value is likely to lie.

    That is the whole range, unless it is far wider than the demand calls for. It sets only where
    a search looks first and how it steps: every value in the range can still be found.
    """
    stores = [x for x, owner in study.size_owners.items() if study.components[owner].unit == "kWh"]
    widths = _PEAKS * _peak_demand(study) * np.where(np.isin(study.variables, stores), _HOURS, 1)
    widths = np.maximum(widths, np.maximum(_FEWEST_UNITS * space.step, space.lower))
    return np.minimum(widths, space.upper - space.lower)


def search_scale(widths: NDArray[np.float64], space: Space) -> NDArray[np.float64]:
    """The `scale` for `minimise_each`. An ordinary range is covered evenly, as in the papers."""
    return np.where(space.upper - space.lower > _FAR * widths, widths, np.inf)
