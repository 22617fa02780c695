"""`lower_bound`: a cost that no feasible design can beat, from a programme with full foresight.

What the programme covers is written out in lists here. So what is later added to the model gives no
bound, which might be wrong, until the programme has been taught it.
"""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mgjax import dispatch
from mgjax.analysis.bound import wear_cost
from mgjax.analysis.bound.relaxation import LIMITS, Ranges, Relaxation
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
from mgjax.engine.model import Model, model_of
from mgjax.errors import bad_input
from mgjax.study.schema.strategies import DayAhead, Greedy, Optimal
from mgjax.study.study import Study, require_study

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
        carbon_escalation size_sums ssr_up_to_demand varied formula horizon reserve
        generator_export convex outage""",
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
    for name in model.varied:
        if name.rpartition(".")[2] not in _SEARCHABLE:
            unknown.append(
                f"a range for {'components.' * (not name.startswith('dispatch.'))}{name}"
            )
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


_ROUNDING = 1e-6  # the share by which the solver's tolerances might put a bound too high
_FOR_EVER = 1e9  # seconds


class Bound(NamedTuple):
    """No feasible design within the study's ranges costs less than `npc`."""

    npc: float | None  # None if there is no valid bound
    design: dict[str, float]  # the programme's sizes of the study's variables, not rounded
    infeasible: bool  # it is proved that no design within the ranges meets the constraints
    notes: tuple[str, ...]  # why there is no bound, or what loosens it

    def gap(self, npc: float) -> float | None:
        """The most by which a feasible design's `npc` can be above the optimum, as a share of it.

        A negative optimum counts by its magnitude. It is `None` if there is no bound, if the
        optimum might be zero, or if `npc` is below the bound and so is no feasible design's.
        """
        if self.npc is None or not npc >= self.npc - _ROUNDING * abs(self.npc):
            return None
        if npc <= self.npc:
            return 0.0
        if self.npc <= 0 < npc:
            return None
        return float((npc - self.npc) / abs(self.npc))


def _no_bound(*reasons: str, infeasible: bool = False) -> Bound:
    return Bound(None, {}, infeasible, reasons)


def bound_of(model: Model, ranges: Ranges, time_limit: float = 300.0) -> Bound:
    """Bound the NPC of a model of any number of hours. `ranges` replace any fixed sizes."""
    if reasons := tuple(obstacles(model)):
        return _no_bound(*reasons)
    relaxation = Relaxation(model, ranges)
    status, columns, message = relaxation.programme.solve(time_limit)
    if status == "infeasible":
        keys = ", ".join(f"constraints.{key}" for key in model.limits)
        reason = f"No sizes within the ranges can meet {keys}, even with perfect foresight."
        return _no_bound(reason, infeasible=True)
    if status == "out of time":
        return _no_bound(f"The linear programme was not solved in {time_limit:g} s.")
    if status == "unbounded":
        return _no_bound("The linear programme is unbounded: its cost can fall without limit.")
    if status == "failed":
        return _no_bound(f"The linear programme could not be solved: {message}")
    design = {
        name: float(np.clip(relaxation.sizes[name].at(columns)[0], *ends))
        for name, ends in ranges.items()
        if name not in model.varied or name.endswith(".power")  # the others leave it unchanged
    }
    npc = float(relaxation.programme.cost.at(columns)[0])
    return Bound(npc, design, False, tuple(relaxation.notes))


def lower_bound(study: Study, *, time_limit: float = 300.0) -> Bound:
    """The least NPC of the study if its year were known in advance and run at least cost.

    It holds for greedy, day-ahead and optimal dispatch. Under the first two, part of any gap is the
    strategy's and not the search's.

    Args:
        study: What `load_study` or `build_study` returns.
        time_limit: The seconds that the solver is given.

    Returns:
        The bound. Where there is no valid one, its `npc` is `None` and its `notes` say why.
    """
    require_study(study)
    if not (isinstance(time_limit, Real) and time_limit > 0):
        raise bad_input("time_limit", f"is {time_limit!r}", "Give a number of seconds above 0.")
    if study.uncertain_years:
        return _no_bound("The linear programme covers one year, and not [uncertainty].")
    if study.years_differ:
        keys = "growth, degradation, capacity_fade, additions or project.simulate_every_year"
        return _no_bound(f"The linear programme covers one year, and not {keys}.")
    bound = bound_of(model_of(study), study.bounds, float(min(time_limit, _FOR_EVER)))
    if bound.npc is None:
        return bound
    whole = (
        f"components.{name}.unit_size is relaxed to parts of a unit."
        for name, (least, most) in study.bounds.items()
        if least < most and study.unit_size_of(name)
    )
    return bound._replace(notes=(*whole, *bound.notes))
