"""The stores and fuelled sources on the DC bus, the filter and the market, as pytrees.

Every number is a scalar.
"""

from dataclasses import dataclass

from jax.tree_util import register_dataclass

from mgjax.arrays import Scalar, static


@dataclass(frozen=True, kw_only=True)
class Store:
    """A store of electricity on the DC bus (Ohakune, equation 7).

    Attributes:
        size: kWh.
        charge_efficiency, discharge_efficiency: The share that is kept each way.
        c_rate: The most power at its terminals, in kW per kWh of size.
        soc_min, soc_initial: Its floor and its first level, as shares of its size.
        self_discharge_per_day: The share of the energy above the floor that is lost in a day.
        cyclic: Whether it starts at the level at which its year ends. `soc_initial` is then only a
            first guess.
    """

    size: Scalar
    charge_efficiency: Scalar = 1.0
    discharge_efficiency: Scalar = 1.0
    c_rate: Scalar = 1.0
    soc_min: Scalar = 0.0
    soc_initial: Scalar = 0.5
    self_discharge_per_day: Scalar = 0.0
    cyclic: bool = static(False)

    @property
    def retention(self) -> Scalar:
        """The share of the energy above the floor that outlasts an hour."""
        return 1 - self.self_discharge_per_day / 24

    @property
    def rated_power(self) -> Scalar:
        """The most kW at its terminals."""
        return self.size * self.c_rate


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Supercapacitor(Store):
    """A second store, for the fastest swings (Hydrogen, section 2.1.7.1).

    Attributes:
        size, charge_efficiency, discharge_efficiency, c_rate, soc_min, soc_initial,
            self_discharge_per_day, cyclic: As for `Battery`, so `size` is in kWh.
    """


@dataclass(frozen=True, kw_only=True)
class Machine:
    """A converter between electricity and a fuel. `Electrolyser` describes the fields."""

    size: Scalar
    efficiency: Scalar = 1.0
    om_per_hour: Scalar = 0.0  # per kW rated
    min_up_hours: Scalar | None = None


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Electrolyser(Machine):
    """Makes hydrogen for the tank from power on the DC bus (Hydrogen, section 2.1.7.3).

    Attributes:
        size: kW on its electric side.
        efficiency: kWh out per kWh in, with the fuel at its heating value.
        om_per_hour: Money per kW of size, for each hour that it runs.
        min_up_hours: The hours for which it holds its first power once started, if any.
    """


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class FuelCell(Machine):
    """Makes power for the DC bus from hydrogen in the tank (Hydrogen, section 2.1.7.3).

    Attributes:
        size, efficiency, om_per_hour, min_up_hours: As for `Electrolyser`, so `size` is in kW.
    """


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Biomass(Machine):
    """A gasifier and its engine, on the DC bus (Hydrogen, section 2.1.4).

    Attributes:
        size, efficiency, om_per_hour, min_up_hours: As for `Electrolyser`, so `size` is in kW.
        calorific_value: kWh per kg of feedstock.
        feedstock_price: Money per tonne.
        co2_per_kg: kg of CO2 per kg of feedstock.
    """

    calorific_value: Scalar = 5.07
    feedstock_price: Scalar = 0.0
    co2_per_kg: Scalar = 0.0

    @property
    def kwh_per_kg(self) -> Scalar:
        """Electricity from feedstock."""
        return self.efficiency * self.calorific_value


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class HydrogenTank:
    """Holds hydrogen for the fuel cell and the station (Hydrogen, section 2.1.7.3).

    Attributes:
        size: kg.
        efficiency: The share of what is drawn that arrives.
        soc_min, soc_max, soc_initial: Its floor, ceiling and first level, as shares of its size.
        kwh_per_kg: The heating value that the machines' efficiencies refer to.
        cyclic: As for `Battery`.
    """

    size: Scalar
    efficiency: Scalar = 1.0
    soc_min: Scalar = 0.05
    soc_max: Scalar = 0.95
    soc_initial: Scalar = 0.5
    kwh_per_kg: Scalar = 39.4
    cyclic: bool = static(False)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class HydrogenStation:
    """Serves `Inputs.hydrogen_load` from the tank (Hydrogen, section 2.1.8).

    Attributes:
        size: The most kg that vehicles get in an hour.
        efficiency: The share of what leaves the tank that reaches them.
    """

    size: Scalar
    efficiency: Scalar = 1.0


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class VehicleToGrid:
    """Power from fuel-cell vehicles at the station (Hydrogen, section 2.1.8.2).

    The station makes up the hydrogen that they use.

    Attributes:
        size: kW on the DC bus.
        efficiency: kWh delivered per kWh of hydrogen.
        available_share: The most hydrogen that they use, as a share of that hour's hydrogen load.
        tariff: Money per kWh delivered.
    """

    size: Scalar
    efficiency: Scalar = 1.0
    available_share: Scalar = 0.25
    tariff: Scalar = 0.0


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Filters:
    """Two low-pass filters that split the mismatch among the stores (Hydrogen, equation 15).

    Attributes:
        hydrogen_period_hours: Swings with a longer period go to hydrogen.
        battery_period_hours: Of the rest, swings with a longer period go to the battery, and the
            others to the super-capacitor.
        quality: Both filters' quality factor Q, which has no unit.
    """

    hydrogen_period_hours: Scalar = 168.0
    battery_period_hours: Scalar = 4.0
    quality: Scalar = 0.5**0.5


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Market:
    """The operator's side of demand response (Hydrogen, algorithm 1).

    Attributes:
        incentives: Those that it may post, in money per kWh. `Inputs.offers` has the supply at
            each. A fixed market that has several posts the best for each day.
        value_of_lost_load: Money per kWh unmet.
        fixed: Whether it buys up to the deficit whatever the grid costs, and plays no game.
    """

    incentives: tuple[Scalar, ...]
    value_of_lost_load: Scalar = 10.0
    fixed: bool = static(False)
