"""Generators, a battery and a grid on one bus, hour by hour. Nothing here uses mgjax."""

import numpy as np

from tests.oracles.reference import TINY, cheapest_units, hourly_costs, shared_out


def plain_plant(engines, battery, grid, series, reserve):
    """Greedy dispatch with units, minimum run times, cycle charging and both kinds of reserve."""
    size, into, out = (battery[x] for x in ("size", "charge_efficiency", "discharge_efficiency"))
    floor, kept, rate = (size * battery[x] for x in ("soc_min", "soc_reserve", "c_rate"))
    level, count, rows = size * battery["soc_initial"], len(engines), []
    running, charging, starts = [0] * count, [False] * count, [[] for _ in engines]
    for load, pv, buy, up in zip(*(series[x] for x in ("load", "pv", "buy", "up")), strict=True):
        line, most_out = grid["size"] * up, min(rate, (level - floor) * out)
        most_in, capacity = min(rate, (size - level) / into), sum(x["size"] for x in engines)
        # The grid refills the reserve, which only load that would be lost may draw on.
        to_reserve = min((kept - level) / into if level < kept else (kept - level) * out, rate)
        possible = max(pv - load + line, min(pv - load + line + capacity, 0))
        least = max(-most_out, min(to_reserve, possible))
        power = np.clip(pv - load, least, most_in)
        wanted = load - pv + power

        must, requests = [], []
        for n, engine in enumerate(engines):
            must.append(sum(starts[n][: engine.get("min_up_hours", 1) - 1]))
            charge = np.clip((engine.get("charge_to", 0) * size - level) / into, 0, rate)
            requests.append(max(load - pv + charge, 0) if charge > TINY else 0)
            undercut = line >= load and buy < min(hourly_costs(x)[1] for x in engines)
            if charging[n] and not undercut:
                unit = engine.get("unit_size", engine["size"])
                must[n] = max(must[n], min(running[n], np.ceil(requests[n] / unit) * unit))
        spare = load * (1 + reserve["load"]) - pv * (1 - reserve["pv"]) - most_out - line
        before, running = running, cheapest_units(engines, wanted, line, buy, must, spare)

        floors = [x["min_load"] * kw for x, kw in zip(engines, running, strict=True)]
        request = max(x if kw else 0 for x, kw in zip(requests, running, strict=True))
        for n in sorted(range(count), key=lambda n: hourly_costs(engines[n])[1]):
            if "charge_to" in engines[n]:
                floors[n] += np.clip(request - sum(floors), 0, running[n] - floors[n])
        _, powers, left = shared_out(engines, running, wanted, line, buy, floors)
        if left < -TINY and sum(floors):
            power = min(pv - load + sum(floors), most_in)
        last, level = level, level + min(power * into, power / out)
        for n, engine in enumerate(engines):
            starts[n].insert(0, max(running[n] - before[n], 0))
            short = engine.get("charge_to", 0) * size - level > TINY
            charging[n] = running[n] > 0 and level > last + TINY and short
        row = {"level": level, "unmet": max(left, 0), "imported": powers.pop("grid")}
        row["reserve_shortfall"] = max(spare - sum(running) - row["unmet"], 0)
        row |= {f"running_{x['name']}": kw for x, kw in zip(engines, running, strict=True)}
        rows.append(row | {f"output_{name}": kw for name, kw in powers.items()})
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
