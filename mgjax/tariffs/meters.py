"""A utility's meters, kept hour by hour. They hold twelve months' readings, and never the hours."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Float

from mgjax.arrays import UNLIMITED, Hourly, Scalar, larger, static
from mgjax.tariffs.periods import Hours, Registers, Windows
from mgjax.tariffs.rates import MONTH_DAYS, Tariff

# A step of a mean day is in a demand window if more than this share of its days are. That leaves
# out the one day that a leap year moves to another month's bill.
_COVERED = 0.1

Steps = tuple[tuple[Hourly, Hourly], ...]  # the month's kWh at which a price rises, and the rise


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Metering:
    """What the meters need to know of each hour. Each series has the shape [hours].

    Attributes:
        month: That of the hour's bill, from 0.
        registers: For each register of energy, 1 in the hours that it counts, else 0.
        windows: Likewise for each meter of peak demand.
        import_price, export_price: Money per kWh, on top of the tariff's.
        import_steps, export_steps: The tiers, if they are billed in the order of time.
        sells_all: Whether the load and the system have meters of their own.
    """

    month: Hourly
    registers: tuple[Hourly, ...]
    windows: tuple[Hourly, ...]
    import_price: Hourly
    export_price: Hourly
    import_steps: Steps = ()
    export_steps: Steps = ()
    sells_all: bool = static(False)


class Readings(NamedTuple):
    """One month's readings, each a scalar, or a year's, each of the shape [12].

    Attributes:
        imported, exported: kWh, in each register.
        peaks: kW, in each window.
        bought, sold: Money, at the prices that are on top of the tariff's.
        import_steps, export_steps: Money beyond the first tier's rate, if it was metered.
    """

    imported: tuple[Array, ...]
    exported: tuple[Array, ...]
    peaks: tuple[Array, ...]
    bought: Array
    sold: Array
    import_steps: Array | None = None
    export_steps: Array | None = None


class Meters(NamedTuple):
    """The meters part way through a year."""

    month: Array
    now: Readings
    months: Readings


class MonthlyTiers(NamedTuple):
    """The price in each tier of energy, and the month's kWh at which the tier ends."""

    rates: Float[Array, "12 registers tiers"]
    limits: Float[Array, "12 registers tiers"]


def _steps(tariff: Tariff, hours: Hours, price: str) -> Steps:
    """Each hour's tier limits and price rises. As in SAM, net billing takes kWh in time order."""
    if tariff.nets_months or tariff.has_tiers_per_kw:
        return ()
    count = max(map(len, tariff.energy)) - 1
    starts, rises = np.full((2, count, len(tariff.energy), 12), [[[[UNLIMITED]]], [[[0]]]])
    for period, own in enumerate(tariff.energy):
        for index, (tier, above) in enumerate(pairwise(own)):
            limit = UNLIMITED if tier.limit is None else tier.limit
            starts[index, period] = limit * MONTH_DAYS**tier.daily
            rises[index, period] = getattr(above, price) - getattr(tier, price)
    cells = tariff.schedule.table[hours], hours.month
    pairs = zip(np.maximum.accumulate(starts), rises, strict=True)
    return tuple((start[cells], rise[cells]) for start, rise in pairs) if rises.any() else ()


def metering_of(
    tariff: Tariff, hours: Hours, import_price: Any = 0.0, export_price: Any = 0.0
) -> Metering:
    """The `Metering` of `tariff` in these `hours`. It runs once, in NumPy."""
    registers, ones = Registers.of(tariff.schedule), np.ones(len(hours.month))
    return Metering(
        month=hours.month * ones,
        registers=tuple(
            ones * (registers.of_hour[hours] == index) for index in range(len(registers.periods[0]))
        ),
        windows=tuple(ones * covers[hours] for covers in Windows.of(tariff).covers),
        import_price=import_price * ones,
        export_price=export_price * ones,
        import_steps=_steps(tariff, hours, "rate"),
        export_steps=_steps(tariff, hours, "sell"),
        sells_all=tariff.metering == "buy-all-sell-all",
    )


def _zero_meters(metering: Metering, zero: Array, *has_steps: bool) -> Meters:
    each, steps = (zero,) * len(metering.registers), (zero if has else None for has in has_steps)
    now = Readings(each, each, (zero,) * len(metering.windows), zero, zero, *steps)
    return Meters(zero, now, jax.tree.map(lambda x: jnp.full(12, x), now))


def open_meters(metering: Metering, zero: Array, in_order: bool = True) -> Meters:
    """The meters before the first hour. Mean days are not `in_order`, and so have no steps."""
    steps = metering.import_steps, metering.export_steps
    return _zero_meters(metering, zero, *(in_order and bool(own) for own in steps))


def _add_tier_steps(so_far: Array | None, steps: Steps, before: Any, after: Any) -> Array | None:
    """`so_far` with the hour's money, given the registers `before` and `after` it."""
    if so_far is None:
        return None
    for start, rise in steps:
        so_far += rise * (larger(sum(after) - start, 0) - larger(sum(before) - start, 0))
    return so_far


def record(
    meters: Meters, hour: Metering, imported: Scalar, exported: Scalar, demand: Scalar
) -> Meters:
    """The meters after one more hour, with its kWh each way and its highest kW."""
    month = jnp.round(hour.month)  # a mean day's is not quite whole in a leap year
    old = jax.tree.map(lambda x: jnp.where(month == meters.month, x, 0), meters.now)
    imports, exports = (
        tuple(x + energy * counts for x, counts in zip(registers, hour.registers, strict=True))
        for registers, energy in ((old.imported, imported), (old.exported, exported))
    )
    now = Readings(
        imports,
        exports,
        tuple(
            larger(jnp.where(covers > _COVERED, demand, 0), peak)
            for peak, covers in zip(old.peaks, hour.windows, strict=True)
        ),
        old.bought + imported * hour.import_price,
        old.sold + exported * hour.export_price,
        _add_tier_steps(old.import_steps, hour.import_steps, old.imported, imports),
        _add_tier_steps(old.export_steps, hour.export_steps, old.exported, exports),
    )
    # The readings are filed a turn late, from the carry. XLA would otherwise work out the whole
    # hour a second time for each of them.
    return Meters(month, now, readings_of(meters))


def readings_of(meters: Meters) -> Readings:
    """Each month's readings so far."""
    # Under `vmap` this is a scatter, so the loop is not one kernel. A mask over the twelve months
    # keeps it as one, but ran ten times slower on a CPU.
    month = jnp.round(meters.month).astype(jnp.int32)
    return jax.tree.map(
        lambda months, now: lax.dynamic_update_index_in_dim(months, now, month, 0),
        meters.months,
        meters.now,
    )


def with_steps(
    meters: Meters,
    metering: Metering,
    imported: Hourly,
    exported: Hourly,
    import_tiers: MonthlyTiers,
    export_tiers: MonthlyTiers,
) -> Meters:
    """A year's `meters`, with the steps of tiers that were not known while it ran."""
    tables = [(lax.cummax(x.limits, 2), jnp.diff(x.rates)) for x in (import_tiers, export_tiers)]

    def one_hour(old: Meters, now: tuple[Metering, Scalar, Scalar]) -> tuple[Meters, None]:
        hour, register = now[0], sum(n * counts for n, counts in enumerate(now[0].registers))
        cell = tuple(jnp.round(x).astype(jnp.int32) for x in (hour.month, register))
        imports, exports = (
            tuple(zip(starts[cell], rises[cell], strict=False)) for starts, rises in tables
        )
        hour = replace(hour, import_steps=imports, export_steps=exports)
        return record(old, hour, *now[1:], demand=0), None

    def steps_from(source: Readings, rest: Readings) -> Readings:
        return rest._replace(import_steps=source.import_steps, export_steps=source.export_steps)

    opening = _zero_meters(metering, jnp.zeros_like(imported[0]), True, True)
    again = lax.scan(one_hour, opening, (metering, imported, exported))[0]
    return Meters(meters.month, *map(steps_from, again[1:], meters[1:]))
