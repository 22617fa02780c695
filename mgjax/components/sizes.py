"""The keys that say how large a component is, and in what pieces it is bought."""

import math
from collections.abc import Iterator
from typing import Annotated

from pydantic import Tag

from mgjax.errors import Problem
from mgjax.schema import TABLE_OR_NUMBER, Amount, Key, Positive, Table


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
