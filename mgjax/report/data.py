"""The plain data that a report is made from. None of it needs the study, or JAX."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ResultData:
    """The fields of a `Result`. docs/results.md describes each."""

    name: str
    feasible: bool
    npc: float
    lcoe: float | None  # None if no energy is served
    currency: str
    design: dict[str, float]
    energy: dict[str, float]
    reliability: dict[str, float]
    annual: dict[str, float]
    components: dict[str, dict[str, float]]
    operation: dict[str, dict[str, Any]]
    finance: dict[str, Any]
    resilience: dict[str, Any]
    constraints: dict[str, dict[str, Any]]
    at_bound: dict[str, str]
    search: dict[str, Any] | None
    notes: list[str]
    provenance: dict[str, Any]
    hourly: pd.DataFrame
    cash_flows: pd.DataFrame
    hydrogen: dict[str, float] | None = None
    demand_response: dict[str, Any] | None = None
    reduced_year: dict[str, Any] | None = None
    scenarios: list[dict[str, Any]] | None = None
    summary: dict[str, Any] | None = None
    uncertainty: dict[str, Any] | None = None
    full_years: dict[str, Any] | None = None
    without_foresight: dict[str, Any] | None = None
    plan_check: dict[str, float] | None = None
    measures: dict[str, float] | None = None
    bill: dict[str, dict[str, list[float]] | None] | None = None
    years: pd.DataFrame | None = None
    alternatives: list[dict[str, Any]] | None = None
    display: dict[str, Any] = field(default_factory=dict)

    @property
    def convergence(self) -> pd.DataFrame:
        """The best NPC and violation after each iteration of the search. Empty if none ran."""
        history = self.search["history"] if self.search else {"npc": [], "violation": []}
        return pd.DataFrame(history, pd.RangeIndex(1, len(history["npc"]) + 1, name="iteration"))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ComparisonData:
    """The fields of a `Comparison`. docs/comparing.md describes each table."""

    name: str
    summary: pd.DataFrame
    runs: pd.DataFrame
    convergence: pd.DataFrame
    p_value: float | None
    notes: list[str]
    provenance: dict[str, Any]
    friedman_p_value: float | None = None
    objectives: dict[str, str] | None = None  # these three are for a comparison by hypervolume
    reference: dict[str, float | None] | None = None
    fronts: pd.DataFrame | None = None


def stores(result: ResultData) -> dict[str, tuple[str, float, str]]:
    """Each store that was built: the hourly column of its level, its capacity, and their unit."""
    found = {}
    for name, shown in result.display["components"].items():
        if shown["level"] and (size := result.design.get(name)):
            facts = result.operation[name]
            held = facts["type"] == "flexible_load"  # its size is its machine's
            found[name] = (
                shown["level"],
                *((facts["storage"], "kWh") if held else (size, facts["unit"])),
            )
    return {name: one for name, one in found.items() if one[1]}


def flexible_demands(result: ResultData) -> dict[str, dict[str, float]]:
    """The facts of each flexible load and managed fleet, by its name in the hourly columns."""
    found = dict(result.operation)
    for name, facts in result.operation.items():
        found |= {f"{name}.{fleet}": own for fleet, own in facts.get("fleets", {}).items()}
    return {name: own for name, own in found.items() if f"unmanaged_{name}" in result.hourly}
