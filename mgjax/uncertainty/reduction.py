"""Scenario reduction that keeps each input's marginal distribution (Ohakune, section III.D.4).

Arrays of probabilities are [hour, input, bin]. There are three methods:

- `reduce_exactly` walks all the cumulative distributions together.
- `reduce_to` finds a fixed count of scenarios by local search, for all the hours at once. In turn,
  the bins are improved for the probabilities, and the probabilities for the bins.
- `reduce_by_milp` is the paper's own, from Karuppiah, Martín and Grossmann (2010). Each combination
  of bins has a probability, and a binary variable that allows it to be above zero. The programme
  allows as few as it can, while those in each bin add up to its probability.
"""

import itertools
import logging
import math
import time
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

Marginals: TypeAlias = Float[np.ndarray, "hours inputs bins"]  # each bin's probability
HourMarginals: TypeAlias = Float[np.ndarray, "inputs bins"]
ChosenBins: TypeAlias = Int[np.ndarray, "hours inputs scenarios"]
Weights: TypeAlias = Float[np.ndarray, "hours scenarios"]
Correlations: TypeAlias = Float[np.ndarray, "inputs inputs"]

_MOST_ORDERS = 5040  # every order of seven bins

_STARTS = 600  # random starts, for the mean hour
_CORRELATION_WEIGHT = 0.25  # the marginal error that costs as much as a correlation out by 1

_Combinations = Int[np.ndarray, " combinations"]  # as places in the flattened table of them all

MOST_COMBINATIONS = 2_000_000
_NEGLIGIBLE = 1e-9  # a probability that counts as zero
_LEAST_CEILING = 1e-6  # it keeps the relaxation's costs within what HiGHS can tell apart
_MOST_NODES = 50  # a limit on time would make the answer depend on the machine


class Reduction(NamedTuple):
    """Each hour's scenarios.

    Attributes:
        bins: The bin that each input takes, [hours, inputs, scenarios].
        probabilities: Each scenario's probability, [hours, scenarios].
    """

    bins: ChosenBins
    probabilities: Weights

    def marginals(self, count: int) -> Marginals:
        """The probability that it gives each of `count` bins, [hour, input, bin]."""
        hours, inputs, _ = self.bins.shape
        cells = count * np.arange(hours * inputs).reshape(hours, inputs, 1) + self.bins
        weights = np.broadcast_to(self.probabilities[:, None], self.bins.shape)
        totals = np.bincount(cells.ravel(), weights.ravel(), hours * inputs * count)
        return totals.astype(float).reshape(hours, inputs, count)


def _check_marginals(probabilities: ArrayLike) -> Marginals:
    """`probabilities` as an array, if they have the right shape and sums."""
    shares = np.asarray(probabilities, float)
    if shares.ndim != 3 or not (shares >= 0).all() or not np.allclose(shares.sum(-1), 1, 0, 1e-9):
        raise ValueError("probabilities must be [hour, input, bin], and each input's add up to 1")
    return shares


def combinations(
    values: ArrayLike, probabilities: ArrayLike
) -> tuple[Float[np.ndarray, "combinations inputs"], Float[np.ndarray, " combinations"]]:
    """Every combination of one hour's bins, with independent inputs (Ohakune, section III.D).

    Args:
        values: Each bin's value, in its input's unit, [inputs, bins].
        probabilities: Each bin's probability, [inputs, bins].

    Returns:
        The values, [combinations, inputs], and the probability of each, [combinations].
    """
    shares = _check_marginals(np.asarray(probabilities)[None])[0]
    inputs, count = shares.shape
    chosen = np.arange(inputs), np.indices([count] * inputs).reshape(inputs, -1).T
    return np.asarray(values, float)[chosen], shares[chosen].prod(1)


def marginal_error(
    probabilities: ArrayLike, reduction: Reduction
) -> Float[np.ndarray, "hours inputs"]:
    """How far a reduction is from each input's own probabilities (total variation distance).

    Args:
        probabilities: Each bin's true probability, [hours, inputs, bins].
        reduction: The scenarios that stand for them.

    Returns:
        The share of the probability that is in the wrong bin, [hours, inputs].
    """
    shares = _check_marginals(probabilities)
    return np.abs(shares - reduction.marginals(shares.shape[-1])).sum(-1) / 2


def rank_correlations(samples: ArrayLike) -> Correlations:
    """Spearman's correlations among the inputs.

    Ranks are taken within each hour, so that seasonal and daily cycles do not count.

    Args:
        samples: In any units, [inputs, samples, hours].

    Returns:
        Correlations from -1 to 1, [inputs, inputs].
    """
    from scipy.stats import rankdata  # slow to import

    ranks = rankdata(np.asarray(samples, float), axis=1)
    ranks = (ranks - ranks.mean(1, keepdims=True)).reshape(len(ranks), -1)
    ranks /= np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-30)
    return ranks @ ranks.T


def _centred_ranks(shares: HourMarginals) -> Float[np.ndarray, "inputs bins"]:
    """Each bin's mid-rank, [input, bin], with a mean of 0 and a variance of 1."""
    ranks = shares.cumsum(-1) - shares / 2 - 0.5
    return ranks / np.sqrt((shares * ranks**2).sum(-1, keepdims=True) + 1e-30)


def _best_orders(
    shares: HourMarginals, correlations: Correlations
) -> Int[np.ndarray, "inputs bins"]:
    """The order in which to walk each input's bins, to come nearest to `correlations`."""
    inputs, count = shares.shape
    random = np.random.default_rng(0)
    if math.factorial(count) <= _MOST_ORDERS:
        choices = np.array(list(itertools.permutations(range(count))))
    else:
        choices = random.random((_MOST_ORDERS, count)).argsort()
        choices[:2] = np.arange(count), np.arange(count)[::-1]
    along = (np.arange(256) + 0.5) / 256
    # For each input and order, the rank that it has at each point of the walk.
    paths = []
    for own, ranks in zip(shares, _centred_ranks(shares), strict=True):
        turn = (own[choices].cumsum(1)[:, :-1, None] < along).sum(1)
        paths.append(np.take_along_axis(ranks[choices], turn, 1) / np.sqrt(len(along)))

    def improved(chosen: Int[np.ndarray, " inputs"]) -> tuple[float, list[int]]:
        now = np.array([path[index] for path, index in zip(paths, chosen, strict=True)])
        for one in [*range(inputs)] * 4:
            misses = np.delete(paths[one] @ now.T - correlations[one], one, axis=1)
            chosen[one] = (misses**2).sum(1).argmin()
            now[one] = paths[one][chosen[one]]
        return float((np.triu(now @ now.T - correlations, 1) ** 2).sum()), chosen.tolist()

    return choices[min(map(improved, random.integers(len(choices), size=(8, inputs))))[1]]


def reduce_exactly(probabilities: ArrayLike, correlations: ArrayLike | None = None) -> Reduction:
    """Scenarios that keep every input's own probabilities (the aim of Ohakune, section III.D.4).

    All the cumulative distributions are walked together, and a scenario ends wherever a bin does.

    Args:
        probabilities: Each bin's probability, [hours, inputs, bins].
        correlations: The rank correlations to come near, [inputs, inputs]. By default, none.

    Returns:
        inputs x (bins - 1) + 1 scenarios for each hour. Some may have no probability.
    """
    shares = _check_marginals(probabilities)
    hours, inputs, _ = shares.shape
    target = np.eye(inputs) if correlations is None else np.asarray(correlations, float)
    orders = _best_orders(shares.mean(0), target)[None]
    ends = np.take_along_axis(shares, orders, 2).cumsum(2)[..., :-1].clip(max=1)
    cuts = np.sort(ends.reshape(hours, -1))
    starts = np.pad(cuts, ((0, 0), (1, 0)))
    turn = (ends[:, :, None] <= starts[:, None, :, None]).sum(-1)
    return Reduction(np.take_along_axis(orders, turn, 2), np.diff(starts, append=1))


def _improve_bins(shares: Marginals, bins: ChosenBins, weights: Weights) -> ChosenBins:
    """Move one scenario to another bin, or swap two, for each input while that helps."""
    hours, inputs, count = shares.shape
    lacking = (shares - Reduction(bins, weights).marginals(count)).reshape(-1, count)
    bins, weights = bins.reshape(hours * inputs, -1).copy(), np.repeat(weights, inputs, axis=0)
    rows, scenarios = np.arange(len(bins)), bins.shape[1]
    while len(rows):
        # A move is a swap with an imagined scenario of no weight; there is one in each bin.
        places = np.c_[bins[rows], np.tile(np.arange(count), (len(rows), 1))]
        loads = np.pad(weights[rows], ((0, 0), (0, count)))
        gaps = np.take_along_axis(lacking[rows], places, 1)
        sent = loads[:, :scenarios, None] - loads[:, None]
        source, sink = gaps[:, :scenarios, None], gaps[:, None]
        change = np.abs(source + sent) + np.abs(sink - sent) - np.abs(source) - np.abs(sink)
        change[places[:, :scenarios, None] == places[:, None]] = 0
        one, other = np.divmod(change.reshape(len(rows), -1).argmin(1), scenarios + count)
        local = np.flatnonzero(change[np.arange(len(rows)), one, other] < -1e-9)
        rows, one, other = rows[local], one[local], other[local]
        here, there, amount = places[local, one], places[local, other], sent[local, one, other]
        lacking[rows, here] += amount
        lacking[rows, there] -= amount
        bins[rows, one], real = there, other < scenarios
        bins[rows[real], other[real]] = here[real]
    return bins.reshape(hours, inputs, scenarios)


def _improve_weights(shares: Marginals, bins: ChosenBins, weights: Weights) -> Weights:
    """Improve the probabilities by reweighted least squares, in each hour that gains by it."""
    hours, _, count = shares.shape
    member = 1.0 * (bins[:, :, None] == np.arange(count)[:, None]).reshape(hours, -1, bins.shape[2])
    wanted, new = shares.reshape(hours, -1, 1), weights[..., None]
    steady = np.eye(bins.shape[2])  # holds those scenarios still that the bins do not tell apart
    for softness in np.geomspace(1e-2, 1e-5, 8):
        weighed = (member / (np.abs(wanted - member @ new) + softness)).swapaxes(1, 2)
        # The large constant makes them add up to 1.
        new = np.linalg.solve(weighed @ member + steady + 1e7, weighed @ wanted + new + 1e7).clip(0)
        new /= new.sum(1, keepdims=True)
    before, after = (np.abs(wanted - member @ x).sum(1) for x in (weights[..., None], new))
    return np.where(after < before, new[..., 0], weights)


def _improve(shares: Marginals, start: Reduction, rounds: int) -> Reduction:
    bins, weights = start
    for _ in range(rounds):
        bins = _improve_bins(shares, bins, weights)
        weights = _improve_weights(shares, bins, weights)
    return Reduction(bins, weights)


def _errors(
    shares: HourMarginals, candidates: Reduction, correlations: Correlations | None
) -> Float[np.ndarray, " candidates"]:
    """Each candidate's mean marginal error for one hour, plus a charge for wrong correlations."""
    inputs, (bins, weights) = len(shares), candidates
    errors = np.abs(candidates.marginals(shares.shape[1]) - shares).sum(2).mean(1) / 2
    if correlations is None or inputs == 1:
        return errors
    ranks = _centred_ranks(shares)[np.arange(inputs)[:, None], bins]
    misses = np.triu((ranks * weights[:, None]) @ ranks.swapaxes(1, 2) - correlations, 1)
    return errors + _CORRELATION_WEIGHT * np.abs(misses).sum((1, 2)) / math.comb(inputs, 2)


def _swap_bins(
    shares: HourMarginals,
    bins: Int[np.ndarray, "inputs scenarios"],
    weights: Float[np.ndarray, " scenarios"],
    target: Correlations | None,
) -> Int[np.ndarray, "inputs scenarios"]:
    """Swap two scenarios' bins of one input for as long as that lowers `_errors`."""
    swaps = itertools.product(range(len(bins)), itertools.combinations(range(len(weights)), 2))
    orders = [np.tile(np.arange(len(weights)), (len(bins), 1))]
    for one, (first, second) in swaps:
        orders.append(orders[0].copy())
        orders[-1][one, [first, second]] = second, first
    while True:
        tried = np.take_along_axis(bins[None], np.array(orders), 2)
        errors = _errors(shares, Reduction(tried, np.tile(weights, (len(tried), 1))), target)
        if errors.min() > errors[0] - 1e-9:
            return bins
        bins = tried[errors.argmin()]


def _reduce_mean_hour(shares: HourMarginals, count: int, target: Correlations | None) -> Reduction:
    """The best of many random starts for one hour, [input, bin], most likely scenario first."""
    random, many = np.random.default_rng(0), np.broadcast_to(shares, (_STARTS, *shares.shape))
    bins = random.integers(shares.shape[1], size=(_STARTS, len(shares), count))
    found = _improve(many, Reduction(bins, random.dirichlet([3] * count, _STARTS)), 6)
    leaders = _errors(shares, found, target).argsort()[:10]
    weights = found.probabilities[leaders]
    bins = np.array(
        [_swap_bins(shares, found.bins[n], found.probabilities[n], target) for n in leaders]
    )
    best = _errors(shares, Reduction(bins, weights), target).argmin()
    order = np.argsort(-weights[best], kind="stable")
    return Reduction(bins[None, best][..., order], weights[None, best][..., order])


def reduce_to(
    probabilities: ArrayLike, count: int = 7, correlations: ArrayLike | None = None
) -> Reduction:
    """A fixed count of scenarios near each input's own probabilities (Ohakune, section III.D.4).

    Every hour starts from the answer for the mean hour, so that a scenario stays alike all year.

    Args:
        probabilities: Each bin's probability, [hours, inputs, bins].
        count: How many scenarios.
        correlations: Rank correlations to follow at the cost of a little error, [inputs, inputs].

    Returns:
        `count` scenarios for each hour. `marginal_error` says how near they come.
    """
    shares = _check_marginals(probabilities)
    if count < 1:
        raise ValueError("count must be 1 or more")
    target = None if correlations is None else np.asarray(correlations, float)
    bins, weights = _reduce_mean_hour(shares.mean(0), count, target)
    parts = [
        _improve(some, Reduction(bins.repeat(len(some), 0), weights.repeat(len(some), 0)), 3)
        for some in np.array_split(shares, -(-len(shares) * count // 5000))  # to stay in the cache
    ]
    return Reduction(*map(np.concatenate, zip(*parts, strict=True)))


def _membership(shares: HourMarginals, chosen: _Combinations) -> Float[np.ndarray, "rows chosen"]:
    """A row for each bin of each input, with a 1 for each of the `chosen` that has that bin."""
    inputs, count = shares.shape
    bins = np.array(np.unravel_index(chosen, [count] * inputs))
    return 1.0 * (bins[:, None] == np.arange(count)[:, None]).reshape(shares.size, -1)


def _generate_columns(
    shares: HourMarginals, ceilings: Any, start: _Combinations, count: int
) -> _Combinations:
    """The `count` combinations that the linear relaxation favours most, and those that it uses.

    There, a binary variable is a probability over its ceiling. Combinations enter as their reduced
    costs call for them (column generation), so the solver never sees them all.
    """
    from scipy.optimize import linprog  # slow to import

    costs, chosen = 1 / ceilings, start
    while True:
        answer = linprog(costs[chosen], A_eq=_membership(shares, chosen), b_eq=shares.ravel())
        if not answer.success:  # the solver was defeated by probabilities near its tolerance
            return start
        prices = answer.eqlin.marginals.reshape(shares.shape)
        reduced = costs - reduce(np.add.outer, prices).ravel()
        best = np.argpartition(reduced, count)[:count]
        entering = np.setdiff1d(best[reduced[best] < -1e-6], chosen)
        if not len(entering):
            return np.union1d(best, chosen[answer.x > _NEGLIGIBLE])
        chosen = np.r_[chosen, entering]


def _solve_hour(shares: HourMarginals, start: _Combinations, candidates: int) -> _Combinations:
    """One hour's fewest combinations, by the MILP. `start` is a set that is known to do."""
    from scipy import sparse
    from scipy.optimize import Bounds, milp

    ceilings = np.maximum(reduce(np.minimum.outer, shares).ravel(), _LEAST_CEILING)
    tried = np.arange(len(ceilings))
    if len(tried) > candidates:
        tried = np.union1d(start, _generate_columns(shares, ceilings, start, candidates))
    member, binary = _membership(shares, tried), np.repeat([0, 1], len(tried))
    rows = [
        (np.c_[member, 0 * member], shares.ravel(), shares.ravel()),
        (sparse.hstack([sparse.eye(len(tried)), sparse.diags(-ceilings[tried])]), -np.inf, 0),
        (binary, 0, len(start) - 1),
    ]
    options = {"node_limit": _MOST_NODES}
    answer = milp(
        binary, constraints=rows, integrality=binary, bounds=Bounds(0, 1), options=options
    )
    return start if answer.x is None else tried[answer.x[len(tried) :] > 0.5]


def reduce_by_milp(probabilities: ArrayLike, candidates: int = 100) -> Reduction:
    """The fewest scenarios that keep every input's own probabilities (Ohakune, section III.D.4).

    HiGHS solves a mixed-integer programme for each distinct hour. It takes no account of how the
    inputs are correlated.

    Args:
        probabilities: Each bin's probability, [hours, inputs, bins].
        candidates: The combinations of bins among which it branches, for up to 50 nodes. If there
            are more, it takes those that its relaxation favours, and may miss the very fewest.

    Returns:
        Each hour's scenarios, most likely first. An hour that needs fewer than another repeats its
        last, with no probability.
    """
    from scipy.optimize import nnls

    every = _check_marginals(probabilities)
    _, inputs, count = every.shape
    if candidates < 1 or count**inputs > MOST_COMBINATIONS:
        raise ValueError(f"it needs a candidate, and at most {MOST_COMBINATIONS:,} combinations")
    distinct, which = np.unique(every, axis=0, return_inverse=True)
    # Inputs that rise together, and have the same probabilities, can share their scenarios.
    walks = reduce_exactly(distinct, np.ones((inputs, inputs)))
    bins, weights = np.zeros_like(walks.bins), np.zeros_like(walks.probabilities)
    for hour, shares in enumerate(distinct):
        began, enough = time.perf_counter(), walks.bins[hour][:, walks.probabilities[hour] > 1e-12]
        start = np.unique(np.ravel_multi_index(tuple(enough), [count] * inputs))
        chosen = _solve_hour(shares, start, candidates)
        found = nnls(_membership(shares, chosen), shares.ravel())[0]  # finer than HiGHS's own
        order = np.argsort(-found, kind="stable")
        filled = np.pad(chosen[order], (0, bins.shape[2] - len(order)), "edge")
        bins[hour] = np.unravel_index(filled, [count] * inputs)
        weights[hour, : len(order)] = found[order] / found.sum()
        if hour == 1 and (minutes := (time.perf_counter() - began) * len(distinct) / 60) > 2:
            note = (
                f"Reducing {len(distinct):,} hours by MILP will take about {minutes:.0f} minutes."
            )
            logging.getLogger("mgjax").warning(note)
    most = np.count_nonzero(weights, axis=1).max()
    return Reduction(bins[which.ravel(), :, :most], weights[which.ravel(), :most])
