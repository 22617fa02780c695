"""A few scenarios that keep each input's own probabilities (Ohakune, section III.D.4).

Arrays of probabilities are [hour, input, bin]. The marginals alone say all that is needed, so the
combinations of bins are never listed for the year.
"""

import itertools
import math
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

Marginals: TypeAlias = Float[np.ndarray, "hours inputs bins"]  # each bin's probability
HourMarginals: TypeAlias = Float[np.ndarray, "inputs bins"]
ChosenBins: TypeAlias = Int[np.ndarray, "hours inputs scenarios"]
Weights: TypeAlias = Float[np.ndarray, "hours scenarios"]
Correlations: TypeAlias = Float[np.ndarray, "inputs inputs"]

_MOST_ORDERS = 5040  # every order of seven bins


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


def checked(probabilities: ArrayLike) -> Marginals:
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
    shares = checked(np.asarray(probabilities)[None])[0]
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
    shares = checked(probabilities)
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


def centred_ranks(shares: HourMarginals) -> Float[np.ndarray, "inputs bins"]:
    """Each bin's mid-rank, [input, bin], with a mean of 0 and a variance of 1."""
    ranks = shares.cumsum(-1) - shares / 2 - 0.5
    return ranks / np.sqrt((shares * ranks**2).sum(-1, keepdims=True) + 1e-30)


def _orders(shares: HourMarginals, correlations: Correlations) -> Int[np.ndarray, "inputs bins"]:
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
    for own, ranks in zip(shares, centred_ranks(shares), strict=True):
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
    shares = checked(probabilities)
    hours, inputs, _ = shares.shape
    target = np.eye(inputs) if correlations is None else np.asarray(correlations, float)
    orders = _orders(shares.mean(0), target)[None]
    ends = np.take_along_axis(shares, orders, 2).cumsum(2)[..., :-1].clip(max=1)
    cuts = np.sort(ends.reshape(hours, -1))
    starts = np.pad(cuts, ((0, 0), (1, 0)))
    turn = (ends[:, :, None] <= starts[:, None, :, None]).sum(-1)
    return Reduction(np.take_along_axis(orders, turn, 2), np.diff(starts, append=1))
