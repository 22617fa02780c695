"""`lower_bound`: a cost that no feasible design can beat, from a programme with full foresight."""

from numbers import Real
from typing import NamedTuple

import numpy as np

from mgjax.analysis.bound.coverage import obstacles
from mgjax.analysis.bound.relaxation import Ranges, Relaxation
from mgjax.engine.model import Model, model_of
from mgjax.errors import bad_input
from mgjax.study.study import Study, require_study

_ROUNDING = 1e-6  # the share by which the solver's tolerances might put a bound too high
_FOR_EVER = 1e9  # seconds


class Bound(NamedTuple):
    """No feasible design within the study's ranges costs less than `npc`."""

    npc: float | None  # None if there is no valid bound
    design: dict[str, float]  # the programme's sizes of the study's variables, not rounded
    infeasible: bool  # it is proved that no design within the ranges meets the constraints
    notes: tuple[str, ...]  # why there is no bound, or what loosens it

    def gap(self, npc: float) -> float | None:
        """The most by which a feasible design's `npc` can be above the optimum, as a share of it.

        A negative optimum counts by its magnitude. It is `None` if there is no bound, if the
        optimum might be zero, or if `npc` is below the bound and so is no feasible design's.
        """
        if self.npc is None or not npc >= self.npc - _ROUNDING * abs(self.npc):
            return None
        if npc <= self.npc:
            return 0.0
        if self.npc <= 0 < npc:
            return None
        return float((npc - self.npc) / abs(self.npc))


def _no_bound(*reasons: str, infeasible: bool = False) -> Bound:
    return Bound(None, {}, infeasible, reasons)


def bound_of(model: Model, ranges: Ranges, time_limit: float = 300.0) -> Bound:
    """Bound the NPC of a model of any number of hours. `ranges` replace any fixed sizes."""
    if reasons := tuple(obstacles(model)):
        return _no_bound(*reasons)
    relaxation = Relaxation(model, ranges)
    status, columns, message = relaxation.programme.solve(time_limit)
    if status == "infeasible":
        keys = ", ".join(f"constraints.{key}" for key in model.limits)
        reason = f"No sizes within the ranges can meet {keys}, even with perfect foresight."
        return _no_bound(reason, infeasible=True)
    if status == "out of time":
        return _no_bound(f"The linear programme was not solved in {time_limit:g} s.")
    if status == "unbounded":
        return _no_bound("The linear programme is unbounded: its cost can fall without limit.")
    if status == "failed":
        return _no_bound(f"The linear programme could not be solved: {message}")
    design = {
        name: float(np.clip(relaxation.sizes[name].at(columns)[0], *ends))
        for name, ends in ranges.items()
        if name not in model.searched or name.endswith(".power")  # the others leave it unchanged
    }
    npc = float(relaxation.programme.cost.at(columns)[0])
    return Bound(npc, design, False, tuple(relaxation.notes))


def lower_bound(study: Study, *, time_limit: float = 300.0) -> Bound:
    """The least NPC of the study if its year were known in advance and run at least cost.

    It holds for greedy, day-ahead and optimal dispatch. Under the first two, part of any gap is the
    strategy's and not the search's.

    Args:
        study: What `load_study` or `build_study` returns.
        time_limit: The seconds that the solver is given.

    Returns:
        The bound. Where there is no valid one, its `npc` is `None` and its `notes` say why.
    """
    require_study(study)
    if not (isinstance(time_limit, Real) and time_limit > 0):
        raise bad_input("time_limit", f"is {time_limit!r}", "Give a number of seconds above 0.")
    if study.uncertain_years:
        return _no_bound("The linear programme covers one year, and not [uncertainty].")
    if study.years_differ:
        keys = "growth, degradation, capacity_fade, additions or project.simulate_every_year"
        return _no_bound(f"The linear programme covers one year, and not {keys}.")
    bound = bound_of(model_of(study), study.bounds, float(min(time_limit, _FOR_EVER)))
    if bound.npc is None:
        return bound
    whole = (
        f"components.{name}.unit_size is relaxed to parts of a unit."
        for name, (least, most) in study.bounds.items()
        if least < most and study.unit_size_of(name)
    )
    return bound._replace(notes=(*whole, *bound.notes))
