"""Keys and figures as a client would read them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

COSTS = {
    "capital": "capital",
    "replacement": "replacement",
    "om": "O&M",
    "fuel": "fuel",
    "grid": "grid",
    "carbon": "carbon",
    "incentives": "incentives",
    "salvage": "salvage",
}
# The name and unit of each measure that every study has. A result's `display` has any others.
MEASURES = {
    "lpsp": ("Load unmet (LPSP)", "%"),
    "elf": ("Mean hourly share unmet (ELF)", "%"),
    "ssr": ("Self-sufficiency (SSR)", "%"),
    "renewable": ("Renewable fraction", "%"),
    "dump": ("Renewable energy dumped", "%"),
    "co2": ("CO\N{SUBSCRIPT TWO} a year", "kg"),
    "autonomy": ("Battery autonomy", "h"),
    "outage_survival": ("Outages survived", "%"),
    "reserve_shortfall": ("Operating reserve lacking, against the load", "%"),
}
ENERGY = {
    "load": "Load",
    "served": "Load served",
    "unmet": "Load unmet",
    "reduced": "Load shed by demand response",
    "ev_load": "EV load",
    "ev_served": "EV load served",
    "ev_unmet": "EV load unmet",
    "embedded": "Embedded generation",
    "imported": "Imported",
    "exported": "Exported",
    "dumped": "Dumped",
}
FIGURES = {"cycles": "cycles", "running_hours": "h"}  # of a component's year, and the words after
NOTHING = "\N{EN DASH}"


def _absent(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def amount(value: float | None) -> str:
    """A number to about four significant digits."""
    if value is None or _absent(value):
        return NOTHING
    text = f"{value:,.0f}" if abs(value) >= 999.95 else f"{round(value, 10) + 0.0:.4g}"
    return text.replace("-", "\N{MINUS SIGN}")


def money(value: float | None) -> str:
    """In whole units, so that a column lines up."""
    return NOTHING if value is None or _absent(value) else amount(round(value))


def span(low: float, high: float) -> str:
    """From one sum of money to another, said once if they are the same."""
    return " to ".join(dict.fromkeys(map(money, (low, high))))


def percent(share: float | None) -> str:
    return NOTHING if share is None or _absent(share) else f"{amount(100 * share)}%"


class Measures:
    """The words for measures, by their own keys or by those of the constraints on them."""

    def __init__(self, others: Mapping[str, Sequence[str]]) -> None:
        self.known = MEASURES | dict(others)

    def _words(self, key: str) -> Sequence[str]:
        return self.known.get(key) or self.known.get(key.rpartition("_")[0], (key, ""))

    def name(self, key: str) -> str:
        return self._words(key)[0]

    def unit(self, key: str) -> str:
        return self._words(key)[1]

    def names(self, keys: Iterable[str]) -> str:
        return "; ".join(map(self.name, keys))

    def text(self, key: str, value: float | None) -> str:
        """`value` with its unit."""
        unit = self.unit(key)
        return percent(value) if unit == "%" else f"{amount(value)} {unit}".rstrip()


def case_name(without: Any) -> str:
    """Of a sweep's case, from the components that it leaves out."""
    return "everything" if _absent(without) or without == "" else f"without {without}"


def setting(value: Any) -> str:
    """A value of a study's key, about as its file would have it. A long list is cut short."""
    if _absent(value):
        return NOTHING
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {setting(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list | tuple):
        rest = f", ... {len(value):,} in all" if len(value) > 24 else ""
        return f"[{', '.join(map(setting, value[:24]))}{rest}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)
