"""A design as an investment: its returns, its loan, and its gain over a baseline."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mgjax.components.grid import Grid
from mgjax.components.v2g import VehicleToGrid
from mgjax.engine.exact import Outcome
from mgjax.engine.market import kwh_per_kg
from mgjax.results.baseline import baseline_facts, simulate_baseline
from mgjax.results.bill import export_earnings
from mgjax.results.cash_flows import cash_flows, operating_cost
from mgjax.results.investment import loan_of, present, required_tariff, returns_on
from mgjax.study.study import Study

_TRANSFERS = {"grants": -1, "production_incentives": -1, "tax": 1}  # and their signs as costs


def _savings(flows: pd.DataFrame, theirs: pd.DataFrame, column: str) -> pd.Series:
    """What is only rounding error must not show as a return."""
    saved = theirs[column] - flows[column]
    return saved.where(saved.abs() > 1e-12 * flows[column].abs().max(), 0.0)


def _over_the_years(
    outcome: Outcome, figure: Callable[[Outcome], Any], escalation: float = 0.0
) -> float:
    """The discounted sum of each year's `figure`."""
    yearly = outcome.by_year(figure) * (1 + escalation) ** np.arange(int(outcome.model.years))
    return float(present(np.r_[0, yearly], outcome.model.discount_rate).sum())


def _parts(study: Study, outcome: Outcome) -> dict[str, float]:
    """The NPC by the terms of the hydrogen paper's equation 39. They add up to it."""
    costs = {name: account.cost for name, account in outcome.assessment.accounts.items()}

    def total(key: str) -> float:
        return float(sum(getattr(cost, key) for cost in costs.values()))

    v2g = float(sum(costs[name].fuel for name in study.spec.of_type(VehicleToGrid)))
    exports = 0.0
    for grid in study.spec.of_type(Grid).values():
        rise = 0.0 if outcome.years else grid.price_escalation  # a project year has its own prices
        exports = _over_the_years(outcome, lambda x: export_earnings(study, x), rise)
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

    flows, compared = cash_flows(study, outcome), None
    if baseline := baseline or simulate_baseline(study, outcome):
        theirs = cash_flows(study, baseline)
        flows["baseline_cost"] = theirs["cost"]
        if study.settings.finance.loan:
            flows["baseline_running"] = operating_cost(theirs)
        saved = (_savings(flows, theirs, column) for column in ("cost", "discounted_cost"))
        compared = baseline_facts(study, baseline) | {"returns": returns_on(study, *saved)}
    finance = {
        "lcoe_generated": _levelised(outcome, lambda one: one.year.totals.renewable),
        "lcoe_with_hydrogen": _levelised(outcome, served_with_hydrogen),
        "parts": _parts(study, outcome),
        "returns": returns_on(study, flows["net"], flows["discounted_net"]),
        "baseline": compared,
        "required_tariff": required_tariff(study, flows),
        "loan": loan_of(study, flows),
    }
    return finance, flows


def grant_notes(costs: Mapping[str, Mapping[str, float]]) -> Iterator[str]:
    """Where a grant and salvage together pay for a component, given a result's `components`."""
    for name, cost in costs.items():
        paid = cost["capital"] + cost["replacement"] + cost["om"] + cost["tax"]
        if cost["grants"] and cost["grants"] + cost["salvage"] > paid * (1 + 1e-9):
            yield (
                f"The grant for {name} and its salvage are worth more than it costs, so it pays to "
                "buy it even if it stands idle. Lower its grant_share, or its range."
            )
