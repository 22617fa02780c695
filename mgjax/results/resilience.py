"""How long a design lasts without its grid."""

from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from mgjax import runtime
from mgjax.dispatch.outages import hours_survived
from mgjax.engine.exact import Outcome
from mgjax.engine.operating_rules import outage_of
from mgjax.study.study import Study


def resilience_of(study: Study, outcome: Outcome) -> tuple[dict[str, Any], NDArray[np.int_] | None]:
    """A result's `resilience` and, if the study asks, the hours survived from each hour."""
    keys, (_, plant, inputs, totals, flows) = outage_of(study), outcome.year
    autonomy = float(outcome.assessment.measures["autonomy_min"])
    found: dict[str, Any] = {"autonomy_hours": autonomy if inputs.load.any() else None}
    if keys is None:
        return found | {"outages": None}, None
    with jax.enable_x64(True):
        survived = np.asarray(runtime.jit_tuned(hours_survived)(plant, inputs, totals, flows, keys))
    survived = survived.astype(int)
    outages = {
        "mean_hours": float(survived.mean()),
        "least_hours": int(survived.min()),
        "survival": [float((survived > hours).mean()) for hours in range(keys.hours)],
    }
    return found | {"outages": outages}, survived
