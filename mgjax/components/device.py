"""The bases for a new kind of store or fuelled source, with hourly equations of its own."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from mgjax.arrays import UNLIMITED, Hourly, Scalar, as_scalar, jnp, pytree, set_or, zero_if_rounding
from mgjax.components import stated_form
from mgjax.components.base import Context, Part, Sized, first_level
from mgjax.components.interface import Display, Layer, Measured, Use, Year, output_column
from mgjax.components.purchase_keys import Range
from mgjax.components.store import FirstLevel
from mgjax.dispatch.devices import LinearForm, Now, PowerRange, Record, Store
from mgjax.dispatch.plant import Plant
from mgjax.errors import InputError, Problem
from mgjax.schema import Key

if TYPE_CHECKING:
    from mgjax.dispatch.types import Inputs


def _terminal(name: str) -> str:
    return f"terminal_{name}_level"


@pytree
@dataclass(frozen=True, kw_only=True)
class UserDevice(Store):
    """A store or a fuelled source of your own, on the DC bus.

    Greedy dispatch offers each device in turn what the built-in equipment left over or left short,
    and clips that to the device's limits.

    Attributes:
        size: A scalar in any unit, which is also that of its level.
        soc_initial: Its first level, as a share of its size.
        behaviour: A pytree of numbers, whose `restore()` returns an object with the `power_limits`
            and `next_level` of `mgjax.extend.Device`, and perhaps its `linear_form`. Dispatch casts
            its leaves to floats.
        cyclic: As for `Battery`.
    """

    behaviour: Any

    @property
    def opening_level(self) -> Scalar:
        """Its level before the first hour."""
        return self.size * self.soc_initial

    def linear_form(self, plant: Plant, inputs: "Inputs") -> LinearForm | None:
        stated = getattr(self.behaviour.restore(), "linear_form", None)
        return stated(self.size, inputs.of(self)) if callable(stated) else None

    def power_range(self, now: Now) -> PowerRange:
        level, load = now.states[self.name]["stored"], now.hour.load
        limits = self.behaviour.restore().power_limits(self.size, level, now.hour.of(self))
        output, intake = (as_scalar(x, load, "each of a device's power_limits") for x in limits)
        # What rounding leaves in an empty store must not count as an hour of running.
        output = zero_if_rounding(output, self.size + load)
        return PowerRange(-jnp.minimum(output, UNLIMITED), jnp.clip(intake, 0, UNLIMITED))

    def step(self, now: Now, power: Hourly) -> Record:
        level, hour = now.states[self.name]["stored"], now.hour.of(self)
        after = self.behaviour.restore().next_level(self.size, level, power, hour)
        return {"stored": as_scalar(after, power, "a device's next_level")}


class Dispatched(Sized):
    """The keys, constraint and columns of a type whose device is a `dispatch.devices.Store`.

    A new kind of store derives from this, and has only to give its keys and its `device_class`.
    """

    slot, unit = "dispatched", "kWh"
    colour: ClassVar[str] = "#AA4499"
    is_store: ClassVar[bool] = True  # false if its level means nothing, as for a fuelled source

    soc_initial: FirstLevel = Key("cyclic", "charge at the year's start", "%")

    def limits(self, name: str, terminal_soc: bool | None) -> dict[str, float]:
        return {_terminal(name): 0.0} if terminal_soc and self.is_store else {}

    def inputs(self, context: Context) -> dict[str, Any]:
        own = {need.key: context.series(need.series) for need in self.needs()}
        return {"device_series": (own,)}

    def use(self, part: Part, year: Year) -> Use:
        return Use(running_hours=year.totals_of(part)["running_hours"])

    def measures(self, part: Part, year: Year) -> dict[str, Measured]:
        gain = year.totals_of(part)["level_gain"]
        return {_terminal(part.name): Measured(gain, year.per_kwh)}

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        power, level = (year.flows_of(part)[key] for key in ("power", "level"))
        return {
            output_column(part.name): (-power).clip(0),
            f"input_{part.name}": power.clip(0),
        } | ({f"level_{part.name}": level} if self.is_store else {})

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        taken = float(year.totals_of(part)["intake"])
        return {"input": taken, "running_hours": float(use.running_hours)}

    def caveats(self, part: Part, year: Year) -> Iterator[str]:
        drawn = -year.totals_of(part)["level_gain"]
        if self.is_store and drawn > 0.01 * year.inputs.load.sum() > 0:
            yield (
                f"{part.name} ends the year {drawn:,.0f} {self.unit} lower than it began, and that "
                "is counted free. Set constraints.terminal_soc = true to forbid it."
            )

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (
            Layer(output_column(name), name, "source"),
            Layer(f"input_{name}", f"to {name}", "use"),
        )
        plain = super().display(name, kind)._replace(colour=cls.colour, layers=layers)
        if not cls.is_store:
            return plain
        measures = {_terminal(name): (f"{name}'s gain over the year", cls.unit)}
        return plain._replace(level=f"level_{name}", terminal=_terminal(name), measures=measures)


class Device(Dispatched):
    """Equipment on the DC bus that takes what the built-in stores leave over, or leave short.

    It remembers one number from hour to hour, its `level`, in the `unit` of its size. In both of
    its methods, `hour` has this hour's value of each series that it `needs`, by the need's key.
    """

    slot = "devices"

    @abstractmethod
    def power_limits(
        self, size: Scalar, level: Scalar, hour: Mapping[str, Scalar]
    ) -> tuple[Scalar, Scalar]:
        """The most power that it can give in this hour, and the most that it can take.

        Args:
            size: Its size in this design, in its `unit`, a scalar. It may be zero.
            level: Its level at the hour's start, in the same unit, a scalar.
            hour: This hour's value of each series that it `needs`, by the need's key.

        Returns:
            The kW that it can give to the DC bus, and the kW that it can take. Neither is negative.
        """

    @abstractmethod
    def next_level(
        self, size: Scalar, level: Scalar, power: Scalar, hour: Mapping[str, Scalar]
    ) -> Scalar:
        """Its level at the hour's end.

        Args:
            size, level, hour: As for `power_limits`.
            power: The kW that it takes from the bus, or gives if that is negative, a scalar. It is
                already within `power_limits`.

        Returns:
            The level, in the `unit` of its size.
        """

    def linear_form(self, size: Scalar, series: Mapping[str, Hourly]) -> LinearForm | None:
        """Its equations as a plan sees them, so that day-ahead and optimal dispatch can steer it.

        Args:
            size: As for `power_limits`.
            series: The year of each series that it `needs`, by the need's key. Each is [hours].

        Returns:
            A form that agrees with `power_limits` and `next_level`. With `None`, which is the
            default, it follows the load under every strategy.
        """
        return None

    def inputs(self, context: Context) -> dict[str, Any]:
        supplied = super().inputs(context)
        size = self.size.max if isinstance(self.size, Range) else self.size
        form = self.linear_form(set_or(size, 1.0), *supplied.get("device_series", [{}]))
        if form is not None and (faults := list(stated_form.faults_of(form))):
            place = f"components.{context.name}"
            raise InputError(*(Problem(place, f"its linear_form {x}", y) for x, y in faults))
        return supplied

    def caveats(self, part: Part, year: Year) -> Iterator[str]:
        yield from super().caveats(part, year)
        plant, inputs = year.run[:2]
        device = next(one for one in plant.every(UserDevice) if one.name == part.name)
        if device.size and (form := device.linear_form(plant, inputs)) is not None:
            store = device.behaviour.restore()
            if found := stated_form.disagreement(
                store, float(device.size), inputs.of(device), form
            ):
                yield (
                    f"The linear_form of {part.name} differs from its own equations. {found} "
                    "A plan that goes by the form may not be the cheapest."
                )

    def device(self, context: Context) -> UserDevice:
        start = first_level(self.soc_initial)
        start["cyclic"] &= self.is_store
        return UserDevice(size=0.0, behaviour=self.traced(), **start)
