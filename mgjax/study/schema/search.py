"""The schema of `[search]`. An optimiser's settings that are left out take its own defaults."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, create_model

from mgjax.optimiser_settings import TABLES
from mgjax.schema import Seed, Table, Whole


class Exhaustive(Table):
    levels: Whole = Field(21, ge=2, le=10_000_000)


class SearchKeys(Table):
    """The keys of `[search]` other than the optimisers' own tables."""

    algorithm: Literal[*TABLES, "exhaustive"] = "levy-mfo"  # type: ignore[valid-type]
    population: Whole = Field(100, ge=4, le=20_000)
    iterations: Whole = Field(200, ge=1, le=50_000)
    patience: Whole = Field(50, ge=1, le=10**9)
    polish: bool = True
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
