"""What a user's own code does with the released records must reach the result."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from systems import HOUR, SUN, TIERED_TARIFF, problems, study

import mgjax
from mgjax import dispatch, extend

pytestmark = pytest.mark.extra_simulations(False)

PV = {"pv": {"profile": "sun", "size": 30}}


class Borrowing(extend.Strategy):
    """It runs the year with a battery, a panel and a generator that the study lacks."""

    def operate(self, plant, inputs, limits):
        more = {
            "battery": dispatch.Battery(size=20.0, soc_initial=0.0),
            "renewables": (*plant.renewables, dispatch.Renewable(size=10.0)),
            "generators": (dispatch.Generator(size=50.0),),
        }
        return dispatch.greedy(replace(plant, **more), inputs._replace(resources=(SUN, SUN)))


class FromScratch(extend.Strategy):
    """It builds its records from the fields that release 2 had."""

    def operate(self, plant, inputs, limits):
        totals, flows = dispatch.greedy(plant, inputs)
        return dispatch.Totals(*totals[:-1]), dispatch.Flows(*flows[:-1])


class Planning(FromScratch):
    plans_ahead = True


class Fragile(extend.Battery):
    def exact_totals(self, part, year):
        return year.totals._replace(cycle_damage=np.float64(0.25))

    def use(self, part, year):
        return extend.Use(wear=year.totals.cycle_damage)


@pytest.fixture(scope="module", autouse=True)
def registered():
    kinds = {"borrowing": Borrowing, "from-scratch": FromScratch, "fragile": Fragile}
    kinds["planning"] = Planning
    for name, kind in kinds.items():
        mgjax.register(name)(kind)
    yield
    for name, kind in kinds.items():
        del kind.registry[name]


def simulate(parts, **tables):
    return mgjax.simulate(study(parts, series={"sun": SUN}, **tables))


def test_a_strategy_may_run_a_plant_with_more_devices():
    limit = {"renewable_min": 0.1}
    found = simulate(PV, dispatch={"strategy": "borrowing"}, constraints=limit)
    real = {"battery": {"size": 20, "soc_initial": 0.0}, "generator": {"size": 50}}
    real = simulate(real | {"pv": PV["pv"] | {"size": 40}}, constraints=limit)
    columns = ["charge", "discharge", "level", "dumped"]
    np.testing.assert_allclose(found.hourly[columns], real.hourly[columns], atol=1e-9)
    assert found.constraints["renewable_min"] == pytest.approx(real.constraints["renewable_min"])


@pytest.mark.slow
def test_a_strategy_that_is_replanned_may_have_a_battery_with_a_cycling_cost():
    parts = PV | {"battery": {"size": 20, "cycling_cost": 0.02}, "grid": {"tariff": TIERED_TARIFF}}
    found = simulate(parts, dispatch={"strategy": "planning"})
    assert found.npc == pytest.approx(simulate(parts).npc, rel=1e-6)


def test_outages_start_from_the_levels_in_a_strategys_own_records():
    parts = PV | {
        "supercapacitor": {"size": 30},
        "biomass": {"size": 8, "efficiency": 0.3, "feedstock": 2},
    }
    own, plain = (
        simulate(parts, dispatch={"strategy": x}, resilience={"outage_hours": 24}).hourly
        for x in ("from-scratch", "greedy")
    )
    assert plain.outage_hours_survived.nunique() > 5
    assert own.equals(plain)


def test_a_battery_type_keeps_its_own_damage_and_must_come_first():
    fragile, plain = {"fragile": {"size": 20}}, {"battery": {"size": 20}}
    assert simulate(PV | fragile | plain).operation["fragile"]["life_years"] == 4
    assert "Put it before" in problems(study, plain | fragile)["components.fragile"]


def test_a_rule_sees_the_series_of_a_machine_that_is_absent():
    plant = dispatch.Plant(battery=dispatch.Battery(size=100.0))
    inputs = dispatch.Inputs(np.ones(48), midnight=1.0 * (HOUR[:48] % 24 == 0))
    spare = replace(plant, generators=(dispatch.Generator(size=5.0),))
    flows = dispatch.greedy(spare, inputs, rule=lambda hour, surplus, soc: -hour.midnight)[1]
    np.testing.assert_allclose(flows.battery, -inputs.midnight, atol=1e-6)


def test_a_years_records_have_one_structure_with_or_without_a_machine():
    plant = dispatch.Plant(supercapacitor=dispatch.Supercapacitor(size=9.0))
    plants = plant, replace(plant, biomass=dispatch.Biomass(size=1.0))
    one, other = (jax.eval_shape(dispatch.greedy, x, dispatch.Inputs(np.ones(24))) for x in plants)
    assert one == other
    assert one[0].components is None
