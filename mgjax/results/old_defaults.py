"""Telling the author of a format 1 study where one of its old defaults matters."""

from collections.abc import Iterator, Mapping

import jax
import numpy as np

from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of
from mgjax.schema import shown
from mgjax.study.schema.formats import FORMAT
from mgjax.study.study import Study

_MATTERS = 0.01  # of the net present cost


def _alike(one: Study, other: Study) -> bool:
    models = model_of(one), model_of(other)
    same_structure = len({*map(jax.tree.structure, models)}) == 1
    return same_structure and all(map(np.array_equal, *map(jax.tree.leaves, models)))


def _answer(study: Study, design: Mapping[str, float]) -> tuple[float, bool]:
    """The design's mean cost over the scenarios, and whether it is feasible in them all."""
    each = [simulate_exactly(model_of(year), design).assessment for year in study.scenarios]
    npc = np.dot(study.probabilities, [one.npc for one in each])
    return float(npc), all(one.violation == 0 for one in each)


def old_default_notes(study: Study, design: Mapping[str, float]) -> Iterator[str]:
    """A note for each that moves the design's cost by over 1%, or decides its feasibility."""
    ours = None
    for key, value in study.old_defaults.items():
        others = {other: kept for other, kept in study.old_defaults.items() if other != key}
        newer = study.with_overrides(others | {"format": FORMAT})
        if _alike(study, newer):
            continue
        ours = ours or _answer(study, design)
        (npc, feasible), (new_npc, new_feasible) = ours, _answer(newer, design)
        if new_feasible != feasible:
            change = "meet its constraints" if new_feasible else "miss a constraint"
        elif abs(new_npc - npc) > _MATTERS * abs(npc):
            change = f"cost {new_npc:,.0f} in place of {npc:,.0f}"
        else:
            continue
        yield (
            f"{key} is {shown(value)}, which is format 1's default. With format {FORMAT}'s, this "
            f"design would {change}. Set the key, or add format = {FORMAT} to the study."
        )
