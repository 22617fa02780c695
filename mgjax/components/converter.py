"""`converter`: power electronics that are bought for another component."""

from collections.abc import Collection, Iterator

from mgjax.arrays import Scalar
from mgjax.components.base import Component, Context, Part
from mgjax.components.lazy import economics
from mgjax.components.store import store_power
from mgjax.errors import Problem, suggest
from mgjax.registry import register
from mgjax.schema import Efficiency, Key


@register("converter")
class Converter(Component):
    """Power electronics as large as the component that they serve, or with a size that clips it."""

    traced_keys = ("serves", "size", "unit_size")

    serves: str = Key(..., hint="It is the name of the component whose size it follows.")
    efficiency: Efficiency = Key(1.0, unit="%", omit=1)

    def clashes(self, context: Context, declared: Collection[str]) -> Iterator[Problem]:
        place, served = f"components.{context.name}", context.components.get(self.serves)
        if self.serves not in declared:
            message = f'there is no component "{self.serves}"'
            yield Problem(f"{place}.serves", message, suggest(self.serves, declared))
        elif served and served.size is None:
            message = f'"{self.serves}" has no size of its own'
            yield Problem(f"{place}.serves", message, "Name a component that has one.")
        elif served and self.size is not None and served.slot != "renewables":
            message = f'follows the size of "{self.serves}", as only pv, wind and hydro are clipped'
            yield Problem(f"{place}.size", message, "Remove it.")
        elif served and self.efficiency < 1 and served.slot != "renewables":
            yield Problem(
                f"{place}.efficiency",
                "applies only to a converter for pv, wind or hydro",
                f'Include this loss in the keys of "{self.serves}".',
            )

    @property
    def follows(self) -> str | None:
        return self.serves if self.size is None else None

    @property
    def clips(self) -> str | None:
        return None if self.size is None else self.serves

    def following_size(self, leader: Part, size: Scalar) -> Scalar:
        power = store_power(leader, size) if hasattr(leader.device, "c_rate") else size
        if self.unit_size is None:
            return power
        return economics.cost.whole_units(power / self.unit_size) * self.unit_size
