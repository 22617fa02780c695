"""Find the cheapest mix of micro-grid equipment that meets a load."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mgjax.version import VERSION

if TYPE_CHECKING:
    from mgjax.analysis import (
        Bound,
        Comparison,
        Evaluation,
        Objective,
        Result,
        compare,
        evaluate,
        gradients,
        lower_bound,
        measure,
        objective,
        pareto,
        simulate,
        size,
        sweep,
        tune,
    )
    from mgjax.catalogue import cases
    from mgjax.errors import InputError, Problem
    from mgjax.registry import register
    from mgjax.results.loading import load_result
    from mgjax.runtime import configure
    from mgjax.study import Study, build_study, load_study, read_series

__version__ = VERSION

__all__ = [
    "Bound",
    "Comparison",
    "Evaluation",
    "InputError",
    "Objective",
    "Problem",
    "Result",
    "Study",
    "build_study",
    "cases",
    "compare",
    "configure",
    "evaluate",
    "gradients",
    "load_result",
    "load_study",
    "lower_bound",
    "measure",
    "objective",
    "pareto",
    "read_series",
    "register",
    "simulate",
    "size",
    "sweep",
    "tune",
]

# Names load on first use, so that a command that needs no JAX does not wait for it.
_HOMES = {
    **dict.fromkeys(__all__, "analysis"),
    **dict.fromkeys(("InputError", "Problem"), "errors"),
    **dict.fromkeys(("Study", "build_study", "load_study", "read_series"), "study"),
    "configure": "runtime",
    "cases": "catalogue",
    "load_result": "results.loading",
    "register": "extend",  # which registers the built-in names first
}
_PACKAGES = (
    "demand",
    "dispatch",
    "economics",
    "extend",
    "physics",
    "plots",
    "search",
    "tariffs",
    "uncertainty",
)


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"mgjax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'mgjax' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"mgjax.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES])
