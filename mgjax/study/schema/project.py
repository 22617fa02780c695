"""`[project]`: how long it lasts, how money is discounted, and how its year is read."""

from typing import Literal

from pydantic import Field

from mgjax.schema import Amount, Rate, Table, Whole


class CarbonStep(Table):
    after_years: Whole = Field(ge=1, le=200)
    price: Amount


class Project(Table):
    years: Whole = Field(25, ge=1, le=200)
    discount_rate: Rate = 0.06
    currency: str = ""
    salvage: Literal["discounted", "undiscounted", "none"] = "discounted"
    carbon_price: Amount = 0.0
    carbon_escalation: Rate = 0.0
    carbon_steps: list[CarbonStep] = []
    mean_days: bool = False
    ssr_imports: Literal["up-to-demand", "all"] = "up-to-demand"
    match_weekdays: bool = True
    wind_nearest_hub: bool = True
    window_clock: Literal["tariff", "standard"] = "tariff"
