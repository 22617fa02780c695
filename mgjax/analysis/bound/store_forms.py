"""A store's `LinearForm` for a whole range of sizes, with its limits in the programme's columns.

The store states its form for one design. A limit such as the lesser of two ratings is concave in
the sizes, so it lies under each of its tangent planes. Those at a few designs stand for it.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mgjax.analysis.bound.linear_programme import Linear, Programme, Vector
from mgjax.arrays import UNLIMITED
from mgjax.dispatch.devices import LinearForm, LinearStore, Outlet, Store
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.types import Inputs
from mgjax.engine.model import Model
from mgjax.runtime.devices import on_the_cpu

_SHARES = (1e-6, 0.2, 0.6, 1.0)  # of each range. At zero itself a limit may have no slope.
_ROUNDING = 1e-10


class NotLinearError(Exception):
    """A linear programme cannot hold a store's form. The text is its name, and why."""


def stores_with_forms(model: Model) -> dict[str, Store]:
    """The model's stores that state a linear form, by name."""
    plant = model.plant({part.name: 1.0 for part in model.parts})
    return {
        one.name: one
        for one in plant.stores
        if isinstance(one, LinearStore) or jax.eval_shape(one.linear_form, plant, model.inputs)
    }


class _Sampled(NamedTuple):
    """One field of a form at each design. It has one hour if it is the same all year."""

    values: Vector  # [designs, hours]
    planes: Vector  # [designs, hours, columns + 1]: the slopes, and then the intercept


@partial(jax.jit, static_argnames="fields")
def _sample(store: Store, plant: Plant, inputs: Inputs, designs: Any, fields: Sequence[str]) -> Any:
    """The slopes and the values of a form, where each design gives the store's `fields`."""

    def form(design: Any) -> Any:
        sized = replace(store, **dict(zip(fields, design, strict=True)))
        stated = sized.linear_form(plant.with_devices([sized]), inputs)
        hourly = jax.tree.map(lambda x: jnp.atleast_1d(jnp.minimum(x, UNLIMITED)), stated)
        return hourly, hourly

    return jax.vmap(jax.jacfwd(form, has_aux=True))(designs)


def _close(one: Vector, other: Vector) -> NDArray[np.bool_]:
    return np.isclose(one, other, rtol=_ROUNDING, atol=0)


class StoreForm:
    """The `form` of one store. Its capacity, power limits and drain are each a `Linear`.

    `sizes` are the columns for some of its fields. Limits that are equal are the same object.
    `shrinks` marks the hours in which its capacity may fall below what it holds.
    """

    def __init__(
        self,
        programme: Programme,
        sizes: Mapping[str, Linear],
        plant: Plant,
        inputs: Inputs,
        store: Store,
    ) -> None:
        self._programme, self._name = programme, store.name
        self._sizes = list(sizes.values())
        ranges = (np.concatenate(programme.extremes(size)) for size in self._sizes)
        steps = (np.unique(least + (most - least) * np.array(_SHARES)) for least, most in ranges)
        self._designs = np.array(list(itertools.product(*steps)))
        self._limits: list[tuple[Vector, Linear]] = []
        with jax.enable_x64(True), on_the_cpu():
            sampled = jax.device_get(_sample(store, plant, inputs, self._designs, (*sizes,)))
        stated = jax.tree.map(self._with_planes, *sampled)

        capacity, retention = stated.capacity.values, self._fixed(stated.retention)
        self.shrinks = (capacity < np.roll(capacity, 1, axis=1) * retention).any(0)
        outlets = (
            Outlet(self._limit(x.most), self._fixed(x.efficiency), self._fixed(x.cost))
            for x in stated.outlets
        )
        self.form: Any = LinearForm(
            capacity=self._limit(stated.capacity),
            most_intake=self._limit(stated.most_intake),
            charge_efficiency=self._fixed(stated.charge_efficiency),
            outlets=tuple(outlets),
            retention=retention,
            drain=self._linear(self._same(stated.drain.planes)),
            least_level=stated.least_level.values.min(0),
        )

    def _with_planes(self, slopes: Vector, values: Vector) -> _Sampled:
        slopes = np.where(np.ptp(self._designs, axis=0) > 0, slopes, 0)
        through_zero = (slopes * self._designs[:, None]).sum(2)
        intercept = np.where(_close(values, through_zero), 0, values - through_zero)
        return _Sampled(values, np.concatenate([slopes, intercept[..., None]], 2))

    def _same(self, by_design: Vector) -> Any:
        if not _close(by_design, by_design[0]).all():
            raise NotLinearError(f"{self._name}, whose losses are not linear in its size")
        return by_design[0]

    def _fixed(self, field: _Sampled) -> Any:
        return self._same(field.values)

    def _linear(self, plane: Vector) -> Any:
        terms = (size * slope for size, slope in zip(self._sizes, plane.T, strict=False))
        return sum(terms, Linear.of(plane[:, -1]))

    def _limit(self, field: _Sampled) -> Any:
        for planes, limit in self._limits:
            if np.array_equal(planes, field.planes):
                return limit
        self._limits.append((field.planes, limit := self._under_planes(field)))
        return limit

    def _under_planes(self, field: _Sampled) -> Linear:
        planes, designs = field.planes, np.c_[self._designs, np.ones(len(self._designs))]
        if ((planes @ designs.T).min(0) < field.values.T * (1 - 1e-9) - 1e-9).any():
            raise NotLinearError(f"{self._name}, whose limits grow faster than its size")
        is_new = np.array([~_close(planes[:n], x).all(2).any(0) for n, x in enumerate(planes)])
        if not is_new[1:].any():
            return self._linear(planes[0])
        limit = self._programme.columns(planes.shape[1])
        for plane, hours in zip(planes, is_new, strict=True):
            self._programme.at_most(limit[hours], self._linear(plane)[hours])
        return limit
