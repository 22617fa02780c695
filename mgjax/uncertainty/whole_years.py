"""Scenarios of whole years, which keep their spells: resampling new ones, and clustering many."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

_DAYS = 365
_MONTH = np.repeat(np.arange(12), [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def block_bootstrap(
    years: int, random: np.random.Generator, block_days: int = 14, shift_days: int = 0
) -> tuple[Int[np.ndarray, "8760"], Int[np.ndarray, "8760"]]:
    """Make one new year from blocks of whole days of a history.

    Index every series, [years, 8760], with the same pair, and their correlations are kept.

    Args:
        years: How many years the history has.
        random: The source of each block's year, and of where the blocks' edges fall.
        block_days: The length of a block.
        shift_days: The most days by which a block may move from its own dates.

    Returns:
        The year and the hour from which each new hour is taken, each [8760].
    """
    if years < 1 or block_days < 1 or shift_days < 0:
        raise ValueError("years and block_days must be 1 or more, and shift_days 0 or more")
    hour = np.arange(24 * _DAYS)
    block = (hour // 24 + random.integers(block_days)) // block_days
    source = random.integers(years, size=block[-1] + 1)
    shift = random.integers(-shift_days, shift_days + 1, size=block[-1] + 1)
    return source[block], (hour + 24 * shift[block]) % len(hour)


def markov_years(
    year: ArrayLike, count: int, random: np.random.Generator, states: int = 12
) -> Float[np.ndarray, "count 8760"]:
    """New years from a first-order Markov chain fitted to one.

    The chain runs on each hour's departure from its month's mean day, in standard deviations.
    Ohakune, section IV, uses a chain but does not report it.

    Args:
        year: In any unit, [8760].
        count: How many years to make.
        random: The source of the steps.
        states: How many states, of equal probability, the departures are cut into.

    Returns:
        The years, [count, 8760]. Each value stays within the range of its month and hour.
    """
    days = np.asarray(year, float).reshape(_DAYS, 24)
    mean, spread, least, most = (
        np.array([measure(days[month == _MONTH], axis=0) for month in range(12)])[_MONTH].ravel()
        for measure in (np.mean, np.std, np.min, np.max)
    )
    departure = (days.ravel() - mean) / np.where(spread > 0, spread, 1)
    # The hours in each state. A step goes on from a random one of them to the hour after it.
    members = np.argsort(departure, kind="stable")
    edges = np.linspace(0, len(members), states + 1).astype(int)
    state = np.searchsorted(edges, members.argsort(), side="right") - 1
    visited = np.empty((len(members), count), int)
    now = random.integers(len(members), size=count)
    for hour, draw in enumerate(random.random(visited.shape)):
        first, last = edges[state[now]], edges[state[now] + 1]
        picked = members[first + (draw * (last - first)).astype(int)]
        visited[hour] = now = (picked + 1) % len(state)
    return np.clip(mean + spread * departure[visited.T], least, most)


class Clusters(NamedTuple):
    """Groups of samples, numbered from the largest.

    Attributes:
        labels: Each sample's cluster, [samples].
        medoids: The sample nearest each cluster's centre, [clusters].
        probabilities: Each cluster's share of the samples, [clusters].
    """

    labels: Int[np.ndarray, " samples"]
    medoids: Int[np.ndarray, " clusters"]
    probabilities: Float[np.ndarray, " clusters"]


def _coordinates(series: Sequence[ArrayLike]) -> Float[np.ndarray, "samples samples"]:
    """Points as far apart as the samples are, in no more dimensions than there are samples."""
    products = 0.0
    for samples in (np.asarray(one, float) for one in series):
        centred = samples - samples.mean(0)
        own = centred @ centred.T
        products = products + own / max(np.trace(own), 1e-300)
    variances, axes = np.linalg.eigh(np.asarray(products))
    return axes * np.sqrt(variances.clip(0))


def cluster(series: Sequence[ArrayLike], count: int, random: np.random.Generator) -> Clusters:
    """Group sampled years by k-means, keeping the best of ten starts (Hengam, section III.F).

    Args:
        series: Each is [samples, hours]. They weigh the same, whatever their units.
        count: The most clusters. An empty one is dropped.
        random: The source of the starts.

    Returns:
        The clusters, from the largest.
    """
    from scipy.cluster.vq import kmeans2  # slow to import

    points = _coordinates(series)
    if not 1 <= count <= len(points):
        raise ValueError("count must be from 1 to the number of samples")

    def attempt() -> tuple[Float[np.ndarray, " samples"], Int[np.ndarray, " samples"]]:
        centres, labels = kmeans2(points, count, 30, minit="++", seed=random)
        return ((points - centres[labels]) ** 2).sum(1), labels

    with warnings.catch_warnings(action="ignore"):  # of an empty cluster, which is dropped
        distances, labels = min((attempt() for _ in range(10)), key=lambda found: found[0].sum())
    sizes = np.bincount(labels)
    order = np.argsort(-sizes, kind="stable")
    labels, sizes = order.argsort()[labels], sizes[order][: np.count_nonzero(sizes)]
    medoids = [np.where(labels == one, distances, np.inf).argmin() for one in range(len(sizes))]
    return Clusters(labels, np.array(medoids), sizes / len(points))
