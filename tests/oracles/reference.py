"""Independent answers to test against. Nothing here uses mgjax."""

import itertools
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

TINY = 1e-9


def hourly_costs(engine):
    """For each kW that runs, and for each kWh."""
    price = engine.get("replacement", engine.get("capital", 0)) / engine.get("unit_size", 1)
    wear = price / engine.get("life_hours", np.inf) if engine.get("count_wear", True) else 0
    litre = engine["fuel_price"]
    idling = engine.get("fuel_intercept", 0) * litre + engine.get("om_per_hour", 0) + wear
    return idling, engine["fuel_slope"] * litre


def shared_out(engines, running, wanted, line=0.0, buy=0.0, floors=None):
    """The cost, each source's kW and the kW still wanted, with those rated kW `running`."""
    floors = floors or [x.get("min_load", 0) * kw for x, kw in zip(engines, running, strict=True)]
    power, offers, cost = {"grid": 0.0}, [(buy, "grid", line)], 0.0
    for engine, rated, floor in zip(engines, running, floors, strict=True):
        idling, marginal = hourly_costs(engine)
        power[engine["name"]], cost = floor, cost + idling * rated + marginal * floor
        offers.append((marginal, engine["name"], rated - floor))
    left = wanted - sum(floors)
    for price, name, most in sorted(offers, key=lambda offer: offer[0]):
        more = min(left, most) if left > TINY else 0
        power[name], left, cost = power[name] + more, left - more, cost + price * more
    return cost, power, left


def cheapest_units(engines, wanted, line=0.0, buy=0.0, least=None, spare=0.0):
    """The rated kW of each engine to run, by trying every set of units."""
    choices = []
    for engine, must in zip(engines, least or [0] * len(engines), strict=True):
        unit = engine.get("unit_size", engine["size"])
        sizes = [*np.arange(0, engine["size"] - TINY, unit or 1), engine["size"]]
        choices.append([kw for kw in sizes if kw >= must - TINY])

    def rank(running):
        lacking = max(wanted - line - sum(running), spare - sum(running), TINY)
        return lacking, shared_out(engines, running, wanted, line, buy)[0]

    return min(itertools.product(*choices), key=rank)


def plain_dispatch(components, series):
    """Greedy dispatch as a ledger of one transfer after another, from the study's own tables."""
    of = defaultdict(list)
    for name, part in components.items():
        of[part["type"]].append(part | {"name": name})
    battery = (of["battery"] or [{"size": 0}])[0]
    inverter = (of["inverter"] or [{"size": np.inf}])[0]
    grid = (of["grid"] or [{"size": 0}])[0]
    charger = (of["ev_charger"] or [{"size": 0}])[0]
    eta, eta_ev, eta_grid = (part.get("efficiency", 1) for part in (inverter, charger, grid))
    eta_in, eta_out = battery.get("charge_efficiency", 1), battery.get("discharge_efficiency", 1)
    floor, rate = (
        battery["size"] * battery.get("soc_min", 0),
        battery["size"] * battery.get("c_rate", 1),
    )
    level = battery["size"] * battery.get("soc_initial", 0.5)
    line = grid["size"] * grid.get("power_factor", 1)
    ev_bus = charger.get("bus", "ac") if of["inverter"] else "ac"

    def price(key, hour):
        value = grid.get(key, 0)
        return series[value][hour] if isinstance(value, str) else value

    def run(hour, level, backup_power):
        """Everything short of the backup sources, which add `backup_power` after the EVs' turn."""
        bus = {"dc": 0.0, "ac": 0.0}
        for part in of["pv"] + of["wind"] + of["hydro"]:
            if "profile" in part:
                made = part["size"] * series[part["profile"]][hour]
            else:
                river = part["efficiency"] * 9.81 * part["head"] * series["flow"][hour]
                made = min(part["size"], river)
            bus[part.get("bus", "dc")] += made
        crossing = 0.0

        def take(wanted, side):
            nonlocal crossing
            got = min(wanted, bus[side])
            bus[side] -= got
            if side == "ac":
                over = min(wanted - got, bus["dc"] * eta, inverter["size"] - crossing)
                bus["dc"] -= over / eta
                crossing += over
                return got + over
            over = min((wanted - got) / eta, bus["ac"], inverter["size"] + crossing)
            bus["ac"] -= over
            crossing -= over
            return got + over * eta

        ev = series[charger["load"]][hour] if "load" in charger else 0
        ev_wanted = min(ev, charger["size"]) / eta_ev
        short = series["load"][hour] - take(series["load"][hour], "ac")
        ev_got = take(ev_wanted, ev_bus)
        direct = min(backup_power, short)
        short -= direct
        # Backup power to spare first takes the place of what was crossing the inverter.
        spared = min(backup_power - direct, max(crossing, 0))
        crossing -= spared
        bus["dc"] += spared / eta
        bus["ac"] += backup_power - direct - spared

        level = floor + (level - floor) * (1 - battery.get("self_discharge_per_day", 0) / 24)
        discharge = min(
            short / eta, (inverter["size"] - crossing) / eta, rate, (level - floor) * eta_out
        )
        crossing += discharge * eta
        charge = take(min(rate, (battery["size"] - level) / eta_in), "dc")
        exported = take(min(line, grid.get("export_limit", np.inf)) / eta_grid, "ac") * eta_grid
        return {
            "level": level + charge * eta_in - discharge / eta_out,
            "charge": charge,
            "discharge": discharge,
            "exported": exported,
            "dumped": bus["dc"] + bus["ac"],
            "short": short - discharge * eta,
            "ev_short": ev_wanted - ev_got if ev_bus == "ac" else 0,
            "ev_unmet": ev - ev_got * eta_ev,
        }

    rows = []
    for hour in range(len(series["load"])):
        row = run(hour, level, 0)
        short, ev_short = row.pop("short"), row.pop("ev_short")
        wanted, buy = short + ev_short, price("import_price", hour) / eta_grid
        engines = sorted(of["generator"], key=lambda engine: engine["name"])
        running = cheapest_units(engines, wanted, line * eta_grid, buy)
        _, power, left = shared_out(engines, running, wanted, line * eta_grid, buy)
        supplied = sum(power.values())
        row["unmet"] = max(short - supplied, 0)
        row["ev_unmet"] -= min(max(supplied - short, 0), ev_short) * eta_ev
        if left < -TINY:
            again = run(hour, level, supplied - ev_short)
            row |= {
                key: again[key] for key in ("level", "charge", "discharge", "exported", "dumped")
            }
        row["imported"] = power.pop("grid") / eta_grid
        rows.append(row | {f"output_{name}": value for name, value in power.items()})
        level = row["level"]
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def plain_npc(capital, replacement, yearly, life, years, rate, salvage="discounted"):
    """A net present cost, one payment at a time."""
    npc = capital + sum(yearly / (1 + rate) ** year for year in range(1, years + 1))
    bought = 1
    while bought * life < years - TINY:
        npc += replacement / (1 + rate) ** (bought * life)
        bought += 1
    left = 1 if life == np.inf else bought - years / life
    credit = {"discounted": (1 + rate) ** -years, "undiscounted": 1, "none": 0}[salvage]
    return npc - replacement * left * credit


def cheapest_off_grid(load, pv, wind, prices, battery, lpsp_max):
    """The least cost of PV, wind and a battery, by HiGHS on the whole year's linear programme."""
    hours = len(load)
    eye, ones = sparse.eye(hours), np.ones((hours, 1))
    keep = 1 - battery["self_discharge_per_day"] / 24
    opening = np.zeros((hours, 1))
    opening[0] = keep * (battery["soc_initial"] - battery["soc_min"])
    stored = eye - keep * sparse.eye(hours, k=-1)
    gain, loss = battery["charge_efficiency"] * eye, eye / battery["discharge_efficiency"]
    none = np.zeros((hours, 1))
    # Columns: three sizes, then each hour's charge, discharge, energy above the floor and unmet.
    blocks = [
        [none, none, -opening, -gain, loss, stored, None],
        [-pv[:, None], -wind[:, None], None, eye, -eye, None, -eye],
        [None, None, -battery["c_rate"] * ones, eye, eye, None, None],
        [None, None, -(1 - battery["soc_min"]) * ones, None, None, eye, None],
        [None, None, None, None, None, None, ones.T],
    ]
    rows = sparse.bmat(
        [[b if b is None else sparse.coo_matrix(b) for b in row] for row in blocks], format="csr"
    )
    answer = linprog(
        np.r_[prices, np.zeros(4 * hours)],
        A_eq=rows[:hours],
        b_eq=np.zeros(hours),
        A_ub=rows[hours:],
        b_ub=np.r_[-load, np.zeros(2 * hours), lpsp_max * load.sum()],
    )
    assert answer.success
    return answer.fun, answer.x[:3]
