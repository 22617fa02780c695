"""The loop for a GPU kernel: a plain scan, which `kernel.fusing` gives to a design's thread.

All that does not depend on the hour before is done for every hour at once, outside the kernel.
"""

from functools import partial
from typing import Any

import jax
from jax import lax

from mgjax.arrays import Scalar
from mgjax.dispatch import totals
from mgjax.dispatch.loops.time_parallel import TIME_PARALLEL
from mgjax.dispatch.planner import capped_cost, year_plan
from mgjax.dispatch.planner.backward_pass import PlanWindow, Recursion, in_one_hour
from mgjax.dispatch.planner.thresholds import Thresholds
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.run import Schedule, one_hour
from mgjax.dispatch.totals import Ledger
from mgjax.dispatch.types import Flows, Inputs


def _run(
    schedule: Schedule, plant: Plant, inputs: Inputs, start: Any, first_hour: int
) -> tuple[Ledger, Any, Flows]:
    opening, hours = (start, totals.open_ledger(plant, inputs)), (inputs, schedule.targets)
    (last, ledger), flows = lax.scan(partial(one_hour, schedule.step, plant), opening, hours)
    return ledger, last, flows


def _year_pass(_: Scalar, rule: Recursion, levels: Thresholds, hours: PlanWindow) -> Any:
    """No threshold's level depends on another's, so each has a thread of its own."""

    def alone(own: tuple[Thresholds, Thresholds]) -> Any:
        earlier = partial(in_one_hour, rule._replace(thresholds=own[0]))
        return lax.scan(lambda x, hour: (earlier(x, hour)[0], x[0]), own[1], hours, reverse=True)

    first, closing = lax.map(alone, (rule.thresholds[:, None], levels[:, None]))
    return first[:, 0], jax.vmap(partial(in_one_hour, rule), (1, 0))(closing, hours)[1]


IN_KERNEL = TIME_PARALLEL._replace(
    run=_run,
    plan_year=partial(year_plan.plan_at_once, _year_pass),
    month_passes=capped_cost.passes_in_order,
    band_block=8,  # they fit in a thread's registers
)
