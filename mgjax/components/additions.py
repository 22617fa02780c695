"""The keys of a later purchase of a component."""

from pydantic import Field

from mgjax.components.sizes import Size
from mgjax.schema import Amount, Share, Table, Whole


class Addition(Table):
    """More of a component, bought at the end of the year `after_years`."""

    after_years: Whole = Field(ge=1, le=199)
    size: Size = Field(description="A number is a fixed size; { max = ... } is searched.")
    capital: Amount | None = None
    grant_share: Share | None = None


def addition_name(component: str, index: int) -> str:
    """Its name in a design, and among a study's variables. `index` counts from 0."""
    return f"{component}.addition_{index + 1}"
