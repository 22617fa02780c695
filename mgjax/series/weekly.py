"""What a series' own values say about the days of the week."""

import numpy as np

from mgjax.series.year import Values

_MATTERS = 0.01  # of the mean value
_NOISE = 3  # times the variance that chance alone would give the mean of each weekday


def _weeks(values: Values) -> Values:
    """How each hour differs from that hour's mean in the week around it, [week, day, hour]."""
    days = values.reshape(365, 24)
    around = np.mean([np.roll(days, shift, 0) for shift in range(-3, 4)], 0)
    return (days - around)[:364].reshape(52, 7, 24)


def has_weekly_pattern(values: Values) -> bool:
    """Whether some days of the week differ from the others, by more than chance would give."""
    weeks = _weeks(values)
    pattern = np.mean(weeks.mean(0) ** 2) - _NOISE * weeks.var(0).mean() / len(weeks)
    return bool(pattern > (_MATTERS * np.abs(values).mean()) ** 2)


def likely_first_weekday(values: Values) -> int:
    """The weekday of 1 January, from 0 for Monday, if its two lowest days are the weekend."""
    days = _weeks(values)[:8].mean((0, 2))  # before any 29 February can upset the count
    return int(5 - (days + np.roll(days, -1)).argmin()) % 7
