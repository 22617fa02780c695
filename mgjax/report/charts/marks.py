"""The parts of a chart, and the limits and ticks of its axes. Positions are in the axes' units."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from mgjax.report.charts.colours import CYCLE, INK


class Line(NamedTuple):
    """Points, which may be joined. A NaN leaves a gap."""

    x: Any
    y: Any
    colour: str
    label: str = ""
    dash: str = "-"  # or "--" or ":", or "" for points that are not joined
    marker: str = ""  # one of "osD^vx", as in matplotlib
    steps: bool = False  # whether each value holds until the next


class Area(NamedTuple):
    """What lies between two curves."""

    x: Any
    low: Any
    high: Any
    colour: str
    label: str = ""


class Boxes(NamedTuple):
    """Bars, or the cells of a map. The four sides broadcast together."""

    left: Any
    right: Any
    bottom: Any
    top: Any
    colour: str
    label: str = ""

    def sides(self) -> np.ndarray:
        """Return each box's left, right, bottom and top, as [boxes, 4]."""
        return np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, self[:4]))).astype(float)


class Rule(NamedTuple):
    """A line right across the panel, at one value of an axis."""

    axis: Literal["x", "y"]
    at: float
    colour: str = INK
    label: str = ""
    dash: str = "-"


class Texts(NamedTuple):
    """Words at points. They lie to the `side` of them: -1 left, 0 centred or 1 right."""

    x: Any
    y: Any
    texts: Sequence[str]
    side: int = 0


class Levels(NamedTuple):
    """How full a store is, in %, over the whole panel. The first row is the lowest."""

    percent: np.ndarray


Mark = Line | Area | Boxes | Rule | Texts | Levels


class Axis(NamedTuple):
    label: str = ""
    limits: tuple[float, float] | None = None  # by default, just beyond the marks
    names: Mapping[Any, str] | None = None  # at their positions, in place of numbers
    names_follow: bool = False  # whether a name starts at its position, as a day's does
    numbers: Literal["plain", "whole", "percent"] = "plain"
    ruled: bool = False


class Panel(NamedTuple):
    marks: Sequence[Mark]  # from the back to the front
    x: Axis
    y: Axis
    height: float  # inches, on a page 8 wide
    heading: str = ""
    half: bool = False  # whether it shares a row with the next

    def legend(self) -> list[Line | Area | Boxes | Rule]:
        """The marks that have a label."""
        return [x for x in self.marks if not isinstance(x, Texts | Levels) and x.label]


# Its panels from the top down or, if there is nothing to show, a sentence that says so.
Chart = list[Panel] | str


def rows_of(panels: Iterable[Panel]) -> list[list[Panel]]:
    """Group panels into rows, in which two of half width stand side by side."""
    rows: list[list[Panel]] = []
    for panel in panels:
        if panel.half and rows and len(rows[-1]) == 1 and rows[-1][0].half:
            rows[-1].append(panel)
        else:
            rows.append([panel])
    return rows


def nth_style(index: int) -> dict[str, Any]:
    """A `Line`'s colour, and a dash too once the colours run out."""
    lap, place = divmod(index, len(CYCLE))
    return {"colour": CYCLE[place], "dash": ("-", "--", ":")[lap % 3]}


def stack_layers(layers: Iterable[tuple[str, str, Any]]) -> Iterator[tuple[Any, Any, str, str]]:
    """Stack (label, colour, values) as (start, end, colour, label). Negatives go downwards."""
    below: Any = 0.0
    above: Any = 0.0
    for label, colour, values in layers:
        if (values := np.asarray(values, float)).any():
            start = np.where((values < 0) | (values.max() <= 0), below, above)
            yield start, start + values, colour, label
            below, above = below + np.minimum(values, 0), above + np.maximum(values, 0)


def columns(x: Any, layers: Iterable[tuple[str, str, Any]]) -> list[Boxes]:
    """Stacked upright bars at `x`."""
    x = np.asarray(x)
    return [Boxes(x - 0.36, x + 0.36, *layer) for layer in stack_layers(layers)]


def row_axis(names: Sequence[str]) -> Axis:
    """Make the axis that names horizontal bars, with the first at the top."""
    return Axis(limits=(len(names) - 0.4, -0.6), names=dict(enumerate(names)))


def _positions(panel: Panel, axis: str) -> Iterator[Any]:
    for mark in panel.marks:
        if isinstance(mark, Line):
            yield getattr(mark, axis)
        elif isinstance(mark, Area):
            yield from (mark.x,) if axis == "x" else (mark.low, mark.high)
        elif isinstance(mark, Boxes):
            yield from mark[:2] if axis == "x" else mark[2:4]
        elif isinstance(mark, Rule) and mark.axis == axis:
            yield mark.at


def limits_of(panel: Panel, axis: str) -> tuple[float, float]:
    """Find the ends of a panel's "x" or "y" axis. Marks on one side of zero may touch it."""
    if limits := getattr(panel, axis).limits:
        return limits
    values = np.concatenate([[], *(np.asarray(x, float).ravel() for x in _positions(panel, axis))])
    if not (values := values[np.isfinite(values)]).any():
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    if high - low < 1e-4 * abs(high):  # or the axis would magnify rounding error
        return low - 0.01 * abs(low), high + 0.01 * abs(high)
    margin, touches = 0.05 * (high - low), axis == "y"
    return low - margin * (low != 0 or not touches), high + margin * (high != 0 or not touches)


def tick_text(value: float, _position: Any = None) -> str:
    return f"{round(value, 12) + 0.0:,.12g}".replace("-", "\N{MINUS SIGN}")


def ticks_of(axis: Axis, limits: tuple[float, float], most: int) -> dict[Any, str]:
    """The text at each position: the axis's names, or about `most` round numbers."""
    if axis.names is not None:
        return dict(axis.names)
    low, high = sorted(limits)
    least = max((high - low) / most, float(axis.numbers == "whole"))
    unit = 10.0 ** math.floor(math.log10(least))
    steps = (1, 2, 5, 10) if axis.numbers == "whole" else (1, 2, 2.5, 5, 10)
    step = next(unit * one for one in steps if unit * one >= least * (1 - 1e-9))
    places = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    if axis.numbers == "percent":
        return {place: f"{tick_text(100 * place)}%" for place in places}
    return {place: tick_text(place) for place in places}
