"""Results, comparisons and sweeps for a terminal. Users' names are plain text, never markup."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd
from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from mgjax.errors import code_of
from mgjax.report import decision, finance, sizes, words
from mgjax.report.charts.tuning import ranked_points
from mgjax.report.data import ComparisonData, ResultData
from mgjax.report.labels import Labels
from mgjax.report.points import changed_columns
from mgjax.report.words import figure

_MOST_ALTERNATIVES = 16
_MOST_TUNED = 30


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> Table:
    """A table whose first `left` columns hold words and the rest numbers."""
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        grid.add_column(Text(heading), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*map(Text, row))
    return grid


def size_text(size: float) -> str:
    """A size in full, so that it can be typed back in."""
    return f"{size:.10g}"


def _component_rows(result: ResultData) -> Iterator[list[str]]:
    def money(cost: dict[str, float]) -> list[str]:
        return [f"{round(part):,}" for part in finance.cost_in_brief(cost)]

    costs = result.components
    for name, cost in costs.items():
        facts, size = result.operation.get(name, {}), result.design.get(name)
        sized = (
            "no limit" * bool(facts.get("unit"))
            if size is None
            else f"{size_text(size)} {facts['unit']}"
        )
        products = (f"{n:g} x {key}" for key, n in facts.get("products", {}).items() if n)
        units = ", ".join(products) or (f"{facts['units']:g}" if "units" in facts else "")
        yield [name, sized, units, *money(cost)]
        added = {one.variable: one.after_years for one in sizes.additions(result, name)}
        for key, value in result.design.items():
            if key in added:
                when = f"{key}\nafter year {added[key]}"
                yield [when, f"{size_text(value)} {facts['unit']}", *[""] * 5]
            elif key not in costs and key.rpartition(".")[0] == name:  # a searched key
                yield [key, size_text(value), *[""] * 5]
    for key in Labels.of(result).dispatch_variables():
        yield [key, size_text(result.design[key]), *[""] * 5]
    keys = next(iter(costs.values()))
    yield ["total", "", "", *money({key: sum(c[key] for c in costs.values()) for key in keys})]


def _costs_table(result: ResultData) -> Table:
    """Tabulate sizes and costs. An empty column of units goes, to leave room for long names."""
    headings = ["component", "size", "units", "capital", "replacement", "running", "NPC"]
    rows = list(_component_rows(result))
    if any(row[2] for row in rows):
        return table(headings, rows)
    return table(headings[:2] + headings[3:], (row[:2] + row[3:] for row in rows))


def _energy_rows(result: ResultData) -> Iterator[list[str]]:
    for key, energy in result.energy.items():
        if energy or key in ("load", "unmet"):
            yield [key.replace("ev_", "EV ").replace("_", " "), figure(energy), ""]
    for name, facts in result.operation.items():
        shown = result.display["components"][name]
        figures = (words.FIGURES | shown["figures"]).items()
        use = ", ".join(f"{facts[key]:,.0f} {after}" for key, after in figures if key in facts)
        given = [layer["column"] for layer in shown["layers"] if layer["role"] == "source"]
        if "output" in facts:
            yield [f"from {name}", figure(facts["output"]), use]
        elif "input" in facts:
            yield [f"to {name}", figure(facts["input"]), use]
        elif shown["level"] and given:
            yield [f"from {name}", figure(result.hourly[given[0]].sum()), use]


def _constraint_row(result: ResultData, key: str) -> list[str]:
    facts, unit = result.constraints[key], words.Measures(result.display["measures"]).unit(key)
    unit = "" if unit in ("%", "") else f" {unit}" + " gained" * key.startswith("terminal_")
    both = facts["limit"], facts["value"]
    values = map(figure, both) if facts["met"] else words.format_distinctly(*both)
    return [key, *(value + unit for value in values), "met" if facts["met"] else "MISSED"]


def _further_figures(result: ResultData) -> Iterator[str]:
    yield from finance.returns_lines(result)
    if kg := result.hydrogen:
        count = next(x["dispensers"] for x in result.operation.values() if "dispensers" in x)
        served = f"{figure(kg['served'])} of {figure(kg['load'])} kg a year"
        yield f"Hydrogen: {served} served, at {count:g} dispenser(s)"
    if market := result.demand_response:
        totals, parties = market["totals"], ("operator", "aggregators", "customers")
        gains = ", ".join(f"{party} {totals[f'{party}_gain']:,.0f}" for party in parties)
        yield f"Demand response: {market['events']:,.0f} hours a year. Yearly gains: {gains}"
    measures = words.Measures(result.display["measures"])
    for name, value in (result.measures or {}).items():
        yield f"{measures.name(name)}: {measures.text(name, value)}"
    if result.annual["co2"] and not result.finance["baseline"]:
        yield f"CO2: {figure(result.annual['co2'] / 1000)} t a year"
    if autonomy := result.resilience["autonomy_hours"]:
        yield f"Battery autonomy: {autonomy:.1f} h of mean load"
    if outages := result.resilience["outages"]:
        yield f"In an outage, the worst start lasts {outages['least_hours']} h"


def _lower_bound_lines(bound: dict[str, Any]) -> list[str]:
    if bound["infeasible"]:
        verdict = "It is proved that no design within these ranges meets the constraints."
    elif bound["npc"] is None:
        verdict = "There is no valid lower bound."
    else:
        verdict = f"No feasible design costs less than {bound['npc']:,.0f}"
        gap = bound["gap"]
        verdict += "." if gap is None else f", so this is at most {100 * gap:.3g}% above optimal."
    return [verdict, *(f"  {note}" for note in bound["notes"])]


def _scenarios(result: ResultData) -> Iterator[RenderableType]:
    if not (result.summary and result.scenarios and (facts := result.uncertainty)):
        return
    apart, rows = "hourly" not in facts, result.scenarios
    what = "each with its own design. Above is the study's own year" if apart else "one design"
    yield Text(f"\n{len(rows)} scenarios by {facts['method']}, {what}.", "bold")
    if not apart:
        held = sum(row["probability"] for row in rows if row["feasible"])
        yield Text(f"Figures above are means. It is feasible with a probability of {held:.3g}.")
    spreads = {"NPC": result.summary["npc"], "LCOE": result.summary["lcoe"]}
    spreads |= (
        result.summary["design"] if apart else {"LPSP": result.summary["reliability"]["lpsp"]}
    )
    columns = ["p5", "mean", "p95", "sd"]
    cells = ([name, *(figure(one[x]) for x in columns)] for name, one in spreads.items() if one)
    yield table(["", *columns], cells)
    if "cvar" in result.summary["npc"]:
        yield Text(f"CVaR of the NPC: {result.summary['npc']['cvar']:,.0f}")
    if "marginal_error" in facts:
        errors = facts["marginal_error"], facts["year_marginal_error"]
        yield Text("Marginal error: {:.2%} by the hour, {:.2%} as whole years.".format(*errors))
    if check := facts["check"]:
        costs = f"NPC {check['npc']['p5']:,.0f} to {check['npc']['p95']:,.0f} (p5 to p95)"
        yield Text(f"Checked on {check['count']} {check['on']}: {costs}.")


def warnings(result: ResultData) -> Iterator[str]:
    """What stands between this result and a design that can be trusted."""
    for key, facts in result.constraints.items():
        if not facts["met"]:
            _, limit, value, _ = _constraint_row(result, key)
            yield f"constraints.{key} is missed: {value} against a limit of {limit}."
    for check in filter(None, map((result.uncertainty or {}).get, ("history", "check"))):
        for key, rate in check["failure_rates"].items():
            if missed := round(rate * check["count"]):
                yield f"constraints.{key} is missed in {missed} of {check['count']} {check['on']}."
    if result.full_years:
        yield result.full_years["summary"]
    for name, side in result.at_bound.items():
        key = f"{name}.size" if name in result.components else name
        place = name if name in Labels.of(result).dispatch_variables() else f"components.{key}"
        yield (
            f"{place} is at its {side}, {size_text(result.design[name])}: "
            "a wider range may give a better design."
        )


def other_notes(result: ResultData) -> list[str]:
    """List a result's notes that are not among its `warnings`."""
    return [note for note in result.notes if code_of(note) != "full_years"]


def _decision(result: ResultData) -> Iterator[RenderableType]:
    """What to build, its main figures, and what it is compared with."""
    title = f"{result.name}: {decision.verdict(result)}"
    yield Text(title, "bold" if result.feasible else "bold red")
    if description := result.provenance["study"]["description"]:
        yield Text(description)
    later = f". {decision.additions_in_words(result)}".rstrip()
    yield Text.assemble("The design has ", (decision.system_in_words(result), "bold"), later, "\n")
    figures = Table.grid(padding=(0, 2))
    for label, value, unit, remark in decision.headline(result):
        figures.add_row(Text(label), Text(f"{value} {unit}".rstrip(), "bold"), Text(remark))
    yield figures
    if result.finance["baseline"]:
        yield Text(f"\n{finance.baseline_in_words(result)}")
        yield table(*decision.baseline_table(result))
    if result.alternatives:
        count = len(result.alternatives)
        some = f", the first {_MOST_ALTERNATIVES} of {count}" * (count > _MOST_ALTERNATIVES)
        yield Text("\n" * (not result.finance["baseline"]) + f"Alternatives{some}", "bold")
        headings, rows = decision.alternatives_table(result, _MOST_ALTERNATIVES, narrow=True)
        yield table([heading.replace(" ", "\n") for heading in headings], rows)


def _search_lines(result: ResultData) -> Iterator[str]:
    if search := result.search:
        counts = f"{search['evaluations']:,} designs, and {search['finishing_evaluations']:,} more"
        origin = ", from an earlier design" * bool(search.get("start"))
        yield f"Searched by {search['algorithm']}{origin}: {counts} to finish"
        yield from _lower_bound_lines(search["bound"]) if search["bound"] else ()
    if reduced := result.reduced_year:
        error = "" if reduced["npc_error"] is None else f" ({reduced['npc_error']:+.1%})"
        measures = (f"{key} {figure(value)}" for key, value in reduced["constraints"].items())
        yield f"The 288-hour year gives NPC {reduced['npc']:,.0f}{error}, {', '.join(measures)}"


def summary(result: ResultData) -> RenderableType:
    """Lay out a result: the decision first, then its costs, energy and constraints."""
    gap = "\n" * (not result.finance["baseline"] and not result.alternatives)
    yearly = "kWh a year" if result.years is None else "kWh in year 1"
    constraints = (_constraint_row(result, key) for key in result.constraints)
    return Group(
        *_decision(result),
        Text(f"{gap}Present costs, net of any grants and salvage", "bold"),
        _costs_table(result),
        table(["energy", yearly, ""], _energy_rows(result)),
        table(["constraint", "limit", "value", ""], constraints),
        *map(Text, finance.bill_lines(result)),
        *([] if result.years is None else [table(*sizes.year_table(result, in_brief=True))]),
        *map(Text, _further_figures(result)),
        *map(Text, _search_lines(result)),
        *_scenarios(result),
        *(Text(line, "yellow") for line in warnings(result)),
        *map(Text, other_notes(result)),
    )


def _cell(value: Any, form: Any = figure) -> str:
    if value is None or value != value:
        return ""
    return form(value) if isinstance(value, float) else str(value)


def comparison_table(found: ComparisonData) -> RenderableType:
    """Tabulate the optimisers of a comparison, best first."""
    columns = ["rank", "feasible", "best", "worst", "mean", "median", "sd", "score"]
    rows = found.summary[columns].astype(object).itertuples()
    seeds, budget = found.runs["seed"].nunique(), found.runs["evaluations"].max()
    lines = [
        f"Figures are the {'hypervolume' if found.objectives else 'NPC'} of the feasible runs; "
        "score is the mean place on those five.",
        "Mann-Whitney and Wilcoxon give p against the first, with Holm's correction.",
        *filter(None, [words.all_alike(found.p_value, found.friedman_p_value)]),
    ]
    tests = found.summary[["mean_rank", "p_value", "wilcoxon_p_value"]].astype(object).itertuples()
    headings = ["algorithm", "mean rank", "Mann-Whitney", "Wilcoxon"]
    return Group(
        Text(f"{found.name}: {seeds} runs of each, of {budget:,} designs, unpolished", "bold"),
        table(["algorithm", *columns], (list(map(_cell, row)) for row in rows)),
        table(headings, (list(map(_cell, row)) for row in tests)),
        *map(Text, lines),
    )


def tuning_table(runs: pd.DataFrame) -> RenderableType:
    """Tabulate the points at which an optimiser was run, best first."""
    headings, rows = ranked_points(runs)
    some = f"the best {_MOST_TUNED} of {len(rows):,}" if len(rows) > _MOST_TUNED else "all its"
    title = f"{runs.attrs['algorithm']}: the NPC of unpolished runs, at {some} points"
    return Group(Text(title, "bold"), table(headings, rows[:_MOST_TUNED], 0))


def _point_remark(row: dict[str, Any]) -> str:
    if row["missed"]:
        return f"MISSES {row['missed']}"
    return f"at a bound: {row['at_bound']}" if row["at_bound"] else ""


def points_table(found: pd.DataFrame, variables: Sequence[str]) -> RenderableType:
    """Tabulate what each point of a sweep or a front changed, and its cost and sizes."""
    costs_and_sizes = "npc", "lcoe", *(f"size_{name}" for name in variables)
    keys = [key for key in changed_columns(found) if key not in costs_and_sizes]  # as objectives
    forms = {key: size_text if "." in key or key == "limit" else figure for key in keys}
    forms |= dict.fromkeys(costs_and_sizes, figure)
    rows = (
        [*(_cell(row.get(key), form) for key, form in forms.items()), _point_remark(row)]
        for row in found.to_dict("records")
    )
    # A key is broken at its dots, so that the table fits a terminal.
    return table(
        [*(key.replace(".", ".\n") for key in keys), "NPC", "LCOE", *variables, ""], rows, 0
    )
