"""A study's tables, checked one by one and then against each other."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from mgjax.errors import Problem, suggest
from mgjax.study import components as types
from mgjax.study.components import Component
from mgjax.study.settings import Settings
from mgjax.study.sources import Source
from mgjax.study.synthesis import KINDS
from mgjax.study.table import Table, shown, validate
from mgjax.study.tables import Tables

T = TypeVar("T", bound=Table)

_AT_MOST_ONE = ("battery", "inverter", "grid", "ev_charger")


class Spec(NamedTuple):
    """What a study says. While there are problems, a faulty entry may be absent or partial."""

    settings: Settings
    sources: dict[str, Source]
    components: dict[str, Component]

    def of_type(self, kind: type[T]) -> dict[str, T]:
        """The components of one class, in file order."""
        return {name: part for name, part in self.components.items() if isinstance(part, kind)}

    def limits(self) -> dict[str, float]:
        """Each constraint in force, defaults included, and its limit."""
        given = self.settings.constraints
        limits = given.model_dump(exclude_none=True, exclude={"terminal_soc"})
        if given.elf_max is None:
            limits = {"lpsp_max": 0.0} | limits
        if self.of_type(types.EVCharger):
            limits.setdefault("ev_elf_max", 0.0)
        else:
            limits.pop("ev_elf_max", None)
        if given.terminal_soc and self.of_type(types.Battery):
            limits["terminal_soc"] = 0.0
        return limits

    def resolved(self) -> Tables:
        """The study with its defaults filled in. Series given as arrays keep only their options."""
        entries: dict[str, Mapping[str, Table]] = {
            "series": self.sources,
            "components": self.components,
        }
        return _dump(self.settings) | {
            table: {name: _dump(entry) for name, entry in named.items()}
            for table, named in entries.items()
        }


def _dump(table: Table) -> Tables:
    keys = table.model_dump(mode="json", by_alias=True, exclude_none=True)
    values = getattr(table, "values", None)
    typed = isinstance(values, int | float) or (isinstance(values, list) and len(values) <= 24)
    return keys | {"values": values} if typed else keys


def _by_tag(
    schemas: Mapping[str, type[T]], tag: str, value: Any, place: str, problems: list[Problem]
) -> T | None:
    """Check a table against the schema that its key `tag` names."""
    if not isinstance(value, Mapping):
        problems.append(Problem(place, f"{shown(value)} is not a table", f"Write [{place}]."))
    elif tag not in value:
        mend = f"Add one of: {', '.join(schemas)}. If you meant another table, check its name."
        problems.append(Problem(f"{place}.{tag}", "is missing", mend))
    elif not isinstance(value[tag], str) or value[tag] not in schemas:
        message = f"{shown(value[tag])} is not one of its choices"
        problems.append(Problem(f"{place}.{tag}", message, suggest(value[tag], schemas)))
    else:
        return validate(schemas[value[tag]], value, place, problems)
    return None


def _source(value: Any, place: str, problems: list[Problem]) -> Source | None:
    known = len(problems)
    source = validate(Source, value, place, problems)
    if source and source.synthetic is not None:
        recipe = _by_tag(KINDS, "kind", source.synthetic, f"{place}.synthetic", problems)
        return source.model_copy(update={"synthetic": recipe}) if len(problems) == known else None
    return source


def _clashes(spec: Spec, declared: Mapping[str, Any]) -> Iterator[Problem]:
    """Faults that involve more than one component."""
    if not declared:
        yield Problem("components", "there are none", "Add a table such as [components.pv].")
    for kind in _AT_MOST_ONE:
        names = list(spec.of_type(types.TYPES[kind]))
        for name in names[1:]:
            message = f'is a second {kind}, after "{names[0]}"'
            yield Problem(f"components.{name}", message, "A study can have one: merge them.")
    for name, converter in spec.of_type(types.Converter).items():
        place, served = f"components.{name}", spec.components.get(converter.serves)
        if converter.serves not in declared:
            message = f'there is no component "{converter.serves}"'
            yield Problem(f"{place}.serves", message, suggest(converter.serves, declared))
        elif served and served.size is None:
            message = f'"{converter.serves}" has no size of its own'
            yield Problem(f"{place}.serves", message, "Name a component that has one.")
        elif served and converter.efficiency < 1 and not isinstance(served, types.Source):
            yield Problem(
                f"{place}.efficiency",
                "applies only to a converter for pv, wind or hydro",
                f'Include this loss in the keys of "{converter.serves}".',
            )


def _beyond_the_strategy(spec: Spec) -> Iterator[Problem]:
    """What the chosen dispatch cannot treat."""
    generators, day_ahead = (
        spec.of_type(types.Generator),
        spec.settings.dispatch.strategy == "day-ahead",
    )
    cannot = 'cannot be treated by strategy = "day-ahead"', 'Remove it, or use "greedy".'
    charging = [name for name, generator in generators.items() if generator.charge_to is not None]
    for name, generator in generators.items():
        for key in ("min_load", "charge_to") if day_ahead else ():
            if getattr(generator, key):
                yield Problem(f"components.{name}.{key}", *cannot)
    for name in charging[1:] if spec.of_type(types.Battery) else charging:
        message = "needs a battery that no other generator charges"
        yield Problem(f"components.{name}.charge_to", message, "Remove it.")
    on_ac = any(source.bus == "ac" for source in spec.of_type(types.Source).values())
    for name, charger in spec.of_type(types.EVCharger).items():
        if day_ahead and charger.bus == "dc" and on_ac and spec.of_type(types.Inverter):
            message = f'"dc", with renewables on the AC bus, {cannot[0]}'
            yield Problem(f"components.{name}.bus", message, 'Use "ac", or use "greedy".')


def _baseline_problems(spec: Spec, declared: Mapping[str, Any]) -> Iterator[Problem]:
    baseline = spec.settings.finance.baseline
    if spec.settings.finance.baseline_tariff and not (
        baseline is not None and spec.of_type(types.Grid)
    ):
        yield Problem(
            "finance.baseline_tariff", "needs a baseline and a grid", "Add them, or remove it."
        )
    if isinstance(baseline, dict):
        for name in baseline.keys() & spec.of_type(types.Converter).keys():
            yield Problem(f"finance.baseline.{name}", "follows another's size", "Remove it.")
        for name in baseline.keys() - declared.keys():
            yield Problem(f"finance.baseline.{name}", "is not a component", suggest(name, declared))
    elif baseline and None not in declared.values():
        kind = {"grid": "grid", "diesel": "generator"}[baseline]
        if not spec.of_type(types.TYPES[kind]):
            message, mend = f'"{baseline}" needs a {kind} to price', "Add one; its size may be 0."
            yield Problem("finance.baseline", message, mend)


def parse(tables: Tables, problems: list[Problem]) -> Spec:
    """Check every table, adding all faults to `problems`."""
    settings = validate(Settings, tables, "", problems) or Settings()
    sources = {
        name: _source(value, f"series.{name}", problems) for name, value in settings.series.items()
    }
    parts = {
        name: _by_tag(types.TYPES, "type", value, f"components.{name}", problems)
        for name, value in settings.components.items()
    }
    spec = Spec(
        settings.model_copy(update={"series": {}, "components": {}}),
        {name: source for name, source in sources.items() if source},
        {name: part for name, part in parts.items() if part},
    )
    problems.extend(
        [*_clashes(spec, parts), *_beyond_the_strategy(spec), *_baseline_problems(spec, parts)]
    )
    return spec
