"""The result of one design in one year."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import jax
import numpy as np

from mgjax.arrays import UNLIMITED
from mgjax.engine.assessment import Assessment
from mgjax.engine.exact import Outcome, simulate_exactly
from mgjax.engine.figures import ANNUAL
from mgjax.engine.model import model_of, searched_model
from mgjax.engine.varied_keys import study_at
from mgjax.errors import bad_input
from mgjax.results.baseline import baseline_facts, simulate_baseline
from mgjax.results.display import display_of
from mgjax.results.finance import bill_of, finance_of
from mgjax.results.notes import design_notes, runs_extra_simulations
from mgjax.results.operation import (
    hourly_flows,
    market_summary,
    operation_of,
    resilience_of,
    yearly_table,
)
from mgjax.results.result import Result
from mgjax.runtime.devices import on_the_cpu
from mgjax.study.study import Study
from mgjax.version import VERSION


def provenance(study: Study) -> dict[str, Any]:
    """Record what is needed to get a result of `study` again."""
    libraries = {name: version(name) for name in ("jax", "numpy", "pandas", "pvlib")}
    return {
        "versions": {"mgjax": VERSION, "python": platform.python_version()} | libraries,
        "device": jax.default_backend(),
        "device_count": jax.device_count(),
        "seed": study.settings.search.seed,
        "study": study.spec.resolved(),
        "units": {name: part.unit for name, part in study.components.items()},
        "sunshine_on_panels": "poa_global" in study.series and "ghi" not in study.series,
        **study.digests,
        "synthetic": list(study.synthetic),
        "extensions": study.spec.extensions(),
        "extra_simulations": runs_extra_simulations(),
    }


def _constraints(study: Study, outcome: Outcome) -> dict[str, dict[str, Any]]:
    values, excesses = outcome.assessment.measures, outcome.assessment.excesses
    found: dict[str, dict[str, Any]] = {
        key: {"limit": limit, "value": float(values[key]), "met": bool(excesses[key] == 0)}
        for key, limit in study.limits.items()
    }
    for key, price in outcome.shadow_prices.items():
        if price:
            found[key]["shadow_price"] = float(price)
    return found


def _reduced_year(study: Study, full: Assessment, design: Mapping[str, float]) -> Any:
    """Compare the design's cost and measures in the 288-hour year with the `full` year's."""
    if not study.settings.search.reduced_year:
        return None
    reduced = simulate_exactly(searched_model(study), design).assessment
    return {
        "feasible": bool(reduced.violation == 0),
        "npc": float(reduced.npc),
        "npc_error": float((reduced.npc - full.npc) / abs(full.npc)) if full.npc else None,
        "constraints": {key: float(reduced.measures[key]) for key in full.excesses},
    }


def _require_numbers(study: Study, found: Assessment) -> None:
    """Refuse a NaN, which a user's own equations can give and must not pass for a result."""
    figures = {f"measures.{name}": value for name, value in found.own_measures.items()}
    figures |= {f"components.{name}": found.accounts[name].cost.npc for name in study.components}
    for place, value in (figures | {"constraints": found.violation}).items():
        if not np.isfinite(value):
            mend = "Check the equations of your own classes, also at a size of zero."
            raise bad_input(place, f"comes to {value} for this design", mend)


def design_of(study: Study, outcome: Outcome, design: Mapping[str, float]) -> dict[str, float]:
    """Return `design` as it is reported: with the fixed sizes, and those that follow others."""
    sizes = {
        name: round(float(size), 10) if part.follows else float(size)
        for name, part in study.components.items()
        if (size := outcome.year.sizes[name]) != UNLIMITED
    }
    sizes |= {name: size for name, size in outcome.sizes.items() if name not in study.components}
    return sizes | {name: float(design[name]) for name in study.spec.searched}


@on_the_cpu()
def one_year(
    study: Study, design: Mapping[str, float], baseline_sizes: Mapping[str, float] | None = None
) -> Result:
    """Simulate a checked design in the study's own year, ignoring its `[uncertainty]`."""
    outcome = simulate_exactly(model_of(study), design)
    found, components = outcome.assessment, study.components
    _require_numbers(study, found)
    built = study_at(study, design)  # in `study` itself, each searched key is at its max
    hourly = hourly_flows(built, outcome)
    baseline = simulate_baseline(study, outcome, baseline_sizes)
    finance, cash_flows = finance_of(built, outcome, baseline)
    if baseline:
        finance["baseline"] = baseline_facts(study, baseline) | finance["baseline"]
    resilience, survived = resilience_of(study, outcome)
    if survived is not None:
        hourly["outage_hours_survived"] = survived
    flows = ["load", "served", "unmet", "dumped", "imported", "exported"]
    flows += [
        column
        for column in hourly
        if column.startswith(("ev_", "flexible_", "embedded", "reduced"))
    ]
    measures = ["lpsp_max", "elf_max", "ssr_min", "renewable_min"]
    measures += ["reserve_shortfall_max"] * (study.settings.dispatch.reserve is not None)
    measures += sorted({key for part in components.values() for key in part.reliability})
    costs = {name: found.accounts[name].cost for name in (*components, *found.accounts)}
    uses = [account.use for account in found.accounts.values()]
    kg = {key: float(hourly[key].sum()) for key in hourly if key.startswith("hydrogen_")}
    return Result(
        name=study.name,
        feasible=bool(found.violation == 0),
        npc=float(found.npc),
        lcoe=float(found.lcoe) if np.isfinite(found.lcoe) else None,
        currency=study.settings.project.currency,
        design=design_of(study, outcome, design),
        energy={column: float(hourly[column].sum()) for column in flows},
        reliability={key.rpartition("_")[0]: float(found.measures[key]) for key in measures},
        annual={key: float(sum(getattr(use, key) for use in uses)) for key in ANNUAL},
        components={
            name: {key: float(value) for key, value in ({"npc": cost.npc} | cost._asdict()).items()}
            for name, cost in costs.items()
        },
        operation={name: operation_of(built, name, outcome, hourly) for name in components},
        finance=finance,
        resilience=resilience,
        constraints=_constraints(study, outcome),
        at_bound={},
        search=None,
        notes=design_notes(built, design, outcome, finance),
        provenance=provenance(study),
        hourly=hourly,
        cash_flows=cash_flows,
        hydrogen={key.removeprefix("hydrogen_"): value for key, value in kg.items()} or None,
        demand_response=market_summary(study, outcome),
        reduced_year=_reduced_year(study, found, design),
        measures={name: float(value) for name, value in found.own_measures.items()} or None,
        bill=bill_of(built, outcome, baseline),
        years=yearly_table(built, outcome, cash_flows),
        display=display_of(study),
    )
