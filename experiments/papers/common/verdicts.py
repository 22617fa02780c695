"""A paper's finding, and the verdict that follows from its own numbers and from our runs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from experiments.papers.printed import Check

CASE = "the case"


def near(paper: float, share: float = 0.1) -> Callable[[float], bool]:
    """The test that our figure is within that `share` of the paper's."""
    return lambda ours: abs(ours - paper) <= share * abs(paper)


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One claim, and all that is needed to judge it.

    Attributes:
        claim, paper: What the paper finds, and its figure.
        ours: Our figure for the case or, with the case first, for each reading of the paper.
            It is infinite if no design is feasible.
        holds: Whether one such figure reproduces the claim.
        form: How to format one.
        depends_on: What the readings vary, which the paper's text leaves open.
        fitted: Any input that bears on the claim, and that we took from the paper's answer.
        checks: Comparisons among the paper's own numbers that bear on the claim.
        note: Any other evidence.
    """

    claim: str
    paper: str
    ours: float | Mapping[Any, float] | pd.Series
    holds: Callable[[float], Any]
    form: str = ".1%"
    depends_on: str = ""
    fitted: str = ""
    checks: Sequence[Check] = ()
    note: str = ""

    @property
    def readings(self) -> pd.Series:
        several = isinstance(self.ours, Mapping | pd.Series)
        return pd.Series(self.ours if several else {CASE: self.ours}, dtype=float)

    @property
    def met(self) -> list[bool]:
        return [bool(self.holds(figure)) for figure in self.readings]

    @property
    def verdict(self) -> str:
        """A match through a fitted input counts only if the readings vary it, and all match."""
        if any(check.contradicts for check in self.checks):
            return "inconsistent"
        if not self.met[0]:
            return "not reproduced"
        robust = self.fitted in self.depends_on and len(self.met) > 1 and all(self.met)
        return "calibration" if self.fitted and not robust else "reproduced"

    def row(self) -> dict[str, Any]:
        """Its row of findings.csv."""
        figures = self.readings
        finite, own = figures[figures.abs() < math.inf], figures.iloc[0]
        return {
            "claim": self.claim,
            "paper": self.paper,
            "ours": "no feasible design" if math.isinf(own) else format(own, self.form),
            "verdict": self.verdict,
            "range": f"{finite.min():{self.form}} to {finite.max():{self.form}}",
            "readings": len(figures),
            "readings that match": sum(self.met),
            "depends on": self.depends_on,
            "fitted input": self.fitted,
            "evidence": " ".join([*map(str, self.checks), self.note]).strip(),
        }
