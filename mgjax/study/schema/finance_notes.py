"""What a study's money and years may not mean as its author thinks."""

from collections.abc import Iterator

from mgjax.study.schema.spec import Spec


def finance_notes(spec: Spec) -> Iterator[str]:
    """On tax, depreciation and inflation."""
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


def notes_on_years(spec: Spec, years_differ: bool) -> Iterator[str]:
    """Which year a result's figures are for, or that one year cannot stand for them all."""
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
