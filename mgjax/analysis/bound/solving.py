"""`lower_bound`: a cost that no feasible design can beat, from a programme with full foresight.

What the programme covers is written out in lists here. So what is later added to the model gives no
bound, which might be wrong, until the programme has been taught it.
"""

import time
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mgjax import dispatch
from mgjax.analysis.bound import wear_cost
from mgjax.analysis.bound.net_metering import covers_tariff
from mgjax.analysis.bound.operation import SECOND_SIZES, Ranges
from mgjax.analysis.bound.relaxation import LIMITS, Relaxation, terminal_key
from mgjax.analysis.bound.store_forms import NotLinearError, stores_with_forms
from mgjax.components.base import Component, Part
from mgjax.components.battery import Battery
from mgjax.components.biomass import Biomass
from mgjax.components.converter import Converter
from mgjax.components.cost import CostItem
from mgjax.components.device import Device
from mgjax.components.electrolyser import Electrolyser
from mgjax.components.ev_charger import EVCharger
from mgjax.components.flexible_load import FlexibleLoad
from mgjax.components.fuel_cell import FuelCell
from mgjax.components.generator import Generator
from mgjax.components.grid import Grid
from mgjax.components.hydrogen_station import HydrogenStation
from mgjax.components.hydrogen_tank import HydrogenTank
from mgjax.components.inverter import Inverter
from mgjax.components.source import Source
from mgjax.components.supercapacitor import Supercapacitor
from mgjax.components.v2g import VehicleToGrid
from mgjax.dispatch.flexible_demand import FlexibleDemand
from mgjax.dispatch.types import Inputs
from mgjax.engine.model import Model, model_of
from mgjax.errors import bad_input
from mgjax.study.schema.strategies import DayAhead, Filter, Greedy, Optimal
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
    Supercapacitor: dispatch.Supercapacitor,
    HydrogenTank: dispatch.HydrogenTank,
    Electrolyser: dispatch.Electrolyser,
    FuelCell: dispatch.FuelCell,
    HydrogenStation: dispatch.HydrogenStation,
    VehicleToGrid: dispatch.VehicleToGrid,
    Biomass: dispatch.Biomass,
    FlexibleLoad: FlexibleDemand,
    Device: dispatch.Device,
    Converter: type(None),
    CostItem: type(None),
    Component: type(None),
}
_COSTING = [
    "slot",
    "attached",
    "sized",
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

_MACHINE = "size efficiency om_per_hour min_up_hours"
_FIELDS: dict[type, str] = {
    Model: """variables salvage parts fixed inputs strategy limits years discount_rate carbon_price
        carbon_escalation size_sums ssr_up_to_demand varied formula horizon reserve
        generator_export convex outage""",
    Part: "index keys device attached prices fixed_outlay life_years grant_share",
    Inputs: """load components time ev_load import_price export_price embedded grid_up
        demand_charge month_ends demand_windows
        import_cap load_swing metering""",
    dispatch.Renewable: "size efficiency bus run_of_river",
    dispatch.Battery: """size charge_efficiency discharge_efficiency c_rate soc_min soc_initial
        self_discharge_per_day ageing power cycling_cost cyclic soc_reserve grid_charging export""",
    dispatch.Generator: """size fuel_intercept fuel_slope fuel_price om_per_hour co2_per_litre
        min_load charge_to wear_per_hour unit_size min_up_hours rank cyclic""",
    dispatch.Grid: """size efficiency power_factor export_limit co2_per_kwh
        export_at_negative_price""",
    dispatch.Inverter: "size efficiency",
    dispatch.Charger: "size efficiency bus from_storage",
    dispatch.Supercapacitor: """size charge_efficiency discharge_efficiency c_rate soc_min
        soc_initial self_discharge_per_day cyclic""",
    dispatch.HydrogenTank: "size efficiency soc_min soc_max soc_initial kwh_per_kg cyclic",
    dispatch.Electrolyser: _MACHINE,
    dispatch.FuelCell: _MACHINE,
    dispatch.HydrogenStation: "size efficiency",
    dispatch.VehicleToGrid: "size efficiency available_share tariff",
    dispatch.Biomass: f"{_MACHINE} calorific_value feedstock_price co2_per_kg",
    FlexibleDemand: "size soc_initial cyclic power efficiency self_discharge_per_day",
    dispatch.Device: "size soc_initial cyclic behaviour",
}
# The study's key for each field that has another name.
_KEYS = {
    "weight": "project.mean_days",
    "tax": "finance.tax_rate",
    "incentive": "production_incentive",
}
_COLUMNS = tuple(key for key, _ in SECOND_SIZES.values())
# The first are columns. The others only steer the dispatch, which it leaves free.
_SEARCHABLE = (*_COLUMNS, "cycling_cost", "import_cap", "charge_to", "min_load", "soc_reserve")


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
    known = (*LIMITS, *model.size_sums, *map(terminal_key, model.parts))
    unknown = [f"constraints.{key}" for key in model.limits if key not in known]
    unknown += _unknown(model, Model) + _unknown(model.inputs, Inputs)
    for name in model.varied:
        if name.rpartition(".")[2] not in _SEARCHABLE:
            unknown.append(
                f"a range for {'components.' * (not name.startswith('dispatch.'))}{name}"
            )
    if not covers_tariff(model):
        unknown.append("a tariff with tiers, a ratchet, a minimum charge or this metering")
    if model.strategy.kind not in (Greedy, Filter, DayAhead, Optimal):
        unknown.append("this dispatch.strategy")
    for part in model.parts:
        place, kind = f"components.{part.name}", _device_class(part.keys.kind)
        if kind is None or not isinstance(part.device, kind):
            unknown.append(f"the type of {place}")
            continue
        if kind is dispatch.Device and part.name not in stores_with_forms(model):
            unknown.append(f"{place}, which states no linear_form")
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
_LEAST_SHARE = 1e-12  # of its range: a size above zero, and far below those tolerances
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
    start = time.monotonic()
    try:
        relaxation = Relaxation(model, ranges)
    except NotLinearError as error:
        return _no_bound(f"The linear programme does not cover components.{error}.")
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
        if name not in model.varied or name.rpartition(".")[2] in _COLUMNS
    }
    npc = float(relaxation.programme.cost.at(columns)[0])
    bound = Bound(npc, design, False, tuple(relaxation.notes))
    # A fixed cost that is paid only in part is settled by solving with and without its component.
    partly = (x for x in relaxation.part_paid if x in design)
    name = next((x for x in partly if _ROUNDING < design[x] / ranges[x][1] < 1 - _ROUNDING), None)
    if name is None:
        return bound
    cases = []
    for ends in ((_LEAST_SHARE * ranges[name][1], ranges[name][1]), (0.0, 0.0)):
        left = max(time_limit - (time.monotonic() - start), 0)
        cases.append(case := bound_of(model, {**ranges, name: ends}, left))
        if case.npc is None and not case.infeasible:
            return bound
    return min(cases, key=lambda one: np.inf if one.npc is None else one.npc)


def lower_bound(study: Study, *, time_limit: float = 300.0) -> Bound:
    """The least NPC of the study if its year were known in advance and run at least cost.

    It holds for every built-in strategy. Under all but optimal dispatch, part of any gap is the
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
