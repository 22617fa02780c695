"""How a model's inputs change from one project year to the next, and which years are simulated.

Nothing here knows what a series is for. The inputs are built for each year, and each is kept as a
multiple of the first year's. Only one that is no such multiple, as wind power is not when the wind
speed changes, keeps hours of its own. A search may skip years, and fill them in from those nearby.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import keystr, register_dataclass
from jaxtyping import Float

from mgjax.arrays import Scalar, is_traced, numpy_for, static
from mgjax.dispatch.types import Inputs
from mgjax.engine.varied_keys import arrays_by_path
from mgjax.kernel.formula import Formula
from mgjax.series.year import mean_days_of
from mgjax.study.study import Study

_A_YEAR = {"passed": np.ones(())}


@register_dataclass
@dataclass(frozen=True)
class Growth:
    """An input is its first year's times a factor, plus any residual. Both go by its path."""

    factors: dict[str, Float[np.ndarray, " years"]]
    residuals: dict[str, Float[np.ndarray, "years hours"]]
    # In place of those, if keys vary, as whether an input is such a multiple may vary with them.
    formula: Formula | None = None  # from the years "passed" to the inputs that it names
    steady: tuple[str, ...] = static(())  # the fields of `Inputs` that are held all the same

    def applied(self, inputs: Inputs, passed: Scalar) -> Inputs:
        """The first year's `inputs` as they are once `passed` years have gone by."""
        xp, found = numpy_for(self, passed), {}
        if formula := self.formula:
            each = formula({"passed": xp.asarray(passed, inputs.load.dtype)}).items()
            found = {path: series for path, series in each if formula.steps.depends_on[path]}

        def grown(steps: Any, series: Any) -> Any:
            if steps[0].name in self.steady:
                return series
            if (path := keystr(steps)) in self.factors:
                series = series * xp.asarray(self.factors[path])[passed]
            if path in self.residuals:
                series = series + xp.asarray(self.residuals[path])[passed]
            return found.get(path, series)

        return jax.tree.map_with_path(grown, inputs)

    def without(self, *fields: str) -> "Growth":
        """This growth, with those fields of `Inputs` the same in every year."""
        return replace(self, steady=fields)

    def of_mean_days(self) -> "Growth":
        """This growth, for the 288-hour year."""
        if (hourly := self.formula) is None:
            return replace(self, residuals=jax.tree.map(mean_days_of, self.residuals))
        formula = Formula.of(lambda year: jax.tree.map(mean_days_of, hourly(year)), _A_YEAR)
        return replace(self, formula=formula)


def growth_of(first: Inputs, later: Iterable[Inputs]) -> Growth:
    """The growth, from the inputs of the `first` year and of each `later` one."""
    bases = arrays_by_path(first)
    factors, residuals = {path: [1.0] for path in bases}, dict[str, dict[int, Any]]()
    for passed, inputs in enumerate(later, 1):
        for path, series in arrays_by_path(inputs).items():
            base = bases[path]
            peak = np.abs(base).argmax()
            factor = series[peak] / base[peak] if base[peak] else 1.0
            if not np.allclose(series, factor * base, rtol=1e-13, atol=0):
                factor, residuals.setdefault(path, {})[passed] = 1.0, series - base
            factors[path].append(factor)
    years = range(len(factors[".load"]))
    return Growth(
        {path: np.array(each) for path, each in factors.items()},
        {x: np.array([own.get(n, 0 * bases[x]) for n in years]) for x, own in residuals.items()},
    )


def traced_growth(inputs_after: Callable[[Scalar], Inputs]) -> Growth:
    """The growth, from the inputs as a function of the years that have passed."""

    def moving(year: dict[str, Any]) -> dict[str, Any]:
        with jax.ensure_compile_time_eval():
            found = arrays_by_path(inputs_after(year["passed"]))
        return {path: series for path, series in found.items() if is_traced(series)}

    return Growth({}, {}, Formula.of(moving, _A_YEAR))


def pad_residuals(growths: Sequence[Growth]) -> list[Growth]:
    """The `growths` with one structure, as an input may have a residual in only some scenarios."""
    shapes = {
        path: residual.shape for growth in growths for path, residual in growth.residuals.items()
    }
    zeros = {path: np.zeros(shape) for path, shape in shapes.items()}
    return [replace(growth, residuals=zeros | growth.residuals) for growth in growths]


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
    """The sampling for a search of `study`, given its `search.year_step`."""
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
