"""The labels and units of keys, from their declarations to a report's table of assumptions."""

import gzip
import json
import re
from pathlib import Path

import pytest
from systems import SUN, study

import mgjax
from mgjax.components import TYPES
from mgjax.extend import Battery, Component, Key
from mgjax.report import assumptions
from mgjax.report.labels import Labels
from mgjax.study.schema.labels import key_labels


class Shed(Component):
    floor: float = Key(20.0, "floor area", "m²")
    rent: float = Key(0.0, unit="$/m² a month", omit=0)
    leak: float = Key(0.0, "heat lost", "%", omit=0)
    albedo: float = 0.5  # as a key of PV, it would be a percentage, and left out with no tilt
    hours: list[int] = [6, 9]


class Sodium(Battery):
    c_rate: float = 0.25


def rows_of(labels, **options):
    groups = assumptions.groups(labels, {"any": 1}, {}, **options)
    return {group.title: dict(group.rows) for group in groups}


def labels_of(site):
    tables, units = site.spec.resolved(), {x: one.unit for x, one in site.components.items()}
    return Labels(tables, units, {}, key_labels(tables, units))


def test_a_users_keys_are_labelled_as_declared_even_once_the_type_is_gone(monkeypatch, tmp_path):
    parts = {"grid": {}, "shed": {"size": 2, "om": 3, "rent": 4}}
    with monkeypatch.context() as patch:
        patch.setitem(TYPES, "shed", Shed)
        mgjax.simulate(study(parts, project={"currency": "EUR"})).save(tmp_path)
    assert rows_of(Labels.of(mgjax.load_result(tmp_path)))["shed"] == {
        "size": "2 kW",
        "O&M cost": "3 EUR/kW a year",
        "floor area": "20 m²",
        "rent": "4 EUR/m² a month",
        "albedo": "0.5",
        "hours": "6, 9",
    }


def test_a_key_that_is_given_a_new_default_keeps_its_label(monkeypatch):
    monkeypatch.setitem(TYPES, "sodium", Sodium)
    rows = rows_of(labels_of(study({"sodium": {"size": 4, "unit_size": 2, "capital": 90}})))
    assert rows["sodium"]["power (C-rate)"] == "0.25 kW/kWh"
    assert rows["sodium"]["capital cost"] == "90 a unit"


def test_a_name_takes_its_meaning_from_the_table_that_it_is_in():
    rates = {"energy": [{"rate": 0.2, "hours": [3, 3 + 12]}, {"rate": 0.3, "hours": [15, 3]}]}
    grid = {"tariff": rates | {"demand": [{"rate": 9}]}}
    grid["outages"] = [{"start": "07-14 18:00", "hours": 6}]
    finance = {"loan": {"share": 0.5, "rate": 0.04, "years": 10}}
    rows = rows_of(labels_of(study({"grid": grid}, finance=finance)))
    assert rows["grid"]["tariff: energy"].startswith("rate 0.2 per kWh, hours of the day 3 to 15\n")
    assert rows["grid"]["tariff: demand"] == "rate 9 per kW"
    assert rows["grid"]["outages each year"] == "starting on 07-14 18:00, lasting 6 h"
    assert rows["Finance"]["loan: nominal interest"] == "4%"


def test_a_swept_key_has_its_label_though_the_study_leaves_it_out():
    tables, key = study({"grid": {}}).spec.resolved(), "finance.loan.rate"
    labels = Labels(tables, {}, {}, key_labels(tables, {}, [key]))
    assert labels.of_key(key) == ("loan nominal interest", "%")


def test_a_tilt_is_not_listed_for_sunshine_that_is_already_on_the_panels():
    site = study({"pv": {"size": 1}}, series={"poa_global": 900 * SUN})
    rows = rows_of(labels_of(site), on_panels=True)
    assert list(rows["pv"]) == ["size", "sunshine on the panels"]


@pytest.mark.parametrize("release", [1, 2])
def test_a_result_that_was_saved_with_no_labels_gets_them(release, tmp_path):
    saved = Path(__file__).parents[1] / f"release_{release}" / "saved_result"
    text = (saved / "result.json").read_text("utf-8")
    assert "keys" not in json.loads(text).get("display", {})
    (tmp_path / "result.json").write_text(text, "utf-8")
    (tmp_path / "hourly.csv").write_bytes(gzip.decompress((saved / "hourly.csv.gz").read_bytes()))
    rows = rows_of(Labels.of(mgjax.load_result(tmp_path)))
    assert re.fullmatch(r"[\d.]+%", rows["Project"]["real discount rate"])
    assert re.fullmatch(r"[\d,.]+ [A-Z]{3}(/kWh| a unit)", rows["battery"]["capital cost"])
