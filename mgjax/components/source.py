"""What PV, wind, hydro and any other renewable source share."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mgjax.arrays import Scalar, is_set, is_traced, set_or
from mgjax.components.base import Bus, Context, Part, Sized
from mgjax.components.converter import Converter
from mgjax.components.interface import Decline, Display, Layer, Need, Year, output_column
from mgjax.dispatch import plant
from mgjax.errors import Problem, bad_input
from mgjax.schema import Efficiency, Key


class Source(Sized):
    """A renewable source. Its output is a `profile`, or else comes from its physical model."""

    slot = "renewables"
    physics: ClassVar[tuple[str, ...]] = ()  # the keys that a `profile` would overrule
    colour: ClassVar[str] = "#44AA99"
    order: ClassVar[int] = 15

    bus: Bus = "dc"
    profile: str | None = Key(None, "output for each kW")
    derating: Efficiency = Key(1.0, "derating factor", "%", omit=1)
    degradation: float | None = Key(
        None, "output lost each year", "%", ge=0, le=0.2, hint="For 0.5% a year, write 0.005."
    )

    def resources(self) -> Iterator[Need]:
        """The series that its physical model reads."""
        return iter(())

    def output(self, context: Context) -> ArrayLike:
        """Its physical model. It runs before the search, so it need not be JAX code.

        If it is, its keys can be searched, and are quick as `parameters`.

        Args:
            context: Gives each series that `resources` names, as `context.series(name)`.

        Returns:
            The kW from each kW installed, before `derating`, [8760]. None may be negative.
        """
        raise bad_input(f"components.{context.name}.profile", "is missing", "Name a series.")

    def needs(self) -> Iterator[Need]:
        if self.profile is not None:
            yield Need("profile", self.profile, "profile")
        else:
            yield from self.resources()

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.profile is not None:
            yield from self.unused("profile", *self.physics)

    def unused(self, winner: str, *keys: str) -> Iterator[Problem]:
        """Refuse `keys` that `winner` would silently overrule."""
        for key in self.changed(*keys):
            yield Problem(key, f"has no effect beside {winner}", f"Remove it, or remove {winner}.")

    def device(self, context: Context) -> plant.Renewable:
        converters = context.of_type(Converter).values()
        efficiency = math.prod(one.efficiency for one in converters if one.serves == context.name)
        return plant.Renewable(size=0.0, efficiency=efficiency, bus=self.bus)

    def inputs(self, context: Context) -> dict[str, Any]:
        output: Any
        if self.profile is not None:
            output = context.series(self.profile)
        elif not is_traced(output := self.output(context)) and (
            (output := np.asarray(output, float)).min() < 0
        ):
            message = f"has an output of {output.min():g} in hour {output.argmin()}"
            raise bad_input(f"components.{context.name}", message, "Keep it at zero or more.")
        return {"resources": (output * self.derating,)}

    def decline(self) -> Decline | None:
        return (
            Decline(each_year=set_or(self.degradation, 0.0)) if is_set(self.degradation) else None
        )

    def declined(self, device: Any, health: Scalar) -> Any:
        return replace(device, efficiency=device.efficiency * health)

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {output_column(part.name): year.flows_of(part)["output"]}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (Layer(output_column(name), name, "renewable"),)
        plain = super().display(name, kind)
        return plain._replace(colour=cls.colour, order=cls.order, layers=layers)
