"""How a design ran: by the hour, by component, in outages, in the market and year by year."""

import re
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgjax import economics, runtime
from mgjax.arrays import UNLIMITED
from mgjax.components.hydrogen_station import HydrogenStation
from mgjax.components.interface import output_column
from mgjax.dispatch.outages import hours_survived
from mgjax.engine.exact import Outcome
from mgjax.engine.figures import hourly_columns
from mgjax.engine.market import books_of
from mgjax.engine.model import outage_of
from mgjax.series.year import STAMPS
from mgjax.study.study import Study

_SEASONS = np.array(["winter", "spring", "summer", "autumn"])
_SIDES = ("reduction", "to_aggregators", "to_customers", "discomfort")
_RENAMED = {"renewable": "renewable_fraction", "dump": "dump_share"}


def hourly_flows(study: Study, outcome: Outcome) -> pd.DataFrame:
    """Tabulate the flows of each hour, for a result's `hourly`."""
    columns = hourly_columns(outcome.model, outcome.year, study.components)
    return pd.DataFrame(columns, STAMPS) + 0.0  # which turns -0.0 into 0.0


def operation_of(study: Study, name: str, outcome: Outcome, hourly: pd.DataFrame) -> dict[str, Any]:
    """Sum up one component's year, for its entry in a result's `operation`."""
    component, size = study.components[name], outcome.year.sizes[name]
    use = outcome.assessment.accounts[name].use
    facts: dict[str, Any] = {"type": component.type, "unit": component.unit}
    if component.unit_size and size != UNLIMITED:
        facts["units"] = round(float(size) / component.unit_size, 6)
    facts["life_years"] = 1 / float(use.wear) if use.wear else None
    if output_column(name) in hourly:
        facts["output"] = float(hourly[output_column(name)].sum())
    if component.products:
        sizes = sorted((product.size for product in component.products), reverse=True)
        with jax.enable_x64(True):
            counts = economics.split_into_products(size, sizes)
        facts["products"] = {f"{x:g}": int(n) for x, n in zip(sizes, counts, strict=True)}
    facts |= component.facts(outcome.model.part(name), outcome.year, use)
    return facts | _dispensers_bought(study, outcome, name)


def resilience_of(study: Study, outcome: Outcome) -> tuple[dict[str, Any], NDArray[np.int_] | None]:
    """Return a result's `resilience` and, if the study asks, the hours survived from each hour."""
    keys, inputs = outage_of(study), outcome.year.inputs
    autonomy = float(outcome.assessment.measures["autonomy_min"])
    found: dict[str, Any] = {"autonomy_hours": autonomy if inputs.load.any() else None}
    if keys is None:
        return found | {"outages": None}, None
    with jax.enable_x64(True):
        survived = np.asarray(runtime.jit_tuned(hours_survived)(outcome.year.run, keys))
    survived = survived.astype(int)
    outages = {
        "mean_hours": float(survived.mean()),
        "least_hours": int(survived.min()),
        "survival": [float((survived > hours).mean()) for hours in range(keys.hours)],
    }
    return found | {"outages": outages}, survived


def _aggregator_accounts(
    study: Study, outcome: Outcome, peak: Any
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each aggregator's figures in each peak hour."""
    keys, books = study.settings.demand_response, books_of(study)
    response = jax.tree.map(lambda series: series[peak], outcome.year.flows.response)
    posted = np.abs(response.incentive[:, None] - keys.incentives()).argmin(1)
    chosen = np.arange(peak.sum()), posted
    offered = sum(book.supply[chosen] for book in books.values() if not book.hydrogen)
    bought = np.divide(response.reduced, offered, out=0 * response.reduced, where=offered > 0)
    for name, book in books.items():
        each = book.customers.reductions(book.rates[chosen]) * bought[:, None]
        kwh, discomfort = each.sum(1), book.customers.discomfort(each).sum(1)
        columns = kwh, kwh * response.incentive, kwh * book.rates[chosen], discomfort
        yield name, pd.DataFrame(dict(zip(_SIDES, columns, strict=True)))


def _with_gains(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        aggregators_gain=table["to_aggregators"] - table["to_customers"],
        customers_gain=table["to_customers"] - table["discomfort"],
    )


def _event_statistics(hours: pd.DataFrame) -> dict[str, Any]:
    """Count the hours in which load was shed, and give each figure's mean, median and sd there."""
    events = hours[hours["reduction"] > 0]
    figures = events.agg(["mean", "median", "std"]).rename({"std": "sd"})
    return {"events": len(events)} | figures.astype(object).where(figures.notna(), None).to_dict()


def market_summary(study: Study, outcome: Outcome) -> dict[str, Any] | None:
    """Sum up each party's gain, for `demand_response` (hydrogen paper, tables 7 and 8)."""
    if (response := outcome.year.flows.response) is None:
        return None
    keys = study.settings.demand_response
    window = study.clock.window_of(keys.peak_hours)
    peak = window >= 0
    without, rest = response.cost_before[peak], response.cost_after[peak]
    accounts = dict(_aggregator_accounts(study, outcome, peak))
    hours = _with_gains(sum(accounts.values())).assign(backup_cost=rest)
    hours["operator_cost"] = rest + hours["to_aggregators"]
    hours["operator_gain"] = without - hours["operator_cost"]
    totals = hours.sum().to_dict()
    hours["incentive"] = response.incentive[peak]

    southern = study.place is not None and study.place.latitude < 0
    season = _SEASONS[(STAMPS.month[peak] // 3 + 2 * southern) % 4]
    peaks = {"all": window[peak] >= 0} | {
        f"{start:02}-{end:02}": window[peak] == n for n, (start, end) in enumerate(keys.peak_hours)
    }
    return {
        "market": keys.market,
        "events": int((hours["reduction"] > 0).sum()),
        "totals": totals,
        "aggregators": {name: _with_gains(one).sum().to_dict() for name, one in accounts.items()},
        "seasons": {
            name: {x: _event_statistics(hours[(season == name) & own]) for x, own in peaks.items()}
            for name in np.roll(_SEASONS, -1).tolist()
        },
    }


def _year_row(study: Study, one: Outcome) -> dict[str, Any]:
    found, totals, sizes = one.assessment, one.year.totals, one.year.sizes
    uses = [account.use for account in found.accounts.values()]
    row: dict[str, Any] = {
        "load": one.year.demanded,
        "served": found.served,
        "unmet": one.year.unmet,
        **{key: getattr(totals, key) for key in ("renewable", "dumped", "imported", "exported")},
        "generated": sum(totals.generated),
        "fuel_litres": sum(use.fuel_litres for use in uses),
    }
    for key in ("lpsp_max", "elf_max", "ssr_min", "renewable_min", "co2_max", *study.limits):
        own, name = key.rpartition("_")[0] in found.own_measures, re.sub("_(max|min)$", "", key)
        row["measure_" * own + _RENAMED.get(name, name)] = found.measures[key]
    for part in one.model.parts:
        if one.model.part(part.component.follows or part.name).additions:
            row[f"size_{part.name}"] = sizes[part.name]
        if part.health is not None:
            row[f"health_{part.name}"] = part.health
    figures = {key: float(value) + 0.0 for key, value in row.items()}
    return figures | {"feasible": bool(found.violation == 0)}


def yearly_table(study: Study, outcome: Outcome, cash_flows: pd.DataFrame) -> pd.DataFrame | None:
    """Tabulate each project year from 1, if the study says how its years change."""
    if not study.speaks_of_years:
        return None
    rows = [_year_row(study, one) for one in outcome.years or [outcome]]
    years = cash_flows.index[1:]
    table = pd.DataFrame(rows if outcome.years else rows * len(years), years)
    table[["fuel_cost", "grid_cost", "cost"]] = cash_flows[["fuel", "grid", "cost"]][1:].to_numpy()
    return table


def _dispensers_bought(study: Study, outcome: Outcome, name: str) -> dict[str, Any]:
    """A hydrogen station's facts in its busiest year, for which its dispensers are bought."""
    station = study.components[name]
    if not (outcome.years and isinstance(station, HydrogenStation)):
        return {}
    busiest = max(outcome.years, key=lambda one: np.max(one.year.inputs.required("hydrogen_load")))
    use = busiest.assessment.accounts[name].use
    return station.facts(outcome.model.part(name), busiest.year, use)
