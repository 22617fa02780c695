"""The least running cost of a repeating period with any number of stores, as an LP for HiGHS.

It reads the numbers of the core's `Plant` and `Inputs`, and writes each device's equations out
from them. It calls none of mgjax's code, and never asks a store for its linear form.

It is exact where every hour is convex. It is only a floor in three cases. At a negative price a
store can charge and discharge at once. Where export pays more than import costs, the site can do
both. And vehicle-to-grid may use hydrogen that dispatch keeps back for the fuel cell.
"""

from typing import NamedTuple

import numpy as np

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


def _add_charger(lp, charger, inputs, bus):
    """Unmanaged vehicles. It gives the kW that they would draw."""
    if not charger.from_storage:
        raise NotImplementedError("the programme has only chargers that the stores may supply")
    lp.add("ev unmet", LOST_EV, inputs.ev_load)
    lp.hold(inputs.ev_load - charger.size, {"ev unmet": 1}, np.inf)
    bus["ev unmet"] = 1 / charger.efficiency
    return inputs.ev_load / charger.efficiency


def least_cost(plant, inputs, time_limit=300):
    """The `Optimum` of a plant whose every store ends the period at the level it began with."""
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
    for one in _of_kind(plant, "Charger"):
        demand[one.bus] = demand[one.bus] + _add_charger(lp, one, inputs, buses[one.bus])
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
    return float(cost)
