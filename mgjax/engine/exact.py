"""One design's year in float64, with exact values for what a search only estimates."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from mgjax import runtime
from mgjax.arrays import Scalar
from mgjax.components.interface import Year
from mgjax.engine.assessment import Assessment, appraise, operate
from mgjax.engine.model import Model
from mgjax.engine.reduced_year import repeated
from mgjax.engine.searched_keys import with_values
from mgjax.series.year import Values


class Outcome(NamedTuple):
    """A design that has been simulated, in NumPy arrays."""

    model: Model
    year: Year  # of 8,760 hours, with any mean days repeated through their months
    assessment: Assessment
    shadow_prices: Mapping[str, Scalar]  # by the key of each limit that steered the plan
    design: Mapping[str, float]  # as it was asked for

    @property
    def sizes(self) -> dict[str, float]:
        """What is bought of each component."""
        return {name: float(size) for name, size in self.year.sizes.items()}

    def by_year(self, figure: Callable[["Outcome"], Any]) -> Values:
        """That `figure` of each year of the project."""
        return np.full(int(self.model.years), float(figure(self)))


def simulate_exactly(model: Model, design: Mapping[str, float]) -> Outcome:
    """As `assess`, on the host, and with the year. `design` replaces any fixed size."""
    model = with_values(model, {name: np.float64(value) for name, value in design.items()})
    sizes = model.fixed | dict(design)
    # Every size is passed, so that each design of a study uses the same compiled code.
    chosen = {x.name: np.float64(sizes[x.name]) for x in model.parts if not x.component.follows}
    with jax.enable_x64(True):
        operation = jax.device_get(runtime.jit_fast_compile(operate)(model, chosen))
        for part in model.parts:
            totals = part.component.exact_totals(part, operation.year(model))
            operation = operation._replace(totals=totals)
        assessment = jax.device_get(runtime.jit_fast_compile(appraise)(model, operation))
    year = operation.year(model)
    if model.inputs.weight is not None:
        inputs, flows = repeated((year.inputs._replace(weight=None), year.flows))
        year = year._replace(inputs=inputs, flows=flows)
    return Outcome(model, year, assessment, operation.shadow_prices, design)
