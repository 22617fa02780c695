"""The names of `mgjax.dispatch`, as thin views of the core, which never imports this package.

They are also what the classes of `mgjax.extend` are given, so that users' code keeps working.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from mgjax.arrays import Scalar
from mgjax.compat import views
from mgjax.compat.records import *
from mgjax.components.battery import Ageing
from mgjax.dispatch import plant as core
from mgjax.dispatch.controllers import rules
from mgjax.dispatch.controllers.day_ahead import Horizon
from mgjax.dispatch.controllers.greedy import Greedy
from mgjax.dispatch.controllers.optimal import THRESHOLDS, Optimal
from mgjax.dispatch.dc_bus import EnergyFilter, low_pass
from mgjax.dispatch.loops.choosing import choose_loop
from mgjax.dispatch.run import Controller, run

# From the hour, the surplus in kW and the state of charge, to the kW wanted into storage.
Rule: TypeAlias = Callable[[Inputs, Any, Any], Scalar]


def core_rule(plant: core.Plant, rule: Rule) -> rules.Rule:
    """A user's `rule`, as one that takes the core's form of an hour of this `plant`."""
    view = views.plant_view(plant)
    return lambda hour, surplus, soc: rule(views.inputs_view(view, hour), surplus, soc)


def operate(
    plant: Plant,
    inputs: Inputs,
    controller_of: Callable[[core.Plant], Controller],
    time_parallel: bool | None,
) -> tuple[Totals, Flows]:
    """Run a released plant through the core, under the controller for its core form."""
    plant = views.with_names(plant)
    own, series = views.core_plant(plant), views.core_inputs(plant, inputs)
    year = run(own, controller_of(own), series, loop=choose_loop(time_parallel))
    totals, flows = views.year_view(plant, series, *year)
    others = ({x.name: record.of(x) for x in plant.others} or None for record in year)
    return totals._replace(components=next(others)), flows._replace(components=next(others))


def greedy(
    plant: Plant,
    inputs: Inputs,
    filters: Filters | None = None,
    *,
    time_parallel: bool | None = None,
    rule: Rule | None = None,
) -> tuple[Totals, Flows]:
    """Operate one design by greedy (load-following) dispatch, with no view of the next hour.

    Renewables serve the load first. A surplus goes to EVs, storage, export and the dump load. A
    deficit is drawn from storage, then from the grid and generators. EVs get what those two have to
    spare, and nothing from storage (Hengam, section II.B; Ohakune, section II.F), unless their
    charger is `from_storage`.

    With `inputs.import_cap`, the battery shaves peaks instead: it covers only what is beyond the
    cap, and charges from the grid under it.

    `vmap` it over plants, inputs or both. Under `jit`, whatever the caller leaves unused is never
    computed: a search that reads two totals carries only those, and stores no hourly flow.

    Args:
        plant: The equipment. Each of its numbers is a scalar.
        inputs: The series, each [hours].
        filters: If given, hydrogen, the battery and the super-capacitor share the mismatch by its
            speed, and not in a fixed order.
        time_parallel: Whether to run stretches of the year at once, unless there is a hydrogen
            tank. That is the default on anything but a CPU.
        rule: `rule(hour, surplus, soc)` returns the kW wanted into storage: negative to discharge,
            and infinite for as much as possible. `hour` is that hour's `Inputs`, less any load that
            the market shed. `surplus` is the kW on the DC bus that plain greedy would ask of the
            storage. `soc` is the battery's level at the hour's start as a share of its size, or 0
            with no battery. Storage is everything dispatched on the DC bus, fuelled sources
            included. The grid and generators make up the difference from `surplus`, and the rule is
            followed only as far as they can after the load and the EVs.

    Returns:
        The totals, each a scalar, and the flows, each [hours].
    """
    split = None
    if filters:
        periods = filters.hydrogen_period_hours, filters.battery_period_hours
        split = EnergyFilter(*periods, filters.quality)
    return operate(
        plant, inputs, lambda own: Greedy(split, rule and core_rule(own, rule)), time_parallel
    )


def day_ahead(
    plant: Plant,
    inputs: Inputs,
    horizon: Horizon | None = None,
    *,
    time_parallel: bool | None = None,
) -> tuple[Totals, Flows]:
    """Operate one design with each day at its least cost (Totarabank, equations 12-21).

    It keeps imports under `inputs.import_cap` where it can. Under a demand charge, it makes no peak
    above the one that the month would have with the battery at rest.

    The plans take each generator at its cost at full load, and see no market, and no device
    that has no linear form. Each hour is then run for real.

    Args:
        plant: The equipment. Each of its numbers is a scalar.
        inputs: The series, each [hours], in whole days of 24 hours.
        horizon: How far each plan looks, and what it must leave. By default, to midnight.
        time_parallel: Whether to run all the days at once, which holds the year's plans in memory.
            That is the default on anything but a CPU.

    Returns:
        The totals, each a scalar, and the flows, each [hours].
    """
    return operate(plant, inputs, lambda _: horizon or Horizon(), time_parallel)


def optimal(
    plant: Plant,
    inputs: Inputs,
    *,
    threshold_count: int = THRESHOLDS,
    time_parallel: bool | None = None,
) -> tuple[Totals, Flows]:
    """Operate one design at the least cost for the whole year, all of which is known in advance.

    The year repeats: each store starts at the best level for that, whatever its `soc_initial`, and
    ends no lower. The cost includes `inputs.demand_charge` and `inputs.demand_windows`.

    Which generators run, and whether to buy or sell where export pays more than import costs, is
    chosen on a grid of battery levels. The plan sees no market and no device that has no linear
    form, and that of several stores is iterated. With any of those, it can cost more than need be.

    Args:
        plant: The equipment. Each of its numbers is a scalar.
        inputs: The series, each [hours]. Demand charges are for up to 12 months of whole days.
        threshold_count: How finely prices are told apart, from 16. The time is in proportion.
        time_parallel: Whether to run all the days at once. That is the default on anything but a
            CPU.

    Returns:
        The totals, each a scalar, and the flows, each [hours].
    """
    return operate(plant, inputs, lambda _: Optimal(threshold_count), time_parallel)
