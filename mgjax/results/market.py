"""What the demand-response market did for each party (hydrogen paper, tables 7 and 8)."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd

from mgjax.engine.exact import Outcome
from mgjax.engine.market import books_of
from mgjax.series.year import STAMPS
from mgjax.study.study import Study

_SEASONS = np.array(["winter", "spring", "summer", "autumn"])
_SIDES = ("reduction", "to_aggregators", "to_customers", "discomfort")


def _accounts(study: Study, outcome: Outcome, peak: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each aggregator's figures in each peak hour."""
    keys, books = study.settings.demand_response, books_of(study)
    response = jax.tree.map(lambda series: series[peak], outcome.year.flows.response)
    chosen = (
        np.arange(peak.sum()),
        np.abs(response.incentive[:, None] - keys.incentives()).argmin(1),
    )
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


def _statistics(hours: pd.DataFrame) -> dict[str, Any]:
    """Of the hours in which some load was shed."""
    events = hours[hours["reduction"] > 0]
    figures = events.agg(["mean", "median", "std"]).rename({"std": "sd"})
    return {"events": len(events)} | figures.astype(object).where(figures.notna(), None).to_dict()


def response_of(study: Study, outcome: Outcome) -> dict[str, Any] | None:
    """A result's `demand_response`."""
    if (response := outcome.year.flows.response) is None:
        return None
    keys = study.settings.demand_response
    window = study.clock.window_of(keys.peak_hours)
    peak = window >= 0
    without, rest = response.cost_before[peak], response.cost_after[peak]
    accounts = dict(_accounts(study, outcome, peak))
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
            name: {key: _statistics(hours[(season == name) & own]) for key, own in peaks.items()}
            for name in np.roll(_SEASONS, -1).tolist()
        },
    }
