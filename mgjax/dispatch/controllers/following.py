"""The controller of a joint plan that has been made, which hands each store its part."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from mgjax.arrays import Hourly, Scalar, share
from mgjax.dispatch.devices import LinearForm, Store
from mgjax.dispatch.flexible_demand import FlexibleDemand
from mgjax.dispatch.planner import merit_order
from mgjax.dispatch.planner.forward_pass import FollowPlan
from mgjax.dispatch.planner.several_stores import forms_of, planned_jointly
from mgjax.dispatch.planner.store_turn import Planned, power_for
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.run import Loop, Schedule
from mgjax.dispatch.types import Flows, Inputs, Totals


def _series(store: Store, form: LinearForm, planned: Planned, first: Scalar) -> dict[str, Hourly]:
    """The series by which that `store` follows its plan from the `first` level."""
    if isinstance(store, FlexibleDemand):
        return {"planned_level": planned.level}
    giving = form.outlets[0].efficiency if form.outlets else 0
    opening = jnp.append(first, planned.level[:-1])
    made = form.charge_efficiency * jnp.maximum(planned.power, 0)
    lacking = jnp.maximum(planned.level - form.retention * opening - made + form.drain, 0)
    return {
        "planned_power": planned.power,
        "planned_opening": opening,
        "planned_lack": jnp.cumsum(lacking[::-1])[::-1],  # of its drain, from this hour on
        "kwh_per_unit": jnp.where(planned.power > 0, 1 / form.charge_efficiency, giving),
    }


class Following(NamedTuple):
    """Each store's schedule, and the level above its floor that it starts from, by its name.

    A cyclic store takes that level as its first guess.
    """

    found: dict[str, Planned]
    first: dict[str, Hourly]

    @classmethod
    def levels_of(cls, plant: Plant, inputs: Inputs, totals: Totals, flows: Flows) -> "Following":
        """The plan that has the stores' levels in that year, which may be a blend of two."""
        found, first = {}, {}
        for name, form in forms_of(plant, inputs).items():
            level, above_zero = (flows.components[name][key] for key in ("stored", "level"))
            first[name] = totals.components[name]["first_level"] - (above_zero - level)[0]
            change = level - form.retention * jnp.append(first[name], level[:-1]) + form.drain
            found[name] = Planned(power_for(form, change), level)
        return cls(found, first)

    def plan(self, plant: Plant, forecast: Inputs, loop: Loop) -> Schedule:
        """The schedule by which the stores follow it. The `forecast` has its caps and regimes."""
        stores, forms = planned_jointly(plant, forecast), forms_of(plant, forecast)
        for one in stores:
            own = _series(one, forms[one.name], self.found[one.name], self.first[one.name])
            forecast = forecast.with_series(one, **own)
        guesses = (
            replace(one, soc_initial=one.soc_range[0] + share(self.first[one.name], one.size))
            for one in stores
            if one.cyclic
        )
        joint = tuple(one.name for one in stores if not isinstance(one, FlexibleDemand))
        step = FollowPlan(lax.stop_gradient(merit_order.max_price_of(plant, forecast)), joint=joint)
        keys = "import_cap", "committed", "buying", "components"
        limits = {key: getattr(forecast, key) for key in keys}
        return Schedule(step, plant.with_devices(guesses), limits, warms_up=False)
