"""The equipment that shares the DC bus with the battery, the filter and the market, as pytrees."""

from dataclasses import dataclass

from jax.tree_util import register_dataclass

from mgjax.arrays import Scalar, static


@dataclass(frozen=True, kw_only=True)
class Store:
    """`size` kWh on the DC bus. `c_rate` limits the power at its terminals."""

    size: Scalar
    charge_efficiency: Scalar = 1.0
    discharge_efficiency: Scalar = 1.0
    c_rate: Scalar = 1.0
    soc_min: Scalar = 0.0
    soc_initial: Scalar = 0.5
    self_discharge_per_day: Scalar = 0.0

    @property
    def retention(self) -> Scalar:
        """The share of the energy above the floor that outlasts an hour."""
        return 1 - self.self_discharge_per_day / 24


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Supercapacitor(Store):
    """A second store, for the fastest swings."""


@dataclass(frozen=True, kw_only=True)
class Machine:
    """`size` kW on its electric side. Once started, it holds its first power for `min_up_hours`."""

    size: Scalar
    efficiency: Scalar = 1.0
    om_per_hour: Scalar = 0.0  # per kW rated
    min_up_hours: Scalar | None = None


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Electrolyser(Machine):
    """It fills the tank."""


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class FuelCell(Machine):
    """It draws on the tank."""


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Biomass(Machine):
    """A gasifier and its engine."""

    calorific_value: Scalar = 5.07  # kWh/kg
    feedstock_price: Scalar = 0.0  # per tonne
    co2_per_kg: Scalar = 0.0  # kg, of feedstock

    @property
    def kwh_per_kg(self) -> Scalar:
        """Electricity from feedstock."""
        return self.efficiency * self.calorific_value


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class HydrogenTank:
    """`size` kg. Its `efficiency` applies to what is drawn."""

    size: Scalar
    efficiency: Scalar = 1.0
    soc_min: Scalar = 0.05
    soc_max: Scalar = 0.95
    soc_initial: Scalar = 0.5
    kwh_per_kg: Scalar = 39.4  # the heating value that the efficiencies refer to


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class HydrogenStation:
    """It gives vehicles up to `size` kg an hour."""

    size: Scalar
    efficiency: Scalar = 1.0


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class VehicleToGrid:
    """`size` kW from the vehicles at the station, which makes up the hydrogen that they use."""

    size: Scalar
    efficiency: Scalar = 1.0
    available_share: Scalar = 0.25
    tariff: Scalar = 0.0  # per kWh delivered


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Filters:
    """The periods, in hours, above which swings go to hydrogen, and of the rest to the battery."""

    hydrogen_period_hours: Scalar = 168.0
    battery_period_hours: Scalar = 4.0
    quality: Scalar = 0.5**0.5


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Market:
    """The operator's side of demand response. `Inputs.offers` has the supply at each incentive."""

    incentives: tuple[Scalar, ...]  # per kWh; a fixed market has one
    value_of_lost_load: Scalar = 10.0
    fixed: bool = static(False)
