"""The manual must keep up with the code."""

import re
from functools import reduce
from importlib import import_module
from operator import getitem
from pathlib import Path

import pytest

import mgjax
from mgjax import components
from mgjax.study.schema import formats, settings, sources

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/python.md",
        "docs/batches.md",
        "docs/optimisers.md",
        "docs/exploring.md",
        "docs/fronts.md",
        "docs/comparing.md",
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
    page = "".join((ROOT / f"docs/{x}.md").read_text("utf-8") for x in ("architecture", "planner"))
    named = re.findall(r"`([\w/]+\.py)(?::(\w+))?`", page)
    assert len(named) > 40
    for file, name in named:
        (path,) = (x for x in (ROOT / "mgjax" / file, ROOT / file) if x.is_file())
        assert re.search(rf"(def|class) {name}\b", path.read_text("utf-8")) or not name, (
            file,
            name,
        )


@pytest.mark.extra_simulations(False)
def test_the_page_of_terms_names_keys_and_fields_that_exist():
    page = (ROOT / "docs/terms.md").read_text("utf-8")
    _, inputs, results, *_ = page.split("\n## ")

    def ours(section):  # the first two columns are HOMER's and REopt's
        cells = re.findall(r"^\|[^|]*\|[^|]*\|(.*)", section, re.M)
        return set(re.findall(r"`([a-z_]+(?:\.[a-z_]+)*)`", " ".join(cells)))

    tables = components.TYPES | {
        "project": settings.Project,
        "series": sources.Source,
        "constraints": settings.Constraints,
        "dispatch": settings.Dispatch,
        "finance": settings.Finance,
        "resilience": settings.Resilience,
    }
    keys = {f"{name}.{key}" for name, table in tables.items() for key in table.model_fields}
    assert len(ours(inputs)) > 40
    assert ours(inputs) - keys - tables.keys() == set()

    village = mgjax.load_study("sand-point", {"finance.baseline": "diesel"})
    result = mgjax.simulate(village, {name: most for name, (_, most) in village.bounds.items()})
    assert len(ours(results)) > 8
    for name in ours(results):
        field, *inner = name.split(".")
        reduce(getitem, inner, getattr(result, field))


def test_the_page_on_upgrading_has_every_old_default():
    page = (ROOT / "docs/upgrading.md").read_text("utf-8")
    written = re.findall(r'yield .*\b(\w+)"\)?, ', Path(formats.__file__).read_text("utf-8"))
    assert len(written) == sum(map(len, formats.OLD_DEFAULTS.values()))
    assert [key for key in written if f"{key}`" not in page] == []


def test_the_summary_of_the_papers_counts_the_verdicts_on_their_pages():
    verdicts = ["reproduced", "calibration", "not reproduced", "inconsistent"]
    summary = (ROOT / "docs/papers.md").read_text("utf-8")
    rows = re.findall(r"\((papers/[\w-]+\.md)#findings\) \|(.*)\|", summary)
    assert len(rows) == 5
    for page, counts in rows:
        text = (ROOT / "docs" / page).read_text("utf-8")
        assert [text.count(f"| {x} |") for x in verdicts] == list(map(int, counts.split("|")))


def test_the_reference_has_every_public_name():
    """The site's build checks that each name of a module that is listed is then drawn."""
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    modules = map(import_module, re.findall(r"^::: (.*)$(?!\n.*show_root_heading)", pages, re.M))
    covered = {id(getattr(module, name)) for module in modules for name in module.__all__}
    for file in ROOT.glob("mgjax/**/__init__.py"):
        package = import_module(".".join(file.parent.relative_to(ROOT).parts))
        public = getattr(package, "__all__", [])
        assert [name for name in public if id(getattr(package, name)) not in covered] == []


def test_every_link_leads_to_a_heading():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            slugs = [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
            assert anchor in slugs, (page.name, file, anchor)
