"""Compiling a design's report on a spare core, while its search is being compiled on another."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Thread
from typing import Any

import jax

from mgjax.engine.packing import structure_of
from mgjax.results.foresight import with_causal_costs
from mgjax.results.one_year import one_year
from mgjax.study.study import Study

_rehearsed: set[Any] = set()  # the structures of the studies whose reports have been compiled


def is_slow_to_compile(study: Study) -> bool:
    """Whether each compilation of its dispatch takes several seconds."""
    return study.spec.strategy.plans_ahead or study.years_differ


def _report_on_any_design(study: Study) -> None:
    design = {name: most for name, (_, most) in study.bounds.items()}
    with suppress(Exception):  # the real report will meet any fault again, and say so
        with_causal_costs(study, one_year(study, design), design)


@contextmanager
def rehearsing(study: Study) -> Iterator[None]:
    """Do so during the block, if the report is slow to compile. It changes no result."""
    slow = is_slow_to_compile(study)
    spare = jax.local_device_count() > 1 and jax.process_count() == 1
    # A user's own code may not be safe to run in two threads.
    if not (slow and spare) or study.spec.extensions() or structure_of(study) in _rehearsed:
        yield
        return
    _rehearsed.add(structure_of(study))
    thread = Thread(target=_report_on_any_design, args=(study.scenarios[0],))
    thread.start()
    try:
        yield
    finally:
        thread.join()
