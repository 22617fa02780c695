"""A new kind of store: a flywheel, which loses energy to drag but never wears out by cycling."""

from collections.abc import Mapping

import jax.numpy as jnp

import mgjax
from mgjax.extend import Device, Key, LinearForm, Outlet, Scalar


@mgjax.register("flywheel")
class Flywheel(Device):
    c_rate: float = Key(2.0, "power", "kW/kWh")
    drag: float = Key(0.03, "energy lost in an hour", "%")

    def power_limits(
        self, size: Scalar, level: Scalar, hour: Mapping[str, Scalar]
    ) -> tuple[Scalar, Scalar]:
        kept = level * (1 - self.drag)
        return jnp.minimum(kept, self.c_rate * size), jnp.minimum(size - kept, self.c_rate * size)

    def next_level(
        self, size: Scalar, level: Scalar, power: Scalar, hour: Mapping[str, Scalar]
    ) -> Scalar:
        return level * (1 - self.drag) + power


@mgjax.register("planned_flywheel")
class PlannedFlywheel(Flywheel):
    def linear_form(self, size: Scalar, series: Mapping[str, Scalar]) -> LinearForm:
        power = self.c_rate * size
        return LinearForm(
            capacity=size, most_intake=power, outlets=(Outlet(power),), retention=1 - self.drag
        )


def village() -> mgjax.Study:
    wheel = {"type": "flywheel", "size": {"max": 2000}, "capital": 150}
    return mgjax.load_study("sand-point", {"components.wheel": wheel})


if __name__ == "__main__":
    mgjax.configure()
    print(mgjax.size(village()))
