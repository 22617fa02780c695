"""What a year of dispatch takes and gives: its time base, series, hourly flows and totals.

Each record has fields for the site as a whole, and `components`, where every device has a
dictionary of its own under its name.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_static
from jaxtyping import Float

from mgjax.arrays import Hourly, Pytrees, Scalar
from mgjax.dispatch.devices import Device, Record
from mgjax.dispatch.plant import Plant
from mgjax.tariffs.meters import Metering, Meters

Pytrees.register()

T = TypeVar("T")
_Tuple = TypeVar("_Tuple", bound=NamedTuple)


@register_static
@dataclass(frozen=True)
class TimeBase:
    """What the steps of a series stand for. It is compiled in.

    Attributes:
        step_hours: The length of a step. The equations are written for one hour, in which a kW is
            also a kWh.
        mean_days: Whether each day stands for a month's days, and so follows no other in time.
    """

    step_hours: float = 1.0
    mean_days: bool = False

    def __post_init__(self) -> None:
        if self.step_hours != 1:
            raise ValueError(f"dispatch runs in steps of one hour, and not {self.step_hours:g}")

    @property
    def steps_per_day(self) -> int:
        """How many steps make a day."""
        return round(24 / self.step_hours)


class Shadow(NamedTuple):
    """Prices that steer a plan towards a limit, and that nobody pays. Each has the shape [hours].

    Attributes:
        imports: Money per kWh at the meter.
        generation: Money per kWh from any generator.
        carbon: Money per kg of CO2.
    """

    imports: Hourly
    generation: Hourly
    carbon: Hourly


class Inputs(NamedTuple):
    """Series of shape [hours], or one hour's values. What the plant has no use for is `None`.

    Attributes:
        load: kW on the AC bus.
        components: Each device's own series. A renewable's "resource" is its kW per kW of size or,
            for a river, the kW on offer.
        time: What the steps stand for.
        weight: How many hours of the year each one stands for, if not one.
        ev_load: kW at the vehicles. Neither this nor `load` has any flexible demand in it, until
            a step adds that hour's draws.
        flexible: The kW of `load` that a step has so added.
        embedded: kW already generated on the AC bus, at no cost.
        import_price, export_price: Money per kWh.
        grid_up: 0 in an outage, else 1.
        demand_charge: Money per kW of the month's peak import.
        demand_windows: For each time-of-use demand charge, its money per kW in the hours that it
            covers, and 0 in the others. It is paid on each month's peak import in those hours.
        month_ends: 1 in a month's last hour, else 0. It goes with any demand charge.
        load_swing: The kW by which the load's highest minutes pass its mean for the hour. A demand
            charge counts them.
        import_cap: The kW at the meter that the dispatch keeps under, where it can.
        metering: For a tariff that the prices and rates above cannot express, what its meters need.
            They are then only what the dispatch goes by.
        shadow: What a plan adds to its prices, so as to keep to a limit.
        peak: 1 in the hours when the market is open, else 0.
        offers, fuel_offers: For each of the market's incentives, the kW and the fuel that are shed.
        posted: For a fixed market with several incentives, the index of the one in force. If it is
            not given, each day has its best.
        refill_cap: The most kW at the meter for refilling a battery's `soc_reserve`. A controller
            sets this and those below.
        min_energy: The kWh above its floor that the planned battery keeps at the hour's end, for an
            outage or as operating reserve.
        committed: The kW of each generator that a plan means to run.
        buying: 0 where a plan means to sell, and 1 where it means to buy.
    """

    load: Hourly
    components: dict[str, Record] = {}
    time: TimeBase = TimeBase()
    weight: Hourly | None = None
    ev_load: Hourly | None = None
    flexible: Hourly | None = None
    embedded: Hourly | None = None
    import_price: Hourly | None = None
    export_price: Hourly | None = None
    grid_up: Hourly | None = None
    demand_charge: Hourly | None = None
    demand_windows: tuple[Hourly, ...] = ()
    month_ends: Hourly | None = None
    load_swing: Hourly | None = None
    import_cap: Hourly | None = None
    metering: Metering | None = None
    shadow: Shadow | None = None
    peak: Hourly | None = None
    offers: tuple[Hourly, ...] | None = None
    fuel_offers: tuple[Hourly, ...] | None = None
    posted: Hourly | None = None
    refill_cap: Hourly | None = None
    min_energy: Hourly | None = None
    committed: tuple[Hourly, ...] | None = None
    buying: Hourly | None = None

    def of(self, device: Device) -> Record:
        """That device's own series."""
        return self.components.get(device.name, {})

    def with_series(self, device: Device, **series: Hourly) -> "Inputs":
        """These inputs, with more series of that device's own."""
        return self._replace(components=self.components | {device.name: self.of(device) | series})

    def required(self, name: str, device: Device | None = None) -> Hourly:
        """A series of the site's, or of the `device`'s, without which the plant cannot run."""
        if (series := self.of(device).get(name) if device else getattr(self, name)) is None:
            raise ValueError(f"this plant needs the series Inputs.{name}")
        return series

    def hour(self, index: Any) -> "Inputs":
        """The values of the hour, or of the slice of hours, at `index`."""
        return jax.tree.map(lambda series: series[index], self)

    def total(self, series: Hourly) -> Scalar:
        """The year's sum of `series`."""
        return series.sum() if self.weight is None else (series * self.weight).sum()

    @property
    def hours(self) -> Scalar:
        """How many hours these stand for."""
        return len(self.load) if self.weight is None else self.weight.sum()

    @property
    def demand(self) -> Hourly:
        """The kW of the load and the EVs, which sets the scale of an hour's rounding error."""
        return self.load if self.ev_load is None else self.load + self.ev_load

    @property
    def demand_rates(self) -> tuple[Hourly, ...]:
        """Every demand charge, in the form of `demand_windows`."""
        return (() if self.demand_charge is None else (self.demand_charge,)) + self.demand_windows


class Response(NamedTuple):
    """The demand-response market. Each field has the shape [hours], and is zero off the peaks.

    Attributes:
        deficit: kW that backup would have had to give, or that would have been lost.
        incentive: Money per kWh.
        reduced, fuel_reduced: kW of load, and the demand for fuel, that were shed.
        paid: Money, from the operator.
        cost_before, cost_after: Money to cover the deficit, and to cover what is left of it.
    """

    deficit: Hourly
    incentive: Hourly
    reduced: Hourly
    fuel_reduced: Hourly
    paid: Hourly
    cost_before: Hourly
    cost_after: Hourly


class Flows(NamedTuple):
    """Each hour's mean powers in kW, which are also its energies in kWh. The shape is [hours].

    Attributes:
        inverter: On the AC side, positive from DC to AC.
        imported, exported: At the meter.
        dumped_dc, dumped_ac: What had nowhere to go, on each bus.
        unmet, ev_unmet: What the firm load lacked, and what the vehicles lacked. A managed fleet's
            shortfall counts in the hour in which it leaves.
        components: A renewable has its "output", before any was dumped. A generator has its
            "output", and the rated kW that were "running". A `Dispatchable` has its own `flows`.
        response: The market's, if there is one.
        reserve_shortfall: What the operating reserve lacked, if the plant has one.
    """

    inverter: Hourly
    imported: Hourly
    exported: Hourly
    dumped_dc: Hourly
    dumped_ac: Hourly
    unmet: Hourly
    ev_unmet: Hourly
    components: dict[str, Record]
    response: Response | None = None
    reserve_shortfall: Hourly | None = None

    def of(self, device: Device) -> Record:
        """That device's own flows."""
        return self.components[device.name]


class Totals(NamedTuple):
    """Sums over the year, weighted by `Inputs.weight`. Each is a scalar.

    Attributes:
        unmet, ev_unmet: kWh that the load lacked, and that the vehicles lacked.
        unmet_shares, ev_unmet_shares: The sum of each hour's unmet share of its demand.
        renewable, dumped: kWh offered by renewables, embedded ones included, and kWh dumped.
        imported, exported: kWh at the meter.
        imported_beyond_demand: The kWh of each hour's imports that exceed the demand served in it.
        grid_cost, demand_charges: Money. The first is purchases less sales.
        reserve_shortfall: The kWh that the operating reserve lacked.
        inverter_peak: The most kW, either way.
        components: A generator has its "output", and its units' mean "running_hours". A
            `Dispatchable` has its own `closing_totals`.
        response: The sums of the market's fields.
        meters: Each month's readings, under `Inputs.metering`. Those are not scalars.
    """

    unmet: Float[Array, ""]
    unmet_shares: Float[Array, ""]
    ev_unmet: Float[Array, ""]
    ev_unmet_shares: Float[Array, ""]
    renewable: Float[Array, ""]
    dumped: Float[Array, ""]
    imported: Float[Array, ""]
    exported: Float[Array, ""]
    imported_beyond_demand: Float[Array, ""]
    grid_cost: Float[Array, ""]
    demand_charges: Float[Array, ""]
    reserve_shortfall: Float[Array, ""]
    inverter_peak: Float[Array, ""]
    components: dict[str, Record]
    response: Response | None = None
    meters: Meters | None = None

    def of(self, device: Device) -> Record:
        """That device's own totals."""
        return self.components[device.name]


class Run(NamedTuple):
    """One design's year of dispatch."""

    plant: Plant
    inputs: Inputs
    totals: Totals
    flows: Flows


def in_one_precision(tree: T) -> T:
    """The `tree` with every leaf an array of the widest float among them."""
    dtype = jnp.result_type(float, *jax.tree.leaves(tree))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def zeros_of(kind: type[_Tuple], zero: Hourly) -> _Tuple:
    """A named tuple of `kind` that is `zero` throughout."""
    return kind._make([zero] * len(kind._fields))
