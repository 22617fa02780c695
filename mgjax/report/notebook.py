"""Plain HTML for a notebook, which styles it in its own theme. All text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

from mgjax.report import decision, finance
from mgjax.report.data import ComparisonData, ResultData
from mgjax.report.sizes import sizes_table
from mgjax.report.words import Measures, amount, money

_CELL = "padding:0.2em 0.5em;max-width:28em;overflow-wrap:break-word"
_MOST_ALTERNATIVES = 10


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """A table whose first `left` columns hold words and the rest numbers."""

    def cell(tag: str, index: int, text: str) -> str:
        side = "left" if index < left else "right"
        return f'<{tag} style="{_CELL};text-align:{side}">{escape(text)}</{tag}>'

    def line(tag: str, texts: Sequence[str]) -> str:
        return f"<tr>{''.join(cell(tag, *one) for one in enumerate(texts))}</tr>"

    head = f"<thead>{line('th', headings)}</thead>" if headings else ""
    body = "".join(line("td", row) for row in rows)
    return f'<table style="margin:0.6em 0">{head}<tbody>{body}</tbody></table>'


def section(title: str, parts: Iterable[str], notes: Sequence[str]) -> str:
    """Wrap `parts`, which are HTML already, so that no pair of dollar signs becomes a formula."""
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    folded = f"<details><summary>Notes ({len(notes)})</summary><ul>{items}</ul></details>"
    content = f"<p><b>{escape(title)}</b></p>{''.join(parts)}{folded * bool(notes)}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def result_html(result: ResultData) -> str:
    """Show a result's decision, as at the top of its report."""
    figures = decision.headline(result)
    rows = ([label, f"{value} {unit}", remark] for label, value, unit, remark in figures)
    parts = [table([], rows, left=3), table(*sizes_table(result), left=6)]
    if missed := [key for key, facts in result.constraints.items() if not facts["met"]]:
        names = Measures(result.display["measures"]).names(missed)
        parts.insert(0, paragraph(f"It misses: {names}."))
    if result.finance["baseline"]:
        parts.append(paragraph(finance.baseline_in_words(result)))
        parts.append(table(*decision.baseline_table(result)))
    if result.alternatives:
        parts.append(table(*decision.alternatives_table(result, _MOST_ALTERNATIVES)))
    return section(f"{result.name}: {decision.verdict(result)}", parts, result.notes)


def comparison_html(found: ComparisonData) -> str:
    """Show the optimisers of a comparison, best first."""
    costs = ("best", "median", "mean", "worst")
    measure, form = ("hypervolume", amount) if found.objectives else ("net present cost", money)
    rows = (
        [name, amount(row["rank"]), amount(row["feasible"]), *(form(row[x]) for x in costs)]
        for name, row in found.summary.to_dict("index").items()
    )
    seeds, budget = found.runs["seed"].nunique(), found.runs["evaluations"].max()
    parts = [
        paragraph(f"The {measure} in {seeds} runs of each, of {budget:,} designs."),
        table(["optimiser", "rank", "feasible runs", *costs], rows),
    ]
    return section(f"{found.name}: optimisers compared", parts, found.notes)
