"""A comparison's paired tests, box plots and LaTeX, on made-up runs."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.cbook import boxplot_stats
from scipy import stats

import mgjax
from mgjax.analysis.comparison import friedman_test, summarise

LUCK = np.array([0, 900, 200, 700, 400, 500, 300, 3000.0])  # of each seed, which hides the rest
COSTS = {
    "second": LUCK + np.arange(11, 19),
    "first": LUCK + 10,
    "third": LUCK + np.array([9, 30, 40, 50, 60, 70, 80, 90]),
}


def runs_of(costs):
    runs = pd.DataFrame(costs).melt(var_name="algorithm", value_name="npc", ignore_index=False)
    return runs.reset_index(names="seed").assign(violation=0.0, feasible=True, evaluations=1200)


def comparison_of(runs):
    summary, p_value = summarise(runs)
    tables = {"summary": summary, "runs": runs, "convergence": runs.assign(iteration=1)}
    tests = {"p_value": p_value, "friedman_p_value": friedman_test(runs)}
    provenance = {"study": {"project": {"currency": "$"}}}
    return mgjax.Comparison(name="R&D", **tables, **tests, notes=[], provenance=provenance)


def test_pairing_by_seed_shows_what_the_seeds_luck_hides():
    found = comparison_of(runs_of(COSTS))
    table = found.summary
    assert table.index[0] == "first" and table.p_value.min() > 0.5
    # Of the 256 ways to sign eight ranks, 2 are as one-sided as the second's, and 4 as the third's.
    assert table.wilcoxon_p_value[["second", "third"]].tolist() == [2 * 2 / 256, 4 / 256]
    assert stats.wilcoxon(COSTS["third"], COSTS["first"]).pvalue == 4 / 256
    assert table.mean_rank.to_dict() == {"first": 9 / 8, "second": 17 / 8, "third": 22 / 8}
    assert found.friedman_p_value == pytest.approx(stats.friedmanchisquare(*COSTS.values()).pvalue)


def test_an_infeasible_run_loses_its_pair_by_the_most_however_cheap():
    runs = runs_of({"sound": LUCK, "risky": LUCK - np.arange(1, 9)})
    runs.loc[8, ["violation", "feasible"]] = 1e-9, False
    table = summarise(runs)[0]
    expected = stats.wilcoxon([-100, *range(2, 9)]).pvalue
    assert table.wilcoxon_p_value.dropna().tolist() == [expected]
    assert table.mean_rank["risky"] == 9 / 8
    assert friedman_test(runs) is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("violation", [0.0, 0.5])
def test_optimisers_that_always_tie_do_not_differ(violation):
    runs = runs_of(dict.fromkeys("abc", LUCK)).assign(violation=violation, feasible=not violation)
    assert summarise(runs)[0].wilcoxon_p_value.dropna().tolist() == [1, 1]
    assert friedman_test(runs) == 1


def test_a_box_plot_has_matplotlibs_quartiles_and_whiskers():
    (axes,) = mgjax.plots.box_plot(comparison_of(runs_of(COSTS))).axes
    (own,) = boxplot_stats(COSTS["first"])
    whiskers, _, median = (line.get_xdata() for line in axes.lines[:3])
    assert [*whiskers, median[0]] == [own["whislo"], own["whishi"], own["med"]]
    assert set(axes.collections[0].get_paths()[0].vertices[:, 0]) == {own["q1"], own["q3"]}


def test_latex_has_the_figures_and_keeps_names_as_text():
    names = {"second": r"[a] \input{x} 5% & $_#", "third": "*<~^\n\n"}
    text = comparison_of(runs_of({names.get(x, x): COSTS[x] for x in COSTS})).to_latex()
    assert r"first & $1$ & $8$ & $10$ & $460$ & $760$ & $3{,}010$ & $" in text
    assert r"first & $1.12$ & -- & -- \\" in text
    assert r"{[}a{]} \textbackslash{}input\{x\} 5\% \& \$\_\# & $2.12$ & $1$ & $0.016$ \\" in text
    assert r"{*}\textless{}\textasciitilde{}\textasciicircum{}   & " in text
    assert re.search(r"caption\{R\\&D: Net present cost, \\\$, in 8 runs of 1,200", text)
