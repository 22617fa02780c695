"""`simulate`: one design's year in float64, with everything that is reported about it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from mgjax.analysis.baseline_sizing import baseline_notes, baseline_sizes, old_baseline_notes
from mgjax.analysis.cross_checks import (
    old_default_notes,
    with_foresight_check,
    with_full_years,
    with_plan_check,
)
from mgjax.components.cost import CostItem
from mgjax.errors import InputError, Problem, bad_input, suggest, with_code
from mgjax.results.finance import with_one_tariff
from mgjax.results.notes import grant_notes, investment_notes, runs_extra_simulations
from mgjax.results.one_year import one_year, provenance
from mgjax.results.result import Result
from mgjax.results.scenarios import over_scenarios
from mgjax.schema import LARGEST
from mgjax.study.loading.study_file import plain
from mgjax.study.study import Study, require_study


def _design_problems(study: Study, design: Mapping[str, Any]) -> Iterator[Problem]:
    components, known = study.components, [*study.components, *study.size_owners, *study.variables]
    for name, size in design.items():
        if name not in known:
            mend = suggest(name, dict.fromkeys(known))
            if name.rpartition(".")[0] in components:
                mend = f"Set components.{name} in the study, or give it a range there."
            yield Problem(f"design.{name}", "is not a component or a searched key", mend)
        elif (
            isinstance(size, bool) or not isinstance(size, Real) or not 0 <= float(size) <= LARGEST
        ):
            mend = f"Use a number of 0 or more, up to {LARGEST:g}."
            yield Problem(f"design.{name}", f"is {size!r}", mend)
        elif size and isinstance(components.get(name), CostItem):
            mend = "Remove it from the design, or give it 0 to leave it out."
            yield Problem(f"design.{name}", "is a cost item, which has no size", mend)
    for name in study.variables:
        if name not in design:
            mend = f"Give its value, as in --design {name}={study.bounds[name][1]:g}."
            yield Problem(f"design.{name}", "is missing, and the study gives only a range", mend)


def checked_design(study: Study, design: Mapping[str, float] | None) -> dict[str, float]:
    """Return `design` as plain numbers, once it is known to give each variable a size."""
    require_study(study)
    if design is not None and not hasattr(design, "keys"):
        raise bad_input("design", "has no names", "Use dict(zip(study.variables, sizes)).")
    sizes = plain(dict({} if design is None else design))
    if problems := list(_design_problems(study, sizes)):
        raise InputError(*problems)
    if any(not one.min <= sizes[x] <= one.max for x, one in study.spec.searched.items()):
        with_keys_fixed(study, sizes)  # beyond its range, a key must still be valid
    return sizes


def with_keys_fixed(study: Study, design: Mapping[str, float]) -> Study:
    """Return `study` with each of its searched keys set to its value in `design`."""
    keys = {one.place: design[name] for name, one in study.spec.searched.items()}
    return study.with_overrides(keys) if keys else study


def with_checks(
    study: Study, result: Result, design: Mapping[str, float], one_of_many: bool
) -> Result:
    """Finish a result: add its cross-checks, and the notes that need all of its scenarios.

    `one_of_many`, such as a sweep's row, is spared the linear programme that checks a joint plan.
    """
    result = with_plan_check(study, result, design, solves=not one_of_many)
    result = with_full_years(study, with_foresight_check(study, result, design), design)
    sized = {x: cost for x, cost in result.components.items() if x in study.variables}
    notes = with_code("finance", [*investment_notes(study, result), *grant_notes(sized)])
    notes += with_code("baseline", baseline_notes(study, result))
    if runs_extra_simulations():
        notes += with_code("old_default", old_baseline_notes(study, result, design))
        notes += with_code("old_default", old_default_notes(study, design))
    return replace(result, notes=[*result.notes, *notes])


def simulate(study: Study, design: Mapping[str, float] | None = None) -> Result:
    """Run one design through the year, in float64.

    Args:
        study: What `load_study` or `build_study` returns.
        design: Sizes by component, in kW, or in kWh for a store. It must name each of
            `study.variables`, and may replace a fixed size too. Sizes are taken as given, even
            outside their bounds.

    Returns:
        Its costs, flows and constraints. With `[uncertainty]`, they are those over every scenario.
    """
    return result_of(study, design, one_of_many=False)


def result_of(study: Study, design: Mapping[str, float] | None, one_of_many: bool) -> Result:
    """What `simulate` returns. `with_checks` says what `one_of_many` goes without."""
    design = checked_design(study, design)
    baseline = baseline_sizes(study, design)
    if study.uncertain_years is None:
        result = one_year(study, design, baseline)
    else:
        flows = []

        def each() -> Iterator[Result]:
            for scenario in study.scenarios:
                yield (one := one_year(scenario, design, baseline))
                flows.append(one.cash_flows)

        result = replace(over_scenarios(study, each()), provenance=provenance(study))
        result = with_one_tariff(study, result, flows)
    return with_checks(study, result, design, one_of_many)
