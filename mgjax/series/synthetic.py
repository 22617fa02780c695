"""Series made from monthly statistics and a seed.

Each is a Gaussian process with memory, mapped onto the distribution usual for its quantity, so
that dull days, calms and droughts come in spells. Storage is sized by those spells.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np
from numpy.random import Generator
from scipy import special

from mgjax.series.sun import Place, sun
from mgjax.series.year import HOURS, STAMPS, Values

Monthly = float | Sequence[float] | Values

_MONTH = STAMPS.month.to_numpy() - 1
_HOUR = STAMPS.hour.to_numpy()
_MONTH_HOURS = np.bincount(_MONTH)

# Relative demand in each hour from midnight. They are plausible outlines, not measurements.
DAILY_SHAPES = {
    "flat": [1] * 24,
    "residential": [
        *(55, 48, 45, 44, 46, 55, 85, 120, 118, 100, 92, 90),
        *(92, 88, 86, 92, 112, 155, 185, 178, 158, 130, 98, 70),
    ],
    "commercial": [
        *(42, 40, 40, 40, 42, 48, 65, 100, 145, 165, 172, 175),
        *(172, 172, 170, 162, 145, 112, 80, 66, 58, 52, 47, 44),
    ],
    "village": [
        *(72, 66, 63, 62, 63, 70, 88, 108, 114, 112, 110, 111),
        *(113, 109, 106, 108, 117, 134, 143, 137, 126, 112, 96, 82),
    ],
}


def _ar1_filter(shocks: Values, keep: float) -> Values:
    """Filter `shocks` by y[t] = keep y[t-1] + x[t]. scipy.signal takes longer just to import."""
    return np.array(list(accumulate(shocks.tolist(), lambda last, shock: keep * last + shock)))


def _red_noise(random: Generator, memory: float) -> Values:
    """An AR(1) process of standard normal values. Correlation falls to 1/e in `memory` hours."""
    keep = np.exp(-1 / memory)
    shocks = random.standard_normal(HOURS)
    shocks[1:] *= np.sqrt(1 - keep**2)
    return _ar1_filter(shocks, keep)


def _weather_noise(random: Generator, memory: float) -> Values:
    """Standard normal noise: four fifths with `memory` hours, and a fifth that passes in two."""
    return np.sqrt(0.8) * _red_noise(random, memory) + np.sqrt(0.2) * _red_noise(random, 2)


def _month_means(values: Values) -> Values:
    return np.bincount(_MONTH, values) / _MONTH_HOURS


def _seasonal(monthly: Monthly) -> Values:
    """Monthly values joined by straight lines from one month's middle to the next."""
    middles = np.cumsum(_MONTH_HOURS) - _MONTH_HOURS / 2
    return np.interp(np.arange(HOURS), middles, np.broadcast_to(monthly, 12), period=HOURS)


def _with_means(values: Values, monthly: Monthly) -> Values:
    """`values` scaled so that each month has its stated mean."""
    means = _month_means(values)
    return values * (np.asarray(monthly) / np.where(means > 0, means, 1))[_MONTH]


def _daily_wave(peak_hour: float = 15.0) -> Values:
    """A daily wave from -1 to 1 that peaks at `peak_hour`."""
    return np.cos(2 * np.pi * (_HOUR + 0.5 - peak_hour) / 24)


def clear_sky(place: Place) -> Values:
    """Global irradiance on the clearest days, in W/m²: Haurwitz's model, and a tenth more."""
    height = np.maximum(np.cos(np.radians(sun(place).zenith)), 1e-9)
    return 1.1 * 1098 * height * np.exp(-0.059 / height)


def clear_irradiation(place: Place) -> Values:
    """The most kWh/m² a day that each month can have."""
    return _month_means(clear_sky(place)) * 24 / 1000


def sunshine(
    random: Generator,
    place: Place,
    irradiation: Monthly,
    memory: float,
    spread: float | None = None,
) -> Values:
    """Global irradiance in W/m², with `irradiation` in kWh/m² a day.

    The share of the clear sky's light that gets through follows a beta distribution. `spread` is
    its standard deviation over its mean. The default is that of ordinary weather.
    """
    clear, target = clear_sky(place), np.broadcast_to(irradiation, 12) * 1000 / 24
    mean = _seasonal(np.clip(target / np.maximum(_month_means(clear), 1e-9), 0.05, 0.95))
    ranks = special.ndtr(_weather_noise(random, memory))
    # The floor holds where a month is so sunny that no beta distribution has this spread.
    weight = 4 if spread is None else np.maximum((1 - mean) / (mean * spread**2) - 1, 0.5)
    ghi = clear * special.betaincinv(weight * mean, weight * (1 - mean), ranks)
    for _ in range(30):  # brightening a month pushes its best hours above the clear sky
        ghi = np.minimum(_with_means(ghi, target), clear)
    return ghi


def temperature(
    random: Generator, mean: Monthly, daily_range: float, spread: float | None
) -> Values:
    """Air temperature in °C, with spells of a few days whose standard deviation is `spread`."""
    # Giving each month its stated mean takes away 8% of the spells' standard deviation.
    size = 2 if spread is None else spread / 0.92
    values = _seasonal(mean) + daily_range / 2 * _daily_wave() + size * _red_noise(random, 60)
    return values + (np.asarray(mean) - _month_means(values))[_MONTH]


def wind(random: Generator, mean: Monthly, shape: float, memory: float, peak_hour: float) -> Values:
    """Wind speed in m/s from a Weibull distribution, a tenth stronger at each `peak_hour`."""
    weibull = (-special.log_ndtr(-_weather_noise(random, memory))) ** (1 / shape)
    return _with_means(weibull * _seasonal(mean) * (1 + 0.1 * _daily_wave(peak_hour)), mean)


def river(random: Generator, mean: Monthly, base_share: float, recession_days: float) -> Values:
    """Flow in m³/s: a steady base, and a storm about every five days that drains slowly."""
    storms = random.exponential(size=HOURS) * (random.random(HOURS) < 1 / 120)
    runoff = np.tile(storms, 2)  # December's storms drain into January
    for hours in (6, 24 * recession_days):
        runoff = _ar1_filter(runoff, np.exp(-1 / hours))
    runoff = runoff[HOURS:] / runoff[HOURS:].mean()
    return _with_means((base_share + (1 - base_share) * runoff) * _seasonal(mean), mean)


def shaped_profile(
    random: Generator,
    mean: float,
    daily: Sequence[float] | Sequence[Sequence[float]],
    monthly: Monthly,
    day_noise: float,
    hour_noise: float,
    memory: float = 24.0,
) -> Values:
    """A load or a price with the yearly `mean`, from relative `daily` and `monthly` shapes.

    `daily` is 24 weights, or 24 for each month. The noises are the standard deviations of
    log-normal factors: one that lasts about `memory` hours, and one drawn afresh each hour.
    """
    noise = day_noise * _red_noise(random, memory) + hour_noise * random.standard_normal(HOURS)
    shape = np.broadcast_to(np.asarray(daily), (12, 24))[_MONTH, _HOUR]
    values = _with_means(shape * np.exp(noise), monthly)
    return values * mean / values.mean()


def normal_scores(random: Generator, count: int) -> Values:
    """`count` normal quantiles in a random order, with a mean of 0 and a variance of 1."""
    scores = special.ndtri((random.permutation(count) + 0.5) / count)
    return scores / (scores.std() or 1)


def bend_to_targets(
    values: Values, targets: Mapping[int, float], most: Values | None = None, signed: bool = False
) -> Values:
    """`values` bent to take each of the `targets` in its hour, with every month's mean kept.

    A bend fades to 1/e in a day. It multiplies, so that nights stay dark, unless the series is
    `signed`. No hour goes above `most`. The caller checks whether the targets could be reached.
    """
    means = _month_means(values)
    fades = {hour: np.exp(-np.abs(np.arange(HOURS) - hour) / 24) for hour in targets}
    for _ in range(200):  # each bend moves its month's mean, and any other target that is near
        before = values
        for hour, target in targets.items():
            if signed:
                values = values + (target - values[hour]) * fades[hour]
            elif values[hour] > 0 and target > 0:
                values = values * (target / values[hour]) ** fades[hour]
        if signed:
            values = values + (means - _month_means(values))[_MONTH]
        else:
            values = _with_means(values, means)
        values = values if most is None else np.minimum(values, most)
        if np.allclose(values, before, rtol=1e-9, atol=1e-12):
            break
    return values
