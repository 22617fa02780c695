"""Plots as SVG, to stand inside a page."""

import io
import re
import threading
import warnings
from collections.abc import Callable
from typing import Any

from markupsafe import Markup, escape
from matplotlib import style
from matplotlib.figure import Figure

from mgjax.report.plots import energy, money, searches, tradeoffs

_PLOTS: dict[str, Callable[[Any], Figure]] = {
    plot.__name__: plot
    for plot in (
        *(energy.monthly_energy, energy.storage, energy.weeks),
        *(money.cash_flow, money.cost_spread, money.costs),
        *(searches.comparison, searches.convergence, tradeoffs.front, tradeoffs.sweep),
    )
}
# Text stays text: it can be searched, and the browser finds the glyphs that matplotlib lacks.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "mgjax"}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_ONE_AT_A_TIME = threading.Lock()  # the settings are global for as long as they are borrowed


def _rounded(path: re.Match[str]) -> str:
    """Hundredths of a point are finer than any printer, and a third shorter."""
    return re.sub(r"(\.\d\d)\d+", r"\1", " ".join(path[0].split()))


def drawn(plot: str, subject: Any, description: str) -> Markup:
    """The plot of that name, in matplotlib's default style whatever the user's is."""
    stream = io.StringIO()
    with _ONE_AT_A_TIME, style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = _PLOTS[plot](subject)
        figure.savefig(stream, format="svg", metadata=_NO_METADATA, dpi=150)
    head, _, body = stream.getvalue().partition("<svg ")[2].partition(">")
    box = head.partition('viewBox="')[2].partition('"')[0]
    # Users' text cannot match these, as matplotlib has escaped its angle brackets.
    body = re.sub(r'<path d="[^"]*"', _rounded, body)
    body = re.sub(r'<g id="[^"]*"', "<g", body)  # every figure has the same ones
    body = re.sub(r"<style.*?</style>", "", body, flags=re.S)  # it would apply to the whole page
    return Markup(f'<svg viewBox="{box}" role="img" aria-label="{escape(description)}">{body}')
