"""Compiling the rest of a run on a spare core, while its objective is being compiled on another.

Each part is compiled by running it once on made-up numbers. None of this changes a result. It saves
a fifth of a first sizing under optimal dispatch, as docs/performance.md shows.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import jax

from mgjax.runtime.devices import on_a_gpu

Job = Callable[[], Any]

_rehearsed: set[Any] = set()


def book_rehearsal(kind: Any) -> bool:
    """Book the one rehearsal that each `kind` of run gets. False if it is gone, or has no core."""
    # Two threads that each start a program on several GPUs could wait on each other for ever.
    if on_a_gpu() or jax.local_device_count() == 1 or jax.process_count() > 1 or kind in _rehearsed:
        return False
    _rehearsed.add(kind)
    return True


@contextmanager
def rehearsing(here: Job, beside: Job, later: Sequence[Job]) -> Iterator[None]:
    """Do one job `here` and one `beside` it before the block, and the `later` ones during it.

    With only one more thread, its last jobs would leave a core idle after the block. The threads'
    faults are dropped, as the real run will meet them again and say so.
    """
    with ThreadPoolExecutor(2) as threads:
        first, *rest = (threads.submit(job) for job in (beside, *later))
        try:
            here()
            wait([first])
            yield
        except BaseException:
            for job in rest:
                job.cancel()
            raise
