"""The label and unit of a study's key, or of a size in its design."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mgjax.report.data import ResultData
from mgjax.report.words import Measures, amount, format_value, share

Place = tuple[str, ...]  # the names in a dotted key


class Words(NamedTuple):
    label: str
    unit: str  # "%" for a share

    @property
    def heading(self) -> str:
        """For an axis or a column, whose shares carry their own sign."""
        return f"{self.label}, {self.unit}" if self.unit not in ("", "%") else self.label

    def text(self, value: float) -> str:
        """`value` to a few digits, with its unit."""
        return share(value) if self.unit == "%" else f"{amount(value)} {self.unit}".rstrip()


def _steps(key: str) -> list[str]:
    return [quoted or bare for quoted, bare in re.findall(r'"((?:\\.|[^"])*)"|([^.]+)', key)]


def is_file(key: str) -> bool:
    """Whether text under this dotted key is a path."""
    steps = _steps(key)
    return steps[-1] in ("file", "tariff") or (steps[0] == "series" and len(steps) == 2)


class Labels:
    """The words for one study's keys, sizes and measures.

    Attributes:
        study: Its tables.
        units: The unit of each component's size.
        keys: What `display["keys"]` holds: the facts declared with each key, by its dotted name.
    """

    def __init__(
        self,
        study: Mapping[str, Any],
        units: Mapping[str, str],
        measures: Mapping[str, Sequence[str]],
        keys: Mapping[str, Mapping[str, Any]],
    ) -> None:
        self.study, self.units, self.measures, self.keys = study, units, Measures(measures), keys

    @classmethod
    def of(cls, result: ResultData) -> "Labels":
        units = {name: facts["unit"] for name, facts in result.operation.items()}
        shown = result.display
        return cls(result.provenance["study"], units, shown["measures"], shown.get("keys", {}))

    def declared(self, place: Place) -> Mapping[str, Any]:
        """Look up the `label`, `unit`, `omit` and `own` of a key, each of which may be absent."""
        return self.keys.get(".".join(place), {})

    def at(self, place: Place) -> Words:
        """Look up a key's label and unit. With no label, it goes by its own name."""
        facts = self.declared(place)
        return Words(facts.get("label", place[-1].replace("_", " ")), facts.get("unit", ""))

    def of_key(self, dotted: str) -> Words:
        """Name a dotted key in full: "diesel fuel price" for "components.diesel.fuel_price"."""
        table, *rest = steps = tuple(_steps(dotted) or [dotted])
        if table == "constraints" and len(rest) == 1:
            side = "at most" if rest[0].endswith("_max") else "at least"
            return Words(f"{self.measures.name(rest[0])}, {side}", self.measures.unit(rest[0]))
        labels = rest[:1] if table in ("components", "series", "measures") else []
        unit = ""
        for depth in range(2 + len(labels), len(steps) + 1):
            label, own_unit = self.at(steps[:depth])
            labels.append(label)
            unit = own_unit or unit
        return Words(" ".join(labels) or dotted, unit)

    def dispatch_variables(self) -> dict[str, Any]:
        """The range of each key of the dispatch strategy that is searched, by its variable."""
        keys = self.study.get("dispatch", {}).items()
        return {f"dispatch.{x}": one for x, one in keys if isinstance(one, dict) and "max" in one}

    def of_size(self, variable: str) -> Words:
        """Name a variable of a design, such as "pv", "pv.addition_1" or "battery.power"."""
        component, _, key = variable.rpartition(".")
        keys = self.study["components"].get(component)
        if variable in self.dispatch_variables():
            label, unit = self.at(("dispatch", key))
            return Words(f"dispatch {label}", unit)
        if variable in self.units or keys is None:
            return Words(variable, self.units.get(variable, ""))
        if added := re.fullmatch(r"addition_(\d+)", key):
            year = keys["additions"][int(added[1]) - 1]["after_years"]
            return Words(f"{component} added after year {year}", self.units[component])
        label, unit = self.at(("components", component, key))
        return Words(f"{component} {label}", unit)

    def size_in_words(self, variable: str, size: float) -> str:
        """Word a variable and its value, as in "120 kW of pv"."""
        words = self.of_size(variable)
        if variable in self.units or ".addition_" in variable:
            return f"{words.text(size)} of {words.label}"
        return f"a {words.label} of {words.text(size)}"

    def value_in_words(self, place: Place, value: Any) -> str:
        """Word a key's value with its unit. Text, such as a series' name, takes no unit."""
        unit = self.at(place).unit
        if isinstance(value, float) and value != float(f"{value:.10g}"):  # such as 1/7
            value = float(f"{value:.4g}")
        text = format_value(value, unit == "%")
        return text if unit == "%" or isinstance(value, str) else f"{text} {unit}".rstrip()
