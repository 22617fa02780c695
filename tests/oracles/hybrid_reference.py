"""Hydrogen, the three stores, biomass and the market as a plain loop, and random such systems."""

import numpy as np
from scipy import signal
from systems import HOUR, HOURS, SUN

TINY = 1e-9
PEAKS = [[6, 10], [17, 21]]
PEAK = ((HOUR % 24 >= 6) & (HOUR % 24 < 10)) | ((HOUR % 24 >= 17) & (HOUR % 24 < 21))
DAYS = np.repeat(*[np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])] * 2)


def hybrid_system(seed):
    """Components and series on one bus, each of whose limits sometimes binds."""
    random = np.random.default_rng(seed)
    between = random.uniform

    def spells(high):
        return np.repeat(between(0, high, HOURS // 6) * (random.random(HOURS // 6) > 0.2), 6)

    def store(size):
        losses = {key: between(0.8, 1) for key in ("charge_efficiency", "discharge_efficiency")}
        return losses | {"size": size, "c_rate": between(0.2, 1), "soc_min": between(0, 0.3)}

    def machine(size):
        up = int(random.integers(1, 5))
        return {"size": size, "efficiency": between(0.3, 0.8), "min_up_hours": up}

    series = {"load": spells(120), "sun": SUN * between(0, 1, HOURS), "hydrogen": spells(0.4)}
    series["buy"] = between(-0.02, 0.5, HOURS)
    parts = {
        "pv": {"profile": "sun", "size": between(250, 400)},
        "battery": store(between(40, 150)),
        "supercapacitor": store(between(5, 30)),
        "electrolyser": machine(between(30, 80)),
        "hydrogen_tank": {"size": between(4, 12), "efficiency": between(0.9, 1)},
        "fuel_cell": machine(between(10, 30)),
        "hydrogen_station": {"size": between(0.2, 0.4), "efficiency": between(0.9, 1)},
        "v2g": {"size": between(0.5, 2), "efficiency": 0.44, "tariff": 0.05},
        "biomass": machine(between(10, 30)) | {"feedstock": between(1, 2), "hours": PEAKS},
        "grid": {"size": between(20, 50), "import_price": "buy", "export_price": 0.02},
    }
    return parts, series


class Machine:
    """Remembers when it started, and at what power."""

    def __init__(self, keys):
        self.keys, self.power, self.until, self.on = keys, 0.0, 0, False

    def floor(self, hour):
        return self.power if self.on and hour < self.until else 0.0

    def ran(self, hour, power):
        if power > TINY and not self.on:
            self.power, self.until = power, hour + self.keys["min_up_hours"]
        self.on = power > TINY


class Store:
    def __init__(self, keys):
        self.keys, self.level = keys, keys["size"] / 2

    def range(self):
        keys, rate = self.keys, self.keys["size"] * self.keys["c_rate"]
        out = (self.level - keys["soc_min"] * keys["size"]) * keys["discharge_efficiency"]
        return [-min(rate, out), min(rate, (keys["size"] - self.level) / keys["charge_efficiency"])]

    def take(self, power):
        into, out = self.keys["charge_efficiency"], self.keys["discharge_efficiency"]
        self.level += power * into if power > 0 else power / out


def plain_hybrid(parts, series, periods=None, offers=None):
    """`offers(hour)` lists the market's (incentive, kW, kg). `periods` turn the filters on."""
    fast, battery = Store(parts["supercapacitor"]), Store(parts["battery"])
    maker, cell, burner = (Machine(parts[x]) for x in ("electrolyser", "fuel_cell", "biomass"))
    tank, station, line = parts["hydrogen_tank"], parts["hydrogen_station"], parts["grid"]["size"]
    into = maker.keys["efficiency"] / 39.4
    out = 1 / (39.4 * cell.keys["efficiency"] * tank["efficiency"])
    kept, per_kg = tank["efficiency"] * station["efficiency"], burner.keys["efficiency"] * 5.07
    filters = [[*signal.butter(2, 1 / period, fs=1), np.zeros(2)] for period in periods or ()]
    kg, rows = tank["size"] / 2, []

    def low_pass(own, value):
        (low,), own[2] = signal.lfilter(own[0], own[1], [value], zi=own[2])
        return low

    def cell_limit(level):
        return min(cell.keys["size"], max(level - 0.05 * tank["size"], 0) / out)

    def bill(hour, deficit):
        return series["buy"][hour] * np.clip(deficit, 0, line) + 10 * max(deficit - line, 0)

    for hour in range(HOURS):
        if hour % 24 == 0:
            fuel = 1000 * burner.keys["feedstock"] / DAYS[hour // 24]
        spare, wanted = (
            parts["pv"]["size"] * series["sun"][hour] - series["load"][hour],
            series["hydrogen"][hour],
        )
        served = min(wanted, station["size"], max(kg - 0.05 * tank["size"], 0) * kept)
        unclaimed = (kg - 0.05 * tank["size"] - cell.keys["size"] * out) * kept - served
        lendable = max(min(0.25 * wanted, station["size"] - served, unclaimed), 0)
        cars = min(parts["v2g"]["size"], lendable * 39.4 * 0.44)
        wood = min(burner.keys["size"], max(fuel, 0) * per_kg) * (
            PEAK[hour] or burner.floor(hour) > 0
        )
        reduced = 0.0
        if offers and PEAK[hour]:
            given = (
                cell_limit(kg - served / kept) - fast.range()[0] - battery.range()[0] + wood + cars
            )
            deficit = max(-spare - given, 0)
            choices = [(0, 0, 0), *offers(hour)]
            _, reduced, shed = min(
                choices, key=lambda x: bill(hour, deficit - x[1]) + x[0] * (x[1] + 39.4 * x[2])
            )
            spare, served = spare + reduced, min(served, wanted - shed)
        kg -= served / kept

        forced = min(burner.floor(hour), wood)
        ranges = [fast.range(), battery.range()]
        hydrogen = [
            -cell_limit(kg),
            min(maker.keys["size"], max(0.95 * tank["size"] - kg, 0) / into),
        ]
        if (held := min(cell.floor(hour), -hydrogen[0])) > TINY:
            hydrogen[1] = -held
        affordable = spare + forced - ranges[0][0] - ranges[1][0]
        if (held := min(maker.floor(hour), hydrogen[1], affordable)) > TINY:
            hydrogen[0] = held
        powers = [0.0, 0.0, np.clip(0, *hydrogen)]
        if filters:
            slow = low_pass(filters[0], spare)
            powers[2] = np.clip(slow, *hydrogen)
            powers[1] = np.clip(low_pass(filters[1], spare - slow) + slow - powers[2], *ranges[1])
        for index, limits in enumerate([*ranges, hydrogen]):
            powers[index] = np.clip(powers[index] + spare + forced - sum(powers), *limits)

        left = spare + forced - sum(powers)
        burnt = forced + np.clip(-left, 0, wood - forced)
        lent = np.clip(-(left + burnt - forced), 0, cars)
        left += burnt - forced + lent
        made, used = max(powers[2], 0), max(-powers[2], 0)
        fast.take(powers[0])
        battery.take(powers[1])
        kg, fuel = kg + made * into - used * out, fuel - burnt / per_kg
        kg -= lent / (39.4 * 0.44 * kept)
        for machine, power in ((maker, made), (cell, used), (burner, burnt)):
            machine.ran(hour, power)
        row = {"level": battery.level, "supercapacitor_level": fast.level, "tank_level": kg}
        row |= {"electrolyser": made, "output_fuel_cell": used, "output_biomass": burnt}
        row |= {"output_v2g": lent, "hydrogen_served": served, "unmet": max(-left - line, 0)}
        row |= {"imported": np.clip(-left, 0, line), "exported": np.clip(left, 0, line)}
        rows.append(row | ({"reduced": reduced} if offers else {}))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
