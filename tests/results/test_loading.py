"""Reopening a saved result, also after its files have been through an editor."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from releases.describe import unpacked
from systems import SUN, problems, study

import mgjax

PARTS = {
    "pv": {"profile": "sun", "size": 30, "capital": 900},
    "battery": {"size": 80, "capital": 300},
    "grid": {"import_price": 0.3},
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    parts = PARTS | {'=pv, "east"': PARTS["pv"] | {"type": "pv"}}
    tables = {"resilience": {"outage_hours": 4}, "finance": {"baseline": "grid"}}
    result = mgjax.simulate(study(parts, series={"sun": SUN}, **tables))
    result.save(folder := tmp_path_factory.mktemp("saved"))
    return result, folder


def test_a_saved_result_reopens_whole_and_gives_the_same_files(saved, tmp_path):
    result, folder = saved
    again = mgjax.load_result(folder)
    assert again.to_dict() == result.to_dict()
    pd.testing.assert_frame_equal(again.hourly, result.hourly, check_exact=True)
    pd.testing.assert_frame_equal(again.cash_flows, result.cash_flows, check_exact=True)
    again.save(tmp_path)
    for file in folder.iterdir():
        assert (tmp_path / file.name).read_bytes() == file.read_bytes(), file.name


def test_a_report_needs_only_plain_data(saved):
    script = """
import json, sys, pandas as pd
from mgjax.errors import Note
from mgjax.report.data import ResultData
from mgjax.report.pages import result_page
data = json.load(open("result.json", encoding="utf-8"))
del data["format"]
data["notes"] = list(map(Note, data.pop("note_codes"), data["notes"]))
data["cash_flows"] = pd.DataFrame(data["cash_flows"]).set_index("year")
hourly = pd.read_csv("hourly.csv", index_col=0, dtype=str).astype(float)
page = result_page(ResultData(**data, hourly=hourly))
assert page == open("report.html", encoding="utf-8").read()
assert "jax" not in sys.modules and "matplotlib" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=saved[1], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def edited(data, **changes):
    return json.dumps({key: x for key, x in (json.loads(data) | changes).items() if x != "gone"})


@pytest.mark.parametrize(
    ("file", "change", "words"),
    [
        ("result.json", None, "cannot be read"),
        ("hourly.csv", None, "cannot be read"),
        ("result.json", lambda text: text[:999], "has been changed"),
        ("result.json", lambda text: "[]", "not a result"),
        ("result.json", lambda text: edited(text, format=2), "Upgrade mgjax"),
        ("result.json", lambda text: edited(text, npc="gone"), "lacks npc"),
        ("result.json", lambda text: edited(text, cash_flows=3), "has been changed"),
        ("result.json", lambda text: edited(text, note_codes=[3]), "note_codes.0"),
        ("hourly.csv", lambda text: text.replace(",", ";"), "8,760 times"),
        ("hourly.csv", lambda text: text[: text.index("2001-12-31")], "8,760 times"),
        ("hourly.csv", lambda text: text.replace(",10.0,", ",,", 1), "not numbers"),
        ("hourly.csv", lambda text: text.replace(",10.0,", ",11.0,", 1), "adds up to 87,601"),
        ("hourly.csv", lambda text: text.replace("unmet", "lost"), "lacks the column unmet"),
    ],
)
def test_a_changed_folder_is_refused_by_its_file(saved, tmp_path, file, change, words):
    for name in ("result.json", "hourly.csv"):
        text = (saved[1] / name).read_text("utf-8")
        if name != file or change:
            (tmp_path / name).write_text(change(text) if name == file else text, "utf-8")
    ((place, message),) = problems(mgjax.load_result, tmp_path).items()
    assert file in place
    assert words in message


@pytest.fixture
def released(tmp_path):
    return unpacked(1, "saved_result", tmp_path)


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ('"npc": NaN, "was":', "NaN is not a finite number"),
        ('"npc": 1e999, "was":', "1e999 is not a finite number"),
        ('"npc": "109422", "was":', "npc: input should be a valid number"),
        ('"npc": null, "was":', "npc: input should be a valid number"),
        ('"npc": 5, "npc":', '"npc" is there twice'),
        ('"npc": 5, "was":', "result.json has 5"),
    ],
)
def test_an_edited_figure_is_refused(released, new, words):
    file = released / "result.json"
    file.write_text(file.read_text("utf-8").replace('"npc":', new, 1), "utf-8")
    ((place, message),) = problems(mgjax.load_result, released).items()
    assert ("result.json" in place, words in message) == (True, True), message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.drop(columns="export_price"), "lacks the column export_price"),
        (lambda table: table.rename(columns={"level": "Level"}), "lacks the column level"),
        (lambda table: table.rename(columns={"output_pv": "PV"}), "lacks the column output_pv"),
        (lambda table: table.round({"output_pv": 1}), "adds up to"),
        (lambda table: table.assign(served=sorted(table.served)), "not the sum of its"),
    ],
)
def test_a_lost_renamed_rounded_or_sorted_column_is_refused(released, change, words):
    change(pd.read_csv(released / "hourly.csv")).to_csv(released / "hourly.csv", index=False)
    ((place, message),) = problems(mgjax.load_result, released).items()
    assert ("hourly.csv" in place, words in message) == (True, True), message


def test_an_editors_own_way_of_saving_changes_nothing(released):
    before, file = mgjax.load_result(released), released / "result.json"
    # As JavaScript does, it writes 20.0 as 20.
    data = json.loads(
        file.read_text("utf-8"), parse_float=lambda x: json.loads(x.removesuffix(".0"))
    )
    file.write_text(json.dumps(data), "utf-16")
    hours = (released / "hourly.csv").read_text("utf-8")
    (released / "hourly.csv").write_text(hours + "\n", "utf-8-sig", newline="\r\n")
    after = mgjax.load_result(released)
    assert after.to_dict() == before.to_dict()
    pd.testing.assert_frame_equal(after.hourly, before.hourly, check_exact=True)
    pd.testing.assert_frame_equal(after.cash_flows, before.cash_flows, check_exact=True)
