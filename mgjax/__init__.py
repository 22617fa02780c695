"""Find the cheapest mix of micro-grid equipment that meets a load."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mgjax.analysis import Evaluation, Result, evaluate, simulate, size
    from mgjax.catalogue import cases
    from mgjax.errors import InputError, Problem
    from mgjax.runtime import configure
    from mgjax.study import Study, build_study, load_study, read_series

__version__ = "0.1.0"

__all__ = [
    "Evaluation",
    "InputError",
    "Problem",
    "Result",
    "Study",
    "build_study",
    "cases",
    "configure",
    "evaluate",
    "load_study",
    "read_series",
    "simulate",
    "size",
]

# Names load on first use, so that a command that needs no JAX does not wait for it.
_HOMES = {
    "errors": ("InputError", "Problem"),
    "runtime": ("configure",),
    "study": ("Study", "build_study", "load_study", "read_series"),
    "catalogue": ("cases",),
    "analysis": ("Evaluation", "Result", "evaluate", "simulate", "size"),
}
_PACKAGES = ("demand", "dispatch", "economics", "physics", "search")


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"mgjax.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"mgjax.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'mgjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES])
