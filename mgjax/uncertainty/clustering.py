"""Many sampled years reduced to a few by k-means (Hengam, section III.F)."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike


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
