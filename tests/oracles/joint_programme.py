"""The least running cost of a repeating period with any number of stores, as an LP for HiGHS.

It reads the numbers of the core's `Plant` and `Inputs`, and writes each device's equations out
from them. It calls none of mgjax's code, and never asks a store for its linear form.

It is exact where every hour is convex, and otherwise only a floor. It has no trading rules. At a
negative price a store can charge and discharge at once. Where export pays more than import costs,
the site can do both. And vehicle-to-grid may use hydrogen that is kept back for the fuel cell.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tests.oracles.commitment_programme import LOST_EV, LOST_LOAD, HourlyProgramme, earlier

LOST_HYDROGEN = 40 * LOST_EV  # money per kg


class Optimum(NamedTuple):
    """The least `cost`, with what goes unserved at its price, and each block of columns."""

    cost: float
    flows: dict


def _of_kind(plant, *kinds):
    """The devices whose class, or any base of it, has one of these names."""
    return [x for x in plant.devices if {c.__name__ for c in type(x).__mro__} & set(kinds)]


def _per_kwh(plant, engine):
    """A generator's cost at full load. It is linear only with no intercept and no hourly cost."""
    litre = engine.fuel_price + plant.carbon_price * engine.co2_per_litre
    hourly = engine.om_per_hour + engine.wear_per_hour
    return (engine.fuel_intercept + engine.fuel_slope) * litre + hourly


def _add_electric_store(lp, store, inputs, dc):
    own, name = inputs.of(store), store.name
    power = getattr(store, "power", None)
    power = store.size * store.c_rate if power is None else power
    power = np.minimum(power, store.size * own.get("battery_c_rate", 100))
    usable = store.size * np.maximum(own.get("battery_capacity", 1) - store.soc_min, 0)
    lp.add(f"{name} in", 0, power)
    lp.add(f"{name} out", getattr(store, "cycling_cost", None) or 0, power)
    lp.add(f"{name} level", 0, usable)
    kept = earlier(lp.hours, 1) * (1 - store.self_discharge_per_day / 24)
    moves = {f"{name} in": -store.charge_efficiency, f"{name} out": 1 / store.discharge_efficiency}
    lp.hold(0, moves | {f"{name} level": earlier(lp.hours, 0) - kept}, 0)
    dc |= {f"{name} in": -1, f"{name} out": 1}


def _add_hydrogen(lp, plant, tank, inputs, dc):
    """Every use of hydrogen draws on what the tank holds at the hour's start."""
    level, made, drawn, asked = f"{tank.name} level", {}, {}, 0
    lp.add(level, 0, tank.size * (tank.soc_max - tank.soc_min))
    for one in _of_kind(plant, "ElectrolyserDevice"):
        lp.add(one.name, 0, one.size)
        made[one.name], dc[one.name] = one.efficiency / tank.kwh_per_kg, -1
    for one in _of_kind(plant, "FuelCellDevice"):
        lp.add(one.name, 0, one.size)
        drawn[one.name] = 1 / (one.efficiency * tank.efficiency * tank.kwh_per_kg)
        dc[one.name] = 1
    for station in _of_kind(plant, "StationDevice"):
        load, per_kg = inputs.of(station)["hydrogen_load"], 1 / tank.efficiency / station.efficiency
        lp.add("hydrogen unmet", LOST_HYDROGEN, load)
        through, asked = {"hydrogen unmet": -1}, load * per_kg
        for one in _of_kind(plant, "VehicleToGridDevice"):
            kwh_per_kg = one.efficiency * tank.kwh_per_kg
            most = np.minimum(one.size, load * one.available_share * kwh_per_kg)
            lp.add(one.name, one.tariff, most)
            through[one.name], dc[one.name] = 1 / kwh_per_kg, 1
        lp.hold(-np.inf, through, station.size - load)
        drawn |= {name: kg * per_kg for name, kg in through.items()}
    now, before = earlier(lp.hours, 0), earlier(lp.hours, 1)
    lp.hold(-np.inf, drawn | {level: -before}, -asked)
    lp.hold(-asked, drawn | {x: -kg for x, kg in made.items()} | {level: now - before}, -asked)


def _add_grid(lp, plant, inputs, ac):
    grid, up = plant.grid, 1 if inputs.grid_up is None else inputs.grid_up
    line = grid.size * grid.power_factor * up
    lp.add("import", inputs.import_price + plant.carbon_price * grid.co2_per_kwh, line)
    lp.add("export", -inputs.export_price, np.minimum(line, grid.export_limit))
    ac |= {"import": grid.efficiency, "export": -1 / grid.efficiency}
    for index, rate in enumerate(inputs.demand_rates):
        month = (inputs.month_ends.cumsum() - inputs.month_ends).astype(int)
        months = np.eye(month[-1] + 1)[month] * (rate > 0)[:, None]
        lp.add(f"peak {index}", (months.T * rate).max(1), np.inf, count=months.shape[1])
        lp.hold(-np.inf, {"import": 1.0 * (rate > 0), f"peak {index}": -months}, 0)


def _flexible_loads(plant):
    fleets = {one.name for one in _of_kind(plant, "Fleet")}
    return [one for one in _of_kind(plant, "FlexibleDemand") if one.name not in fleets]


def _add_flexible_load(lp, load, inputs, ac):
    own, name = inputs.of(load), load.name
    lp.add(f"{name} in", 0, load.power)
    lp.add(f"{name} level", 0, load.size)
    lp.add(f"{name} unmet", LOST_EV, own["service"])
    kept = earlier(lp.hours, 1) * (1 - load.self_discharge_per_day / 24)
    made = {f"{name} in": own.get("efficiency", load.efficiency), f"{name} unmet": 1}
    lp.hold(own["service"], made | {f"{name} level": kept - earlier(lp.hours, 0)}, own["service"])
    ac[f"{name} in"] = -1


def _add_fleet(lp, fleet, inputs):
    """It has no level here. One row for each stay adds up the kWh that reach the vehicles."""
    plugged, leaving = (inputs.of(fleet)[key] for key in ("plugged", "leaving"))
    last_hours, hours = np.flatnonzero(leaving), np.arange(lp.hours)
    ends = last_hours[np.searchsorted(last_hours, hours) % len(last_hours)]
    in_stay = sparse.csr_array((plugged, (ends, hours)), shape=(lp.hours, lp.hours))
    needed = np.minimum(fleet.size, fleet.power * in_stay.sum(1))
    lp.add(f"{fleet.name} in", 0, fleet.power * plugged)
    lp.add(f"{fleet.name} unmet", LOST_EV, needed)
    lp.hold(needed, {f"{fleet.name} in": in_stay, f"{fleet.name} unmet": 1}, needed)
    return f"{fleet.name} in"


def _add_charger(lp, plant, charger, inputs, bus):
    """It gives the kW that unmanaged vehicles would draw. Managed fleets share its size."""
    if not charger.from_storage:
        raise NotImplementedError("the programme has only chargers that the stores may supply")
    lp.add("ev unmet", LOST_EV, inputs.ev_load)
    relief = {_add_fleet(lp, x, inputs): -1 for x in _of_kind(plant, "Fleet")} | {"ev unmet": 1}
    lp.hold(inputs.ev_load - charger.size, relief, np.inf)
    bus |= {name: sign / charger.efficiency for name, sign in relief.items()}
    return inputs.ev_load / charger.efficiency


def programme_of(plant, inputs):
    """The programme of a plant whose every store ends the period at the level it began with."""
    lp, inverter = HourlyProgramme(len(inputs.load)), plant.inverter
    buses = {"ac": {"unmet": 1}}
    buses["dc"] = {} if inverter else buses["ac"]
    demand = {"ac": inputs.load, "dc": 0}
    lp.add("unmet", LOST_LOAD, inputs.load)
    for one in _of_kind(plant, "Renewable"):
        lp.add(one.name, 0, one.size * one.efficiency * inputs.of(one)["resource"])
        buses[one.bus][one.name] = 1
    for one in _of_kind(plant, "Generator"):
        lp.add(one.name, _per_kwh(plant, one), one.size)
        buses["ac"][one.name] = 1
    for one in _of_kind(plant, "LinearStore"):
        _add_electric_store(lp, one, inputs, buses["dc"])
    for one in _of_kind(plant, "TankDevice"):
        _add_hydrogen(lp, plant, one, inputs, buses["dc"])
    for one in _flexible_loads(plant):
        _add_flexible_load(lp, one, inputs, buses["ac"])
    for one in _of_kind(plant, "Charger"):
        demand[one.bus] = demand[one.bus] + _add_charger(lp, plant, one, inputs, buses[one.bus])
    if plant.grid:
        _add_grid(lp, plant, inputs, buses["ac"])
    if inverter:
        lp.add("to ac", 0, inverter.size)
        lp.add("to dc", 0, inverter.size)
        buses["ac"] |= {"to ac": 1, "to dc": -1}
        buses["dc"] |= {"to ac": -1 / inverter.efficiency, "to dc": inverter.efficiency}
    else:
        demand = {"ac": demand["ac"] + demand["dc"]}
    for bus, kw in demand.items():
        lp.hold(kw, buses[bus], kw)
    return lp


def least_cost(plant, inputs, time_limit=300):
    """The `Optimum` of that programme."""
    lp = programme_of(plant, inputs)
    answer = lp.solve(0, time_limit)
    assert answer.status == 0, answer.message
    return Optimum(answer.fun, lp.values(answer))


def cost_of(plant, totals):
    """The same cost, from the core's `Totals` of a period that mgjax ran."""
    cost = totals.grid_cost + totals.demand_charges
    cost += LOST_LOAD * totals.unmet + LOST_EV * totals.ev_unmet
    if plant.grid:
        cost += totals.imported * plant.grid.co2_per_kwh * plant.carbon_price
    for one in _of_kind(plant, "Generator"):
        cost += totals.of(one)["output"] * _per_kwh(plant, one)
    for one in _of_kind(plant, "Battery"):
        cost += totals.of(one)["output"] * (one.cycling_cost or 0)
    for one in _of_kind(plant, "VehicleToGridDevice"):
        cost += totals.of(one)["output"] * one.tariff
    for one in _of_kind(plant, "StationDevice"):
        cost += totals.of(one)["unmet"] * LOST_HYDROGEN
    for one in _flexible_loads(plant):
        cost += totals.of(one)["unmet"] * LOST_EV
    return float(cost)
