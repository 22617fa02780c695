"""What a study's aggregators would supply, in each peak hour and at each incentive."""

from functools import lru_cache
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from mgjax.components.hydrogen_station import HydrogenStation
from mgjax.components.hydrogen_tank import HydrogenTank
from mgjax.demand import Customers, best_rates
from mgjax.dispatch.plant import Market
from mgjax.series.year import HOURS, Values
from mgjax.study.schema.market import Aggregator, DemandResponse
from mgjax.study.study import Study


class Book(NamedTuple):
    """One aggregator's side of the market. Its hours are the peak hours."""

    customers: Customers
    hydrogen: bool  # whether it sheds hydrogen, which is counted in kWh too
    rates: Values  # to its customers, [hour, incentive]
    supply: Values


def _customers(name: str, keys: Aggregator, seed: int) -> tuple[Values, ...]:
    """Each customer's coefficients, and its full and flexible loads, which rise together."""
    first, second, size = np.random.default_rng([seed, crc32(name.encode())]).random(
        (3, keys.customers)
    )
    spans = keys.quadratic, keys.linear, keys.full_load, keys.flexible_load
    pairs = zip(spans, (first, second, size, size), strict=True)
    return tuple(low + (high - low) * draw for (low, high), draw in pairs)


@lru_cache(maxsize=4)  # the points of a sweep mostly share their load
def _books(settings: str, electric: bytes, hydrogen: bytes) -> dict[str, Book]:
    keys = DemandResponse.model_validate_json(settings)
    loads = {"electric": np.frombuffer(electric), "hydrogen": np.frombuffer(hydrogen)}
    groups, incentives = keys.groups(bool(hydrogen)), keys.incentives()
    drawn = {name: _customers(name, group, keys.seed) for name, group in groups.items()}
    books = {}
    for name, group in groups.items():
        quadratic, linear, _, flexible = drawn[name]
        # Customers share each hour's load in proportion to their full loads.
        whole = sum(drawn[other][2].sum() for other in groups if groups[other].load == group.load)
        most = loads[group.load][:, None] * flexible / whole
        customers = Customers(quadratic, linear * (1 - group.elasticity), most)
        if limit := group.max_discomfort or keys.max_discomfort:
            customers = customers.within(limit)
        if keys.market == "game":
            parts = np.array_split(customers.most, 1 + most.size // 20_000)  # to stay in the cache
            some = (customers._replace(most=part) for part in parts)
            rates = np.vstack([best_rates(one, incentives, keys.retail_min) for one in some])
        else:
            rates = np.tile(keys.retail_share * incentives, (len(most), 1))
        supply = np.transpose([customers.reductions(rate).sum(1) for rate in rates.T])
        books[name] = Book(customers, group.load == "hydrogen", rates, supply)
    return books


def kwh_per_kg(study: Study) -> float:
    """The heating value of the study's hydrogen."""
    return next((x.kwh_per_kg for x in study.spec.of_type(HydrogenTank).values()), 1.0)


def books_of(study: Study) -> dict[str, Book]:
    """Each aggregator's side of the market."""
    keys, hydrogen = study.settings.demand_response, b""
    peak = study.clock.window_of(keys.peak_hours) >= 0
    for station in study.spec.of_type(HydrogenStation).values():
        hydrogen = (study.readings[station.load].values[peak] * kwh_per_kg(study)).tobytes()
    settings = keys.model_dump_json(exclude={"value_of_lost_load"})
    return _books(settings, study.readings["load"].values[peak].clip(0).tobytes(), hydrogen)


def market_of(study: Study) -> Market | None:
    """The operator's side, if the study has a market."""
    if (keys := study.settings.demand_response).market == "none":
        return None
    return Market(
        incentives=tuple(keys.incentives()),
        value_of_lost_load=keys.value_of_lost_load,
        fixed=keys.market == "fixed",
    )


def market_inputs(study: Study) -> dict[str, Any]:
    """The fields of `Inputs` for the market, if the study has one."""
    if study.settings.demand_response.market == "none":
        return {}
    keys, books = study.settings.demand_response, books_of(study).values()
    peak = study.clock.window_of(keys.peak_hours) >= 0
    supply = np.zeros((2, len(keys.incentives()), HOURS))
    for book in books:
        supply[int(book.hydrogen)][:, peak] += book.supply.T
    found = {"peak": 1.0 * peak, "offers": tuple(supply[0])}
    if any(book.hydrogen for book in books):
        found["fuel_offers"] = tuple(supply[1] / kwh_per_kg(study))
    return found
