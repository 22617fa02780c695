"""`ev_charger`: a charging station, and the demand of its vehicles."""

from collections.abc import Collection, Iterator
from typing import Any, Literal

import numpy as np

from mgjax.components.base import Bus, Context, Link, Part
from mgjax.components.interface import Display, Layer, Measured, Need, Year
from mgjax.components.lazy import economics
from mgjax.demand.vehicles import fleet_load, window_hours
from mgjax.dispatch import plant
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import Amount, Key, Positive, Table, Window
from mgjax.series.year import HOURS


class Vehicles(Table):
    """A group of like vehicles."""

    vehicles: Amount
    daily_energy: Amount = Key(
        ..., "energy a day", "kWh", hint="It is the kWh that one vehicle needs each day."
    )
    max_power: Positive = Key(
        ..., "charging power", "kW", hint="It is the kW that one vehicle accepts."
    )


@register("ev_charger")
class EVCharger(Link):
    """Chargers that deliver up to `size` kW. Their demand is the `load` series plus the `fleet`."""

    slot = "charger"
    traced_keys, device_class = (), plant.Charger
    reliability = ("ev_elf_max", "ev_lpsp_max")

    bus: Bus = "ac"
    from_storage: bool = Key(True, "supplied from storage")
    load: str | None = Key(None, "demand")
    fleet: dict[str, Vehicles] = {}
    window: Window | None = Key(
        None, "hours plugged in", hint="For 9 p.m. to 5 a.m., write [21, 5]."
    )
    charging: Literal["spread", "arrival"] = "spread"

    def needs(self) -> Iterator[Need]:
        if self.load is not None:
            yield Need("load", self.load, "power")

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if not self.fleet:
            if self.load is None:
                yield Problem("load", "is missing", "Name a series of EV demand, or give a fleet.")
            for key in self.changed("window", "charging"):
                yield Problem(key, "has no effect without a fleet", "Remove it, or give a fleet.")
        elif self.window is None:
            yield Problem("window", "is missing", "For 9 p.m. to 5 a.m., add window = [21, 5].")
        else:
            hours = window_hours((self.window[0], self.window[1]))
            for name, group in self.fleet.items():
                if group.daily_energy > group.max_power * hours * (1 + 1e-12):
                    yield Problem(
                        f"fleet.{name}.daily_energy",
                        f"{group.daily_energy:g} kWh does not fit in {hours} h "
                        f"at {group.max_power:g} kW",
                        "Widen the window or raise max_power.",
                    )

    def series_problems(self, context: Context, failed: Collection[str]) -> Iterator[Problem]:
        demand = context.readings.get(self.load or "")
        if demand and demand.values.min() < 0:
            mend = "Give only what the vehicles take."
            yield Problem(f"components.{context.name}.load", "is negative in some hours", mend)

    def notes(self, context: Context) -> Iterator[str]:
        yield from super().notes(context)
        slots = {one.slot for one in context.components.values()}
        cut_off = self.bus == "dc" and "inverter" in slots and not self.from_storage
        if cut_off and slots & {"grid", "generators"}:
            place = f"components.{context.name}"
            yield f'{place} draws on renewables alone; bus = "ac" lets it use the backup.'

    def limits(self, name: str, terminal_soc: bool | None) -> dict[str, float]:
        return {"ev_elf_max": 0.0}

    def inputs(self, context: Context) -> dict[str, Any]:
        load = np.zeros(HOURS) if self.load is None else context.series(self.load)
        start, end = self.window or (0, 0)
        for group in self.fleet.values():
            day = fleet_load(
                group.vehicles, group.daily_energy, group.max_power, (start, end), self.charging
            )
            # Squeezing a night's energy into the short night of spring would size the chargers.
            load = load + day[context.clock.hour_of_day]
        return {"ev_load": load}

    def measures(self, part: Part, year: Year) -> dict[str, Measured]:
        totals, asked = year.totals, year.inputs.total(year.inputs.required("ev_load"))
        return {
            "ev_elf_max": Measured(totals.ev_unmet_shares / year.inputs.hours),
            "ev_lpsp_max": Measured(economics.lpsp(totals.ev_unmet, asked)),
        }

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        load, unmet = year.inputs.required("ev_load"), year.flows.ev_unmet
        return {"ev_load": load, "ev_served": load - unmet, "ev_unmet": unmet}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (Layer("ev_load", "EV load", "demand"),)
        measures = {
            "ev_elf": ("EV charging unmet (ELF)", "%"),
            "ev_lpsp": ("EV charging unmet", "%"),
        }
        return Display("EV charger", "#98A1A9", layers=layers, measures=measures)
