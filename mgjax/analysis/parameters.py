"""`parameters`: checking them, and making the study whose model takes them as arguments.

A study is checked in Python, which is too slow for every row. So the corners of a box round the
rows are checked, and the model's formula is compared there with the model that is built as usual.
"""

import itertools
import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mgjax.arrays import is_traced, numpy_for
from mgjax.engine.convexity import convex_in_rows
from mgjax.engine.model import model_of
from mgjax.engine.varied_keys import NoFormulaError, require_alike, with_values
from mgjax.errors import InputError, bad_input
from mgjax.kernel.formula import Arrays
from mgjax.schema import Table
from mgjax.study.loading.study_file import dotted, steps_of
from mgjax.study.study import Study, bears_on_files
from mgjax.study.what_ifs import keys_in

_MARGINS = (0.5, 0.02, 0.0)  # shares of a box's width by which it may grow, to hold later batches
_STAND_INS = (0.01, 1.0, -0.01)  # for a traced key that has no value of its own, or zero


def _own_shape(study: Study, key: str) -> tuple[int, ...]:
    """The shape of one value of a key, such as a rule's weights."""
    return np.shape(own) if isinstance(own := study.spec.value_at(key), list) else ()


def checked_parameters(study: Study, parameters: Any) -> tuple[Arrays, list[tuple[int, ...]]]:
    """The `parameters` as arrays, and the shape of each one's rows."""
    if not hasattr(parameters, "items"):
        mend = 'Give arrays by dotted key, as in {"project.discount_rate": rates}.'
        raise bad_input("parameters", "has no keys", mend)
    searched = {one.place for one in study.spec.searched.values()}
    searched |= {dotted("components", name, "size") for name in study.variables}
    arrays, shapes = {}, []
    each = ((x, value) for joined, value in parameters.items() for x in keys_in(str(joined)))
    for given, value in each:
        key = dotted(*steps_of(given))
        own, place = _own_shape(study, key), f"parameters: {key}"
        if key in arrays:
            raise bad_input(place, "is given twice", "Remove one.")
        try:
            arrays[key] = array = numpy_for(value).asarray(value)
        except ValueError:
            raise bad_input(place, "has rows of different lengths", "Give one array.") from None
        if key in searched:
            raise bad_input(place, "is one of the study's variables", "Give it in sizes.")
        if isinstance(listed := study.spec.value_at(key), list) and any(
            isinstance(x, Table) for x in listed
        ):
            raise bad_input(place, "is a list of tables", f"Name one number, as {key}.0.KEY.")
        if array.dtype.kind not in "fiu":
            raise bad_input(place, "is not all numbers", "Give a study for each value.")
        if array.shape[(rows := array.ndim - len(own)) :] != own:
            raise bad_input(place, f"has the shape {array.shape}", f"End its shape with {own}.")
        shapes.append(array.shape[:rows])
    return arrays, shapes


def as_rows(study: Study, arrays: Arrays, shape: tuple[int, ...]) -> Arrays:
    """Each array broadcast to that `shape` of rows, which are then on one axis."""
    found = {}
    for key, array in arrays.items():
        own = _own_shape(study, key)
        found[key] = (
            numpy_for(array).broadcast_to(array, shape + own).reshape(math.prod(shape), *own)
        )
    return found


def study_of_row(study: Study, row: Arrays) -> Study:
    """`study` with the values of one row of parameters."""
    return study.with_overrides({key: np.asarray(value).tolist() for key, value in row.items()})


def _example(study: Study, rows: Arrays) -> Study:
    """A study in which each key has a value, and is not zero, as that can leave a part out."""

    def choices(key: str) -> Iterator[Any]:
        own, given = study.spec.value_at(key), rows[key]
        if isinstance(own, int | float | list) and np.any(own):
            yield np.asarray(own, float)
        if not is_traced(given) and given.any():
            yield given[abs(given).reshape(len(given), -1).sum(1).argmax()]
        yield from (np.full(given.shape[1:], x) for x in _STAND_INS)

    left, first_error = {key: [*choices(key)] for key in rows}, None
    while True:
        try:
            return study_of_row(study, {key: own[0] for key, own in left.items()})
        except InputError as error:
            first_error = first_error or error
            if not (faulty := [x.place for x in error.problems if left.get(x.place, [])[1:]]):
                raise first_error from None
            left |= {key: left[key][1:] for key in faulty}


def _grown(low: Arrays, high: Arrays, margins: Mapping[str, float]) -> tuple[Arrays, Arrays]:
    """A box with those margins. Few keys can change sign, so it stops short of zero."""
    below, above = {}, {}
    for key, margin in margins.items():
        spare = margin * (high[key] - low[key])
        below[key] = low[key] - np.where(low[key] < 0, spare, np.fmin(spare, 0.999 * low[key]))
        above[key] = high[key] + spare
    return below, above


def _corners(low: Arrays, high: Arrays) -> Iterator[Arrays]:
    """Enough corners that any two keys of one table are seen at each pair of their ends."""
    tables = [tuple(steps_of(key)[:-1]) for key in low]
    places = [tables[:index].count(table) for index, table in enumerate(tables)]
    for bit in (-1, *range(max(places).bit_length())):
        for side in (0, 1):
            ends = (side if bit < 0 else side ^ (place >> bit & 1) for place in places)
            yield {key: (low, high)[end][key] for key, end in zip(low, ends, strict=True)}


def _extreme_rows(rows: Arrays) -> Iterator[Arrays]:
    """The rows at which a key, or the ratio of two keys of one table, is least or greatest."""
    columns = {key: values.reshape(len(values), -1) for key, values in rows.items()}
    features = list(columns.values())
    for one, other in itertools.combinations(columns, 2):
        if steps_of(one)[:-1] == steps_of(other)[:-1]:
            features.append(np.arctan2(columns[one][:, :1], columns[other][:, :1]))
    table = np.hstack(features)
    for index in np.unique([table.argmin(0), table.argmax(0)]):
        yield {key: values[index] for key, values in rows.items()}


class _Batching:
    """A study whose model takes some keys as arguments, and where it is known to be right."""

    def __init__(self, study: Study, rows: Arrays) -> None:
        example = _example(study, rows)
        values = {key: np.asarray(example.spec.value_at(key)) for key in rows}
        self.study: Study | None = replace(example, parameters=values)
        self.box: tuple[Arrays, Arrays] | None = None
        self.warned = False
        apart = any(bears_on_files(key) or steps_of(key)[0] == "uncertainty" for key in rows)
        try:
            if apart or any(value.dtype.kind != "f" for value in values.values()):
                raise NoFormulaError
            for scenario in self.study.scenarios:
                model_of(scenario)
            for factor in (0.999, 1.001) if is_traced(rows) else ():
                for key, value in values.items():
                    with suppress(InputError):
                        self._compare(study, values | {key: value * factor})
        except NoFormulaError:
            self.study = None

    def _compare(self, study: Study, row: Arrays) -> None:
        """Check a `row`, and that the formula gives its model."""
        assert self.study is not None
        row = self.study.parameters | row  # one that is traced has the example's value
        real = model_of(study_of_row(study, row).scenarios[0])
        row = {key: np.asarray(value, float) for key, value in row.items()}
        require_alike(real, with_values(model_of(self.study.scenarios[0]), row))

    def _check(self, study: Study, rows: Arrays) -> None:
        low, high = ({key: end(x, 0) for key, x in rows.items()} for end in (np.min, np.max))
        if self.box and all(
            (self.box[0][key] <= low[key]).all() and (high[key] <= self.box[1][key]).all()
            for key in rows
        ):
            return
        margins = {key: list(_MARGINS) for key in rows}
        while all(margins.values()):
            box = _grown(low, high, {key: own[0] for key, own in margins.items()})
            try:
                for corner in _corners(*box):
                    self._compare(study, corner)
                self.box = box
                return
            except (InputError, NoFormulaError) as error:
                named = rows.keys() & {x.place for x in getattr(error, "problems", ())}
                margins |= {key: margins[key][1:] for key in named or rows}
        for row in _extreme_rows(rows):
            self._compare(study, row)

    def study_for(self, study: Study, rows: Arrays) -> Study | None:
        """Its study, if that gives the right model for each of the `rows`."""
        with suppress(NoFormulaError):
            if self.study:
                if plain := {key: x for key, x in rows.items() if not is_traced(x)}:
                    self._check(study, plain)
                convex = convex_in_rows([*map(model_of, self.study.scenarios)], rows)
                if convex != self.study.convex:
                    self.study = replace(self.study, convex=convex)
                return self.study
        if not (self.warned or is_traced(rows)):
            self.warned = True
            logging.getLogger("mgjax").warning(
                f"Some of {', '.join(rows)} cannot be compiled in this study, so it is built again "
                "for each row of parameters. The results are the same, but it is far slower."
            )
        return None


_made: WeakKeyDictionary[Study, dict[Any, _Batching]] = WeakKeyDictionary()


def batching(study: Study, rows: Arrays) -> Study | None:
    """The study whose model takes these `rows` of parameters, or `None` if there can be none."""
    known, form = _made.setdefault(study, {}), tuple((key, is_traced(x)) for key, x in rows.items())
    if form not in known:
        known[form] = _Batching(study, rows)
    return known[form].study_for(study, rows)


def plain_keys(parameters: Arrays) -> list[str]:
    """The keys for whose rows a study can be built again. If all are traced, it cannot be."""
    if plain := [key for key, values in parameters.items() if not is_traced(values)]:
        return plain
    raise bad_input(
        f"parameters: {', '.join(parameters)}",
        "cannot be traced by jax.grad, jit or vmap, as NumPy works out the effect of one of them, "
        "or of a key that the study searches",
        "For their slopes, use mgjax.gradients. In a class of your own, use jax.numpy.",
    )
