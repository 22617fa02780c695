"""A design as an investment: its returns, its loan, and its gain over a baseline."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mgjax import economics
from mgjax.components.grid import Grid
from mgjax.components.v2g import VehicleToGrid
from mgjax.engine.exact import Outcome
from mgjax.engine.market import kwh_per_kg
from mgjax.results.baseline import baseline_facts, simulate_baseline
from mgjax.results.cash_flows import cash_flows, operating_cost, sales
from mgjax.results.loan import repayments
from mgjax.series.year import Values
from mgjax.study.study import Study

_TRANSFERS = {"grants": -1, "production_incentives": -1, "tax": 1}  # and their signs as costs


def _present(yearly: Any, rate: Any) -> Values:
    """The present value of each year's sum, from year 0."""
    return np.asarray(yearly) / (1.0 + rate) ** np.arange(len(yearly))


def _returns(study: Study, net: Any, discounted: Any) -> dict[str, float | None]:
    project, again = study.settings.project, study.settings.finance.reinvestment_rate
    net, discounted, rate = np.asarray(net), np.asarray(discounted), project.discount_rate
    irr = economics.irr(net)
    returns = {
        "npv": float(discounted.sum()),
        "irr": irr,
        "mirr": economics.mirr(net, rate, rate if again is None else again),
        "dpi": float(discounted[1:].sum() / -net[0]) if net[0] < 0 else None,
        "simple_payback": economics.payback(net),
        "discounted_payback": economics.payback(discounted),
    }
    if project.inflation is not None:
        returns["nominal_irr"] = None if irr is None else (1 + irr) * (1 + project.inflation) - 1
    return returns


def _after_tax(study: Study, income: Any) -> Any:
    return income * (1 - (study.settings.finance.tax_rate or 0))


def _required_tariff(study: Study, outcome: Outcome, cost: Any) -> float | None:
    """The `retail_price` at which the revenue less `cost` earns the `target_return`."""
    if (target := study.settings.finance.target_return) is None:
        return None
    earned = _present(_after_tax(study, sales(study, outcome)), target).sum()
    return float(_present(cost, target).sum() / earned) if earned else None


def _savings(flows: pd.DataFrame, theirs: pd.DataFrame, column: str) -> pd.Series:
    """What is only rounding error must not show as a return."""
    saved = theirs[column] - flows[column]
    return saved.where(saved.abs() > 1e-12 * flows[column].abs().max(), 0.0)


def _income(
    study: Study, outcome: Outcome, flows: pd.DataFrame, theirs: pd.DataFrame | None
) -> tuple[str, Any, Any]:
    """What a loan is repaid from: its name, and each year's sum before and after tax."""
    source, price = "retail_price", study.settings.finance.retail_price
    if not price and study.settings.finance.target_return is not None:
        source, price = "required_tariff", _required_tariff(study, outcome, flows["cost"]) or 0.0
    elif not price and theirs is not None:
        return "baseline", operating_cost(theirs), theirs["cost"]
    revenue = price * sales(study, outcome)
    return source, revenue, _after_tax(study, revenue)


def _loan(
    study: Study, outcome: Outcome, flows: pd.DataFrame, theirs: pd.DataFrame | None
) -> dict[str, Any] | None:
    """A result's `finance.loan`. It adds the loan's columns to `flows`."""
    loan, project = study.settings.finance.loan, study.settings.project
    if loan is None:
        return None
    amount = loan.share * max(float(flows["cost"].iloc[0]), 0)
    nominal = repayments(loan, amount)
    flows["loan"] = amount * (flows.index == 0)
    for key, paid in nominal._asdict().items():
        flows[key] = _present(np.pad(paid, (1, project.years - loan.years)), project.inflation or 0)
    lenders = _after_tax(study, flows["interest"]) + flows["principal"] - flows["loan"]
    source, before_tax, after_tax = _income(study, outcome, flows, theirs)
    flows["equity_net"] = equity = after_tax - flows["cost"] - lenders
    spare, due = before_tax - operating_cost(flows), flows["interest"] + flows["principal"]
    term = range(1, loan.years + 1)
    cover = {str(year): float(spare[year] / due[year]) for year in term if due[year] > 0}
    return {
        "amount": amount,
        "payment": float(nominal.interest[-1] + nominal.principal[-1]),
        "interest": nominal.interest.tolist(),
        "principal": nominal.principal.tolist(),
        "repaid_from": source,
        "debt_cover": cover,
        "least_debt_cover": min(cover.values(), default=None),
        "returns": _returns(study, equity, _present(equity, project.discount_rate)),
        "required_tariff": _required_tariff(study, outcome, flows["cost"] + lenders),
    }


def _over_the_years(
    outcome: Outcome, figure: Callable[[Outcome], Any], escalation: float = 0.0
) -> float:
    """The discounted sum of each year's `figure`."""
    yearly = outcome.by_year(figure) * (1 + escalation) ** np.arange(int(outcome.model.years))
    return float(_present(np.r_[0, yearly], outcome.model.discount_rate).sum())


def _parts(study: Study, outcome: Outcome) -> dict[str, float]:
    """The NPC by the terms of the hydrogen paper's equation 39. They add up to it."""
    costs = {name: account.cost for name, account in outcome.assessment.accounts.items()}

    def total(key: str) -> float:
        return float(sum(getattr(cost, key) for cost in costs.values()))

    v2g = float(sum(costs[name].fuel for name in study.spec.of_type(VehicleToGrid)))
    exports = 0.0
    for grid in study.spec.of_type(Grid).values():
        rise = 0.0 if outcome.years else grid.price_escalation  # each year has its own prices
        exports = _over_the_years(
            outcome, lambda x: x.year.flows.exported @ x.year.inputs.required("export_price"), rise
        )
    return {
        "equipment": total("capital") + total("replacement") + total("om") - total("salvage"),
        "incentives": total("incentives"),
        "imports": total("grid") + exports,
        "v2g": v2g,
        "emissions": total("carbon"),
        "fuel": total("fuel") - v2g,
        "exports": 0.0 - exports,
    } | {key: sign * total(key) for key, sign in _TRANSFERS.items() if total(key)}


def _levelised(outcome: Outcome, energy: Callable[[Outcome], Any]) -> float | None:
    discounted = _over_the_years(outcome, energy)
    return float(outcome.assessment.npc / discounted) if discounted else None


def finance_of(
    study: Study, outcome: Outcome, baseline: Outcome | None = None
) -> tuple[dict[str, Any], pd.DataFrame]:
    """A result's `finance` and its `cash_flows`."""

    def served_with_hydrogen(one: Outcome) -> Any:
        hybrid = one.year.totals.hybrid
        return one.assessment.served + (hybrid.dispensed * kwh_per_kg(study) if hybrid else 0)

    flows, theirs, compared = cash_flows(study, outcome), None, None
    if baseline := baseline or simulate_baseline(study, outcome):
        theirs = cash_flows(study, baseline)
        flows["baseline_cost"] = theirs["cost"]
        saved = (_savings(flows, theirs, column) for column in ("cost", "discounted_cost"))
        compared = baseline_facts(study, baseline) | {"returns": _returns(study, *saved)}
    finance = {
        "lcoe_generated": _levelised(outcome, lambda one: one.year.totals.renewable),
        "lcoe_with_hydrogen": _levelised(outcome, served_with_hydrogen),
        "parts": _parts(study, outcome),
        "returns": _returns(study, flows["net"], flows["discounted_net"]),
        "baseline": compared,
        "required_tariff": _required_tariff(study, outcome, flows["cost"]),
        "loan": _loan(study, outcome, flows, theirs),
    }
    return finance, flows


def loan_notes(finance: dict[str, Any]) -> Iterator[str]:
    """Where a result's `finance` has a loan that its income cannot pay."""
    cover = finance["loan"]["debt_cover"] if finance["loan"] else {}
    if short := [year for year, times in cover.items() if times < 1]:
        yield (
            f"The income does not cover the loan's payment in {len(short)} of its years, "
            f"first in year {short[0]}."
        )


def grant_notes(costs: Mapping[str, Mapping[str, float]]) -> Iterator[str]:
    """Where a grant and salvage together pay for a component, given a result's `components`."""
    for name, cost in costs.items():
        paid = cost["capital"] + cost["replacement"] + cost["om"] + cost["tax"]
        if cost["grants"] and cost["grants"] + cost["salvage"] > paid * (1 + 1e-9):
            yield (
                f"The grant for {name} and its salvage are worth more than it costs, so it pays to "
                "buy it even if it stands idle. Lower its grant_share, or its range."
            )
