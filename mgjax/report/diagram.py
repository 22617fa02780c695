"""The layout of a design's one-line diagram: upright buses, with equipment beside and between."""

from collections import Counter
from typing import Any, NamedTuple

from mgjax.report.data import ResultData
from mgjax.report.labels import Labels
from mgjax.report.words import amount, rounded, shorten, text_width

WIDTH, BOX_HEIGHT = 760, 50
_ROW, _TOP, _GAP = 60, 26, 48
_INTO, _FROM, _BOTH = "into", "from", "both"  # the way that power goes, as a bus sees it
_HYDROGEN = {
    "electrolyser": {"DC": _FROM, "hydrogen": _INTO},
    "fuel_cell": {"DC": _INTO, "hydrogen": _FROM},
    "v2g": {"DC": _INTO, "hydrogen": _FROM},
    "hydrogen_tank": {"hydrogen": _BOTH},
    "hydrogen_station": {"hydrogen": _FROM},
}
_ON_AC = ("generator", "grid", "flexible_load")


class Box(NamedTuple):
    """A piece of equipment, or the load."""

    symbol: str  # its type
    colour: str
    lines: list[str]  # its name, and then its size and its work
    buses: dict[str, str]
    x: float = 0
    y: float = 0


class Wire(NamedTuple):
    bus: float  # the x of each end
    box: float
    y: float
    flow: str


class Diagram(NamedTuple):
    boxes: list[Box]
    wires: list[Wire]
    buses: dict[str, float]  # the x of each
    box_width: float
    height: float


def _buses_of(keys: dict[str, Any], shown: dict[str, Any], result: ResultData) -> dict[str, str]:
    if (kind := keys["type"]) in _HYDROGEN:
        return _HYDROGEN[kind]
    if kind == "inverter":
        return {"AC": _BOTH, "DC": _BOTH}
    roles = {x["role"] for x in shown["layers"] if result.hourly[x["column"]].any()}
    roles = roles or {layer["role"] for layer in shown["layers"]}
    gives, takes = roles & {"renewable", "source"}, roles & {"use", "demand"}
    bus = keys.get("bus", "ac" if kind in _ON_AC else "dc").upper()
    return {bus: _BOTH if gives and takes else _INTO if gives else _FROM} if roles else {}


def _energy(kwh: float) -> str:
    scale, unit = (1e6, "GWh") if kwh >= 1e6 else (1e3, "MWh") if kwh >= 1e4 else (1, "kWh")
    return f"{rounded(kwh / scale)} {unit}"


def _fit_lines(lines: list[str], room: float) -> list[str]:
    """Shorten a box's text to its `room`: a name loses its middle, and a size its last part."""
    name, size, work = lines
    size = size if text_width(size, 11) <= room else size.partition(", ")[0]
    return [shorten(name, int(room / 8.2)), *filter(None, (shorten(size, int(room / 6.4)), work))]


def _yearly_use(result: ResultData, name: str) -> str:
    facts, shown = result.operation[name], result.display["components"][name]
    if facts["type"] == "grid":
        return f"{_energy(result.energy['imported'])} bought"
    if facts["type"] == "ev_charger":
        return _energy(result.energy["ev_served"])
    if "cycles" in facts and shown["level"]:
        return f"{rounded(facts['cycles'])} cycles"
    energy = facts.get("output", facts.get("input"))
    return "" if energy is None else _energy(energy)


def _boxes(result: ResultData) -> list[Box]:
    labels, load = Labels.of(result), result.hourly["load"]
    lines = ["load", f"peak {amount(load.max())} kW", _energy(result.energy["load"])]
    boxes = []
    for name, keys in result.provenance["study"]["components"].items():
        shown, size = result.display["components"][name], result.design.get(name)
        if size != 0 and (buses := _buses_of(keys, shown, result)):
            sized = "no limit" if size is None else labels.of_size(name).text(size)
            facts = result.operation[name]
            if keys["type"] in ("generator", "wind") and facts.get("units", 1) > 1:
                sized = f"{amount(facts['units'])} \N{MULTIPLICATION SIGN} "
                sized += labels.of_size(name).text(keys["unit_size"])
            elif "power" in facts:
                sized += f", {amount(facts['power'])} kW"
            elif keys["type"] == "flexible_load":
                sized += f", {amount(facts['storage'])} kWh"
            boxes.append(
                Box(keys["type"], shown["colour"], [name, sized, _yearly_use(result, name)], buses)
            )
    boxes.append(Box("load", "#55606A", lines, {"AC": _FROM}))
    if any(facts["type"] == "inverter" for facts in result.operation.values()):
        return boxes
    return [  # with no inverter, there is one electrical bus
        box._replace(buses={x if x == "hydrogen" else "power": y for x, y in box.buses.items()})
        for box in boxes
    ]


def _column(box: Box, buses: list[str]) -> int:
    """Choose a box's column of the diagram. Column n lies to the left of bus n."""
    first = min(map(buses.index, box.buses))
    if len(box.buses) > 1 or first:
        return first + 1
    return int(len(buses) == 1 and box.buses[buses[0]] != _INTO and box.symbol != "grid")


def one_line_diagram(result: ResultData) -> Diagram:
    """Lay out what is built at the start, leaving out converters and cost items."""
    boxes = _boxes(result)
    buses = [x for x in ("power", "AC", "DC", "hydrogen") if any(x in one.buses for one in boxes)]
    gap = _GAP if len(buses) == 3 else 2 * _GAP
    width = min((WIDTH - 2 - gap * len(buses)) / (len(buses) + 1), 210)
    left = (WIDTH - width - (width + gap) * len(buses)) / 2
    bus_x = {bus: left + (width + gap) * (n + 1) - gap / 2 for n, bus in enumerate(buses)}
    counts = Counter(_column(box, buses) for box in boxes)
    rows, filled, placed, wires = max(counts.values()), Counter[int](), [], []
    for box in boxes:
        column = _column(box, buses)
        x = left + (width + gap) * column
        y = _TOP + _ROW * (filled[column] + (rows - counts[column]) / 2)
        filled[column] += 1
        placed.append(box._replace(x=x, y=y, lines=_fit_lines(box.lines, width - 42)))
        for bus, flow in box.buses.items():
            end = x if bus_x[bus] < x else x + width
            wires.append(Wire(bus_x[bus], end, y + BOX_HEIGHT / 2, flow))
    return Diagram(placed, wires, bus_x, width, _TOP + _ROW * rows)
