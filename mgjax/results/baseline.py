"""What a design is compared with: the site as it would be without the project."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mgjax.components.ev_charger import EVCharger
from mgjax.components.generator import Generator
from mgjax.components.grid import Grid
from mgjax.engine.exact import Outcome, simulate_exactly
from mgjax.study.study import Study


def _baseline_design(study: Study, outcome: Outcome) -> dict[str, float]:
    """A given design or, for one source alone, that source at the size that the peak needs."""
    baseline, spec = study.settings.finance.baseline, study.spec
    model = outcome.model
    if isinstance(baseline, dict):
        return {name: 0.0 for name in study.variables if name in study.components} | baseline
    design = {part.name: 0.0 for part in model.parts if not part.component.follows}
    demand = model.inputs.load
    for name, charger in spec.of_type(EVCharger).items():
        design[name] = float(outcome.year.sizes[name])
        demand = (
            demand + np.minimum(model.inputs.required("ev_load"), design[name]) / charger.efficiency
        )
    sources = spec.of_type(Grid) if baseline == "grid" else spec.of_type(Generator)
    name, source = next(iter(sources.items()))
    needed = float(demand.max())
    if isinstance(source, Grid):
        needed /= source.efficiency * source.power_factor
    if source.unit_size:
        needed = math.ceil(needed / source.unit_size - 1e-9) * source.unit_size
    return design | {name: max(needed, float(model.fixed.get(name, 0)))}


def simulate_baseline(
    study: Study, outcome: Outcome, searched: Mapping[str, float] | None = None
) -> Outcome | None:
    """The baseline of the design in `outcome`, with the sizes that were `searched` for it."""
    if study.settings.finance.baseline is None:
        return None
    model = replace(outcome.model, market=None)
    if tariff := study.settings.finance.baseline_tariff:
        prices: dict[str, Any] = {
            key: np.full(len(model.inputs.load), price) for key, price in tariff
        }
        model = replace(model, inputs=model.inputs._replace(**prices))
    return simulate_exactly(model, _baseline_design(study, outcome) | dict(searched or {}))
