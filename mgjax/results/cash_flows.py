"""A design's costs and revenue in each year of the project, in the money of its start."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgjax.engine.accounts import Account, NetCost
from mgjax.engine.exact import Outcome
from mgjax.engine.model import Model
from mgjax.series.year import Values
from mgjax.study.study import Study

RUNNING = ["om", "fuel", "grid", "carbon", "incentives"]


def _rising(first: Any, escalation: Any, years: int) -> Values:
    year = np.arange(years + 1)
    return first * (1.0 + escalation) ** (year - 1) * (year > 0)


def _replacements(account: Account, rate: float, years: int) -> Values:
    """For each year, the year-end value of 1 paid at each replacement in it."""
    wear, total = float(account.use.wear), float(account.replacements)
    by_end = np.minimum(np.floor(np.arange(years + 1) * wear * (1 + 1e-15)), total)
    if not total or not rate:
        return np.diff(by_end, prepend=0)
    decay = math.log1p(rate) / wear
    present = -np.expm1(-decay * by_end) / np.expm1(decay)
    return np.diff(present, prepend=0) * (1 + rate) ** np.arange(years + 1)


def _spread_out(model: Model, account: Account) -> NetCost:
    """The yearly costs of an account that was costed in closed form."""
    use, outlay, cost = account.use, account.outlay, account.cost
    rate, last = float(model.discount_rate), int(model.years)
    year = np.arange(last + 1)
    steps = sum(rise * (year > after) for after, rise in model.carbon_steps or ())
    grown = (1 + rate) ** (last * (model.salvage == "discounted"))
    return NetCost(
        capital=cost.capital * (year == 0),
        replacement=outlay.replacement * _replacements(account, rate, last),
        om=_rising(outlay.om + use.running_cost, 0, last),
        fuel=_rising(use.fuel_cost, account.escalation, last),
        grid=_rising(use.grid_bill, account.escalation, last),
        carbon=_rising(use.co2 * (model.carbon_price + steps), model.carbon_escalation, last),
        incentives=_rising(use.incentives, 0, last),
        salvage=cost.salvage * grown * (year == last),
        grants=cost.grants * (year == 0),
    )


def _sales(study: Study, outcome: Outcome) -> Values:
    """Each year's revenue, from year 0, for a `retail_price` of 1."""
    escalation = study.settings.finance.retail_escalation
    served = outcome.by_year(lambda one: one.assessment.served)
    return _rising(np.r_[0, served], escalation, len(served))


def cash_flows(study: Study, outcome: Outcome) -> pd.DataFrame:
    """Each year's costs and revenue, from year 0, and their present values.

    A replacement within a year stands at its value at that year's end, so that discounting by
    whole years gives the NPC.
    """
    model, accounts = outcome.model, outcome.assessment.accounts.values()
    year = np.arange(int(model.years) + 1)
    each = [account.yearly or _spread_out(model, account) for account in accounts]
    total = NetCost(*(sum(parts, np.zeros(len(year))) for parts in zip(*each, strict=True)))
    has = {
        "grants": any(part.grant_share is not None for part in model.parts) or np.any(total.grants),
        "production_incentives": any(part.incentive for part in model.parts),
        "tax": model.tax is not None,
    }
    columns = {key: flow for key, flow in total._asdict().items() if has.get(key, True)}
    flows = pd.DataFrame(columns, pd.Index(year, name="year"))
    flows["cost"] = total.npc
    keys, sales = study.settings.finance, _sales(study, outcome)
    flows["revenue"] = kept = keys.retail_price * sales
    if model.tax is not None:
        flows["revenue_tax"] = kept * model.tax.rate
        kept = kept - flows["revenue_tax"]
    flows["net"] = kept - flows["cost"]
    discount = (1 + float(model.discount_rate)) ** -year
    credited = sum(float(account.cost.salvage) for account in accounts) * (year == year[-1])
    at_face = (credited - flows["salvage"] * discount) * (model.salvage == "undiscounted")
    flows["discounted_cost"] = flows["cost"] * discount - at_face
    flows["discounted_net"] = kept * discount - flows["discounted_cost"]
    if model.tax is not None:
        flows["depreciation"] = sum(np.asarray(account.depreciation) for account in accounts)
    if keys.loan or keys.target_return is not None:
        flows["sales"] = sales
    return flows + 0.0


def operating_cost(flows: pd.DataFrame) -> pd.Series:
    """Each year's running costs less its production incentives, before tax and any purchase."""
    return flows[RUNNING].sum(axis=1) - flows.get("production_incentives", 0)
