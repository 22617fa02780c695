"""What a valid study may not mean as its author thinks."""

from collections.abc import Collection, Iterator, Mapping

from mgjax.errors import Note, code_of
from mgjax.series.reading import Series
from mgjax.study.schema.spec import Spec


def settings_notes(spec: Spec) -> Iterator[str]:
    """Say which keys were assumed, and which have no effect."""
    project = spec.settings.project
    for key in ("years", "discount_rate"):
        if key not in project.model_fields_set:
            yield f"project.{key} is not given, so it is {getattr(project, key):g}."
    own, market = type(spec.strategy).model_fields, spec.settings.demand_response
    for name, strategy in spec.strategies.items():
        for key in strategy.changed(
            *(key for key in type(strategy).model_fields if key not in own)
        ):
            yield f'dispatch.{key} has no effect unless the strategy is "{name}".'
    for kind in spec.settings.dispatch.reserve or ():
        if kind != "load" and not spec.has(kind):
            yield f"dispatch.reserve.{kind} has no effect, as no component is of that type."
    if (
        market.market == "none"
        and market.model_fields_set
        and "market" not in market.model_fields_set
    ):
        yield 'demand_response has no market, so it is "none".'
    if market.market != "none" and not market.aggregators:
        yield (
            "demand_response has no aggregators, so the Ohakune hydrogen paper's are used. "
            "They shed up to half of the load for a few cents a kWh."
        )
    for key in spec.settings.uncertainty.idle_keys() if spec.settings.uncertainty else ():
        yield f"uncertainty.{key} has no effect with this method and objective."


def series_notes(
    series: Mapping[str, Series], spec: Spec, uncertain: Collection[str]
) -> Iterator[str]:
    """List each repair and warning, once for all the parts of the weather that share it."""
    weather = [name for name in series if name not in spec.sources]
    said: dict[str, list[str]] = {}
    for name, one in series.items():
        for remark in (*one.repairs, *(f"WARNING: {warning}" for warning in one.warnings)):
            every_year = name in uncertain or (name in weather and {*weather} & {*uncertain})
            if not (every_year and code_of(remark) == "year_chosen"):
                said.setdefault(remark, []).append(name)
    for remark, names in said.items():
        if weather and set(weather) <= set(names):
            names = ["weather", *(name for name in names if name not in weather)]
        places = ", ".join(f"series.{name}" for name in names)
        yield Note(code_of(remark, "repair"), f"{places}: {remark}.")


def finance_notes(spec: Spec) -> Iterator[str]:
    """Say how tax is counted, and where depreciation or inflation has no effect."""
    keys, project = spec.settings.finance, spec.settings.project
    if keys.tax_rate:
        yield (
            "The NPC and LCOE are after tax. They count each deduction in its own year, as for an "
            "owner who has other income to set a loss against."
        )
    schedules = [name for name, part in spec.components.items() if part.depreciation]
    places = [f"components.{name}." for name in schedules] + ["finance."] * len(
        keys.changed("depreciation")
    )
    for place in places if keys.tax_rate is None else ():
        yield f"{place}depreciation has no effect without finance.tax_rate."
    incentives = filter(None, (part.production_incentive for part in spec.components.values()))
    nominal = ["depreciation"] * bool(keys.tax_rate) + ["loan payments"] * bool(keys.loan)
    nominal += ["incentives that are not indexed"] * any(not one.indexed for one in incentives)
    if nominal and project.inflation is None:
        yield f"project.inflation is not given, so it takes nothing from {' or '.join(nominal)}."


def project_year_notes(spec: Spec, years_differ: bool) -> Iterator[str]:
    """Say which year a result's figures are for, or that one year cannot stand for them all."""
    project = spec.settings.project
    if years_differ:
        yield (
            f"Each of the {project.years} years is simulated. Energy, hourly flows and the bill "
            "are the first year's. Reliability and each constraint are the worst year's."
        )
        return
    parts = spec.components.values()
    rises = [part.escalation for part in parts if part.slot in ("grid", "generators")]
    carbon = project.carbon_steps or (project.carbon_price and project.carbon_escalation)
    if len(set(rises)) > 1 or (carbon and len(rises) > 1):
        yield (
            "Prices rise at different rates, but the first year's decide which source runs in "
            "every year. If their order may change, set project.simulate_every_year = true."
        )
