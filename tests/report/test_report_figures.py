"""What the report tells a client, against simulations and sums that it has no part in."""

import base64
import gzip
import io
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from rich.console import Console
from systems import SUN, study

import mgjax
from mgjax import plots
from mgjax.report import decision, pages, points, svg, terminal, words
from mgjax.report.charts import energy, marks, money
from mgjax.results.display import labels_of_points

PV, DIESEL = "<script>pv</script>", "[red]дизель 風{0}" + "w" * 60
MONEY, SERIES = "<u>$", "<blink>sun"
LOAD = 10 + 4 * SUN + np.arange(8760) // 24 % 5
PARTS = {
    PV: {"type": "pv", "profile": SERIES, "size": 40, "capital": 900, "om": 12, "life_years": 30},
    "battery": {"size": 60, "capital": 300, "life_years": 8},
    DIESEL: {"type": "generator", "size": 10, "capital": 200, "fuel_slope": 0.3, "fuel_price": 2},
    "grid": {"size": 8, "import_price": 0.3, "export_price": 0.05, "fixed_charge": 20},
}
PARTS[PV] |= {"grant_share": 0.3, "production_incentive": {"price": 0.02, "taxable": False}}
SITE = study(
    PARTS,
    LOAD,
    {"outage_survival_min": 0.1},
    series={SERIES: SUN},
    name="<marquee>",
    project={"discount_rate": 0.05, "currency": MONEY, "salvage": "undiscounted"},
    finance={"tax_rate": 0.25, "baseline": "diesel"},
    resilience={"outage_hours": 6},
)


@pytest.fixture(scope="module")
def result():
    found = mgjax.simulate(SITE)
    first = {"technologies": [PV], "design": found.design, "npc": 100.0, "feasible": True}
    rows = [first, first | {"technologies": [], "design": found.design | {PV: 0}, "npc": 125.0}]
    return replace(found, alternatives=[*rows, rows[1] | {"feasible": False, "lcoe": None}])


class Parsed(HTMLParser):
    """The tags and the text that a browser would find."""

    def __init__(self, page):
        super().__init__()
        self.tags, self.parts = set(), []
        self.feed(page)
        self.text = " ".join(" ".join(self.parts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.parts.append(data)


def numbers(cells):
    return [float(re.sub("[,%]", "", x).replace("−", "-").replace("–", "0")) for x in cells]  # noqa: RUF001


def scaled(name, *keys):
    return lambda k: {f'components."{name}".{key}': k * PARTS[name][key] for key in keys}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("label", "changes"),
    [
        (f"{PV} costs", scaled(PV, "capital", "om")),
        ("battery costs", scaled("battery", "capital")),
        ("fuel price", scaled(DIESEL, "fuel_price")),
        ("grid prices and charges", scaled("grid", "import_price", "fixed_charge")),
        ("export price", scaled("grid", "export_price")),
        ("incentive", lambda k: {f'components."{PV}".production_incentive.price': 0.02 * k}),
        ("discount rate, 4% to 6%", lambda k: {"project.discount_rate": 0.05 * k}),
    ],
)
def test_the_tornado_is_what_a_simulation_gives_under_tax_and_grants(result, label, changes):
    (swing,) = (one for one in money.price_swings(result) if one.label.endswith(label))
    again = [mgjax.simulate(SITE.with_overrides(changes(k))).npc for k in (0.8, 1.2)]
    assert [swing.lower, swing.higher] == pytest.approx(again, rel=1e-10)


@pytest.mark.slow
def test_the_tornado_is_what_a_simulation_gives_over_scenarios():
    recipe = {"kind": "load", "daily_energy": 330, "years": 2, "year_noise": 0.3}
    keys = {"series.load": {"synthetic": recipe}, "uncertainty": {"method": "history", "check": 0}}
    site = SITE.with_overrides(keys)
    found = mgjax.simulate(site)
    assert found.summary["npc"]["sd"] > 1000
    swings = {one.label: one.higher for one in money.price_swings(found)}
    for label, changes in {
        "grid prices and charges": scaled("grid", "import_price", "fixed_charge")(1.2),
        "discount rate, 4% to 6%": {"project.discount_rate": 0.06},
    }.items():
        again = mgjax.simulate(site.with_overrides(changes))
        assert swings[label] == pytest.approx(again.npc, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("expires", [False, True])
def test_the_tornado_takes_a_urdb_tariff_with_spare_credit_whole_as_the_load_grows(expires):
    def priced(k):
        rates = {"energyratestructure": [[{"rate": 0.2 * k, "sell": 0.15 * k}]]}
        record = rates | {"fixedmonthlycharge": 50 * k, "dgrules": "Net Billing Hourly"}
        parts = {
            "pv": {"profile": "sun", "size": 90},
            "grid": {"tariff": record | {"credit_expires": expires}},
        }
        series = {"sun": SUN, "load": {"values": 10.0, "growth": 0.1}}
        return mgjax.simulate(study(parts, series=series, format=2))

    swings = {one.label: [one.lower, one.higher] for one in money.price_swings(priced(1))}
    assert "export price" not in swings
    again = [priced(k).npc for k in (0.8, 1.2)]
    assert swings["the grid's whole tariff"] == pytest.approx(again, rel=1e-10)


def test_the_baselines_column_is_a_simulation_of_it(result):
    sizes = dict.fromkeys(PARTS, 0) | result.finance["baseline"]["design"]
    alone = mgjax.simulate(SITE, sizes)
    rows = {row[0]: numbers(row[1:3]) for row in decision.baseline_table(result)[1]}
    for label, figure in {
        f"Initial capital, {MONEY}": lambda x: x.cash_flows.capital[0] - x.cash_flows.grants[0],
        f"Net present cost, {MONEY}": lambda x: x.npc,
        "Fuel, L a year": lambda x: x.annual["fuel_litres"],
        "Imports, kWh a year": lambda x: x.hourly.imported.sum(),
        "Renewable fraction": lambda x: 100 * x.reliability["renewable"],
        "Outages survived": lambda x: 100 * x.resilience["outages"]["survival"][-1],
    }.items():
        assert rows[label] == pytest.approx([figure(alone), figure(result)], abs=0.5), label
    saving = plots.cash_flow(result).axes[-1].lines[-1].get_ydata()
    assert saving[-1] == pytest.approx(alone.npc - result.npc)


def test_a_baseline_that_dumps_diesel_power_is_no_less_than_0_percent_renewable(result):
    finance = result.finance | {"baseline": result.finance["baseline"] | {"renewable": -0.4}}
    rows = decision.baseline_table(replace(result, finance=finance))[1]
    assert {row[0]: row[1] for row in rows}["Renewable fraction"] == "0%"


def test_each_year_of_the_cash_flow_table_adds_up(result):
    headings, rows = pages.finance.cash_flow_table(result)[1]
    table = pd.DataFrame([numbers(row[1:]) for row in rows], columns=headings[1:])
    np.testing.assert_allclose(table.loc[:, :"tax"].sum(axis=1), table["net"], atol=4)
    assert table["present value"].iloc[-1] == round(-result.npc)
    huge = replace(result, cash_flows=1e6 * result.cash_flows)
    assert pages.finance.cash_flow_table(huge) == (" (millions)", (headings, rows))


def test_users_words_stay_text_in_the_page_a_notebook_and_a_terminal(result):
    page, shown = pages.result_page(result), result._repr_html_()
    for html in (page, shown, SITE._repr_html_()):
        found = Parsed(html)
        assert not found.tags & {"script", "u", "blink", "marquee"}
        assert all(name in found.text for name in (PV, DIESEL, "<marquee>"))
    for part in ("diagram", "alternatives", "plot-tornado", "assumptions"):
        assert "&lt;script&gt;" in re.search(f'id="{part}".*?<h2', page + "<h2", re.S)[0]
    assert f"capital cost 900 {MONEY}/kW" in Parsed(page).text
    assert "fuel_slope" not in page
    console = Console(file=io.StringIO(), width=300)
    console.print(terminal.summary(result))
    assert f"10 kW of {DIESEL}" in console.file.getvalue()
    assert re.search(r"battery 60 kWh +2 +125 +25%.*MISSES", console.file.getvalue(), re.S)


def test_the_new_figures_are_drawn_by_matplotlib_too(result):
    bars = [x.get_paths()[0].vertices for x in plots.bill(result).axes[0].collections]
    assert sum(x[2, 1] - x[0, 1] for x in bars) == pytest.approx(result.bill["design"]["total"][0])
    curve = plots.outage_survival(result).axes[0].lines[-1].get_ydata()
    assert curve[3] == (result.hourly.outage_hours_survived >= 3).mean()
    assert len(plots.tornado(result).axes[0].get_yticks()) == len(money.price_swings(result))


def test_no_folder_is_shown(result):
    path = "/home/ana/site/load.csv"
    tables = result.provenance["study"] | {"series": {"load": {"file": [path]}}}
    provenance = result.provenance | {"study": tables, "files": {path: "0" * 64}}
    page = pages.result_page(replace(result, provenance=provenance, notes=[f"{path} is short."]))
    assert (page.count("load.csv"), page.count("/home")) == (3, 0)
    assert list(words.file_names(["C:\\a\\x.csv", "C:\\b\\x.csv"]).values()) == [
        "a/x.csv",
        "b/x.csv",
    ]


@pytest.mark.parametrize("gap", [0, np.linspace(7, 6, 48)], ids=["zeros", "interpolated"])
def test_a_meter_gap_is_not_the_easiest_week(result, gap):
    load = LOAD.copy()
    load[24 * 100 : 24 * 107] -= 1
    load[24 * 200 : 24 * 202] = gap
    hourly = result.hourly.assign(load=load, unmet=0.0)
    assert energy.weeks(replace(result, hourly=hourly))[1].heading.endswith("11 Apr to 17 Apr")


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (1, "100%"),
        (0.99996, "99.996%"),
        (0.78005, "78%"),
        (0.00965001, "0.97%"),
        (4e-7, "0.00004%"),
    ],
)
def test_a_share_is_not_rounded_to_all_or_nothing(share, text):
    assert words.share(share) == text


def test_the_pages_own_drawing_puts_marks_at_their_ticks():
    axis = marks.Axis(limits=(0, 10))
    levels = marks.Levels(np.array([[0, 0, 0], [0, 0, 100]]))
    line = marks.Line([2, 4, 6, 8], [2, 4, np.nan, 2], "#123456")
    drawing = str(svg.draw_chart([marks.Panel([levels, line], axis, axis, 2)], ""))
    ticks = re.findall(r'<text x="([\d.]+)" y="([\d.]+)" text-anchor="(\w+)">(\d+)<', drawing)
    x = {text: float(at) for at, _, side, text in ticks if side == "middle"}
    y = {text: float(at) - 4 for _, at, side, text in ticks if side == "end"}  # to its middle
    path = re.search(r'd="M(\S+) (\S+)L(\S+) (\S+)M(\S+) (\S+)" fill="none" stroke="#123', drawing)
    assert numbers(path.groups()) == pytest.approx([x["2"], y["2"], x["4"], y["4"], x["8"], y["2"]])
    image = imread(io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', drawing)[1])))
    assert (image[..., 0] > 0.9).tolist() == [[False, False, True], [False] * 3]  # full is yellow


def test_two_keys_give_maps_and_every_slices_sizes(result):
    price, file = f'components."{PV}".capital', "series.load"
    table = pd.DataFrame({price: [900, 900, 500, 500], file: ["/d/<u>.csv", "/d/b.csv"] * 2})
    table["feasible"], table["npc"] = [True, False, True, True], [30.0, 1, 10, 20]
    table[f"size_{PV}"], table["size_battery"] = [0.001, 0, 40, 50], 60.0
    table = table.assign(lcoe=0.1, missed="", at_bound="", notes="")
    table.attrs = {"notes": [], "units": result.provenance["units"], "measures": {}}
    labels = labels_of_points(table, result.provenance["study"])
    table.attrs |= points.attrs_for_words(table, labels)
    table.attrs["technologies"] = [PV, "battery"]

    systems, costs = (
        {x.xy: x.get_text() for x in one.texts} for one in plots.sweep_maps(table).axes
    )
    both = f"{PV} + battery"
    assert systems == {(0, 0): both, (0, 1): both, (1, 0): "battery", (1, 1): "none"}
    assert costs == {(0, 0): "10", (0, 1): "20", (1, 0): "30", (1, 1): "none"}
    sizes = plots.sweep(table).axes[1].lines
    np.testing.assert_array_equal([x.get_ydata() for x in sizes], [[40, 0.001], [50, np.nan]])
    page = Parsed(pages.points_page(table, "sweep.csv", "two keys", result.provenance, labels))
    assert f"{PV} capital cost, {MONEY}/kW" in page.text
    assert "<u>.csv" in page.text
    assert "/d/" not in page.text
    assert not page.tags & {"script", "u"}


def test_release_1s_result_is_compared_with_its_baseline_as_far_as_it_can_be(tmp_path):
    saved = Path(__file__).parents[1] / "release_1" / "saved_result"
    shutil.copy(saved / "result.json", tmp_path)
    (tmp_path / "hourly.csv").write_bytes(gzip.decompress((saved / "hourly.csv.gz").read_bytes()))
    old = mgjax.load_result(tmp_path)
    for html in (pages.result_page(old), old._repr_html_()):
        assert "Net present cost, NZD 190,591 109,423" in Parsed(html).text
        assert "Renewable fraction" not in html
