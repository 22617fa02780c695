"""The linear form that a user's store states: it reaches the dispatch, and it is checked."""

import runpy
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from systems import HOUR, SUN, problems, study

import mgjax
from mgjax import extend
from mgjax.engine.model import model_of
from mgjax.extend import LinearForm, Need, Outlet

pytestmark = pytest.mark.extra_simulations(False)

INFLOW = 1 + np.sin(HOUR / 500)


class Reservoir(extend.Device):
    """A river fills it. A kWh pumps 2 units up, and a unit makes 0.4 kWh on its way down."""

    stated_turbine: float = 0.4
    stated_pump: float = 3.0
    stated_lift: float = 2.0

    def needs(self):
        yield Need("inflow", "inflow", "power")

    def power_limits(self, size, level, hour):
        held = 0.999 * level + hour["inflow"]
        return jnp.minimum(0.4 * held, 5), jnp.clip((size - held) / 2, 0, 3)

    def next_level(self, size, level, power, hour):
        moved = jnp.where(power > 0, 2 * power, power / 0.4)
        return jnp.minimum(0.999 * level + hour["inflow"] + moved, size)

    def linear_form(self, size, series):
        turbine = (Outlet(5.0, self.stated_turbine),)
        return LinearForm(
            size, self.stated_pump, self.stated_lift, turbine, 0.999, -series["inflow"]
        )


@pytest.fixture(scope="module", autouse=True)
def registered():
    before = dict(extend.Component.registry)
    mgjax.register("reservoir")(Reservoir)
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "flywheel.py"))
    yield
    extend.Component.registry.clear()
    extend.Component.registry.update(before)


def site(**keys):
    parts = {
        "reservoir": {"size": 100, "soc_initial": 0.5} | keys,
        "planned_flywheel": {"size": 20, "soc_initial": 0.5},
        "flywheel": {"size": 20, "soc_initial": 0.5},
        "pv": {"profile": "sun", "size": 40},
        "grid": {},
    }
    return study(parts, series={"inflow": INFLOW, "sun": SUN})


def test_the_dispatch_sees_the_stated_form_or_none():
    model = model_of(site())
    plant = model.plant(model.fixed)
    reservoir, planned, plain = (one.linear_form(plant, model.inputs) for one in plant.stores)
    np.testing.assert_allclose(reservoir.drain, -INFLOW)
    assert (planned.capacity, planned.most_intake, planned.retention) == (20, 40, 0.97)
    assert plain is None


@pytest.mark.slow
def test_a_planned_store_saves_what_a_battery_of_the_same_numbers_does():
    """The flywheel has a joint plan, and the lone battery has the other planner's."""
    prices = np.where(HOUR % 24 < 6, 0.1, 0.2) * np.random.default_rng(0).uniform(1, 2, len(HOUR))

    def saving(kind, **keys):
        parts = {kind: {"size": 100, "c_rate": 0.2} | keys, "grid": {"import_price": "buy"}}
        shop = study(
            parts, 30.0, series={"buy": prices}, format=3, dispatch={"strategy": "optimal"}
        )
        return 30 * prices.sum() - mgjax.simulate(shop).annual["grid_cost"]

    battery = saving("battery", self_discharge_per_day=24 * 0.01)
    assert battery > 365 * 100 * 0.1
    assert saving("planned_flywheel", drag=0.01) == pytest.approx(battery, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, None),
        ({"stated_pump": 4}, "power_limits lets it take 3 kW, but by the form that is 4."),
        (
            {"stated_turbine": 0.45},
            "lets it give 0.4 kW, but by the form that is 0.45",
        ),
        ({"stated_lift": 1.9}, "next_level gives 7 at 3 kW, but by the form that is 6.7."),
    ],
)
def test_a_form_that_differs_from_the_equations_gets_a_note(keys, words):
    notes = [note for note in mgjax.simulate(site(**keys)).notes if "linear_form" in note]
    assert [words in note and "of reservoir" in note for note in notes] == [True] * bool(words)


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ((100, 3), "gives a tuple"),
        (LinearForm(100, 3, outlets=Outlet(5)), "outlets=(Outlet(...),)"),
        (LinearForm(np.ones(24), 3), "capacity the shape (24,)"),
        (LinearForm(100, None), "NoneType as most_intake"),
        (LinearForm(100, np.where(HOUR == 9, np.nan, 3)), "most_intake that is not finite"),
        (LinearForm(100, 3, outlets=(Outlet(-5),)), "outlets[0].most as -5"),
        (LinearForm(100, 3, 0), "charge_efficiency as 0"),
        (LinearForm(100, 3, retention=99), "retention of 99"),
        (LinearForm(100, 3, 2, (Outlet(5, 0.6),)), "gives back 1.2 kWh for each kWh"),
    ],
)
def test_a_malformed_form_is_refused(form, words, monkeypatch):
    monkeypatch.setattr(Reservoir, "linear_form", lambda *_: form)
    assert words in problems(model_of, site())["components.reservoir"]
