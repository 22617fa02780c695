"""What the lower bound's programme knows. Anything else might make the bound wrong.

The lists are written out, so that what is later added to the model gives no bound until the
programme has been taught it.
"""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from mgjax import dispatch
from mgjax.analysis.bound import wear_cost
from mgjax.analysis.bound.relaxation import LIMITS
from mgjax.components.base import Component, Part
from mgjax.components.battery import Battery
from mgjax.components.converter import Converter
from mgjax.components.cost import CostItem
from mgjax.components.ev_charger import EVCharger
from mgjax.components.generator import Generator
from mgjax.components.grid import Grid
from mgjax.components.inverter import Inverter
from mgjax.components.source import Source
from mgjax.dispatch.types import Inputs
from mgjax.engine.model import Model
from mgjax.study.schema.strategies import DayAhead, Greedy, Optimal

# The types whose costs it restates, and their devices. It covers a type that derives from one of
# them too, unless that type changes one of `_COSTING`.
_DEVICES: dict[type[Component], type] = {
    Source: dispatch.Renewable,
    Battery: dispatch.Battery,
    Generator: dispatch.Generator,
    Grid: dispatch.Grid,
    Inverter: dispatch.Inverter,
    EVCharger: dispatch.Charger,
    Converter: type(None),
    CostItem: type(None),
    Component: type(None),
}
_COSTING = [
    "slot",
    "follows",
    "clips",
    "following_size",
    "size_bought",
    "escalation",
    "outlay",
    "use",
    "measures",
    "exact_totals",
    "cost_after_search",
]

_FIELDS: dict[type, str] = {
    Model: """variables salvage parts fixed inputs strategy limits years discount_rate carbon_price
        carbon_escalation size_sums ssr_up_to_demand searched horizon reserve generator_export
        convex outage""",
    Part: "index keys device prices life_years grant_share",
    Inputs: """load components time ev_load import_price export_price embedded grid_up
        demand_charge month_ends demand_windows
        import_cap load_swing""",
    dispatch.Renewable: "size efficiency bus run_of_river",
    dispatch.Battery: """size charge_efficiency discharge_efficiency c_rate soc_min soc_initial
        self_discharge_per_day ageing power cycling_cost cyclic soc_reserve""",
    dispatch.Generator: """size fuel_intercept fuel_slope fuel_price om_per_hour co2_per_litre
        min_load charge_to wear_per_hour unit_size min_up_hours rank cyclic""",
    dispatch.Grid: """size efficiency power_factor export_limit co2_per_kwh
        export_at_negative_price""",
    dispatch.Inverter: "size efficiency",
    dispatch.Charger: "size efficiency bus from_storage",
}
# The study's key for each field that has another name.
_KEYS = {
    "weight": "project.mean_days",
    "metering": "a tariff with tiers, a ratchet, a minimum charge or netting of exports",
    "tax": "finance.tax_rate",
    "incentive": "production_incentive",
}
# A battery's power is a column. The others only steer the dispatch, which it leaves free.
_SEARCHABLE = ("power", "cycling_cost", "import_cap", "charge_to", "min_load", "soc_reserve")


def _is_unset(value: Any, default: Any) -> bool:
    if isinstance(value, tuple | dict):
        return not value
    return value is None or np.array_equal(value, default)


def _unknown(thing: Any, kind: type) -> list[str]:
    """Its fields that a `kind` is not known to have, and that are not at their defaults."""
    defaults: dict[str, Any]
    if is_dataclass(thing):
        defaults = {field.name: field.default for field in fields(thing)}
    else:
        defaults = dict.fromkeys(thing._fields)
    return [
        name
        for name, default in defaults.items()
        if name not in ("name", *_FIELDS[kind].split())
        and not _is_unset(getattr(thing, name), default)
    ]


def _device_class(kind: type[Component]) -> type | None:
    """That of the known type which `kind` is costed like, if there is one."""
    for known, device in _DEVICES.items():
        if all(getattr(kind, name) == getattr(known, name) for name in _COSTING):
            return device
    return None


def obstacles(model: Model) -> Iterator[str]:
    """Each reason why the programme might not be a relaxation of `model`."""
    unknown = [
        f"constraints.{key}" for key in model.limits if key not in (*LIMITS, *model.size_sums)
    ]
    unknown += _unknown(model, Model) + _unknown(model.inputs, Inputs)
    for name in model.searched:
        if name.rpartition(".")[2] not in _SEARCHABLE:
            unknown.append(f"a range for components.{name}")
    if model.strategy.kind not in (Greedy, DayAhead, Optimal):
        unknown.append("this dispatch.strategy")
    for part in model.parts:
        place, kind = f"components.{part.name}", _device_class(part.keys.kind)
        if kind is None or not isinstance(part.device, kind):
            unknown.append(f"the type of {place}")
            continue
        keys = _unknown(part, Part) + (_unknown(part.device, kind) if part.device else [])
        keys += ["follow_peak"] * getattr(part.component, "follow_peak", False)
        unknown += [f"{place}.{key}" for key in keys]
        least, most = wear_cost.wear_range(model, part)
        if least < most and most * model.years > wear_cost.MOST_LIVES:
            yield (
                f"{place} could wear out more than {wear_cost.MOST_LIVES:,} times in "
                "project.years, which is too many to cost."
            )
    for name in unknown:
        place, dot, field = name.rpartition(".")
        yield f"The linear programme does not cover {place}{dot}{_KEYS.get(field, field)}."
