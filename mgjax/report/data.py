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


def stores(result: ResultData) -> dict[str, str]:
    """Each store that was built, and the hourly column of its level."""
    shown = result.display["components"].items()
    return {name: one["level"] for name, one in shown if one["level"] and result.design.get(name)}
