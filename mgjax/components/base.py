"""The interface of a component type. The rest of mgjax knows a type only through this."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, TypeVar

from pydantic import Field

from mgjax.arrays import Scalar, pytree, set_or
from mgjax.components.interface import (
    Decline,
    Display,
    Incentive,
    Measured,
    Need,
    Outlay,
    Use,
    Year,
)
from mgjax.components.lazy import dispatch, economics
from mgjax.components.purchase_keys import (
    Addition,
    Depreciation,
    Product,
    ProductionIncentive,
    Range,
    Size,
    addition_name,
)
from mgjax.errors import Problem
from mgjax.registry import Registered, Traced
from mgjax.schema import Amount, Efficiency, Key, Positive, Share
from mgjax.series.reading import Series
from mgjax.series.site_calendar import MONDAY_FIRST, STANDARD_TIME, Calendar, Clock
from mgjax.series.sun import Place
from mgjax.series.year import Values

T = TypeVar("T")
Bus = Literal["dc", "ac"]
Kind = type["Component"]

TYPES: dict[str, Kind] = {}  # by the name that a study gives as `type`


class Context(NamedTuple):
    """What a component can see of its study."""

    name: str  # its own
    components: Mapping[str, "Component"]
    readings: Mapping[str, Series] = {}  # the series, with where each came from
    place: Place | None = None
    calendar: Calendar = MONDAY_FIRST  # `calendar.times()` is when each hour is, for a tariff
    clock: Clock = STANDARD_TIME  # that of daily windows and outages
    elevation: float | None = None  # m, if `[site]` gives it

    def series(self, name: str) -> Values:
        """The 8,760 hourly values of a series that the component `needs`."""
        return self.readings[name].values

    def of_type(self, kind: type[T]) -> dict[str, T]:
        """The study's components of one class, in file order."""
        return {name: one for name, one in self.components.items() if isinstance(one, kind)}


@pytree
@dataclass(frozen=True, kw_only=True)
class Added:
    """One of a part's `additions`."""

    name: str = field(metadata={"static": True})  # of its size, in a design
    after_years: int = field(metadata={"static": True})
    prices: Outlay
    grant_share: Scalar | None


@pytree
@dataclass(frozen=True, kw_only=True)
class Part:
    """One component of a study as arrays, which is the form that compiled code takes."""

    name: str = field(metadata={"static": True})
    index: int = field(metadata={"static": True})  # its place among those that share its `slot`
    keys: Traced["Component"]
    device: Any  # what the dispatch sees, with a size of zero; or `None`
    attached: tuple[Any, ...] = ()  # more devices, which have their own sizes and names
    prices: Outlay  # for each kW or kWh
    products: tuple[tuple[Scalar, Outlay], ...]  # each one's size and prices, from the largest
    fixed_outlay: Outlay | None
    life_years: Scalar | None  # `None` if only use wears it out
    grant_share: Scalar | None = None
    incentive: Incentive | None = None
    additions: tuple[Added, ...] = ()
    decline: Decline | None = None
    health: Scalar | None = None  # in one project year, the share that `decline` has left

    @cached_property
    def component(self) -> Any:
        """The `Component`, with arrays for its `traced_keys`."""
        return self.keys.restore()


class Component(Registered):
    """A type of equipment. Its fields are its keys in `[components.NAME]`.

    Costs are per kW or kWh or, with `unit_size`, per unit. With no method overridden it is a
    plain cost that takes no part in the dispatch.
    """

    registry = TYPES

    unit: ClassVar[str] = "kW"  # of its size
    slot: ClassVar[str | None] = None  # the kind of device that it is, if the dispatch sees one
    device_class: ClassVar[Any] = None  # of its `device`, whose fields take its keys of those names
    only_one: ClassVar[bool] = False  # whether a study may have no other component in that slot
    is_store: ClassVar[bool] = False  # whether it has a level, which a plan could make use of
    requires: ClassVar[str | None] = None  # a type that the study must have too
    running_prices: ClassVar[tuple[str, ...]] = ()  # keys that `gradients` lists by default
    reliability: ClassVar[tuple[str, ...]] = ()  # those of its measures that are always reported

    type: str
    size: Size | None = Key(None, unit="{size}")
    unit_size: Positive | None = Key(None, "size of a unit", "{size}")
    capital: Amount = Key(0.0, "capital cost", "${each}", omit=0)
    fixed_capital: Amount = Key(0.0, "fixed capital cost", "$", omit=0)
    replacement: Amount | None = Key(None, "replacement cost", "${each}")
    om: Amount = Key(0.0, "O&M cost", "${each} a year", omit=0)
    life_years: Positive | None = Key(None, "life", "years")
    products: list[Product] | None = Key(None, "models to buy", min_length=1, max_length=20)
    additions: Annotated[list[Addition], Field(max_length=10)] | None = Key(
        None, "added later", hint="Write [{ after_years = 10, size = { max = 500 } }]."
    )
    grant_share: Share | None = Key(None, "capital paid by a grant", "%")
    production_incentive: ProductionIncentive | None = None
    depreciation: Depreciation | None = None

    # Checking the study.

    def conflicts(self) -> Iterator[Problem]:
        for key in self.changed("capital", "replacement", "om") if self.products else ():
            yield Problem(key, "has no effect beside products", "Give it for each product.")
        additions = {f"additions[{index}]": one for index, one in enumerate(self.additions or ())}
        for key, size in (
            {"size": self.size} | {f"{x}.size": y.size for x, y in additions.items()}
        ).items():
            if isinstance(size, Range) and self.unit_size:
                lower, upper = size.whole(self.unit_size)
                if lower > upper or upper == 0 < size.max:
                    yield Problem(
                        key,
                        f"the range holds no whole unit of {self.unit_size:g} {self.unit}",
                        f"Widen it: size is in {self.unit}, not in units.",
                    )
        if additions and self.size is None:
            yield Problem("additions", "have no size to add to", "Give it a size, which may be 0.")
        earlier = 0
        for key, one in additions.items():
            if one.after_years <= earlier:
                mend = "List the additions in order, with one to a year."
                yield Problem(f"{key}.after_years", f"is not later than {earlier}", mend)
            if self.products and one.capital is not None:
                yield Problem(f"{key}.capital", "has no effect beside products", "Remove it.")
            earlier = one.after_years

    def sizes(self, name: str) -> dict[str, float | Range | None]:
        """Its size, and each addition's, by their names in a design. `name` is its own."""
        added = enumerate(self.additions or ())
        return {name: self.size} | {addition_name(name, index): one.size for index, one in added}

    def clashes(self, context: Context, declared: Collection[str]) -> Iterator[Problem]:
        """Faults that involve other components. `declared` names them all, even faulty ones."""
        return iter(())

    def needs(self) -> Iterator[Need]:
        """The series that it reads."""
        return iter(())

    def needs_given(self, present: Collection[str]) -> Iterator[Need]:
        """The series that it reads, if it can make do with whichever are `present`."""
        return self.needs()

    @property
    def follows_weekdays(self) -> bool:
        """Whether it tells the days of the week apart by `context.calendar`, as a tariff does."""
        return False

    def series_problems(self, context: Context, failed: Collection[str]) -> Iterator[Problem]:
        """Series that it cannot use as they are. `failed` names those already found faulty."""
        return iter(())

    def notes(self, context: Context) -> Iterator[str]:
        """What its keys may not mean as their author thinks."""
        if isinstance(self.size, Range) and not (self.capital or self.om or self.products):
            yield (
                f"components.{context.name} has no capital or om, "
                "so little limits the size it is given."
            )
        elif not (self.capital or self.products) and any(
            x.capital is None for x in self.additions or ()
        ):
            place = f"components.{context.name}"
            yield f"{place} has no capital, so an addition with none of its own is free."

    def limits(self, name: str, terminal_soc: bool | None) -> dict[str, float]:
        """The constraints on its own `measures` that are in force, with their default limits."""
        return {}

    # Turning it into arrays. These run once, in NumPy.

    def device(self, context: Context) -> Any:
        """What the dispatch sees of it. Its name is filled in, and its size for each design."""
        return self.device_class and device_from_keys(self.device_class, self)

    def attached(self, context: Context) -> tuple[Any, ...]:
        """Any more devices that it brings, each with its size and a name of its own."""
        return ()

    def inputs(self, context: Context) -> dict[str, Any]:
        """The series that it supplies: fields of `dispatch.Inputs`, or else its device's own.

        Under the key "attached" are the series of each `attached` device, by its name.
        """
        return {}

    def fixed_outlay(self, context: Context) -> Outlay | None:
        """What it costs to have at all, whatever its size above zero."""
        return None

    def calendar_life(self, project_years: int) -> float | None:
        """The years that it lasts however little it works, or `None` if time does not age it."""
        return set_or(self.life_years, project_years)

    def decline(self) -> Decline | None:
        """What age and use take from it, where each of the project's years is simulated."""
        return None

    @property
    def changes_by_year(self) -> bool:
        """Whether it calls for each of the project's years to be simulated."""
        return bool(self.additions or self.decline())

    # Costing one design. These are compiled, and float keys such as `self.capital` are arrays.

    @property
    def follows(self) -> str | None:
        """The component that sets its size, through `following_size`, if one does."""
        return None

    @property
    def clips(self) -> str | None:
        """The renewable source whose output is held to its size, if there is one."""
        return None

    def following_size(self, leader: Part, size: Scalar) -> Scalar:
        """Its size, when the component that it `follows` has `size`."""
        return size

    def sized(self, device: Any, size: Scalar) -> Any:
        """Its `device` in a design that gives it this `size`."""
        return replace(device, size=size)

    def declined(self, device: Any, health: Scalar) -> Any:
        """Its `device`, when its `decline` has left the share `health`."""
        return replace(device, size=device.size * health)

    def size_bought(self, size: Scalar, totals: dispatch.Totals) -> Scalar:
        """The size that is paid for, once the year is known."""
        return size

    @property
    def escalation(self) -> Scalar:
        """The yearly rise of its fuel cost or its grid bill."""
        return 0.0

    def outlay(self, part: Part, size: Scalar) -> Outlay:
        """What it costs to buy, to buy again and to keep for a year. It is compiled.

        Args:
            part: This component as arrays, with its `prices`.
            size: In its `unit`, a scalar.

        Returns:
            Those three sums for the whole size, in today's money and not discounted.
        """
        items = [(size, part.prices)]
        if part.products:
            sizes, prices = zip(*part.products, strict=True)
            items = list(zip(economics.split_into_products(size, sizes), prices, strict=True))
        if part.fixed_outlay:
            items.append((size > 0, part.fixed_outlay))
        return Outlay(*(sum(count * price[key] for count, price in items) for key in range(3)))

    def use(self, part: Part, year: Year) -> Use:
        """Its wear from use, and its fuel and other running costs."""
        return Use()

    def cost_after_search(self, cost: economics.PresentCost) -> Scalar:
        """The part of its `cost` that a search leaves out, and that a result still counts."""
        return 0.0

    def measures(self, part: Part, year: Year) -> dict[str, Measured]:
        """The figures that its `limits` are on, by the key of each constraint."""
        return {}

    # Reporting one design. These run in NumPy.

    def exact_totals(self, part: Part, year: Year) -> dispatch.Totals:
        """The year's totals, with exact values for any that the compiled code only estimates."""
        return year.totals

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        """Its columns of hourly.csv."""
        return {}

    def facts(self, part: Part, year: Year, use: Use) -> dict[str, Any]:
        """What it adds to its entry in a result's `operation`."""
        return {}

    def caveats(self, part: Part, year: Year) -> Iterator[str]:
        """What a reader must know before trusting the result."""
        return iter(())

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        """How a report shows the component `name`, whose `type` is `kind`."""
        return Display(kind.replace("_", " "))


class Sized(Component):
    """A component that must have a size."""

    size: Size = Key(..., hint="A number is a fixed size; { max = ... } is searched.")


class Link(Component):
    """A component that has no limit if it has no size."""

    only_one = True

    efficiency: Efficiency = Key(1.0, unit="%", omit=1)

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        priced = self.capital or self.replacement or self.om or self.products
        if self.size is None and priced and not getattr(self, "follow_peak", False):
            yield Problem("size", "is missing, but costs are per kW", "Give a size or a range.")


def first_level(soc_initial: float | str | None, guess: float = 0.5) -> dict[str, Any]:
    """The fields of a store's device that say where it starts."""
    cyclic = soc_initial is None or isinstance(soc_initial, str)
    return {"soc_initial": guess if cyclic else soc_initial, "cyclic": cyclic}


def device_from_keys(kind: Any, component: Component, **others: Any) -> Any:
    """A device of the class `kind`, whose fields are the component's keys of the same names."""
    keys = {one.name: getattr(component, one.name, None) for one in fields(kind)}
    if "soc_initial" in keys:
        keys |= first_level(keys["soc_initial"])
    keys |= others
    return kind(**{key: value for key, value in keys.items() if value is not None} | {"size": 0.0})
