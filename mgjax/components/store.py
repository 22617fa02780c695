"""What the battery and the super-capacitor share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pydantic import Field

from mgjax.components.base import Part, Sized
from mgjax.components.interface import Use, Year
from mgjax.components.lazy import arrays
from mgjax.errors import Problem
from mgjax.schema import Efficiency, Positive, Share

if TYPE_CHECKING:
    from mgjax.arrays import Scalar


def half_full(soc_min: float) -> float:
    """The share of its size at which a store starts the year: half, or its floor if higher."""
    return max(0.5, soc_min)


def store_power(part: Part, size: Scalar) -> Scalar:
    """The kW at the terminals of a store of `size` kWh. With no energy, none is bought."""
    return replace(part.device, size=size).rated_power * (size > 0)


class Store(Sized):
    """An electrical store of `size` kWh on the DC bus."""

    unit = "kWh"

    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    c_rate: Positive = 1.0
    soc_min: float = Field(0.0, ge=0, lt=1, description="For 20%, write 0.2.")
    soc_initial: Share | None = None
    self_discharge_per_day: Share = 0.0
    life_cycles: Positive | None = None

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.soc_initial is not None and self.soc_initial < self.soc_min:
            yield Problem(
                "soc_initial",
                f"{self.soc_initial:g} is below soc_min, {self.soc_min:g}",
                "Start it at its floor or above.",
            )

    @property
    def starting_soc(self) -> float:
        """`soc_initial`, or its default."""
        return half_full(self.soc_min) if self.soc_initial is None else self.soc_initial

    def cycling(self, throughput: Scalar, size: Scalar) -> Use:
        """Its use, given the kWh that were charged plus those that were discharged."""
        cycles = arrays.share(throughput / 2, size)
        return Use(0.0 if self.life_cycles is None else cycles / self.life_cycles, cycles)

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        return {"cycles": float(use.cycles)}
