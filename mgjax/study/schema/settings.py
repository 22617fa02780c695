"""The schema of a study's tables, other than its series, components and market."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import ConfigDict, Field, Tag, create_model, model_validator

from mgjax.components.base import TYPES
from mgjax.components.purchase_keys import Depreciation
from mgjax.errors import Problem, suggest
from mgjax.optimiser_settings import TABLES
from mgjax.schema import (
    LARGEST,
    LIST_OR_ONE,
    TABLE_OR_NUMBER,
    Amount,
    Efficiency,
    Key,
    Rate,
    Seed,
    Share,
    Signed,
    Table,
    Whole,
    quote_value,
)
from mgjax.series.zones import zone_problem
from mgjax.study.schema.market import DemandResponse
from mgjax.study.schema.measures import MEASURES
from mgjax.study.schema.sources import Names
from mgjax.study.schema.strategies import STRATEGIES

MOST_SCENARIOS = 2000

# For each method, its reductions, of which the first is the default.
_REDUCTIONS = {
    "history": ("medoids", "k-means"),
    "monte-carlo": ("k-means", "medoids"),
    "discretised": ("fixed", "exact", "milp"),
}


class CarbonStep(Table):
    after_years: Whole = Key(..., "after year", ge=1, le=200)
    price: Amount = Key(..., unit="$/t")


def _real_rate(nominal: float, inflation: float) -> float:
    return (nominal - inflation) / (1 + inflation)


class Project(Table):
    years: Whole = Key(25, "project life", "years", ge=1, le=200)
    discount_rate: Rate = Key(0.06, "real discount rate", "%")
    nominal_discount_rate: Rate | None = Key(None, unit="%", hint="For 9%, write 0.09.")
    inflation: Rate | None = Key(None, unit="%", hint="For 2%, write 0.02.")
    currency: str = ""
    salvage: Literal["discounted", "undiscounted", "none"] = Key("discounted", "salvage value")
    carbon_price: Amount = Key(0.0, unit="$/t", omit=0)
    carbon_escalation: Rate = Key(0.0, "yearly rise in the carbon price", "%", omit=0)
    carbon_steps: list[CarbonStep] = Key([], "later carbon prices")
    simulate_every_year: bool = Key(False, "every year is simulated", omit=False)
    mean_days: bool = Key(False, "the year is twelve mean days", omit=False)
    ssr_imports: Literal["up-to-demand", "all"] = Key(
        "up-to-demand", "imports that count against self-sufficiency", omit="up-to-demand"
    )
    match_weekdays: bool = Key(True, "series are matched by weekday", omit=True)
    wind_nearest_hub: bool = Key(True, "wind data nearest the hub is read", omit=True)
    window_clock: Literal["tariff", "standard"] = Key(
        "tariff", "clock of daily windows", omit="tariff"
    )

    @model_validator(mode="before")
    @classmethod
    def _with_the_real_rate(cls, keys: Any) -> Any:
        """Fill in `discount_rate` from a nominal rate, so that the rest of mgjax needs only it."""
        if not isinstance(keys, dict) or "discount_rate" in keys:
            return keys
        rates: list[Any] = [keys.get("nominal_discount_rate"), keys.get("inflation")]
        usable = all(type(rate) in (int, float) and -0.2 <= rate < 1 for rate in rates)
        if usable and -0.2 <= (real := _real_rate(*rates)) < 1:
            return keys | {"discount_rate": real}
        return keys

    def with_rates_in_step(self) -> "Project":
        """Itself with the real rate worked out again, if a nominal one gave it."""
        if self.nominal_discount_rate is None or self.inflation is None:
            return self
        real = _real_rate(self.nominal_discount_rate, self.inflation)
        return self.model_copy(update={"discount_rate": real})

    def conflicts(self) -> Iterator[Problem]:
        if self.nominal_discount_rate is None:
            return
        if self.inflation is None:
            mend = "Add it, or give the real discount_rate in place of the nominal one."
            yield Problem("inflation", "is missing, and nominal_discount_rate needs it", mend)
            return
        real = _real_rate(self.nominal_discount_rate, self.inflation)
        message = f"with this inflation is a real rate of {real:.6g}"
        if not -0.2 <= real < 1:
            yield Problem("nominal_discount_rate", message, "Keep that from -0.2 to below 1.")
        elif not math.isclose(real, self.discount_rate, abs_tol=1e-12):
            message += f", but discount_rate is {self.discount_rate:g}"
            yield Problem("nominal_discount_rate", message, "Remove one of the two.")


class Tariff(Table):
    import_price: Signed = Key(..., unit="$/kWh", omit=0)
    export_price: Signed = Key(0.0, unit="$/kWh", omit=0)


class Loan(Table):
    """A loan of a `share` of the first capital cost that grants leave, at a nominal `rate`."""

    share: Efficiency = Key(
        ..., "share of the capital", "%", hint="For 70% of the first capital cost, write 0.7."
    )
    rate: Rate = Key(..., "nominal interest", "%")
    years: Whole = Key(..., "term", "years", ge=1, le=200)
    grace_years: Whole = Key(0, "interest only for", "years", omit=0, ge=0, le=199)

    def conflicts(self) -> Iterator[Problem]:
        if self.grace_years >= self.years:
            mend = "Count the years of grace in years too."
            yield Problem("grace_years", "leaves no year in which to repay", mend)


class Finance(Table):
    retail_price: Amount = Key(0.0, unit="$/kWh", omit=0)
    retail_escalation: Rate = Key(0.0, "yearly rise in the retail price", "%", omit=0)
    reinvestment_rate: Rate | None = Key(None, unit="%")
    target_return: Rate | None = Key(None, "target real return", "%", hint="For 15%, write 0.15.")
    tax_rate: float | None = Key(
        None, "income tax rate", "%", ge=0, lt=1, hint="For 25%, write 0.25."
    )
    depreciation: Depreciation = "straight-line"
    loan: Loan | None = None
    baseline_sizing: Literal["own", "peak"] = "own"
    baseline_keeps_existing: bool = True
    baseline_tariff: Tariff | None = Key(None, "the baseline's tariff")
    baseline: (
        Annotated[
            Annotated[Literal["grid", "diesel"], Tag("<number>")]
            | Annotated[dict[str, Amount], Tag("<table>")],
            TABLE_OR_NUMBER,
        ]
        | None
    ) = None


class Uncertainty(Table):
    method: Literal["history", "monte-carlo", "discretised"] = "history"
    objective: Literal["per-scenario", "expected", "cvar"] = "expected"
    series: Names | None = Key(None, "uncertain series")
    withhold: list[Whole] = Key([], "years withheld for a check")
    samples: Whole | None = Key(None, "years sampled", ge=1, le=MOST_SCENARIOS)
    scenarios: Whole | None = Field(None, ge=1, le=MOST_SCENARIOS)
    reduction: Literal["k-means", "medoids", "fixed", "exact", "milp"] | None = None
    bins: Whole = Field(7, ge=2, le=15)
    hold_hours: Whole | None = Key(None, "a draw holds for", "h", ge=1, le=8760)
    block_days: Whole = Key(14, "years are resampled in blocks of", "days", ge=1, le=365)
    pool_days: Whole | None = Key(None, "days pooled either side", ge=0, le=45)
    markov_years: Whole | None = Key(None, "load extended to", "years", ge=2, le=100)
    confidence: float = Key(1.0, "chance of meeting the limits", "%", gt=0, le=1)
    cvar_level: Annotated[float, Field(ge=0, le=0.9999)] = Key(
        0.95, "level of the conditional value at risk", "%", hint="For the worst 5%, write 0.95."
    )
    check: Whole = Key(100, "years for a check", omit=0, ge=0, le=10_000)
    seed: Seed = Key(0, "random seed", omit=0)

    @property
    def drawn(self) -> int | None:
        """How many years are drawn before any reduction, or `None` for just those on record."""
        return self.samples or (500 if self.method == "monte-carlo" else None)

    @property
    def reduction_used(self) -> str:
        """The reduction in force."""
        return self.reduction or _REDUCTIONS[self.method][0]

    def conflicts(self) -> Iterator[Problem]:
        if self.reduction_used not in _REDUCTIONS[self.method]:
            mend = f"Use one of: {', '.join(_REDUCTIONS[self.method])}."
            yield Problem("reduction", f'does not go with the method "{self.method}"', mend)
        if self.reduction_used in ("exact", "milp") and self.scenarios:
            message = f'has no effect beside reduction = "{self.reduction_used}"'
            yield Problem("scenarios", message, "Remove it.")
        if self.reduction_used == "fixed" and (self.scenarios or 0) > 40:
            yield Problem("scenarios", "is above 40", 'Use fewer, or reduction = "exact".')
        if self.method != "discretised" and self.drawn and (self.scenarios or 0) > self.drawn:
            yield Problem("scenarios", "is more than the samples", "Raise samples.")

    def idle_keys(self) -> list[str]:
        """List the keys that were given, but that this method or objective does not read."""
        binned = self.method == "discretised"
        idle = {
            "samples": binned,
            "bins": not binned,
            "hold_hours": not binned,
            "cvar_level": self.objective != "cvar",
        }
        idle["confidence"] = self.objective == "per-scenario"
        return self.changed(*(key for key, unread in idle.items() if unread))


class Site(Table):
    latitude: float | None = Key(None, unit="degrees", ge=-90, le=90)
    longitude: float | None = Key(None, unit="degrees", ge=-180, le=180)
    elevation: float | None = Key(None, unit="m", ge=-500, le=9000, hint="It is in metres.")
    timezone: str | None = Key(None, "time zone")

    def conflicts(self) -> Iterator[Problem]:
        return zone_problem(self.timezone)


class SizeLimit(Table):
    """A limit on a sum of sizes, each times its weight if it has one."""

    components: Annotated[
        Annotated[list[str], Field(min_length=1), Tag("<list>")]
        | Annotated[dict[str, Amount], Field(min_length=1), Tag("<one>")],
        LIST_OR_ONE,
    ] = Field(description='Write ["pv", "wind"] or, with weights, { east = 5.5, west = 6 }.')
    max: Amount

    @property
    def weights(self) -> dict[str, float]:
        """The weight of each component's size, by name."""
        named = self.components
        return named if isinstance(named, dict) else dict.fromkeys(named, 1.0)


def size_limit_key(name: str) -> str:
    """The key, among a result's constraints, of `[constraints.size_max.NAME]`."""
    return f"{name}_size_max"


class Constraints(Table):
    """`[constraints]`. Any other key limits a registered measure: NAME_max or NAME_min."""

    model_config = ConfigDict(extra="allow")

    lpsp_max: Share | None = Key(None, unit="%")
    elf_max: Share | None = Key(None, unit="%")
    ev_elf_max: Share | None = Key(None, unit="%")
    flexible_lpsp_max: Share | None = Key(None, unit="%")
    hydrogen_lpsp_max: Share | None = Key(None, unit="%")
    ssr_min: Share | None = Key(None, unit="%")
    renewable_min: Share | None = Key(None, unit="%")
    dump_max: Share | None = Key(None, unit="%")
    co2_max: Amount | None = Key(None, unit="kg")
    autonomy_min: Amount | None = Key(None, unit="h")
    outage_survival_min: Share | None = Key(None, unit="%")
    reserve_shortfall_max: Share | None = Key(None, unit="%")
    terminal_soc: bool | None = None
    size_max: dict[str, SizeLimit] | None = Field(
        None, description='Name each limit: size_max.roof = { components = ["pv"], max = 50 }.'
    )

    def conflicts(self) -> Iterator[Problem]:
        own = [f"{name}_{side}" for name in MEASURES for side in ("max", "min")]
        for key, limit in (self.model_extra or {}).items():
            if key not in own:
                yield Problem(key, "unknown key", suggest(key, [*Constraints.model_fields, *own]))
            elif type(limit) not in (int, float) or not abs(limit) <= LARGEST:
                yield Problem(
                    key, f"{quote_value(limit)} is not a limit", "Write an ordinary number."
                )


class Dispatch(Table):
    """`[dispatch]`. Any other key belongs to a strategy, which checks it."""

    model_config = ConfigDict(extra="allow")

    strategy: str = "greedy"
    reserve: dict[str, Share] | None = Key(
        None,
        "operating reserve, as a share of",
        "%",
        hint="Give shares of the load and of each type: { load = 0.1, pv = 0.25 }.",
    )
    generator_export: bool = Key(False, "generators may export", omit=False)

    def conflicts(self) -> Iterator[Problem]:
        if self.strategy not in STRATEGIES:
            message = f"{quote_value(self.strategy)} is not one of its choices"
            yield Problem("strategy", message, f"Use one of: {', '.join(STRATEGIES)}.")
        known = [
            *Dispatch.model_fields,
            *(x for one in STRATEGIES.values() for x in one.model_fields),
        ]
        sources = [name for name, kind in TYPES.items() if kind.slot == "renewables"]
        for key in (self.reserve or {}).keys() - {"load", *sources}:
            message = "is neither the load nor a type of renewable source"
            yield Problem(f"reserve.{key}", message, f"Use any of: load, {', '.join(sources)}.")
        for key in self.model_extra or ():
            if key not in known:
                yield Problem(key, "unknown key", suggest(key, known))


class Resilience(Table):
    outage_hours: Whole = Key(72, "length of an outage", "h", ge=1, le=720)
    critical_load: Share = Key(1.0, "load served in an outage", "%")
    fuel_litres: Amount | None = Key(None, "fuel in store", "L")
    generators_first: bool = Key(True, "generators run before storage", omit=True)


class Exhaustive(Table):
    levels: Whole = Field(21, ge=2, le=10_000_000)


_MOST_DESIGNS = 20_000  # in an iteration


class SearchKeys(Table):
    """The keys of `[search]` other than the optimisers' tables, which have their own defaults."""

    algorithm: Literal[*TABLES, "exhaustive"] = "levy-mfo"  # type: ignore[valid-type]
    population: Whole = Field(100, ge=4, le=_MOST_DESIGNS)
    iterations: Whole = Field(200, ge=1, le=50_000)
    patience: Whole = Field(50, ge=1, le=10**9)
    polish: bool = True
    hand_over: float = Field(0.1, ge=0, le=1)
    populations: Whole | None = Field(None, ge=1, le=5_000)
    gradient_steps: Whole | None = Field(None, ge=0, le=10_000)
    bound: bool = False
    reduced_year: bool = False
    year_step: Whole | None = Field(None, ge=1, le=200)
    seed: Seed = 0


_tables: dict[str, Any] = {
    name.replace("-", "_"): (table, Field(table(), alias=name))
    for name, table in (TABLES | {"exhaustive": Exhaustive}).items()
}
if TYPE_CHECKING:

    class Search(SearchKeys):
        exhaustive: Exhaustive = Exhaustive()

else:
    Search = create_model("Search", __base__=SearchKeys, __module__=__name__, **_tables)


class Settings(Table):
    """A study's top level. Each series, component and measure is checked by itself."""

    format: Literal[1, 2, 3] = Key(1, hint="A later format needs a later mgjax.")
    name: str = ""
    description: str = ""
    project: Project = Project()
    site: Site = Site()
    series: dict[str, Any] = {}
    components: dict[str, Any] = {}
    measures: dict[str, Any] = {}
    constraints: Constraints = Constraints()
    dispatch: Dispatch = Dispatch()
    demand_response: DemandResponse = DemandResponse()
    finance: Finance = Finance()
    resilience: Resilience | None = None
    search: Search = Search()
    uncertainty: Uncertainty | None = None

    @model_validator(mode="before")
    @classmethod
    def _search_less_under_optimal_dispatch(cls, tables: Any) -> Any:
        """Lower the search's default budget, as this cost is slow to find and nearly convex."""
        dispatch, search = tables.get("dispatch"), tables.get("search", {})
        if not (isinstance(dispatch, dict) and isinstance(search, dict)):
            return tables
        if dispatch.get("strategy") != "optimal" or search.get("polish") is False:
            return tables
        return {**tables, "search": {"population": 32, "iterations": 25} | search}

    def conflicts(self) -> Iterator[Problem]:
        if (designs := self.search.population * (self.search.populations or 1)) > _MOST_DESIGNS:
            message = f"times search.population is {designs:,}, above {_MOST_DESIGNS:,}"
            yield Problem("search.populations", message, "Lower one of the two.")
        if self.constraints.outage_survival_min is not None and self.resilience is None:
            mend = "Add [resilience], with outage_hours and critical_load."
            yield Problem("constraints.outage_survival_min", "needs an outage to survive", mend)
        if self.constraints.reserve_shortfall_max is not None and self.dispatch.reserve is None:
            mend = "Add dispatch.reserve = { load = 0.1 }, or remove it."
            yield Problem("constraints.reserve_shortfall_max", "needs a reserve to hold", mend)
