"""`grid`: the connection to a utility, with its prices, charges and outages."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, Tag

from mgjax.components.base import Context, Link, Part, device_from_keys
from mgjax.components.interface import Display, Layer, Need, Use, Year
from mgjax.components.lazy import dispatch, jnp
from mgjax.errors import Problem
from mgjax.registry import register
from mgjax.schema import (
    NAME_OR_NUMBER,
    Amount,
    Efficiency,
    Monthly,
    Period,
    Rate,
    Signed,
    Table,
    Whole,
)
from mgjax.series import tariff
from mgjax.series.site_calendar import Calendar
from mgjax.series.year import HOURS, Values

if TYPE_CHECKING:
    from mgjax.arrays import Scalar

Price = Annotated[
    Annotated[Signed, Tag("<number>")] | Annotated[str, Tag("<name>")], NAME_OR_NUMBER
]


class Outage(Table):
    start: str = Field(description='For 6 p.m. on 14 July, write "07-14 18:00".')
    hours: Whole = Field(ge=1, le=8760)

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

    value: Amount

    def rates(self, times: pd.DatetimeIndex, month: Any) -> Values:
        """Its value in the hours that it covers, else 0. `month` is that of each hour's bill."""
        covered = tariff.time_of_use([tariff.Period(self.value, self.hours, self.days)], times)
        return np.nan_to_num(covered) * np.isin(month, self.months or range(1, 13))


def _billing_months(calendar: Calendar) -> Any:
    """The month, from 1, on whose bill each hour is. Each is a run of at most 31 whole days.

    A year that starts in January or February and keeps its 29 February has its 31 December as the
    model's first day. That day is billed with January, which passes any 32nd day on to February.
    """
    month = calendar.times(daylight_saving=False)[12::24].month.to_numpy().copy()
    month[: np.argmax(month != 12)] = 1
    month[np.flatnonzero(month == 1)[31:]] = 2
    return np.repeat(month, 24)


@register("grid")
class Grid(Link):
    """A transformer of `size` kVA. Prices and limits apply at the meter, on its far side."""

    slot = "grid"
    traced_keys = ("fixed_charge", "price_escalation")
    running_prices = ("fixed_charge", "import_price", "export_price", "demand_charge")

    import_price: Price = 0.0
    export_price: Price = 0.0
    power_factor: Efficiency = 1.0
    export_limit: Amount | None = None
    export_at_negative_price: bool = False
    fixed_charge: Amount = 0.0
    demand_charge: Monthly | None = None
    demand_windows: list[DemandWindow] | None = Field(None, min_length=1, max_length=8)
    import_cap: Monthly | None = None
    price_escalation: Rate = 0.0
    co2_per_kwh: Amount = 0.0
    outages: list[Outage] | None = None

    def needs(self) -> Iterator[Need]:
        for key in ("import_price", "export_price"):
            if isinstance(name := getattr(self, key), str):
                yield Need(key, name, "price")

    @property
    def follows_weekdays(self) -> bool:
        return any(window.days != "all" for window in self.demand_windows or ())

    def notes(self, context: Context) -> Iterator[str]:
        yield from super().notes(context)
        if "import_price" not in self.model_fields_set:
            yield f"components.{context.name} has no import_price, so imports are free."
        billed = self.demand_charge is not None or self.demand_windows
        if billed and context.calendar.times(daylight_saving=False)[12].month == 12:
            yield (
                "This year keeps its 29 February, so 31 December is the model's first day. Its "
                "demand is billed with January's, and that of 31 January may be with February's."
            )

    def device(self, context: Context) -> dispatch.Grid:
        return device_from_keys(dispatch.Grid, self)

    def inputs(self, context: Context) -> dict[str, Any]:
        prices = {"import_price": self.import_price, "export_price": self.export_price}
        found: dict[str, Any] = {
            key: context.series(price) if isinstance(price, str) else np.full(HOURS, price)
            for key, price in prices.items()
        }
        if self.outages is not None:
            found["grid_up"] = np.ones(HOURS)
            for outage in self.outages:
                first = context.clock.hour_at(outage.first_hour())
                found["grid_up"][(first + np.arange(outage.hours)) % HOURS] = 0
        month = _billing_months(context.calendar)
        for key in ("demand_charge", "import_cap"):
            if (monthly := getattr(self, key)) is not None:
                found[key] = np.broadcast_to(monthly, 12)[month - 1]
        if self.demand_windows:
            times = context.calendar.times()
            found["demand_windows"] = tuple(one.rates(times, month) for one in self.demand_windows)
        if self.demand_charge is not None or self.demand_windows:
            found["month_ends"] = 1.0 * (month != np.roll(month, -1))
        return found

    @property
    def escalation(self) -> Scalar:
        return self.price_escalation

    def use(self, part: Part, year: Year) -> Use:
        return Use(
            grid_cost=year.totals.grid_cost,
            demand_charges=year.totals.demand_charges,
            fixed_charges=jnp.where(year.sizes[part.name] > 0, 12 * self.fixed_charge, 0),
            co2=year.totals.imported * part.device.co2_per_kwh,
        )

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        return {"import_price": year.inputs.import_price, "export_price": year.inputs.export_price}

    def caveats(self, part: Part, year: Year) -> Iterator[str]:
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
