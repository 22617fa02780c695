"""`evaluate`: the cost and violation of any array of designs."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.extend.core import find_top_trace
from jaxtyping import Float

from mgjax import economics, runtime
from mgjax.engine import batch, packing
from mgjax.errors import bad_input
from mgjax.runtime.caches import CachedJit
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


def _evaluate(several: bool, sizes: Array, scenarios: packing.Scenarios) -> Evaluation:
    *shape, variables = sizes.shape
    scores = batch.score(sizes.reshape(math.prod(shape), variables), scenarios)
    return Evaluation(*(part.reshape([len(part)] * several + shape) for part in scores))


_untuned = CachedJit(_evaluate, 1, ())


def _is_traced(sizes: Any) -> bool:
    """Whether the caller is inside a `jit`, `vmap` or `grad` of their own."""
    return isinstance(sizes, jax.core.Tracer) or type(find_top_trace(())).__name__ != "EvalTrace"


def _by_name(sizes: Any, variables: tuple[str, ...]) -> Any:
    """Labelled sizes in the variables' order, unless their labels are mere positions."""
    labels = list(sizes.keys())
    if not any(isinstance(label, str) for label in labels):
        return sizes
    if missing := [name for name in variables if name not in labels]:
        raise bad_input("sizes", f"has nothing named {missing}", f"Name each of {variables}.")
    return sizes[list(variables)]


def evaluate(study: Study | Sequence[Study], sizes: Any) -> Evaluation:
    """The net present cost and the violation of many designs, in one compiled call.

    It works under `jit`, `vmap` and `grad`, where a negative or NaN size gives a NaN cost and an
    infinite violation rather than an error. A gradient does not see steps, such as a generator
    running one hour fewer. It computes in float32 unless 64-bit JAX is enabled and `sizes` is not
    float32, so a design right on a limit may show a violation of the order of 1e-7.

    Args:
        study: A study, or a list of studies that differ only in numbers and series. Each design is
            run under each of them.
        sizes: An array [..., len(study.variables)], or a DataFrame with those columns. Sizes are
            in kW, or kWh for a store, and are not rounded to units or bounds.

    Returns:
        Arrays [...], or [studies, ...] for a list. With `[uncertainty]`, a study's scenarios make
        one score: the mean NPC or its CVaR, and the violation at its `confidence`.
    """
    for place, given in (("study", study), ("sizes", sizes)):
        if isinstance(given, Sequence) and len(given) > MAX_EVALUATIONS:  # before it is copied
            message = f"is longer than the limit of {MAX_EVALUATIONS:,}"
            raise bad_input(place, message, "Evaluate them in several calls.")
    studies: list[Any] = list(study) if isinstance(study, Sequence) else [study]
    for one in studies or [study]:
        require_study(one)
    if isinstance(sizes, pd.DataFrame | pd.Series):
        sizes = _by_name(sizes, studies[0].variables)
    several, traced = not isinstance(study, Study), _is_traced(sizes)
    sizes = jnp.asarray(sizes) if traced else np.asarray(sizes)
    names = studies[0].variables
    if sizes.shape[-1:] != (len(names),):
        mend = f"Give its last axis one size for each of the {len(names)} variables {names}."
        raise bad_input("sizes", f"has the shape {sizes.shape}", mend)
    years = sum(len(one.scenarios) for one in studies)
    if math.prod(sizes.shape[:-1]) * years > MAX_EVALUATIONS:
        message = f"designs times scenarios is beyond the limit of {MAX_EVALUATIONS:,}"
        raise bad_input("sizes", message, "Evaluate them in several calls.")
    dtype = jax.dtypes.canonicalize_dtype(np.float32 if sizes.dtype == np.float32 else float)
    sizes = sizes.astype(dtype)
    if traced:  # the caller's own `jit` chooses the devices and the compiler's options
        return _untuned(several, sizes, packing.pack(studies, dtype))

    if sizes.size and not 0 <= sizes.min() <= sizes.max() < math.inf:
        index = np.argwhere(~(np.isfinite(sizes) & (sizes >= 0)))[0].tolist()
        raise bad_input(f"sizes{index}", f"is {sizes[*index]:g}", "Use a size of 0 or more.")
    mesh = packing.mesh_for(math.prod(sizes.shape[:-1]), years)
    return runtime.jit_tuned(_evaluate, 1)(several, sizes, packing.place(studies, dtype, mesh))
