"""Each guide is followed as it is written, but with a smaller search."""

import json
import re
import runpy
import sys
import tomllib
from functools import partial
from pathlib import Path

import pytest

import mgjax

ROOT = Path(__file__).parents[2]
SMALL_SEARCH = {"population": 16, "iterations": 10, "polish": False}

pytestmark = pytest.mark.extra_simulations(False)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.S)


@pytest.fixture
def open_guide(monkeypatch, tmp_path):
    """A function that gives a guide's text, and moves to the folder of samples that it makes."""

    def opened(name):
        page = (ROOT / f"docs/guides/{name}.md").read_text("utf-8")
        script, *arguments = re.findall(r"^python (.*)", page, re.M)[0].split()
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        runpy.run_path(str(ROOT / script), run_name="__main__")
        monkeypatch.chdir(re.findall(r"^cd (.*)", page, re.M)[0])
        return page

    return opened


@pytest.mark.slow
@pytest.mark.parametrize("name", ["village", "business"])
def test_a_guide_for_the_command_line(name, run, open_guide):
    page = open_guide(name)
    study, load_with_more_keys = blocks(page, "toml")
    search = [f"{key} = {json.dumps(value)}" for key, value in SMALL_SEARCH.items()]
    Path("study.toml").write_text("\n".join([study, "[search]", *search]), "utf-8")

    printed = {}
    for line in re.findall(r"^mgjax (.*)", "".join(blocks(page, "sh")), re.M):
        # A sweep of one value reuses the search that `size` compiled.
        command, *arguments = re.sub(r"(--vary \S+?),\S+", r"\1", line).split()
        as_json = ["--json"] if command == "simulate" else []
        status, printed[command], errors = run(command, *arguments, *as_json)
        assert status == 0, (line, errors)

    assert list(printed) == ["check", "size", "simulate", "sweep"]
    sized, quoted = mgjax.load_result("out"), json.loads(printed["simulate"])
    assert sized.feasible and quoted["feasible"]
    assert sized.name in Path("out/report.html").read_text("utf-8")
    # The figures that no search decides are held to the page, so that it cannot go stale unseen.
    assert f"an NPC of {round(quoted['npc'], -2):,.0f}" in page
    assert f"{round(quoted['finance']['baseline']['npc'], -3):,.0f} |" in page
    settled = mgjax.load_study(".", {"series.load": tomllib.loads(load_with_more_keys)["load"]})
    assert f"{settled.series['load'].sum():,.0f} kWh" in page


@pytest.mark.slow
def test_the_guide_for_researchers(open_guide, monkeypatch):
    script = "\n".join(blocks(open_guide("research"), "python"))
    small = {f"search.{key}": value for key, value in SMALL_SEARCH.items()}
    monkeypatch.setattr(mgjax, "configure", lambda: None)
    monkeypatch.setattr(mgjax, "build_study", partial(mgjax.build_study, overrides=small))
    names = {"__name__": __name__}
    exec(script.replace("seeds=20", "seeds=3"), names)

    assert names["result"].feasible and names["result"].design["slow"] > 0
    assert names["table"]["npc"].iloc[-1] < names["table"]["npc"].iloc[0]
    curves = names["comparison"].convergence.groupby(["algorithm", "iteration"])["npc"].median()
    first, last = (curves.xs(n, level="iteration") for n in (1, SMALL_SEARCH["iterations"]))
    assert len(last) == 6 and (last < first).all()
    assert last.nunique() == 6, "each setting must reach the optimiser"
    assert len({trial.value for trial in names["tuner"].trials}) > 12, "each point is its own"
    assert Path("rivals/report.html").is_file()
    # No price can move the load that is unmet, and no flow moves the cost of a plant with no fuel.
    of_npc, of_lpsp = names["sobol"].total_order
    assert min(of_npc[1], *of_lpsp[2:]) > 0.02 and max(*of_npc[2:], *of_lpsp[:2]) < 1e-6
    assert len(names["front"]) > 5 and names["front"]["lpsp"].max() <= 0.05
    assert names["trained"] < 0.8 * names["greedy"].npc
