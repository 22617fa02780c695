"""`[project]`: how long it lasts, how money is discounted, and how its year is read."""

import math
from collections.abc import Iterator
from typing import Any, Literal

from pydantic import Field, model_validator

from mgjax.errors import Problem
from mgjax.schema import Amount, Rate, Table, Whole


class CarbonStep(Table):
    after_years: Whole = Field(ge=1, le=200)
    price: Amount


def _real_rate(nominal: float, inflation: float) -> float:
    return (nominal - inflation) / (1 + inflation)


class Project(Table):
    years: Whole = Field(25, ge=1, le=200)
    discount_rate: Rate = 0.06
    nominal_discount_rate: Rate | None = Field(None, description="For 9%, write 0.09.")
    inflation: Rate | None = Field(None, description="For 2%, write 0.02.")
    currency: str = ""
    salvage: Literal["discounted", "undiscounted", "none"] = "discounted"
    carbon_price: Amount = 0.0
    carbon_escalation: Rate = 0.0
    carbon_steps: list[CarbonStep] = []
    simulate_every_year: bool = False
    mean_days: bool = False
    ssr_imports: Literal["up-to-demand", "all"] = "up-to-demand"
    match_weekdays: bool = True
    wind_nearest_hub: bool = True
    window_clock: Literal["tariff", "standard"] = "tariff"

    @model_validator(mode="before")
    @classmethod
    def _with_the_real_rate(cls, keys: Any) -> Any:
        """Fill in `discount_rate`, so that the rest of mgjax need know only that."""
        if not isinstance(keys, dict) or "discount_rate" in keys:
            return keys
        rates: list[Any] = [keys.get("nominal_discount_rate"), keys.get("inflation")]
        usable = all(type(rate) in (int, float) and -0.2 <= rate < 1 for rate in rates)
        if usable and -0.2 <= (real := _real_rate(*rates)) < 1:
            return keys | {"discount_rate": real}
        return keys

    def conflicts(self) -> Iterator[Problem]:
        if self.nominal_discount_rate is None:
            return
        if self.inflation is None:
            mend = "Add it, or give the real discount_rate in place of the nominal one."
            yield Problem("inflation", "is missing, and nominal_discount_rate needs it", mend)
            return
        real = _real_rate(self.nominal_discount_rate, self.inflation)
        message = f"with this inflation is a real rate of {real:.6g}"
        if not -0.2 <= real < 1:
            yield Problem("nominal_discount_rate", message, "Keep that from -0.2 to below 1.")
        elif not math.isclose(real, self.discount_rate, abs_tol=1e-12):
            message += f", but discount_rate is {self.discount_rate:g}"
            yield Problem("nominal_discount_rate", message, "Remove one of the two.")
