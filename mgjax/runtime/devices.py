"""Whether work goes to a GPU, and keeping small work on the CPU beside one."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


def on_a_gpu() -> bool:
    """Whether what is traced now will run on an accelerator."""
    chosen = jax.default_device.value
    return (getattr(chosen, "platform", chosen) or jax.default_backend()) != "cpu"


@contextmanager
def on_the_cpu() -> Iterator[None]:
    """A single design cannot fill a GPU, and a core takes it through a year far sooner."""
    allowed = jax.config.values["jax_platforms"] or "cpu"
    with jax.default_device("cpu" if on_a_gpu() and "cpu" in allowed else jax.default_device.value):
        yield
