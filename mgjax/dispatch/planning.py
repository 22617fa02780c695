"""The two passes that day-ahead and optimal dispatch share. Together they solve a linear programme.

An hour's cost is convex and piecewise linear in the change of the battery's level (`pieces`). Give
stored energy a worth, called a threshold, and the hour's best move is to take every piece that
costs less. So a backward pass of adds and clips finds, for each threshold, the level up to which
stored energy is worth that much. A forward pass then takes each piece as far as the target for its
own slope. The strategies differ in how far they look, and in which thresholds they keep.
"""

from collections.abc import Iterable
from functools import reduce

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mgjax.arrays import Hourly
from mgjax.dispatch import backup
from mgjax.dispatch.plant import Battery, Plant

Thresholds = Float[Array, " thresholds"]  # money per kWh of level, or a kWh for each of those


def require_plannable(plant: Plant, strategy: str) -> None:
    """Refuse a plant whose hour is not a convex function of one battery's level."""
    if backup.can_overproduce(plant):
        raise ValueError(f"{strategy} dispatch cannot treat a generator's min_load or charge_to")
    if plant.hybrid or plant.market:
        raise ValueError(f"{strategy} dispatch can treat no store but the battery, and no market")
    if plant.devices:
        raise ValueError(f"{strategy} dispatch cannot treat a device of your own; use greedy")


def move_at(
    thresholds: Thresholds, lowest: Hourly, slopes: Iterable[Hourly], lengths: Iterable[Hourly]
) -> Thresholds:
    """The hour's best change of level at each threshold, with no regard to full or empty."""
    move = jnp.broadcast_to(lowest, thresholds.shape)
    for slope, length in zip(slopes, lengths, strict=True):
        move = jnp.where(slope < thresholds, move + length, move)  # one masked instruction
    return move


def follow(
    kept: Hourly, lowest: Hourly, reaches: Iterable[Hourly], targets: Iterable[Hourly], room: Hourly
) -> tuple[Hourly, Hourly]:
    """The energy above the floor at the hour's end, and the change that the battery is asked for.

    `kept` is the energy that it starts with, `lowest` and `reaches` are those of its
    `Pieces`, and `targets` has a closing level for each piece.
    """
    moves = (jnp.minimum(target - kept, end) for end, target in zip(reaches, targets, strict=True))
    change = reduce(jnp.maximum, moves, jnp.maximum(lowest, -kept))
    return jnp.minimum(kept + change, room), change


def power_for(battery: Battery, change: Hourly) -> Hourly:
    """The kW at the terminals that make a `change` of level."""
    return jnp.maximum(
        change * (1 / battery.charge_efficiency), change * battery.discharge_efficiency
    )
