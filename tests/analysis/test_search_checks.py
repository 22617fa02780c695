"""Searches that would mislead or never end: faulty optimisers, idle keys and vast budgets."""

import random
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from systems import SUN, problems, study

import mgjax
from mgjax.analysis import sizing, sweep_points
from mgjax.analysis.optimising import trials
from mgjax.analysis.optimising.runs import idle_keys
from mgjax.search import AntColony, LevyMothFlame, ParticleSwarm, Space, minimise

pytestmark = pytest.mark.extra_simulations(False)

BOX = Space([-5, -5], [5, 5])
BATTERY = {
    "size": {"max": 300},
    "power": {"min": 5, "max": 50},
    "charge_efficiency": {"min": 0.8, "max": 0.9},
    "capital": 9000,
}


def bowl(points):
    return (points**2).sum(axis=1)


def optimiser(move):
    @jax.tree_util.register_dataclass
    @dataclass(frozen=True)
    class Own:
        def init(self, positions):
            return ()

        def update(self, state, key, positions, score, iteration, total):
            return state, move(key, positions, iteration)

    return Own()


def scatter(key, positions, iteration):
    return jax.random.uniform(key, positions.shape)


@pytest.fixture(scope="module")
def site():
    """Its battery never pays."""
    parts = {
        "pv": {"profile": "sun", "size": {"max": 50}, "capital": 1000},
        "battery": BATTERY,
        "grid": {"import_price": 0.3},
    }
    search = {"population": 16, "iterations": 10, "gradient_steps": 0}
    return study(parts, series={"sun": SUN}, search=search)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("instance", "place"),
    [
        (LevyMothFlame(exponent=2), "LevyMothFlame.exponent"),
        (ParticleSwarm(inertia=np.float32("nan")), "ParticleSwarm.inertia"),
        (AntColony(archive=1), "AntColony.archive"),
    ],
)
def test_an_instance_is_refused_the_settings_that_a_study_is(site, instance, place):
    assert list(problems(minimise, bowl, BOX, instance)) == [place]
    assert list(problems(mgjax.size, site, algorithm=instance)) == [place]
    nothing_runs = {"progress": pytest.fail}
    assert list(problems(mgjax.compare, site, ["mfo", instance], **nothing_runs)) == [place]


GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "move",
    [
        lambda key, x, _: x + GENERATOR.normal(size=x.shape),
        lambda key, x, _: x * random.random(),
        lambda key, x, _: x[GENERATOR.permutation(len(x))],
        lambda key, x, _: jax.vmap(lambda row: row + GENERATOR.random(2))(x),
        lambda key, x, _: jax.random.uniform(jax.random.key(GENERATOR.integers(2**31)), x.shape),
    ],
)
def test_random_numbers_that_would_be_frozen_are_refused(move):
    assert "jax.random" in problems(minimise, bowl, BOX, optimiser(move))["Own"]


@pytest.mark.slow
def test_constants_and_callbacks_are_not_taken_for_frozen_numbers():
    def move(key, x, _):
        form = jax.ShapeDtypeStruct(x.shape, x.dtype)
        halved = jax.pure_callback(lambda y: y / 2, form, x, vmap_method="sequential")
        return halved + np.full(2, 0.25)

    assert minimise(bowl, BOX, optimiser(move), population=4, iterations=20).costs[-1] < 1e-6


def test_an_optimiser_that_returns_only_nan_is_refused():
    broken = optimiser(lambda key, x, _: x.at[:, 1].set(jnp.nan))
    assert "NaN" in problems(minimise, bowl, BOX, broken)["Own"]


@pytest.mark.slow
def test_points_lost_to_nan_are_counted_in_a_note(site, caplog):
    fading = optimiser(lambda key, x, now: jnp.where(now < 4, scatter(key, x, now), jnp.nan))
    found = mgjax.compare(site, {"fading": fading, "sound": optimiser(scatter)}, seeds=2)
    (note,) = (note for note in found.notes if "NaN" in note)
    assert note.startswith("fading returned NaN for 192 of its 320 points")
    assert found.runs.evaluations.tolist() == [64, 64, 160, 160]
    assert "NaN for 192" in caplog.text
    assert "NaN for 96" in mgjax.size(site, algorithm=fading).notes[0]


@pytest.mark.slow
def test_a_battery_with_no_size_has_no_power_anywhere(site):
    idle = {"battery": 0, "battery.power": 0, "battery.charge_efficiency": 0.8}
    result = mgjax.size(site)
    assert idle.items() <= result.design.items()
    assert not result.at_bound
    assert mgjax.simulate(site, result.design).npc == result.npc
    assert idle.items() <= mgjax.size(site, alternatives=True).design.items()
    cheap = site.with_overrides({"components.battery.capital": 10})
    assert mgjax.sweep(cheap, without="battery")["size_battery.power"].gt(0).tolist() == [1, 0]
    runs = mgjax.compare(site, "mfo", seeds=3).runs
    assert runs.query("size_battery == 0")["size_battery.power"].max() == 0


def test_a_key_is_idle_only_without_its_component_at_any_time():
    later = {"size": {"max": 9}, "additions": [{"after_years": 5, "size": {"max": 9}}]}
    diesel = {"size": 20, "fuel_price": 1, "charge_to": {"min": 0.2, "max": 1}}
    site = study({"battery": later | {"power": {"max": 9}}, "generator": diesel})
    design = dict.fromkeys(site.variables, 1) | {"battery": 0}
    assert not list(idle_keys(site, design))
    design["battery.addition_1"] = 0
    assert list(idle_keys(site, design)) == ["battery.power", "generator.charge_to"]


@pytest.mark.slow
def test_a_sweep_of_an_optimisers_key_shows_the_optimisers_own_results(site):
    vary = {"search.levy-mfo.scale": [0, 0.3]}
    table = mgjax.sweep(site, vary)
    for scale, npc in zip(*vary.values(), table.npc, strict=True):
        alone = site.with_overrides({"search.levy-mfo.scale": scale, "search.polish": False})
        assert npc == pytest.approx(mgjax.size(alone).npc, rel=1e-9)
    assert table.npc.nunique() == 2
    assert "not polished" in table.attrs["notes"][0]
    assert "multiplied" not in table.attrs["labels"]["search.levy-mfo.scale"][0]
    polished = mgjax.sweep(site.with_overrides({"search.polish": True}), vary)
    assert (polished.npc < table.npc).all()
    assert "polish hides" in polished.attrs["notes"][0]


def test_a_sweep_of_another_optimisers_key_is_refused(site):
    refusal = problems(mgjax.sweep, site, {"search.pso.inertia": [0.1, 0.9]})
    assert 'search.algorithm = "pso"' in refusal["search.pso.inertia"]


@pytest.mark.parametrize(
    "ask",
    [
        mgjax.size,
        mgjax.compare,
        mgjax.pareto,
        lambda site: mgjax.sweep(site, {"components.pv.capital": [1, 2]}),
    ],
)
def test_a_search_of_days_says_so_before_it_starts(site, ask, caplog, monkeypatch):
    def start(*_, **__):
        raise KeyboardInterrupt

    for module, name in (sizing, "solve"), (trials, "search_all"), (sweep_points, "size_each"):
        monkeypatch.setattr(module, name, start)
    monkeypatch.setattr(mgjax.analysis.optimising.duration, "usable_cores", lambda: 2)
    vast = {
        "search.population": 20_000,
        "search.iterations": 50_000,
        "dispatch.strategy": "optimal",
    }
    for changes, warnings in ({}, 0), (vast, 1):
        with pytest.raises(KeyboardInterrupt):
            ask(site.with_overrides(changes))
        assert caplog.text.count(" days in all") == len(caplog.records) == warnings
