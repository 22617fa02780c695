"""A result's costs, returns, baseline and utility bill, for the terminal and the report."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mgjax.report.data import ResultData
from mgjax.report.labels import Labels
from mgjax.report.words import COSTS, MONTHS, Table, join_names, money

KINDS = COSTS | {"grants": "grants", "production_incentives": "production incentives", "tax": "tax"}
_CREDITS = ("salvage", "grants", "production_incentives")
_SCALES = {1: "", 1e3: " (thousands)", 1e6: " (millions)", 1e9: " (billions)"}
_PAGE_WIDTH = 104  # characters of figures
_INCOME = {
    "retail_price": "the retail revenue",
    "required_tariff": "the revenue at the required tariff",
    "baseline": "the saving against the baseline",
}
CHARGES = {
    "energy": "energy",
    "export_credit": "exports",
    "flat_demand": "demand",
    "window_demand": "time-of-use demand",
    "fixed": "fixed",
    "minimum": "up to the minimum",
    "true_up": "yearly true-up",
}


def _signed_cost(cost: Mapping[str, float], kind: str) -> float:
    """Read one kind of cost, with a credit as negative. Earlier releases saved fewer kinds."""
    return cost.get(kind, 0.0) * (-1 if kind in _CREDITS else 1)


def cost_table(result: ResultData) -> dict[str, dict[str, float]]:
    """Each kind of present cost that the design has, by component."""
    costs = result.components.items()
    table = {kind: {name: _signed_cost(cost, kind) for name, cost in costs} for kind in KINDS}
    return {kind: column for kind, column in table.items() if any(column.values())}


def cost_in_brief(cost: Mapping[str, float]) -> tuple[float, float, float, float]:
    """Sum a cost up as capital less grants, replacement less salvage, the rest, and the NPC."""
    signed = {kind: _signed_cost(cost, kind) for kind in KINDS}
    capital = signed.pop("capital") + signed.pop("grants")
    replacement = signed.pop("replacement") + signed.pop("salvage")
    return capital, replacement, sum(signed.values()), cost["npc"]


def yearly_flows(result: ResultData) -> dict[str, Any]:
    """Each kind of sum that changes hands, by year from 0. Money in is positive."""
    flows = result.cash_flows
    signed = {kind: -_signed_cost(flows, kind) + 0 * flows["cost"] for kind in KINDS}
    signed["tax"] = signed["tax"] - flows.get("revenue_tax", 0)
    signed["revenue"] = flows["revenue"]
    return {kind: yearly for kind, yearly in signed.items() if yearly.any()}


def cash_flow_table(result: ResultData) -> tuple[str, Table]:
    """Tabulate the cash flows by year, with the words for any scale that fits them to a page."""
    flows = result.cash_flows
    columns = {KINDS.get(kind, kind): yearly for kind, yearly in yearly_flows(result).items()}
    columns |= {"net": flows["net"], "present value": flows["discounted_net"]}
    if "baseline_cost" in flows:
        columns["saving against baseline"] = flows["baseline_cost"] - flows["cost"]
    sums = [[*yearly, yearly.sum()] for yearly in columns.values()]
    labels = [*map(str, flows.index), "Total"]
    for scale in _SCALES:
        cells = [[money(round(x / scale) or None) for x in column] for column in sums]
        if sum(max(*map(len, column), 7) + 1 for column in cells) <= _PAGE_WIDTH:
            break
    return _SCALES[scale], (["year", *columns], list(map(list, zip(labels, *cells, strict=True))))


def _returns_in_words(returns: dict[str, Any]) -> str:
    forms = {
        "npv": "net present value {:,.0f}",
        "irr": "rate of return (IRR) {:.1%}",
        "nominal_irr": "{:.1%} nominal",
        "simple_payback": "payback {:.1f} years",
        "discounted_payback": "{:.1f} discounted",
    }
    return ", ".join(
        form.format(returns[key]) for key, form in forms.items() if returns.get(key) is not None
    )


def baseline_in_words(result: ResultData) -> str:
    """What the baseline is, and its sizes. A result from an earlier release has only the sizes."""
    baseline = result.finance["baseline"]
    names = Labels.of(result)
    description = re.sub(
        r"constraints\.(\w+)",
        lambda key: f"the limit on {names.measures.in_a_sentence(key[1])}",
        baseline.get("description", ""),
    )
    sizes = join_names(names.size_in_words(*one) for one in baseline["design"].items())
    if not description:
        return f"The baseline has {sizes}." if sizes else ""
    return description + f" It has {sizes}." * bool(sizes)


def tariff_in_words(result: ResultData) -> str:
    """The retail price that earns the target return, or nothing if the study has no target."""
    if (price := result.finance.get("required_tariff")) is None:
        return ""
    target = result.provenance["study"]["finance"]["target_return"]
    unit = f" {result.currency}".rstrip() + "/kWh"
    text = f"A real return of {100 * target:.4g}% needs a retail price of {price:.4f}{unit}"
    if loan := result.finance["loan"]:
        text += f", or {loan['required_tariff']:.4f}{unit} if it is the return on the equity alone"
    return text + "."


def loan_in_words(result: ResultData) -> str:
    """The loan and how well it is covered, or nothing if the study has none."""
    if not (loan := result.finance.get("loan")):
        return ""
    text = f"A loan of {loan['amount']:,.0f} is repaid at {loan['payment']:,.0f} a year"
    if (cover := loan["least_debt_cover"]) is not None:
        text += f". From {_INCOME[loan['repaid_from']]}, its debt cover is at least {cover:.2f}"
    return text + "."


def returns_lines(result: ResultData) -> Iterator[str]:
    """Word the returns, the required tariff and the loan, as lines for a terminal."""
    if result.cash_flows["revenue"].any():
        yield f"With retail revenue: {_returns_in_words(result.finance['returns'])}"
    yield from filter(None, (tariff_in_words(result), loan_in_words(result)))
    if loan := result.finance.get("loan"):
        yield f"On the equity: {_returns_in_words(loan['returns'])}"
    if baseline := result.finance["baseline"]:
        same = (result.cash_flows["baseline_cost"] == result.cash_flows["cost"]).all()
        returns = (
            "the design costs the same in every year"
            if same
            else _returns_in_words(baseline["returns"])
        )
        yield f"Against the baseline: {returns}"


def charges_in(result: ResultData) -> dict[str, str]:
    """The charges that the design or its baseline pays, with their names."""
    bills = [bill for bill in (result.bill or {}).values() if bill]
    return {key: name for key, name in CHARGES.items() if any(any(x[key]) for x in bills)}


def bill_table(result: ResultData) -> Table:
    """Tabulate the bill by month, then for the year, any baseline and the saving."""
    assert result.bill and result.bill["design"]
    own = result.bill["design"]
    theirs, charges = result.bill["baseline"], charges_in(result) | {"total": "total"}
    headings = [result.currency, *charges.values(), "peak, kW"]
    digits = 0 if max((theirs or own)["peak_kw"]) >= 100 else 1

    def row(label: str, sums: Iterable[float], peak: float, *more: str) -> list[str]:
        return [label, *(money(round(x) or None) for x in sums), f"{peak:,.{digits}f}", *more]

    rows = [
        row(month, (own[key][n] for key in charges), own["peak_kw"][n])
        for n, month in enumerate(MONTHS)
    ]
    year = [sum(own[key]) for key in charges]
    rows.append(row("Year", year, max(own["peak_kw"])))
    if not theirs:
        return headings, rows
    for cells, total in zip(rows, [*theirs["total"], sum(theirs["total"])], strict=True):
        cells.append(money(total))
    before, peak = [sum(theirs[key]) for key in charges], max(theirs["peak_kw"])
    saved = (old - new for old, new in zip(before, year, strict=True))
    rows += row("Baseline", before, peak, ""), row("Saving", saved, peak - max(own["peak_kw"]), "")
    return [*headings, "baseline's bill"], rows


def bill_lines(result: ResultData) -> Iterator[str]:
    """The year's bill in a line, and its baseline's, if there is more to it than energy."""
    if result.bill and (charges := charges_in(result)).keys() - {"energy", "export_credit"}:
        for whose, bill in zip(
            ("A year's bill", "The baseline's"), result.bill.values(), strict=False
        ):
            if bill:
                sums = ((name, round(sum(bill[key]))) for key, name in charges.items())
                parts = ", ".join(f"{name} {paid:,}" for name, paid in sums if paid)
                yield f"{whose}: {round(sum(bill['total'])):,} ({parts or 'nothing'})"
