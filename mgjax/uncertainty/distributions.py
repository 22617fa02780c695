"""A distribution for each hour (Ohakune, equations 18-21), to sample or to cut into bins.

They are fitted by their moments. That keeps each hour's mean, and so the year's energy, and it
works on a few samples and on calms and dark hours of exactly zero, where a likelihood fails.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike
from scipy import special

_ByHour: TypeAlias = Float[np.ndarray, " hours"]
_ByEdge: TypeAlias = Float[np.ndarray, "edges hours"]

FAMILIES = ("beta", "weibull", "gamma", "normal")
_TAIL = special.ndtr(-3.0)  # the bins span what lies within three normal deviations


class Bins(NamedTuple):
    """Each hour's distribution, cut into bins.

    Attributes:
        values: Each bin's mean, in the samples' unit, [hours, bins].
        probabilities: Each bin's probability, [hours, bins].
    """

    values: Float[np.ndarray, "hours bins"]
    probabilities: Float[np.ndarray, "hours bins"]


class Fit(NamedTuple):
    """A distribution for each hour, as `fit` returns it.

    Attributes:
        family: "beta", "weibull", "gamma" or "normal".
        first, second: A beta's two shapes, a Weibull's or a gamma's shape and scale, or a normal's
            mean and standard deviation, [hours].
        upper: A beta's highest value, and otherwise 1, [hours].
        mean: In the samples' unit, [hours].
        varies: [hours]. Where it is false, the hour is always at its mean.
    """

    family: str
    first: _ByHour
    second: _ByHour
    upper: _ByHour
    mean: _ByHour
    varies: Bool[np.ndarray, " hours"]

    def sample(self, random: np.random.Generator, count: int) -> Float[np.ndarray, "count hours"]:
        """`count` sampled series, with every hour drawn independently from `random`."""
        shape = count, len(self.mean)
        if self.family == "weibull":
            drawn = self.second * random.weibull(self.first, shape)
        else:
            drawn = self.upper * getattr(random, self.family)(self.first, self.second, shape)
        return np.where(self.varies, drawn, self.mean)

    def _quantile(self, share: float) -> _ByHour:
        a, b = self.first, self.second
        if self.family == "beta":
            return special.betaincinv(a, b, share)
        if self.family == "weibull":
            return b * (-np.log1p(-share)) ** (1 / a)
        if self.family == "gamma":
            return b * special.gammaincinv(a, share)
        return a + b * special.ndtri(share)

    def _below(self, x: _ByEdge) -> tuple[_ByEdge, _ByEdge]:
        """The probability below `x`, and what that part adds to the mean."""
        a, b = self.first, self.second
        if self.family == "beta":
            return special.betainc(a, b, x), a / (a + b) * special.betainc(a + 1, b, x)
        if self.family == "weibull":
            power = (x / b) ** a
            return -np.expm1(-power), self.mean * special.gammainc(1 + 1 / a, power)
        if self.family == "gamma":
            return special.gammainc(a, x / b), a * b * special.gammainc(a + 1, x / b)
        z = (x - a) / b
        return special.ndtr(z), a * special.ndtr(z) - b * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    def bins(self, count: int = 7) -> Bins:
        """Bins of equal width, each standing at its own mean (Ohakune, section III.D.2).

        They span the middle 99.73%, and the two at the ends take the tails too.
        """
        edges = np.linspace(self._quantile(_TAIL), self._quantile(1 - _TAIL), count + 1)
        below, moment = self._below(edges[1:-1])
        probabilities = np.diff(below, axis=0, prepend=0, append=1).clip(0)
        moments = np.diff(moment, axis=0, prepend=0, append=[self.mean / self.upper])
        middles, some = (edges[1:] + edges[:-1]) / 2, probabilities > 1e-9
        values = self.upper * np.divide(moments, probabilities, out=middles, where=some)
        # Any shares would do for a constant hour. The usual ones keep it like its neighbours.
        if self.varies.any():
            probabilities[:, ~self.varies] = probabilities[:, self.varies].mean(1, keepdims=True)
        return Bins(np.where(self.varies, values, self.mean).T, probabilities.T)


def _weibull_shape(spread: _ByHour) -> _ByHour:
    """The shape whose standard deviation over its mean is `spread`."""
    shapes = np.geomspace(2000, 0.1, 4000)
    spreads = np.expm1(special.gammaln(1 + 2 / shapes) - 2 * special.gammaln(1 + 1 / shapes))
    return np.exp(np.interp(np.log(spread), np.log(spreads) / 2, np.log(shapes)))


def fit(samples: ArrayLike, family: str, upper: ArrayLike | None = None) -> Fit:
    """Fit a distribution to each hour by its moments (Ohakune, equations 18-21).

    Args:
        samples: In any unit, [samples, hours].
        family: "beta", "weibull", "gamma" or "normal".
        upper: A beta's highest value, a scalar or [hours]. By default it is a twentieth above the
            hour's highest sample.

    Returns:
        The distributions, which keep each hour's mean.
    """
    data = np.asarray(samples, float)
    if family not in FAMILIES:
        raise ValueError(f"family is {family!r}; use one of {', '.join(FAMILIES)}")
    if data.ndim != 2 or not data.size or not np.isfinite(data).all():
        raise ValueError("samples must be finite numbers, laid out as [sample, hour]")
    if family != "normal" and data.min() < 0:
        raise ValueError(f"a {family} distribution has no negative values")
    mean, varies = data.mean(0), np.ptp(data, axis=0) > 1e-9 * np.abs(data).max(0)
    # A constant hour gets stand-in moments, so that no formula divides by zero.
    centre = np.where(varies, mean, 0.5)
    variance = np.where(varies, data.var(0, ddof=min(len(data) - 1, 1)), 0.02)
    top = np.ones_like(mean)
    if family == "beta":
        top = np.where(varies, 1.05 * data.max(0) if upper is None else upper, 1)
        if (varies & (data.max(0) > top)).any():
            raise ValueError("a sample is above upper")
        share = centre / top
        # A few samples can spread more widely than any beta does.
        both = np.maximum(share * (1 - share) * top**2 / variance - 1, 0.1)
        first, second = share * both, (1 - share) * both
    elif family == "weibull":
        first = _weibull_shape(np.sqrt(variance) / centre)
        second = centre / special.gamma(1 + 1 / first)
    elif family == "gamma":
        first, second = centre**2 / variance, variance / centre
    else:
        first, second = centre, np.sqrt(variance)
    return Fit(family, first, second, top, mean, varies)


def pooled(years: ArrayLike, days: int) -> Float[np.ndarray, "samples hours"]:
    """More samples of each hour, from the same hour of the days round it.

    Args:
        years: In any unit, [years, hours].
        days: How many days to take on either side. A year's ends join.

    Returns:
        The samples, [years x (2 days + 1), hours].
    """
    shifts = range(-days, days + 1)
    return np.concatenate([np.roll(np.asarray(years, float), 24 * n, axis=1) for n in shifts])
