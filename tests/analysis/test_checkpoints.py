"""A resumed sweep gives what a fresh one would. One small system serves all, to compile little."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mgjax
from mgjax.analysis import sweep_points
from mgjax.analysis.checkpoint import NAME, fingerprint

GENERATOR = {"type": "generator", "size": 10, "fuel_slope": 0.25, "fuel_price": 1}
# Their fuel costs the same, so the one that does not wear out runs.
PARTS = {
    "durable": GENERATOR | {"capital": 100},
    "frail": GENERATOR | {"capital": 100, "life_hours": 8760},
    "pv": {"type": "pv", "profile": "sun", "size": {"max": 10}, "unit_size": 5, "capital": 60_000},
}
FUEL = 10 * 8760 * 0.25 * 10  # of ten years. PV at half its rating would save 109,500 for 120,000.
VARY = {"series.load.scale": [1]}


def site(order=tuple(PARTS), **changes):
    tables = {
        "project": {"years": 10, "discount_rate": 0, "salvage": "none"},
        "search": {"algorithm": "exhaustive", "polish": False},
        "series": {"load": {"values": 10}, "sun": {"values": 0.5}},
        "components": {name: PARTS[name] for name in order},
    }
    return mgjax.build_study(tables, changes)


def resume(study, folder):
    """The table's one row, and whether it was taken from the checkpoint."""
    file, told = folder / NAME, []
    before = file.read_bytes() if file.exists() else b""
    table = mgjax.sweep(study, VARY, out=folder, progress=lambda done, _: told.append(done))
    assert file.read_bytes().startswith(before)
    assert (file.read_bytes() == before) == (told[0] == 1)
    return table.iloc[0], told[0] == 1


def edit(folder, change):
    (line,) = map(json.loads, (folder / NAME).read_text().splitlines())
    (folder / NAME).write_text(json.dumps(change(line)) + "\n")


def as_release_1(line):
    kept = {key: line[key] for key in ("format", "fingerprint", "changes", "row")}
    return kept | {"mgjax": "0.1.0"}


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("mgjax.report.pages.points_page", lambda *given: "")
    monkeypatch.setattr(sweep_points, "write_all", lambda *given: None)


@pytest.mark.parametrize("age", [dict, as_release_1])
def test_the_order_of_components_is_part_of_a_point(age, tmp_path):
    some_pv = {"components.pv.size.min": 5}
    one, other = site(**some_pv), site(["frail", "durable", "pv"], **some_pv)
    assert fingerprint(one) == fingerprint(other)
    first, _ = resume(one, tmp_path)
    edit(tmp_path, age)
    second, reused = resume(other, tmp_path)
    assert not reused
    assert first.npc == pytest.approx(2000 + 60_000 + FUEL * 0.75)
    assert second.npc == pytest.approx(first.npc)
    for study, row in ((one, first), (other, second)):
        again, reused = resume(study, tmp_path)
        assert reused
        pd.testing.assert_series_equal(again, row, check_exact=True)


def correct_the_reader(monkeypatch, name, factor):
    """From now on the same keys give other values for the series `name`."""
    with_overrides = mgjax.Study.with_overrides

    def corrected(study, changes):
        study = with_overrides(study, changes)
        series = replace(study.readings[name], values=study.readings[name].values * factor)
        return replace(study, readings=study.readings | {name: series})

    monkeypatch.setattr(mgjax.Study, "with_overrides", corrected)


@pytest.mark.parametrize("age", [dict, as_release_1])
def test_a_correction_that_changes_a_rows_figures_runs_it_again(age, tmp_path, monkeypatch, caplog):
    study = site(**{"components.pv.size.min": 5})
    resume(study, tmp_path)
    edit(tmp_path, age)
    correct_the_reader(monkeypatch, "load", 0.999999)
    row, reused = resume(study, tmp_path)
    assert (row.npc, reused) == (pytest.approx(62_000 + FUEL * 0.749999, rel=1e-12), False)
    assert "1 of the points" in caplog.text
    assert resume(study, tmp_path)[1]


@pytest.mark.slow
@pytest.mark.parametrize("age", [dict, as_release_1])
def test_a_correction_to_what_was_not_bought_runs_it_again(age, tmp_path, monkeypatch):
    row, _ = resume(site(), tmp_path)
    assert (row.size_pv, row.npc, resume(site(), tmp_path)[1]) == (0, 2000 + FUEL, True)
    edit(tmp_path, age)
    correct_the_reader(monkeypatch, "sun", 2)
    row, reused = resume(site(), tmp_path)
    assert (row.size_pv, row.npc, reused) == (10, 122_000, False)


def test_an_edited_row_is_never_served(tmp_path):
    right, _ = resume(site(), tmp_path)
    line = json.loads((tmp_path / NAME).read_text())
    edits = [{"npc": 5}, {"npc": "221000"}, {"npc": np.nan}, {"feasible": False}, {"co2": 10**400}]
    edits += [{"size_pv": size} for size in (5, -1, "0", None, 1e200)]
    edits += [{"evaluations": None}, {"invented": 1}]
    lines = [line | {"row": line["row"] | change} for change in edits]
    lines += [line | {"row": row} for row in ({"size_pv": 0}, [1], [[1, 2]])]
    lines += [line | {key: "1"} for key in ("format", "order", "trials")]
    (tmp_path / NAME).write_text("\n".join([*map(json.dumps, lines), "[" * 100_000]))
    row, reused = resume(site(), tmp_path)
    assert not reused
    pd.testing.assert_series_equal(row, right)


def test_a_reused_row_gains_new_columns_and_the_present_notes(tmp_path):
    right, _ = resume(site(), tmp_path)
    line = json.loads((tmp_path / NAME).read_text())
    del line["row"]["co2"]
    edit(tmp_path, lambda _: line | {"row": line["row"] | {"notes": "Outdated."}})
    edit(tmp_path, lambda line: json.loads(json.dumps(line, sort_keys=True)))  # as an editor may
    row, reused = resume(site(), tmp_path)
    assert reused and row.equals(right)  # with its columns in their order


SCENARIOS = {
    "series.load": np.random.default_rng(0).uniform(5, 10, 8760),
    "uncertainty": {"method": "monte-carlo", "samples": 2, "check": 2, "series": ["load"]},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "in_any_version"),
    [
        (SCENARIOS, True),
        (SCENARIOS | {"uncertainty.objective": "per-scenario"}, False),
        ({"search.bound": True}, False),
    ],
)
def test_what_cannot_be_simulated_again_is_trusted_only_in_its_version(
    changes, in_any_version, tmp_path
):
    first, _ = resume(site(**changes), tmp_path)
    again, reused = resume(site(**changes), tmp_path)
    assert reused
    pd.testing.assert_series_equal(again, first, check_exact=True)
    edit(tmp_path, lambda line: line | {"mgjax": "0.0.9"})
    assert resume(site(**changes), tmp_path)[1] == in_any_version
