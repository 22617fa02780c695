"""Relative changes, and keys that move together."""

import pytest
from systems import problems, study

import mgjax
from mgjax.study.what_ifs import keys_in, value_of

PARTS = {
    "pv": {"size": {"max": 10}, "capital": 1000, "profile": "sun"},
    "grid": {"import_price": "price", "export_price": 0.1},
}


@pytest.fixture(scope="module")
def site():
    return study(PARTS, series={"sun": [0.5] * 24, "price": [0.3] * 24})


@pytest.mark.parametrize(
    ("key", "change", "value"),
    [
        ("components.pv.capital", "+30%", 1300),
        ("components.pv.replacement", "-12.5 %", 875),  # by default it is the capital
        ("series.load.scale", "+10%", 1.1),
        ("project.discount_rate", "0%", 0.05),
        ("project.years", "+12%", 22),
        ("search.ga.mutation_rate", "+100%", 0.1),
        ("components.grid.export_price", "+10%", 0.11),  # which could name a series
        ("name", "+30%", "+30%"),
        ("project.currency", "-5%", "-5%"),
    ],
)
def test_a_percentage_changes_a_number_and_leaves_text_as_text(site, key, change, value):
    assert value_of(site.with_overrides({key: change}), key) == value
    assert value_of(mgjax.build_study(site.tables, {key: change}), key) == value


def test_a_heading_that_looks_like_a_change_is_a_heading(site, tmp_path):
    (tmp_path / "load.csv").write_text("base,+30%\n" + "10,13\n" * 8760)
    tables = site.tables | {"series": site.tables["series"] | {"load": {"file": "load.csv"}}}
    changes = {"series.load.column": "+30%", "series.load.unit": "kW", "series.load.scale": "+100%"}
    assert mgjax.build_study(tables, changes, folder=tmp_path).series["load"].max() == 26


def test_keys_move_together_after_any_plain_changes(site):
    changes = {"components.pv.capital + series.load.scale": "+50%", "project.years": 10}
    changed = site.with_overrides(changes)
    assert (changed.components["pv"].capital, changed.series["load"].max()) == (1500, 15)
    later = site.with_overrides({"components.pv.replacement": "-50%", "components.pv.capital": 400})
    assert later.components["pv"].replacement == 200
    for key in ('components."a+project.b".om', "components.pv+battery.om"):
        assert keys_in(f"{key}+project.years") == [key, "project.years"]


@pytest.mark.parametrize(
    ("key", "change", "said"),
    [
        ("components.pv.captal", "+30%", "capital"),
        ("components.pv.size", "+30%", "components.pv.size.max"),
        ("components.grid.import_price", "+30%", "series.price.scale"),
        ("constraints.co2_max", "-30%", "no number to change by -30%"),
        ("project.discount_rate", "8%", "8%"),
        ("components.pv.capital", "-200%", "-1000"),
    ],
)
def test_a_change_that_means_nothing_is_refused(site, key, change, said):
    assert said in problems(site.with_overrides, {key: change})[key]


def test_a_key_can_name_an_entry_of_a_list():
    products = [{"size": 10, "capital": 4000}, {"size": 1, "capital": 600}]
    site = study(
        {"battery": {"size": 5, "products": products}, "grid": {"demand_charge": [9] * 12}}
    )
    keys = {"components.battery.products[1].capital": "+50%", "components.grid.demand_charge.11": 2}
    changed = site.with_overrides(keys).components
    assert [one.capital for one in changed["battery"].products] == [4000, 900]
    assert changed["grid"].demand_charge == [9] * 11 + [2]
    key = "components.battery.products.2.capital"
    assert "counted from 0" in problems(site.with_overrides, {key: 1})[key]
