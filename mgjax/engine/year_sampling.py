"""Which project years a search simulates, and how it fills in those between them."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mgjax.study.study import Study

_USUAL_STEP = 5


class Sampling(NamedTuple):
    """Each year as a blend of three that are simulated: those on either side, and one more."""

    simulated: Float[np.ndarray, " years"]  # 1 or 0
    anchors: Float[np.ndarray, "years 3"]  # their places, from 0
    weights: Float[np.ndarray, "years 3"]

    def filled(self, yearly: Array) -> Array:
        """A figure in every year, from its values in the simulated ones.

        A parabola follows fuel that rises ever faster, where a straight line would overcharge. It
        is held between the years on either side, so that it never swings below zero.
        """
        near = yearly[jnp.asarray(self.anchors).astype(int)]
        blend, low, high = (near * self.weights).sum(1), near[:, :2].min(1), near[:, :2].max(1)
        return jnp.where(blend < low, low, jnp.where(blend > high, high, blend))


def sampling(years: int, breaks: Iterable[int] = (), step: int = 1) -> Sampling:
    """Years at most `step` apart, with those just before and after each of the `breaks`."""
    simulated, anchors, weights = np.zeros(years), np.zeros((years, 3)), np.zeros((years, 3))
    for start, end in itertools.pairwise(sorted({0, years, *(x for x in breaks if x < years)})):
        count = math.ceil((end - 1 - start) / step) + 1
        chosen = np.linspace(start, end - 1, count).round().astype(int).tolist()
        simulated[chosen] = 1
        for year in range(start, end):
            near = [year]
            if year not in chosen:
                near = [max(x for x in chosen if x < year), min(x for x in chosen if x > year)]
                near += sorted({*chosen} - {*near}, key=lambda x: (abs(x - year), x))[:1]
            anchors[year] = (near * 3)[:3]
            lagrange = (math.prod((year - y) / (x - y) for y in near if y != x) for x in near)
            weights[year, : len(near)] = list(lagrange)
    return Sampling(simulated, anchors, weights)


def search_sampling(study: Study, step: int | None) -> Sampling:
    """For a search of `study`, given its `search.year_step`."""
    years, breaks, fades = study.settings.project.years, set[int](), False
    for part in study.components.values():
        bought = [0, *(one.after_years for one in part.additions or ())]
        breaks.update(bought)
        if (decline := part.decline()) is None:
            continue
        # When a battery is replaced, and so which year is its hardest, hangs on the design.
        fades = fades or bool(decline.over_life)
        life = max(part.life_years or years, 1)
        for start in bought:
            breaks.update(math.ceil(x - 1e-9) for x in np.arange(start, years, life))
    return sampling(years, breaks, step or (1 if fades else _USUAL_STEP))


def skips_years(study: Study, step: int | None) -> bool:
    """Whether a search of `study` leaves any of its years to be filled in."""
    return study.years_differ and not search_sampling(study, step).simulated.all()
