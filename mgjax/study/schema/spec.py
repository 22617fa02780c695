"""What a study says, once its tables have been checked."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mgjax.arrays import is_traced
from mgjax.components.base import TYPES, Component
from mgjax.registry import Registered
from mgjax.schema import Table
from mgjax.study.loading.study_file import Tables, dotted, entry_of, steps_of
from mgjax.study.schema.measures import Measure
from mgjax.study.schema.settings import Settings, size_limit_key
from mgjax.study.schema.sources import Source
from mgjax.study.schema.strategies import Greedy, Strategy

T = TypeVar("T", bound=Table)

# These are in force only if a component asks.
_OF_COMPONENTS = ("ev_elf_max", "flexible_lpsp_max", "hydrogen_lpsp_max")


class SearchedKey(NamedTuple):
    """A key with a range to search. A design names it "COMPONENT.key" or "dispatch.key"."""

    component: str | None  # `None` for one of the strategy's
    key: str
    min: float
    max: float

    @property
    def place(self) -> str:
        """Its dotted key."""
        table = ["dispatch"] if self.component is None else ["components", self.component]
        return dotted(*table, self.key)


class Spec(NamedTuple):
    """A study's tables. While there are problems, a faulty entry may be absent or partial."""

    settings: Settings
    sources: dict[str, Source]
    components: dict[str, Component]
    strategies: dict[str, Strategy]  # the one that is chosen, and any others whose keys are known
    measures: dict[str, Measure]
    searched: dict[str, SearchedKey]  # by the name of its variable

    @property
    def strategy(self) -> Strategy:
        """The dispatch strategy that the study chooses."""
        return self.strategies.get(self.settings.dispatch.strategy) or Greedy()

    def of_type(self, kind: type[T]) -> dict[str, T]:
        """The components of one class, in file order."""
        return {name: part for name, part in self.components.items() if isinstance(part, kind)}

    def has(self, kind: str) -> bool:
        """Whether any component is of this `type`, or of one derived from it."""
        return bool(self.of_type(TYPES[kind]))

    def limits(self) -> dict[str, float]:
        """Each constraint in force, defaults included, and its limit."""
        keys, implied = self.settings.constraints, dict[str, float]()
        for name, part in self.components.items():
            implied |= part.limits(name, keys.terminal_soc)
        given = {x: y for x, y in keys if y is not None and x not in ("terminal_soc", "size_max")}
        limits = {"lpsp_max": 0.0} if keys.elf_max is None else {}
        limits |= {x: 1.0 * given[x] for x in given if x in implied or x not in _OF_COMPONENTS}
        # Sorted, so that their order in a result does not hang on that of the components.
        for key in sorted(implied, key=lambda key: (key == "terminal_hydrogen", key)):
            limits.setdefault(key, implied[key])
        return limits | {size_limit_key(x): one.max for x, one in (keys.size_max or {}).items()}

    def resolved(self) -> Tables:
        """The study with its defaults filled in. Series given as arrays keep only their options."""
        entries: dict[str, Mapping[str, Table]] = {
            "series": self.sources,
            "components": self.components,
            "measures": self.measures,
        }
        tables = _dump(self.settings)
        for strategy in (*self.strategies.values(), self.strategy):
            tables["dispatch"] |= _dump(strategy)
        for table, named in entries.items():
            tables[table] = {name: _dump(entry) for name, entry in named.items()}
        for one in self.searched.values():
            own = (
                tables["dispatch"] if one.component is None else tables["components"][one.component]
            )
            own[one.key] = {"min": one.min, "max": one.max}
        return tables

    def _route(self, key: str) -> list[str]:
        """The fields and entries that lead from here to a dotted key."""
        table, *rest = steps_of(key)
        if table in ("series", "components", "measures"):
            return ["sources" if table == "series" else table, *rest]
        chosen = self.settings.dispatch.strategy
        if table == "dispatch" and rest and rest[0] in type(self.strategy).model_fields:
            return ["strategies", chosen, *rest]
        return ["settings", table, *rest]

    def value_at(self, key: str) -> Any:
        """What a dotted key is once it has been checked, or `None` if there is no such key."""
        node: Any = self._asdict()
        for step in self._route(key):
            node = entry_of(node, step)
        return node

    def with_values(self, values: Mapping[str, Any]) -> "Spec":
        """These tables with other arrays at some dotted keys. They are not checked."""
        fields = self._asdict()
        for key, value in values.items():
            fields = _replaced(fields, self._route(key), _as_lists(value))
        project = fields["settings"].project.with_rates_in_step()
        return Spec(**_replaced(fields, ["settings", "project"], project))

    def extensions(self) -> dict[str, str]:
        """Hash the code of each of a user's own classes in the study, by the class's name."""
        used: list[Registered] = [*self.components.values(), self.strategy, *self.measures.values()]
        return {type(one).__name__: one.code_digest for one in used if one.code_digest}


def _as_lists(array: Any) -> Any:
    """An array, which may be traced, in the form that a table's key has."""
    if not is_traced(array):
        return np.asarray(array, float).tolist()
    return list(map(_as_lists, array)) if array.ndim else array


def _replaced(node: Any, steps: Sequence[str], value: Any) -> Any:
    if not steps:
        return value
    entry = {steps[0]: _replaced(entry_of(node, steps[0]), steps[1:], value)}
    if isinstance(node, list):
        return [entry.get(str(index), old) for index, old in enumerate(node)]
    return node.model_copy(update=entry) if isinstance(node, Table) else node | entry


def _dump(table: Table) -> Tables:
    keys = table.model_dump(mode="json", by_alias=True, exclude_none=True)
    values = getattr(table, "values", None)
    typed = isinstance(values, int | float) or (isinstance(values, list) and len(values) <= 24)
    return keys | {"values": values} if typed else keys
