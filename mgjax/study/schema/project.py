"""`[project]`: how long it lasts, how money is discounted, and how its year is read."""

import math
from collections.abc import Iterator
from typing import Any, Literal

from pydantic import model_validator

from mgjax.errors import Problem
from mgjax.schema import Amount, Key, Rate, Table, Whole


class CarbonStep(Table):
    after_years: Whole = Key(..., "after year", ge=1, le=200)
    price: Amount = Key(..., unit="$/t")


def _real_rate(nominal: float, inflation: float) -> float:
    return (nominal - inflation) / (1 + inflation)


class Project(Table):
    years: Whole = Key(25, "project life", "years", ge=1, le=200)
    discount_rate: Rate = Key(0.06, "real discount rate", "%")
    nominal_discount_rate: Rate | None = Key(None, unit="%", hint="For 9%, write 0.09.")
    inflation: Rate | None = Key(None, unit="%", hint="For 2%, write 0.02.")
    currency: str = ""
    salvage: Literal["discounted", "undiscounted", "none"] = Key("discounted", "salvage value")
    carbon_price: Amount = Key(0.0, unit="$/t", omit=0)
    carbon_escalation: Rate = Key(0.0, "yearly rise in the carbon price", "%", omit=0)
    carbon_steps: list[CarbonStep] = Key([], "later carbon prices")
    simulate_every_year: bool = Key(False, "every year is simulated", omit=False)
    mean_days: bool = Key(False, "the year is twelve mean days", omit=False)
    ssr_imports: Literal["up-to-demand", "all"] = Key(
        "up-to-demand", "imports that count against self-sufficiency", omit="up-to-demand"
    )
    match_weekdays: bool = Key(True, "series are matched by weekday", omit=True)
    wind_nearest_hub: bool = Key(True, "wind data nearest the hub is read", omit=True)
    window_clock: Literal["tariff", "standard"] = Key(
        "tariff", "clock of daily windows", omit="tariff"
    )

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
