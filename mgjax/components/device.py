"""The base for a new kind of store or fuelled source, with hourly equations of its own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mgjax.components.base import Context, Part, Sized
from mgjax.components.interface import Display, Layer, Measured, Use, Year, output_column
from mgjax.components.lazy import dispatch
from mgjax.components.store import FirstLevel, first_level
from mgjax.schema import Key

if TYPE_CHECKING:
    from mgjax.arrays import Scalar


def _terminal(name: str) -> str:
    return f"terminal_{name}_level"


class Device(Sized):
    """Equipment on the DC bus that takes what the built-in stores leave over, or leave short.

    It remembers one number from hour to hour, its `level`, in the `unit` of its size. In both of
    its methods, `hour` has this hour's value of each series that it `needs`, by the need's key.
    """

    slot, unit = "devices", "kWh"
    colour: ClassVar[str] = "#AA4499"
    is_store: ClassVar[bool] = True  # false if its level means nothing, as for a fuelled source

    soc_initial: FirstLevel = Key("cyclic", "charge at the year's start", "%")

    @abstractmethod
    def power_limits(
        self, size: Scalar, level: Scalar, hour: Mapping[str, Scalar]
    ) -> tuple[Scalar, Scalar]:
        """The most power that it can give in this hour, and the most that it can take.

        Args:
            size: Its size in this design, in its `unit`, a scalar. It may be zero.
            level: Its level at the hour's start, in the same unit, a scalar.
            hour: This hour's value of each series that it `needs`, by the need's key.

        Returns:
            The kW that it can give to the DC bus, and the kW that it can take. Neither is negative.
        """

    @abstractmethod
    def next_level(
        self, size: Scalar, level: Scalar, power: Scalar, hour: Mapping[str, Scalar]
    ) -> Scalar:
        """Its level at the hour's end.

        Args:
            size, level, hour: As for `power_limits`.
            power: The kW that it takes from the bus, or gives if that is negative, a scalar. It is
                already within `power_limits`.

        Returns:
            The level, in the `unit` of its size.
        """

    def limits(self, name: str, terminal_soc: bool | None) -> dict[str, float]:
        return {_terminal(name): 0.0} if terminal_soc and self.is_store else {}

    def device(self, context: Context) -> dispatch.Device:
        start = first_level(self.soc_initial)
        start["cyclic"] &= self.is_store
        return dispatch.Device(size=0.0, behaviour=self.traced(), **start)

    def inputs(self, context: Context) -> dict[str, Any]:
        own = {need.key: context.series(need.series) for need in self.needs()}
        return {"device_series": (own,)}

    def use(self, part: Part, year: Year) -> Use:
        return Use(running_hours=year.totals.devices[part.index].running_hours)

    def measures(self, part: Part, year: Year) -> dict[str, Measured]:
        gain = year.totals.devices[part.index].level_gain
        return {_terminal(part.name): Measured(gain, year.per_kwh)}

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        power, level = year.flows.devices[part.index]
        return {
            output_column(part.name): np.maximum(-power, 0),
            f"input_{part.name}": np.maximum(power, 0),
        } | ({f"level_{part.name}": level} if self.is_store else {})

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        taken = float(year.totals.devices[part.index].intake)
        return {"input": taken, "running_hours": float(use.running_hours)}

    def caveats(self, part: Part, year: Year) -> Iterator[str]:
        drawn = -year.totals.devices[part.index].level_gain
        if self.is_store and drawn > 0.01 * year.inputs.load.sum() > 0:
            yield (
                f"{part.name} ends the year {drawn:,.0f} {self.unit} lower than it began, and that "
                "is counted free. Set constraints.terminal_soc = true to forbid it."
            )

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (
            Layer(output_column(name), name, "source"),
            Layer(f"input_{name}", f"to {name}", "use"),
        )
        plain = super().display(name, kind)._replace(colour=cls.colour, layers=layers)
        if not cls.is_store:
            return plain
        measures = {_terminal(name): (f"{name}'s gain over the year", cls.unit)}
        return plain._replace(level=f"level_{name}", terminal=_terminal(name), measures=measures)
