"""How the net present cost moves with each price, if the design and its operation stay the same.

That is arithmetic on the result's own costs, each of which is in proportion to its price. Tax
is in proportion too, and a mean over scenarios keeps the proportion.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mgjax.report.data import ResultData
from mgjax.report.words import percent, short

STEP = 0.2  # the share by which each price is lowered and raised
_FUEL = {"biomass": "feedstock price", "v2g": "payment to vehicles"}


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
        yield f"{short(name, 24)} costs", cost["npc"] - kept * running + earned
        yield f"{short(name, 24)} {_FUEL.get(keys.get('type'), 'fuel price')}", kept * cost["fuel"]
        yield f"{short(name, 24)} production incentive", -earned
    yield "carbon price", kept * result.finance["parts"]["emissions"]
    for label, present in _grid_parts(result):
        yield label, kept * present


def _at_rate(result: ResultData, own: float, rate: float) -> float:
    """A replacement within a year keeps the value at that year's end which it has at `own`."""
    flows = result.cash_flows
    years, cost = flows.index.to_numpy(), flows["cost"].to_numpy()
    last_own, last = (1 + own) ** -years[-1], (1 + rate) ** -years[-1]
    # Any salvage that the study leaves undiscounted.
    at_face = (cost[-1] * last_own - flows["discounted_cost"].iloc[-1]) / (1 - last_own)
    return float(cost @ (1 + rate) ** -years - at_face * (1 - last))


def swings(result: ResultData) -> list[Swing]:
    """Those that move the cost at all, widest first."""
    npc = result.npc
    found = [Swing(label, npc - STEP * x, npc + STEP * x) for label, x in _priced_parts(result)]
    own = result.provenance["study"]["project"]["discount_rate"]
    if abs(own) > 1e-6 and (rates := own + abs(own) * STEP * np.array([-1, 1]))[0] > -1:
        label = f"discount rate, {percent(rates[0])} to {percent(rates[1])}"
        found.append(Swing(label, *(_at_rate(result, own, rate) for rate in rates)))
    least = 1e-9 * float(result.cash_flows["cost"].abs().sum())
    moving = (one for one in found if abs(one.higher - one.lower) > least)
    return sorted(moving, key=lambda one: -abs(one.higher - one.lower))
