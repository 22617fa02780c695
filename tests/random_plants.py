"""Seeded random plants. Those of one kind share their compiled code.

`random_plant` has one battery, and hours that are not convex. `random_stores` has several stores,
and convex hours.
"""

from dataclasses import replace

import numpy as np

from mgjax import dispatch
from mgjax.demand.vehicles import stays
from mgjax.dispatch.flexible_demand import Fleet, FlexibleDemand
from mgjax.dispatch.plant import Convex, Plant
from mgjax.dispatch.types import Inputs

KINDS = (
    *("peak-shaving", "exports", "exports-and-peaks", "island", "units", "two-sets"),
    *("long-runs", "reserve", "everything"),
)


def _generator(draw, size, **keys):
    return dispatch.Generator(
        size=size,
        fuel_intercept=draw(0.03, 0.1),
        fuel_slope=draw(0.2, 0.3),
        fuel_price=draw(0.7, 1.5),
        om_per_hour=draw(0, 0.04),
        min_load=draw(0, 0.4),
        **keys,
    )


def _load_and_sun(draw, days):
    """A load of about 100 kW, and the output of a kW of PV."""
    clock = np.arange(24 * days) % 24
    load = 100 * (1 + draw(0.2, 0.6) * np.sin((clock - draw(6, 14)) * np.pi / 12))
    load *= draw(0.8, 1.2, len(clock)) * draw(0.8, 1.2, days).repeat(24)
    return load, np.sin((clock - 6) * np.pi / 12).clip(0) * draw(0.2, 1, days).repeat(24)


def random_plant(kind, seed, days=5):
    """A plant and its inputs. The load is about 100 kW, and the period is one billing month."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    draw, clock = rng.uniform, np.arange(24 * days) % 24
    load, sun = _load_and_sun(draw, days)
    inputs = dispatch.Inputs(load=load, resources=(sun,))
    battery = dispatch.Battery(
        size=np.exp(draw(np.log(30), np.log(1200))),
        c_rate=draw(0.25, 1),
        soc_min=draw(0, 0.3),
        charge_efficiency=draw(0.9, 1),
        discharge_efficiency=draw(0.9, 1),
        self_discharge_per_day=draw(0, 0.02),
        cyclic=True,
    )
    plant = dispatch.Plant(
        renewables=(dispatch.Renewable(size=draw(0, 400)),),
        battery=battery,
        inverter=dispatch.Inverter(size=draw(100, 400), efficiency=draw(0.93, 1)),
    )

    peak = 1.25 * load.max()
    generators = {
        "exports": (),
        "exports-and-peaks": (),
        "units": (_generator(draw, peak, unit_size=peak / 3),),
        "two-sets": (_generator(draw, 0.3 * peak), _generator(draw, 0.8 * peak, rank=1)),
        "long-runs": (_generator(draw, peak, min_up_hours=3),),
        "peak-shaving": (_generator(draw, draw(0.2, 1.5) * peak),),
    }.get(kind, (_generator(draw, draw(1, 1.5) * peak),))
    plant = replace(plant, generators=generators)
    if kind == "reserve":
        plant = replace(plant, reserve=dispatch.OperatingReserve(load=draw(0.05, 0.25)))
    if kind not in ("peak-shaving", "exports", "exports-and-peaks", "everything"):
        return plant, inputs

    buy = np.where(clock < 6, draw(0.05, 0.12), draw(0.12, 0.35))
    sell = np.full(len(clock), draw(0, 0.05))
    if kind != "peak-shaving":
        evening = (clock >= 17) & (clock < 17 + rng.integers(1, 5))
        sell = np.where(evening, buy * draw(0.8, draw(1.5, 6), len(clock)), sell)
        sell = sell if seed % 4 else np.full(len(clock), draw(0.1, 0.4))  # a feed-in tariff
    grid = dispatch.Grid(size=draw(1, 3) * peak, export_limit=draw(0.3, 3) * peak)
    inputs = inputs._replace(import_price=buy, export_price=sell)
    if kind != "exports":
        rates = draw(0.1, 1, 2) * days
        inputs = inputs._replace(
            demand_charge=np.full(len(clock), rates[0]),
            demand_windows=(rates[1] * (clock >= 15),) * (kind == "everything"),
            month_ends=np.eye(len(clock))[-1],
        )
    return replace(plant, grid=grid), inputs


# Each structure's stores, and what else it has. Only the numbers differ from seed to seed.
STRUCTURES = {
    "island": ("battery", "tank", "fuel cell", "diesel", "inverter"),
    "spot": ("battery", "second battery", "supercapacitor", "grid"),
    "peaks": ("battery", "second battery", "grid", "demand charges", "evs", "inverter"),
    "station": (
        *("battery", "second battery", "supercapacitor", "tank", "fuel cell", "station"),
        *("grid", "diesel", "inverter"),
    ),
    "flexible": ("battery", "heat pump", "fleets", "evs", "grid", "demand charges"),
}


def _electric_store(draw, kind, name, least, most, **keys):
    keys = {"c_rate": draw(0.15, 1), "self_discharge_per_day": draw(0, 0.02)} | keys
    return kind(
        name=name,
        size=np.exp(draw(np.log(least), np.log(most))),
        soc_min=draw(0, 0.3),
        charge_efficiency=draw(0.8, 1),
        discharge_efficiency=draw(0.85, 1),
        cyclic=True,
        **keys,
    )


def _devices(draw, peak):
    """A draw of every part that a structure can name."""
    batteries = {
        name: [_electric_store(draw, dispatch.Battery, name, 40, 1500, cycling_cost=wear)]
        for name, wear in (("battery", draw(0, 0.03)), ("second battery", draw(0, 0.01)))
    }
    fast = {"c_rate": draw(2, 10), "self_discharge_per_day": draw(0.05, 0.4)}
    tank = {"size": np.exp(draw(np.log(30), np.log(1500))), "efficiency": draw(0.95, 1)}
    fuel = {"fuel_slope": draw(0.25, 0.35), "fuel_price": draw(1, 2), "co2_per_litre": 2.7}
    vehicles = {"efficiency": draw(0.4, 0.55), "tariff": draw(0, 0.1)}
    return batteries | {
        "supercapacitor": [_electric_store(draw, dispatch.Supercapacitor, "fast", 5, 80, **fast)],
        "tank": [
            dispatch.HydrogenTank(name="tank", cyclic=True, **tank),
            dispatch.Electrolyser(
                name="electrolyser", size=draw(60, 200), efficiency=draw(0.55, 0.75)
            ),
        ],
        "fuel cell": [
            dispatch.FuelCell(name="fuel cell", size=draw(20, 120), efficiency=draw(0.4, 0.6))
        ],
        "station": [
            dispatch.HydrogenStation(name="station", size=draw(2, 4), efficiency=draw(0.9, 1)),
            dispatch.VehicleToGrid(name="v2g", size=draw(2, 15), **vehicles),
        ],
        "diesel": [dispatch.Generator(name="diesel", size=draw(1, 1.3) * peak, **fuel)],
        "evs": [dispatch.Charger(name="evs", size=80, efficiency=draw(0.9, 1), from_storage=True)],
        "inverter": [
            dispatch.Inverter(name="inverter", size=draw(120, 400), efficiency=draw(0.93, 1))
        ],
    }


def _prices(draw, clock, spot):
    """Import and export prices, by the time of day or on a spot market. Export never pays more."""
    if spot:
        shape = 1 + 0.4 * np.sin((clock - 13) * np.pi / 12) + 0.3 * np.sin(clock * np.pi / 6 - 2)
        days = draw(0.4, 1.6, len(clock) // 24).repeat(24)
        sell = draw(0.05, 0.15) * shape * days * draw(0.8, 1.2, len(clock))
        return sell + draw(0.005, 0.12), sell
    night, day, evening = draw(0.05, 0.12), draw(0.12, 0.25), draw(0.25, 0.6)
    buy = np.where(clock < 6, night, np.where((clock >= 17) & (clock < 21), evening, day))
    return buy, np.full(len(clock), draw(0, 0.045))


def _flexible_demands(rng, clock, charger):
    """A heat pump and two managed fleets, each with its series."""
    draw, cyclic = rng.uniform, {"soc_initial": 0.0, "cyclic": True}
    service = draw(20, 80) * (1 + 0.7 * np.cos(clock * np.pi / 6)) * draw(0.8, 1.2, len(clock))
    efficiency = draw(2.5, 3.5) + 0.5 * np.sin((clock - 9) * np.pi / 12)
    keys = {"size": draw(50, 800), "self_discharge_per_day": draw(0, 0.2)} | cyclic
    pump = FlexibleDemand(name="heat pump", power=draw(1, 2) * (service / efficiency).max(), **keys)
    yield pump, {"service": service, "efficiency": efficiency}
    for name, first, last in (("night", 17, 5), ("day", 8, 14)):
        keys = {"size": draw(40, 150), "power": draw(40, 80), "efficiency": charger.efficiency}
        window = first + rng.integers(3), last + rng.integers(3)
        yield Fleet(name=name, **keys, **cyclic), stays(clock, clock >= 0, window)


def random_stores(structure, seed, days=28):
    """The core's plant and inputs, with two to four stores. A billing month is 14 days or more.

    Odd seeds have a weak connection, which the load can pass. Where there is a diesel set beside
    the grid, the grid has outages too.
    """
    rng = np.random.default_rng([seed, len(KINDS) + list(STRUCTURES).index(structure)])
    draw, hour, parts = rng.uniform, np.arange(24 * days), STRUCTURES[structure]
    (load, sun), clock = _load_and_sun(draw, days), hour % 24
    sun *= 1 + draw(0.1, 0.6) * np.cos(2 * np.pi * (hour / len(hour) + draw()))  # the seasons
    wind = np.interp(hour, np.linspace(0, len(hour), days), draw(0, 1, days) ** 2)
    inputs = Inputs(load=load, components={"pv": {"resource": sun}, "wind": {"resource": wind}})
    if "evs" in parts:
        arrivals = (clock - rng.integers(24)) % 24 < 5
        inputs = inputs._replace(ev_load=arrivals * draw(20, 70, len(hour)))
    if "station" in parts:
        fills = draw(0, draw(0.5, 1.5), len(hour)) * (clock >= 7) * (clock < 20)
        inputs = inputs._replace(
            components=inputs.components | {"station": {"hydrogen_load": fills}}
        )
    peak, drawn = inputs.demand.max(), _devices(draw, inputs.demand.max())
    devices = [one for name in parts for one in drawn.get(name, ())]
    most = 1 if "grid" in parts else 1.6  # an island needs more, to have a surplus worth storing
    devices += [
        dispatch.Renewable(name="pv", size=draw(100, 450) * most),
        dispatch.Renewable(name="wind", size=draw(0, 150) * most, bus="ac"),
    ]
    if "grid" in parts:
        line = peak * (draw(0.8, 0.95) if seed % 2 else draw(1.5, 3))
        keys = {"efficiency": draw(0.97, 1), "export_limit": draw(0.2, 1.5) * peak}
        devices.append(dispatch.Grid(name="grid", size=line, co2_per_kwh=draw(0, 0.5), **keys))
        buy, sell = _prices(draw, clock, spot=structure == "spot" or seed % 4 > 1)
        inputs = inputs._replace(import_price=buy, export_price=sell)
        if "diesel" in parts:
            down = (hour - rng.integers(len(hour))) % (24 * 14) < rng.integers(2, 20)
            inputs = inputs._replace(grid_up=1.0 - down)
    if "demand charges" in parts:
        months = min(max(days // 14, 1), 12)
        last_hours = 24 * np.round(np.arange(1, months + 1) * days / months) - 1
        rates = draw(0.1, 0.8, 2) * days / months
        inputs = inputs._replace(
            demand_charge=np.full(len(hour), rates[0]),
            demand_windows=(rates[1] * (clock >= 15) * (clock < 21),),
            month_ends=1.0 * np.isin(hour, last_hours),
        )
    if "fleets" in parts:
        for one, series in _flexible_demands(rng, clock, *drawn["evs"]):
            devices.append(one)
            inputs = inputs.with_series(one, **series)
    plant = Plant(carbon_price=draw(0, 0.05), convex=Convex(True, True))
    return plant.with_devices(devices), inputs
