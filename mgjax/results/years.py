"""A result's `years`: energy, reliability, fuel and cost in each year of the project."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mgjax.components.hydrogen_station import HydrogenStation
from mgjax.engine.exact import Outcome
from mgjax.study.study import Study

_RENAMED = {"renewable": "renewable_fraction", "dump": "dump_share"}


def _measure_column(key: str) -> str:
    """The column of the measure that the constraint `key` is on."""
    name = re.sub("_(max|min)$", "", key)
    return _RENAMED.get(name, name)


def _row(study: Study, one: Outcome) -> dict[str, Any]:
    found, totals, sizes = one.assessment, one.year.totals, one.year.sizes
    uses = [account.use for account in found.accounts.values()]
    row: dict[str, Any] = {
        "load": one.year.demanded,
        "served": found.served,
        "unmet": totals.unmet + totals.ev_unmet,
        **{key: getattr(totals, key) for key in ("renewable", "dumped", "imported", "exported")},
        "generated": sum(totals.generated),
        "fuel_litres": sum(use.fuel_litres for use in uses),
    }
    for key in ("lpsp_max", "elf_max", "ssr_min", "renewable_min", "co2_max", *study.limits):
        own = key.rpartition("_")[0] in found.own_measures
        row["measure_" * own + _measure_column(key)] = found.measures[key]
    for part in one.model.parts:
        if one.model.part(part.component.follows or part.name).additions:
            row[f"size_{part.name}"] = sizes[part.name]
        if part.health is not None:
            row[f"health_{part.name}"] = part.health
    figures = {key: float(value) + 0.0 for key, value in row.items()}
    return figures | {"feasible": bool(found.violation == 0)}


def years_of(study: Study, outcome: Outcome, cash_flows: pd.DataFrame) -> pd.DataFrame | None:
    """A row for each year from 1, if the study says how its years change."""
    if not study.speaks_of_years:
        return None
    rows = [_row(study, one) for one in outcome.years] or [_row(study, outcome)] * len(
        cash_flows[1:]
    )
    table = pd.DataFrame(rows, cash_flows.index[1:])
    table[["fuel_cost", "grid_cost", "cost"]] = cash_flows[["fuel", "grid", "cost"]][1:].to_numpy()
    return table


def dispensers_bought(study: Study, outcome: Outcome, name: str) -> dict[str, Any]:
    """A hydrogen station's facts in its busiest year, for which its dispensers are bought."""
    station = study.components[name]
    if not (outcome.years and isinstance(station, HydrogenStation)):
        return {}
    busiest = max(outcome.years, key=lambda one: np.max(one.year.inputs.required("hydrogen_load")))
    use = busiest.assessment.accounts[name].use
    return station.facts(outcome.model.part(name), busiest.year, use)


def _caveats(study: Study, one: Outcome) -> Iterator[str]:
    for part in one.model.parts:
        yield from study.components[part.name].caveats(part, one.year)
    yield from study.spec.strategy.caveats(one.year, study.limits)


def year_notes(study: Study, outcome: Outcome) -> Iterator[str]:
    """What goes wrong only in later years."""
    said = set()
    for year, one in enumerate(outcome.years, 1):
        missed = (x for x, excess in one.assessment.excesses.items() if excess > 0)
        for note in (
            *_caveats(study, one),
            *(f"constraints.{key} is first missed." for key in missed),
        ):
            if (kind := re.sub(r"[\d.,e+-]*\d", "", note)) not in said and year > 1:
                yield f"In year {year}: {note}"
            said.add(kind)
