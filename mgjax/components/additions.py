"""The keys of a later purchase of a component."""

from mgjax.components.sizes import Size
from mgjax.schema import Amount, Key, Share, Table, Whole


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
