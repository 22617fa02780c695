"""What is reported about one design, and about a comparison of optimisers.

The report's pages are imported late, as few callers need them.
"""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from mgjax.errors import code_of
from mgjax.report import latex, notebook
from mgjax.report.data import ComparisonData, ResultData
from mgjax.results import saving
from mgjax.results.display import complete_display, labels_of_search

FORMAT = 1
_MOST_SIZES = 8  # in a repr


def _alternatives_csv(rows: list[dict[str, Any]]) -> str:
    """A line for each row, with a `size_NAME` column for each size, as a sweep has."""
    lines = [
        {key: value for key, value in row.items() if key != "design"}
        | {"technologies": " + ".join(row["technologies"]) or "none"}
        | {f"size_{name}": size for name, size in row["design"].items()}
        for row in rows
    ]
    return saving.to_csv(pd.DataFrame(lines))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(ResultData):
    """A design and its year, simulated in float64. Money is real, in the study's currency.

    These are the main fields, and docs/results.md describes them all.

    Attributes:
        feasible: Whether every constraint holds.
        design: Each size, in kW or else kWh, and each searched key, by name.
        npc: The net present cost.
        lcoe: The levelised cost of energy, per kWh served, or `None` if none is served.
        energy: The kWh a year that were demanded, served, unmet, dumped, imported and exported.
        reliability: Shares, such as `lpsp` and the `renewable` fraction.
        finance: The returns, the required tariff, the loan and the baseline.
        constraints: The `limit`, the `value` and whether it is `met`, for each one in force.
        at_bound: The sizes that ended at an end of their range.
        alternatives: If they were asked for, the best design for each combination of technologies.
        notes: Assumptions, repairs and warnings. `note_codes` says what each is about.
        hourly: The flows in kW and the stores' levels, with a row for each hour.
        cash_flows: Costs and revenue, with a row for each year from 0.
        convergence: The search's best NPC and violation, with a row for each iteration.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "display", complete_display(self))

    @property
    def note_codes(self) -> list[str]:
        """The code of each of its `notes`, in their order."""
        return [code_of(note) for note in self.notes]

    def to_dict(self) -> dict[str, Any]:
        """The contents of result.json."""
        absent = [
            one.name for one in fields(self) if one.default is getattr(self, one.name) is None
        ]
        names = (field.name for field in fields(self) if field.name not in ("hourly", *absent))
        tables = {"cash_flows": self.cash_flows, "years": self.years}.items()
        table = {key: one.reset_index().to_dict("list") for key, one in tables if one is not None}
        notes = {"notes": list(map(str, self.notes)), "note_codes": self.note_codes}
        return {"format": FORMAT} | {name: getattr(self, name) for name in names} | table | notes

    def save(self, folder: str | Path) -> None:
        """Write report.html, result.json, hourly.csv and cash_flows.csv in `folder`, or none."""
        from mgjax.report.pages import result_page

        contents = {
            "hourly.csv": self.hourly.to_csv(lineterminator="\n"),
            "cash_flows.csv": self.cash_flows.to_csv(lineterminator="\n"),
            "report.html": result_page(self),
            "result.json": saving.to_json(self.to_dict()) + "\n",
        }
        if self.years is not None:
            contents = {"years.csv": self.years.to_csv(lineterminator="\n")} | contents
        if self.alternatives:
            contents = {"alternatives.csv": _alternatives_csv(self.alternatives)} | contents
        saving.write_all(Path(folder), contents, outdated=("years.csv", "alternatives.csv"))

    def __repr__(self) -> str:
        sizes = [f"{name!r}: {size:.6g}" for name, size in self.design.items()]
        design = ", ".join(sizes[:_MOST_SIZES] + ["..."] * (len(sizes) > _MOST_SIZES))
        return f"Result(feasible={self.feasible}, npc={self.npc:.2f}, design={{{design}}})"

    def _repr_html_(self) -> str:
        return notebook.result_html(self)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(ComparisonData):
    """Optimisers, ranked over many seeds. docs/comparing.md describes each table.

    Attributes:
        summary: A row for each optimiser, best first, with the spread of its runs' NPCs.
        runs: A row for each optimiser and seed, with its NPC and sizes.
        convergence: A row for each iteration of each run, with the best NPC and violation so far.
        p_value: That of the Kruskal-Wallis test that all the optimisers are alike.
        friedman_p_value: That of Friedman's test, which pairs runs by seed, of three or more.
        objectives, reference, fronts: If it ranks by hypervolume, which then stands for the NPC:
            each objective's direction, the reference point, and the designs of every run's front.
    """

    def to_dict(self) -> dict[str, Any]:
        """The contents of comparison.json."""
        tables = {"summary": self.summary.reset_index(), "runs": self.runs}
        rows = {key: saving.records(table) for key, table in tables.items()}
        rest = "p_value", "friedman_p_value", "objectives", "reference", "notes", "provenance"
        return {"format": FORMAT, "name": self.name} | rows | {x: getattr(self, x) for x in rest}

    def to_latex(self) -> str:
        """The ranking and the tests as two LaTeX tables, which need the booktabs package."""
        return latex.comparison_tables(self)

    def save(self, folder: str | Path) -> None:
        """Write report.html, comparison.json, tables.tex and each table as CSV, or none."""
        from mgjax.report.pages import comparison_page

        contents = {
            "summary.csv": saving.to_csv(self.summary.reset_index()),
            "runs.csv": saving.to_csv(self.runs),
            "convergence.csv": saving.to_csv(self.convergence),
            "tables.tex": self.to_latex(),
            "report.html": comparison_page(self, labels_of_search(self.provenance)),
            "comparison.json": saving.to_json(self.to_dict()) + "\n",
        }
        if self.fronts is not None:
            contents["fronts.csv"] = saving.to_csv(self.fronts)
        saving.write_all(Path(folder), contents, outdated=("fronts.csv",))

    def __repr__(self) -> str:
        return f"Comparison({', '.join(self.summary.index)})"

    def _repr_html_(self) -> str:
        return notebook.comparison_html(self)
