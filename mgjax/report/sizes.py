"""A design's sizes as tables: at the start, as they are added to, and in each project year."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from mgjax.report import words
from mgjax.report.data import ResultData
from mgjax.report.labels import Labels
from mgjax.report.words import Table, amount, money, renewable_share, share

_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "load": ("load, kWh", money),
    "lpsp": ("load unmet", share),
    "renewable_fraction": ("renewable", renewable_share),
    "imported": ("imported, kWh", money),
    "fuel_litres": ("fuel, L", money),
    "cost": ("net cost", money),
}
_MOST_LINES = 12  # in a terminal


class Added(NamedTuple):
    """One of a component's `additions`."""

    variable: str  # its name in a design
    after_years: int
    size: float
    given: Any  # its size or range in the study


def additions(result: ResultData, component: str) -> Iterator[Added]:
    """Yield the later purchases of one component."""
    keys = result.provenance["study"]["components"].get(component, {})
    for count, one in enumerate(keys.get("additions", ()), 1):
        variable = f"{component}.addition_{count}"
        yield Added(variable, one["after_years"], result.design[variable], one["size"])


def _verdict(feasible: float) -> str:
    """Say whether a year meets its constraints. Under `[uncertainty]` that is a probability."""
    return (
        "met" if feasible > 1 - 1e-9 else "MISSED" if feasible < 1e-9 else f"met in {feasible:.0%}"
    )


def year_table(result: ResultData, in_brief: bool = False) -> Table:
    """Tabulate the project's years. In brief: every fifth, and any in which something changes."""
    assert result.years is not None
    years = result.years
    columns = {key: words for key, words in _COLUMNS.items() if key == "lpsp" or years[key].any()}
    sizes = years.filter(regex="^size_")
    if not in_brief:
        names = Labels.of(result)
        columns |= {
            key: (names.of_size(key.removeprefix("size_")).heading, amount) for key in sizes
        }
        for key in years.filter(regex="^health_"):
            columns[key] = f"{key.removeprefix('health_')} health", share
    elif len(years) > _MOST_LINES:
        turns = sizes.join(years["feasible"].astype(float)).diff().fillna(0).any(axis=1)
        marked = years.index.isin([1, len(years), years["lpsp"].idxmax()]) | (years.index % 5 == 0)
        years = years[marked | turns | turns.shift(-1, fill_value=False)]
    rows = [
        [
            str(year),
            *(form(row[key]) for key, (_, form) in columns.items()),
            _verdict(row["feasible"]),
        ]
        for year, row in years.iterrows()
    ]
    return ["year", *(heading for heading, _ in columns.values()), "constraints"], rows


def _units_bought(facts: dict[str, Any]) -> str:
    products = facts.get("products", {}).items()
    bought = (
        f"{count:,g}\xa0\N{MULTIPLICATION SIGN}\xa0{size}" for size, count in products if count
    )
    return ", ".join(bought) or (words.amount(facts["units"]) if "units" in facts else "")


def _yearly_use(facts: dict[str, Any], shown: dict[str, Any]) -> str:
    figures = {"output": "kWh", "input": "kWh used"} | words.FIGURES | shown["figures"]
    return ", ".join(f"{words.money(facts[x])}\xa0{figures[x]}" for x in figures if facts.get(x))


def _size_rows(result: ResultData) -> Iterator[list[str]]:
    labels = Labels.of(result)

    def row(
        variable: str, given: Any, kind: str = "", units: str = "", work: str = ""
    ) -> list[str]:
        size, searched = labels.of_size(variable), ""
        if result.search and isinstance(given, dict):
            side = result.at_bound.get(variable)
            searched = words.format_value(given, size.unit == "%") + f" (at its {side})" * bool(
                side
            )
        value = result.design.get(variable)
        sized = "no limit" * bool(size.unit) if value is None else size.text(value)
        return [size.label, kind, sized, units, searched, work]

    for name, facts in result.operation.items():
        keys, shown = labels.study["components"][name], result.display["components"][name]
        yield row(
            name, keys.get("size"), shown["label"], _units_bought(facts), _yearly_use(facts, shown)
        )
        yield from (row(one.variable, one.given) for one in additions(result, name))
        yield from (row(f"{name}.{x}", keys[x]) for x in keys if f"{name}.{x}" in result.design)
    yield from (row(*searched) for searched in labels.dispatch_variables().items())


def sizes_table(result: ResultData) -> words.Table:
    """Tabulate each size with its range and its use. An empty column after it is left out."""
    yearly = "in a year" if result.years is None else "in year 1"
    headings = ["component", "type", "size", "units", "range searched", yearly]
    rows = list(_size_rows(result))
    kept = [n for n in range(len(headings)) if n < 3 or any(row[n] for row in rows)]
    return [headings[n] for n in kept], [[row[n] for n in kept] for row in rows]
