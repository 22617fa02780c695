"""The report's pages and plots."""

import html
import io
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from forms import CLEAN, YEAR, stamped
from matplotlib.text import Text
from systems import SUN, study

import mgjax
from mgjax import plots
from mgjax.analysis.comparison import summarise
from mgjax.report import pages

HOSTILE, MATHS = "<img src=x onerror=alert(1)>", r"_$\nope$ 風"
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
HISTORY = {"npc": [9e4, 8e4, 7e4], "violation": [0.1, 0.0, 0.0]}
SEARCH = {"algorithm": "de", "evaluations": 30, "finishing_evaluations": 1, "history": HISTORY}


def system(load, **tables):
    parts = {
        HOSTILE: {"type": "pv", "profile": "sun", "size": 40, "capital": 900},
        "battery": {"size": 60, "capital": 300, "life_years": 8},
        MATHS: {"type": "generator", "size": 10, "fuel_slope": 0.3, "fuel_price": 1},
    }
    sun = SUN.copy()
    sun[24 * 200 : 24 * 207] *= 2
    series = {"sun": sun / 2}
    return study(parts, load, series=series, name=f"</title>{HOSTILE}", **tables)


@pytest.fixture(scope="module")
def result():
    """It falls short in the week from 10 February, and has most sun in that from 20 July."""
    load = np.full(8760, 10.0)
    load[24 * 40 : 24 * 47] = 30
    return mgjax.simulate(system(load, constraints={"lpsp_max": 0.5}))


def texts(figure):
    return {text.get_text() for text in figure.findobj(Text)}


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


_PROBE = """<!DOCTYPE html><pre id="found"></pre>
<iframe src="report.html" width="1000" height="800" onload="
  const all = query => [...this.contentDocument.querySelectorAll(query)];
  const seen = node => node.getBoundingClientRect().width > 0;
  found.textContent = JSON.stringify({
    title: all('h1')[0].innerText,
    names: all('#sizes tbody th').map(cell => cell.innerText),
    shapes: Object.fromEntries(all('figure').map(
      figure => [figure.id, [...figure.querySelectorAll('path, image')].filter(seen).length])),
    labels: all('#plot-weeks li').filter(seen).map(text => text.textContent),
    active: all('script, img, link, iframe, object, [onerror]').length,
    links: all('image, use, a').map(node => node.href.baseVal.slice(0, 5)),
    overflow: all('html')[0].scrollWidth - all('html')[0].clientWidth,
  })"></iframe>"""


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_browser_draws_the_plots_and_shows_names_as_text(result, tmp_path):
    replace(result, search=SEARCH | {"bound": None}).save(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 400_000
    (tmp_path / "probe.html").write_text(_PROBE)
    flags = "headless no-sandbox disable-gpu disable-background-networking"
    flags += " allow-file-access-from-files dump-dom"
    command = [CHROMIUM, *(f"--{x}" for x in flags.split()), f"--user-data-dir={tmp_path / 'own'}"]
    page = (tmp_path / "probe.html").as_uri()
    dom = subprocess.run([*command, page], capture_output=True, encoding="utf-8", timeout=60).stdout
    found = json.loads(html.unescape(re.search(r'"found">(.*?)</pre>', dom, re.S)[1]))

    assert found["title"] == f"</title>{HOSTILE}"
    assert found["names"] == [HOSTILE, "battery", MATHS]
    assert {HOSTILE, MATHS} <= set(found["labels"])
    drawn = ["costs", "cash_flow", "tornado", "monthly_energy", "weeks", "storage", "convergence"]
    assert list(found["shapes"]) == ["diagram", *(f"plot-{name}" for name in drawn)]
    assert min(found["shapes"].values()) >= 4
    assert (found["active"], found["overflow"]) == (0, 0)
    assert {link for link in found["links"] if not link.startswith("#")} == {"data:"}


def test_the_plots_show_the_results_own_figures(result):
    bars = [bar for kind in plots.costs(result).axes[0].collections for bar in kind.get_paths()]
    assert sum(x.vertices[1, 0] - x.vertices[0, 0] for x in bars) == pytest.approx(result.npc)
    assert plots.cash_flow(result).axes[1].lines[-1].get_ydata()[-1] == pytest.approx(-result.npc)

    layers = plots.monthly_energy(result).axes[0].collections
    heights = np.array(
        [[p.vertices[2, 1] - p.vertices[0, 1] for p in x.get_paths()] for x in layers]
    )
    np.testing.assert_allclose(heights.sum(0), 0, atol=1e-9)
    assert heights[:, 0].min() == pytest.approx(-31 * 24 * 10 / 1000)  # January's load, in MWh

    hardest, easiest = (axes.get_title("left") for axes in plots.weeks(result).axes)
    assert (
        hardest == f"Hardest week: 10 Feb to 16 Feb, with {result.energy['unmet']:,.0f} kWh unmet"
    )
    assert easiest == "Easiest week: 20 Jul to 26 Jul"

    levels = plots.storage(result).axes[0].images[0].get_array()
    assert levels[13, 100] == pytest.approx(result.hourly.level.iloc[2413] / 60 * 100)
    best = plots.convergence(replace(result, search=SEARCH | {"bound": None})).axes[0].lines[0]
    np.testing.assert_array_equal(best.get_ydata(), [np.nan, 8e4, 7e4])


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_name_is_neither_mathematics_nor_hidden_and_no_setting_changes(result):
    before = matplotlib.rcParams.copy()
    for plot in (plots.costs, plots.monthly_energy):
        figure = plot(result)
        figure.savefig(io.BytesIO(), format="png")
        assert MATHS in texts(figure)
    assert matplotlib.rcParams.copy() == before


@pytest.mark.filterwarnings("error:Glyph")
def test_a_character_that_the_font_lacks_comes_from_another(result):
    name = "\N{ARC}"  # in DejaVu Sans Mono, which matplotlib ships, but not in DejaVu Sans
    figure = plots.costs(replace(result, components={name: result.components["battery"]}))
    figure.savefig(io.BytesIO(), format="png")
    assert len(figure.axes[0].get_yticklabels()[0].get_fontfamily()) == 2


@pytest.mark.parametrize(
    ("key", "limit", "value", "expected"),
    [
        ("lpsp_max", 0.01, 0.0099, "binds"),
        ("lpsp_max", 0.01, 0.009, "met"),
        ("lpsp_max", 0, 0, "held at zero"),
        ("ssr_min", 0.99, 1, "met"),
        ("ssr_min", 1, 1, "binds"),
        ("terminal_soc", 0, 1, "binds"),
        ("terminal_soc", 0, 2, "met"),
    ],
)
def test_which_constraints_bind(result, key, limit, value, expected):
    facts = {key: {"limit": limit, "value": value, "met": True}}
    assert pages.standing(replace(result, constraints=facts), key) == expected


def test_the_answer_comes_first_with_all_that_qualifies_it(result, folder):
    gappy = folder.study(stamped(YEAR.delete(500), np.delete(CLEAN, 500)))
    bound = {"infeasible": True, "npc": None, "gap": None, "notes": []}
    troubled = replace(
        result,
        feasible=False,
        constraints={"lpsp_max": {"limit": 0.01, "value": 0.025, "met": False}},
        at_bound={"battery": "max"},
        search=SEARCH | {"bound": bound},
        notes=list(gappy.notes),
        provenance=result.provenance | {"synthetic": ["sun"]},
    )
    plain, top = (words(pages.result_page(x)).split("Cost by")[0] for x in (result, troubled))
    for phrase in (
        "No feasible design was found",
        "at most 1% 2.5% missed",
        "range searched: battery",
        "It is proved",
        "warnings series.load: filled 1 h",
        "generated, not measured: sun",
    ):
        assert phrase in top
        assert phrase not in plain
    assert f"Net present cost (NPC) {float(f'{result.npc:.3g}'):,.0f}" in plain
    assert "Renewable fraction" in plain
    assert "Self-sufficiency" not in plain  # which is near 100% off the grid, whatever is burnt


def test_a_save_leaves_no_table_of_an_earlier_result(result, tmp_path):
    for name in ("years.csv", "alternatives.csv", "mine.csv"):
        (tmp_path / name).write_text("earlier")
    result.save(tmp_path)
    assert {x.stem for x in tmp_path.glob("*.csv")} == {"hourly", "cash_flows", "mine"}


def test_a_design_of_nothing_for_no_load_has_a_report():
    empty = mgjax.simulate(system(0.0), {HOSTILE: 0, "battery": 0, MATHS: 0})
    page = words(pages.result_page(empty))
    assert "no energy is served" in page
    assert "No energy flows" in page
    assert "Storage through" not in page
    assert "This design has no storage." in texts(plots.storage(empty))


def test_the_spread_weighs_each_scenario(result):
    rows = [
        {"npc": 300.0, "probability": 0.2, "feasible": False},
        {"npc": 100.0, "probability": 0.8, "feasible": True},
    ]
    spread = {"p5": 100, "mean": 140, "p95": 300, "sd": 80}
    facts = {"method": "history", "series": ["load"], "hourly": "2019", "history": None}
    check = {"on": "withheld years", "count": 4, "failure_rate": 0.25, "npc": spread}
    uncertain = replace(
        result,
        scenarios=rows,
        summary={"npc": spread, "lcoe": None, "reliability": {"lpsp": None}, "design": {}},
        uncertainty=facts | {"check": check},
    )
    steps = plots.cost_spread(uncertain).axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(steps, [[100, 0], [100, 0.8], [300, 1]])
    page = words(pages.result_page(uncertain))
    assert "misses a constraint in 1 of 4 withheld years" in page.split("Cost by")[0]
    assert "Net present cost 100 140 300 80" in page


def test_a_sweep_has_a_report_with_a_line_for_each_case(tmp_path):
    site, key = system(10.0), "components.battery.capital"
    table = mgjax.sweep(site, {key: [400, 200]}, without=[MATHS], out=tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "2 of 4 points have a feasible design" in page
    assert HOSTILE not in page
    whole, _, crosses = plots.sweep(table).axes[0].lines
    np.testing.assert_allclose(whole.get_xydata(), [[200, table.npc[1]], [400, table.npc[0]]])
    np.testing.assert_allclose(crosses.get_ydata(), table.npc[2:])
    assert f"without {MATHS}" in texts(plots.sweep(table.drop(columns=key)[::2]))
    named = table.assign(**{key: ["$a$", "_b"] * 2})
    assert {"$a$", "_b"} <= texts(plots.sweep(named))


def test_a_front_is_drawn_against_its_limits():
    columns = {"limit": [0.1, 0], "lpsp": [0.09, 0], "feasible": True, "npc": [5, 9]}
    costs, sizes = plots.front(pd.DataFrame(columns | {"size_pv": [1, 2]})).axes
    np.testing.assert_allclose(costs.lines[0].get_xydata(), [[0, 9], [0.1, 5]])
    np.testing.assert_allclose(sizes.lines[0].get_xydata(), [[0, 2], [0.1, 1]])


def test_a_comparison_leaves_infeasible_runs_out_of_its_costs(result, tmp_path):
    runs = pd.DataFrame({"algorithm": [HOSTILE] * 3 + [MATHS] * 3, "seed": [0, 1, 2] * 2})
    runs = runs.assign(npc=[5.0, 6, 7, 8, 9, 1], violation=[0, 0, 0, 0, 0, 0.5], evaluations=10)
    runs["feasible"] = runs.violation == 0
    summary, p_value = summarise(runs)
    tables = {"summary": summary, "runs": runs, "convergence": runs.assign(iteration=1)}
    found = mgjax.Comparison(
        name="rivals", **tables, p_value=p_value, notes=[], provenance=result.provenance
    )
    figure = plots.comparison(found)
    assert f"{MATHS} (1 infeasible)" in texts(figure)
    assert [line.get_ydata()[0] for line in figure.axes[1].lines] == [6, 9]
    assert HOSTILE not in found._repr_html_()
    assert f"{HOSTILE} 1 3 5 6 6 7" in words(found._repr_html_())
    found.save(tmp_path)
    page = words((tmp_path / "report.html").read_text("utf-8"))
    assert f"{HOSTILE} ranks first. The cheapest feasible design of any run costs 5." in page


def test_listing_the_cases_loads_neither_jax_nor_matplotlib():
    command = [sys.executable, "-X", "importtime", "-m", "mgjax", "cases"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "mgjax.cli" in imports
    assert not re.search(r"\| +(jax|matplotlib|jinja2)$", imports, re.M)
