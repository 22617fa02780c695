"""A repeating period's least cost, with whole generators and a one-way meter, as a MILP for HiGHS.

It reads the numbers of a `dispatch.Plant` and its `Inputs`, and uses none of mgjax's code.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

LOST_LOAD, LOST_EV = 1e3, 1e2  # money per kWh


class HourlyProgramme:
    """Named blocks of columns that are at least zero, and rows for each hour."""

    def __init__(self, hours):
        self.hours, self.columns, self.rows = hours, {}, []

    def add(self, name, cost, most, whole=False, count=None):
        self.columns[name] = [np.broadcast_to(x, count or self.hours) for x in (cost, most, whole)]

    def hold(self, least, terms, most):
        """A row for each hour. A term is a number or a series, or else a matrix."""

        def block(name):
            term = terms.get(name, sparse.csr_array((self.hours, len(self.columns[name][0]))))
            return term if np.ndim(term) == 2 else sparse.diags_array(term + np.zeros(self.hours))

        self.rows.append((least, block, most))

    def _arrays(self):
        cost, most, whole = map(np.concatenate, zip(*self.columns.values(), strict=True))
        rows = [
            LinearConstraint(
                sparse.hstack([sparse.csr_array(block(x)) for x in self.columns]), a, b
            )
            for a, block, b in self.rows
        ]
        return cost, most, whole, rows

    def solve(self, gap, time_limit=8):
        cost, most, whole, rows = self._arrays()
        options = {"mip_rel_gap": gap, "time_limit": time_limit}
        return milp(
            cost, integrality=whole, bounds=Bounds(0, most), constraints=rows, options=options
        )

    def prepare(self, method):
        """The call to that `method` of HiGHS, for a programme with no whole numbers."""
        cost, most, _, rows = self._arrays()
        matrix = sparse.vstack([row.A for row in rows], format="csr")
        low, high = (np.concatenate([getattr(row, end) for row in rows]) for end in ("lb", "ub"))
        equal = low == high
        under, over = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
        at_most = sparse.vstack([matrix[under], -matrix[over]]), np.r_[high[under], -low[over]]
        bounds = np.c_[np.zeros_like(most), most]
        return lambda: linprog(cost, *at_most, matrix[equal], low[equal], bounds, method)

    def values(self, answer):
        ends = np.cumsum([len(cost) for cost, *_ in self.columns.values()])
        return dict(zip(self.columns, np.split(answer.x, ends[:-1]), strict=True))


def earlier(hours, lag):
    """The matrix that takes each hour's value from `lag` hours before, round the period."""
    return sparse.eye_array(hours, format="csr")[np.arange(hours) - lag]


def _add_generators(lp, plant, ac):
    """It gives the terms of the kW that run."""
    running = {}
    for index, one in enumerate(plant.generators):
        on, out, started, unit = (
            f"on{index}",
            f"out{index}",
            f"up{index}",
            one.unit_size or one.size,
        )
        idling = one.fuel_intercept * one.fuel_price + one.om_per_hour
        lp.add(on, idling * unit, round(one.size / unit), whole=True)
        lp.add(out, one.fuel_slope * one.fuel_price, one.size)
        lp.add(started, 0, np.inf)
        lp.hold(-np.inf, {out: 1, on: -unit}, 0)
        lp.hold(0, {out: 1, on: -unit * (one.min_load or 0)}, np.inf)
        lp.hold(0, {started: 1, on: earlier(lp.hours, 1) - earlier(lp.hours, 0)}, np.inf)
        recent = sum(earlier(lp.hours, lag) for lag in range(one.min_up_hours))
        lp.hold(-np.inf, {started: recent, on: -1}, 0)
        ac[out], running[on] = 1, unit
    return running


def _add_grid(lp, grid, inputs, ac):
    line = grid.size * (1 if inputs.grid_up is None else inputs.grid_up)
    crossed = inputs.export_price > inputs.import_price
    lp.add("import", inputs.import_price, line)
    lp.add("export", -inputs.export_price, np.minimum(line, grid.export_limit))
    lp.add("buying", 0, 1, whole=crossed)
    lp.hold(-np.inf, {"import": 1, "buying": -line * crossed}, line * ~crossed)
    lp.hold(-np.inf, {"export": 1, "buying": line * crossed}, line)
    for index, rate in enumerate(inputs.demand_rates):
        month = (inputs.month_ends.cumsum() - inputs.month_ends).astype(int)
        months = np.eye(month[-1] + 1)[month] * (rate > 0)[:, None]
        lp.add(f"peak{index}", rate.max(), np.inf, count=months.shape[1])
        lp.hold(-np.inf, {"import": 1.0 * (rate > 0), f"peak{index}": -months}, 0)
    ac |= {"import": grid.efficiency, "export": -1 / grid.efficiency}


def _add_trading_rules(lp, battery, grid):
    """A battery with a rule never moves in an hour in which the meter turns that way."""
    for key, move, flow in (
        ("grid_charging", "charge", "import"),
        ("export", "discharge", "export"),
    ):
        if not getattr(battery, key):
            lp.add(f"may {move}", 0, 1, whole=True)
            lp.hold(-np.inf, {move: 1, f"may {move}": -battery.size * battery.c_rate}, 0)
            lp.hold(-np.inf, {flow: 1, f"may {move}": grid.size}, grid.size)


def least_cost(plant, inputs, gap=1e-3):
    """The cost of the best schedule found, and a cost that none is below.

    Renewables are on the DC bus. An operating reserve is a share of the load, with no grid.
    """
    lp, battery, inverter = HourlyProgramme(len(inputs.load)), plant.battery, plant.inverter
    pairs = zip(plant.renewables, inputs.resources, strict=True)
    sun, eta = sum(x.size * kw for x, kw in pairs), inverter.efficiency
    lp.add("renewable", 0, sun)
    lp.add("shed", LOST_LOAD, inputs.load)
    lp.add("dumped", 0, sum(one.size for one in plant.generators))
    lp.add("to_ac", 0, inverter.size)
    lp.add("to_dc", 0, inverter.size)
    lp.add("charge", 0, battery.size * battery.c_rate)
    lp.add("discharge", 0, battery.size * battery.c_rate)
    lp.add("stored", 0, battery.size * (1 - battery.soc_min))
    kept = earlier(lp.hours, 1) * (1 - battery.self_discharge_per_day / 24)
    moves = {"charge": -battery.charge_efficiency, "discharge": 1 / battery.discharge_efficiency}
    lp.hold(0, moves | {"stored": earlier(lp.hours, 0) - kept}, 0)
    buses = {
        "dc": {"renewable": 1, "discharge": 1, "charge": -1, "to_ac": -1 / eta, "to_dc": eta},
        "ac": {"shed": 1, "dumped": -1, "to_ac": 1, "to_dc": -1},
    }
    demand = {"dc": 0, "ac": inputs.load}
    if charger := plant.charger:
        lp.add("ev_shed", LOST_EV, inputs.ev_load)
        buses[charger.bus]["ev_shed"] = 1 / charger.efficiency
        demand[charger.bus] = demand[charger.bus] + inputs.ev_load / charger.efficiency
    running = _add_generators(lp, plant, buses["ac"])
    if plant.grid:
        _add_grid(lp, plant.grid, inputs, buses["ac"])
        _add_trading_rules(lp, battery, plant.grid)
    if plant.reserve:
        lp.add("firm", 0, inverter.size)
        lp.hold(-np.inf, {"firm": 1 / eta, "stored": -kept * battery.discharge_efficiency}, sun)
        lp.hold(-np.inf, {"firm": 1 / eta}, sun + battery.size * battery.c_rate)
        lp.hold(inputs.load * (1 + plant.reserve.load), running | {"firm": 1}, np.inf)
    for bus, terms in buses.items():
        lp.hold(demand[bus], terms, demand[bus])
    answer = lp.solve(gap)
    return answer.fun, answer.mip_dual_bound or answer.fun


def cost_of(plant, totals):
    """The same cost, of a year that mgjax ran."""
    cost = totals.grid_cost + totals.demand_charges + LOST_LOAD * totals.unmet
    cost += LOST_EV * totals.ev_unmet + LOST_LOAD * totals.reserve_shortfall
    each = zip(plant.generators, totals.running_hours, totals.generated, strict=True)
    for one, hours, energy in each:
        litres = one.fuel_intercept * one.size * hours + one.fuel_slope * energy
        cost += litres * one.fuel_price + one.om_per_hour * one.size * hours
    return float(cost)
