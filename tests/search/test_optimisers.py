"""Single steps of the optimisers, against their sources' equations in plain NumPy."""

import itertools
from functools import partial

import jax
import numpy as np
from scipy.linalg import sqrtm
from scipy.stats import ks_2samp

from mgjax import search
from mgjax.search.annealing import Chains
from mgjax.search.evolutionary import Distribution
from mgjax.search.insects import Hive, narrowing
from mgjax.search.interface import Pool

# These steps are small, so compiling them is nearly all of the time.
QUICKLY = {"xla_backend_optimization_level": 0}


def feasible(costs):
    return search.Score(np.float32(costs), np.zeros(len(costs), np.float32))


@partial(jax.jit, static_argnames=("kind", "total"), compiler_options=QUICKLY)
def _update(kind, optimiser, state, positions, score, iteration, total):
    state = optimiser.init(positions) if state is None else state
    return optimiser.update(state, jax.random.key(1), positions, score, iteration, total)


def step(optimiser, positions, costs, state=None, iteration=1, total=100):
    """One update, with the settings traced."""
    arguments = optimiser, state, np.float32(positions), feasible(costs), iteration, total
    return jax.device_get(_update(type(optimiser), *arguments))


def assert_alike(sample, expected):
    assert ks_2samp(sample, expected, method="asymp").pvalue > 1e-3


def test_an_ant_lion_step_is_the_mean_of_two_scaled_walks():
    random, ants, total, done = np.random.default_rng(0), 20_000, 37, 35
    _, moved = step(search.AntLion(), np.zeros((ants, 1)), np.zeros(ants), None, done, total)
    walks = np.insert(random.choice([-1, 1], (2, ants, total)).cumsum(2), 0, 0, axis=2)
    along = (walks[..., done] - walks.min(2)) / np.ptp(walks, axis=2)
    expected = (random.choice([-1, 1], (2, ants)) * along).mean(0)
    assert_alike((moved[:, 0] * (1 + 1e6 * (done + 1) / total)).round(3), expected.round(3))


def test_the_traps_narrow_in_the_authors_stages():
    t = np.arange(1, 201)
    power = np.select([t > 190, t > 180, t > 150, t > 100, t > 20], [1e6, 1e5, 1e4, 1e3, 1e2])
    ratios = jax.jit(jax.vmap(lambda t: narrowing(t, 200)), compiler_options=QUICKLY)(t)
    np.testing.assert_allclose(ratios, 1 + power * t / 200, rtol=1e-6)


def test_ants_sample_along_turned_axes():
    random, ants, k, q, xi = np.random.default_rng(0), 20_000, 5, 0.3, 0.7
    archive = random.normal(size=(k, 2)) @ [[1, 1], [-0.2, 0.2]]
    state = Pool(np.float32(archive), feasible(np.arange(k)))
    colony = search.AntColony(archive=k, locality=q, spread=xi)
    _, moved = step(colony, np.zeros((ants, 2)), np.full(ants, k), state)

    weights, expected = np.exp(-(np.arange(k) ** 2) / (2 * q**2 * k**2)), []
    for guide, weight in zip(archive, weights / weights.sum(), strict=True):
        offsets = archive - guide
        chances = np.linalg.norm(offsets, axis=1) ** 4
        for towards, chance in zip(offsets, chances / chances.sum(), strict=True):
            axes = np.linalg.qr(towards[:, None], "complete").Q
            deviations = xi * abs(offsets @ axes).sum(0) / (k - 1)
            count = round(100_000 * weight * chance)
            expected.append(guide + random.normal(0, deviations, (count, 2)) @ axes.T)
    for direction in ([1, 1], [1, -1]):
        assert_alike(moved @ direction, np.vstack(expected) @ direction)


def test_a_trial_mixes_its_member_with_a_mutant_of_three_others():
    members = np.float32(np.random.default_rng(0).random((1000, 4)))
    optimiser = search.DifferentialEvolution(crossover_probability=0.25)
    _, trials = step(optimiser, members, np.zeros(1000))
    crossed = (trials != members).sum(1)
    assert crossed.min() == 1
    assert abs(crossed.mean() - (1 + 3 * 0.25)) < 0.1

    optimiser = search.DifferentialEvolution(weight=0.7, crossover_probability=1.0)
    for i, trial in enumerate(step(optimiser, members[:4], np.zeros(4))[1]):
        others = itertools.permutations(np.delete(members[:4], i, 0))
        assert any(np.allclose(trial, a + 0.7 * (b - c), atol=1e-6) for a, b, c in others)


def test_annealing_starts_at_its_acceptance_and_then_cools():
    chains, annealing = 10_000, search.SimulatedAnnealing(cooling=0.5)
    current = Pool(np.zeros((chains, 1), np.float32), feasible(np.zeros(chains)))
    temperature = search.Score(np.float32(0), np.float32(0))
    for iteration, chance in ((2, 0.4), (3, 0.4**2)):
        before = Chains(current, temperature)
        after, _ = step(annealing, np.ones((chains, 1)), np.full(chains, 3), before, iteration)
        assert abs(after.current.positions.mean() - chance) < 0.015
        temperature = after.temperature


def test_one_bee_scouts_and_the_others_change_one_variable():
    sources = np.float32([[0.1, 0.2, 0.3], [0.5, 0.7, 0.9], [0.4, 0.3, 0.8]])
    hive = Hive(Pool(sources, feasible([0, 1, 2])), np.int32([20, 10, 0]), np.arange(41) % 3)
    hive, bees = step(search.BeeColony(), np.zeros((41, 3)), np.full(41, 5), hive)
    assert hive.failures.tolist() == [0, 24, 13]
    assert (bees[0] != sources[0]).all()
    assert set(hive.visited[1:]) == {1, 2}
    assert ((bees != sources[hive.visited])[1:].sum(1) == 1).all()


def test_the_better_half_of_the_hybrid_mates_down_the_ranks_and_the_rest_flies():
    random = np.random.default_rng(0)
    points, costs = random.random((9, 200)), random.random(9)
    hybrid = search.GeneticSwarm(crossover_probability=1.0, mutation_probability=0.0, max_speed=9.0)
    _, moved = step(hybrid, points, costs)
    ranks = costs.argsort()
    targets = np.r_[points[np.roll(ranks[:4], -1)], 2 * points[ranks[0]] - points[ranks[4:]]]
    shares = (moved[ranks] - points[ranks]) / (targets - points[ranks])
    assert_alike(shares.ravel(), random.random(10_000))


def test_cma_es_follows_hansens_update():
    random, n, count = np.random.default_rng(0), 3, 7
    mean, pc, ps = random.normal(0, 0.3, (3, n))
    sigma, cov = 0.2, np.cov(random.normal(size=(n, 9)))
    x, costs = random.multivariate_normal(mean, sigma**2 * cov, count), random.random(count)

    w = np.log(count / 2 + 0.5) - np.log([1, 2, 3])
    w /= w.sum()
    mueff, y = 1 / (w**2).sum(), (x[costs.argsort()[:3]] - mean) / sigma
    cc, cs = (4 + mueff / n) / (n + 4 + 2 * mueff / n), (mueff + 2) / (n + mueff + 5)
    c1, cmu = 2 / ((n + 1.3) ** 2 + mueff), 2 * (mueff - 2 + 1 / mueff) / ((n + 2) ** 2 + mueff)
    chi = np.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))
    for start, hsig in ((ps, 1), (ps + 5, 0)):
        new_ps = (1 - cs) * start + np.sqrt(cs * (2 - cs) * mueff) * np.linalg.solve(
            sqrtm(cov), w @ y
        )
        new_pc = (1 - cc) * pc + hsig * np.sqrt(cc * (2 - cc) * mueff) * w @ y
        new_cov = (1 - c1 - cmu + (1 - hsig) * c1 * cc * (2 - cc)) * cov
        new_cov += c1 * np.outer(new_pc, new_pc) + cmu * y.T @ np.diag(w) @ y
        new_sigma = sigma * np.exp(cs / (1 + cs) * (np.linalg.norm(new_ps) / chi - 1))
        state = Distribution(*map(np.float32, (mean, sigma, cov, pc, start)))
        expected = mean + sigma * w @ y, new_sigma, new_cov, new_pc, new_ps
        for got, wanted in zip(step(search.CMAES(), x, costs, state, 9)[0], expected, strict=True):
            np.testing.assert_allclose(got, wanted, rtol=1e-4, atol=1e-5)


def test_the_first_sample_of_cma_es_has_the_step_that_was_set():
    points = np.random.default_rng(0).random((1000, 2))
    _, sample = step(search.CMAES(step=0.01), points, points.sum(1))
    np.testing.assert_allclose(sample.std(0), 0.01, rtol=0.1)
