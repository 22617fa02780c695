"""How far a load that was metered more finely than by the hour rises within each hour."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mgjax.series.year import Minutes, Values


class Intervals(NamedTuple):
    """One column's rows, in the site's standard time."""

    starts: Minutes
    lengths: Minutes
    values: Values  # kW, or NaN in a gap

    def means(self, edges: Minutes) -> Values:
        """The mean between each two of `edges`, along their last axis. It is NaN over any gap."""
        known = ~np.isnan(self.values)
        starts, lengths = self.starts[known], self.lengths[known]
        knots = np.c_[starts, starts + lengths].ravel()

        def between_edges(amounts: Values) -> Values:
            sums = np.cumsum(np.c_[np.zeros(len(amounts)), amounts])
            return np.diff(np.interp(edges, knots, sums))

        span, covered = np.diff(edges), between_edges(lengths.astype(float))
        energy = between_edges(self.values[known] * lengths)
        return np.where(np.isclose(covered, span), energy / span, np.nan)


@dataclass(frozen=True, eq=False)
class Swings:
    """The rows behind a year of hourly means. Nothing is worked out unless a bill asks."""

    parts: tuple[Intervals, ...]  # which add up
    hours: Minutes  # when each of the model's hours is among them
    scale: float = 1.0
    _found: dict[tuple[int, bytes], Values] = field(default_factory=dict)

    @property
    def step(self) -> int:
        """The minutes that most of this year's rows last."""
        starts, lengths, _ = self.parts[0]
        own = (starts >= self.hours.min()) & (starts <= self.hours.max())
        return int(np.median(lengths[own])) if own.any() else 60

    def above_mean(self, minutes: int) -> Values:
        """For each hour, the kW by which its highest block of `minutes` passes its mean.

        Blocks start on the hour, as a utility's do. A block with a gap in it is passed over.
        """
        if (key := (minutes, self.hours.tobytes())) not in self._found:
            edges = self.hours[:, None] + np.arange(0, 61, minutes)
            blocks = np.ma.masked_invalid(sum(part.means(edges) for part in self.parts))
            self._found[key] = (blocks.max(1) - blocks.mean(1)).filled(0).round(6).clip(0)
        return self._found[key] * self.scale
