"""Charts as matplotlib figures. `mgjax.plots` has the public functions."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from mgjax.report.charts.colours import GREY, LEVELS, PALE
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
    tick_text,
)
from mgjax.report.words import shorten

SMALL = 8.5
_ALIGNMENTS = {-1: "right", 0: "center", 1: "left"}


def blank_figure(height: float) -> Figure:
    """A figure as wide as a page."""
    return Figure((8, height), layout=ConstrainedLayoutEngine(h_pad=0.07))


def style_axes(axes: Axes) -> Axes:
    """Give `axes` light rules, small type and round numbers."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(labelsize=SMALL, color=GREY, length=3)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(SMALL)
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(FuncFormatter(tick_text))
    return axes


def set_heading(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=SMALL + 1)


def add_legend(owner: Figure | Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """Put a legend on the right, of each artist and its label."""
    if not entries:
        return
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    if isinstance(owner, Figure):
        place = {"loc": "outside right upper"}
    # Labels go in afterwards, as some versions of matplotlib drop those that start with "_".
    box = owner.legend(
        [artist for artist, _ in entries],
        ["label"] * len(entries),
        frameon=False,
        fontsize=SMALL,
        handlelength=1.5,
        labelspacing=0.35,
        ncols=1 + (len(entries) - 1) // 18,
        **place,
    )
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(shorten(label, 44))


@cache
def _installed_fonts() -> list[tuple[str, frozenset[int]]]:
    """Each upright font family, and the characters that it has."""
    paths = {
        font.name: font.fname
        for font in font_manager.fontManager.ttflist
        # Last Resort has a box for every character, and the others put symbols in letters' places.
        if font.style == "normal" and not font.name.startswith(("Last Resort", "cm", "STIX"))
    }
    found = []
    for name, path in sorted(paths.items()):
        try:
            found.append((name, frozenset(FT2Font(path).get_charmap())))
        except (OSError, RuntimeError):  # removed or broken since matplotlib listed it
            continue
    return found


def _fallback_fonts(text: Text) -> list[str]:
    own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    lacking = {code for code in map(ord, text.get_text()) if code > 127}
    lacking = {code for code in lacking if not own.get_char_index(code)}
    families = []
    for name, codes in _installed_fonts() if lacking else ():
        if lacking & codes:
            families.append(name)
            lacking -= codes
    return families


def _keep_text_literal(figure: Figure) -> Figure:
    """Draw users' names as typed: not as mathematics or TeX, and in a font that has them."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
        text.set_usetex(False)
        if not text.get_text().isascii():
            text.set_fontfamily([*text.get_fontfamily(), *_fallback_fonts(text)])
    return figure


def _draw_mark(axes: Axes, mark: Mark) -> Any:
    if isinstance(mark, Line):
        return axes.plot(
            np.asarray(mark.x, float),
            np.asarray(mark.y, float),
            color=mark.colour,
            linestyle=mark.dash,
            linewidth=1.3,
            drawstyle="steps-post" if mark.steps else "default",
            marker=mark.marker,
            markersize=4,
            markerfacecolor="white" if mark.marker == "D" else mark.colour,
        )[0]
    if isinstance(mark, Area):
        return axes.fill_between(mark.x, mark.low, mark.high, facecolor=mark.colour, linewidth=0)
    if isinstance(mark, Boxes):
        corners = mark.sides()[:, [[0, 2], [1, 2], [1, 3], [0, 3]]]
        return axes.add_collection(
            PolyCollection(list(corners), facecolor=mark.colour, linewidth=0)
        )
    if isinstance(mark, Rule):
        draw = axes.axvline if mark.axis == "x" else axes.axhline
        return draw(mark.at, color=mark.colour, linestyle=mark.dash, linewidth=0.9)
    if isinstance(mark, Levels):
        shades = LinearSegmentedColormap.from_list("levels", LEVELS)
        extent = (*axes.get_xlim(), *axes.get_ylim())
        place: dict[str, Any] = {"origin": "lower", "aspect": "auto", "extent": extent}
        image = axes.imshow(mark.percent, shades, vmin=0, vmax=100, interpolation="none", **place)
        bar = axes.figure.colorbar(image, ax=axes, pad=0.02, aspect=12, ticks=[0, 50, 100])
        bar.set_label("% full", fontsize=SMALL)
        bar.ax.tick_params(labelsize=SMALL)
        return image
    style: dict[str, Any] = {"ha": _ALIGNMENTS[mark.side], "va": "center", "fontsize": SMALL}
    for x, y, text in zip(mark.x, mark.y, mark.texts, strict=True):
        axes.annotate(text, (x, y), (4 * mark.side, 0), textcoords="offset points", **style)
    return None


def _draw_panel(axes: Axes, panel: Panel) -> list[tuple[Any, str]]:
    """Draw a panel on `axes`, and return its legend's entries."""
    axes.set(xlim=limits_of(panel, "x"), ylim=limits_of(panel, "y"))
    for axis, wanted in ((axes.xaxis, panel.x), (axes.yaxis, panel.y)):
        axis.set_label_text(wanted.label)
        if wanted.names is not None:
            start: dict[str, Any] = {"ha": "left"} if wanted.names_follow else {}
            axis.set_ticks(list(wanted.names), list(wanted.names.values()), **start)
        elif wanted.numbers == "whole":
            axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        elif wanted.numbers == "percent":
            axis.set_major_formatter(PercentFormatter(1))
        if wanted.ruled:
            axis.grid(color=PALE, linewidth=0.5)
    set_heading(axes, panel.heading)
    artists = {id(mark): _draw_mark(axes, mark) for mark in panel.marks}
    return [(artists[id(mark)], mark.label) for mark in panel.legend()]


def figure_of(chart: Chart) -> Figure:
    """Draw a chart as a figure that has an axes for each panel, in their order."""
    if isinstance(chart, str):  # there is nothing to plot
        figure = Figure((8, 0.6))
        figure.text(0.5, 0.5, chart, ha="center", va="center", color=GREY)
        return figure
    rows = rows_of(chart)
    heights = [row[0].height + 0.3 for row in rows]
    figure = blank_figure(max(sum(heights), 1.9))
    grid = figure.add_gridspec(len(rows), 2, height_ratios=heights)
    each = [
        style_axes(figure.add_subplot(grid[down, across] if panel.half else grid[down, :]))
        for down, row in enumerate(rows)
        for across, panel in enumerate(row)
    ]
    legends = [(axes, _draw_panel(axes, panel)) for axes, panel in zip(each, chart, strict=True)]
    lone = sum(bool(entries) for _, entries in legends) == 1  # then it has the figure's height
    for axes, entries in legends:
        add_legend(figure if lone else axes, entries)
    return _keep_text_literal(figure)
