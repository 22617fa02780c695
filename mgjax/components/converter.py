"""`converter`: power electronics that are bought for another component."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

from pydantic import Field

from mgjax.components.base import Component, Context, Part
from mgjax.components.lazy import economics
from mgjax.errors import Problem, suggest
from mgjax.registry import register
from mgjax.schema import Efficiency

if TYPE_CHECKING:
    from mgjax.arrays import Scalar


@register("converter")
class Converter(Component):
    """Power electronics as large as the component that they serve."""

    traced_keys = ("serves", "unit_size")

    serves: str = Field(description="It is the name of the component whose size it follows.")
    efficiency: Efficiency = 1.0

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.size is not None:
            yield Problem("size", f'follows the size of "{self.serves}"', "Remove it.")

    def clashes(self, context: Context, declared: Collection[str]) -> Iterator[Problem]:
        place, served = f"components.{context.name}", context.components.get(self.serves)
        if self.serves not in declared:
            message = f'there is no component "{self.serves}"'
            yield Problem(f"{place}.serves", message, suggest(self.serves, declared))
        elif served and served.size is None:
            message = f'"{self.serves}" has no size of its own'
            yield Problem(f"{place}.serves", message, "Name a component that has one.")
        elif served and self.efficiency < 1 and served.slot != "renewables":
            yield Problem(
                f"{place}.efficiency",
                "applies only to a converter for pv, wind or hydro",
                f'Include this loss in the keys of "{self.serves}".',
            )

    @property
    def follows(self) -> str:
        return self.serves

    def following_size(self, leader: Part, size: Scalar) -> Scalar:
        power = size * getattr(leader.device, "c_rate", 1)
        if self.unit_size is None:
            return power
        return economics.cost.whole_units(power / self.unit_size) * self.unit_size
