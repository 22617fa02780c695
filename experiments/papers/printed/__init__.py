"""The numbers that each paper prints, and whether they agree with one another.

Nothing in this package uses mgjax or any series, so what it shows does not depend on our cases.
"""

from collections.abc import Iterable
from typing import NamedTuple

SLACK = 0.05  # the share of a printed figure that is put down to rounding


class Check(NamedTuple):
    """One of a paper's figures, beside the range that its other figures allow."""

    what: str
    printed: float
    source: str  # of the range
    least: float
    most: float

    @property
    def contradicts(self) -> bool:
        slack = SLACK * abs(self.printed)
        return not self.least - slack <= self.printed <= self.most + slack

    def __str__(self) -> str:
        printed, least, most = (
            f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}"
            for x in (self.printed, self.least, self.most)
        )
        allowed = least if least == most else f"{least} to {most}"
        allowed = f"at least {least}" if self.most == float("inf") else allowed
        link = "but" if self.contradicts else "and"
        return f"{self.what} is {printed}, {link} it is {allowed} by {self.source}."


class Price(NamedTuple):
    """Of one unit of equipment."""

    capital: float
    replacement: float
    yearly: float
    life: int


def cost_range(
    equipment: Iterable[tuple[float, Price]], years: int, rate: float
) -> tuple[float, float]:
    """The present cost of so many units of each kind, under the two extreme rules for salvage.

    The least refunds the price of a replacement, with no discount. The most refunds nothing.
    """
    most = refund = 0.0
    for count, price in equipment:
        again = sum((1 + rate) ** -year for year in range(price.life, years, price.life))
        most += count * (price.capital + price.replacement * again)
        most += count * price.yearly * annuity(years, rate)
        refund += count * price.replacement
    return most - refund, most


def annuity(years: int, rate: float) -> float:
    """The present value of 1 a year."""
    return (1 - (1 + rate) ** -years) / rate
