"""The row of figures that a sweep or a front gives for each point."""

from typing import Any

from mgjax.errors import code_of
from mgjax.results.result import Result

Row = dict[str, Any]

_ANNUAL = ("grid_cost", "demand_charges", "fixed_charges", "fuel_cost", "co2")


def _uncertain(result: Result) -> Row:
    if not (result.summary and result.uncertainty):
        return {}
    costs, check = result.summary["npc"], result.uncertainty["check"]
    row = {f"npc_{key}": costs[key] for key in ("mean", "p5", "p95", "cvar") if key in costs}
    return row | ({"failure_rate": check["failure_rate"]} if check else {})


def _in_the_worst_year(result: Result) -> Row:
    """A limit binds in the worst year, so the mean or the first year would make it look slack."""
    if not result.summary and result.years is None:
        return {}
    binding = {key.rpartition("_")[0]: facts["value"] for key, facts in result.constraints.items()}
    row = {key: binding[key] for key in binding if key in (*result.reliability, "co2", "autonomy")}
    return row | {f"measure_{key}": binding[key] for key in result.measures or () if key in binding}


def row_of(result: Result, known: set[str]) -> Row:
    """A result's main figures, and those of its notes that are not `known` of the whole study."""
    bound, reduced = (result.search or {}).get("bound"), result.reduced_year
    trial = result.full_years
    full = {"npc": trial["npc"]["mean"], "failure_rate": trial["failure_rate"]} if trial else {}
    notes = (note for note in result.notes if code_of(note) != "full_years")  # which has columns
    missed = (key for key, facts in result.constraints.items() if not facts["met"])
    return {
        "feasible": result.feasible,
        "npc": result.npc,
        "lcoe": result.lcoe,
        **{f"size_{name}": size for name, size in result.design.items()},
        "capital": sum(cost["capital"] for cost in result.components.values()),
        **result.reliability,
        **{key: result.energy[key] for key in ("unmet", "dumped", "imported", "exported")},
        **{key: result.annual[key] for key in _ANNUAL},
        "autonomy": result.resilience["autonomy_hours"],
        **{f"measure_{name}": value for name, value in (result.measures or {}).items()},
        **({"lower_bound": bound["npc"]} if bound else {}),
        **_uncertain(result),
        **_in_the_worst_year(result),
        **{f"reduced_{key}": reduced[key] for key in ("feasible", "npc") if reduced},
        **{f"full_years_{key}": value for key, value in full.items()},
        "evaluations": result.search["evaluations"] if result.search else 0,
        "missed": ", ".join(missed),
        "at_bound": ", ".join(result.at_bound),
        "notes": " ".join(note for note in notes if note not in known),
    }
