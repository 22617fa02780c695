"""The schema of `[demand_response]`. The defaults are the hydrogen paper's tables 4 and 5."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, Tag

from mgjax.errors import Problem
from mgjax.schema import NAME_OR_NUMBER, Amount, Key, Positive, Seed, Share, Table, Whole, Windows
from mgjax.series.year import Values

Span = Annotated[list[Amount], Field(min_length=2, max_length=2, description="It is [low, high].")]
Incentive = Annotated[
    Annotated[Amount, Tag("<number>")] | Annotated[Literal["daily"], Tag("<name>")], NAME_OR_NUMBER
]

MARKET = "demand_response"  # the name under which its payments stand among the components' costs

_MOST_INCENTIVES = 64


class Aggregator(Table):
    customers: Whole = Field(ge=1, le=2000)
    elasticity: Share = Key(0.0, unit="%")
    quadratic: Span = Key(..., unit="$/kWh²")
    linear: Span = Key([0.0, 0.0], unit="$/kWh")
    full_load: Span
    flexible_load: Span
    max_discomfort: Positive | None = Key(None, unit="$")
    load: Literal["electric", "hydrogen"] = Key("electric", "demand")

    def conflicts(self) -> Iterator[Problem]:
        for key in ("quadratic", "full_load"):
            if min(getattr(self, key)) < 1e-12:
                yield Problem(key, "has a zero", "Give two numbers above zero.")
        if any(map(float.__gt__, self.flexible_load, self.full_load)):
            yield Problem("flexible_load", "is above full_load", "Give the part that can be shed.")


_TABLE_5: dict[str, tuple[Any, ...]] = {
    # customers, elasticity, then in thousandths the two coefficients, and in kWh the two loads
    "residential": (250, 0.48, [1.08, 1.15], [11.49, 11.70], [8, 30], [2.5, 16.5]),
    "commercial": (65, 0.51, [1.04, 1.07], [11.31, 11.48], [20, 100], [5, 60]),
    "industrial": (10, 0.57, [0.99, 1.03], [11.71, 11.86], [100, 200], [20, 84]),
    "agricultural": (55, 0.63, [0.95, 0.98], [11.25, 11.30], [30, 65], [10, 46.2]),
    "refuelling": (150, 0.76, [0.91, 0.94], [11.40, 11.57], [5, 30], [4, 25.5]),
}


class DemandResponse(Table):
    market: Literal["none", "fixed", "game"] = "none"
    peak_hours: Windows = [[6, 10], [17, 21]]
    incentive_min: Amount = Key(0.02, "lowest incentive", "$/kWh")
    incentive_max: Amount = Key(0.32, "highest incentive", "$/kWh")
    incentive_step: Positive = Key(0.02, "step between incentives", "$/kWh")
    retail_min: Amount = Key(0.02, "lowest rate paid to customers", "$/kWh")
    incentive: Incentive = Key(0.1, unit="$/kWh", hint="Or give the money per kWh.")
    retail_share: Share = Key(0.45, "share passed on to customers", "%")
    value_of_lost_load: Amount = Key(10.0, unit="$/kWh")
    max_discomfort: Positive | None = Key(None, unit="$")  # for the aggregators that give none
    seed: Seed = Key(0, "random seed", omit=0)
    aggregators: dict[str, Aggregator] | None = Field(None, min_length=1)

    @property
    def _count(self) -> int:
        return int((self.incentive_max - self.incentive_min) / self.incentive_step + 1 + 1e-9)

    def incentives(self) -> Values:
        """List the incentives that the operator may post."""
        if self.market == "fixed" and self.incentive != "daily":
            return np.array([self.incentive])
        return (self.incentive_min + self.incentive_step * np.arange(self._count)).round(12)

    def groups(self, hydrogen: bool) -> dict[str, Aggregator]:
        """The aggregators given, or else the paper's: with a `hydrogen` load, all five."""
        return self.aggregators or {
            name: Aggregator(
                customers=count,
                elasticity=elasticity,
                quadratic=[x / 1000 for x in quadratic],
                linear=[x / 1000 for x in linear],
                full_load=list(map(float, full)),
                flexible_load=list(map(float, flexible)),
                load="hydrogen" if name == "refuelling" else "electric",
            )
            for name, (count, elasticity, quadratic, linear, full, flexible) in _TABLE_5.items()
            if hydrogen or name != "refuelling"
        }

    def conflicts(self) -> Iterator[Problem]:
        if self.incentive_min > self.incentive_max:
            yield Problem("incentive_min", "is above incentive_max", "Swap or change them.")
        elif self._count > _MOST_INCENTIVES:
            message = f"gives {self._count:,} incentives, and at most {_MOST_INCENTIVES} are tried"
            yield Problem("incentive_step", message, "Use a larger step.")
