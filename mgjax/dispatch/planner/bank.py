"""The electric stores of a joint plan as one battery, for the rules that are written for one.

Those choose each hour's regime, and the energy to hold as operating reserve.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp

from mgjax.arrays import Hourly, larger, share
from mgjax.dispatch.devices import Battery, LinearForm, LinearStore, Store
from mgjax.dispatch.flexible_demand import with_draws
from mgjax.dispatch.planner import backward_pass
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.types import Inputs


def _energy_shares(plant: Plant) -> tuple[Hourly, dict[str, Hourly]]:
    """The kWh above the floors of all the electric stores, and each one's share of that."""
    usable = {one.name: one.size * (1 - one.soc_min) for one in plant.every(LinearStore)}
    total = jnp.asarray(sum(usable.values(), 0 * plant.carbon_price))
    return total, {name: share(kwh, total) for name, kwh in usable.items()}


def in_place_of(plant: Plant, stores: list[Store]) -> Plant:
    """The `plant` with one battery in the place of those `stores`. It may have no size."""
    (total, shares), each = _energy_shares(plant), plant.every(LinearStore)

    def mean(key: str, otherwise: float) -> Hourly:
        values = ((shares[one.name], getattr(one, key, None)) for one in each)
        return otherwise + sum((x * (y - otherwise) for x, y in values if y is not None), 0 * total)

    reserves = [one.reserved_energy for one in plant.batteries if one.soc_reserve is not None]
    battery = Battery(
        name="the bank",
        size=total,
        power=sum((jnp.minimum(one.rated_power, one.size) for one in each), 0 * total),
        charge_efficiency=mean("charge_efficiency", 1),
        discharge_efficiency=mean("discharge_efficiency", 1),
        self_discharge_per_day=mean("self_discharge_per_day", 0),
        cycling_cost=mean("cycling_cost", 0),
        soc_reserve=share(sum(reserves), total) if reserves else None,
        cyclic=True,
    )
    battery = jax.tree.map(lambda x: jnp.asarray(x, total.dtype), battery)
    return plant.without(*plant.machines_of(*stores)).with_devices([battery])


def demand_on(plant: Plant, inputs: Inputs, powers: dict[str, Hourly]) -> Inputs:
    """`inputs`, with the `powers` of all the stores outside the bank as part of the demand."""
    inputs = with_draws(plant, inputs, powers)
    others = (x for x in plant.stores if x.bus != "ac" and not isinstance(x, LinearStore))
    if not (kw := [powers[one.name] for one in others if one.name in powers]):
        return inputs
    net = inputs.load + sum(kw) - (0 if inputs.embedded is None else inputs.embedded)
    return inputs._replace(load=larger(net, 0), embedded=larger(-net, 0))


def with_operating_reserve(
    plant: Plant, banked: Plant, inputs: Inputs, forms: dict[str, LinearForm]
) -> dict[str, LinearForm]:
    """The `forms`, with each electric store holding its share of the `banked` plant's reserve."""
    banked = banked.with_devices(replace(one, soc_reserve=None) for one in banked.batteries)
    if (held := backward_pass.with_min_energy(banked, inputs).min_energy) is None:
        return forms
    return forms | {
        name: forms[name]._replace(least_level=larger(forms[name].least_level, held * part))
        for name, part in _energy_shares(plant)[1].items()
    }
