"""The keys that say how a component is bought: its size, pieces, additions, funding and tax."""

import math
import re
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, Tag
from pydantic_core import PydanticCustomError

from mgjax.arrays import numpy_for
from mgjax.errors import Problem
from mgjax.schema import (
    LIST_OR_ONE,
    TABLE_OR_NUMBER,
    Amount,
    Key,
    Positive,
    Rate,
    Share,
    Table,
    Whole,
    quote_value,
)
from mgjax.series.year import Values


class Range(Table):
    """The sizes to search among."""

    min: Amount = 0.0
    max: Amount = Key(..., hint="It is the largest size to try.")

    def conflicts(self) -> Iterator[Problem]:
        if self.min > self.max:
            yield Problem("min", f"{self.min:g} is above max, {self.max:g}", "Swap or change them.")

    def whole(self, unit: float) -> tuple[float, float]:
        """The least and greatest sizes in the range that are whole numbers of `unit`."""
        fewest, most = math.ceil(self.min / unit - 1e-9), math.floor(self.max / unit + 1e-9)
        return round(fewest * unit, 10), round(most * unit, 10)


class Product(Table):
    """One model of a component. Its costs are for each one."""

    size: Positive = Key(..., unit="{size}")
    capital: Amount = Key(0.0, unit="$")
    replacement: Amount | None = Key(None, unit="$")
    om: Amount = Key(0.0, "O&M", "$ a year", omit=0)


Size = Annotated[
    Annotated[Amount, Tag("<number>")] | Annotated[Range, Tag("<table>")], TABLE_OR_NUMBER
]


class Addition(Table):
    """More of a component, bought at the end of the year `after_years`."""

    after_years: Whole = Key(..., "after year", ge=1, le=199)
    size: Size = Key(
        ..., unit="{size}", hint="A number is a fixed size; { max = ... } is searched."
    )
    capital: Amount | None = Key(None, "capital cost", "${each}", omit=0)
    grant_share: Share | None = Key(None, "capital paid by a grant", "%")


def addition_name(component: str, index: int) -> str:
    """Its name in a design, and among a study's variables. `index` counts from 0."""
    return f"{component}.addition_{index + 1}"


# The percentages of the US general depreciation system, with its half-year convention.
_MACRS = {
    "macrs-3": [33.33, 44.45, 14.81, 7.41],
    "macrs-5": [20, 32, 19.2, 11.52, 11.52, 5.76],
    "macrs-7": [14.29, 24.49, 17.49, 12.49, 8.93, 8.92, 8.93, 4.46],
    "macrs-10": [10, 18, 14.4, 11.52, 9.22, 7.37, 6.55, 6.55, 6.56, 6.55, 3.28],
    "macrs-15": [5, 9.5, 8.55, 7.7, 6.93, 6.23, 5.9, *[5.9, 5.91] * 4, 2.95],
    "macrs-20": [3.75, 7.219, 6.677, 6.177, 5.713, 5.285, 4.888, 4.522, *[4.462, 4.461] * 6, 2.231],
}
_STRAIGHT_LINE = re.compile(r"straight-line(?:-([1-9][0-9]{0,2}))?")


def _fault(message: str, mend: str) -> PydanticCustomError:
    return PydanticCustomError("problem", "{message}", {"message": message, "mend": mend})


def _named_schedule(name: Any) -> Any:
    if isinstance(name, str) and (name in (*_MACRS, "none") or _STRAIGHT_LINE.fullmatch(name)):
        return name
    mend = (
        f"Use straight-line, straight-line-N for N years, {', '.join(_MACRS)} or none, in quotes. "
        "Or list each year's share, as in [0.5, 0.3, 0.2]."
    )
    raise _fault(f"{quote_value(name)} is not a schedule", mend)


def _typed_schedule(shares: list[float]) -> list[float]:
    if (total := math.fsum(shares)) > 1.001:  # published tables are rounded
        raise _fault(f"adds up to {total:g}", "Give shares of the cost that add up to 1 at most.")
    return shares


Depreciation = Annotated[
    Annotated[Any, AfterValidator(_named_schedule), Tag("<one>")]
    | Annotated[
        list[Share],
        Field(min_length=1, max_length=200),
        AfterValidator(_typed_schedule),
        Tag("<list>"),
    ],
    LIST_OR_ONE,
]


def depreciation_shares(schedule: str | list[float], life_years: float, years: int) -> Values:
    """The share of a cost that is written off in each of the `years` after it is paid.

    One more entry holds all that the schedule would write off later still.
    """
    xp, later = numpy_for(schedule, life_years), np.arange(years + 1)
    if isinstance(schedule, str) and (match := _STRAIGHT_LINE.fullmatch(schedule)):
        return xp.diff(xp.minimum(later / (int(match[1] or 0) or life_years), 1), append=1)
    if isinstance(schedule, str):
        schedule = [percent / 100 for percent in _MACRS.get(schedule, ())]
    shares = xp.pad(xp.array(schedule, float), (0, years))
    return xp.append(shares[:years], shares[years:].sum())


class ProductionIncentive(Table):
    """A payment for each kWh that a source delivers, in the project's first `years`."""

    price: Amount = Key(..., unit="$/kWh", hint="It is money per kWh.")
    years: Whole | None = Key(None, "paid for", "years", ge=1, le=200)
    escalation: Rate = Key(0.0, "yearly rise", "%", omit=0)
    indexed: bool = Key(True, "rises with inflation")
    taxable: bool = True

    def real_prices(self, years: int, inflation: float) -> Values:
        """What a kWh earns in each of the project's `years`, in the money of its start."""
        year = np.arange(1, years + 1)
        prices = self.price * (1 + self.escalation) ** (year - 1) * (year <= (self.years or years))
        return prices if self.indexed else prices / (1 + inflation) ** year
