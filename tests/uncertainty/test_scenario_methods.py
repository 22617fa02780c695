"""The statistics behind scenarios, against scipy and plain loops."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats

from mgjax import economics, uncertainty
from mgjax.results import scenarios

KNOWN = {
    "beta": (stats.beta(2.5, 4, scale=900), (2.5, 4)),
    "weibull": (stats.weibull_min(1.8, scale=7), (1.8, 7)),
    "gamma": (stats.gamma(3, scale=1.5), (3, 1.5)),
    "normal": (stats.norm(-4, 2), (-4, 2)),
}


@pytest.mark.parametrize("family", KNOWN)
def test_a_fit_recovers_known_parameters_and_its_bins_are_scipys(family):
    truth, parameters = KNOWN[family]
    fit = uncertainty.fit(truth.rvs((100_000, 1), random_state=0), family, upper=900)
    np.testing.assert_allclose([fit.first[0], fit.second[0]], parameters, rtol=0.02)
    assert stats.kstest(fit.sample(np.random.default_rng(0), 2000)[:, 0], truth.cdf).pvalue > 0.01

    first, second = np.array(parameters, float)[:, None]
    exact = fit._replace(first=first, second=second, mean=np.array([truth.mean()]))
    (values,), (shares,) = exact.bins(7)
    edges = np.linspace(*truth.ppf(stats.norm.cdf([-3, 3])), 8)
    edges[[0, -1]] = truth.support()
    np.testing.assert_allclose(shares, np.diff(truth.cdf(edges)), atol=1e-12)
    means = [truth.expect(lb=a, ub=b, conditional=True) for a, b in itertools.pairwise(edges)]
    np.testing.assert_allclose(values, means, rtol=1e-6)


@pytest.mark.parametrize("family", KNOWN)
@pytest.mark.filterwarnings("error")
def test_dark_constant_and_thin_hours_keep_their_means(family):
    hours = np.array([[0, 5, 0, 1e-7, 3], [0, 5, 0, 0, 3 + 1e-6], [0, 5, 800, 0, 3]])
    for samples in (hours, hours[:1], hours[1:]):
        fit = uncertainty.fit(samples, family)
        values, shares = fit.bins()
        np.testing.assert_allclose((values * shares).sum(1), samples.mean(0), rtol=1e-6)
        drawn = fit.sample(np.random.default_rng(0), 50)
        assert np.isfinite(drawn).all()
        assert (drawn[:, :2] == [0, 5]).all()


def random_marginals(seed, hours, inputs, bins):
    return np.random.default_rng(seed).dirichlet([2] * bins, (hours, inputs))


def test_the_exact_reduction_keeps_the_marginals_of_all_the_combinations():
    shares = random_marginals(0, 50, 6, 7)
    shares[0, 0] = np.eye(7)[3]
    reduced = uncertainty.reduce_exactly(shares)
    assert reduced.probabilities.shape == (50, 37)
    assert reduced.probabilities.min() >= 0
    for hour, one, level in itertools.product(range(50), range(6), range(7)):
        kept = reduced.probabilities[hour][reduced.bins[hour, one] == level].sum()
        assert abs(kept - shares[hour, one, level]) < 1e-9
    every, chances = uncertainty.combinations(np.tile(np.arange(7), (6, 1)), shares[1])
    assert len(np.unique(every, axis=0)) == 7**6
    assert chances[every[:, 4] == 2].sum() == pytest.approx(shares[1, 4, 2])


@pytest.mark.slow
@pytest.mark.parametrize("link", [-0.7, 0.0, 0.5])
def test_both_reductions_follow_the_historys_correlations(link):
    target = np.array([[1, link, 0], [link, 1, 0], [0, 0, 1]])
    samples = np.random.default_rng(0).multivariate_normal([0, 0, 0], target, (40, 200))
    links = uncertainty.rank_correlations(np.moveaxis(samples, 2, 0))
    assert links[0, 1] == pytest.approx(stats.spearmanr(samples.reshape(-1, 3))[0][0, 1], abs=0.03)
    shares = np.full((1, 3, 7), 1 / 7)
    for reduced in (
        uncertainty.reduce_exactly(shares, links),
        uncertainty.reduce_to(shares, 7, links),
    ):
        spreads = np.cov(reduced.bins[0], aweights=reduced.probabilities[0], ddof=0)
        np.testing.assert_allclose(spreads / 4, links, atol=0.15)


def by_milp(shares, most=None):
    """The fewest exact scenarios or, given `most`, the least mean marginal error with so many."""
    inputs, bins = shares.shape
    every = np.array(list(itertools.product(range(bins), repeat=inputs)))
    member = 1.0 * (every.T[:, None] == np.arange(bins)[:, None]).reshape(shares.size, -1)
    n, m = len(every), shares.size
    # Columns: each combination's probability, whether it is used, and each bin's two errors.
    rows = [
        (np.c_[member, 0 * member, np.eye(m), -np.eye(m)], shares.ravel(), shares.ravel()),
        (np.c_[np.eye(n), -np.eye(n), np.zeros((n, 2 * m))], -np.inf, 0),
        (np.repeat([1, 0, 0], [n, n, 2 * m]), 1, 1),
        (used := np.repeat([0, 1, 0], [n, n, 2 * m]), 0, most or n),
    ]
    errors = np.repeat([0, 0, 0.5 / inputs], [n, n, 2 * m])
    bounds = optimize.Bounds(0, np.repeat([1, 1, bool(most)], [n, n, 2 * m]))
    answer = optimize.milp(
        errors if most else used, constraints=rows, integrality=used, bounds=bounds
    )
    return answer.fun


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "inputs", "bins"), [(0, 2, 3), (1, 3, 3), (2, 2, 4), (3, 3, 3)])
def test_the_reductions_match_a_mixed_integer_programme(seed, inputs, bins):
    shares = random_marginals(seed, 1, inputs, bins)
    exact = uncertainty.reduce_exactly(shares)
    assert np.count_nonzero(exact.probabilities) == round(by_milp(shares[0]))
    assert uncertainty.reduce_by_milp(shares).probabilities.size == round(by_milp(shares[0]))
    error = uncertainty.marginal_error(shares, uncertainty.reduce_to(shares, bins)).mean()
    assert error == pytest.approx(by_milp(shares[0], bins), abs=1e-4)


def test_the_papers_programme_finds_the_coincidences_that_save_scenarios():
    """Each input's bins are sums of the same four shares, so four scenarios are enough."""
    hour = np.array([[0.11 + 0.42, 0.19, 0.28], [0.42, 0.11 + 0.19, 0.28], [0.47, 0.11, 0.42]])
    shares = np.array([hour, random_marginals(1, 1, 3, 3)[0], np.eye(3), hour])
    reduced = uncertainty.reduce_by_milp(shares)
    assert uncertainty.marginal_error(shares, reduced).max() < 1e-9
    assert (np.diff(reduced.probabilities) <= 0).all()
    assert np.count_nonzero(reduced.probabilities, axis=1).tolist() == [4, 7, 1, 4]
    assert np.count_nonzero(uncertainty.reduce_exactly(shares[:1]).probabilities > 1e-9) > 4


@pytest.mark.slow
def test_the_papers_programme_keeps_the_marginals_of_117_649_combinations():
    shares = random_marginals(2, 2, 6, 7)
    shares[:, 1:3] = shares[:, :1]  # inputs of one family can share their scenarios
    shares[0, 5] = np.eye(7)[2]
    reduced = uncertainty.reduce_by_milp(shares)
    assert uncertainty.marginal_error(shares, reduced).max() < 1e-5
    assert reduced.bins.shape[2] <= 4 * 6 + 1


def test_k_means_finds_planted_clusters_whatever_the_units():
    random, truth = np.random.default_rng(0), np.repeat([2, 0, 1], [10, 60, 30])
    small = 1e-6 * (truth[:, None] + 0.05 * random.standard_normal((100, 300)))
    found = uncertainty.cluster([small, 1e3 * random.random((100, 300))], 3, random)
    assert found.labels.tolist() == truth.tolist()
    assert found.probabilities.tolist() == [0.6, 0.3, 0.1]
    assert truth[found.medoids].tolist() == [0, 1, 2]


def test_the_bootstrap_takes_whole_days_in_blocks_from_their_own_season():
    year, hour = uncertainty.block_bootstrap(10, np.random.default_rng(0), 14, 3)
    shift = (hour - np.arange(8760) + 72) % 8760 - 72
    assert set(shift) == set(range(-72, 73, 24))
    joins = np.flatnonzero(np.diff(year) | np.diff(shift)) + 1
    assert not (np.diff(joins) % (14 * 24)).any()
    assert len(set(year)) > 5


def test_a_markov_chain_keeps_the_loads_energy_and_persistence():
    random, noise = np.random.default_rng(0), np.zeros(8760)
    for hour in range(1, 8760):
        noise[hour] = 0.8 * noise[hour - 1] + random.standard_normal()
    day = 30 + 10 * np.sin(np.arange(8760) * np.pi / 12)
    years = uncertainty.markov_years(day + noise, 4, random) - day
    assert abs(years.mean()) < 0.15
    assert years.std() == pytest.approx(noise.std(), rel=0.06)
    assert np.corrcoef(years[0, 1:], years[0, :-1])[0, 1] == pytest.approx(0.8, abs=0.05)
    assert abs(np.corrcoef(years[0], noise)[0, 1]) < 0.2


@pytest.mark.parametrize("level", [0, 0.5, 0.7, 0.9, 0.95])
def test_cvar_and_quantiles_equal_those_of_the_weights_written_out(level):
    costs, counts = np.array([5.0, 9, 1, 7, 3]), np.array([7, 2, 5, 4, 2])
    listed = np.sort(np.repeat(costs, counts))
    tail = listed[round(20 * level) :].mean()
    assert economics.cvar(costs, counts / 20, level) == pytest.approx(tail, rel=1e-5)
    for quantile in (economics.quantile, scenarios.quantile):
        assert quantile(costs, counts / 20, level) == listed[max(round(20 * level) - 1, 0)]
        assert quantile(np.array([1.0, 2]), np.array([1, 1e-11]), 1) == 2
