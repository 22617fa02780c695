"""The fixed market's best incentive for each day (Hydrogen, section 5.2 and table 8)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly
from mgjax.dispatch import buses, market
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.year import Inputs, Response


def with_posted(plant: Plant, inputs: Inputs, run: Callable[[Inputs], Response | None]) -> Inputs:
    """`inputs` with `posted`, if the plant has a fixed market with a choice of incentives.

    The operator forecasts the deficits by `run`ning the year with nothing shed, and posts for each
    day the incentive that would cost least in it. Of equally cheap ones it takes the lowest.
    """
    keys = plant.market
    if keys is None or not keys.fixed or len(keys.incentives) == 1 or inputs.posted is not None:
        return inputs
    nothing = (jnp.zeros_like(inputs.load),) * len(keys.incentives)
    forecast = run(inputs._replace(offers=nothing, hydrogen_offers=None))
    assert forecast is not None
    hours = len(inputs.load)

    def cost_of_each_day(index: Array) -> Hourly:
        def of_hour(hour: Inputs, deficit: Hourly) -> Hourly:
            for_evs = buses.balances(plant, hour)[2] if buses.backup_reaches_evs(plant) else 0.0
            return market.fixed_cost(plant, hour, deficit, for_evs, index)

        costs = jax.vmap(of_hour)(inputs, forecast.deficit)
        return jnp.pad(costs, (0, -hours % 24)).reshape(-1, 24).sum(1)

    # One incentive at a time, or a search would hold every hour's cost at all of them.
    best = lax.map(cost_of_each_day, jnp.arange(len(keys.incentives))).argmin(0)
    return inputs._replace(posted=jnp.repeat(best, 24)[:hours].astype(inputs.load.dtype))
