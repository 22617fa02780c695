"""`run` plans on the forecast, and settles on the actual series."""

from functools import partial

import jax
import numpy as np
import pytest

from mgjax.dispatch.controllers.day_ahead import Horizon
from mgjax.dispatch.devices import Battery
from mgjax.dispatch.loops.sequential import SEQUENTIAL
from mgjax.dispatch.loops.time_parallel import TIME_PARALLEL
from mgjax.dispatch.plant import Grid, Plant
from mgjax.dispatch.run import run
from mgjax.dispatch.types import Inputs, TimeBase


@pytest.mark.parametrize("loop", [SEQUENTIAL, pytest.param(TIME_PARALLEL, marks=pytest.mark.slow)])
def test_a_wrong_forecast_moves_the_battery_and_the_actual_prices_are_billed(loop):
    battery = Battery(name="battery", size=12.0, soc_initial=0.0)
    plant = Plant().with_devices([battery, Grid(name="grid", size=50.0)])
    dear_evening = np.repeat([0.1, 0.3], 12)
    forecast = Inputs(np.ones(24), import_price=dear_evening, export_price=np.zeros(24))
    actual = forecast._replace(import_price=dear_evening[::-1])
    totals, flows = jax.jit(partial(run, loop=loop), static_argnums=1)(
        plant, Horizon(), actual, forecast
    )
    assert flows.of(battery)["level"][11] == pytest.approx(12)
    assert totals.grid_cost == pytest.approx(24 * 0.3)


def test_a_step_other_than_an_hour_is_refused():
    with pytest.raises(ValueError, match="one hour"):
        TimeBase(step_hours=0.25)
