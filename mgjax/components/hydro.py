"""`hydro`: a run-of-river plant."""

from collections.abc import Iterator
from dataclasses import replace

from numpy.typing import ArrayLike

from mgjax.arrays import numpy_for
from mgjax.components.base import Context
from mgjax.components.interface import Need
from mgjax.components.lazy import physics
from mgjax.components.source import Source
from mgjax.dispatch import plant
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import Amount, Efficiency, Key, Positive


@register("hydro")
class Hydro(Source):
    """Turbines that give the lesser of their `size` in kW and the power of the river.

    In a `cascade` each unit has the whole river and its own `head`, as in Ohakune's equation 6.
    """

    traced_keys = ()
    colour, order = "#0072B2", 10
    physics = ("flow", "head", "efficiency", "reserved_flow", "cascade")

    flow: str = Key("flow", "river flow")
    head: Positive | None = Key(None, unit="m")
    efficiency: Efficiency = Key(1.0, unit="%", omit=1)
    reserved_flow: Amount = Key(0.0, "flow left in the river", "m³/s", omit=0)
    cascade: bool = Key(False, "each unit has the whole river", omit=False)

    def resources(self) -> Iterator[Need]:
        yield Need("flow", self.flow, "flow")

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.head is None and self.profile is None:
            yield Problem("head", "is missing", "Give the height of the fall in m, or a profile.")
        if self.cascade and self.unit_size is None:
            yield Problem("cascade", "needs a unit_size", "Give the kW of one turbine.")

    def notes(self, context: Context) -> Iterator[str]:
        yield from super().notes(context)
        plants = context.of_type(Hydro).items()
        sharing = [name for name, one in plants if one.profile is None and one.flow == self.flow]
        if sharing[1:2] == [context.name]:
            yield (
                f'Several hydro plants each use the whole of "{self.flow}", '
                "as if one lay below another."
            )

    def output(self, context: Context) -> ArrayLike:
        """The kW that the whole river offers, whatever the size; in a cascade, kW per kW."""
        flow = context.series(self.flow)
        river = physics.river_power(flow, self.head, self.efficiency, self.reserved_flow)
        if self.cascade and self.unit_size is not None:
            # `derating` multiplies this afterwards, and must lower the river, not the rating.
            xp = numpy_for(river, self.unit_size, self.derating)
            return xp.minimum(xp.asarray(river) / self.unit_size, 1 / self.derating)
        return river

    def device(self, context: Context) -> plant.Renewable:
        shared = self.profile is None and not self.cascade
        return replace(super().device(context), run_of_river=shared)
