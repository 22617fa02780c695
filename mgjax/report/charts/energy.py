"""Charts of a design's energy, with its hours as layers of sources and uses."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mgjax.report.charts import colours
from mgjax.report.charts.marks import (
    Area,
    Axis,
    Boxes,
    Chart,
    Levels,
    Line,
    Mark,
    Panel,
    Rule,
    columns,
)
from mgjax.report.data import ResultData, flexible_demands, stores
from mgjax.report.words import MONTHS, share, shorten, tenths

MONTH_AXIS = Axis(limits=(-0.6, 11.6), names=dict(enumerate(MONTHS)))
_FIRST_DAYS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_WEEK = 168
_DEMAND, _UNMET = ("load", "ev_load", "flexible_load"), ("unmet", "ev_unmet", "flexible_unmet")
_NO_FLOWS = "No energy flows in this design."


class Layer(NamedTuple):
    label: str
    colour: str
    power: np.ndarray  # kW in each hour


def _hourly_sum(result: ResultData, *columns: str) -> np.ndarray:
    """Add up hourly `columns`, leaving out any that the result lacks."""
    hourly = result.hourly
    return sum((hourly[x].to_numpy() for x in columns if x in hourly), np.zeros(len(hourly)))


def _tint(colour: str, steps: int) -> str:
    return colours.lighten(colour, 0.55**steps)


def _layers(result: ResultData, role: str) -> list[Layer]:
    """List the components' layers that have this `role`. A colour gets paler as it repeats."""
    layers, seen = [], Counter[str]()
    for shown in sorted(result.display["components"].values(), key=lambda one: one["order"]):
        for layer in (one for one in shown["layers"] if one["role"] == role):
            colour = _tint(shown["colour"], (seen[shown["colour"]] + (role == "use")) % 3)
            layers.append(Layer(layer["label"], colour, _hourly_sum(result, layer["column"])))
            seen[shown["colour"]] += 1
    return layers


def _nonzero_layers(layers: list[Layer]) -> list[Layer]:
    return [layer for layer in layers if layer.power.max() > 1e-6]


def _sources(result: ResultData) -> list[Layer]:
    """List the sources of power, with shed and unmet load, so that they cover the demand."""
    return _nonzero_layers(
        [
            *_layers(result, "renewable"),
            Layer("embedded generation", _tint(colours.SAND, 1), _hourly_sum(result, "embedded")),
            *_layers(result, "source"),
            Layer("demand response", colours.INK, _hourly_sum(result, "reduced")),
            Layer("unmet", colours.RED, _hourly_sum(result, *_UNMET)),
        ]
    )


def _demands(result: ResultData) -> list[Layer]:
    return _nonzero_layers(
        [
            Layer("load", "#55606A", _hourly_sum(result, "load")),
            *_layers(result, "demand"),
            Layer(
                "flexible load unmet", _tint(colours.RED, 1), _hourly_sum(result, "flexible_unmet")
            ),
        ]
    )


def _surpluses(result: ResultData) -> list[Layer]:
    """List every use of power but the demand."""
    dumped = Layer("dumped", colours.PALE, _hourly_sum(result, "dumped"))
    return _nonzero_layers([*_layers(result, "use"), dumped])


def _date(day: int) -> str:
    month = np.searchsorted(_FIRST_DAYS, day, side="right") - 1
    return f"{day - _FIRST_DAYS[month] + 1} {MONTHS[month]}"


def _energy_unit(yearly_kwh: float) -> tuple[float, str]:
    return (1e-3, "MWh") if yearly_kwh > 1e5 else (1, "kWh")


def monthly_energy(result: ResultData) -> Chart:
    above, below = _sources(result), _demands(result) + _surpluses(result)
    if not above:
        return _NO_FLOWS
    # Converters take what lies between the sources and the uses.
    lost = np.maximum(sum(x.power for x in above) - sum(x.power for x in below), 0)
    below += _nonzero_layers([Layer("conversion losses", _tint(colours.OLIVE, 1), lost)])
    scale, unit = _energy_unit(sum(layer.power.sum() for layer in above))
    layers = (
        (label, colour, sign * scale * np.add.reduceat(np.maximum(power, 0), _FIRST_DAYS * 24))
        for sign, side in ((1, above), (-1, below))
        for label, colour, power in side
    )
    y = Axis(f"{unit}: sources above, uses below", ruled=True)
    return [Panel([*columns(range(12), layers), Rule("y", 0)], MONTH_AXIS, y, 2.8)]


def _meter_gaps(load: np.ndarray) -> np.ndarray:
    """Whether each day's load looks like a meter that failed: mostly missing, or a straight line.

    A day is judged against its own day of the week, so that a quiet Sunday is no gap.
    """
    days = load.reshape(-1, 24)
    usual = np.array([np.median(days[first::7], 0) for first in range(7)])[np.arange(len(days)) % 7]
    straight = (np.abs(np.diff(days, 2)) <= 1e-9 * load.max()).all(1)
    return (
        (days.sum(1) < usual.sum(1) / 3)
        | (((days == 0) & (usual > 0)).sum(1) >= 12)
        | (straight & (straight.mean() < 0.1))
    )


def _extreme_weeks(result: ResultData) -> tuple[int, int]:
    """Find the first days of the hardest week and of the easiest."""

    def weekly(power: np.ndarray) -> np.ndarray:
        return sliding_window_view(power, _WEEK)[::24].sum(1).round(6)

    renewables = (layer.power for layer in _layers(result, "renewable"))
    renewable = sum(renewables, _hourly_sum(result, "embedded"))
    lacking = weekly(_hourly_sum(result, *_DEMAND) - renewable)
    unmet = weekly(_hourly_sum(result, *_UNMET))
    gaps = sliding_window_view(_meter_gaps(_hourly_sum(result, "load")), 7).sum(1)
    return int(np.lexsort((lacking, unmet))[-1]), int(np.lexsort((lacking, unmet, gaps))[0])


def weeks(result: ResultData) -> Chart:
    above, below = _sources(result), _surpluses(result)
    if not above:
        return _NO_FLOWS
    time, demand = np.arange(_WEEK) + 0.5, _hourly_sum(result, *_DEMAND)
    panels = []
    for word, day in zip(("Hardest", "Easiest"), _extreme_weeks(result), strict=True):
        hours = slice(24 * day, 24 * day + _WEEK)
        last = word == "Easiest"  # one legend serves both
        marks: list[Mark] = []
        for sign, side in ((1, above), (-1, below)):
            base = np.zeros(_WEEK)
            for label, colour, power in side:
                top = base + sign * power[hours]
                marks.append(Area(time, base, top, colour, label * last))
                base = top
        marks += Rule("y", 0), Line(time, demand[hours], colours.INK, "demand" * last)
        unmet = _hourly_sum(result, *_UNMET)[hours].sum()
        remark = f", with {tenths(unmet)} kWh unmet" if unmet >= 0.05 else ""
        dates = {24 * n: _date(day + n) for n in range(7)}
        x = Axis(limits=(0, _WEEK), names=dates, names_follow=True)
        heading = f"{word} week: {_date(day)} to {_date(day + 6)}{remark}"
        panels.append(Panel(marks, x, Axis("kW", ruled=True), 2.1, heading))
    return panels


def storage(result: ResultData) -> Chart:
    x = Axis(limits=(0, 365), names=dict(zip(_FIRST_DAYS, MONTHS, strict=True)), names_follow=True)
    y = Axis("hour of the day", (0, 24), {hour: str(hour) for hour in range(0, 25, 6)})
    panels = []
    for name, (column, size, unit) in stores(result).items():
        levels = Levels(100 * result.hourly[column].to_numpy().reshape(-1, 24).T / size)
        heading = f"{shorten(name)}, {tenths(size)} {unit}"
        panels.append(Panel([levels], x, y, 1.6, heading))
    return panels or "This design has no storage."


def shifted_demand(result: ResultData) -> Chart:
    x = Axis("hour of the day", (0, 24), {hour: str(hour) for hour in range(0, 25, 6)})
    demands, panels = flexible_demands(result), []
    for name in demands:
        drawn, usual = (
            _hourly_sum(result, f"{column}_{name}").reshape(-1, 24).mean(0)
            for column in ("input", "unmanaged")
        )
        marks: list[Mark] = [
            Boxes(np.arange(24), np.arange(24) + 1, 0, drawn, colours.SKY, "as run"),
            Line(np.arange(25), np.r_[usual, usual[-1]], colours.INK, "unmanaged", steps=True),
        ]
        y = Axis("mean kW", ruled=True)
        panels.append(Panel(marks, x, y, 2.0, shorten(name), half=len(demands) > 1))
    return panels or "This design has no flexible load or managed fleet."


def outage_survival(result: ResultData) -> Chart:
    if not (outages := result.resilience["outages"]):
        return "This study has no [resilience]."
    survival = np.r_[1, outages["survival"]]
    hours, marker = np.arange(len(survival)), "o" * (len(survival) < 50)
    marks: list[Mark] = [Line(hours, survival, colours.BLUE, "this design", marker=marker)]
    lowest = survival.min()
    if required := result.constraints.get("outage_survival_min"):
        label = f"required at {hours[-1]} h: {share(required['limit'])}"
        marks.insert(0, Rule("y", required["limit"], colours.RED, label, "--"))
        lowest = min(lowest, required["limit"])
    floor = 0.8 if lowest > 0.85 else 0  # so that a curve near the top can be read
    y = Axis("outages survived", (floor, 1 + 0.04 * (1 - floor)), numbers="percent", ruled=True)
    return [Panel(marks, Axis("length of the outage, hours", numbers="whole"), y, 2.1)]


def project_years(result: ResultData) -> Chart:
    if (years := result.years) is None:
        return "This study's years are all alike."
    scale, unit = _energy_unit(years["load"].max())
    layers = (
        ("renewables, less what is dumped", colours.GREEN, years["renewable"] - years["dumped"]),
        ("generators", colours.WINE, years["generated"]),
        ("imported", colours.PINK, years["imported"]),
        ("unmet", colours.RED, years["unmet"]),
    )
    bars = columns(years.index, ((label, colour, scale * kwh) for label, colour, kwh in layers))
    load = Line(years.index, scale * years["load"], colours.INK, "load", marker="o")
    x = Axis("year", (0.4, len(years) + 0.6), numbers="whole")
    return [Panel([*bars, load], x, Axis(f"{unit} a year", ruled=True), 2.3)]
