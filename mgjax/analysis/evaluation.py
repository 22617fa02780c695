"""`evaluate`: the cost and violation of any array of designs."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.extend.core import find_top_trace
from jaxtyping import Float

from mgjax import economics, runtime
from mgjax.analysis.parameters import (
    as_rows,
    batching,
    checked_parameters,
    plain_keys,
    study_of_row,
)
from mgjax.arrays import is_traced, numpy_for
from mgjax.engine import batch, packing
from mgjax.engine.figures import SCORES, Figures
from mgjax.errors import bad_input
from mgjax.runtime.caches import CachedJit
from mgjax.study.loading.study_file import dotted
from mgjax.study.study import Study, require_study

MAX_EVALUATIONS = 10_000_000  # in one call


class Evaluation(NamedTuple):
    """What `evaluate` finds. Each field has the shape of its `sizes`, less their last axis.

    Attributes:
        npc: The net present cost, in the study's currency.
        violation: The sum of the amounts by which constraints are missed, and 0 if none is.
    """

    npc: Float[Array, "*designs"]
    violation: Float[Array, "*designs"]

    @property
    def feasible(self) -> Array:
        """Where every constraint holds."""
        return self.violation == 0

    def penalised(self, penalty: float) -> Array:
        """One number to minimise. Choose a `penalty` above the NPC of a feasible design."""
        return economics.penalised(self.npc, self.violation, penalty)


def _figures(
    names: batch.Names, several: bool, designs: Array, scenarios: packing.Scenarios
) -> Figures:
    *shape, width = designs.shape
    found = batch.figures(names, designs.reshape(math.prod(shape), width), scenarios)
    return {x: y.reshape(*[len(y)] * several, *shape, *y.shape[2:]) for x, y in found.items()}


_untuned = CachedJit(_figures, 2, ())


def _is_traced(*values: Any) -> bool:
    """Whether the caller is inside a `jit`, `vmap` or `grad` of their own."""
    return is_traced(values) or type(find_top_trace(())).__name__ != "EvalTrace"


def _by_name(sizes: Any, variables: tuple[str, ...]) -> Any:
    """Labelled sizes in the variables' order, unless their labels are mere positions."""
    labels = list(sizes.keys())
    if labels and not any(isinstance(label, str) for label in labels):
        return sizes
    if missing := [name for name in variables if name not in labels]:
        raise bad_input("sizes", f"has nothing named {missing}", f"Name each of {variables}.")
    if not isinstance(sizes, Mapping):
        return sizes[list(variables)]
    xp = numpy_for(own := [sizes[name] for name in variables])
    return xp.stack(xp.broadcast_arrays(*map(xp.asarray, own)), -1) if own else np.zeros(0)


class Batch(NamedTuple):
    """Designs and parameters that have been checked, and broadcast together."""

    studies: list[Study]
    several: bool  # whether the studies were given as a list, and so have an axis
    sizes: Any  # [..., variables]
    parameters: dict[str, Any]  # each [rows, ...], in the order of the flattened `sizes`

    @classmethod
    def of(cls, study: Study | Sequence[Study], sizes: Any, parameters: Any) -> "Batch":
        """Check the arguments of `evaluate`."""
        for place, given in (("study", study), ("sizes", sizes)):
            if isinstance(given, Sequence) and len(given) > MAX_EVALUATIONS:  # before it is copied
                message = f"is longer than the limit of {MAX_EVALUATIONS:,}"
                raise bad_input(place, message, "Evaluate them in several calls.")
        studies: list[Any] = list(study) if isinstance(study, Sequence) else [study]
        for one in studies or [study]:
            require_study(one)
        arrays, shapes = checked_parameters(studies[0], {} if parameters is None else parameters)
        _refuse_strays(sizes, studies[0], arrays)
        sizes = _checked_sizes(sizes, studies[0].variables)
        try:
            shape = np.broadcast_shapes(sizes.shape[:-1], *shapes)
        except ValueError:
            message = f"have rows of the shapes {shapes}, and sizes of {sizes.shape[:-1]}"
            mend = "Give one for each design or, for every pair, add an axis: values[:, None]."
            raise bad_input("parameters", message, mend) from None
        if math.prod(shape) * sum(len(one.scenarios) for one in studies) > MAX_EVALUATIONS:
            message = f"designs times scenarios is beyond the limit of {MAX_EVALUATIONS:,}"
            raise bad_input("sizes", message, "Evaluate them in several calls.")
        if arrays:
            sizes = numpy_for(sizes).broadcast_to(sizes, (*shape, sizes.shape[-1]))
        return cls(studies, not isinstance(study, Study), sizes, as_rows(studies[0], arrays, shape))

    def figures(self, names: batch.Names) -> Figures:
        """Those figures, in one compiled call if the parameters allow."""
        studies, designs = self.studies, self.sizes
        if self.parameters and (count := math.prod(designs.shape[:-1])):
            found = [batching(one, self.parameters) for one in studies]
            if None in found:
                return self.row_by_row(lambda one: one.figures(names))
            studies, xp = list(filter(None, found)), numpy_for(designs, self.parameters)
            columns = (self.parameters[key].reshape(count, -1) for key in studies[0].parameters)
            extra = xp.concatenate(list(columns), 1).reshape(*designs.shape[:-1], -1)
            designs = xp.concatenate([designs, extra.astype(designs.dtype)], -1)
        if _is_traced(designs):  # the caller's own `jit` chooses the devices and XLA's options
            return _untuned(names, self.several, designs, packing.pack(studies, designs.dtype))
        years = sum(len(one.scenarios) for one in studies)
        mesh = packing.mesh_for(math.prod(designs.shape[:-1]), years)
        scenarios = packing.place(studies, designs.dtype, mesh)
        return runtime.jit_tuned(_figures, 2)(names, self.several, designs, scenarios)

    def row_by_row(self, figures: Callable[["Batch"], Figures]) -> Figures:
        """Build the studies for each distinct row of plain parameters, and take their `figures`."""
        keys = plain_keys(self.parameters)
        *shape, width = self.sizes.shape
        sizes, axis = self.sizes.reshape(math.prod(shape), width), int(self.several)
        table = np.hstack([self.parameters[key].reshape(len(sizes), -1) for key in keys])
        groups = np.unique(table, axis=0, return_inverse=True)[1].ravel()
        order, parts = groups.argsort(kind="stable"), []
        for own in np.split(order, np.bincount(groups).cumsum()[:-1]):
            row = {key: self.parameters[key][own[0]] for key in keys}
            rest = {key: x[own] for key, x in self.parameters.items() if key not in row}
            studies = [study_of_row(one, row) for one in self.studies]
            parts.append(figures(Batch(studies, self.several, sizes[own], rest)))

        def joined(*pieces: Any) -> Array:
            whole = numpy_for(pieces).concatenate(pieces, axis).take(order.argsort(), axis)
            return jnp.reshape(whole, (*whole.shape[:axis], *shape, *whole.shape[axis + 1 :]))

        found: Figures = jax.tree.map(joined, *parts)
        return found


def _refuse_strays(sizes: Any, study: Study, parameters: Mapping[str, Any]) -> None:
    """Refuse a named size that would be ignored. A result's design has its fixed sizes too."""
    if not hasattr(sizes, "items"):
        return
    own = {*study.variables, *study.size_owners}
    for name, given in sizes.items():
        fixed, key = getattr(study.components.get(name), "size", None), str(name)
        if isinstance(fixed, float) and (is_traced(given) or np.any(given != fixed)):
            key = dotted("components", name, "size")
        elif name in own or "." not in key or not isinstance(sizes, Mapping):
            continue  # a table of results may have any other columns
        if key not in parameters:
            mend = f"Give it in parameters, as {key}."
            raise bad_input(f"sizes: {name}", "is not one of the study's variables", mend)


def _checked_sizes(sizes: Any, names: tuple[str, ...]) -> Any:
    if isinstance(sizes, pd.DataFrame | pd.Series | Mapping):
        sizes = _by_name(sizes, names)
    sizes = numpy_for(sizes).asarray(sizes)
    if sizes.shape[-1:] != (len(names),):
        mend = f"Give its last axis one size for each of the {len(names)} variables {names}."
        raise bad_input("sizes", f"has the shape {sizes.shape}", mend)
    if sizes.size > MAX_EVALUATIONS * max(len(names), 1):  # it is refused before it is copied
        return sizes
    sizes = sizes.astype(
        jax.dtypes.canonicalize_dtype(np.float32 if sizes.dtype == np.float32 else float)
    )
    if not _is_traced(sizes) and sizes.size and not 0 <= sizes.min() <= sizes.max() < math.inf:
        index = np.argwhere(~(np.isfinite(sizes) & (sizes >= 0)))[0].tolist()
        raise bad_input(f"sizes{index}", f"is {sizes[*index]:g}", "Use a size of 0 or more.")
    return sizes


def evaluate(
    study: Study | Sequence[Study], sizes: Any, parameters: Mapping[str, Any] | None = None
) -> Evaluation:
    """The net present cost and the violation of many designs, in one compiled call.

    It works under `jit`, `vmap` and `grad`, where a negative or NaN size gives a NaN cost and an
    infinite violation rather than an error. A gradient does not see steps, such as a generator
    running one hour fewer. It computes in float32 unless 64-bit JAX is enabled and `sizes` is not
    float32, so a design right on a limit may show a violation of the order of 1e-7.

    Args:
        study: A study, or a list of studies that differ only in numbers and series. Each design is
            run under each of them.
        sizes: An array [..., len(study.variables)], or a DataFrame or dictionary by name. Sizes
            are in kW, or kWh for a store, and are not rounded to units or bounds.
        parameters: Arrays by dotted key, as in {"project.discount_rate": rates}, or a DataFrame.
            They broadcast against the leading axes of `sizes`, and may be traced. For a key that
            is a list, such as a rule's weights, the list's own axes come last.

    Returns:
        Arrays [...], or [studies, ...] for a list. With `[uncertainty]`, a study's scenarios make
        one score: the mean NPC or its CVaR, and the violation at its `confidence`.
    """
    found = Batch.of(study, sizes, parameters).figures(SCORES)
    return Evaluation(found["objective"], found["violation"])
