"""`ohakune-hydrogen` as a numba loop: three stores behind the filter, biomass and the market.

Everything but the load and the grid is on the DC bus, and the inverter has no limit.
"""

from collections import namedtuple
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from experiments.benchmarks.loops.compiled_loops import ZERO, Constants, grid_step, inline
from experiments.benchmarks.loops.loop_inputs import (
    ROUNDING,
    constants_of,
    hours_of,
    series_of,
    singles,
)
from mgjax.dispatch import Totals
from mgjax.engine.model import Model

_ONE = np.float32(1)


def needed(totals: Totals) -> dict[str, Any]:
    """Those of mgjax's totals that the cost and the constraints read, in the loop's order."""
    flows, hours, market = totals.hybrid, totals.hybrid_hours, totals.response
    assert flows and hours and market
    plain = "unmet", "grid_cost", "inverter_peak", "level_gain"
    hybrid = "supercapacitor_level", "tank_level", "supercapacitor", "biomass", "v2g"
    found = {x: getattr(totals, x) for x in plain} | {x: getattr(flows, x) for x in hybrid}
    found |= {"biomass hours": hours.biomass, "fuel cell hours": hours.fuel_cell}
    return found | {"hydrogen_unmet": flows.hydrogen_unmet, "incentives": market.paid}


@inline
def _clip(value: Any, least: Any, most: Any) -> Any:
    return min(max(value, least), most)


@inline
def _beyond_rounding(amount: Any, scale: Any) -> Any:
    return amount if amount > ROUNDING * scale else ZERO


@inline
def _range(stored: Any, size: Any, c: Constants) -> Any:
    """The least and the most kW that a store can take. Neither of this case's self-discharges."""
    limit, room = size * c.c_rate, (size * c.usable - stored) * c.per_charge_efficiency
    return -min(limit, stored * c.discharge_efficiency), min(limit, room)


@inline
def _after(stored: Any, power: Any, c: Constants) -> Any:
    return max(stored + min(power * c.charge_efficiency, power * c.per_discharge_efficiency), ZERO)


@inline
def _ran(run: Any, power: Any, min_up_hours: Any) -> Any:
    """A machine's hours on, and the kW that it must keep up next hour."""
    hours, floor = run
    if power <= ZERO:
        return ZERO, ZERO
    return hours + _ONE, ZERO if hours + _ONE >= min_up_hours else floor if hours > ZERO else power


@inline
def _lendable(pumps: Any, cell: Any, station: Any, cars: Any, k: Any) -> Any:
    """The most kW from the vehicles. The fuel cell has first call on the tank."""
    kg, served, asked = pumps
    unclaimed = kg * k.dispensed - served - cell * k.cell_claim
    return _clip(min(unclaimed, station - served, asked * k.cars_share) * k.cars_kwh, ZERO, cars)


@inline
def _low_pass(memory: Any, signal: Any, numbers: Any) -> Any:
    gain, damping, scale = numbers
    high = (signal - damping * memory[0] - memory[1]) * scale
    band = memory[0] + gain * high
    low = memory[1] + gain * band
    return (band + gain * high, low + gain * band), low


@inline
def _cover(deficit: Any, line: Any, price: Any, lost_load: Any) -> Any:
    return price * _clip(deficit, ZERO, line) + lost_load * max(deficit - line, ZERO)


@inline
def _clear(bids: Any, t: int, deficit: Any, line: Any, price: Any, lost_load: Any) -> Any:
    """The kW and the kg that are shed, and the bill, at the incentive that costs least."""
    least, best = _cover(deficit, line, price, lost_load), (ZERO, ZERO, ZERO)
    for n in range(bids.shape[1]):
        power, kg, bill = bids[t, n, 0], bids[t, n, 1], bids[t, n, 2]
        if bill >= least:  # the bills only rise from here
            break
        cost = bill + _cover(deficit - power, line, price, lost_load)
        if cost < least:
            least, best = cost, (power, kg, bill)
    return best


@numba.njit(fastmath=True)
def _year(design: Any, hours: Any, bids: Any, c: Constants, fast: Constants, k: Any) -> Any:
    pv, wind, hydro, burner, grid, tank, maker, cell, battery, capacitor, cars, station = design
    stored, quick, kg = battery * c.initial, capacitor * fast.initial, tank * k.tank_initial
    slow_memory = middle_memory = maker_run = cell_run = burner_run = ZERO, ZERO
    unmet = cost = peak = throughput = burnt_kwh = lent_kwh = fuel = ZERO
    burner_hours = cell_hours = kg_unmet = paid = ZERO
    for t in range(len(hours)):
        hour = hours[t]
        load, dc = hour.load, pv * hour.sun + wind * hour.breeze + min(hydro, hour.river)

        # What each store and source could do, once the station has been served.
        quick_least, quick_most = _range(quick, capacitor, fast)
        battery_least, battery_most = _range(stored, battery, c)
        served = min(hour.hydrogen, station, kg * k.dispensed)
        pumps = kg, served, hour.hydrogen
        fuel, wood = hour.fuel if hour.midnight > ZERO else fuel, ZERO
        if hour.open > ZERO or burner_run[1] > ZERO:
            wood = min(burner, _beyond_rounding(fuel, hour.fuel))

        asked = hour.hydrogen
        if hour.peak > ZERO:
            most = min(max(kg - served * k.per_dispensed, ZERO) * k.cell_kwh, cell)
            most += wood + _lendable(pumps, cell, station, cars, k) - quick_least - battery_least
            deficit = load - (dc + most) * k.inverter
            if deficit > ROUNDING * load:
                line, price = grid * c.line_in, hour.buy * c.per_grid_efficiency
                reduced, shed, bill = _clear(bids, t, deficit, line, price, k.lost_load)
                load, asked, paid = load - reduced, asked - shed, paid + bill
                served = min(served, asked)
        kg = max(kg - served * k.per_dispensed, ZERO)
        kg_unmet += asked - served

        # Machines within their minimum up time narrow the hydrogen's range.
        wanted, forced = dc - load * k.per_inverter, min(burner_run[1], wood)
        least = -min(_beyond_rounding(kg, tank) * k.cell_kwh, cell)
        most = min(_beyond_rounding(tank * k.tank_usable - kg, tank) * k.maker_kwh, maker)
        if cell_run[1] > ZERO and least < ZERO:
            most = max(-cell_run[1], least)
        others = quick_least + battery_least
        taken = _clip(wanted + forced, others + least, quick_most + battery_most + most)
        if maker_run[1] > ZERO:
            held = min(maker_run[1], most, _beyond_rounding(taken - others, load))
            least = held if held > ZERO else least

        # The filters propose shares, and each store in turn makes up what is left.
        slow_memory, slow = _low_pass(slow_memory, wanted, k.slow_filter)
        middle_memory, middle = _low_pass(middle_memory, wanted - slow, k.middle_filter)
        gas = _clip(slow, least, most)
        power = _clip(middle + slow - gas, battery_least, battery_most)
        swing = _clip(taken - power - gas, quick_least, quick_most)
        power = _clip(taken - swing - gas, battery_least, battery_most)
        gas = _clip(taken - swing - power, least, most)
        scale = load + abs(taken) + abs(power)
        made, used = _beyond_rounding(gas, scale + maker), _beyond_rounding(-gas, scale + cell)

        left, burnt = wanted + forced - taken, forced
        kg += made * k.per_maker_kwh - used * k.per_cell_kwh
        if -left > ROUNDING * load:
            more = min(-left, wood - forced)
            lent = min(-left - more, _lendable(pumps, cell, station, cars, k))
            left, burnt, lent_kwh = left + more + lent, burnt + more, lent_kwh + lent
            kg -= lent * k.cars_kg
        stored, quick, kg = _after(stored, power, c), _after(quick, swing, fast), max(kg, ZERO)
        maker_run, cell_run = _ran(maker_run, made, k.maker_up), _ran(cell_run, used, k.cell_up)
        burner_run = _ran(burner_run, burnt, k.burner_up)
        if burnt > ZERO:
            fuel, burnt_kwh, burner_hours = fuel - burnt, burnt_kwh + burnt, burner_hours + _ONE
        cell_hours += _ONE if used > ZERO else ZERO

        lost, _, bill = grid_step(left * k.inverter, grid, hour.buy, hour.sell, c)
        unmet, cost, throughput = unmet + lost, cost + bill, throughput + abs(swing)
        peak = max(peak, load + min(left * k.inverter, grid * c.line_out))
    gains = stored - battery * c.initial, quick - capacitor * fast.initial
    flows = kg - tank * k.tank_initial, throughput, burnt_kwh, lent_kwh
    return (unmet, cost, peak, *gains, *flows, burner_hours, cell_hours, kg_unmet, paid)


@numba.njit
def _run(sizes: Any, hours: Any, bids: Any, c: Constants, fast: Constants, k: Any) -> Any:
    found = np.empty((len(sizes), 13), np.float32)
    for d in range(len(sizes)):
        for n, total in enumerate(_year(sizes[d], hours, bids, c, fast, k)):
            found[d, n] = total
    return found


def _filter(period: float, quality: float) -> tuple[Any, ...]:
    gain = np.tan(np.pi / period)
    return singles(gain, 1 / quality + gain, 1 / (1 + gain * (1 / quality + gain)))


def _numbers(of: dict[str, Any], lost_load: Any, filters: Any) -> Any:
    """Each product and reciprocal that the step uses. Those named `kwh` are for one kg."""
    tank, cell, maker, cars = (of[x] for x in ("tank", "fuel_cell", "electrolyser", "v2g"))
    dispensed, heat = tank.efficiency * of["station"].efficiency, tank.kwh_per_kg
    paired = {
        "inverter": of["inverter"].efficiency,
        "dispensed": dispensed,
        "cell_kwh": heat * tank.efficiency * cell.efficiency,
        "maker_kwh": heat / maker.efficiency,
    }
    numbers = paired | {f"per_{name}": 1 / value for name, value in paired.items()}
    numbers |= {
        "tank_initial": tank.soc_initial - tank.soc_min,
        "tank_usable": tank.soc_max - tank.soc_min,
        "cell_claim": dispensed / paired["cell_kwh"],
        "cars_share": cars.available_share,
        "cars_kwh": heat * cars.efficiency,
        "cars_kg": 1 / (heat * cars.efficiency * dispensed),
        "maker_up": maker.min_up_hours,
        "cell_up": cell.min_up_hours,
        "burner_up": of["biomass"].min_up_hours,
        "lost_load": lost_load,
    }
    periods = filters.hydrogen_period_hours, filters.battery_period_hours
    kind: Any = namedtuple("kind", [*numbers, "slow_filter", "middle_filter"])  # type: ignore[misc]
    return kind(*singles(*numbers.values()), *(_filter(x, filters.quality) for x in periods))


def loop_for(model: Model) -> Callable[[Any], Any]:
    """From sizes [designs, variables] to the `needed` totals, [designs, totals]."""
    of, inputs, market = (
        {part.name: part.device for part in model.parts},
        series_of(model),
        model.market,
    )
    assert market is not None
    sun, breeze, river = inputs.resources
    hours = hours_of(
        **{"load": inputs.load, "sun": sun, "breeze": breeze, "river": river},
        **{"buy": inputs.import_price, "sell": inputs.export_price, "peak": inputs.peak},
        **{"hydrogen": inputs.hydrogen_load, "open": inputs.biomass_open},
        **{"fuel": inputs.feedstock * of["biomass"].kwh_per_kg, "midnight": inputs.midnight},
    )
    power, kg = np.array(inputs.offers).T, np.array(inputs.hydrogen_offers).T
    bills = np.array(market.incentives) * (power + kg * of["tank"].kwh_per_kg)
    bids = np.ascontiguousarray(np.stack([power, kg, bills], -1), np.float32)
    c, fast = constants_of(of["battery"], of["grid"]), constants_of(of["supercapacitor"])
    k = _numbers(of, market.value_of_lost_load, model.strategy.restore())
    return lambda sizes: _run(sizes, hours, bids, c, fast, k)
