"""`cost`: something that the project pays for, and that takes no part in the dispatch."""

from collections.abc import Iterator

from mgjax.arrays import Scalar
from mgjax.components.base import Component, Part
from mgjax.components.interface import Display, Outlay
from mgjax.errors import Problem
from mgjax.registry import register


@register("cost")
class CostItem(Component):
    """A network, land or staff. Its costs are sums of money, and a size of 0 leaves it out."""

    unit = ""
    traced_keys = ()
    running_prices = ("capital", "replacement", "om")

    def conflicts(self) -> Iterator[Problem]:
        for key in ("size", "unit_size", "products", "additions"):
            if getattr(self, key):
                mend = "Remove it, and give capital and om as whole sums of money."
                yield Problem(key, "does not apply, as a cost item has no size", mend)

    def outlay(self, part: Part, size: Scalar) -> Outlay:
        return super().outlay(part, 1.0 * (size > 0))

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        return Display("cost item")
