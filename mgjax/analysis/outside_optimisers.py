"""`objective`: a study as a plain NumPy function, and holding its user to a budget."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mgjax.analysis.evaluation import MAX_EVALUATIONS, evaluate
from mgjax.analysis.optimising.tasks import Designs
from mgjax.errors import bad_input
from mgjax.runtime.devices import on_a_gpu
from mgjax.search import Outcome
from mgjax.study.study import Study, require_variables

# Every batch is cut or padded to one of these counts of designs, as each new shape compiles again.
_CPU_WIDTHS, _GPU_WIDTHS = (8, 64, 512), (1024, 65_536)
_PROBES = 8  # designs, from which the scale of a study's costs is judged
# A violation this small doubles the penalty. With a gentler slope, the costs of an infeasible
# population would lie so close together that an optimiser would think it had converged.
_SMALL_VIOLATION = 1e-6


def score_in_float64(study: Study, designs: Designs, width: int | None = None) -> Designs:
    """Score [design, variable] as `evaluate` does, in calls of one `width`, giving [design, 2]."""
    widths = _GPU_WIDTHS if on_a_gpu() else _CPU_WIDTHS
    width = width or max((x for x in widths if x <= 2 * len(designs)), default=widths[0])
    width = min(width, max(MAX_EVALUATIONS // len(study.scenarios), 1))
    scores = np.empty((len(designs), 2))
    with jax.enable_x64(True):
        for first in range(0, len(designs), width):
            some = designs[first : first + width]
            found = evaluate(study, np.resize(some, (width, some.shape[1])))
            scores[first : first + width] = np.stack(found, -1)[: len(some)]
    return scores


class Objective:
    """A study as a function from sizes, [..., variables], to one float64 cost for each design.

    A feasible design's cost is its NPC. Any other costs `penalty` or more, rising with its
    violation. Sizes are first rounded to their units and moved within their bounds.

    Attributes:
        variables: The names of the sizes and searched keys, in the order of the last axis.
        bounds: The least and greatest value of each, as a list of pairs.
        steps: The unit in which each is bought, or 0 if it is continuous.
    """

    def __init__(self, study: Study) -> None:
        require_variables(study)
        self._study, self.variables = study, study.variables
        self.bounds = [(float(least), float(most)) for least, most in study.bounds.values()]
        self.steps = np.array([study.unit_size_of(name) or 0.0 for name in study.variables])
        self._score: Callable[[Designs], Designs] = self._score_finite

    @cached_property
    def penalty(self) -> float:
        """The least cost of an infeasible design, which is far above any NPC within the bounds."""
        lower, upper = np.transpose(self.bounds)
        probes = np.random.default_rng(0).uniform(lower, upper, (_PROBES, len(lower)))
        probes[:2] = lower, upper
        costs = np.abs(self._score_finite(self.round(probes))[:, 0])
        return 10.0 ** math.ceil(3 + math.log10(costs[np.isfinite(costs)].max(initial=1)))

    def round(self, sizes: ArrayLike) -> Designs:
        """The designs that are scored for `sizes`: in whole units, and within the bounds."""
        names = list(self.variables)
        mend = f"Give its last axis a number for each of the {len(names)} variables {names}."
        if isinstance(sizes, pd.DataFrame | pd.Series) and set(names) <= set(sizes.keys()):
            sizes = sizes[names]
        try:
            given = np.asarray(sizes, float)
        except (TypeError, ValueError):
            raise bad_input("sizes", "is not an array of numbers", mend) from None
        if given.shape[-1:] != (len(names),):
            mend += " With scipy's vectorized=True, pass lambda x: objective(x.T)."
            raise bad_input("sizes", f"has the shape {given.shape}", mend)
        whole, given = self.steps > 0, np.clip(given, *np.transpose(self.bounds))
        units = np.round(given / np.where(whole, self.steps, 1))
        return np.where(whole, (units * self.steps).round(10), given)

    def design(self, sizes: ArrayLike) -> dict[str, float]:
        """One rounded design by name, as `simulate` takes it."""
        if (rounded := self.round(sizes)).ndim != 1:
            raise bad_input("sizes", "holds several designs", "Give one, or call round.")
        return dict(zip(self.variables, rounded.tolist(), strict=True))

    def _score_finite(self, designs: Designs) -> Designs:
        scores, valid = np.tile([np.nan, np.inf], (len(designs), 1)), ~np.isnan(designs).any(1)
        scores[valid] = score_in_float64(self._study, designs[valid])
        return scores

    def scores(self, sizes: ArrayLike) -> tuple[Designs, Designs]:
        """The NPC and the violation, each [...], for an optimiser that handles constraints."""
        designs = self.round(sizes)
        scores = self._score(designs.reshape(-1, len(self.variables)))
        npc, violation = (part.reshape(designs.shape[:-1])[()] for part in scores.T)
        return npc, violation

    def __call__(self, sizes: ArrayLike) -> Any:
        npc, violation = self.scores(sizes)
        # The cap keeps the order even if a user's own costs are wilder than the probes showed.
        feasible = np.minimum(npc, self.penalty / 2)
        infeasible = self.penalty * (1 + violation / _SMALL_VIOLATION)
        return np.where(violation == 0, feasible, infeasible)[()]

    def __repr__(self) -> str:
        return f"Objective({self._study.name!r}, variables={self.variables})"


def objective(study: Study) -> Objective:
    """Make `study` a function for an optimiser from another library, such as scipy.

    Args:
        study: A study with at least one size to search for.

    Returns:
        A callable from a NumPy array [..., variables] to penalised float64 costs [...].
    """
    return Objective(study)


Rival = Callable[[Objective, int, int], Any]  # given the objective, the budget and the seed


class _BudgetSpent(BaseException):
    """Ends a rival's run. It is no `Exception`, which the rival might catch and carry on from."""


def run_rival(rival: Rival, cost: Objective, seed: int, population: int, steps: int) -> Outcome:
    """Let `rival` score `population` times `steps` designs, and note its best after each step.

    If it ends sooner, its best holds for the steps that are left.
    """
    size, budget, spent = len(cost.variables), population * steps, 0
    # Each row is the best design so far, its NPC and its violation.
    bests = np.tile([*np.transpose(cost.bounds)[0], np.inf, np.inf], (steps, 1))

    def counted(designs: Designs) -> Designs:
        nonlocal spent
        scores = cost._score(designs[: budget - spent])  # noqa: SLF001
        rows = np.column_stack([designs[: len(scores)], scores])
        while len(rows):
            step, taken = divmod(spent, population)
            some, rows = np.split(rows, [population - taken])
            pool = np.vstack([bests[step], some[~np.isnan(some).any(1)]])
            bests[step:] = pool[np.lexsort(pool[:, size:].T)[0]]
            spent += len(some)
        if len(scores) < len(designs):
            raise _BudgetSpent
        return scores

    own = copy(cost)
    own.penalty, own.bounds, own.steps = cost.penalty, list(cost.bounds), cost.steps.copy()
    own._score = counted  # noqa: SLF001
    with suppress(_BudgetSpent):
        rival(own, budget, seed)
    return Outcome(bests[:, :size], bests[:, size], bests[:, size + 1], spent)
