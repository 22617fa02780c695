"""A new component type: a tidal turbine, sized beside a battery and a diesel set."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

import mgjax
from mgjax.extend import Context, Need, Source


@mgjax.register("tidal")
class TidalTurbine(Source):
    current: str = "current"  # the series of the water's speed
    cut_in: float = 0.7  # m/s
    rated_speed: float = 2.5

    def resources(self) -> Iterator[Need]:
        yield Need("current", self.current, "speed")

    def output(self, context: Context) -> Array:
        speed = context.series(self.current)
        return jnp.where(speed < self.cut_in, 0, jnp.minimum(speed / self.rated_speed, 1) ** 3)


def island() -> mgjax.Study:
    hours = np.arange(8760)
    # The moon's and the sun's tides, which beat to give springs and neaps.
    tide = 2.2 * np.sin(2 * np.pi * hours / 12.42) + 0.7 * np.sin(2 * np.pi * hours / 12)
    diesel = {"type": "generator", "size": 60, "fuel_slope": 0.3, "fuel_price": 1.6}
    return mgjax.build_study(
        {
            "format": 3,
            "project": {"years": 20, "discount_rate": 0.06},
            "series": {"load": np.full(8760, 50.0), "current": np.abs(tide)},
            "components": {
                "turbine": {"type": "tidal", "size": {"max": 400}, "capital": 6000, "om": 150},
                "battery": {"type": "battery", "size": {"max": 1000}, "capital": 500},
                "diesel": diesel,
            },
        }
    )


if __name__ == "__main__":
    mgjax.configure()
    print(mgjax.size(island()))
