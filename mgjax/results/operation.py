"""A design's year as it is reported: its flows by the hour, and each component's work."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from mgjax import economics
from mgjax.arrays import UNLIMITED
from mgjax.components.interface import output_column
from mgjax.engine.exact import Outcome
from mgjax.series.year import STAMPS
from mgjax.study.study import Study


def hourly_of(study: Study, outcome: Outcome) -> pd.DataFrame:
    """A result's `hourly`."""
    year, inputs, flows = outcome.year, outcome.year.inputs, outcome.year.flows
    own = {x.name: study.components[x.name].columns(x, year) for x in outcome.model.parts}

    def of_slots(*slots: str) -> dict[str, Any]:
        parts = (part for slot in slots for part in outcome.model.in_slot(slot))
        return {key: series for part in parts for key, series in own[part.name].items()}

    columns = {"load": inputs.load, "served": inputs.load - flows.unmet, "unmet": flows.unmet}
    columns |= of_slots("charger")
    if inputs.embedded is not None:
        columns["embedded"] = inputs.embedded
    columns |= of_slots("renewables", "generators") | {
        "charge": np.maximum(flows.battery, 0),
        "discharge": np.maximum(-flows.battery, 0),
        "level": flows.level,
        "imported": flows.imported,
        "exported": flows.exported,
        "dumped": flows.dumped_dc + flows.dumped_ac,
    }
    columns |= of_slots("inverter", "grid")
    if response := flows.response:
        columns["served"] = columns["served"] - response.reduced
        columns |= {key: getattr(response, key) for key in ("deficit", "incentive", "reduced")}
    if flows.reserve_shortfall is not None:
        columns["reserve_shortfall"] = flows.reserve_shortfall
    for rest in own.values():  # those that are already there keep their places
        columns |= rest
    return pd.DataFrame(columns, STAMPS) + 0.0  # which turns -0.0 into 0.0


def operation_of(study: Study, name: str, outcome: Outcome, hourly: pd.DataFrame) -> dict[str, Any]:
    """One component's entry in a result's `operation`."""
    component, size = study.components[name], outcome.year.sizes[name]
    use = outcome.assessment.accounts[name].use
    facts: dict[str, Any] = {"type": component.type, "unit": component.unit}
    if component.unit_size and size != UNLIMITED:
        facts["units"] = round(float(size) / component.unit_size, 6)
    facts["life_years"] = 1 / float(use.wear) if use.wear else None
    if output_column(name) in hourly:
        facts["output"] = float(hourly[output_column(name)].sum())
    if component.products:
        sizes = sorted((product.size for product in component.products), reverse=True)
        with jax.enable_x64(True):
            counts = economics.split_into_products(size, sizes)
        facts["products"] = {f"{x:g}": int(n) for x, n in zip(sizes, counts, strict=True)}
    return facts | component.facts(outcome.model.part(name), outcome.year, use)
