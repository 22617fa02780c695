"""The design from which `size` starts, taken from an earlier result and fitted to a new study."""

import os
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from mgjax.analysis.optimising.tasks import Designs
from mgjax.errors import InputError, Problem, bad_input
from mgjax.results.loading import load_result
from mgjax.results.result import Result
from mgjax.schema import LARGEST
from mgjax.study.loading.study_file import plain
from mgjax.study.study import Study

Start = Result | Mapping[str, float] | str | os.PathLike[str]


def _sizes_in(start: Any) -> dict[str, Any]:
    if isinstance(start, str | os.PathLike):
        start = load_result(os.fspath(start))
    sizes = start.design if isinstance(start, Result) else start
    if not hasattr(sizes, "keys"):
        mend = 'Give a Result, the path of a saved one, or sizes by name, as in {"pv": 120}.'
        raise bad_input("start", f"is of the type {type(start).__name__}", mend)
    return plain(dict(sizes))


def _problems(study: Study, sizes: Mapping[str, Any]) -> Iterator[Problem]:
    if study.variables and not any(name in sizes for name in study.variables):
        mend = f"Give a size for at least one of {', '.join(study.variables)}, or give no start."
        yield Problem("start", "has none of the study's variables", mend)
    for name in filter(sizes.__contains__, study.variables):
        size = sizes[name]
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 <= float(size) <= LARGEST:
            mend = f"Use a number of 0 or more, up to {LARGEST:g}."
            yield Problem(f"start.{name}", f"is {size!r}", mend)


def starting_sizes(study: Study, start: Start) -> Designs:
    """A size within its range for each of the study's variables. One not given is at its least."""
    sizes = _sizes_in(start)
    if problems := list(_problems(study, sizes)):
        raise InputError(*problems)
    ranges = study.bounds.items()
    return np.array([min(max(sizes.get(x, low), low), high) for x, (low, high) in ranges], float)
