"""A design as an investment: its cash flows, returns and loan, and its gain over a baseline.

Money is real, in the prices of the project's start. Only a loan's own schedule is nominal.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from mgjax import economics, runtime
from mgjax.components.grid import Grid, billing_months
from mgjax.components.v2g import VehicleToGrid
from mgjax.dispatch.totals import billed_demand
from mgjax.economics.returns import every_irr
from mgjax.engine.exact import Outcome
from mgjax.engine.market import kwh_per_kg
from mgjax.engine.model import Model
from mgjax.engine.yearly_costs import Account, NetCost
from mgjax.results.result import Result
from mgjax.series.year import STAMPS, Values
from mgjax.study.schema.settings import Loan
from mgjax.study.study import Study
from mgjax.tariffs.billing import Bill, bill_from_meters
from mgjax.tariffs.meters import readings_of


def monthly_bill(study: Study, outcome: Outcome) -> dict[str, list[float]] | None:
    """Return the first year's twelve values of each charge and meter, or `None` with no grid."""
    if not (grids := study.spec.of_type(Grid)):
        return None
    ((name, grid),), year = grids.items(), outcome.year
    inputs, flows, mean_days = year.inputs, year.flows, outcome.model.inputs.time.mean_days
    month = STAMPS.month.to_numpy() if mean_days else billing_months(study.calendar)
    starts = np.flatnonzero(np.diff(month, prepend=0))

    def sums(hourly: Any) -> Any:
        return np.add.reduceat(hourly, starts)

    def peaks(hourly: Any) -> Any:
        return np.maximum.reduceat(hourly, starts)

    def charged(demand: Any, rates: tuple[Any, ...]) -> Any:
        return sum((peaks(demand * rate) for rate in rates), np.zeros(12))

    with jax.enable_x64(True):
        if year.totals.meters:
            readings = readings_of(year.totals.meters)
            tariff = outcome.model.part(name).component.metered_tariff
            bill = runtime.jit_fast_compile(bill_from_meters)(tariff, readings)
            metered = sum(readings.imported), sum(readings.exported), readings.peaks[0]
        else:
            run = year.run
            demand = np.asarray(billed_demand(run.plant, run.inputs, run.flows))
            flat = () if inputs.demand_charge is None else (inputs.demand_charge,)
            fixed: Any = np.array(grid.whole_tariff().fixed)
            bill = Bill(
                sums(flows.imported * inputs.required("import_price")),
                -sums(flows.exported * inputs.required("export_price")),
                charged(demand, flat),
                charged(demand, inputs.demand_windows),
                fixed,
                minimum=0 * fixed,
                true_up=0 * fixed,
            )
            metered = sums(flows.imported), sums(flows.exported), peaks(demand)
        table = bill._asdict() | {"total": bill.total}
    table |= zip(("imported_kwh", "exported_kwh", "peak_kw"), metered, strict=True)
    connected = float(year.sizes[name] > 0)
    return {key: (np.asarray(values) * connected + 0.0).tolist() for key, values in table.items()}


def export_earnings(study: Study, outcome: Outcome) -> float:
    """Return what the year's exports are paid, at that year's prices."""
    year, level = outcome.year, outcome.model.price_level
    if year.totals.meters and (bill := monthly_bill(study, outcome)):
        return -sum(bill["export_credit"] + bill["true_up"]) * float(1 if level is None else level)
    return float(year.flows.exported @ year.inputs.required("export_price"))


def bill_of(study: Study, outcome: Outcome, baseline: Outcome | None) -> dict[str, Any] | None:
    """Return the monthly bills of a design and of its `baseline`, or `None` with no grid."""
    own = monthly_bill(study, outcome)
    return own and {"design": own, "baseline": baseline and monthly_bill(study, baseline)}


RUNNING = ["om", "fuel", "grid", "carbon", "incentives"]
_TRANSFERS = {"grants": -1, "production_incentives": -1, "tax": 1}  # and their signs as costs


def _escalated(first: Any, escalation: Any, years: int) -> Values:
    """Return a yearly sum from year 0, which is `first` in year 1 and then escalates."""
    year = np.arange(years + 1)
    return first * (1.0 + escalation) ** (year - 1) * (year > 0)


def _replacements(account: Account, rate: float, years: int) -> Values:
    """Return, for each year, the year-end value of 1 paid at each replacement in it."""
    wear, total = float(account.use.wear), float(account.replacements)
    by_end = np.minimum(np.floor(np.arange(years + 1) * wear * (1 + 1e-15)), total)
    if not total or not rate:
        return np.diff(by_end, prepend=0)
    decay = math.log1p(rate) / wear
    present = -np.expm1(-decay * by_end) / np.expm1(decay)
    return np.diff(present, prepend=0) * (1 + rate) ** np.arange(years + 1)


def _yearly_costs(model: Model, account: Account) -> NetCost:
    """Lay out, year by year, the costs of an account that was costed in closed form."""
    use, outlay, cost = account.use, account.outlay, account.cost
    rate, last = float(model.discount_rate), int(model.years)
    year = np.arange(last + 1)
    steps = sum(rise * (year > after) for after, rise in model.carbon_steps or ())
    grown = (1 + rate) ** (last * (model.salvage == "discounted"))
    return NetCost(
        capital=cost.capital * (year == 0),
        replacement=outlay.replacement * _replacements(account, rate, last),
        om=_escalated(outlay.om + use.running_cost, 0, last),
        fuel=_escalated(use.fuel_cost, account.escalation, last),
        grid=_escalated(use.grid_bill, account.escalation, last),
        carbon=_escalated(use.co2 * (model.carbon_price + steps), model.carbon_escalation, last),
        incentives=_escalated(use.incentives, 0, last),
        salvage=cost.salvage * grown * (year == last),
        grants=cost.grants * (year == 0),
    )


def _sales(study: Study, outcome: Outcome) -> Values:
    """Return each year's revenue, from year 0, for a `retail_price` of 1."""
    escalation = study.settings.finance.retail_escalation
    served = outcome.by_year(lambda one: one.assessment.served)
    return _escalated(np.r_[0, served], escalation, len(served))


def cash_flows(study: Study, outcome: Outcome) -> pd.DataFrame:
    """Each year's costs and revenue, from year 0, and their present values.

    A replacement within a year stands at its value at that year's end, so that discounting by
    whole years gives the NPC.
    """
    model, accounts = outcome.model, outcome.assessment.accounts.values()
    year = np.arange(int(model.years) + 1)
    each = [account.yearly or _yearly_costs(model, account) for account in accounts]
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


def repayments(loan: Loan, amount: float) -> dict[str, Values]:
    """Schedule a loan's year-end payments: interest alone in the years of grace, then equal."""
    worth = (1 + loan.rate) ** -np.arange(1.0, loan.years - loan.grace_years + 1)
    # What is owed is the present value of the payments that are left.
    owed = amount * np.r_[np.ones(loan.grace_years), worth.cumsum()[::-1] / worth.sum(), 0]
    return {"interest": loan.rate * owed[:-1], "principal": owed[:-1] - owed[1:]}


def present_values(yearly: Any, rate: Any) -> Values:
    """The present value of each year's sum, from year 0."""
    return np.asarray(yearly) / (1.0 + rate) ** np.arange(len(yearly))


def returns_on(study: Study, net: Any, discounted: Any) -> dict[str, float | None]:
    """Work out the NPV, IRR, MIRR, DPI and paybacks of yearly `net` cash flows.

    Of several IRRs it takes the nearest to any target, or else to zero.
    """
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


def after_tax(study: Study, income: Any) -> Any:
    """Return what is left of `income` after the study's tax, if it has one."""
    return income * (1 - (study.settings.finance.tax_rate or 0))


def required_tariff(study: Study, flows: pd.DataFrame, to_lenders: Any = 0.0) -> float | None:
    """The `retail_price` that earns the `target_return`, after any payments `to_lenders`."""
    if (target := study.settings.finance.target_return) is None:
        return None
    earned = present_values(after_tax(study, flows["sales"]), target).sum()
    spent = present_values(flows["cost"] + to_lenders, target).sum()
    return float(spent / earned) if earned else None


def _income(study: Study, flows: pd.DataFrame, tariff: float | None) -> tuple[str, Any, Any]:
    """Return the name of the income that repays a loan, and its sums before and after tax."""
    source, price = "retail_price", study.settings.finance.retail_price
    if not price and study.settings.finance.target_return is not None:
        source, price = "required_tariff", tariff or 0.0
    elif not price and "baseline_cost" in flows:
        return "baseline", flows["baseline_running"], flows["baseline_cost"]
    return source, price * flows["sales"], after_tax(study, price * flows["sales"])


def _debt_cover(study: Study, flows: pd.DataFrame, tariff: float | None) -> dict[str, float]:
    spare = _income(study, flows, tariff)[1] - operating_cost(flows)
    due = flows["interest"] + flows["principal"]
    return {str(year): float(spare[year] / due[year]) for year in flows.index if due[year] > 0}


def loan_of(study: Study, flows: pd.DataFrame) -> dict[str, Any] | None:
    """Work out a result's `finance.loan`, and add the loan's columns to `flows`."""
    loan, project = study.settings.finance.loan, study.settings.project
    if loan is None:
        return None
    amount = loan.share * max(float(flows["cost"].iloc[0]), 0)
    nominal, tariff = repayments(loan, amount), required_tariff(study, flows)
    flows["loan"] = amount * (flows.index == 0)
    for key, paid in nominal.items():
        each_year = np.pad(paid, (1, project.years - loan.years))
        flows[key] = present_values(each_year, project.inflation or 0)
    to_lenders = after_tax(study, flows["interest"]) + flows["principal"] - flows["loan"]
    source, _, income = _income(study, flows, tariff)
    flows["equity_net"] = equity = income - flows["cost"] - to_lenders
    cover = _debt_cover(study, flows, tariff)
    return {
        "amount": amount,
        "payment": float(nominal["interest"][-1] + nominal["principal"][-1]),
        "interest": nominal["interest"].tolist(),
        "principal": nominal["principal"].tolist(),
        "repaid_from": source,
        "debt_cover": cover,
        "least_debt_cover": min(cover.values(), default=None),
        "returns": returns_on(study, equity, present_values(equity, project.discount_rate)),
        "required_tariff": required_tariff(study, flows, to_lenders),
    }


def with_one_tariff(study: Study, result: Result, each: Sequence[pd.DataFrame]) -> Result:
    """Give the mean `result` of scenarios, whose cash flows are `each`, one tariff and one loan.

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


def _savings(flows: pd.DataFrame, baseline_flows: pd.DataFrame, column: str) -> pd.Series:
    """Return each year's saving against the baseline's cash flows, less any rounding error."""
    saved = baseline_flows[column] - flows[column]
    return saved.where(saved.abs() > 1e-12 * flows[column].abs().max(), 0.0)


def _discounted_sum(
    outcome: Outcome, figure: Callable[[Outcome], Any], escalation: float = 0.0
) -> float:
    """The discounted sum of each year's `figure`."""
    yearly = outcome.by_year(figure) * (1 + escalation) ** np.arange(int(outcome.model.years))
    return float(present_values(np.r_[0, yearly], outcome.model.discount_rate).sum())


def _npc_parts(study: Study, outcome: Outcome) -> dict[str, float]:
    """Split the NPC into the terms of the hydrogen paper's equation 39, which add up to it."""
    costs = {name: account.cost for name, account in outcome.assessment.accounts.items()}

    def total(key: str) -> float:
        return float(sum(getattr(cost, key) for cost in costs.values()))

    v2g = float(sum(costs[name].fuel for name in study.spec.of_type(VehicleToGrid)))
    exports = 0.0
    for grid in study.spec.of_type(Grid).values():
        rise = 0.0 if outcome.years else grid.price_escalation  # a project year has its own prices
        exports = _discounted_sum(outcome, lambda x: export_earnings(study, x), rise)
    return {
        "equipment": total("capital") + total("replacement") + total("om") - total("salvage"),
        "incentives": total("incentives"),
        "imports": total("grid") + exports,
        "v2g": v2g,
        "emissions": total("carbon"),
        "fuel": total("fuel") - v2g,
        "exports": 0.0 - exports,
    } | {key: sign * total(key) for key, sign in _TRANSFERS.items() if total(key)}


def _levelised_cost(outcome: Outcome, energy: Callable[[Outcome], Any]) -> float | None:
    discounted = _discounted_sum(outcome, energy)
    return float(outcome.assessment.npc / discounted) if discounted else None


def finance_of(
    study: Study, outcome: Outcome, baseline: Outcome | None
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Work out a result's `finance` and `cash_flows`. Of a baseline, it gives just the returns."""

    def served_with_hydrogen(one: Outcome) -> Any:
        hybrid = one.year.totals.hybrid
        return one.assessment.served + (hybrid.dispensed * kwh_per_kg(study) if hybrid else 0)

    flows, compared = cash_flows(study, outcome), None
    if baseline:
        baseline_flows = cash_flows(study, baseline)
        flows["baseline_cost"] = baseline_flows["cost"]
        if study.settings.finance.loan:
            flows["baseline_running"] = operating_cost(baseline_flows)
        saved = (_savings(flows, baseline_flows, column) for column in ("cost", "discounted_cost"))
        compared = {"returns": returns_on(study, *saved)}
    finance = {
        "lcoe_generated": _levelised_cost(outcome, lambda one: one.year.totals.renewable),
        "lcoe_with_hydrogen": _levelised_cost(outcome, served_with_hydrogen),
        "parts": _npc_parts(study, outcome),
        "returns": returns_on(study, flows["net"], flows["discounted_net"]),
        "baseline": compared,
        "required_tariff": required_tariff(study, flows),
        "loan": loan_of(study, flows),
    }
    return finance, flows
