"""A case's numba loop, once it has been shown to give mgjax's totals."""

from collections import OrderedDict
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import numpy as np

import mgjax
from mgjax.engine.assessment import operate
from mgjax.engine.model import Model, model_of
from mgjax.engine.project_years import model_in_year

HOURS, _CHECKED = 8760, 8


def _mgjax_totals(model: Model, sizes: Any, needed: Callable[..., Any]) -> dict[str, Any]:
    """In float64. Each is [designs] or, if the project's years differ, [designs, years]."""

    def totals(model: Model, design: Any) -> Any:
        chosen = dict(zip(model.variables, design, strict=True))
        if model.growth is None:
            return operate(model, chosen).year(model).totals

        def of_year(passed: Any) -> Any:
            year, in_service = model_in_year(model, chosen, passed, {})
            return operate(year, in_service).year(year).totals

        return jax.lax.map(of_year, np.arange(model.last_year))

    with jax.enable_x64(True):
        each = jax.jit(jax.vmap(lambda *given: OrderedDict(needed(totals(*given))), (None, 0)))
        found = each(model, sizes.astype(float))  # JAX would sort a plain dict
        return {name: np.asarray(total) for name, total in found.items()}


def check_totals(ours: dict[str, Any], theirs: Any) -> None:
    """Raise an error unless a loop's totals, along the last axis of `theirs`, are mgjax's.

    A float32 sum of a year may be out by 8,760 x 2^-24, or 0.05%. Rounding may also start a machine
    that float64 leaves off, and it then runs for up to three hours. To allow for three such starts,
    a total may be out by a further nine mean hours of the design in which it is largest.
    """
    for (name, total), found in zip(ours.items(), np.moveaxis(theirs, -1, 0), strict=True):
        switching = 9 * np.abs(total).max() / HOURS
        np.testing.assert_allclose(found, total, HOURS * 2.0**-24, switching, err_msg=name)


def checked_loop(module: ModuleType, study: mgjax.Study, sizes: Any) -> Callable[[], Any]:
    """A call that runs the loop of `module` on `sizes`. It is checked on the first few."""
    model, sizes = model_of(study), sizes.astype(np.float32)
    loop, few = module.loop_for(model), sizes[:_CHECKED]
    check_totals(_mgjax_totals(model, few, module.needed), loop(few))
    return lambda: loop(sizes)
