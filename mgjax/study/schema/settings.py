"""The schema of a study's tables, other than its series and components."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, Tag, model_validator

from mgjax.components.base import TYPES
from mgjax.errors import Problem, suggest
from mgjax.schema import LARGEST, LIST_OR_ONE, Amount, Key, Share, Table, Whole, shown
from mgjax.series.zones import zone_problem
from mgjax.study.schema.finance import Finance
from mgjax.study.schema.market import DemandResponse
from mgjax.study.schema.measures import MEASURES
from mgjax.study.schema.project import Project
from mgjax.study.schema.search import Search
from mgjax.study.schema.strategies import STRATEGIES
from mgjax.study.schema.uncertainty import Uncertainty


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
        """Each component's, by name."""
        named = self.components
        return named if isinstance(named, dict) else dict.fromkeys(named, 1.0)


def size_limit_key(name: str) -> str:
    """The key, among a result's constraints, of `[constraints.size_max.NAME]`."""
    return f"{name}_size_max"


class Constraints(Table):
    """Any other key is a limit on a registered measure: NAME_max or NAME_min."""

    model_config = ConfigDict(extra="allow")

    lpsp_max: Share | None = Key(None, unit="%")
    elf_max: Share | None = Key(None, unit="%")
    ev_elf_max: Share | None = Key(None, unit="%")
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
                yield Problem(key, f"{shown(limit)} is not a limit", "Write an ordinary number.")


class Dispatch(Table):
    """Any other key belongs to a strategy, which checks it."""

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
            message = f"{shown(self.strategy)} is not one of its choices"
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
        """Its cost is slow to find, and so nearly convex that the polish can do the rest."""
        dispatch, search = tables.get("dispatch"), tables.get("search", {})
        if not (isinstance(dispatch, dict) and isinstance(search, dict)):
            return tables
        if dispatch.get("strategy") != "optimal" or search.get("polish") is False:
            return tables
        return {**tables, "search": {"population": 32, "iterations": 25} | search}

    def conflicts(self) -> Iterator[Problem]:
        if self.constraints.outage_survival_min is not None and self.resilience is None:
            mend = "Add [resilience], with outage_hours and critical_load."
            yield Problem("constraints.outage_survival_min", "needs an outage to survive", mend)
        if self.constraints.reserve_shortfall_max is not None and self.dispatch.reserve is None:
            mend = "Add dispatch.reserve = { load = 0.1 }, or remove it."
            yield Problem("constraints.reserve_shortfall_max", "needs a reserve to hold", mend)
