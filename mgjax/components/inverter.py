"""`inverter`: the two-way link between the DC bus and the AC bus."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from mgjax.arrays import Scalar
from mgjax.components.base import Link, Part
from mgjax.components.interface import Year
from mgjax.components.lazy import arrays, dispatch, jnp
from mgjax.dispatch import plant
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import Key


@register("inverter")
class Inverter(Link):
    """`size` kW on its AC side or, with `follow_peak`, as much as ever passes through it."""

    slot = "inverter"
    traced_keys, device_class = ("follow_peak",), plant.Inverter

    follow_peak: bool = Key(False, "sized to its peak flow", omit=False)

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.follow_peak and self.size is not None:
            yield Problem("size", "cannot stand beside follow_peak", "Remove one of them.")

    def size_bought(self, size: Scalar, totals: dispatch.Totals) -> Scalar:
        if not self.follow_peak:
            return size
        return jnp.where(size > arrays.UNLIMITED / 2, totals.inverter_peak, size)

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {"dumped_dc": year.flows.dumped_dc, "inverter": year.flows.inverter}
