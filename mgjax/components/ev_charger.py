"""`ev_charger`: a charging station, and the demand of its vehicles."""

from collections.abc import Collection, Iterator
from typing import Any, Literal

import numpy as np

from mgjax.components.base import Bus, Context, Link, Part
from mgjax.components.flexible_load import shifted
from mgjax.components.interface import Display, Layer, Measured, Need, Use, Year
from mgjax.components.lazy import economics
from mgjax.demand.vehicles import fleet_load, stays, window_hours
from mgjax.dispatch import plant
from mgjax.dispatch.flexible_demand import Fleet
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import Amount, Key, Positive, Table, Window
from mgjax.series.year import HOURS

_WINDOW = "For 9 p.m. to 5 a.m., write [21, 5]."
_WEEKDAYS = {"all": range(7), "weekdays": range(5), "weekends": range(5, 7)}


class Vehicles(Table):
    """A group of like vehicles."""

    vehicles: Amount
    daily_energy: Amount = Key(
        ..., "energy a day", "kWh", hint="It is the kWh that one vehicle needs each day."
    )
    max_power: Positive = Key(
        ..., "charging power", "kW", hint="It is the kW that one vehicle accepts."
    )
    window: Window | None = Key(None, "hours plugged in", hint=_WINDOW)
    days: Literal["all", "weekdays", "weekends"] = Key("all", "days of arrival", omit="all")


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
    window: Window | None = Key(None, "hours plugged in", hint=_WINDOW)
    charging: Literal["spread", "arrival", "managed"] = "spread"

    @property
    def follows_weekdays(self) -> bool:
        return any(group.days != "all" for group in self.fleet.values())

    def _window_of(self, group: Vehicles) -> tuple[int, int]:
        start, end = group.window or self.window or (0, 0)
        return start, end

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
        elif self.window is None and not all(group.window for group in self.fleet.values()):
            mend = "For 9 p.m. to 5 a.m., add window = [21, 5], here or to each fleet."
            yield Problem("window", "is missing", mend)
        else:
            for name, group in self.fleet.items():
                hours = window_hours(self._window_of(group))
                if group.daily_energy > group.max_power * hours * (1 + 1e-12):
                    yield Problem(
                        f"fleet.{name}.daily_energy",
                        f"{group.daily_energy:g} kWh does not fit in {hours} h "
                        f"at {group.max_power:g} kW",
                        "Widen the window or raise max_power.",
                    )

    def clashes(self, context: Context, declared: Collection[str]) -> Iterator[Problem]:
        for name in (f"{context.name}.{name}" for name in self.fleet if self.charging == "managed"):
            if name in declared:
                yield Problem(f"components.{name}", "has the name of a fleet", "Rename it.")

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

    def attached(self, context: Context) -> tuple[Fleet, ...]:
        return tuple(
            Fleet(
                name=f"{context.name}.{name}",
                size=group.vehicles * group.daily_energy,
                power=group.vehicles * group.max_power,
                efficiency=self.efficiency,
                soc_initial=0.0,
                cyclic=True,
            )
            for name, group in self.fleet.items()
            if self.charging == "managed"
        )

    def inputs(self, context: Context) -> dict[str, Any]:
        load = np.zeros(HOURS) if self.load is None else context.series(self.load)
        clock, managed = context.clock, {}
        weekday = (context.calendar.times(False) + clock.ahead.astype("m8[h]")).day_of_week
        for name, group in self.fleet.items():
            window = self._window_of(group)
            own = stays(clock.hour_of_day, weekday.isin(_WEEKDAYS[group.days]), window)
            if self.charging == "managed":
                managed[f"{context.name}.{name}"] = own
                continue
            day = fleet_load(
                group.vehicles, group.daily_energy, group.max_power, window, self.charging
            )
            # Squeezing a night's energy into the short night of spring would size the chargers.
            load = load + day[clock.hour_of_day] * own["plugged"]
        return {"ev_load": load, "attached": managed}

    def measures(self, part: Part, year: Year) -> dict[str, Measured]:
        totals, asked = year.totals, year.inputs.total(year.inputs.required("ev_load"))
        for own in map(year.totals_of, year.fleets):
            asked = asked + own["served"] + own["lacking"]
        return {
            "ev_elf_max": Measured(totals.ev_unmet_shares / year.inputs.hours),
            "ev_lpsp_max": Measured(economics.lpsp(totals.ev_unmet, asked)),
        }

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        load, unmet = year.inputs.required("ev_load"), year.flows.ev_unmet
        each: dict[str, Any] = {}
        for one in year.fleets:
            own = year.flows_of(one)
            load = load + sum(one.demand(own, year.run.inputs))
            each |= {
                f"input_{one.name}": own["power"],
                f"unmanaged_{one.name}": one.unmanaged(year.run.inputs),
                f"unmet_{one.name}": own["unmet"],
                f"level_{one.name}": own["level"],
            }
        return {"ev_load": load, "ev_served": load - unmet, "ev_unmet": unmet} | each

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        fleets = {
            one.name.removeprefix(f"{part.name}."): {
                "input": float(own["power"].sum()),
                "unmet": float(own["unmet"].sum()),
                "shifted": shifted(own["power"], one.unmanaged(year.run.inputs)),
            }
            for one in year.fleets
            for own in [year.flows_of(one)]
        }
        return {"fleets": fleets} if fleets else {}

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (Layer("ev_load", "EV load", "demand"),)
        measures = {
            "ev_elf": ("EV charging unmet (ELF)", "%"),
            "ev_lpsp": ("EV charging unmet", "%"),
        }
        return Display("EV charger", "#98A1A9", layers=layers, measures=measures)
