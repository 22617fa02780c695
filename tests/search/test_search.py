import dataclasses
import functools
import itertools
import math
import typing

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mgjax.runtime import caches
from mgjax.search import (
    OPTIMISERS,
    LevyMothFlame,
    MixedDiscreteMothFlame,
    MothFlame,
    Score,
    Space,
    driver,
    exhaust,
    minimise,
    minimise_each,
)
from mgjax.search.interface import Lattice
from mgjax.search.moth_flame import flame_count, mantegna_sigma
from mgjax.study.schema.settings import Search

CENTRE = np.array([1.3, -2.7, 0.4, 3.1, -0.9])
BOX = Space(np.full(5, -5.0), 5.0)
every = pytest.mark.parametrize(
    "optimiser", [kind() for kind in OPTIMISERS.values()], ids=OPTIMISERS
)


def sphere(points):
    return ((points - CENTRE) ** 2).sum(1)


def test_the_flame_count_follows_its_formula():
    for moths, total in ((100, 200), (45, 300), (7, 4)):
        steps = np.arange(1, total + 1)
        expected = [math.floor(moths - step * (moths - 1) / total + 0.5) for step in steps]
        assert flame_count(moths, steps, total).tolist() == expected


def test_one_step_follows_the_equations():
    random, key, optimiser = np.random.default_rng(0), jax.random.key(0), MothFlame(spiral=0.7)
    old, moths = jnp.array(random.random((2, 6, 3)))
    scores = [Score(jnp.array(costs), jnp.zeros(6)) for costs in random.random((2, 6))]
    state, _ = optimiser.update(optimiser.init(old), key, old, scores[0], 1, 10)
    state, moved = optimiser.update(state, key, moths, scores[1], 6, 10)

    flames = np.vstack([old, moths])[np.argsort(np.r_[scores[0].cost, scores[1].cost])[:6]]
    np.testing.assert_array_equal(state.positions, flames)
    t = np.array(jax.random.uniform(key, (6, 3), minval=-1.6, maxval=1))
    for i in range(6):
        flame = flames[min(i, 2)]  # three flames are left
        spiral = abs(flame - moths[i]) * np.exp(0.7 * t[i]) * np.cos(2 * np.pi * t[i])
        np.testing.assert_allclose(moved[i], flame + spiral, atol=1e-5)


@pytest.mark.slow
def test_levy_steps_have_mantegnas_distribution():
    assert round(float(mantegna_sigma(1.5)), 6) == 0.696575
    still, score = jnp.zeros((2, 100_000)), Score(jnp.zeros(2), jnp.zeros(2))
    optimiser = LevyMothFlame(scale=2.0)
    _, steps = optimiser.update(optimiser.init(still), jax.random.key(1), still, score, 1, 10)
    random = np.random.default_rng(1)
    mu, nu = random.standard_normal((2, 10**6))
    expected = 2 * random.random(10**6) * 0.696575 * mu / abs(nu) ** (1 / 1.5)
    ranks = [0.01, 0.1, 0.3, 0.7, 0.9, 0.99]
    np.testing.assert_allclose(np.quantile(steps, ranks), np.quantile(expected, ranks), rtol=0.05)


def shifted(points, bumpiness):
    """A sphere, or with a bumpiness of 1, Ackley's function."""
    squares, waves = sphere(points), jnp.cos(2 * jnp.pi * (points - CENTRE)).mean(1)
    ackley = 20 + jnp.e - 20 * jnp.exp(-0.2 * jnp.sqrt(squares / 5)) - jnp.exp(waves)
    return jnp.where(bumpiness > 0, ackley, squares)


@functools.cache
def median_of_random_search(bumpiness):
    points = np.random.default_rng(0).uniform(-5, 5, (200 * 30 * 200, 5))
    return np.median(np.reshape(shifted(points, bumpiness), (200, -1)).min(1))


@pytest.mark.slow
@every
@pytest.mark.parametrize(("bumpiness", "factor"), [(0.0, 100), (1.0, 10)])
def test_it_beats_random_search_by_far(optimiser, bumpiness, factor):
    """Its median run is `factor` times better than random search's, by Wald's sequential test.

    Rounding changes each run, so every machine draws a new sample. ga-pso reaches the mark in three
    runs of four, and the median of seven would fail it on one machine in twelve. Going on until
    either side leads by ten fails it on one in 20,000, and passes a share of 0.4 on one in 60.
    """
    mark, lead = median_of_random_search(bumpiness) / factor, 0
    for seed in range(200):
        run = minimise(shifted, BOX, optimiser, args=(bumpiness,), population=30, seed=seed)
        lead += 1 if run.costs[-1] < mark else -1
        if abs(lead) == 10:
            break
    assert lead == 10


@pytest.mark.parametrize("optimiser", [MothFlame(), LevyMothFlame()], ids=["mfo", "levy"])
def test_moth_flame_closes_in_on_a_sphere(optimiser):
    runs = (minimise(shifted, BOX, optimiser, args=(0.0,), population=30, seed=s) for s in range(7))
    ends = [run.costs[-1] for run in runs]
    blind = sphere(np.random.default_rng(0).uniform(-5, 5, (30 * 200, 5))).min()
    assert np.median(ends) < blind / 1000


@pytest.mark.slow
@every
def test_a_seed_fixes_the_whole_history(optimiser):
    first, again, other = (
        minimise(shifted, BOX, optimiser, args=(0.0,), population=30, seed=s) for s in (1, 1, 2)
    )
    np.testing.assert_array_equal(first.points, again.points)
    assert not np.array_equal(first.points, other.points)
    assert (np.diff(first.costs) <= 0).all()
    np.testing.assert_allclose(first.costs, sphere(first.points), rtol=1e-3, atol=1e-9)


@pytest.mark.slow
@every
def test_every_point_is_counted_and_keeps_its_bounds_and_whole_units(optimiser):
    space, seen = Space([0, -2, 0, 0, -3], [5, 5, 0, 2, 3], [0.5, 0, 0, 1, 0]), []

    def watched(points):
        jax.debug.callback(lambda batch: seen.extend(np.array(batch)), points)
        return sphere(points)

    outcome = minimise(watched, space, optimiser, population=30)
    jax.effects_barrier()
    np.testing.assert_allclose(outcome.points[-1], [1.5, -2, 0, 2, -0.9], atol=0.01)
    assert outcome.evaluations == len(seen) == 6000
    assert ((space.lower <= np.array(seen)) & (np.array(seen) <= space.upper)).all()
    assert not (np.array(seen)[:, [0, 3]] % [0.5, 1]).any()


@pytest.mark.slow
def test_runs_side_by_side_are_the_runs_alone():
    spaces = [BOX, Space(np.zeros(5), 4.0, 0.5), BOX]
    spirals, seeds, patience = [1.0, 0.5, 0.2], [3, 3, 8], [200, 4, 200]
    optimisers = [MothFlame(spiral=spiral) for spiral in spirals]

    def blocks(points):  # whole numbers, so that rounding cannot part the two
        return jnp.floor(1000 * jnp.abs(points - CENTRE)).sum(-1)

    budget = {"population": 10, "iterations": 25}
    together = minimise_each(blocks, spaces, optimisers, seeds=seeds, patience=patience, **budget)
    for run, space, optimiser, seed, idle in zip(
        together, spaces, optimisers, seeds, patience, strict=True
    ):
        alone = minimise(blocks, space, optimiser, seed=seed, patience=idle, **budget)
        np.testing.assert_array_equal(run.costs, alone.costs)
        assert run.evaluations == alone.evaluations
    assert len(together[1].costs) < len(together[0].costs) == 25


def test_a_wrong_optimiser_or_objective_is_explained():
    with pytest.raises(TypeError, match="register_dataclass"):
        minimise(sphere, BOX, MothFlame)
    with pytest.raises(ValueError, match="for each point"):
        minimise(lambda points: points.sum(), BOX)
    with pytest.raises(ValueError, match="one class"):
        minimise_each(sphere, BOX, [MothFlame(), LevyMothFlame()], seeds=[0, 1])


def test_exhaustive_search_tries_each_point_of_its_grid():
    seen = set()

    def watched(points):
        seen.update(map(tuple, points.tolist()))
        return np.abs(points - [6.2, 0.3, 7]).sum(1), np.maximum(points[:, 0] - 5, 0)

    outcome = exhaust(watched, Space([0, -1, 7], [20, 1, 7], [0.25, 0, 0]), levels=33)
    assert seen == set(itertools.product(np.arange(81) / 4, np.linspace(-1, 1, 33), [7]))
    assert outcome.evaluations == 81 * 33
    assert outcome.points[-1].tolist() == [5, 0.3125, 7]


def test_each_whole_value_is_as_likely_as_another():
    positions = (jnp.arange(3000)[:, None] + 0.5) / 3000
    values = Space(jnp.array([2.0]), jnp.array([2.6]), jnp.array([0.3])).decode(positions)
    assert np.unique(values, return_counts=True)[1].tolist() == [1000] * 3


def walled(points):
    x = points[:, 0]
    return jnp.where(x < -1, jnp.nan, x), jnp.where(x < -1, 0, jnp.maximum(2 - x, 0))


@pytest.mark.slow
@every
def test_feasibility_comes_first_and_nan_last(optimiser):
    outcome = minimise(walled, Space(-5.0, 5.0), optimiser, population=20)
    assert outcome.violations[-1] == 0
    assert outcome.points[-1] == pytest.approx(2, abs=0.01)
    assert minimise(walled, Space(-5.0, 1.0), optimiser, population=20).points[-1] == 1


def test_each_algorithm_has_the_settings_that_a_study_can_give_it():
    tables = {field.alias or name: field.annotation for name, field in Search.model_fields.items()}
    assert set(typing.get_args(tables["algorithm"])) == {*OPTIMISERS, "exhaustive"}
    for name, kind in OPTIMISERS.items():
        assert set(tables[name].model_fields) == {field.name for field in dataclasses.fields(kind)}


def moved_from_agreement(optimiser, lattice, where):
    """One step of 4,000 moths that, with their flames, are all at the positions `where`."""
    moths, score = jnp.tile(where, (4000, 1)), Score(jnp.zeros(4000), jnp.zeros(4000))
    return optimiser.update(optimiser.init(moths, lattice), jax.random.key(0), moths, score, 1, 9)[
        1
    ]


@pytest.mark.parametrize("excess", [0.0, 30.0])
def test_mixed_moths_land_on_whole_values_and_leave_one_that_they_agree_on(excess):
    lattice = Lattice(jnp.array([11.0, 11.0]), jnp.full(2, excess))
    where = lattice.position_of(jnp.array([4.0, 10.0]))
    units = lattice.units_at(moved_from_agreement(MixedDiscreteMothFlame(), lattice, where))
    np.testing.assert_allclose(units, np.round(units), atol=1e-3)
    shares = [[np.mean(np.round(one) == x) for x in range(11)] for one in units.T]
    expected = np.zeros((2, 11))  # 70% round at random, and half of those stay
    expected[0, 3:6], expected[1, 9:] = [0.175, 0.65, 0.175], [0.175, 0.825]
    np.testing.assert_allclose(shares, expected, atol=0.025)
    still = moved_from_agreement(MixedDiscreteMothFlame(random_rounding=0.0), lattice, where)
    np.testing.assert_allclose(still, np.tile(where, (4000, 1)), atol=1e-6)


def test_mixed_moths_are_pushed_from_the_best_only_when_they_are_close():
    def stretch(width):
        moths = 0.5 + width * (jax.random.uniform(jax.random.key(1), (2000, 1)) - 0.5)
        score = Score(jnp.arange(2000.0), jnp.zeros(2000))
        moved = [
            one.update(one.init(moths), jax.random.key(0), moths, score, 5, 9)[1] - moths[0]
            for one in (MixedDiscreteMothFlame(repulsion=x) for x in (0.0, 1.0))
        ]
        return np.abs(moved[1]).mean() / np.abs(moved[0]).mean()

    assert stretch(0.01) == pytest.approx(1.5, abs=0.05)
    assert stretch(1.0) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_mixed_moths_solve_a_mixed_problem_more_often_than_plain_ones():
    def valley(points):
        return ((points - CENTRE) ** 2).sum(-1) + 3 * (points.sum(-1) - 2) ** 2

    # The last variable is continuous, and its best value for any others has a closed form.
    whole = np.array(list(itertools.product(range(-5, 6), repeat=4)))
    least = valley(np.c_[whole, (CENTRE[4] + 3 * (2 - whole.sum(1))) / 4]).min()
    space = Space(np.full(5, -5.0), 5.0, np.array([1.0, 1, 1, 1, 0]))
    solved = [
        sum(
            one.costs[-1] < least + 1e-3
            for one in minimise_each(valley, space, optimiser, seeds=range(30), population=20)
        )
        for optimiser in (MixedDiscreteMothFlame(), MothFlame())
    ]
    assert solved[0] >= max(27, solved[1] + 1)


@pytest.mark.slow
def test_it_stops_after_patience_idle_iterations():
    seen = []
    outcome = minimise(
        lambda points: 0 * points[:, 0], BOX, patience=13, progress=lambda *now: seen.append(now)
    )
    assert len(outcome.costs) == 14
    assert seen == [(10, 0, 0), (14, 0, 0)]


@pytest.mark.slow
def test_optimisers_with_like_settings_never_share_compiled_code():
    def stepper(sign):
        @jax.tree_util.register_dataclass
        @dataclasses.dataclass
        class Stepper:
            size: float = 1.0

            def init(self, positions):
                return jnp.float32(sign)

        return Stepper()

    # Many, as whether two are mistaken for each other hangs on where they lie in memory.
    for sign in (1, -1) * 30:
        kind, tasks = driver.stack_tasks(stepper(sign), Space(0, 1), [0], 1)
        assert caches.CachedJit(driver.start, 2, ())(kind, 4, tasks).state == sign


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMISERS)
def test_the_first_population_is_the_one_that_the_seed_gives_alone(name):
    def points_scored(populations):
        seen = []

        def bowl(points):
            jax.debug.callback(lambda some: seen.append(np.array(some[0])), points, ordered=True)
            return (points**2).sum(axis=-1)

        budget = {"population": 8, "iterations": 4, "populations": populations}
        [outcome] = minimise_each(bowl, BOX, OPTIMISERS[name](), seeds=[5], **budget)
        assert outcome.evaluations == 32 * populations
        assert outcome.costs[-1] == pytest.approx((np.array(seen) ** 2).sum(-1).min(), rel=1e-5)
        return np.array(seen)

    alone, (first, second, third) = points_scored(1), np.split(points_scored(3), 3, axis=1)
    np.testing.assert_allclose(first, alone, atol=1e-4)
    assert not np.isclose(second[0], first[0]).any()
    assert not np.isclose(second[0], third[0]).any()


def test_a_run_stops_for_a_small_gain_only_once_it_is_feasible():
    def level(points):
        return 1 + 0 * points[..., 0], jnp.array([[0.0], [0], [1], [0], [1]]) + 0 * points[..., 0]

    gains = np.array([0.1, 0, 0.1, np.inf, np.inf])
    ends = minimise_each(level, BOX, seeds=[0] * 5, iterations=40, min_gain=gains)
    assert [len(end.costs) for end in ends] == [20, 40, 40, 10, 40]
    assert [end.evaluations for end in ends] == [2000, 4000, 4000, 1000, 4000]
