"""What a table of cash flows earns: its returns, the tariff that it needs, and its loan."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgjax import economics
from mgjax.economics.returns import every_irr
from mgjax.results.cash_flows import operating_cost
from mgjax.results.loan import repayments
from mgjax.results.result import Result
from mgjax.series.year import Values
from mgjax.study.study import Study


def present(yearly: Any, rate: Any) -> Values:
    """The present value of each year's sum, from year 0."""
    return np.asarray(yearly) / (1.0 + rate) ** np.arange(len(yearly))


def returns_on(study: Study, net: Any, discounted: Any) -> dict[str, float | None]:
    """Those of a result. Of several IRRs it takes the nearest to any target, or else to zero."""
    project, finance = study.settings.project, study.settings.finance
    net, discounted, rate = np.asarray(net), np.asarray(discounted), project.discount_rate
    irr = min(every_irr(net), key=lambda x: abs(x - (finance.target_return or 0)), default=None)
    again = finance.reinvestment_rate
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


def required_tariff(study: Study, flows: pd.DataFrame, to_lenders: Any = 0.0) -> float | None:
    """The `retail_price` that earns the `target_return`, after any payments `to_lenders`."""
    if (target := study.settings.finance.target_return) is None:
        return None
    earned = present(_after_tax(study, flows["sales"]), target).sum()
    return float(present(flows["cost"] + to_lenders, target).sum() / earned) if earned else None


def _income(study: Study, flows: pd.DataFrame, tariff: float | None) -> tuple[str, Any, Any]:
    """What a loan is repaid from: its name, and each year's sum before and after tax."""
    source, price = "retail_price", study.settings.finance.retail_price
    if not price and study.settings.finance.target_return is not None:
        source, price = "required_tariff", tariff or 0.0
    elif not price and "baseline_cost" in flows:
        return "baseline", flows["baseline_running"], flows["baseline_cost"]
    return source, price * flows["sales"], _after_tax(study, price * flows["sales"])


def _debt_cover(study: Study, flows: pd.DataFrame, tariff: float | None) -> dict[str, float]:
    spare = _income(study, flows, tariff)[1] - operating_cost(flows)
    due = flows["interest"] + flows["principal"]
    return {str(year): float(spare[year] / due[year]) for year in flows.index if due[year] > 0}


def loan_of(study: Study, flows: pd.DataFrame) -> dict[str, Any] | None:
    """A result's `finance.loan`. It adds the loan's columns to `flows`."""
    loan, project = study.settings.finance.loan, study.settings.project
    if loan is None:
        return None
    amount = loan.share * max(float(flows["cost"].iloc[0]), 0)
    nominal, tariff = repayments(loan, amount), required_tariff(study, flows)
    flows["loan"] = amount * (flows.index == 0)
    for key, paid in nominal._asdict().items():
        flows[key] = present(np.pad(paid, (1, project.years - loan.years)), project.inflation or 0)
    to_lenders = _after_tax(study, flows["interest"]) + flows["principal"] - flows["loan"]
    source, _, after_tax = _income(study, flows, tariff)
    flows["equity_net"] = equity = after_tax - flows["cost"] - to_lenders
    cover = _debt_cover(study, flows, tariff)
    return {
        "amount": amount,
        "payment": float(nominal.interest[-1] + nominal.principal[-1]),
        "interest": nominal.interest.tolist(),
        "principal": nominal.principal.tolist(),
        "repaid_from": source,
        "debt_cover": cover,
        "least_debt_cover": min(cover.values(), default=None),
        "returns": returns_on(study, equity, present(equity, project.discount_rate)),
        "required_tariff": required_tariff(study, flows, to_lenders),
    }


def with_one_tariff(study: Study, result: Result, each: Sequence[pd.DataFrame]) -> Result:
    """`result`, which is the mean of scenarios with these cash flows, as one investment.

    A tariff is set, and a loan is made, before it is known which scenario will come.
    """
    if "sales" not in result.cash_flows:
        return result
    flows = result.cash_flows.copy()
    tariff, loan = required_tariff(study, flows), loan_of(study, flows)
    if loan:
        covers = pd.DataFrame([_debt_cover(study, one, tariff) for one in each])
        loan["debt_cover"] = least = {str(year): float(x) for year, x in covers.min().items()}
        loan["least_debt_cover"] = min(least.values(), default=None)
        loan["chance_of_shortfall"] = float(np.dot(study.probabilities, (covers < 1).any(axis=1)))
    returns = returns_on(study, flows["net"], flows["discounted_net"])
    finance = result.finance | {"returns": returns, "required_tariff": tariff, "loan": loan}
    return replace(result, finance=finance, cash_flows=flows)


def _earnings(study: Study, result: Result) -> Iterator[tuple[str, Any]]:
    """Each run of net cash flows whose IRR a result quotes, with the words for it."""
    flows, tariff = result.cash_flows, result.finance["required_tariff"]
    if flows["revenue"].any():
        yield "With retail revenue", flows["net"]
    if tariff is not None and not np.isclose(tariff, study.settings.finance.retail_price, 1e-3, 0):
        yield "At the required tariff", _after_tax(study, tariff * flows["sales"]) - flows["cost"]
    if "equity_net" in flows:
        yield "On the equity", flows["equity_net"]
    if "baseline_cost" in flows and result.finance["baseline"]["returns"]["irr"] is not None:
        yield "Against the baseline", flows["baseline_cost"] - flows["cost"]


def investment_notes(study: Study, result: Result) -> Iterator[str]:
    """Where an IRR misleads, and where the income cannot pay the loan."""
    for words, net in _earnings(study, result):
        # A loss in the last years alone adds a root far below zero, which nobody would quote.
        rates = [rate for rate in every_irr(net) if rate > 0]
        if len(rates) > 1 or (rates and net.sum() < 0 and net[0] < 0):
            yield (
                f"{words}, later years lose so much that an IRR is no guide: the NPV is zero at "
                f"{' and '.join(f'{rate:.1%}' for rate in sorted(every_irr(net)))}. Go by the NPV "
                "or the MIRR. If costs outgrow the revenue, try finance.retail_escalation."
            )
    loan = result.finance["loan"] or {"debt_cover": {}}
    if short := [year for year, times in loan["debt_cover"].items() if times < 1]:
        chance = loan.get("chance_of_shortfall")
        yield (
            f"The income does not cover the loan's payment in {len(short)} of its years, first in "
            f"year {short[0]}" + (f", with a probability of {chance:.3g}." if chance else ".")
        )
