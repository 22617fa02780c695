"""The schema of `[uncertainty]`."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from mgjax.errors import Problem
from mgjax.schema import Key, Seed, Table, Whole
from mgjax.study.schema.sources import Names

MOST_SCENARIOS = 2000

# For each method, its reductions, of which the first is the default.
_REDUCTIONS = {
    "history": ("medoids", "k-means"),
    "monte-carlo": ("k-means", "medoids"),
    "discretised": ("fixed", "exact", "milp"),
}


class Uncertainty(Table):
    method: Literal["history", "monte-carlo", "discretised"] = "history"
    objective: Literal["per-scenario", "expected", "cvar"] = "expected"
    series: Names | None = Key(None, "uncertain series")
    withhold: list[Whole] = Key([], "years withheld for a check")
    samples: Whole | None = Key(None, "years sampled", ge=1, le=MOST_SCENARIOS)
    scenarios: Whole | None = Field(None, ge=1, le=MOST_SCENARIOS)
    reduction: Literal["k-means", "medoids", "fixed", "exact", "milp"] | None = None
    bins: Whole = Field(7, ge=2, le=15)
    hold_hours: Whole | None = Key(None, "a draw holds for", "h", ge=1, le=8760)
    block_days: Whole = Key(14, "years are resampled in blocks of", "days", ge=1, le=365)
    pool_days: Whole | None = Key(None, "days pooled either side", ge=0, le=45)
    markov_years: Whole | None = Key(None, "load extended to", "years", ge=2, le=100)
    confidence: float = Key(1.0, "chance of meeting the limits", "%", gt=0, le=1)
    cvar_level: Annotated[float, Field(ge=0, le=0.9999)] = Key(
        0.95, "level of the conditional value at risk", "%", hint="For the worst 5%, write 0.95."
    )
    check: Whole = Key(100, "years for a check", omit=0, ge=0, le=10_000)
    seed: Seed = Key(0, "random seed", omit=0)

    @property
    def drawn(self) -> int | None:
        """How many years are drawn before any reduction, or `None` for just those on record."""
        return self.samples or (500 if self.method == "monte-carlo" else None)

    @property
    def reduction_used(self) -> str:
        """The reduction in force."""
        return self.reduction or _REDUCTIONS[self.method][0]

    def conflicts(self) -> Iterator[Problem]:
        if self.reduction_used not in _REDUCTIONS[self.method]:
            mend = f"Use one of: {', '.join(_REDUCTIONS[self.method])}."
            yield Problem("reduction", f'does not go with the method "{self.method}"', mend)
        if self.reduction_used in ("exact", "milp") and self.scenarios:
            message = f'has no effect beside reduction = "{self.reduction_used}"'
            yield Problem("scenarios", message, "Remove it.")
        if self.reduction_used == "fixed" and (self.scenarios or 0) > 40:
            yield Problem("scenarios", "is above 40", 'Use fewer, or reduction = "exact".')
        if self.method != "discretised" and self.drawn and (self.scenarios or 0) > self.drawn:
            yield Problem("scenarios", "is more than the samples", "Raise samples.")

    def idle_keys(self) -> list[str]:
        """Those that were given, but that this method or objective does not read."""
        binned = self.method == "discretised"
        idle = {
            "samples": binned,
            "bins": not binned,
            "hold_hours": not binned,
            "cvar_level": self.objective != "cvar",
        }
        idle["confidence"] = self.objective == "per-scenario"
        return self.changed(*(key for key, unread in idle.items() if unread))
