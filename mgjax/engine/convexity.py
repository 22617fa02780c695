"""Finding, before anything is compiled, that a plan need not choose among an hour's regimes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mgjax.dispatch.plant import Convex
from mgjax.engine.model import Model
from mgjax.engine.varied_keys import moved_paths
from mgjax.study.schema.strategies import Optimal

_IDLING_KEYS = ("fuel_intercept", "om_per_hour", "wear_per_hour", "min_load")


def _is_varied(model: Model, *keys: str) -> bool:
    """Whether a searched key or a parameter moves any array that has one of these names."""
    return any(path.removesuffix("']").endswith(keys) for path in moved_paths(model))


def _generators_are_linear(model: Model) -> bool:
    return not _is_varied(model, *_IDLING_KEYS) and not any(
        part.device.min_up_hours > 1 or any(getattr(part.device, key) for key in _IDLING_KEYS)
        for part in model.in_slot("generators")
    )


def _export_never_pays_more(model: Model) -> bool:
    """The line's losses and carbon only favour that, so they are left out."""
    grids = [part.device for part in model.in_slot("grid")]
    if not grids or not (grids[0].export_limit or _is_varied(model, "export_limit")):
        return True

    def in_every_year(key: str) -> np.ndarray:
        prices = np.asarray(model.inputs.required(key))
        if model.growth is None:
            return prices
        factors, residuals = model.growth.factors.get(f".{key}", 1), model.growth.residuals
        return np.outer(factors, prices) + residuals.get(f".{key}", 0)

    crossed = in_every_year("export_price") > np.maximum(in_every_year("import_price"), 0)
    return not (crossed.any() or _is_varied(model, "import_price", "export_price"))


def with_convexity(models: Sequence[Model]) -> list[Model]:
    """The `models`, each marked with what is convex in them all, so that they can share code."""
    if not issubclass(models[0].strategy.kind, Optimal):  # no other strategy chooses regimes
        return [replace(model, convex=Convex()) for model in models]
    generators, grid = (
        all(map(test, models)) for test in (_generators_are_linear, _export_never_pays_more)
    )
    return [replace(model, convex=Convex(generators, grid)) for model in models]
