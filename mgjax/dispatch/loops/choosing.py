"""Which loop suits the processor that a year is being traced for."""

from mgjax.dispatch.loops.in_kernel import IN_KERNEL
from mgjax.dispatch.loops.sequential import SEQUENTIAL
from mgjax.dispatch.loops.time_parallel import TIME_PARALLEL
from mgjax.dispatch.run import Loop
from mgjax.kernel.fusing import for_kernels
from mgjax.runtime.devices import on_a_gpu


def choose_loop(time_parallel: bool | None) -> Loop:
    """A GPU with no kernel runs the days at once, unless `time_parallel` says otherwise."""
    if for_kernels.value and not time_parallel:
        return IN_KERNEL
    if time_parallel is None:
        time_parallel = on_a_gpu()
    return TIME_PARALLEL if time_parallel else SEQUENTIAL
