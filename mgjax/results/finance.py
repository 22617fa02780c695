"""A design as an investment: its cash flows, its returns, and its gain over a baseline."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgjax import economics
from mgjax.arrays import UNLIMITED
from mgjax.components.grid import Grid
from mgjax.components.v2g import VehicleToGrid
from mgjax.engine.costs import Account
from mgjax.engine.exact import Outcome
from mgjax.engine.market import kwh_per_kg
from mgjax.results.baseline import simulate_baseline
from mgjax.study.study import Study

_COSTS = ["capital", "replacement", "om", "fuel", "grid", "carbon", "incentives"]
_TRANSFERS = {"grants": -1, "production_incentives": -1, "tax": 1}  # and their signs as costs


def cash_flows(study: Study, outcome: Outcome) -> pd.DataFrame:
    """Each year's costs and revenue, from year 0, and their present values.

    A replacement within a year stands at its value at that year's end, so that discounting by
    whole years gives the NPC.
    """
    model, found = outcome.model, outcome.assessment
    keys, rate, last = study.settings.finance, float(model.discount_rate), int(model.years)
    year = np.arange(last + 1)
    table = {key: np.zeros(last + 1) for key in (*_COSTS, "salvage", "grants")}

    def rising(first: Any, escalation: Any) -> np.ndarray:
        return first * (1.0 + escalation) ** (year - 1) * (year > 0)

    steps = sum(rise * (year > after) for after, rise in model.carbon_steps or ())
    for account in found.accounts.values():
        use, outlay, escalation, _, cost = account
        table["capital"][0] += cost.capital
        table["grants"][0] += cost.grants
        table["om"] += rising(outlay.om + use.running_cost, 0)
        table["fuel"] += rising(use.fuel_cost, escalation)
        table["grid"] += rising(use.grid_bill, escalation)
        table["carbon"] += rising(use.co2 * (model.carbon_price + steps), model.carbon_escalation)
        table["incentives"] += rising(use.incentives, 0)
        grown = (1 + rate) ** (last * (model.salvage == "discounted"))
        table["salvage"][last] += cost.salvage * grown
        table["replacement"] += outlay.replacement * _replacements(account, rate, last)

    flows = pd.DataFrame(table, pd.Index(year, name="year"))
    flows["cost"] = flows[_COSTS].sum(axis=1) - flows["salvage"] - flows["grants"]
    flows["revenue"] = rising(keys.retail_price * float(found.served), keys.retail_escalation)
    flows["net"] = flows["revenue"] - flows["cost"]
    discount = (1 + rate) ** -year
    at_face = flows["salvage"] * (1 - discount) * (model.salvage == "undiscounted")
    flows["discounted_cost"] = flows["cost"] * discount - at_face
    flows["discounted_net"] = flows["revenue"] * discount - flows["discounted_cost"]
    return flows + 0.0


def _replacements(account: Account, rate: float, years: int) -> np.ndarray:
    """For each year, the year-end value of 1 paid at each replacement in it."""
    wear, total = float(account.use.wear), float(account.replacements)
    by_end = np.minimum(np.floor(np.arange(years + 1) * wear * (1 + 1e-15)), total)
    if not total or not rate:
        return np.diff(by_end, prepend=0)
    decay = math.log1p(rate) / wear
    present = -np.expm1(-decay * by_end) / np.expm1(decay)
    return np.diff(present, prepend=0) * (1 + rate) ** np.arange(years + 1)


def _returns(study: Study, net: pd.Series, discounted: pd.Series) -> dict[str, float | None]:
    rate, again = (
        study.settings.project.discount_rate,
        study.settings.finance.reinvestment_rate,
    )
    outlay = -float(net.iloc[0])
    return {
        "npv": float(discounted.sum()),
        "irr": economics.irr(net),
        "mirr": economics.mirr(net, rate, rate if again is None else again),
        "dpi": float(discounted.iloc[1:].sum()) / outlay if outlay > 0 else None,
        "simple_payback": economics.payback(net),
        "discounted_payback": economics.payback(discounted),
    }


def _against_baseline(study: Study, other: Outcome, flows: pd.DataFrame) -> dict[str, Any]:
    theirs, found, year = cash_flows(study, other), other.assessment, other.year
    flows["baseline_cost"] = theirs["cost"]
    saved, discounted = (theirs[key] - flows[key] for key in ("cost", "discounted_cost"))
    sized = {name: float(size) for name, size in year.sizes.items() if 0 < size < UNLIMITED}
    searched = study.spec.searched.items()
    sized |= {x: float(other.model.searched[x].at) for x, one in searched if one.component in sized}
    return {
        "design": sized,
        "npc": float(found.npc),
        "lpsp": float(found.measures["lpsp_max"]),
        "unmet": float(year.totals.unmet + year.totals.ev_unmet),
        "hydrogen_lpsp": float(found.measures.get("hydrogen_lpsp_max", 0)),
        "co2": float(found.measures["co2_max"]),
        "returns": _returns(study, saved, discounted),
    }


def _parts(study: Study, outcome: Outcome) -> dict[str, float]:
    """The NPC by the terms of the hydrogen paper's equation 39. They add up to it."""
    model, year = outcome.model, outcome.year
    costs = {name: account.cost for name, account in outcome.assessment.accounts.items()}

    def total(key: str) -> float:
        return float(sum(getattr(cost, key) for cost in costs.values()))

    v2g = float(sum(costs[name].fuel for name in study.spec.of_type(VehicleToGrid)))
    years, sales = np.arange(1, int(model.years) + 1), 0.0
    for grid in study.spec.of_type(Grid).values():
        annuity = (
            (1 + grid.price_escalation) ** (years - 1) / (1 + model.discount_rate) ** years
        ).sum()
        sales = float(annuity * year.flows.exported @ year.inputs.export_price)
    return {
        "equipment": total("capital") + total("replacement") + total("om") - total("salvage"),
        "incentives": total("incentives"),
        "imports": total("grid") + sales,
        "v2g": v2g,
        "emissions": total("carbon"),
        "fuel": total("fuel") - v2g,
        "exports": 0.0 - sales,
    } | {key: sign * total(key) for key, sign in _TRANSFERS.items() if total(key)}


def _lcoe_with_hydrogen(study: Study, outcome: Outcome, annuity: float) -> float | None:
    hybrid, found = outcome.year.totals.hybrid, outcome.assessment
    kg = hybrid.dispensed if hybrid else 0
    served = float(found.served + kg * kwh_per_kg(study))
    return float(found.npc / (served * annuity)) if served else None


def finance_of(
    study: Study, outcome: Outcome, baseline: Outcome | None = None
) -> tuple[dict[str, Any], pd.DataFrame]:
    """A result's `finance` and its `cash_flows`."""
    flows = cash_flows(study, outcome)
    annuity = ((1 + outcome.model.discount_rate) ** -flows.index[1:]).to_numpy().sum()
    generated = float(outcome.year.totals.renewable) * annuity
    baseline = baseline or simulate_baseline(study, outcome)
    finance = {
        "lcoe_generated": float(outcome.assessment.npc / generated) if generated else None,
        "lcoe_with_hydrogen": _lcoe_with_hydrogen(study, outcome, annuity),
        "parts": _parts(study, outcome),
        "returns": _returns(study, flows["net"], flows["discounted_net"]),
        "baseline": _against_baseline(study, baseline, flows) if baseline else None,
    }
    return finance, flows
