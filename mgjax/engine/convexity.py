"""Finding, before anything is compiled, that a plan need not choose among an hour's regimes."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mgjax.arrays import is_traced
from mgjax.dispatch.plant import Convex
from mgjax.engine.model import Model
from mgjax.engine.varied_keys import movers, with_values
from mgjax.study.schema.strategies import Optimal

_IDLING_KEYS = ("fuel_intercept", "om_per_hour", "wear_per_hour", "min_load")
_EXPORT_KEYS = ("export_limit", "import_price", "export_price")
_MOST_KEYS = 6


def _movers(model: Model, *keys: str) -> set[str]:
    """The searched keys and parameters that move any array that has one of these names."""

    def is_named(path: str) -> bool:
        return path.removesuffix("']").endswith(keys)

    later = model.growth and model.growth.formula
    grows = bool(later and any(map(is_named, later.steps.names)))
    return movers(model, lambda path: is_named(path) or (grows and path.startswith(".growth")))


def _is_searched(model: Model, *keys: str) -> bool:
    return not _movers(model, *keys) <= {*model.parameters}


def _generators_are_linear(model: Model) -> bool:
    return not _is_searched(model, *_IDLING_KEYS) and not any(
        part.device.min_up_hours > 1 or any(getattr(part.device, key) for key in _IDLING_KEYS)
        for part in model.in_slot("generators")
    )


def _in_every_year(model: Model, key: str) -> np.ndarray:
    growth, inputs = model.growth, model.inputs
    years = [growth.applied(inputs, n) for n in range(model.last_year)] if growth else [inputs]
    return np.array([year.required(key) for year in years])


def _export_never_pays_more(model: Model) -> bool:
    """The line's losses and carbon only favour that, so they are left out."""
    grids = [part.device for part in model.in_slot("grid")]
    if not grids or not (grids[0].export_limit or _is_searched(model, "export_limit")):
        return True
    buy, sell = (_in_every_year(model, key) for key in ("import_price", "export_price"))
    crossed = sell > np.maximum(buy, 0)
    return not (crossed.any() or _is_searched(model, "import_price", "export_price"))


def _trading_rules_leave_no_choice(model: Model) -> bool:
    """Whether each hour's own surplus or deficit settles what a battery's rules let it do."""
    batteries = [part.device for part in model.in_slot("battery")]
    if not model.in_slot("grid") or all(one.grid_charging and one.export for one in batteries):
        return True
    if model.plans_jointly:  # it goes by that in any case
        return True
    if model.in_slot("generators"):
        return False
    return all(one.grid_charging for one in batteries) or not (
        _is_searched(model, "import_price") or (_in_every_year(model, "import_price") < 0).any()
    )


def _convexity(model: Model) -> Convex:
    grid = _export_never_pays_more(model) and _trading_rules_leave_no_choice(model)
    return Convex(_generators_are_linear(model), grid)


def _chooses_regimes(model: Model) -> bool:
    return issubclass(model.strategy.kind, Optimal) or model.plans_jointly


def with_convexity(models: Sequence[Model]) -> list[Model]:
    """The `models`, each marked with what is convex in them all, so that they can share code."""
    if not _chooses_regimes(models[0]):
        return [replace(model, convex=Convex()) for model in models]
    flags = (x.convex if x.parameters else _convexity(x) for x in models)
    convex = Convex(*map(all, zip(*flags, strict=True)))
    return [replace(model, convex=convex) for model in models]


def convex_in_rows(models: Sequence[Model], rows: Mapping[str, Any]) -> Convex:
    """What is convex in the `models` in all these `rows` of their parameters.

    Prices are linear in each key, so it is enough to try the corners of a box round the rows.
    """
    keys = [*_movers(models[0], *_IDLING_KEYS, *_EXPORT_KEYS) & rows.keys()]
    unknown = is_traced([rows[key] for key in keys]) or any(rows[key].ndim > 1 for key in keys)
    if unknown or len(keys) > _MOST_KEYS or not _chooses_regimes(models[0]):
        return Convex(False, False)
    corners = itertools.product(*([rows[key].min(), rows[key].max()] for key in keys))
    each = itertools.product(models, (dict(zip(keys, x, strict=True)) for x in corners))
    return Convex(*map(all, zip(*(_convexity(with_values(*x)) for x in each), strict=True)))
