"""A dispatch strategy that sells backup power, for the hydrogen paper's section 5.3."""

from typing import Any

import jax.numpy as jnp

import mgjax
from mgjax import dispatch
from mgjax.schema import Share
from mgjax.study.schema.strategies import Filter


@mgjax.register("filter-with-sales")
class FilterWithSales(Filter):
    """As `filter`, but the stores export while the battery is above `sell_above` of its size.

    The paper allows such sales without giving a rule, so this one is assumed.
    """

    sell_above: Share = 0.8

    def operate(self, plant: dispatch.Plant, inputs: dispatch.Inputs, limits: Any) -> Any:
        def rule(hour: dispatch.Inputs, surplus: Any, soc: Any) -> Any:
            assert plant.battery is not None
            spare = (soc - self.sell_above) * plant.battery.size
            return jnp.where(spare > 0, jnp.minimum(surplus, -spare), surplus)

        filters = dispatch.Filters(
            hydrogen_period_hours=self.hydrogen_period_hours,
            battery_period_hours=self.battery_period_hours,
            quality=self.quality,
        )
        return dispatch.greedy(plant, inputs, filters, rule=rule)
