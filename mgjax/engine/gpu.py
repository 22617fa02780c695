"""How a GPU is to score a model: whether its kernels can be trusted, and in how large a block."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from mgjax import runtime
from mgjax.engine.model import Model
from mgjax.engine.project_years import scores_of
from mgjax.engine.varied_keys import without_copies
from mgjax.kernel.fusing import NoKernelError, fused
from mgjax.runtime.devices import on_the_cpu

TRIAL_DESIGNS = 64
# Rounding can start a generator in another hour, so a few designs may differ by more than most.
_USUAL_ERROR, _WORST_ERROR = 1e-3, 3e-2
_MEMORY_SHARE = 0.5  # of what JAX may use. The series and the search need room too.
_MOST_KERNEL_BYTES = 2**33  # so that 32 bits can index a kernel's arrays
_MOST_DESIGNS = 2**20  # many times what any card runs at once
_USUAL_DESIGNS = 2**14  # if the card does not say what memory it has


class Setup(NamedTuple):
    """How a GPU scores models of one structure."""

    kernels: bool
    block: int = _USUAL_DESIGNS  # designs times scenarios that it works on at once
    note: str | None = None  # why it has no kernels
    miscomputed: bool = False  # whether they were built, and gave wrong results


def _batched(function: Callable[..., Any]) -> Any:
    return jax.vmap(function, (None, 0))


def _block(compiled: Any, most_bytes: float = np.inf) -> int:
    """The most designs that fit in the card's memory, by what the `compiled` trial needs."""
    limit = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    if not limit or not (usage := compiled.memory_analysis()):
        return _USUAL_DESIGNS
    each = max(usage.temp_size_in_bytes / TRIAL_DESIGNS, 1)
    return int(np.clip(min(_MEMORY_SHARE * limit, most_bytes) / each, 1, _MOST_DESIGNS))


def _compile(kernels: bool, model: Model, designs: NDArray[Any]) -> Any:
    return (
        jax.jit(_batched(fused(without_copies(scores_of, model, 1), kernels)))
        .lower(model, designs)
        .compile()
    )


def errors(found: Any, expected: Any) -> NDArray[Any]:
    """For each design, the larger relative error of its two scores."""
    found, expected = np.nan_to_num(np.array([found, expected], float), nan=-1e30)
    return np.max(np.abs(found - expected) / (1 + np.abs(expected)), 0)


def are_rounding(errors: NDArray[Any]) -> bool:
    """Whether a batch's `errors` are no more than float32 can explain."""
    return bool(np.median(errors) <= _USUAL_ERROR and errors.max() <= _WORST_ERROR)


def _without_kernels(error: Exception) -> str:
    reason = str(error).strip().partition("\n")[0][:200].rstrip(".") or type(error).__name__
    return (
        f"The year could not be run as one GPU kernel ({reason}), so XLA's loop ran instead. "
        'The results are the same, but the device "cpu" may be quicker.'
    )


def tried_on_the_card(model: Model, designs: NDArray[Any], kernels: bool) -> Setup:
    """The setup with `kernels`, if they compile and score the `designs` as the CPU's scan does."""
    note, wrong = None, False
    if kernels:
        with on_the_cpu():
            expected = runtime.jit_tuned(_batched(scores_of))(model, designs)
        try:
            compiled = _compile(True, model, designs)
            if wrong := not are_rounding(found := errors(compiled(model, designs), expected)):
                raise NoKernelError(f"its results differ from the CPU's by up to {found.max():.2%}")
            return Setup(True, _block(compiled, _MOST_KERNEL_BYTES))
        except Exception as error:  # an old card, or a JAX without Triton, can fail in any way
            note = _without_kernels(error)
    return Setup(False, _block(_compile(False, model, designs)), note, wrong)


def _traced_only(model: Model, designs: NDArray[Any], kernels: bool) -> Setup:
    """The setup for compiling ahead of time, on a machine that has no card to try."""
    try:
        jax.eval_shape(fused(scores_of, kernels), model, designs[0])
    except NoKernelError as error:
        return Setup(False, note=_without_kernels(error))
    return Setup(kernels)


def setup_for(model: Model, bounds: NDArray[Any], dtype: Any) -> Setup:
    """Choose by a trial of random designs within the `bounds`, [variable, 2]."""
    lower, upper = bounds.T
    designs = np.random.default_rng(0).uniform(lower, upper, (TRIAL_DESIGNS, len(bounds)))
    kernels = not model.strategy.restore().time_parallel
    trial = _traced_only if jax.devices()[0].platform == "cpu" else tried_on_the_card

    def in_precision() -> Setup:
        with jax.enable_x64(np.dtype(dtype) == np.float64):
            own = jax.tree.map(lambda x: np.asarray(x, dtype), model)
            return trial(own, designs.astype(dtype), kernels)

    with ThreadPoolExecutor(1) as pool:  # a new thread is outside any `jit` of the caller's
        setup = pool.submit(in_precision).result()
    if setup.note:
        logging.getLogger("mgjax").warning(setup.note)
    return setup
