"""`[finance]`: what the design earns, and what it is compared with."""

from typing import Annotated, Literal

from pydantic import Tag

from mgjax.schema import TABLE_OR_NUMBER, Amount, Rate, Signed, Table


class Tariff(Table):
    import_price: Signed
    export_price: Signed = 0.0


class Finance(Table):
    retail_price: Amount = 0.0
    retail_escalation: Rate = 0.0
    reinvestment_rate: Rate | None = None
    baseline_tariff: Tariff | None = None
    baseline: (
        Annotated[
            Annotated[Literal["grid", "diesel"], Tag("<number>")]
            | Annotated[dict[str, Amount], Tag("<table>")],
            TABLE_OR_NUMBER,
        ]
        | None
    ) = None
