"""The manual must keep up with the code."""

import re
import shutil
from inspect import ismodule
from pathlib import Path

import pandas as pd
import pvlib
import pytest

import mgjax
from mgjax import components
from mgjax.schema import Table
from mgjax.study.schema import (
    finance,
    market,
    measures,
    project,
    search,
    settings,
    sources,
    strategies,
    synthesis,
    uncertainty,
)

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/python.md",
        "docs/optimisers.md",
        "docs/exploring.md",
        "docs/lower-bound.md",
        "docs/tariffs.md",
    ],
)
def test_the_examples_run(page, monkeypatch):
    monkeypatch.setattr(mgjax, "configure", lambda: None)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    assert examples
    exec("\n".join(examples), {})


def test_the_page_on_extending_quotes_the_examples_as_they_are():
    quoted = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text("utf-8"), re.S
    )
    examples = "".join(file.read_text("utf-8") for file in ROOT.glob("examples/*.py"))
    assert len(quoted) >= 4
    assert [code for code in quoted if code not in examples] == []


def test_the_map_of_the_code_names_what_exists():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    named = re.findall(r"`([\w/]+\.py)(?::(\w+))?`", page)
    assert len(named) > 40
    for file, name in named:
        (path,) = (x for x in (ROOT / "mgjax" / file, ROOT / file) if x.is_file())
        assert re.search(rf"(def|class) {name}\b", path.read_text("utf-8")) or not name, (
            file,
            name,
        )


def test_the_tutorial_runs(run, tmp_path):
    page, sample = (ROOT / "docs/tutorial.md").read_text("utf-8"), Path(pvlib.__file__).parent
    shutil.copy(sample / "data/723170TYA.CSV", tmp_path / "weather.csv")
    hours = pd.date_range("2023-01-01", periods=8760, freq="h", name="time")
    pd.Series(5 + hours.hour / 4, hours, name="Import (kWh)").to_csv(tmp_path / "meter.csv")
    pd.Series(90 + hours.hour * 5, hours, name="Price (EUR/MWh)").to_csv(tmp_path / "prices.csv")
    small = "[search]\npopulation = 32\ngradient_steps = 0\npolish = false\n"
    (tmp_path / "study.toml").write_text(re.findall(r"```toml\n(.*?)```", page, re.S)[0] + small)
    commands = re.findall(r"^mgjax (.*)", page, re.M)
    assert [run(*command.split())[0] for command in commands] == [0] * 4
    assert "Village hall" in (tmp_path / "out/report.html").read_text("utf-8")


def test_every_link_leads_to_a_heading():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            slugs = [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
            assert anchor in slugs, (page.name, file, anchor)


@pytest.mark.parametrize(
    ("pages", "modules"),
    [
        (
            "study-file finance project-years",
            [search, settings, strategies, measures, project, finance],
        ),
        (
            "hydrogen study-file extending finance project-years",
            [x for x in vars(components).values() if ismodule(x)],
        ),
        ("demand-response", [market]),
        ("tariffs", [mgjax.tariffs.keys]),
        ("uncertainty", [uncertainty]),
        ("input-data project-years", [sources, synthesis]),
    ],
)
def test_every_key_is_documented(pages, modules):
    files = (file for page in pages.split() for file in ROOT.glob(f"docs/{page}.md"))
    text = "".join(file.read_text("utf-8") for file in files)
    code = " ".join(re.findall(r"`+([^`]+)`+", text))
    keys = {
        field.alias or name
        for module in modules
        for table in vars(module).values()
        if isinstance(table, type) and issubclass(table, Table)
        if table.__module__ == module.__name__
        for name, field in table.model_fields.items()
    }
    assert keys
    assert keys - set(re.findall(r"[\w-]+", code)) == set()
