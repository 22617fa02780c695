"""The keys that stores share."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Tag

from mgjax.arrays import Scalar
from mgjax.components.base import Part, Sized, first_level
from mgjax.components.interface import Use, Year
from mgjax.components.lazy import arrays
from mgjax.errors import Problem
from mgjax.schema import NAME_OR_NUMBER, Efficiency, Key, Positive, Share

# A store's `soc_initial`: a share of its size, or the level at which its own year ends.
FirstLevel = Annotated[
    Annotated[Share, Tag("<number>")] | Annotated[Literal["cyclic"], Tag("<name>")], NAME_OR_NUMBER
]


def half_full(soc_min: Any) -> Any:
    """Half of a store's size, or its floor if that is higher, as a share."""
    return arrays.larger(soc_min, 0.5) if arrays.is_traced(soc_min) else max(0.5, soc_min)


def store_power(part: Part, size: Scalar) -> Scalar:
    """The kW at the terminals of a store of `size` kWh. With no energy, none is bought."""
    return replace(part.device, size=size).rated_power * (size > 0)


class Store(Sized):
    """An electrical store of `size` kWh on the DC bus."""

    unit, is_store = "kWh", True

    charge_efficiency: Efficiency = Key(1.0, "charging efficiency", "%")
    discharge_efficiency: Efficiency = Key(1.0, "discharging efficiency", "%")
    c_rate: Positive = Key(1.0, "power (C-rate)", "kW/kWh")
    soc_min: float = Key(0.0, "lowest charge", "%", ge=0, lt=1, hint="For 20%, write 0.2.")
    soc_initial: FirstLevel | None = Key("cyclic", "charge at the year's start", "%")
    self_discharge_per_day: Share = Key(0.0, "self-discharge a day", "%", omit=0)
    life_cycles: Positive | None = Key(None, "cycle life", "full cycles")

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if isinstance(self.soc_initial, float) and self.soc_initial < self.soc_min:
            yield Problem(
                "soc_initial",
                f"{self.soc_initial:g} is below soc_min, {self.soc_min:g}",
                "Start it at its floor or above.",
            )

    @property
    def starting_soc(self) -> float:
        """`soc_initial`, or the first guess at a cyclic level."""
        return first_level(self.soc_initial, half_full(self.soc_min))["soc_initial"]

    def cycling(self, throughput: Scalar, size: Scalar) -> Use:
        """Its use, given the kWh that were charged plus those that were discharged."""
        cycles = arrays.share(throughput / 2, size)
        return Use(0.0 if self.life_cycles is None else cycles / self.life_cycles, cycles)

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        return {"cycles": float(use.cycles)}
