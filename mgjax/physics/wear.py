"""A battery's capacity, heat and ageing (Totarabank, equations 22-27). Temperatures are in °C."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

ZERO_CELSIUS = 273.15

# Ranges at which the damage law is sampled. Each is 1.26 times the last.
_KNOTS = np.r_[0, np.geomspace(0.002, 1, 28)]
BANDS = _KNOTS[:-1]
_FOLLOWED = np.pad(BANDS, (0, 4))  # 32 fill whole vector registers, and take half as long as 28


def relative_capacity(temp_air: ArrayLike, coefficients: tuple[ArrayLike, ...]) -> Array:
    """The share of its rating that a battery can hold (Totarabank, equation 25).

    Args:
        temp_air: °C, a scalar or [hours].
        coefficients: Those of a polynomial in `temp_air`, each a scalar, with the constant first.

    Returns:
        A share from 0 to 1, in the shape of `temp_air`.
    """
    return jnp.clip(jnp.polyval(jnp.array(coefficients[::-1]), jnp.asarray(temp_air)), 0, 1)


def steady_warming(
    c_rate: ArrayLike, voltage: ArrayLike, resistance: ArrayLike, conductance: ArrayLike
) -> Array:
    """How far above the air a 1 kWh pack's temperature settles.

    The heat is I²R, where Totarabank's equation 23 has V²/R.

    Args:
        c_rate: Its power, kW per kWh, a scalar or [hours].
        voltage: V.
        resistance: Ω.
        conductance: Its heat loss to the air, W/K.

    Returns:
        °C, in the arguments' broadcast shape.
    """
    return jnp.square(1000 * c_rate / voltage) * resistance / conductance


def inner_temperature(
    before: ArrayLike, temp_air: ArrayLike, warming: ArrayLike, time_constant: ArrayLike
) -> Array:
    """A pack's temperature one hour later (Totarabank, equation 23).

    Args:
        before: Its temperature now, °C.
        temp_air: °C.
        warming: The °C above the air at which it would settle, from `steady_warming`.
        time_constant: Its mass times its specific heat over its conductance, in seconds.

    Returns:
        °C, in the arguments' broadcast shape.
    """
    steady = jnp.add(temp_air, warming)
    return steady + (before - steady) * jnp.exp(-3600 / time_constant)


def calendar_fade(temperature: ArrayLike, rate: ArrayLike, activation: ArrayLike) -> Array:
    """The capacity that a battery loses to time in an hour (Totarabank, equation 22).

    Args:
        temperature: The pack's, °C, a scalar or [hours].
        rate: The share lost in an hour, before the Arrhenius factor.
        activation: Kelvin. That factor is exp(-activation / absolute temperature).

    Returns:
        A share of its capacity, in the arguments' broadcast shape.
    """
    return jnp.exp(-jnp.divide(activation, jnp.add(temperature, ZERO_CELSIUS))) * rate


def rainflow(
    series: ArrayLike,
) -> tuple[Float[np.ndarray, " cycles"], Float[np.ndarray, " cycles"]]:
    """Count the cycles in a series (ASTM E1049). This is plain NumPy, and cannot be traced.

    Args:
        series: Values in any unit, [hours].

    Returns:
        Each cycle's range, in that unit, and its count, 1 or 0.5. Both are [cycles].
    """
    values = np.asarray(series, float)
    values = values[np.r_[True, np.diff(values) != 0][: len(values)]]
    turns = np.r_[True, np.diff(np.sign(np.diff(values))) != 0, True][: len(values)]
    stack: list[float] = []
    cycles = []
    for point in values[turns].tolist():
        stack.append(point)
        while len(stack) > 2 and abs(stack[-1] - stack[-2]) >= abs(stack[-2] - stack[-3]):
            starts_here = len(stack) == 3
            cycles.append((abs(stack[-2] - stack[-3]), 0.5 if starts_here else 1.0))
            del stack[-3 : -2 if starts_here else -1]
    cycles += [(span, 0.5) for span in np.abs(np.diff(stack))]
    ranges, counts = np.reshape(cycles, (-1, 2)).T
    return ranges, counts


def cycle_damage(soc: ArrayLike, coefficient: float, exponent: float) -> float:
    """The wear from a battery's cycles, counted by `rainflow` (Totarabank, equations 26-27).

    Args:
        soc: Its level as a share of its size, [hours].
        coefficient, exponent: A cycle uses coefficient x depth^exponent of its life.

    Returns:
        The share of its life that is used.
    """
    ranges, counts = rainflow(soc)
    return float(coefficient * counts @ ranges**exponent)


class Followers(NamedTuple):
    """Rainflow counting with no stack, so that it can run inside a scan.

    The sum of count x max(range - h, 0) over all cycles is half the distance moved by a follower
    with the dead band h. There is one follower for each of `BANDS`.
    """

    low: Float[Array, " bands"]  # each follower rests between these two states of charge
    high: Float[Array, " bands"]

    @classmethod
    def at(cls, soc: Float[Array, ""]) -> "Followers":
        """The followers at rest round a state of charge."""
        half = jnp.asarray(_FOLLOWED / 2, soc.dtype)
        return cls(soc - half, soc + half)

    def follow(self, soc: Float[Array, ""]) -> tuple["Followers", Float[Array, " bands"]]:
        """The followers at the next state of charge, and the distance that each has moved."""
        low, high = self.at(soc)
        moved = jnp.maximum(jnp.maximum(low - self.high, self.low - high), 0)
        return Followers(jnp.clip(self.low, low, high), jnp.clip(self.high, low, high)), moved


def estimated_damage(moved: Array, coefficient: ArrayLike, exponent: ArrayLike) -> Float[Array, ""]:
    """The share of a life used as the followers `moved`, with the law straight between knots."""
    knots = jnp.asarray(_KNOTS, moved.dtype)
    slopes = jnp.diff(jnp.pad(knots[1:] ** exponent, (1, 0))) / jnp.diff(knots)
    # The lines lie above the curve by up to this share, so half of it is taken off.
    bulge = exponent * (exponent - 1) * np.log(_KNOTS[-1] / _KNOTS[-2]) ** 2 / 8
    cycles = (jnp.diff(slopes, prepend=0) * moved[: len(BANDS)]).sum() / 2
    return cycles * coefficient / (1 + bulge / 2)
