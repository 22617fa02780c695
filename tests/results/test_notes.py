"""The codes of notes, and the option that turns off the simulations behind some of them."""

import json
import pickle
import re
from dataclasses import replace
from html import unescape
from pathlib import Path
from typing import get_args

import pandas as pd
import pytest
from forms import hours, stamped, wave
from releases.describe import RELEASES, unpacked
from systems import SUN, study

import mgjax
from mgjax.analysis.checkpoint import fingerprint
from mgjax.errors import Code, Note, code_of, with_code
from mgjax.report.pages import result_page

OPTION = "MGJAX_EXTRA_SIMULATIONS"
PARTS = {
    "pv": {"profile": "sun", "size": 30, "om": 9},
    "battery": {"size": 8000, "capital": 1},
    "grid": {"import_price": 0.3},
}


def site(parts=PARTS, **tables):
    return study(parts, series={"sun": SUN}, **tables)


def listed(result, heading):
    """The lines of one of the report's two lists of notes."""
    found = re.search(rf'<ul id="{heading}".*?</ul>', result_page(result), re.S)
    return [unescape(line) for line in re.findall("<li>(.*?)</li>", found[0])] if found else []


@pytest.fixture(scope="module")
def result():
    keys = {"constraints": {"ssr_min": 1}, "dispatch": {"lookahead_hours": 3}}
    return mgjax.simulate(site(finance={"tax_rate": 0.3}, **keys))


def test_a_note_keeps_its_own_code_and_is_otherwise_plain_text():
    own, plain = pickle.loads(pickle.dumps(with_code("size", [Note("repair", "a"), "b"])))
    assert (own.code, plain.code, code_of("c")) == ("repair", "size", "other")
    assert (repr(own), json.dumps(own), own) == ("'a'", '"a"', "a")


def test_the_manual_explains_every_code():
    page = (Path(__file__).parents[2] / "docs/results.md").read_text("utf-8")
    section = page.split("### Notes")[1].split("###")[0]
    assert tuple(re.findall(r"^\| `(\w+)`", section, re.M)) == get_args(Code)


def test_each_note_has_the_code_of_its_subject_and_keeps_it_when_saved(result, tmp_path):
    words = {"settings": "no effect", "finance": "after tax", "constraint": "misses ssr_min"}
    coded = list(zip(result.note_codes, result.notes, strict=True))
    for code, text in words.items():
        assert [one for one, note in coded if text in note] == [code]
    assert "other" not in result.note_codes
    assert {type(note) for note in result.to_dict()["notes"]} == {str}
    result.save(tmp_path)
    assert mgjax.load_result(tmp_path).note_codes == result.note_codes


def test_the_report_sorts_notes_by_code_whatever_their_words(result):
    plain = ["series.load: my own remark.", "This result rests on synthetic fuel."]
    coded = [Note("repair", "mended"), Note("synthetic", "made up"), Note("full_years", "fails")]
    edited = replace(result, notes=[*plain, *coded])
    assert (listed(edited, "repairs"), listed(edited, "notes")) == (["mended"], plain)


def test_the_year_that_was_taken_from_a_file_is_noted_unless_every_year_is_used(folder):
    times = hours("2021-01-01", 2 * 8760)
    one = folder.study(stamped(times, wave(times)))
    (note,) = (note for note in one.notes if code_of(note) == "year_chosen")
    assert note.startswith("series.load: used 2022")
    every = one.with_overrides({"uncertainty.method": "history"})
    assert "year_chosen" not in map(code_of, every.notes)


@pytest.mark.parametrize("release", RELEASES)
def test_notes_that_were_saved_without_codes_are_sorted_as_they_were(release, tmp_path):
    file = unpacked(release, "saved_result", tmp_path) / "result.json"
    notes = ["This result rests on synthetic series: load.", "series.load: filled 2 h.", "Mine."]
    file.write_text(json.dumps(json.loads(file.read_text("utf-8")) | {"notes": notes}), "utf-8")
    old = mgjax.load_result(file)
    assert old.note_codes == ["synthetic", "repair", "other"]
    assert (listed(old, "repairs"), listed(old, "notes")) == (notes[1:2], notes[2:])


@pytest.mark.parametrize(
    ("tables", "code"),
    [
        ({"format": 2, "finance": {"baseline": "grid"}}, "old_default"),
        ({"format": 1}, "old_default"),
        pytest.param({"dispatch": {"strategy": "optimal"}}, "foresight", marks=pytest.mark.slow),
    ],
)
def test_turning_off_the_extra_simulations_takes_away_only_their_notes(tables, code, monkeypatch):
    found = {}
    for setting in ("1", "0"):
        monkeypatch.setenv(OPTION, setting)
        found[setting] = mgjax.simulate(one := site(**tables)), fingerprint(one)
    (on, first), (off, second) = found.values()
    assert first == second
    assert code in on.note_codes
    assert off.notes == [x for x in on.notes if x.code not in ("foresight", "old_default")]
    assert [x.provenance["extra_simulations"] for x in (on, off)] == [True, False]
    changed = {key for key, value in on.to_dict().items() if off.to_dict().get(key) != value}
    assert changed - {"without_foresight"} == {"notes", "note_codes", "provenance"}
    assert off.without_foresight is None
    pd.testing.assert_frame_equal(on.hourly, off.hourly, check_exact=True)


def test_the_extra_simulations_are_on_by_default(monkeypatch):
    monkeypatch.delenv(OPTION)
    assert "old_default" in mgjax.simulate(site(format=1)).note_codes
