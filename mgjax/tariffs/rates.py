"""A tariff, whichever way it was given. Its numbers are traced, and its schedules are static."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgjax.arrays import is_traced, set_or

if TYPE_CHECKING:
    from mgjax.arrays import Scalar

MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
WEEK_SHAPE = (12, 7, 24)  # months, days from Monday, and hours

Metering = Literal[
    "net-billing", "net-billing-rollover", "net-metering", "net-metering-money", "buy-all-sell-all"
]

_STATIC = {"static": True}


@dataclass(frozen=True)
class Schedule:
    """A whole number from 0 to 255 for each hour of each month's week. It can be hashed."""

    cells: bytes

    @classmethod
    def of(cls, numbers: Any) -> Schedule:
        """A schedule from anything that broadcasts to [month, day from Monday, hour]."""
        return cls(np.broadcast_to(numbers, WEEK_SHAPE).astype(np.uint8).tobytes())

    @property
    def table(self) -> NDArray[np.intp]:
        """The numbers as an array, [month, hour of the week]."""
        return np.frombuffer(self.cells, np.uint8).reshape(12, -1).astype(np.intp)


class Tier(NamedTuple):
    """One block of a rate. It ends at the lower of its two limits. The last block never ends.

    Attributes:
        rate: Money per kWh or, in a demand charge, per kW.
        sell: Money per kWh exported.
        limit: The month's kWh, or its kW, at which the block ends.
        limit_per_kw: The same in kWh for each kW of the month's billed demand.
        daily: 1 if the limits on energy are for each day of the month, else 0.
    """

    rate: Scalar
    sell: Scalar = 0.0
    limit: Scalar | None = None
    limit_per_kw: Scalar | None = None
    daily: Scalar = 0.0


Tiers = tuple[Tier, ...]


@dataclass(frozen=True, kw_only=True)
class DemandCharge:
    """A charge on each month's highest demand in some hours.

    Attributes:
        tiers: Its rates.
        hours: 1 in the hours that it covers, else 0.
        daily: Whether its rates are paid for each day of the month.
        unit: What its rates and limits are in: "kW" or "kVA".
        ratcheted: Whether the tariff's ratchet, if it has one, applies to it.
    """

    tiers: Tiers
    hours: Schedule = field(metadata=_STATIC)
    daily: bool = field(default=False, metadata=_STATIC)
    unit: str = field(default="kW", metadata=_STATIC)
    ratcheted: bool = field(default=False, metadata=_STATIC)

    @property
    def months(self) -> NDArray[np.bool_]:
        """Whether it applies in each month."""
        return self.hours.table.max(1) > 0

    @property
    def is_flat(self) -> bool:
        """Whether it covers all the hours of its months."""
        return bool(self.hours.table[self.months].all())

    @property
    def times_paid(self) -> NDArray[np.intp]:
        """How often its rates are paid in each month."""
        return self.months * (MONTH_DAYS if self.daily else 1)

    def in_kw(self, kw_per_unit: float) -> DemandCharge:
        """This charge with its rates and limits converted to kW."""
        tiers = tuple(
            Tier(x.rate / kw_per_unit, limit=None if x.limit is None else x.limit * kw_per_unit)
            for x in self.tiers
        )
        return replace(self, tiers=tiers, unit="kW")


def under_ratchet(charges: Iterable[DemandCharge]) -> tuple[DemandCharge, ...]:
    """`charges`, each marked as subject to the tariff's ratchet."""
    return tuple(replace(charge, ratcheted=True) for charge in charges)


@dataclass(frozen=True, kw_only=True)
class Ratchet:
    """A floor on billed demand, set by the peaks of earlier months.

    Attributes:
        shares: For each month from January, the share of its peak that later months pay for.
        lookback: For how many months a peak counts.
    """

    shares: tuple[Scalar, ...]
    lookback: int = field(default=11, metadata=_STATIC)


@dataclass(frozen=True, kw_only=True)
class Tariff:
    """What a utility charges. docs/tariffs.md gives the rules.

    Attributes:
        energy: The tiers of each period of the energy rate.
        schedule: Which of those periods each hour is in.
        adjustments: For each month, money per kWh that is added to every rate but `sell`.
        demand: The demand charges, which add up.
        ratchet: It applies to tiers per kW, and to the demand charges that are `ratcheted`.
        fixed: Money in each month.
        minimum, yearly_minimum: The least bill for each month, and for the year.
        metering: How exports are set against imports.
        true_up_month: The month, from 1, at whose end any credit that is left is settled.
        credit_expires: Whether that credit is lost, and not paid.
        true_up_price: Under "net-metering", money for each kWh that is left then.
    """

    energy: tuple[Tiers, ...] = ((Tier(0.0),),)
    schedule: Schedule = field(default=Schedule.of(0), metadata=_STATIC)
    adjustments: tuple[Scalar, ...] | None = None
    demand: tuple[DemandCharge, ...] = ()
    ratchet: Ratchet | None = None
    fixed: tuple[Scalar, ...] = (0.0,) * 12
    minimum: tuple[Scalar, ...] | None = None
    yearly_minimum: Scalar | None = None
    metering: Metering = field(default="net-billing", metadata=_STATIC)
    true_up_month: int = field(default=12, metadata=_STATIC)
    credit_expires: bool = field(default=False, metadata=_STATIC)
    true_up_price: Scalar = 0.0

    @property
    def nets_months(self) -> bool:
        """Whether each period's exports are taken off its imports for the whole month."""
        return self.metering in ("net-metering", "net-metering-money")

    @property
    def energy_prices_move(self) -> bool:
        """Whether what one more kWh costs, apart from any minimum, depends on the others."""
        moving = any(len(tiers) > 1 for tiers in self.energy) or self.metering != "net-billing"
        return moving and self.metering != "buy-all-sell-all"

    @property
    def prices_move(self) -> bool:
        """Whether what one more kWh or kW costs, apart from any minimum, depends on the others."""
        peaks = any(len(one.tiers) > 1 or self.ratchet for one in self.demand)
        return self.energy_prices_move or (peaks and self.metering != "buy-all-sell-all")

    @property
    def has_tiers_per_kw(self) -> bool:
        """Whether the month's peak moves the limits of its energy tiers."""
        return any(tier.limit_per_kw is not None for tiers in self.energy for tier in tiers)

    @property
    def is_plain(self) -> bool:
        """Whether hourly prices, a rate on each peak and a fixed charge make up the whole bill."""
        firsts = (charge.tiers[0].rate for charge in self.demand)  # a grid's keys may be traced
        return (
            self.metering == "net-billing"
            and not self.prices_move
            and all(is_traced(x) or x >= 0 for x in (*firsts, *self.fixed))
            and self.minimum is self.yearly_minimum is None
        )

    @property
    def follows_weekdays(self) -> bool:
        """Whether any rate differs from one day of the week to another."""
        schedules = self.schedule, *(charge.hours for charge in self.demand)
        return any(np.ptp(one.table.reshape(WEEK_SHAPE), axis=1).any() for one in schedules)

    def without_energy_rates(self) -> Tariff:
        """This tariff with only its demand charges, fixed charges and minimums, and no netting."""
        free = tuple(
            tuple(x._replace(rate=0 * x.rate, sell=0 * x.sell) for x in tiers)
            for tiers in self.energy
        )
        return replace(self, energy=free, adjustments=None, metering="net-billing")

    def with_tiers_in_kw(self, kw_per_unit: float) -> Tariff:
        """This tariff with its energy tiers' limits per unit of demand converted to per kW."""

        def in_kw(tier: Tier) -> Tier:
            return tier._replace(limit_per_kw=tier.limit_per_kw and tier.limit_per_kw / kw_per_unit)

        return replace(self, energy=tuple(tuple(map(in_kw, tiers)) for tiers in self.energy))

    def with_export_price(self, price: float | None) -> Tariff:
        """The tariff at a grid that has this `export_price`, or none.

        Under net metering it is paid for what is left of the exports once they have been netted. A
        surplus that is credited in money and has no price at all is credited at the energy rate.
        """
        if self.metering == "net-metering":
            return replace(self, true_up_price=set_or(price, 0.0))
        if self.metering != "net-metering-money":
            return self
        at_retail = price is None and not any(x.sell for tiers in self.energy for x in tiers)
        energy = tuple(
            tuple(
                x._replace(sell=x.rate if at_retail else x.sell + (set_or(price, 0.0)))
                for x in tiers
            )
            for tiers in self.energy
        )
        return replace(self, energy=energy)


class Reading(NamedTuple):
    """A tariff, with what its source says of it."""

    tariff: Tariff = Tariff()
    title: str = ""
    notes: tuple[str, ...] = ()  # each is a sentence that follows the tariff's place in the study
    states_metering: bool = True  # if not, `tariff.metering` is only SAM's default
    demand_minutes: int | None = None  # over which demand is averaged
    peak_range: tuple[float, float] = (0.0, np.inf)  # the kW of the customers whom it is for
    files: dict[str, str] = {}  # the SHA-256 of its file, by name
    tiers_per_kva: bool = False  # whether each energy tier's `limit_per_kw` is really per kVA
