"""Choosing the few thresholds that stand for a whole year's slopes.

A time-of-use tariff has few distinct slopes, and each gets a threshold, so its plan is exact. Spot
prices have thousands, and each piece takes the target of the threshold nearest to its own slope.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mgjax.arrays import UNLIMITED, Hourly, Scalar, larger
from mgjax.dispatch import backup
from mgjax.dispatch.devices import LinearForm
from mgjax.dispatch.planner import merit_order
from mgjax.dispatch.planner.cost_curve import CYCLING, named_slopes, running_slopes
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.run import Loop
from mgjax.dispatch.types import Inputs

Thresholds = Float[Array, " thresholds"]  # money per kWh of level, or a kWh for each of those
_Values = Float[Array, " values"]

_PRICES = ("import_price", "export_price")
BLOCK = 4  # thresholds that a pass takes together
_SAMPLES = 240  # hours whose prices stand for the year's, in a joint plan


class _Choice(NamedTuple):
    chosen: Array  # how many of the levels. The last of them fills the rest.
    levels: _Values
    distance: Hourly  # from each price to the nearest level
    furthest: Array


def _price_levels(prices: Hourly, count: int, highest: Callable[[Hourly], Array]) -> _Values:
    """`count` of the `prices`, each as far as can be from those before it.

    That takes every distinct price if there are no more than `count`, and needs no sort of the
    year. Distances shrink away from the mean, so that a few spikes do not take all the levels.
    """
    offset = prices - prices.mean()
    place = offset * lax.rsqrt(jnp.abs(offset) + jnp.abs(offset).mean() + 1e-30)

    def farthest(state: _Choice) -> _Choice:
        here = state.distance == state.furthest
        at, price = (highest(jnp.where(here, part, -jnp.inf)) for part in (place, prices))
        distance = jnp.minimum(state.distance, jnp.abs(place - at))
        levels = jnp.where(jnp.arange(count) >= state.chosen, price, state.levels)
        return _Choice(state.chosen + 1, levels, distance, highest(distance))

    far = jnp.full_like(prices, jnp.inf)
    start = _Choice(jnp.int32(0), jnp.zeros(count, prices.dtype), far, far[0])
    return lax.while_loop(lambda x: (x.chosen < count) & (x.furthest > 0), farthest, start).levels


def sample_hours(plant: Plant, inputs: Inputs, count: int, loop: Loop) -> Inputs:
    """Made-up hours whose prices span the year's, `count` of them for each shadow price."""
    inputs = lax.stop_gradient(inputs)
    # A shadow price takes one value until some hour, and another after it.
    ends = jnp.array([0, -1] if inputs.shadow else [0])
    hours = jax.tree.map(
        lambda series: jnp.repeat(series[ends], count if plant.grid else 1), inputs
    )
    keys = _PRICES if plant.grid else ()
    levels = {key: _price_levels(inputs.required(key), count, loop.highest) for key in keys}
    return hours._replace(**{key: jnp.tile(one, len(ends)) for key, one in levels.items()})


def at_prices_of(samples: Inputs, hours: Inputs) -> Inputs:
    """The `samples`, with each of the grid's prices moved to the nearest that the `hours` have."""
    found: dict[str, Any] = {}
    for key in _PRICES:
        own = lax.stop_gradient(hours.required(key))
        distance = jnp.abs(own[:, None] - samples.required(key))
        found[key] = jnp.where(distance == distance.min(0), own[:, None], -jnp.inf).max(0)
    return samples._replace(**found)


def _spread(values: _Values, count: int) -> _Values:
    """`count` of the distinct `values`, evenly by rank from the least to the most."""
    values = jnp.sort(values)
    rank = jnp.cumsum(jnp.diff(values, prepend=values[0]) > 0)
    wanted = (jnp.arange(count) * rank[-1] + (count - 1) // 2) // (count - 1)
    return values[(rank < wanted[:, None]).sum(1)]


class _Slopes(NamedTuple):
    varying: _Values  # from the grid's prices, and from free energy
    cheapest_import: Scalar
    generators: list[Array]
    priorities: dict[str, _Values]


def _slopes(
    plant: Plant, samples: Inputs, max_price: Hourly, over_cap: Scalar | None = None
) -> _Slopes:
    """The slopes of all the pieces of the `samples`."""
    names: list[str] = []

    def of(hour: Inputs) -> tuple[Hourly, ...]:
        offers = merit_order.offers_of(plant, hour, max_price, over_cap)
        names[:], slopes = zip(*named_slopes(plant, offers), strict=True)
        running = running_slopes(plant, hour, max_price) if over_cap is None else ()
        names.extend(["generator"] * len(running))
        return slopes + running

    named = list(zip(map(jnp.asarray, jax.vmap(of)(samples)), names, strict=True))
    imports: list[Any] = [UNLIMITED, *(x.min() for x, name in named if name == "import")]
    return _Slopes(
        jnp.concatenate([x for x, name in named if name in ("free", "export", "import")]),
        reduce(jnp.minimum, imports),
        [slopes[jnp.array([0, -1])] for slopes, name in named if name.startswith("generator")],
        {
            priority: jnp.stack([slopes[0] for slopes, name in named if name == priority])
            for priority in merit_order.PRIORITIES
            if priority in names
        },
    )


def _priced(slopes: _Slopes, count: int) -> _Values:
    """`count` of the slopes that come from prices. A generator's come first."""
    if not slopes.generators:
        return _spread(slopes.varying, count)
    own = min(len(slopes.generators), count // 2)
    engines = _spread(jnp.concatenate(slopes.generators), max(own, 2))
    return jnp.concatenate([engines, _spread(slopes.varying, count - len(engines))])


def _distinct_first(values: _Values) -> _Values:
    """The distinct `values` in order, and then the highest in the place of each repeat."""
    values = jnp.sort(values)
    return jnp.sort(jnp.where(jnp.diff(values, prepend=-jnp.inf) > 0, values, values[-1]))


def for_schedule(plant: Plant, samples: Inputs, max_price: Hourly, count: int) -> Thresholds:
    """Up to `count` thresholds in order. The last is repeated to fill a whole `BLOCK`.

    Each is just above a slope. So among hours of one price, the battery charges late and discharges
    early, which loses least to self-discharge.
    """
    found = _slopes(plant, samples, max_price)
    above = jnp.concatenate(list(found.priorities.values()))
    slopes = jnp.concatenate([_priced(found, count - len(above)), above])
    slopes = jnp.pad(lax.stop_gradient(slopes), (0, -count % BLOCK), "edge")
    slopes = _distinct_first(slopes)
    return slopes + 1e-5 * jnp.abs(slopes)


def rank_of(price: Scalar, unit: Scalar) -> Array:
    """A price on a scale that is even near zero, and logarithmic beyond one `unit`."""
    return jnp.arcsinh(price / unit)


def for_store(
    plant: Plant,
    year: Inputs,
    form: LinearForm,
    max_price: Hourly,
    unit: Hourly,
    count: int,
    capped: bool,
) -> Thresholds:
    """`count` rising thresholds for one store of a joint plan.

    A few part the priorities, and span a cap's worth. Up to three quarters of the others lie on
    each side of its own slopes. The rest are even by `rank_of`, as another store's energy can have
    any worth.
    """
    stride = len(year.load) // _SAMPLES | 1  # with no factor of a day, so as to meet all its hours
    stride += 2 * (stride % 3 == 0)
    plant, hours, form = lax.stop_gradient((plant, year, form))
    hours, form = jax.tree.map(lambda x: x[::stride] if jnp.ndim(x) else x, (hours, form))
    prices = [
        x for own in backup.generator_costs(plant, hours) for x in (own.marginal, own.at_full_load)
    ]
    if plant.grid:
        prices += [backup.import_cost(plant, hours), larger(backup.export_value(plant, hours), 0)]
    kept = plant.inverter.efficiency if plant.inverter else 1
    ways = (kept, 1 / kept) if plant.inverter and form.outlets else (1,)
    slopes = [(x * way + form.intake_cost) / form.charge_efficiency for x in prices for way in ways]
    slopes += [(x * kept - own.cost) * own.efficiency for x in prices for own in form.outlets]
    every = jnp.concatenate([jnp.ravel(x) for x in (0 * unit, *slopes)])

    per_kwh = 1 / jnp.mean(form.charge_efficiency)
    above = [1.5, 3, 7, 20, 70, 400] if capped else [2, 20, 70, 400]
    above += [5e3] * bool(form.outlets)  # to hold energy for the load, it may cut the EVs
    margins = 1e-4 * jnp.abs(every) + 4 * CYCLING * per_kwh
    sides = jnp.concatenate([every - margins, every + margins])
    rest = count - len(above) - 1
    own = _distinct_first(_spread(sides, rest * 3 // 4))
    index, used = jnp.arange(rest), count_distinct(own)
    even = unit * jnp.sinh(rank_of(max_price, unit) * (index + 1 - used) / (rest - used))
    below = jnp.where(index < used, jnp.pad(own, (0, rest - len(own))), even * per_kwh)
    fixed = jnp.append(max_price * jnp.array(above), 4 * CYCLING) * per_kwh
    return jnp.sort(jnp.concatenate([below, fixed])).astype(max_price.dtype)


def band_edges(
    plant: Plant, samples: Inputs, max_price: Hourly, over_cap: Scalar, count: int
) -> _Values:
    """The edges of `count` bands of thresholds. Any that are not needed come last, with no width.

    A cap changes nothing for a threshold below the cheapest import, so they start there. In the top
    band, stored energy is worth more than a higher peak, as it is for an outage.
    """
    found = _slopes(plant, samples, max_price, over_cap)
    above, least = found.priorities["over cap"], jnp.maximum(found.cheapest_import, 0)
    found = found._replace(varying=jnp.maximum(found.varying, least))
    inner, top = jnp.maximum(_priced(found, count - len(above)), least), 2 * above.max()
    return _distinct_first(jnp.concatenate([inner, above, top[None]]))


def count_distinct(thresholds: Array) -> Array:
    """How many of the `thresholds`, along the first axis, come before the repeats of the last."""
    return 1 + (thresholds < thresholds[-1]).sum(0, dtype=jnp.int32)


def boundaries(thresholds: Array) -> Array:
    """The slopes above which the next of the ordered `thresholds`, on the first axis, is nearer.

    So the count of those below a slope is the index of the first threshold that is nearest to it.
    """
    following = jnp.concatenate([thresholds[1:], thresholds[-1:]])
    return jnp.where(following > thresholds, (thresholds + following) / 2, jnp.inf)
