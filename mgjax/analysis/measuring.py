"""`measure`: any figures, or any hourly columns, of an array of designs."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any
from weakref import WeakKeyDictionary

import jax.numpy as jnp
import numpy as np
from jax import Array

from mgjax.analysis.evaluation import Batch
from mgjax.analysis.simulation import result_of
from mgjax.analysis.sweep_points import row_of
from mgjax.arrays import is_traced
from mgjax.engine.figures import HOURLY, Figures, NotCompiledError
from mgjax.errors import bad_input, short_list, suggest
from mgjax.results.result import Result
from mgjax.series.year import HOURS
from mgjax.study.study import Study

_MOST_NAMES = 1000
_MOST_HOURS = 2**30  # numbers in one call's hourly columns, which is 4 GB in float32

_full_years: WeakKeyDictionary[Study, Study] = WeakKeyDictionary()


def _in_full(study: Study) -> Study:
    """A result is for the whole year, even if the search goes by a reduced one."""
    if not study.settings.search.reduced_year:
        return study
    if study not in _full_years:
        _full_years[study] = study.with_overrides({"search.reduced_year": False})
    return _full_years[study]


def _numbers_in(table: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, float]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _numbers_in(value, f"{path}{key}.")
        elif value is None or isinstance(value, Real):
            yield f"{path}{key}", math.nan if value is None else float(value)


def _figures_of(result: Result) -> dict[str, Any]:
    """Each number of a sweep's row and of result.json, and each hourly column."""
    hours = {} if result.hourly is None else result.hourly.add_prefix(HOURLY)
    return {**dict(_numbers_in(result.to_dict() | row_of(result, set()))), **hours}


def _simulated(names: Sequence[str], compiled: Iterable[str], given: Batch) -> Figures:
    """Figures that only a whole result has, from simulating each design by itself."""
    if given.parameters and math.prod(given.sizes.shape[:-1]):
        return given.row_by_row(lambda one: _simulated(names, compiled, one))
    *shape, width = given.sizes.shape
    found: dict[str, list[Any]] = {name: [] for name in names}
    for study in given.studies:
        for sizes in given.sizes.reshape(math.prod(shape), width).tolist():
            design = dict(zip(study.variables, sizes, strict=True))
            own = _figures_of(result_of(study, design, one_of_many=True))
            for name in names:
                if name not in own:
                    known = [
                        x for x in own if x.split(".")[0] == name.split(".")[0] or "." not in x
                    ]
                    mend = suggest(name, sorted({*known, *(x for x in compiled if "." not in x)}))
                    raise bad_input(name, "is not a measure of this study", mend)
                found[name].append(np.asarray(own[name], given.sizes.dtype))
    shape = [len(given.studies)] * given.several + shape
    return {
        name: jnp.asarray(np.reshape(each, shape + [HOURS] * name.startswith(HOURLY)))
        for name, each in found.items()
    }


def measure(
    study: Study | Sequence[Study],
    sizes: Any,
    names: str | Iterable[str],
    parameters: Mapping[str, Any] | None = None,
) -> dict[str, Array]:
    """Figures of many designs, in one compiled call that works out only what is asked for.

    Like `evaluate`, it works under `jit`, `vmap` and `grad`, and computes in float32 by default.

    Args:
        study, sizes, parameters: As for `evaluate`.
        names: Numeric columns of a sweep, such as "npc", "lcoe", "capital", "co2" and "lpsp";
            "violation"; or "hourly.COLUMN" for a column of hourly.csv. Any other number of
            result.json can be named by its dotted path. docs/batches.md says which of them are
            not compiled, and so take a simulation of each design.

    Returns:
        An array for each name, in the shape that `evaluate` gives. An hourly one has a last axis
        of 8,760 too.
    """
    given = Batch.of(study, sizes, parameters)
    given = given._replace(studies=list(map(_in_full, given.studies)))
    listed = short_list([names] if isinstance(names, str) else names, "names", _MOST_NAMES)
    if not listed or not all(isinstance(name, str) for name in listed):
        raise bad_input("names", "must be one or more texts", 'Give them as in ["npc", "co2"].')
    years = math.prod(given.sizes.shape[:-1]) * sum(len(one.scenarios) for one in given.studies)
    if years * HOURS * sum(name.startswith(HOURLY) for name in listed) > _MOST_HOURS:
        message = f"asks for over {_MOST_HOURS:,} hourly values"
        raise bad_input("names", message, "Measure fewer designs in each call.")
    try:
        found = given.figures(tuple(sorted({*listed})))
    except NotCompiledError as error:
        if is_traced(given.sizes, given.parameters):
            raise
        found = _simulated(list(error.names), error.known, given)
        if rest := {*listed} - found.keys():
            found |= given.figures(tuple(sorted(rest)))
    return {name: found[name] for name in listed}
