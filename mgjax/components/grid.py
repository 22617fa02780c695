"""`grid`: the connection to a utility, with its prices, charges and outages."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import PrivateAttr, Tag, model_serializer

from mgjax.arrays import Scalar, numpy_for
from mgjax.components.base import Context, Link, Part
from mgjax.components.interface import Display, Layer, Need, Use, Year
from mgjax.components.lazy import jnp
from mgjax.dispatch import plant
from mgjax.errors import Problem
from mgjax.registry import Fixed, Traced, register
from mgjax.schema import (
    NAME_OR_NUMBER,
    Amount,
    Efficiency,
    Key,
    Monthly,
    Period,
    Rate,
    Signed,
    Table,
    Whole,
)
from mgjax.series.site_calendar import Calendar
from mgjax.series.year import HOURS, Values, by_month
from mgjax.tariffs.description import tariff_notes
from mgjax.tariffs.keys import GivenTariff
from mgjax.tariffs.periods import Hours, covered
from mgjax.tariffs.prices import dispatch_series
from mgjax.tariffs.rates import DemandCharge, Reading, Schedule, Tariff, Tier, under_ratchet

Price = Annotated[
    Annotated[Signed, Tag("<number>")] | Annotated[str, Tag("<name>")], NAME_OR_NUMBER
]


class Outage(Table):
    start: str = Key(..., "starting on", hint='For 6 p.m. on 14 July, write "07-14 18:00".')
    hours: Whole = Key(..., "lasting", "h", ge=1, le=8760)

    def first_hour(self) -> int:
        """The hour of the year at which it starts, if the clock shows standard time."""
        start = datetime.strptime(f"2001-{self.start}", "%Y-%m-%d %H:00")
        return int((start - datetime(2001, 1, 1)).total_seconds() // 3600)

    def conflicts(self) -> Iterator[Problem]:
        try:
            self.first_hour()
        except ValueError:
            mend = (
                'Write the month, day and whole hour, as in "07-14 18:00". There is no 29 February.'
            )
            yield Problem("start", f'"{self.start}" is not an hour of the year', mend)


class DemandWindow(Period):
    """A time-of-use demand charge. Its `value` is per kW of each month's peak in its hours."""

    value: Amount = Key(..., "charge", "$/kW a month")

    def rates(self, times: pd.DatetimeIndex, month: Any) -> Values:
        """Its value in the hours that it covers, else 0. `month` is that of each hour's bill."""
        covers = covered(self.hours, self.days, self.months)
        return self.value * covers[month - 1, times.day_of_week, times.hour]


def billing_months(calendar: Calendar) -> Any:
    """The month, from 1, on whose bill each hour is. Each is a run of at most 31 whole days.

    A year that starts in January or February and keeps its 29 February has its 31 December as the
    model's first day. That day is billed with January, which passes any 32nd day on to February.
    """
    month = calendar.times(daylight_saving=False)[12::24].month.to_numpy().copy()
    month[: np.argmax(month != 12)] = 1
    month[np.flatnonzero(month == 1)[31:]] = 2
    return np.repeat(month, 24)


def _peaks_at_midnight(calendar: Calendar, wall_clock: bool | None, load: Values) -> Iterator[str]:
    """A note if the load's peaks would differ, were months to end at midnight in summer time."""
    month, times = billing_months(calendar), calendar.times(wall_clock)
    early = times.month != calendar.times(daylight_saving=False).month
    billed, real = (
        pd.Series(load).groupby(months).max()
        for months in (month, np.where(early, np.roll(month, -1), month))
    )
    if (worst := (billed - real).abs().max()) > 0.02 * load.max():
        yield (
            "WARNING: in summer time, a month's first hour is billed with the month before. The "
            f"load peaks in such an hour, so a month's demand is out by up to {worst:,.4g} kW."
        )


@register("grid")
class Grid(Link):
    """A transformer of `size` kVA. Prices and limits apply at the meter, on its far side."""

    slot = "grid"
    traced_keys, device_class = ("fixed_charge", "price_escalation"), plant.Grid
    running_prices = ("fixed_charge", "import_price", "export_price", "demand_charge")

    tariff: GivenTariff | None = None
    tariff_passes: Whole | None = Key(None, "plans made under the tariff", ge=1, le=100)
    import_price: Price = Key(0.0, unit="$/kWh", omit=0)
    export_price: Price = Key(0.0, unit="$/kWh", omit=0)
    power_factor: Efficiency = Key(1.0, omit=1)
    export_limit: Amount | None = Key(None, unit="kW")
    export_at_negative_price: bool = Key(False, "exports at a negative price", omit=False)
    fixed_charge: Amount = Key(0.0, unit="$ a month", omit=0)
    demand_charge: Monthly | None = Key(None, unit="$/kW a month")
    demand_windows: list[DemandWindow] | None = Key(
        None, "time-of-use demand charges", min_length=1, max_length=8
    )
    demand_minutes: Literal[1, 5, 10, 15, 20, 30, 60] | None = Key(
        None, "demand is averaged over", "minutes"
    )
    import_cap: Monthly | None = Key(None, "target for peak imports", "kW")
    price_escalation: Rate = Key(0.0, "yearly rise in prices", "%", omit=0)
    co2_per_kwh: Amount = Key(0.0, "CO₂ of imports", "kg/kWh", omit=0)
    outages: list[Outage] | None = Key(None, "outages each year")

    _reading: Reading | None = PrivateAttr(None)  # its `tariff`, once the study has read that

    if TYPE_CHECKING:  # compiled code has it, unless the tariff is plain
        metered_tariff: ClassVar[Tariff]

    @model_serializer(mode="wrap")
    def _as_keys(self, usual: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Beside a tariff, an export_price of zero is not the same as none."""
        keys = usual(self)
        if self.tariff and "export_price" not in self.model_fields_set:
            keys.pop("export_price", None)
        return keys

    @property
    def reading(self) -> Reading | None:
        """Its `tariff`, as it was read."""
        return self._reading

    def with_reading(self, reading: Reading) -> Self:
        """Itself, with its `tariff` read."""
        if "export_price" in self.model_fields_set and not reading.states_metering:
            tariff = replace(reading.tariff, metering="net-billing")
            reading = reading._replace(tariff=tariff, states_metering=True)
        grid = self.model_copy()
        grid._reading = reading  # noqa: SLF001
        return grid

    def whole_tariff(self) -> Tariff:
        """Its `tariff`, with its own demand charges and fixed charge added."""
        tariff = self.reading.tariff if self.reading else Tariff()
        if self.reading and self.reading.tiers_per_kva:
            tariff = tariff.with_tiers_in_kw(self.power_factor)
        charges = [x.in_kw(self.power_factor) if x.unit == "kVA" else x for x in tariff.demand]
        own = [(x.value, covered(x.hours, x.days, x.months)) for x in self.demand_windows or ()]
        if isinstance(self.demand_charge, list):
            own += [(x, covered(None, "all", [n])) for n, x in enumerate(self.demand_charge, 1)]
        elif self.demand_charge is not None:
            own.append((self.demand_charge, covered(None, "all", None)))
        added = [DemandCharge(tiers=(Tier(x),), hours=Schedule.of(hours)) for x, hours in own]
        charges += added if charges else under_ratchet(added)
        fixed = tuple(amount + self.fixed_charge for amount in tariff.fixed)
        price = self.export_price if "export_price" in self.model_fields_set else None
        tariff = replace(tariff, demand=tuple(charges), fixed=fixed)
        return tariff.with_export_price(None if isinstance(price, str) else price)

    def traced(self) -> Traced[Self]:
        traced = super().traced()
        if self.reading:
            tariff = self.whole_tariff()
            traced.values["fixed_charge"] = sum(tariff.fixed) / 12
            if not tariff.is_plain:
                traced.values["metered_tariff"] = tariff
                traced.values["tariff_passes"] = Fixed(self.tariff_passes)
        return traced

    def needs(self) -> Iterator[Need]:
        for key in ("import_price", "export_price"):
            if isinstance(name := getattr(self, key), str):
                yield Need(key, name, "price")

    @property
    def follows_weekdays(self) -> bool:
        weekly = self.reading is not None and self.reading.tariff.follows_weekdays
        return weekly or any(window.days != "all" for window in self.demand_windows or ())

    @property
    def bills_peaks(self) -> bool:
        tariff = self.whole_tariff()
        return bool(tariff.demand) or tariff.has_tiers_per_kw

    @property
    def minutes_of_demand(self) -> int:
        """The minutes over which its meter averages demand. They divide the hour."""
        asked = self.demand_minutes or (self.reading and self.reading.demand_minutes) or 15
        return max(minutes for minutes in range(1, min(asked, 60) + 1) if 60 % minutes == 0)

    def series_problems(self, context: Context, failed: Collection[str]) -> Iterator[Problem]:
        if not (self.tariff and self.reading):
            return
        place, metering = f"components.{context.name}.tariff", self.reading.tariff.metering
        if metering in ("net-billing", "buy-all-sell-all"):
            for key in self.tariff.changed("true_up_month", "credit_expires"):
                mend = "Remove it, or choose a metering that carries credit over."
                yield Problem(f"{place}.{key}", f'has no effect under "{metering}"', mend)
        if self.tariff.daylight_saving and context.calendar.zone is None and not failed:
            yield Problem(f"{place}.daylight_saving", "needs a time zone", "Set site.timezone.")
        if self.reading.tariff.nets_months and isinstance(self.export_price, str):
            yield Problem(
                f"components.{context.name}.export_price",
                "is a series, but net metering pays for a month's or a year's surplus",
                'Give one number, or set the tariff\'s metering to "net-billing".',
            )

    def _tariff_notes(self, reading: Reading, context: Context) -> Iterator[str]:
        load, tariff = context.series("load"), reading.tariff
        slots = {x.slot for x in context.components.values()}
        supplies = bool(slots - {None, "grid", "charger", "flexible"})
        exports = (supplies or load.min() < 0) and self.export_limit != 0
        yield from tariff_notes(reading, load.max(), exports)
        sells = not tariff.nets_months and any(x.sell for tiers in tariff.energy for x in tiers)
        doubled = {
            "import_price": any(x.rate for tiers in tariff.energy for x in tiers),
            "export_price": sells,
            "demand_charge": tariff.demand,
            "demand_windows": tariff.demand,
            "fixed_charge": any(tariff.fixed),
        }
        if not doubled["import_price"] and "import_price" not in self.model_fields_set:
            yield "WARNING: it has no energy rates and the grid no import_price, so kWh are free."
        for key in self.changed(*filter(doubled.get, doubled)):
            yield f"the grid's {key} is added to its own."
        in_kva = reading.tiers_per_kva or any(x.unit == "kVA" for x in tariff.demand)
        if self.power_factor == 1 and in_kva:
            yield "it bills kVA, which are taken to equal kW. Set the grid's power_factor."

    def _demand_notes(self, context: Context) -> Iterator[str]:
        minutes, swings = self.minutes_of_demand, context.readings["load"].swings
        asked = self.demand_minutes or (self.reading and self.reading.demand_minutes)
        if asked and asked != minutes:
            yield f"Demand is billed on {minutes} minutes, and not on the tariff's {asked}."
        if swings and max(minutes, swings.step) < 60:
            yield (
                f"Demand is billed on the load's highest {max(minutes, swings.step)} minutes, with "
                "all else steady within each hour. If the utility averages over another time, set "
                f"components.{context.name}.demand_minutes."
            )
        elif asked and minutes < 60:
            yield (
                f"The utility bills demand on {minutes} minutes, but the load is hourly, so its "
                "real peaks and their charges are higher. Give a finer load if there is one."
            )

    def notes(self, context: Context) -> Iterator[str]:
        yield from super().notes(context)
        if self.reading:
            said = self._tariff_notes(self.reading, context)
            yield from (f"components.{context.name}.tariff: {note}" for note in said)
        elif "import_price" not in self.model_fields_set:
            yield f"components.{context.name} has no import_price, so imports are free."
        if billed := self.bills_peaks:
            yield from self._demand_notes(context)
            wall_clock = self.tariff.daylight_saving if self.tariff else None
            yield from _peaks_at_midnight(context.calendar, wall_clock, context.series("load"))
        if billed and context.calendar.times(daylight_saving=False)[12].month == 12:
            yield (
                "This year keeps its 29 February, so 31 December is the model's first day. Its "
                "demand is billed with January's, and that of 31 January may be with February's."
            )

    def inputs(self, context: Context) -> dict[str, Any]:
        prices = {"import_price": self.import_price, "export_price": self.export_price}
        found: dict[str, Any] = {
            key: context.series(x) if isinstance(x, str) else numpy_for(x).full(HOURS, x)
            for key, x in prices.items()
        }
        if self.outages is not None:
            found["grid_up"] = np.ones(HOURS)
            for outage in self.outages:
                first = context.clock.hour_at(outage.first_hour())
                found["grid_up"][(first + np.arange(outage.hours)) % HOURS] = 0
        month = billing_months(context.calendar)
        for key in ("demand_charge", "import_cap"):
            if (monthly := getattr(self, key)) is not None:
                found[key] = by_month(monthly, month)
        if self.demand_windows:
            times = context.calendar.times()
            found["demand_windows"] = tuple(one.rates(times, month) for one in self.demand_windows)
        if self.reading:
            found |= self._tariff_inputs(context, month, found)
        if "demand_charge" in found or found.get("demand_windows"):
            found["month_ends"] = 1.0 * (month != np.roll(month, -1))
        swings = context.readings["load"].swings if "load" in context.readings else None
        if swings and self.bills_peaks and self.minutes_of_demand < 60:
            found["load_swing"] = swings.above_mean(self.minutes_of_demand)
        return found

    def _tariff_inputs(self, context: Context, month: Any, own: dict[str, Any]) -> dict[str, Any]:
        """The series that take the place of those which its `own` keys give."""
        assert self.tariff is not None
        tariff = self.whole_tariff()
        hours = Hours.at(context.calendar.times(self.tariff.daylight_saving), month)
        found = dispatch_series(tariff, hours, context.series("load"))
        buy, sell = own["import_price"], own["export_price"] * (not tariff.nets_months)
        found["import_price"] = found["import_price"] + buy
        found["export_price"] = found["export_price"] + sell
        if not tariff.is_plain:
            from mgjax.tariffs.meters import metering_of  # it loads JAX, which a check must not

            found["metering"] = metering_of(tariff, hours, buy, sell)
        if tariff.metering == "buy-all-sell-all":  # the system can neither lower nor shift a bill
            found["import_price"] = found["export_price"]
            for key in ("demand_charge", "demand_windows"):
                own.pop(key, None)
        return found

    @property
    def escalation(self) -> Scalar:
        return self.price_escalation

    def use(self, part: Part, year: Year) -> Use:
        totals, connected = year.totals, year.sizes[part.name] > 0
        use = Use(co2=totals.imported * part.device.co2_per_kwh)
        if totals.meters is None:
            return use._replace(
                grid_cost=totals.grid_cost,
                demand_charges=totals.demand_charges,
                fixed_charges=jnp.where(connected, 12 * self.fixed_charge, 0),
            )
        from mgjax.tariffs import billing, meters

        bill = billing.bill_from_meters(self.metered_tariff, meters.readings_of(totals.meters))
        return use._replace(
            grid_cost=connected * (bill.energy + bill.export_credit + bill.true_up).sum(),
            demand_charges=connected * (bill.flat_demand + bill.window_demand).sum(),
            fixed_charges=connected * (bill.fixed + bill.minimum).sum(),
        )

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {"import_price": year.inputs.import_price, "export_price": year.inputs.export_price}

    def caveats(self, part: Part, year: Year) -> Iterator[str]:
        if year.inputs.load_swing is not None:
            from mgjax.dispatch.totals import billed_demand

            run = year.run
            peak = billed_demand(run.plant, run.inputs, run.flows).max()
            if peak > (most := year.sizes[part.name] * self.power_factor) * (1 + 1e-9):
                yield (
                    f"Within the hour, imports reach {peak:,.4g} kW, which is more than the "
                    f"{most:,.4g} kW of components.{part.name}. Its size limits only hourly means."
                )
        batteries, swing = year.run.plant.batteries, year.inputs.load_swing
        if any(one.size > 0 for one in batteries) and swing is not None and swing.any():
            yield (
                f"The load rises up to {swing.max():,.4g} kW above its hourly mean, and the "
                "battery holds one power for each hour. One that follows the load by the minute "
                "would shave those peaks with less energy, so this undervalues it."
            )
        if (cap := year.inputs.import_cap) is None:
            return
        beyond = year.flows.imported - cap
        if hours := (beyond > 1e-6 * (1 + cap)).sum():
            yield (
                f"Imports pass components.{part.name}.import_cap in {hours:,} h, by up to "
                f"{beyond.max():,.4g} kW, as the load comes first. Its size is a hard limit."
            )

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = Layer("imported", "imported", "source"), Layer("exported", "exported", "use")
        return Display("grid", "#CC79A7", 50, layers)
