import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pvlib
import pytest

import mgjax
from mgjax.runtime.configuring import usable_cores

STUDY = """
name = "[bold]Tiny[/red]"
project = { years = 10, discount_rate = 0 }
series.load = { file = "load.csv" }
components."=diesel" = { type = "generator", size = { max = 20 }, capital = 100 }
"""


@pytest.fixture
def tiny(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "load.csv").write_text("Load (W)\n" + "8000\n" * 8760)
    (tmp_path / "site" / "tiny.toml").write_text(STUDY)
    return tmp_path / "site" / "tiny.toml"


def process(*arguments, home):
    environment = os.environ | {"XDG_CACHE_HOME": str(home), "XLA_FLAGS": ""}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment)


def test_size_prints_json_alone_and_saves_the_same(tiny, tmp_path):
    out = tmp_path / "a" / "b"
    done = process("-m", "mgjax", "size", tiny, "--json", "--seed", 7, "--out", out, home=tmp_path)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result == json.loads((out / "result.json").read_text())
    assert sorted(path.name for path in out.iterdir()) == [
        "cash_flows.csv",
        "hourly.csv",
        "report.html",
        "result.json",
    ]
    assert (result["format"], result["design"], result["npc"]) == (1, {"=diesel": 8}, 800)
    assert result["energy"].keys() == {"load", "served", "unmet", "dumped", "imported", "exported"}
    digest = hashlib.sha256((tiny.parent / "load.csv").read_bytes()).hexdigest()
    assert result["provenance"]["files"] == {"load.csv": digest}
    assert result["provenance"]["seed"] == 7
    assert result["provenance"]["device_count"] == usable_cores()
    hourly = pd.read_csv(out / "hourly.csv")
    assert hourly["output_=diesel"].tolist() == [8] * 8760


def test_the_summary_shows_names_as_they_were_written(run, tiny):
    status, out, _ = run("simulate", tiny, "--design", "=diesel=9.5")
    assert status == 0
    assert "[bold]Tiny[/red]: feasible" in out
    assert "9.5 kW" in out


@pytest.mark.slow
def test_no_feasible_design_exits_3_and_says_why(run, tiny):
    status, out, _ = run("size", tiny, "--set", "series.load.scale=5", "--out", "out")
    assert status == 3
    assert "constraints.lpsp_max is missed: 0.5" in out
    assert "components.=diesel.size is at its max, 20" in out
    assert json.loads(Path("out/result.json").read_text())["feasible"] is False


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["size", "--set", "project.years=0", "--seed", "-1"], "2 problems"),
        (["size", "--set", "project.years"], "key=value"),
        (["size", "--algorithm", "bees"], "search.algorithm"),
        (["size", "--out", "site/load.csv/out"], "--out"),
        (["simulate"], "design.=diesel: is missing"),
        (["simulate", "--design", "diesel=3"], 'Did you mean "=diesel"?'),
        (["simulate", "--design", "=diesel=1,5"], '"5" is not'),
        (["simulate", "--design", "=diesel=nan"], "0 or more"),
        (["check", "--set", "series.load.file=lod.csv"], 'Did you mean "load.csv"?'),
        (["check", "--set", "series.load="], "series.load: is missing"),
    ],
)
def test_bad_input_exits_2(run, tiny, arguments, words):
    status, out, err = run(*arguments, tiny)
    assert (status, out) == (2, "")
    assert words in err


def test_a_missing_study_is_bad_input(run):
    status, _, err = run("size")
    assert (status, "Missing argument" in err) == (2, True)


def test_bad_input_and_listing_cases_never_import_jax(tiny, tmp_path):
    refused = ["size", tiny, "--set", "name=1"], ["compare", tiny, "--seeds", 10**9]
    for arguments, status in (*((one, 2) for one in refused), (["cases"], 0)):
        done = process("-X", "importtime", "-m", "mgjax", *arguments, home=tmp_path)
        assert done.returncode == status
        assert "Traceback" not in done.stderr
        assert " jax\n" not in done.stderr


def test_help_does_not_wait_for_pandas():
    program = "import sys, mgjax.cli; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def test_a_missing_gpu_says_what_to_install():
    with pytest.raises(mgjax.InputError, match="cuda"):
        mgjax.configure("gpu", cache=False)


def test_check_shows_what_was_read(run, tiny):
    assert "70,080 kWh" in run("check", tiny)[1]
    assert json.loads(run("check", tiny, "--json")[1])["series"]["load"]["peak"] == 8


@pytest.mark.slow
def test_new_writes_a_study_that_sizes_and_never_overwrites(run):
    assert run("new", "mine")[0] == 0
    assert run("size", "mine/study.toml")[0] == 0
    before = Path("mine/study.toml").read_text()
    assert run("new", "mine", "--from", "hengam")[0] == 2
    assert Path("mine/study.toml").read_text() == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["village", "business", "home", "depot"])
def test_a_starter_takes_your_own_files_as_its_comments_say(run, name):
    assert f"mgjax new {name} --from {name}" in run("size", name)[2]
    assert name in run("cases")[1]
    assert run("new", name, "--from", name)[0] == 0
    assert "load" in mgjax.load_study(name).synthetic
    file = Path(name, "study.toml")
    text = re.sub(r'^# (file = "\w+.csv")', r"\1", file.read_text(), flags=re.M)
    text = re.sub(r"^synthetic.*\n", "", text, flags=re.M)
    file.write_text(re.sub(r"^\[site\].*\n(.+\n)+", "", text, flags=re.M))
    shutil.copy(Path(pvlib.__file__).parent / "data/723170TYA.CSV", Path(name, "weather.csv"))
    Path(name, "load.csv").write_text("Load (kW)\n" + "3\n4\n" * 4380)
    mine = mgjax.load_study(name)
    assert (mine.synthetic, mine.series["load"].max()) == ((), 4)


def test_help_shows_a_value_only_after_an_option_that_takes_one(run):
    shown = run("size", "--help")[1]
    assert re.search(r"--seed N +The", shown)
    for flag in ("--json", "--bound", "--alternatives", "--help"):
        assert re.search(rf"{flag}  +[A-Z][a-z]+ ", shown)


@pytest.mark.slow
def test_alternatives_are_printed_and_saved(run, tiny):
    status, out, err = run("size", tiny, "--alternatives", "--json", "--out", "out")
    (row,) = json.loads(out)["alternatives"]
    assert (status, row["technologies"], row["npc"]) == (0, ["=diesel"], 800)
    assert "alternatives.csv" in err


@pytest.mark.slow
def test_every_listed_case_can_be_copied(run):
    listed = json.loads(run("cases", "--json")[1])
    assert len(listed) == 8
    for case in listed:
        assert run("new", f"my-{case}", "--from", case)[0] == 0
        assert mgjax.load_study(f"my-{case}").series.equals(mgjax.load_study(case).series)


def test_a_failed_save_leaves_the_last_result_whole(tiny, tmp_path, monkeypatch):
    site, out, write = mgjax.load_study(tiny), tmp_path / "out", Path.write_text
    mgjax.simulate(site, {"=diesel": 9}).save(out)
    before = {path: path.read_bytes() for path in out.iterdir()}

    def disk_fills_up(path, text, *more):
        write(path, text[:99], *more)
        if path.name == "result.json":
            raise OSError("no space left")

    monkeypatch.setattr(Path, "write_text", disk_fills_up)
    with pytest.raises(OSError, match="no space"):
        mgjax.simulate(site, {"=diesel": 1}).save(out)
    assert {path: path.read_bytes() for path in out.iterdir()} == before
