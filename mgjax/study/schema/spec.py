"""What a study says, once its tables have been checked."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from mgjax.components.base import TYPES, Component
from mgjax.registry import Registered
from mgjax.schema import Table
from mgjax.study.loading.study_file import Tables
from mgjax.study.schema.measures import Measure
from mgjax.study.schema.settings import Settings, size_limit_key
from mgjax.study.schema.sources import Source
from mgjax.study.schema.strategies import Greedy, Strategy

T = TypeVar("T", bound=Table)

_OF_COMPONENTS = ("ev_elf_max", "hydrogen_lpsp_max")  # in force only if a component asks


class SearchedKey(NamedTuple):
    """A component's key that is given a range to search. A design names it "COMPONENT.key"."""

    component: str
    key: str
    min: float
    max: float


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
        given = keys.model_dump(exclude_none=True, exclude={"terminal_soc", "size_max"})
        limits = {"lpsp_max": 0.0} if keys.elf_max is None else {}
        limits |= {x: float(given[x]) for x in given if x in implied or x not in _OF_COMPONENTS}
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
            tables["components"][one.component][one.key] = {"min": one.min, "max": one.max}
        return tables

    def extensions(self) -> dict[str, str]:
        """Hash the code of each of a user's own classes in the study, by the class's name."""
        used: list[Registered] = [*self.components.values(), self.strategy, *self.measures.values()]
        return {type(one).__name__: one.code_digest for one in used if one.code_digest}


def _dump(table: Table) -> Tables:
    keys = table.model_dump(mode="json", by_alias=True, exclude_none=True)
    values = getattr(table, "values", None)
    typed = isinstance(values, int | float) or (isinstance(values, list) and len(values) <= 24)
    return keys | {"values": values} if typed else keys
