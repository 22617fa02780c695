"""Putting a design's searched keys, such as "battery.power", into a model.

Nothing here knows what a key means. The model is built with the key at three values, and if each of
its arrays moves in a straight line, that line is kept for the compiled code to follow.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from mgjax.arrays import Scalar
from mgjax.errors import bad_input
from mgjax.study.study import Study

M = TypeVar("M", bound=Any)  # a `Model`


class Line(NamedTuple):
    """How a model depends on one searched key."""

    at: Scalar  # the value that the model has
    slopes: dict[str, Any]  # by the path of each array that the key moves


def arrays_by_path(model: Any) -> dict[str, Any]:
    """Each leaf of a pytree, by the text of its path."""
    return {jax.tree_util.keystr(path): x for path, x in jax.tree.leaves_with_path(model)}


def with_values(model: M, design: Mapping[str, Scalar]) -> M:
    """`model` with those of its searched keys that `design` gives."""
    lines: dict[str, Line] = {x: line for x, line in model.searched.items() if x in design}
    if not lines:
        return model

    def moved(path: Any, array: Any) -> Any:
        for name, line in lines.items():
            if (slope := line.slopes.get(jax.tree_util.keystr(path))) is not None:
                array = array + slope * (design[name] - line.at)
        return array

    now = {name: line._replace(at=design[name]) for name, line in lines.items()}
    return replace(jax.tree.map_with_path(moved, model), searched=model.searched | now)


def study_at(study: Study, design: Mapping[str, float]) -> Study:
    """`study` with its searched keys at their values in `design`, which are not checked again."""
    components = dict(study.components)
    for name, one in study.spec.searched.items():
        update = {one.key: float(design[name])}
        components[one.component] = components[one.component].model_copy(update=update)
    spec = study.spec._replace(components=components)
    return replace(study, spec=spec) if spec.searched else study


def with_lines(study: Study, build: Callable[[Study], M]) -> M:
    """The model that `build` makes with each searched key at its min, and their `Line`s."""
    searched = study.spec.searched

    def built(shares: Mapping[str, float]) -> tuple[M, dict[str, Any]]:
        design = {
            name: np.float64(one.min + (one.max - one.min) * shares.get(name, 0))
            for name, one in searched.items()
        }
        return build(study_at(study, design)), design

    if not searched:
        return build(study)
    base, lines = built({})[0], dict[str, Line]()
    first, tried = arrays_by_path(base), dict[str, float]()
    for name, one in searched.items():
        last = arrays_by_path(built({name: 1})[0])
        moving = (x for x in first if x in last and not np.array_equal(first[x], last[x]))
        slopes = {x: np.asarray((last[x] - first[x]) / (one.max - one.min)) for x in moving}
        lines[name] = Line(np.asarray(one.min), slopes)
        # The keys before it move too, which shows up any product of two.
        tried[name] = 0.37
        real, design = built(tried)
        guess = replace(with_values(replace(base, searched=lines), design), searched={})
        pairs = (arrays_by_path(real), arrays_by_path(guess))
        if not (first.keys() == last.keys() == pairs[0].keys()) or not all(
            np.allclose(pairs[0][x], pairs[1][x], rtol=1e-9, atol=1e-12) for x in first
        ):
            raise bad_input(
                f"components.{one.component}.{one.key}",
                "cannot be searched, as its effect is worked out before the search starts",
                "Give one value, or try several with mgjax sweep.",
            )
    return replace(base, searched=lines)
