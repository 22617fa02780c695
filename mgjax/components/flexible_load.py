"""`flexible_load`: a machine that can run ahead of need, as a pump with a tank can."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any

from pydantic import Field, Tag

from mgjax.arrays import Scalar, numpy_for, share
from mgjax.components.base import Context, Part, Sized
from mgjax.components.interface import Display, Layer, Measured, Need, Outlay, Use, Year
from mgjax.components.lazy import jnp
from mgjax.dispatch.flexible_demand import FlexibleDemand
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import NAME_OR_NUMBER, Amount, Key, Share, Signed

_MOST_EFFICIENCY = 100
_Ratio = Annotated[float, Field(ge=1e-3, le=_MOST_EFFICIENCY)]
_Point = Annotated[list[Signed], Field(min_length=2, max_length=2)]


def shifted(drawn: Any, unmanaged: Any) -> float:
    """The kWh that were drawn in other hours than the `unmanaged` ones."""
    return float(min((drawn - unmanaged).clip(0).sum(), (unmanaged - drawn).clip(0).sum()))


@register("flexible_load")
class FlexibleLoad(Sized):
    """A machine that draws up to `size` kW on the AC bus, and can hold `storage` kWh of service."""

    slot = "flexible"
    traced_keys = ("storage_capital",)
    reliability = ("flexible_lpsp_max",)

    load: str = Key(..., "service needed", hint="Name a series of the kW of service needed.")
    storage: Amount = Key(0.0, "service held ahead", "kWh")
    storage_capital: Amount = Key(0.0, "capital cost of storage", "$/kWh", omit=0)
    efficiency: Annotated[
        Annotated[_Ratio, Tag("<number>")] | Annotated[str, Tag("<name>")], NAME_OR_NUMBER
    ] = Key(1.0, "service for each kWh", "kWh/kWh", omit=1)
    efficiency_curve: Annotated[list[_Point], Field(min_length=2, max_length=50)] | None = Key(
        None,
        "efficiency by air temperature",
        hint="Give pairs of °C and efficiency, as in [[-7, 2.4], [2, 3.1], [12, 4.2]].",
    )
    self_discharge_per_day: Share = Key(0.0, "self-discharge a day", "%", omit=0)

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        curve = self.efficiency_curve or []
        for key in self.changed("efficiency") if curve else ():
            yield Problem(key, "has no effect beside efficiency_curve", "Keep only one of them.")
        mend = "Give pairs of °C and efficiency, from the coldest."
        if any(colder[0] >= warmer[0] for colder, warmer in pairwise(curve)):
            yield Problem("efficiency_curve", "has temperatures that do not rise", mend)
        for _, value in curve:
            if not 0 < value <= _MOST_EFFICIENCY:
                yield Problem("efficiency_curve", f"has an efficiency of {value:g}", mend)

    def needs(self) -> Iterator[Need]:
        yield Need("load", self.load, "power")
        if self.efficiency_curve:
            yield Need("efficiency_curve", "temp_air", "temperature")
        elif isinstance(self.efficiency, str):
            yield Need("efficiency", self.efficiency, "ratio")

    def series_problems(self, context: Context, failed: Collection[str]) -> Iterator[Problem]:
        place, service = f"components.{context.name}", context.readings.get(self.load)
        if service and service.values.min() < 0:
            yield Problem(f"{place}.load", "is negative in some hours", "Give only what is needed.")
        ratio = context.readings.get(self.efficiency) if isinstance(self.efficiency, str) else None
        if ratio and not 0 < ratio.values.min() <= ratio.values.max() <= _MOST_EFFICIENCY:
            message = f"runs from {ratio.values.min():g} to {ratio.values.max():g}"
            mend = "Give the kWh of service for each kWh drawn, which is above 0 in every hour."
            yield Problem(f"{place}.efficiency", message, mend)

    def notes(self, context: Context) -> Iterator[str]:
        yield from super().notes(context)
        if not self.storage:
            yield f"components.{context.name} has no storage, so it runs just when it is needed."

    def limits(self, name: str, terminal_soc: bool | None) -> dict[str, float]:
        return {"flexible_lpsp_max": 0.0}

    def device(self, context: Context) -> FlexibleDemand:
        return FlexibleDemand(
            size=self.storage,
            efficiency=1.0 if isinstance(self.efficiency, str) else self.efficiency,
            self_discharge_per_day=self.self_discharge_per_day,
            soc_initial=0.0,
            cyclic=True,
        )

    def sized(self, device: Any, size: Scalar) -> Any:
        return replace(device, power=size)

    def declined(self, device: Any, health: Scalar) -> Any:
        return replace(device, power=device.power * health)

    def inputs(self, context: Context) -> dict[str, Any]:
        own = {"service": context.series(self.load)}
        if self.efficiency_curve:
            air = context.series("temp_air")
            xp = numpy_for(air, self.efficiency_curve)
            own["efficiency"] = xp.interp(air, *xp.asarray(self.efficiency_curve).T)
        elif isinstance(self.efficiency, str):
            own["efficiency"] = context.series(self.efficiency)
        return own

    def outlay(self, part: Part, size: Scalar) -> Outlay:
        machine = super().outlay(part, size)
        storage = part.device.size * self.storage_capital * (size > 0)
        return Outlay(machine.capital + storage, machine.replacement + storage, machine.om)

    def measures(self, part: Part, year: Year) -> dict[str, Measured]:
        _, inputs, totals, _ = year.run
        each = [
            share(totals.of(one)["unmet"], inputs.total(inputs.required("service", one)))
            for one in year.flexible_loads
        ]
        return {"flexible_lpsp_max": Measured(jnp.stack(each).max())}

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        _, inputs, _, flows = year.run
        each = [one.demand(flows.of(one), inputs) for one in year.flexible_loads]
        served, unmet = map(sum, zip(*each, strict=True))
        own = year.flows_of(part)
        return {
            "flexible_load": served + unmet,
            "flexible_served": served,
            "flexible_unmet": unmet,
            f"input_{part.name}": own["power"],
            f"unmanaged_{part.name}": part.device.unmanaged(inputs),
            f"service_{part.name}": inputs.required("service", part.device),
            f"unmet_{part.name}": own["unmet"],
            f"level_{part.name}": own["level"],
        }

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        inputs, own = year.run.inputs, year.flows_of(part)
        return {
            "storage": float(part.device.size),
            "input": float(own["power"].sum()),
            "service": float(inputs.required("service", part.device).sum()),
            "unmet": float(own["unmet"].sum()),
            "shifted": shifted(own["power"], part.device.unmanaged(inputs)),
        }

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        return Display(
            "flexible load",
            "#8C6D5A",
            layers=(Layer(f"input_{name}", name, "demand"),),
            level=f"level_{name}",
            measures={"flexible_lpsp": ("Flexible service unmet", "%")},
        )
