"""The search layer's fronts, against pymoo."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2 as TheirNSGA2
from pymoo.indicators.hv import HV
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from mgjax import InputError, search
from mgjax.search import Pool, Score, Space, find_front, find_fronts, hypervolume, non_dominated
from mgjax.search.front_sets import covering
from tests.oracles.front_problems import PROBLEMS


def on_a_sphere(count, objectives):
    points = np.abs(np.random.default_rng(count).normal(size=(count, objectives)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def test_fronts_and_crowding_are_pymoos():
    costs = np.random.default_rng(0).random((60, 3), np.float32)
    ranks = np.asarray(jax.jit(search.pareto_ranks)(costs))
    distances = np.asarray(jax.jit(search.crowding_distances)(costs, ranks))
    for rank, members in enumerate(NonDominatedSorting().do(costs)):
        assert sorted(members) == np.flatnonzero(ranks == rank).tolist()
        if len(members) > 2:
            theirs = calc_crowding_distance(costs[members].astype(float))
            np.testing.assert_allclose(distances[members], theirs, rtol=1e-5)


def test_feasible_points_come_first_and_a_copy_comes_after_its_front():
    costs = jnp.array([[0.0, 0], [2, 2], [2, 2], [1, 4], [4, 1], [9, 9], [-1, -1]])
    score = Score(costs, jnp.array([0.1, 0, 0, 0, 0, 0, 0.2]))
    assert jax.jit(Score.order)(score).tolist() == [3, 4, 1, 2, 5, 0, 6]
    assert score.beats(score.take(jnp.full(7, 3))).tolist() == [False] * 7
    assert np.flatnonzero(score.beats(score.take(jnp.full(7, 5)))).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(("count", "objectives"), [(700, 2), (300, 3), (1100, 3), (120, 4)])
def test_the_hypervolume_and_the_non_dominated_points_are_pymoos(count, objectives):
    front, reference = on_a_sphere(count, objectives), np.linspace(0.99, 1.3, objectives)
    for costs in (np.vstack([1.01 * front, front]), np.unique(front.round(1), axis=0)):
        theirs = NonDominatedSorting().do(costs, only_non_dominated_front=True)
        assert sorted(non_dominated(np.vstack([costs, costs]))) == sorted(theirs)
        assert hypervolume(costs, reference) == pytest.approx(HV(reference)(costs), rel=1e-12)
    assert hypervolume(front, -reference) == 0


def test_a_covering_keeps_the_ends_and_leaves_no_wide_gap():
    x = np.linspace(0, 1, 1001) ** 3  # crowded at one end
    chosen = covering(np.c_[x, 1000 * (1 - x)], 17)
    np.testing.assert_allclose(x[chosen], np.linspace(0, 1, 17), atol=3e-3)


def in_whole_units(points):
    """Its front is each whole x from 2 to 6, with y at 1. It has no value above y = 4."""
    x, y = points[..., 0], points[..., 1]
    costs = jnp.stack([x + y, (6 - x) ** 2 + y], -1)
    return jnp.where(y[..., None] > 4, jnp.nan, costs), jnp.maximum(2 - x, 0) + (y < 1)


BOX, SMALL = Space([0, 0], [9, 5], [1, 0]), {"population": 20, "iterations": 50}


@pytest.mark.parametrize("kind", search.FRONT_OPTIMISERS.values())
def test_a_front_keeps_to_units_and_constraints_and_each_seed_is_its_own(kind):
    fronts = find_fronts(in_whole_units, BOX, kind(), seeds=[3, 4, 3], **SMALL)
    for front in fronts:
        assert front.points[:, 0].tolist() == [2, 3, 4, 5, 6]
        np.testing.assert_allclose(front.points[:, 1], 1.01, atol=0.01)
        np.testing.assert_allclose(front.costs, in_whole_units(front.points)[0], rtol=1e-6)
        assert front.evaluations == 1000 and not front.violations.any()
        volumes = [hypervolume(costs, [20, 20]) for costs in front.history]
        assert len(volumes) == 3 and volumes == sorted(volumes)
    assert (fronts[0].costs == fronts[2].costs).all() and (fronts[0].costs != fronts[1].costs).any()

    out_of_reach = Space([0, 1], [1, 5], [1, 0])
    nearest = find_fronts(in_whole_units, out_of_reach, kind(), seeds=[3, 4, 3], **SMALL)[0]
    assert nearest.violations.tolist() == [1] and not len(nearest.history[-1])


class Scatter(NamedTuple):
    def init(self, positions, objectives):
        return Pool.unscored(positions, objectives)

    def update(self, state, key, positions, score, iteration, total):
        best = state.merged(Pool(positions, score))
        return best, best.positions + 0.9**iteration * jax.random.normal(key, positions.shape)


@pytest.mark.slow
def test_a_users_optimiser_finds_a_front():
    front = find_front(in_whole_units, BOX, Scatter(), **SMALL)
    assert front.points[:, 0].tolist() == [2, 3, 4, 5, 6]


def test_what_cannot_find_a_front_is_refused():
    with pytest.raises(InputError, match="not an optimiser for several objectives"):
        find_front(in_whole_units, BOX, search.Genetic())
    with pytest.raises(InputError, match="too large to sort"):
        find_front(in_whole_units, BOX, population=20_000)
    with pytest.raises(InputError, match="crossover_probability"):
        find_fronts(
            in_whole_units, BOX, search.NSGA2(crossover_probability=2), seeds=[0] * 3, **SMALL
        )
    with pytest.raises(ValueError, match="2 to 4 costs"):
        find_fronts(jnp.sum, BOX, seeds=[0] * 3, **SMALL)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["zdt1", "zdt3", "dtlz2-3", "tnk"])
def test_both_optimisers_do_as_well_as_pymoos_nsga_ii(name):
    objective, arguments = PROBLEMS[name]
    problem = get_problem(**arguments)
    volume = HV(np.full(problem.n_obj, 1.1))
    theirs = volume(minimize(problem, TheirNSGA2(100), ("n_gen", 200), seed=0).F)
    for kind in search.FRONT_OPTIMISERS.values():
        front = find_front(objective, Space(problem.xl, problem.xu), kind())
        costs, limits = problem.evaluate(front.points.astype(float), return_values_of=["F", "G"])
        np.testing.assert_allclose(front.costs, costs, atol=1e-5)
        assert limits.max(initial=0) < 1e-6
        assert volume(costs) > 0.99 * theirs
