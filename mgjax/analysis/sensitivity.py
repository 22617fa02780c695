"""`gradients`: how a design's cost and constraints change with its sizes and with prices."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from mgjax import runtime
from mgjax.analysis.simulation import checked_design, with_keys_fixed
from mgjax.engine.batch import off_zero
from mgjax.engine.model import Model, model_of
from mgjax.engine.project_years import assess_project
from mgjax.errors import InputError, bad_input
from mgjax.runtime.devices import on_the_cpu
from mgjax.study.loading.study_file import dotted, steps_of
from mgjax.study.study import Study
from mgjax.study.what_ifs import value_of

_PRICES = ("capital", "replacement", "om")


def _size_keys(study: Study) -> dict[str, str]:
    """The name in a design of each size and addition, by its dotted key."""
    return {
        dotted("components", owner, "size" if name == owner else name.rpartition(".")[2]): name
        for name, owner in study.size_owners.items()
    }


def _sizes_and_prices(study: Study) -> Iterator[str]:
    parts = study.components
    sized = {name: part for name, part in parts.items() if part.size is not None}
    yield from (key for key, size in _size_keys(study).items() if study.size_owners[size] in sized)
    for name, part in parts.items():
        priced = (name in sized or part.follows) and not part.products
        for key in (*(_PRICES if priced else ()), *part.running_prices):
            if isinstance(price := value_of(study, dotted("components", name, key)), str):
                yield dotted("series", price, "scale")
            elif isinstance(price, float):
                yield dotted("components", name, key)
    yield from (
        dotted("measures", x, key) for x in study.spec.measures for key in ("capital", "om")
    )
    yield "project.carbon_price"


def _direction(study: Study, key: str) -> tuple[Model, Model]:
    """The model, and the change in each of its numbers for a unit of `key`.

    Prices enter them linearly, so for a price this difference is exact.
    """
    value, model = value_of(study, key), model_of(study)
    if isinstance(value, bool) or not isinstance(value, float):
        study.with_overrides({key: value or 1.0})  # a misspelt key gets its own message
        raise bad_input(key, "is not a number that can change smoothly", "Give it one, or drop it.")
    step, ends = 1e-5 * max(abs(value), 0.1), []
    for end in (value - step, value + step):
        try:
            ends.append((end, model_of(study.with_overrides({key: end}))))
        except InputError:  # at the edge of its range, the difference is taken on one side
            ends.append((value, model))
    (low, before), (high, after) = ends
    if low == high or len({*map(jax.tree.structure, (before, after))}) > 1:
        raise bad_input(key, "cannot change by a little in this study", "Drop it.")
    if len({*map(jax.tree.structure, (model, after))}) > 1:  # as with a growth of exactly zero
        model = jax.tree.map(lambda old, new: (old + new) / 2, before, after)
    return model, jax.tree.map(lambda old, new: (new - old) / (high - low), before, after)


def _slopes(model: Model, change: Model) -> dict[str, Any]:
    def figures(model: Model) -> dict[str, Any]:
        outcome = assess_project(model, {})
        return {"npc": outcome.npc} | {key: outcome.measures[key] for key in model.limits}

    return jax.jvp(figures, (model,), (change,))[1]


def gradients(
    study: Study, design: Mapping[str, float] | None = None, keys: Sequence[str] | None = None
) -> pd.DataFrame:
    """The slopes of the NPC, and of each constraint's measure, at one `design`.

    Slopes do not see steps, such as a generator running one hour fewer. At a size of zero they are
    those from above. The design stays as it is when a price changes.

    Args:
        study: A study with no `[uncertainty]`.
        design: Sizes by component, as for `simulate`.
        keys: Dotted keys whose values are floats. By default they are every size, searched key
            and price, and the `scale` of a price that is a series.

    Returns:
        A row for each key, with the change for each unit of it in the NPC and in each measure.
    """
    design, searched = checked_design(study, design), study.spec.searched.values()
    study = with_keys_fixed(study, design)
    model = model_of(study)
    if study.uncertain_years:
        mend = "Take them for each of study.scenarios, or remove that table."
        raise bad_input("uncertainty", "has many years, and gradients are for one", mend)
    given = model.fixed | design
    sizes: dict[str, Any] = {x: np.float64(off_zero(given[x])) for x in study.size_owners}
    if keys is None:
        keys = [*_sizes_and_prices(study), *(one.place for one in searched)]
    rows, still = {}, (model, jax.tree.map(np.zeros_like, model))
    for key in dict.fromkeys([keys] if isinstance(keys, str) else keys):
        own = _size_keys(study).get(dotted(*steps_of(key)))
        point, change = _direction(study, key) if own is None else still
        moved: dict[str, Any] = {name: np.float64(name == own) for name in sizes}
        with jax.enable_x64(True), on_the_cpu():
            slopes = runtime.jit_fast_compile(_slopes)(
                replace(point, fixed=sizes), replace(change, fixed=moved)
            )
        rows[key] = [float(slopes[column]) + 0.0 for column in ("npc", *study.limits)]
    columns = [key.removesuffix("_max").removesuffix("_min") for key in study.limits]
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="key"), ["npc", *columns])
