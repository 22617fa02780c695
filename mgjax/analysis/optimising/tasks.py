"""Tasks that ask for designs to be scored, and how they share each compiled call.

A task is a generator. It yields any number of designs, is sent the NPC and violation of each, as
[design, 2], and at last returns its answer.
"""

from collections import deque
from collections.abc import Generator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mgjax import runtime
from mgjax.engine import batch, packing
from mgjax.search.driver import put_on_same_devices

T = TypeVar("T")
Designs = NDArray[np.float64]
Steps = Generator[Designs, Designs, T]


def side_by_side(tasks: Sequence[Steps[T]], width: int) -> Steps[list[T]]:
    """Run `tasks` as one, which asks for up to `width` of their designs at a time, in turn."""
    answers: dict[int, T] = {}
    queue: deque[tuple[int, Designs]] = deque()

    def resume(index: int, scores: Any) -> None:
        try:
            queue.append((index, tasks[index].send(scores)))
        except StopIteration as end:
            answers[index] = end.value

    for index in range(len(tasks)):
        resume(index, None)
    scored = np.empty((0, 2))  # for the designs at the head of the queue
    while queue:
        waiting = np.concatenate([designs for _, designs in queue])[len(scored) :]
        scored = np.concatenate([scored, (yield waiting[:width])])
        while queue and len(queue[0][1]) <= len(scored):
            index, designs = queue.popleft()
            resume(index, scored[: len(designs)])
            scored = scored[len(designs) :]
    return [answers[index] for index in range(len(tasks))]


def drive_tasks(
    tasks: Sequence[Steps[T]], scenarios: packing.Scenarios, shape: tuple[int, ...], dtype: str
) -> list[T]:
    """Run a task for each run. Every call has this `shape`, so that it compiles once."""
    going = {index: side_by_side([task], shape[1]) for index, task in enumerate(tasks)}
    answers: dict[int, T] = {}
    scores: dict[int, Any] = dict.fromkeys(going)
    score = runtime.jit_tuned(batch.score_runs)
    while True:
        asked, counts = np.full(shape, np.nan, dtype), {}
        for index, own in scores.items():
            try:
                designs = going[index].send(own)
                asked[index], counts[index] = np.resize(designs, shape[1:]), len(designs)
            except StopIteration as end:
                [answers[index]] = end.value
        if not counts:
            return [answers[index] for index in range(len(tasks))]
        found = np.stack(score(put_on_same_devices(asked, scenarios), scenarios), -1, dtype=float)
        scores = {index: found[index, :count] for index, count in counts.items()}
