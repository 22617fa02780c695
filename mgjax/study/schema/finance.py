"""`[finance]`: what the design earns, and what it is compared with."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Tag

from mgjax.components.funding import Depreciation
from mgjax.errors import Problem
from mgjax.schema import TABLE_OR_NUMBER, Amount, Efficiency, Key, Rate, Signed, Table, Whole


class Tariff(Table):
    import_price: Signed = Key(..., unit="$/kWh", omit=0)
    export_price: Signed = Key(0.0, unit="$/kWh", omit=0)


class Loan(Table):
    """A loan of a `share` of the first capital cost that grants leave, at a nominal `rate`."""

    share: Efficiency = Key(
        ..., "share of the capital", "%", hint="For 70% of the first capital cost, write 0.7."
    )
    rate: Rate = Key(..., "nominal interest", "%")
    years: Whole = Key(..., "term", "years", ge=1, le=200)
    grace_years: Whole = Key(0, "interest only for", "years", omit=0, ge=0, le=199)

    def conflicts(self) -> Iterator[Problem]:
        if self.grace_years >= self.years:
            mend = "Count the years of grace in years too."
            yield Problem("grace_years", "leaves no year in which to repay", mend)


class Finance(Table):
    retail_price: Amount = Key(0.0, unit="$/kWh", omit=0)
    retail_escalation: Rate = Key(0.0, "yearly rise in the retail price", "%", omit=0)
    reinvestment_rate: Rate | None = Key(None, unit="%")
    target_return: Rate | None = Key(None, "target real return", "%", hint="For 15%, write 0.15.")
    tax_rate: float | None = Key(
        None, "income tax rate", "%", ge=0, lt=1, hint="For 25%, write 0.25."
    )
    depreciation: Depreciation = "straight-line"
    loan: Loan | None = None
    baseline_sizing: Literal["own", "peak"] = "own"
    baseline_keeps_existing: bool = True
    baseline_tariff: Tariff | None = Key(None, "the baseline's tariff")
    baseline: (
        Annotated[
            Annotated[Literal["grid", "diesel"], Tag("<number>")]
            | Annotated[dict[str, Amount], Tag("<table>")],
            TABLE_OR_NUMBER,
        ]
        | None
    ) = None
