"""Charts of what a design costs, and of how that moves with each price."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mgjax.report.charts import colours
from mgjax.report.charts.colours import INK
from mgjax.report.charts.energy import MONTH_AXIS
from mgjax.report.charts.marks import (
    Axis,
    Boxes,
    Chart,
    Line,
    Mark,
    Panel,
    Rule,
    Texts,
    columns,
    row_axis,
    stack_layers,
)
from mgjax.report.data import ResultData
from mgjax.report.finance import KINDS, charges_in, cost_table, yearly_flows
from mgjax.report.words import in_money, percent, rounded, shorten

_COLOURS = {
    "capital": colours.BLUE,
    "replacement": colours.SKY,
    "om": colours.ORANGE,
    "fuel": colours.WINE,
    "grid": colours.PINK,
    "carbon": colours.GREY,
    "incentives": colours.INDIGO,
    "salvage": colours.GREEN,
    "grants": colours.OLIVE,
    "production_incentives": colours.TEAL,
    "tax": INK,
    "revenue": colours.SAND,
}
_CHARGE_COLOURS = {
    "energy": colours.BLUE,
    "export_credit": colours.GREEN,
    "flat_demand": colours.ORANGE,
    "window_demand": colours.WINE,
    "fixed": colours.GREY,
    "minimum": colours.SAND,
    "true_up": colours.TEAL,
}
_MOST_SWINGS = 12
_STEP = 0.2  # the share by which each price is lowered and raised
_FUEL = {"biomass": "feedstock price", "v2g": "payment to vehicles"}


def costs(result: ResultData) -> Chart:
    parts = {name: cost for name, cost in result.components.items() if any(cost.values())}
    if not parts:
        return "This design costs nothing."
    names = sorted(parts, key=lambda name: -parts[name]["npc"])
    rows = np.arange(len(names))
    layers = (
        (KINDS[kind], _COLOURS[kind], [by_name[name] for name in names])
        for kind, by_name in cost_table(result).items()
    )
    bars = [Boxes(a, b, rows - 0.33, rows + 0.33, *rest) for a, b, *rest in stack_layers(layers)]
    net = Line([parts[name]["npc"] for name in names], rows, INK, "net", "", "D")
    x = Axis(in_money("present cost", result.currency), ruled=True)
    y = row_axis([shorten(name) for name in names])
    return [Panel([*bars, Rule("x", 0), net], x, y, 0.55 + 0.27 * len(names))]


def cash_flow(result: ResultData) -> Chart:
    """Chart the yearly cash flows and their running sums. A baseline's would dwarf the rest."""
    flows = result.cash_flows
    x = Axis("year", (-0.6, len(flows) - 0.4), numbers="whole")
    y = Axis(shorten(result.currency), ruled=True)

    def running_sum(heading: str, yearly: Any, discounted: Any) -> Panel:
        plain = Line(flows.index, yearly.cumsum(), colours.BLUE, "cumulative")
        label = "cumulative, discounted"
        lines = [plain, Line(flows.index, discounted.cumsum(), colours.ORANGE, label, "--")]
        return Panel([Rule("y", 0), *lines], x, y, 2, heading)

    layers = ((KINDS.get(x, x), _COLOURS[x], one) for x, one in yearly_flows(result).items())
    heading = "Each year: money in above, money out below"
    panels = [Panel([*columns(flows.index, layers), Rule("y", 0)], x, y, 2.3, heading)]
    if flows["revenue"].any() or "baseline_cost" not in flows:
        heading = "Revenue less cost so far" if flows["revenue"].any() else "Cash flow so far"
        panels.append(running_sum(heading, flows["net"], flows["discounted_net"]))
    if "baseline_cost" in flows:
        saved = flows["baseline_cost"] - flows["cost"]
        rate = result.provenance["study"]["project"]["discount_rate"]
        present = saved / (1 + rate) ** flows.index.to_numpy()
        # The last year takes up any salvage that the study leaves undiscounted.
        present.iloc[-1] += result.finance["baseline"]["npc"] - result.npc - present.sum()
        panels.append(running_sum("Saving against the baseline so far", saved, present))
    return panels


def monthly_bill(result: ResultData) -> Chart:
    if not (result.bill and (own := result.bill["design"]) and charges_in(result)):
        return "This design has no utility bill."
    layers = ((name, _CHARGE_COLOURS[x], own[x]) for x, name in charges_in(result).items())
    marks: list[Mark] = [*columns(range(12), layers), Rule("y", 0)]
    if theirs := result.bill["baseline"]:
        marks.append(Line(range(12), theirs["total"], INK, "the baseline's bill", "--", "o"))
    return [Panel(marks, MONTH_AXIS, Axis(shorten(result.currency), ruled=True), 2.3)]


class Swing(NamedTuple):
    """The net present cost with one input lower, and with it higher."""

    label: str
    lower: float
    higher: float


def _grid_parts(result: ResultData) -> Iterator[tuple[str, float]]:
    parts, bill = result.finance["parts"], (result.bill or {}).get("design") or {}
    grids = (keys for keys in result.provenance["study"]["components"].values() if "tariff" in keys)
    tariffs = (keys["tariff"] for keys in grids if isinstance(keys["tariff"], dict))
    # A URDB record's own metering is not among the keys. Its credit shows in the true-up, unless
    # it expires.
    carried = any(
        one.get("metering", "net-billing") != "net-billing" or one.get("credit_expires")
        for one in tariffs
    )
    # Under a minimum bill, or credit that is carried over, only the whole bill is in proportion.
    if carried or any(any(bill.get(charge, ())) for charge in ("minimum", "true_up")):
        yield "the grid's whole tariff", parts["imports"] + parts["exports"]
    else:
        yield "grid prices and charges", parts["imports"]
        yield "export price", parts["exports"]


def _priced_parts(result: ResultData) -> Iterator[tuple[str, float]]:
    """The part of the net present cost, after tax, that moves with each price."""
    study = result.provenance["study"]
    tax_rate = study["finance"].get("tax_rate") or 0
    kept = 1 - tax_rate
    for name, cost in result.components.items():
        keys, earned = study["components"].get(name, {}), cost.get("production_incentives", 0)
        earned *= kept if keys.get("production_incentive", {}).get("taxable", True) else 1
        running = sum(cost[kind] for kind in ("fuel", "grid", "carbon", "incentives"))
        yield f"{shorten(name, 24)} costs", cost["npc"] - kept * running + earned
        yield (
            f"{shorten(name, 24)} {_FUEL.get(keys.get('type'), 'fuel price')}",
            kept * cost["fuel"],
        )
        yield f"{shorten(name, 24)} production incentive", -earned
    yield "carbon price", kept * result.finance["parts"]["emissions"]
    for label, present in _grid_parts(result):
        yield label, kept * present


def _npc_at_rate(result: ResultData, own: float, rate: float) -> float:
    """Discount the cash flows at `rate` in place of the study's `own`.

    A replacement within a year keeps the value at that year's end which it has at `own`.
    """
    flows = result.cash_flows
    years, cost = flows.index.to_numpy(), flows["cost"].to_numpy()
    last_own, last = (1 + own) ** -years[-1], (1 + rate) ** -years[-1]
    # Any salvage that the study leaves undiscounted.
    at_face = (cost[-1] * last_own - flows["discounted_cost"].iloc[-1]) / (1 - last_own)
    return float(cost @ (1 + rate) ** -years - at_face * (1 - last))


def price_swings(result: ResultData) -> list[Swing]:
    """Find how each price moves the net present cost, widest first, if operation is held.

    It needs no simulation, as each of the result's costs is in proportion to its price. Tax is in
    proportion too, and a mean over scenarios keeps the proportion.
    """
    npc = result.npc
    found = [Swing(label, npc - _STEP * x, npc + _STEP * x) for label, x in _priced_parts(result)]
    own = result.provenance["study"]["project"]["discount_rate"]
    if abs(own) > 1e-6 and (rates := own + abs(own) * _STEP * np.array([-1, 1]))[0] > -1:
        label = f"discount rate, {percent(rates[0])} to {percent(rates[1])}"
        found.append(Swing(label, *(_npc_at_rate(result, own, rate) for rate in rates)))
    least = 1e-9 * float(result.cash_flows["cost"].abs().sum())
    moving = (one for one in found if abs(one.higher - one.lower) > least)
    return sorted(moving, key=lambda one: -abs(one.higher - one.lower))


def cost_swings(result: ResultData) -> Chart:
    """The tornado chart."""
    if not (swings := price_swings(result)[:_MOST_SWINGS]):
        return "This design costs nothing."
    rows = np.arange(len(swings))
    lower, higher = (np.array(ends) - result.npc for ends in list(zip(*swings, strict=True))[1:])
    step = f"{_STEP:.0%}"
    marks: list[Mark] = [
        Boxes(0, lower, rows - 0.33, rows + 0.33, colours.SKY, f"{step} lower"),
        Boxes(0, higher, rows - 0.33, rows + 0.33, colours.ORANGE, f"{step} higher"),
        Rule("x", 0),
    ]
    for side, ends in ((-1, np.minimum(lower, higher)), (1, np.maximum(lower, higher))):
        marks.append(Texts(ends, rows, ["+" * bool(x > 0) + rounded(x) for x in ends], side))
    reach = 1.5 * np.abs([lower, higher]).max()
    label = in_money("change in the net present cost", result.currency)
    x, y = Axis(label, (-reach, reach), ruled=True), row_axis([one.label for one in swings])
    return [Panel(marks, x, y, 0.55 + 0.27 * len(swings))]


def cost_spread(result: ResultData) -> Chart:
    if not (result.scenarios and result.summary):
        return "This study has no [uncertainty]."
    rows = sorted(result.scenarios, key=lambda row: row["npc"])
    npc, feasible = (np.array([row[key] for row in rows]) for key in ("npc", "feasible"))
    reached, spread = np.cumsum([row["probability"] for row in rows]), result.summary["npc"]
    band = colours.lighten(colours.SKY, 0.2), "5th to 95th percentile"
    marks: list[Mark] = [
        Boxes(spread["p5"], spread["p95"], 0, 1.05, *band),
        Line([npc[0], *npc], [0, *reached], colours.BLUE, steps=True),
    ]
    for chosen, marker, colour, label in (
        (feasible, "o", colours.BLUE, "feasible scenario"),
        (~feasible, "x", colours.RED, "infeasible scenario"),
    ):
        if chosen.any():
            marks.append(Line(npc[chosen], reached[chosen], colour, label, "", marker))
    marks.append(Rule("x", spread["mean"], INK, "mean", "--"))
    if "cvar" in spread:
        marks.append(Rule("x", spread["cvar"], colours.RED, "CVaR", ":"))
    y = Axis("chance of costing no more", (0, 1.05), numbers="percent", ruled=True)
    return [Panel(marks, Axis(in_money("net present cost", result.currency)), y, 2.5)]
