"""A comparison's tables in LaTeX, for a paper. Users' names are escaped, and never run."""

import math
from collections.abc import Iterable, Sequence

from mgjax.errors import escape_controls
from mgjax.report.data import ComparisonData
from mgjax.report.words import all_alike, in_money

_COMMANDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum"}
_COMMANDS |= {"<": "less", ">": "greater", "|": "bar"}
_ESCAPES = str.maketrans(
    {sign: rf"\text{name}{{}}" for sign, name in _COMMANDS.items()}
    | {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # which the end of the row above would take
    | {"\n": " "}
)


def escape(text: str) -> str:
    """Make `text` print as it was typed."""
    return escape_controls(text).translate(_ESCAPES)


def _number(value: float, form: str) -> str:
    if not math.isfinite(value):
        return "--"
    digits, _, power = format(value, form).replace(",", "{,}").partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"


def table(caption: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Lay out a table whose `rows` are LaTeX already, with words in the first column only."""
    head, *body = (" & ".join(row) + r" \\" for row in (map(escape, headings), *rows))
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{escape(caption)}}}"]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}", r"\toprule", head]
    lines += [r"\midrule", *body, r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def comparison_tables(found: ComparisonData) -> str:
    """Write the ranking and, if there are several optimisers, the tests."""

    def part(caption: str, columns: dict[str, tuple[str, str]]) -> str:
        rows = (
            [escape(name), *(_number(row[key], form) for key, (_, form) in columns.items())]
            for name, row in found.summary.to_dict("index").items()
        )
        return table(caption, ["optimiser", *(words for words, _ in columns.values())], rows)

    seeds, budget = found.runs["seed"].nunique(), found.runs["evaluations"].max()
    cost = in_money("Net present cost", found.provenance["study"]["project"]["currency"])
    cost, form = ("Hypervolume", ".5g") if found.objectives else (cost, ",.0f")
    columns = {"rank": ("rank", ".0f"), "feasible": ("feasible", ".0f")}
    columns |= {key: (key, form) for key in ("best", "median", "mean", "worst", "sd")}
    ranking = part(f"{found.name}: {cost}, in {seeds} runs of {budget:,} designs each.", columns)
    if len(found.summary) == 1:
        return ranking
    columns = {"mean_rank": ("mean rank", ".2f"), "p_value": ("p, Mann-Whitney", ".2g")}
    columns |= {"wilcoxon_p_value": ("p, Wilcoxon", ".2g")}
    caption = f"{found.name}: tests against the first optimiser, with Holm's correction."
    tests = part(f"{caption} {all_alike(found.p_value, found.friedman_p_value)}", columns)
    return f"{ranking}\n{tests}"
