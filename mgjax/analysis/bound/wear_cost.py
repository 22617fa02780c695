"""The least that a kW or kWh can cost to own, when its life depends on how it is run.

That cost is neither convex nor monotone in wear: it jumps wherever one more replacement is needed,
and downwards if salvage is undiscounted. So it is replaced by its lower convex envelope.
"""

import jax
import numpy as np

from mgjax import dispatch, economics
from mgjax.analysis.bound.linear_programme import Vector
from mgjax.arrays import Scalar
from mgjax.components.base import Part
from mgjax.components.machine import WornByTheHour
from mgjax.components.store import Store
from mgjax.dispatch.devices import LinearStore
from mgjax.engine.model import Model
from mgjax.physics import wear as physics

MOST_LIVES = 2048  # in the project, for a component whose life is not fixed
# Where a range of wear is sampled: closest at its low end, where most designs are.
_SAMPLES = np.linspace(0, 1, 8192) ** 2

_present_cost = jax.jit(economics.present_cost, static_argnames="salvage")


def _calendar_wear(ageing: dispatch.Ageing, air: Vector, warming: float) -> float:
    """The share of life that time takes from a pack which is always warmed by `warming` °C."""
    lag = np.exp(-3600 / ageing.time_constant)
    inner = air.copy()
    for hour in range(len(air)):
        inner[hour] = inner[max(hour - 1, 0)] * lag + (air[hour] + warming) * (1 - lag)
    with jax.enable_x64(True):
        fade = physics.calendar_fade(
            inner - physics.ZERO_CELSIUS, ageing.calendar_rate, ageing.calendar_activation
        )
    return float(np.sum(np.asarray(fade)) / ageing.end_of_life_fade)


def life_in_use(part: Part) -> tuple[str, float] | None:
    """The key that ends its life by use, and its cycles or hours, if it has one."""
    keys = {Store: "life_cycles", WornByTheHour: "life_hours"}
    key = next((key for kind, key in keys.items() if issubclass(part.keys.kind, kind)), None)
    life = getattr(part.component, key) if key else None
    return (key, float(life)) if key and life else None


def wear_range(model: Model, part: Part) -> tuple[float, float]:
    """The least and the most of its life that `part` could use in a year, however it is run."""
    device, hours = part.device, len(model.inputs.load)
    least = most = 0.0 if part.life_years is None else float(1 / part.life_years)
    use: Scalar = hours
    if isinstance(device, LinearStore):
        c_rate = 1 / device.charge_efficiency  # no more than fills it
        c_rate = min(device.c_rate, c_rate) if getattr(device, "power", None) is None else c_rate
        use = hours * c_rate / 2
        if ageing := getattr(device, "ageing", None):
            cool, hot = (
                _calendar_wear(
                    ageing, np.asarray(model.inputs.of(device)["battery_air"]), float(warming)
                )
                for warming in (0, ageing.warming * c_rate**2)
            )
            # An hour ends half a cycle at most, and no cycle is deeper than the size.
            cycled = float(ageing.cycle_coefficient * hours / 2)
            least, most = max(least, min(cool, hot)), max(most, cool, hot, cycled)
    life = life_in_use(part)
    return least, most if life is None else max(most, float(use / life[1]))


def _costs(model: Model, part: Part, wear: Vector) -> tuple[Vector, Vector]:
    """At each `wear`, the present cost of replacements, and of the rest of owning it."""
    with jax.enable_x64(True):
        cost = jax.device_get(
            _present_cost(
                rate=model.discount_rate,
                years=model.years,
                wear=wear,
                capital=part.prices.capital * (1 - (part.grant_share or 0)),
                replacement=part.prices.replacement,
                om=part.prices.om,
                salvage=model.salvage,
            )
        )
    return cost.replacement, cost.capital + cost.om - cost.salvage


def _lower_hull(x: Vector, y: Vector) -> tuple[Vector, Vector]:
    corners: list[tuple[float, float]] = []
    for x2, y2 in sorted(zip(x.tolist(), y.tolist(), strict=True)):
        while len(corners) > 1:
            (x0, y0), (x1, y1) = corners[-2:]
            if (y1 - y0) * (x2 - x0) < (y2 - y0) * (x1 - x0):
                break
            corners.pop()
        corners.append((x2, y2))
    return np.array(corners)[:, 0], np.array(corners)[:, 1]


def envelope(model: Model, part: Part, least: float, most: float) -> tuple[Vector, Vector]:
    """The corners, as wear and cost, of a convex function that is never above the cost of owning.

    It holds from a wear of `least` to one of `most`, which must not mean more than `MOST_LIVES`.
    """
    lowest = np.array([least])
    at_least = np.add(*_costs(model, part, lowest))
    if least == most:
        return lowest, at_least
    jumps = np.clip(np.arange(1, MOST_LIVES + 1) / model.years, least, most)
    edges = np.sort(np.r_[least + (most - least) * _SAMPLES, jumps])
    # Between two edges, salvage is linear in wear and the replacements' cost is monotone. So the
    # line that has the lesser of the latter at both ends is below the cost all the way.
    starts, ends = edges[:-1], edges[1:]
    just_after = starts * (1 + 1e-14)  # a jump comes just after its edge
    (early, first), (late, last) = (_costs(model, part, one) for one in (just_after, ends))
    replacements, wide = np.minimum(early, late), just_after < ends
    return _lower_hull(
        np.r_[lowest, starts[wide], ends[wide]],
        np.r_[at_least, (replacements + first)[wide], (replacements + last)[wide]],
    )
