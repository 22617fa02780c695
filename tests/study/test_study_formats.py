"""Study file formats, and the migration from older ones."""

import pytest
from systems import SUN, problems, study

import mgjax
from mgjax.study.schema import formats

PARTS = {
    "pv": {"profile": "sun", "size": 30, "capital": 900},
    "battery": {"size": 80, "capital": 300},
    "grid": {"import_price": 0.3},
}


def site(**tables):
    return study(PARTS, series={"sun": SUN}, **tables)


@pytest.mark.parametrize("given", [{}, {"format": 1}])
def test_format_1_has_its_defaults_written_in(given):
    old = site(**given)
    assert old.spec.resolved()["format"] == 3
    assert old.spec.resolved()["components"]["battery"]["soc_initial"] == 0.5
    assert "soc_initial" not in old.tables["components"]["battery"]
    deep = old.with_overrides({"components.battery.soc_min": 0.7})
    assert deep.components["battery"].soc_initial == 0.7
    chosen = old.with_overrides({"components.battery.soc_initial": 0.2})
    assert chosen.components["battery"].soc_initial == 0.2
    assert "components.battery.soc_initial" not in chosen.old_defaults


def test_the_present_format_is_left_as_it_is():
    assert site(format=3).old_defaults == {}


@pytest.mark.parametrize("name", [*mgjax.cases(), *mgjax.catalogue.starters(), None])
def test_what_ships_is_in_the_present_format(name, tmp_path):
    assert mgjax.load_study(mgjax.catalogue.write_starter(tmp_path, name)).tables["format"] == 3


@pytest.mark.parametrize("later", [4, "2", 0, [2]])
def test_an_unknown_format_is_refused(later):
    assert "later mgjax" in problems(site, format=later)["format"]


def test_a_fault_in_a_migrated_study_names_only_what_its_author_wrote():
    for floor in (1.5, "low", -1):
        changes = {"components.battery.soc_min": floor}
        assert list(problems(site().with_overrides, changes)) == ["components.battery.soc_min"]


def test_a_key_that_the_migration_writes_is_still_suggested():
    changes = {"components.battery.soc_inital": 0.4, "project.match_weekday": True}
    found = problems(site().with_overrides, changes)
    assert '"soc_initial"?' in found["components.battery.soc_inital"]
    assert '"match_weekdays"?' in found["project.match_weekday"]


@pytest.mark.parametrize(("old", "matters"), [(0.02, True), (0.9, False)])
def test_an_old_default_is_named_where_it_changes_the_answer(monkeypatch, old, matters):
    key = "components.battery.c_rate"
    monkeypatch.setattr(formats, "OLD_DEFAULTS", {1: [lambda tables: [(key, old)]]})
    result, newer = mgjax.simulate(site()), mgjax.simulate(site(format=3))
    assert (abs(result.npc / newer.npc - 1) > 0.01) == matters
    notes = [note for note in result.notes if note.startswith(key)]
    assert [f"cost {newer.npc:,.0f}" in note for note in notes] == [True] * matters
