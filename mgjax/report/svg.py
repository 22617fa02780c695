"""Charts as SVG, to stand inside a page. Drawing them here saves the second that matplotlib takes.

Users' words go in only through `Markup.format`, which escapes them.
"""

import base64
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from markupsafe import Markup
from PIL import Image

from mgjax.report.charts import colours
from mgjax.report.charts.marks import (
    Area,
    Boxes,
    Chart,
    Levels,
    Line,
    Mark,
    Panel,
    Rule,
    limits_of,
    rows_of,
    ticks_of,
)
from mgjax.report.words import shorten, text_width

_WIDTH, _PER_INCH, _FONT = 760, 92, 11
_DASHES = {"-": "none", "--": "6 4", ":": "1.5 3"}
_MARKERS = {  # each starts from its centre
    "o": "m-2.7 0a2.7 2.7 0 1 0 5.4 0a2.7 2.7 0 1 0-5.4 0",
    "s": "m-2.5-2.5h5v5h-5z",
    "D": "m0-3.5l3.5 3.5-3.5 3.5-3.5-3.5z",
    "^": "m0-3.3l3.2 5.6h-6.4z",
    "v": "m0 3.3l3.2-5.6h-6.4z",
    "x": "m-3-3l6 6m0-6l-6 6",
}
_ANCHORS = {-1: "end", 0: "middle", 1: "start"}


class _Frame:
    """A panel's ticks, and where its values lie in the drawing."""

    def __init__(self, panel: Panel) -> None:
        self.width = _WIDTH // 2 if panel.half else _WIDTH
        self.height = round(panel.height * _PER_INCH)
        self.x_limits, self.y_limits = limits_of(panel, "x"), limits_of(panel, "y")
        self.x_ticks = ticks_of(panel.x, self.x_limits, 5 if panel.half else 7)
        self.y_ticks = ticks_of(panel.y, self.y_limits, 5)
        widest = max((text_width(text, _FONT) for text in self.y_ticks.values()), default=0)
        self.left = max(round(widest) + 10 + 18 * bool(panel.y.label), 52)
        self.right, self.top = self.width - 14, 26 if panel.heading else 8
        self.bottom = self.height - (38 if panel.x.label else 22)

    def x_pixels(self, x: Any) -> Any:
        low, high = self.x_limits
        return self.left + (np.asarray(x, float) - low) / (high - low) * (self.right - self.left)

    def y_pixels(self, y: Any) -> Any:
        low, high = self.y_limits
        return self.bottom - (np.asarray(y, float) - low) / (high - low) * (self.bottom - self.top)

    def points(self, x: Any, y: Any) -> list[str]:
        """Place points in the drawing, each as "x y", or as "" where it is missing."""
        pairs = zip(self.x_pixels(x).tolist(), self.y_pixels(y).tolist(), strict=True)
        return [f"{a:.1f} {b:.1f}" if a + b == a + b else "" for a, b in pairs]


def _text(x: float, y: float, text: str, side: int = 0, more: str = "") -> Markup:
    form = f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{_ANCHORS[side]}"{more}>{{}}</text>'
    return Markup(form).format(text)


def _filled_path(path: str, colour: str) -> Markup:
    return Markup('<path d="{}" fill="{}"/>').format(path, colour)


def _stroked_path(
    path: str, colour: str, width: float, dash: str = "-", fill: str = "none"
) -> Markup:
    form = '<path d="{}" fill="{}" stroke="{}" stroke-width="{}" stroke-dasharray="{}"/>'
    return Markup(form).format(path, fill, colour, width, _DASHES[dash])


def _markers(points: list[str], line: Line) -> Markup:
    path = "".join(f"M{point}{_MARKERS[line.marker]}" for point in dict.fromkeys(points) if point)
    return _stroked_path(path, line.colour, 1.2, fill="#fff" if line.marker == "D" else line.colour)


def _polyline(points: list[str]) -> str:
    pairs = zip(["", *points], points, strict=False)
    return "".join(f"{'L' if last else 'M'}{one}" for last, one in pairs if one and one != last)


def _png_address(levels: np.ndarray) -> str:
    """Encode percentages as a PNG's data address. Each pixel picks one of 101 colours."""
    stops = np.array([colours.channels(colour) for colour in colours.LEVELS])
    palette = [np.interp(range(101), np.linspace(0, 100, len(stops)), one) for one in stops.T]
    image = Image.fromarray(levels[::-1].clip(0, 100).round().astype(np.uint8))
    image.putpalette(np.column_stack(palette).astype(np.uint8).tobytes())
    image.save(file := io.BytesIO(), "PNG")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _draw_mark(mark: Mark, frame: _Frame) -> Iterator[Markup]:
    if isinstance(mark, Line):
        x, y = np.asarray(mark.x, float), np.asarray(mark.y, float)
        if mark.dash:
            corners = (x.repeat(2)[1:], y.repeat(2)[:-1]) if mark.steps else (x, y)
            yield _stroked_path(_polyline(frame.points(*corners)), mark.colour, 1.5, mark.dash)
        if mark.marker:
            yield _markers(frame.points(x, y), mark)
    elif isinstance(mark, Area):
        if not np.array_equal(mark.low, mark.high):
            outline = frame.points(mark.x, mark.high) + frame.points(mark.x, mark.low)[::-1]
            yield _filled_path(_polyline(outline) + "z", mark.colour)
    elif isinstance(mark, Boxes):
        sides = mark.sides()
        sides = np.column_stack([frame.x_pixels(sides[:, :2]), frame.y_pixels(sides[:, 2:])])
        path = (f"M{a:.1f} {c:.1f}H{b:.1f}V{d:.1f}H{a:.1f}z" for a, b, c, d in sides.tolist())
        yield _filled_path("".join(path), mark.colour)
    elif isinstance(mark, Rule):
        upright = f"M{frame.x_pixels(mark.at):.1f} {frame.top}V{frame.bottom}"
        level = f"M{frame.left} {frame.y_pixels(mark.at):.1f}H{frame.right}"
        width = 1.3 if mark.label else 0.8
        yield _stroked_path(upright if mark.axis == "x" else level, mark.colour, width, mark.dash)
    elif isinstance(mark, Levels):
        yield Markup(
            f'<image x="{frame.left}" y="{frame.top}" width="{frame.right - frame.left}" '
            f'height="{frame.bottom - frame.top}" preserveAspectRatio="none" '
            f'href="{_png_address(mark.percent)}"/>'
        )
    else:
        for x, y, text in zip(
            frame.x_pixels(mark.x), frame.y_pixels(mark.y), mark.texts, strict=True
        ):
            for index, line in enumerate(lines := text.split("\n")):
                yield _text(
                    x + 5 * mark.side, y + 11 + 14 * index - 7 * len(lines), line, mark.side
                )


def _draw_axes(panel: Panel, frame: _Frame) -> Iterator[Markup]:
    left, right, top, bottom = frame.left, frame.right, frame.top, frame.bottom
    xs, ys = frame.x_pixels(list(frame.x_ticks)), frame.y_pixels(list(frame.y_ticks))
    rules = [f"M{x:.1f} {top}V{bottom}" for x in xs if panel.x.ruled]
    rules += [f"M{left} {y:.1f}H{right}" for y in ys if panel.y.ruled]
    yield _stroked_path("".join(rules), colours.PALE, 0.6)
    ticks = [f"M{x:.1f} {bottom}v4" for x in xs] + [f"M{left} {y:.1f}h-4" for y in ys]
    yield _stroked_path(f"M{left} {top}V{bottom}H{right}" + "".join(ticks), colours.GREY, 0.8)
    free = -np.inf  # a tick's text is left out if it would touch the last one
    for x, text in zip(xs, frame.x_ticks.values(), strict=True):
        width = text_width(text, _FONT)
        start = x + 2 if panel.x.names_follow else min(x - width / 2, frame.width - width)
        if start >= free:
            yield _text(start + width / 2, bottom + 16, text)
            free = start + width + 3
    for y, text in zip(ys, frame.y_ticks.values(), strict=True):
        yield _text(left - 7, y + 4, text, -1)
    if panel.x.label:
        label = shorten(panel.x.label, 48 if panel.half else 90)
        yield _text((left + right) / 2, bottom + 33, label, more=' class="axis"')
    if panel.y.label:
        label = shorten(panel.y.label, int(frame.height / 5.8))
        yield _text(-frame.height / 2, 11, label, more=' class="axis" transform="rotate(-90)"')
    if panel.heading:
        yield _text(0, 14, panel.heading, 1, ' class="heading"')


def _legend(panel: Panel) -> Markup:
    """Make a panel's legend in HTML, so that the browser wraps it however long the names."""
    entries = []
    for mark in panel.legend():
        if isinstance(mark, Area | Boxes):
            sample = _filled_path("M4 0h14v12H4z", mark.colour)
        else:
            sample = (
                _stroked_path("M0 6h20", mark.colour, 1.5, mark.dash) if mark.dash else Markup()
            )
            if isinstance(mark, Line) and mark.marker:
                sample += _markers(["10 6"], mark)
        entries.append((sample, shorten(mark.label, 90)))
    if any(isinstance(mark, Levels) for mark in panel.marks):
        names = "empty", "25%", "50%", "75%", "full"
        samples = (_filled_path("M4 0h14v12H4z", colour) for colour in colours.LEVELS)
        entries += zip(samples, names, strict=True)
    entry = Markup('<li><svg viewBox="0 0 20 12" aria-hidden="true">{}</svg>{}</li>')
    listed = Markup().join(entry.format(*one) for one in entries)
    return Markup('<ul class="legend">{}</ul>').format(listed) if entries else listed


def _draw_panel(panel: Panel, frame: _Frame, description: str) -> Markup:
    marks = Markup().join(part for mark in panel.marks for part in _draw_mark(mark, frame))
    # An inner svg element clips what lies beyond the axes, and needs no id that could clash.
    window = frame.left, frame.top - 4, frame.right - frame.left + 4, frame.bottom - frame.top + 8
    box = '<svg x="{0}" y="{1}" width="{2}" height="{3}" viewBox="{0} {1} {2} {3}">{4}</svg>'
    return Markup(
        '<svg class="{}" viewBox="0 0 {} {}" role="img" aria-label="{}">{}{}</svg>'
    ).format(
        "half" if panel.half else "whole",
        frame.width,
        frame.height,
        panel.heading or description,
        Markup().join(_draw_axes(panel, frame)),
        Markup(box).format(*window, marks),
    )


def draw_chart(chart: Chart, description: str) -> Markup:
    """The chart as HTML: for each row of panels, their SVG and then their legend."""
    if isinstance(chart, str):
        return Markup('<p class="soft">{}</p>').format(chart)
    rows = [[(panel, _Frame(panel)) for panel in row] for row in rows_of(chart)]
    for half in (False, True):  # so that the axes of panels line up
        frames = [frame for row in rows for panel, frame in row if panel.half == half]
        for frame in frames:
            frame.left = max(one.left for one in frames)
    return Markup("\n").join(
        Markup('<div class="panels">{}{}</div>').format(
            Markup().join(_draw_panel(panel, frame, description) for panel, frame in row),
            Markup().join(_legend(panel) for panel, _ in row),
        )
        for row in rows
    )
