"""The manual's tables of keys agree with the keys' declarations."""

import re
import runpy
from dataclasses import fields
from pathlib import Path

import pytest

from mgjax.search import OPTIMISERS

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "docs/site/key_tables.py"))
PAGES, filled_pages = SCRIPT["read_pages"](), SCRIPT["filled_pages"]
STUDY_FILE = SCRIPT["DOCS"] / "study-file.md"


def edited(pattern, replacement):
    text, count = re.subn(pattern, replacement, PAGES[STUDY_FILE], count=1)
    assert count
    return PAGES | {STUDY_FILE: text}


def test_the_tables_are_up_to_date_and_have_every_key():
    pages, undocumented = filled_pages(PAGES)
    stale = [path.name for path in PAGES if pages[path] != PAGES[path]]
    assert not stale, "Run python docs/site/key_tables.py"
    assert undocumented == []


def test_a_wrong_default_and_unit_are_put_right():
    assert filled_pages(edited(r"`noct` \| 45 \| °C", "`noct` | 50 | K"))[0] == PAGES


@pytest.mark.parametrize(
    ("pattern", "undocumented"),
    [
        (r"\| `efficiency` .*It applies in each direction.*\n", {"inverter.efficiency"}),
        (r", hours = 6", {"grid.outages.hours", "grid.outages.start"}),
    ],
)
def test_a_key_is_missed_though_other_tables_have_its_name(pattern, undocumented):
    assert set(filled_pages(edited(pattern, ""))[1]) == undocumented


def test_a_row_of_no_key_is_refused():
    with pytest.raises(KeyError, match="a row for head"):
        filled_pages(edited(r"\| `noct` ", "| `head` "))


@pytest.mark.parametrize("name", sorted(OPTIMISERS.keys() - {"ga-pso"}))
def test_an_optimisers_row_has_its_settings_and_their_defaults(name):
    (row,) = re.findall(rf"^\| `{name}` \|.*", PAGES[STUDY_FILE], re.M)
    stated = {key: float(value) for key, value in re.findall(r"`(\w+)` (\d+(?:\.\d+)?)", row)}
    assert stated == {one.name: one.default for one in fields(OPTIMISERS[name])}
