"""Compiling the rest of a run on a spare core, while its objective is being compiled on another.

Each part is compiled by running it once on made-up numbers. None of this changes a result.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax

from mgjax.analysis.cross_checks import causal_costs
from mgjax.results.one_year import one_year
from mgjax.study.study import Study

Job = Callable[[], Any]

_rehearsed: set[Any] = set()


def is_slow_to_compile(study: Study) -> bool:
    """Whether each compilation of its dispatch takes several seconds."""
    return study.spec.strategy.plans_ahead or study.years_differ


def take_turn(study: Study, kind: Any) -> bool:
    """Book the one rehearsal that each `kind` of run gets. False if it is gone, or has no core."""
    spare = jax.local_device_count() > 1 and jax.process_count() == 1
    # A user's own code may not be safe to run in two threads.
    if not spare or study.spec.extensions() or kind in _rehearsed:
        return False
    _rehearsed.add(kind)
    return True


def parts_of_a_result(study: Study) -> list[Job]:
    """Those that can be compiled side by side. They are made for its largest design."""
    design = {name: most for name, (_, most) in study.bounds.items()}
    return [partial(one_year, study, design), partial(causal_costs, study, design)]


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
