"""A result's bill, for the terminal and the page."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mgjax.report.data import ResultData

CHARGES = {
    "energy": "energy",
    "export_credit": "exports",
    "flat_demand": "demand",
    "window_demand": "time-of-use demand",
    "fixed": "fixed",
    "minimum": "minimum",
    "true_up": "true-up",
}
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def charges_in(result: "ResultData") -> dict[str, str]:
    """The charges that the design or its baseline pays, with their names."""
    bills = [bill for bill in (result.bill or {}).values() if bill]
    return {key: name for key, name in CHARGES.items() if any(any(x[key]) for x in bills)}


def bill_lines(result: "ResultData") -> Iterator[str]:
    """The year's bill in a line, and its baseline's, if there is more to it than energy."""
    if result.bill and (charges := charges_in(result)).keys() - {"energy", "export_credit"}:
        for whose, bill in zip(
            ("A year's bill", "The baseline's"), result.bill.values(), strict=False
        ):
            if bill:
                sums = ((name, round(sum(bill[key]))) for key, name in charges.items())
                parts = ", ".join(f"{name} {money:,}" for name, money in sums if money)
                yield f"{whose}: {round(sum(bill['total'])):,} ({parts or 'nothing'})"
