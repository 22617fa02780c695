"""A result's costs, returns and baseline, as the terminal and the report give them."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from mgjax.report.words import COSTS

if TYPE_CHECKING:
    from mgjax.report.data import ResultData

KINDS = COSTS | {"grants": "grants", "production_incentives": "production incentives", "tax": "tax"}
_CREDITS = ("salvage", "grants", "production_incentives")


def _signed(cost: Mapping[str, float], kind: str) -> float:
    """A credit is negative. A result from an earlier release lacks some kinds."""
    return cost.get(kind, 0.0) * (-1 if kind in _CREDITS else 1)


def cost_table(result: "ResultData") -> dict[str, dict[str, float]]:
    """Each kind of present cost that the design has, by component."""
    costs = result.components.items()
    table = {kind: {name: _signed(cost, kind) for name, cost in costs} for kind in KINDS}
    return {kind: column for kind, column in table.items() if any(column.values())}


def cost_in_brief(cost: Mapping[str, float]) -> tuple[float, float, float, float]:
    """Capital less grants, replacement less salvage, all the rest, and their sum."""
    signed = {kind: _signed(cost, kind) for kind in KINDS}
    capital = signed.pop("capital") + signed.pop("grants")
    replacement = signed.pop("replacement") + signed.pop("salvage")
    return capital, replacement, sum(signed.values()), cost["npc"]


def _returns(returns: dict[str, Any]) -> str:
    forms = {
        "npv": "NPV {:,.0f}",
        "irr": "IRR {:.1%}",
        "mirr": "MIRR {:.1%}",
        "dpi": "DPI {:.2f}",
        "simple_payback": "payback {:.1f} years",
        "discounted_payback": "{:.1f} discounted",
    }
    return ", ".join(
        form.format(returns[key]) for key, form in forms.items() if returns[key] is not None
    )


def lines(result: "ResultData") -> Iterator[str]:
    """For a terminal."""
    if result.cash_flows["revenue"].any():
        yield f"With retail revenue: {_returns(result.finance['returns'])}"
    if baseline := result.finance["baseline"]:
        unmet = f", LPSP {baseline['lpsp']:.2%}" if baseline["lpsp"] else ""
        returns = _returns(baseline["returns"])
        yield f"Against the baseline (NPC {baseline['npc']:,.0f}{unmet}): {returns}"
