"""A model whose keys vary inside compiled code: those that are searched, and any `parameters`.

Nothing here knows what a key means. The model is built once with JAX's placeholders for those keys,
and the arithmetic that leads from them to its arrays is kept as a formula.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax.tree_util import keystr

from mgjax.arrays import Scalar, is_traced
from mgjax.components.store import half_full
from mgjax.errors import InputError, bad_input
from mgjax.kernel.formula import Arrays, Formula
from mgjax.kernel.streaming import streamed
from mgjax.runtime.devices import on_the_cpu
from mgjax.study.study import Study

M = TypeVar("M", bound=Any)  # a `Model`
T = TypeVar("T")


class NoFormulaError(Exception):
    """Some key is read by code that JAX cannot trace."""


def arrays_by_path(model: Any) -> dict[str, Any]:
    """Each leaf of a pytree, by the text of its path."""
    return {keystr(path): x for path, x in jax.tree.leaves_with_path(model)}


def _with_arrays(model: M, arrays: Arrays) -> M:
    found: M = jax.tree.map_with_path(lambda path, x: arrays.get(keystr(path), x), model)
    return found


def with_values(model: M, design: Mapping[str, Scalar]) -> M:
    """`model` with those of its varied keys that `design` gives."""
    if model.varied.keys().isdisjoint(design):
        return model
    values = {name: design.get(name, now) for name, now in model.varied.items()}
    with on_the_cpu():  # if they are plain numbers, it is worked out now
        return replace(_with_arrays(model, model.formula(values)), varied=values)


def at_design(model: M, design: Any) -> tuple[M, dict[str, Scalar]]:
    """`model` at a `design` of each variable and then each parameter, and those variables."""
    taken = len(model.variables)
    chosen, parameters = dict(zip(model.variables, design[:taken], strict=True)), {}
    for key in model.parameters:
        shape = model.varied[key].shape
        parameters[key] = design[taken : (taken := taken + math.prod(shape))].reshape(shape)
    return with_values(model, chosen | parameters), chosen


def movers(model: Any, is_wanted: Callable[[str], bool]) -> set[str]:
    """The varied keys that move any of a model's arrays whose path `is_wanted`."""
    each = model.formula.steps.depends_on.items() if model.formula else ()
    return {name for path, names in each if is_wanted(path) for name in names}


def without_copies(function: Callable[..., T], model: Any, design: int) -> Callable[..., T]:
    """`function`, with any series that varies by design worked out in the hour that reads it.

    `design` is the index of that argument. A plan reads whole series, and takes far longer anyway.
    """
    moves_hours = movers(model, lambda path: path.startswith((".inputs", ".growth")))
    return (
        streamed(function, design)
        if moves_hours and not model.strategy.kind.plans_ahead
        else function
    )


def study_at(study: Study, design: Mapping[str, Any]) -> Study:
    """`study` with its varied keys at their values in `design`, which are not checked again."""
    values = {one.place: design[name] for name, one in study.spec.searched.items()}
    values |= {key: design[key] for key in study.parameters}
    for key in study.parameters:  # format 1 starts a store at its floor, if that is over half full
        if (start := key.replace(".soc_min", ".soc_initial")) in study.old_defaults:
            values.setdefault(start, half_full(design[key]))
    return study.with_values(values)


def with_formula(build: Callable[[Arrays], M], values: Arrays) -> M:
    """The model that `build` makes of these `values`, with the formula for any others."""
    built = []

    def moved(placeholders: Arrays) -> Arrays:
        with jax.ensure_compile_time_eval():
            built.append(build(placeholders))
        return {path: x for path, x in arrays_by_path(built[0]).items() if is_traced(x)}

    formula = Formula.of(moved, values)
    return replace(_with_arrays(built[0], formula(values)), varied=values, formula=formula)


def require_alike(real: Any, found: Any) -> None:
    """Hold a model that a formula `found` to the `real` one, which a key of zero may simplify."""

    def arrays(model: Any) -> Arrays:
        last = (
            model.growth.applied(model.inputs, model.last_year - 1)
            if model.growth
            else model.inputs
        )
        return arrays_by_path((replace(model, growth=None, formula=None, varied={}), last))

    own = arrays(found)
    for path, array in arrays(real).items():
        if path not in own or array.shape != own[path].shape:
            raise NoFormulaError
        if not np.allclose(array, own[path], rtol=1e-9, atol=1e-12):
            raise NoFormulaError


def _along_ranges(study: Study, shares: Mapping[str, float]) -> Arrays:
    """Each searched key at that share of its range, or else at its min."""
    searched = study.spec.searched.items()
    return {x: one.min + (one.max - one.min) * shares.get(x, 0) for x, one in searched}


def _along_lines(study: Study, build: Callable[[Study], M]) -> Callable[[Arrays], M]:
    """Stand in for code that cannot be traced, if each array is linear in the searched keys."""
    searched, slopes = study.spec.searched, dict[str, Arrays]()
    values = partial(_along_ranges, study)

    def guess(design: Arrays) -> M:
        moved: Arrays = {}
        for name, own in slopes.items():
            for path, slope in own.items():
                moved[path] = moved.get(path, first[path]) + slope * (design[name] - least[name])
        return _with_arrays(base, moved)

    base = build(study_at(study, least := values({})))
    first = arrays_by_path(base)
    for name, one in searched.items():
        last = arrays_by_path(build(study_at(study, values({name: 1}))))
        moving = (x for x in first if x in last and not np.array_equal(first[x], last[x]))
        slopes[name] = {x: (last[x] - first[x]) / (one.max - one.min) for x in moving}
        # The keys before it move too, which shows up any product of two.
        design = values(dict.fromkeys(slopes, 0.37))
        real, guessed = map(arrays_by_path, (build(study_at(study, design)), guess(design)))
        if not (first.keys() == last.keys() == real.keys()) or not all(
            np.allclose(real[x], guessed[x], rtol=1e-9, atol=1e-12) for x in first
        ):
            raise bad_input(
                one.place,
                "cannot be searched, as its effect is worked out by code that JAX cannot trace",
                "Give one value, or try several with mgjax sweep. In a class of your own, use "
                "jax.numpy, with jnp.where in place of if.",
            )
    return guess


def with_keys_varied(study: Study, build: Callable[[Study], M]) -> M:
    """The model that `build` makes with each searched key at its min, and with their formula."""
    given = _along_ranges(study, {}) | study.parameters
    values = {name: np.asarray(x, float) for name, x in given.items()}
    if not values:
        return build(study)
    try:
        model = with_formula(lambda design: build(study_at(study, design)), values)
        # Code can pass over a placeholder without an error. Building also checks each series.
        for share in (0, 0.37, 1) if study.spec.searched else ():
            design = values | _along_ranges(study, dict.fromkeys(study.spec.searched, share))
            require_alike(build(study_at(study, design)), with_values(model, design))
        return model
    except InputError:
        raise
    except Exception as error:  # NumPy and Python refuse a placeholder in many ways
        if study.parameters:
            raise NoFormulaError from error
    return with_formula(_along_lines(study, build), values)
