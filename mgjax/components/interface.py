"""The plain data that a component's methods take and return."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from mgjax.components.lazy import dispatch, jnp, views
from mgjax.dispatch.flexible_demand import Fleet, FlexibleDemand

if TYPE_CHECKING:
    from jax import Array

    from mgjax.arrays import Scalar
    from mgjax.components.base import Part
    from mgjax.dispatch.devices import Device
    from mgjax.dispatch.types import Run


class Need(NamedTuple):
    """A series that a component reads."""

    key: str  # the component's key that asks for it
    series: str  # its name in [series]
    quantity: str
    """One of power, profile, price, flow, hydrogen, irradiance, temperature, speed and ratio."""


class Outlay(NamedTuple):
    """What some equipment costs to buy, to buy again, and to keep for a year."""

    capital: Scalar = 0.0
    replacement: Scalar = 0.0
    om: Scalar = 0.0


class Incentive(NamedTuple):
    """A production incentive."""

    prices: Any  # real money per kWh, [years]
    taxable: Scalar  # 1 or 0


class Decline(NamedTuple):
    """The share of its output or capacity that a component loses, until it is replaced."""

    each_year: Scalar = 0.0  # of what is left
    over_life: Scalar = 0.0  # in step with the share of its life that is used


class Use(NamedTuple):
    """How hard a component works in a year, and what that costs in the first year."""

    wear: Scalar = 0.0  # the share of its life that the year uses up
    cycles: Scalar = 0.0
    running_hours: Scalar = 0.0
    fuel_litres: Scalar = 0.0
    fuel_cost: Scalar = 0.0
    running_cost: Scalar = 0.0  # it counts as O&M
    grid_cost: Scalar = 0.0  # purchases less sales
    demand_charges: Scalar = 0.0
    fixed_charges: Scalar = 0.0
    incentives: Scalar = 0.0  # paid for demand response
    co2: Scalar = 0.0  # kg
    paid_output: Scalar = 0.0  # the kWh that earn a production incentive

    @property
    def grid_bill(self) -> Scalar:
        """All that is paid to the utility, less sales."""
        return self.grid_cost + self.demand_charges + self.fixed_charges


class Year(NamedTuple):
    """One design after its year of dispatch. A search computes only the parts that are read."""

    sizes: Mapping[str, Scalar]  # by component; `UNLIMITED` for one that has no limit
    plant: dispatch.Plant
    inputs: dispatch.Inputs  # [hours]
    totals: dispatch.Totals
    flows: dispatch.Flows  # [hours]; reading these makes a search store every hour, which is slow

    @property
    def fleets(self) -> list[Fleet]:
        """The devices of the fleets whose charging is managed."""
        return [one for one in self.plant.others if isinstance(one, Fleet)]

    @property
    def flexible_loads(self) -> list[FlexibleDemand]:
        """The devices of the flexible loads."""
        demands = (one for one in self.plant.others if isinstance(one, FlexibleDemand))
        return [one for one in demands if not isinstance(one, Fleet)]

    @property
    def demanded(self) -> Scalar:
        """The kWh that the load, any EVs and any flexible loads asked for."""
        load, vehicles = self.inputs.total(self.inputs.load), self.inputs.ev_load
        firm = load if vehicles is None else load + self.inputs.total(vehicles)
        flexible = map(self.totals_of, (*self.flexible_loads, *self.fleets))
        return sum((own["served"] + own["lacking"] for own in flexible), firm)

    @property
    def unmet(self) -> Scalar:
        """The kWh that they lacked."""
        loads = (self.totals_of(one)["lacking"] for one in self.flexible_loads)
        return sum(loads, self.totals.unmet + self.totals.ev_unmet)

    @property
    def served(self) -> Array:
        """The kWh that they got."""
        totals = self.totals
        shed = totals.response.reduced if totals.response else 0
        served = self.demanded - self.unmet - shed
        # When nothing is served, two sums of the same load can still differ by rounding.
        return jnp.where(served > 1e-9 * self.demanded, served, 0)

    @property
    def per_kwh(self) -> Array:
        """A kWh as a share of the demand: the `weight` of a measure that is in kWh."""
        return 1 / jnp.maximum(self.demanded, 1)

    @property
    def hybrid_totals(self) -> dispatch.Hybrid:
        """`totals.hybrid`, for a type whose presence means that there is one."""
        assert self.totals.hybrid is not None
        return self.totals.hybrid

    @property
    def hybrid_flows(self) -> dispatch.Hybrid:
        """`flows.hybrid`, for a type whose presence means that there is one."""
        assert self.flows.hybrid is not None
        return self.flows.hybrid

    def totals_of(self, part: Part | Device) -> dict[str, Any]:
        """The totals of a component's own device, such as its "output" and "running_hours"."""
        return (self.totals.components or {})[part.name]

    def flows_of(self, part: Part | Device) -> dict[str, Any]:
        """The hourly flows of a component's own device, such as its "power" and "level"."""
        return (self.flows.components or {})[part.name]

    @property
    def run(self) -> Run:
        """The year in the form that the functions inside `mgjax.dispatch` take."""
        return views.core_run(self.plant, self.inputs, self.totals, self.flows)


class Measured(NamedTuple):
    """A figure that a constraint can limit."""

    value: Scalar
    weight: Scalar = 1.0  # makes a unit of excess weigh about as much as a share of unmet load


class Layer(NamedTuple):
    """An hourly column of power, as the energy plots stack it."""

    column: str
    label: str
    role: Literal["renewable", "source", "demand", "use"]


class Display(NamedTuple):
    """How a report shows a component. It is saved with the result, so the report needs no more."""

    label: str  # of its type
    colour: str = "#77818A"
    order: int = 45  # where its layers lie in a stack: renewables from 10, stores 30, fuels 40
    layers: tuple[Layer, ...] = ()
    level: str | None = None  # for a store, the hourly column of its level
    terminal: str | None = None  # and the constraint on its level at the year's end
    figures: Mapping[str, str] = {}  # more of its `facts` to show, with the words after each
    measures: Mapping[str, tuple[str, str]] = {}  # the name and unit of each of its measures

    def to_dict(self) -> dict[str, Any]:
        """As it stands in result.json."""
        return self._asdict() | {
            "layers": [layer._asdict() for layer in self.layers],
            "figures": dict(self.figures),
            "measures": {key: list(words) for key, words in self.measures.items()},
        }


def output_column(name: str) -> str:
    """The prefix keeps a component's name from clashing with a column, or passing for a formula."""
    return f"output_{name}"
