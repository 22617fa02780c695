"""Units and zones that are written elsewhere than in a column's heading."""

import re
from collections.abc import Iterable, Sequence

from mgjax.errors import bad_input
from mgjax.series import units, zones

# "50 kW" in a title is some amount, and says nothing of the table's unit.
_AMOUNT = re.compile(r"(?i)(?<![:\d])\d+[\s,;]*[kmg]?wh?\b")
_MOMENT = re.compile(r"(?<![+\d-])\d\d?:\d\d[:\d]*\s*([AP]M\s*)?[^\s;,]*")  # with its zone


def unit_in(places: Sequence[Iterable[str]], quantity: str, file: str) -> units.Unit | None:
    """The one unit of `quantity` in the first of `places` that has any."""
    kinds = ("power", "profile") if quantity == "profile" else (quantity,)
    for texts in places:
        found = (
            units.parse(text) or units.in_heading(_AMOUNT.sub("", text).rstrip("."))
            for text in texts
        )
        fitting = {unit[1:]: unit for unit in found if unit and unit.quantity in kinds}
        if len(fitting) > 1:
            names = " and ".join(sorted(unit.name for unit in fitting.values()))
            mend = "Set unit to the one that is meant, or choose the rows of one with where."
            raise bad_input(file, f"names the units {names}", mend)
        if fitting:
            return fitting.popitem()[1]
    return None


def zone_in(columns: Iterable[Iterable[str]], titles: Iterable[str]) -> str | None:
    """The zone in a column of its own, or in a title such as "All times are UTC"."""
    for cells in columns:
        names = list(cells)
        if all(map(zones.named_in, names)) and len(" ".join(names).split()) == len(names):
            return zones.named_in(" ".join(names))
    for line in titles:
        # Not "Run at 10:00 UTC", nor "local time, not UTC", nor a heading such as utc_offset.
        if not re.search(r"(?i)\blocal\b|\bnot\b", line):
            shouted = re.sub(r"(?<![\w/])[A-Z]?[a-z][\w]*(?![\w/])", "", _MOMENT.sub("", line))
            if zone := zones.named_in(shouted):
                return zone
    return None
