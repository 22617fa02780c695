"""A study as one pytree, in which every number is a leaf and so can change without a recompile."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass, register_static

from mgjax.arrays import UNLIMITED, Scalar, is_set, is_traced, numpy_for, set_or, static
from mgjax.compat.views import sort_series
from mgjax.components.base import Added, Component, Part
from mgjax.components.interface import Outlay
from mgjax.components.purchase_keys import Product, Range, addition_name
from mgjax.components.source import Source
from mgjax.dispatch.outages import Outage
from mgjax.dispatch.planner.several_stores import planned_jointly
from mgjax.dispatch.plant import Convex, Market, OperatingReserve, Plant
from mgjax.dispatch.types import Inputs, TimeBase
from mgjax.engine.growth import Growth, Sampling, growth_of, sampling, traced_growth
from mgjax.engine.market import market_inputs, market_of
from mgjax.engine.tax import Tax, incentive_of, tax_of
from mgjax.engine.varied_keys import with_formula, with_keys_varied, with_values
from mgjax.errors import bad_input
from mgjax.kernel.formula import Formula
from mgjax.registry import Fixed, Traced
from mgjax.runtime.devices import on_the_cpu
from mgjax.series.units import WEATHER
from mgjax.series.year import DAYS_IN_STEP, HOURS, STEP_OF_HOUR, mean_days_of, months_of
from mgjax.study.schema.measures import Measure
from mgjax.study.schema.settings import size_limit_key
from mgjax.study.schema.strategies import Strategy
from mgjax.study.study import Study

T = TypeVar("T")


def _highest_of(hourly: Any) -> Any:
    """Each step's highest, as a peak is billed in full if any day is covered.

    So in a month when the clocks change, a window covers its hours on both clocks.
    A leap day can put a month's first day, or January's last, on another month's bill.
    """
    return numpy_for(hourly).concatenate([days[1:30].max(0).clip(0) for days in months_of(hourly)])


def mean_days(inputs: Inputs) -> Inputs:
    """288 hours, each weighted by the days of its month."""
    monthly: Any = {
        key: jax.tree.map(_highest_of, getattr(inputs, key))
        for key in ("demand_charge", "demand_windows", "import_cap")
    }
    if inputs.month_ends is not None:
        monthly["month_ends"] = 1.0 * (np.arange(len(DAYS_IN_STEP)) % 24 == 23)
    return jax.tree.map(mean_days_of, inputs)._replace(
        time=TimeBase(mean_days=True), weight=DAYS_IN_STEP, **monthly
    )


def repeated(series: T) -> T:
    """Each of `series`, [288], as a year in which every day is its month's mean day."""
    return jax.tree.map(lambda steps: steps[STEP_OF_HOUR], series)


def reserve_of(study: Study) -> OperatingReserve | None:
    """The operating reserve, if the study holds one."""
    if (shares := study.settings.dispatch.reserve) is None:
        return None
    sources = (part for part in study.components.values() if part.slot == "renewables")
    falls = tuple(shares.get(part.type, 0.0) for part in sources)
    return OperatingReserve(load=shares.get("load", 0.0), renewables=falls)


def outage_of(study: Study) -> Outage | None:
    """The outage of `[resilience]`, if the study has that table."""
    if (keys := study.settings.resilience) is None:
        return None
    return Outage(
        hours=keys.outage_hours,
        critical_load=keys.critical_load,
        fuel_litres=keys.fuel_litres,
        generators_first=keys.generators_first,
    )


# These become pytrees here, as their own module must load without JAX.
register_dataclass(Traced)
register_static(Fixed)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Model:
    """All that the compiled code knows of a study, or of one of its scenarios."""

    variables: tuple[str, ...] = static(())  # the components being sized, and the searched keys
    salvage: str = static("discounted")
    parts: tuple[Part, ...]
    fixed: dict[str, Scalar]  # the sizes that are not searched, and follow no other
    parameters: tuple[str, ...] = static(())  # dotted keys, whose values follow those in a design
    # The present value of each searched key and parameter, and how they give the arrays they move.
    varied: dict[str, Any] = field(default_factory=dict)
    formula: Formula | None = None
    inputs: Inputs
    strategy: Traced[Strategy]
    market: Market | None = None
    reserve: OperatingReserve | None = None
    generator_export: bool = static(False)
    convex: Convex = static(Convex())  # `with_convexity` sets it, for all that are run together
    outage: Outage | None = None  # if a constraint is on its survival
    measures: dict[str, Traced[Measure]]  # a user's own
    limits: dict[str, Scalar]
    size_sums: dict[str, dict[str, Scalar]]  # the components' weights, by the limit's key
    # 1 if self-sufficiency leaves out imports beyond the hour's demand; otherwise 0 or `None`.
    ssr_up_to_demand: Scalar | None
    years: Scalar
    discount_rate: Scalar
    carbon_price: Scalar  # per kg
    carbon_escalation: Scalar
    carbon_steps: tuple[tuple[Scalar, Scalar], ...] | None = None  # a year, and the rise after it
    tax: Tax | None = None
    horizon: int | None = static(None)  # `years` again, if costs are worked out year by year
    # If the project's years differ: how the `inputs` change, and which years are simulated.
    growth: Growth | None = None
    sampling: Sampling | None = None
    price_level: Scalar | None = None  # in one such year, the grid's prices over the first year's

    @property
    def last_year(self) -> int:
        """The `horizon` of a model that has one."""
        assert self.horizon is not None
        return self.horizon

    def part(self, name: str) -> Part:
        """The component of that name."""
        return next(part for part in self.parts if part.name == name)

    def in_slot(self, slot: str) -> list[Part]:
        """The parts that have that `Component.slot`, in the study's order."""
        return [part for part in self.parts if part.keys.kind.slot == slot]

    def demands(self) -> Plant:
        """A plant of only the chargers and the flexible demands, with no design's sizes."""
        parts = self.in_slot("charger") + self.in_slot("flexible")
        return Plant().with_devices(x for part in parts for x in (part.device, *part.attached))

    @property
    def plans_jointly(self) -> bool:
        """Whether its strategy plans ahead, and has more to steer than one battery."""
        if not self.strategy.kind.plans_ahead:
            return False
        plant = self.plant({part.name: 1.0 for part in self.parts})
        return bool(planned_jointly(plant, self.inputs))

    def plant(self, sizes: Mapping[str, Scalar]) -> Plant:
        """What the dispatch sees of a design with these `sizes`."""
        devices = []
        for part in self.parts:
            if part.keys.kind.slot:
                device = part.component.sized(part.device, sizes[part.name])
                if part.health is not None:
                    device = part.component.declined(device, part.health)
                if limits := [sizes[x.name] for x in self.parts if x.component.clips == part.name]:
                    device = replace(device, output_limit=reduce(jnp.minimum, limits))
                devices += [device, *part.attached]
        return Plant(
            carbon_price=self.carbon_price,
            market=self.market,
            operating_reserve=self.reserve,
            generator_export=self.generator_export,
            convex=self.convex,
        ).with_devices(devices)


def _prices(keys: Any, per: float = 1.0) -> Outlay:
    """The prices of a component or of one of its products, divided by `per`."""
    again = keys.capital if keys.replacement is None else keys.replacement
    return Outlay(keys.capital / per, again / per, keys.om / per)


def _additions(name: str, component: Component) -> Iterator[Added]:
    for index, one in enumerate(component.additions or ()):
        own = {} if one.capital is None else {"capital": one.capital}
        yield Added(
            name=addition_name(name, index),
            after_years=one.after_years,
            prices=_prices(component.model_copy(update=own), set_or(component.unit_size, 1.0)),
            grant_share=one.grant_share,
        )


def _fixed_outlay(study: Study, name: str) -> Outlay | None:
    """The fixed outlay that serves every year. A growing series peaks in the first or the last."""
    component = study.components[name]
    first = component.fixed_outlay(study.context(name))
    if first is None or not study.growing_series:
        return first
    last = study.after_years(study.settings.project.years - 1)
    later = component.fixed_outlay(_averaged(last).context(name)) or first
    where = numpy_for(first, later).where
    return Outlay(*map(partial(where, later.capital > first.capital), later, first))


def _with_fixed_capital(outlay: Outlay | None, component: Component) -> Outlay | None:
    """`fixed_capital` is paid once, so it is in no replacement."""
    if not is_set(component.fixed_capital):
        return outlay
    outlay = outlay or Outlay()
    return outlay._replace(capital=outlay.capital + component.fixed_capital)


def _part(study: Study, name: str) -> Part:
    component, context = study.components[name], study.context(name)
    products: list[Product] = sorted(component.products or (), key=lambda one: -one.size)
    device = component.device(context)
    alike = [key for key, other in study.components.items() if other.slot == component.slot]
    return Part(
        name=name,
        index=alike.index(name),
        keys=component.traced(),
        device=replace(device, name=name) if component.slot else device,
        attached=component.attached(context),
        prices=_prices(component, set_or(component.unit_size, 1.0)),
        products=tuple((one.size, _prices(one)) for one in products),
        fixed_outlay=_with_fixed_capital(_fixed_outlay(study, name), component),
        life_years=component.calendar_life(study.settings.project.years),
        grant_share=component.grant_share,
        incentive=incentive_of(study, component),
        additions=tuple(_additions(name, component)),
        decline=component.decline() if study.years_differ else None,
    )


def _check_series(name: str, supplied: Mapping[str, Any]) -> None:
    """The compiled code swallows a NaN, so one from a user's own type must be caught here."""
    for series in jax.tree.leaves(supplied):
        if np.shape(series) != (HOURS,):
            message = f"gives a series of the shape {np.shape(series)}"
            raise bad_input(f"components.{name}", message, f"Give {HOURS:,} hourly values.")
        for hour in () if is_traced(series) else np.flatnonzero(~np.isfinite(series)):
            message = f"gives {series[hour]} in hour {hour}"
            raise bad_input(f"components.{name}", message, "Check its keys and its equations.")


Supplied = dict[str, Mapping[str, Any]]  # by component, what its `inputs` method gives


def _supplied(study: Study, known: Supplied) -> Supplied:
    found = dict(known)
    for name, component in study.components.items():
        if name not in known:
            found[name] = component.inputs(study.context(name))
            _check_series(name, found[name])
    return found


def _inputs(study: Study, supplied: Supplied) -> Inputs:
    load = study.readings["load"].values
    found: dict[str, Any] = {"load": load.clip(0)}
    if study.negative_load:
        found["embedded"] = (-load).clip(0)
    slots = {name: component.slot for name, component in study.components.items()}
    inputs = Inputs(**found | sort_series(supplied, slots), **market_inputs(study))
    return mean_days(inputs) if study.settings.project.mean_days else inputs


def _inputs_after(study: Study, first: Supplied, passed: Any) -> Inputs:
    """A later year's inputs. A source's output is slow to work out, so is kept if it can be."""
    growing = set(study.growing_series)
    steady = {
        name: first[name]
        for name, source in study.spec.of_type(Source).items()
        if growing.isdisjoint(need.series for need in source.needs_given(study.readings))
        and growing.isdisjoint(WEATHER)
    }
    year = _averaged(study.after_years(passed))
    return _inputs(year, _supplied(year, steady))


def _carbon_steps(study: Study) -> tuple[tuple[float, float], ...] | None:
    project = study.settings.project
    steps = sorted(project.carbon_steps, key=lambda step: step.after_years)
    prices = project.carbon_price, *(step.price for step in steps)
    rises = ((after - before) / 1000 for before, after in pairwise(prices))
    return tuple(zip((step.after_years for step in steps), rises, strict=True)) or None


def _averaged(study: Study) -> Study:
    """Under `project.mean_days`, the study with each series as its months' mean days."""
    if not study.settings.project.mean_days:
        return study
    days = {name: mean_days_of(one.values)[STEP_OF_HOUR] for name, one in study.readings.items()}
    readings = {name: replace(one, values=days[name]) for name, one in study.readings.items()}
    return replace(study, readings=readings)


def _growth(study: Study, first: Inputs, supplied: Supplied) -> Growth:
    if not study.growing_series:
        return Growth({}, {})
    after = partial(_inputs_after, study, supplied)
    if is_traced(first, [one.growth for one in study.spec.sources.values()]):
        return traced_growth(after)
    return growth_of(first, map(after, range(1, study.settings.project.years)))


def _model(study: Study, variables: tuple[str, ...]) -> Model:
    project, size_limits = study.settings.project, study.settings.constraints.size_max or {}
    tax, incentives = tax_of(study), any(x.production_incentive for x in study.components.values())
    supplied = _supplied(study, {})
    inputs = _inputs(study, supplied)
    growth = _growth(study, inputs, supplied) if study.years_differ else None
    return Model(
        variables=variables,
        parameters=tuple(study.parameters),
        salvage=project.salvage,
        parts=tuple(_part(study, name) for name in study.components),
        fixed={
            variable: UNLIMITED if size is None else size
            for name, part in study.components.items()
            for variable, size in part.sizes(name).items()
            if not isinstance(size, Range) and not part.follows
        },
        inputs=inputs,
        strategy=study.spec.strategy.traced(),
        market=market_of(study),
        reserve=reserve_of(study),
        generator_export=study.settings.dispatch.generator_export,
        convex=Convex(*study.convex) if study.parameters else Convex(),
        outage=outage_of(study) if "outage_survival_min" in study.limits else None,
        measures={name: measure.traced() for name, measure in study.spec.measures.items()},
        limits=dict(study.limits),
        size_sums={size_limit_key(name): dict(one.weights) for name, one in size_limits.items()},
        ssr_up_to_demand=project.ssr_imports == "up-to-demand" and study.spec.has("grid"),
        years=project.years,
        discount_rate=project.discount_rate,
        carbon_price=project.carbon_price / 1000,
        carbon_escalation=project.carbon_escalation,
        carbon_steps=_carbon_steps(study),
        tax=tax,
        horizon=project.years if tax or incentives or growth else None,
        growth=growth,
        sampling=sampling(project.years) if growth else None,
    )


_models: WeakKeyDictionary[Study, Model] = WeakKeyDictionary()
_reduced_models: WeakKeyDictionary[Study, Model] = WeakKeyDictionary()


@contextmanager
def _building() -> Iterator[None]:
    """A model is built at once and in float64, even inside a caller's `jit`."""
    with jax.enable_x64(True), jax.ensure_compile_time_eval(), on_the_cpu():
        yield


def model_of(study: Study) -> Model:
    """The study's model, with float64 NumPy leaves. It is built once."""

    def build(varied: Study) -> Model:
        model = _model(_averaged(varied), study.variables)
        return jax.tree.map(lambda leaf: numpy_for(leaf).asarray(leaf, np.float64), model)

    if study not in _models:
        with _building():
            _models[study] = with_keys_varied(study, build)
    return _models[study]


def _reduced(model: Model) -> Model:
    """`model` in the 288-hour year."""
    if model.formula:

        def build(values: dict[str, Any]) -> Model:
            return _reduced(replace(with_values(model, values), varied={}, formula=None))

        with _building():
            return with_formula(build, model.varied)
    growth = model.growth and model.growth.of_mean_days()
    return replace(model, inputs=mean_days(model.inputs), growth=growth)


def searched_model(study: Study, in_full: bool = False) -> Model:
    """The model that a search sees, whose year may be the reduced one unless it is `in_full`.

    There, output is averaged, and not the weather as under `project.mean_days`. That keeps the
    year's energy: the power of the mean wind is far below the wind's mean power.
    """
    model = model_of(study)
    if study.settings.search.reduced_year and not in_full:
        model = _reduced_models.get(study) or _reduced_models.setdefault(study, _reduced(model))
    if not model.ssr_up_to_demand:  # which spares the loop a total
        model = replace(model, ssr_up_to_demand=None)
    return model
