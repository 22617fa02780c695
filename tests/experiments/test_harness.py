"""What the papers' experiments share."""

import sys

import pandas as pd
import pytest

import mgjax
from experiments.papers.common.harness import Experiment
from experiments.papers.common.verdicts import Finding, near
from experiments.papers.printed import Check
from mgjax.analysis.optimising.runs import Run, populations_of


def test_a_quick_run_gives_no_verdict_and_leaves_a_real_runs_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mgjax, "configure", lambda device: None)
    for flags in ([], ["--quick"]):
        monkeypatch.setattr(sys, "argv", ["paper.py", *flags])
        run = Experiment("paper", None)
        run.finding("It is cheap", paper="1", ours=1, holds=near(1))
        run.finding("It is small", paper="1", ours=2, holds=near(1), note="It is twice that.")
        printed = capsys.readouterr().out
    real, quick = (pd.read_csv(f"out/{name}/findings.csv") for name in ("paper", "paper-quick"))
    assert real["verdict"].tolist() == ["reproduced", "not reproduced"]
    assert quick["verdict"].str.startswith("not judged").all()
    assert list(quick) == ["claim", "paper", "ours", "verdict"]
    assert not any(word in printed for word in ("reproduced", "twice"))


AGREES, CONTRADICTS = Check("A", 1, "b", 0, 2), Check("A", 3, "b", 0, 2)


@pytest.mark.parametrize(
    ("ours", "evidence", "verdict"),
    [
        ([1, 5], {}, "reproduced"),
        ([5, 1], {}, "not reproduced"),
        ([float("nan")], {}, "not reproduced"),
        ([5, 9], {"checks": [AGREES], "fitted": "the wind"}, "not reproduced"),
        ([5], {"checks": [AGREES, CONTRADICTS]}, "inconsistent"),
        ([1], {"checks": [CONTRADICTS]}, "inconsistent"),
        ([1], {"fitted": "the wind"}, "calibration"),
        ([1, 5], {"fitted": "the wind", "depends_on": "the wind"}, "calibration"),
        ([1, 1.05], {"fitted": "the wind", "depends_on": "the load"}, "calibration"),
        ([1, 1.05], {"fitted": "the wind", "depends_on": "the wind"}, "reproduced"),
    ],
)
def test_only_a_papers_own_numbers_can_make_it_inconsistent(ours, evidence, verdict):
    finding = Finding(claim="", paper="1", ours=pd.Series(ours), holds=near(1), **evidence)
    assert finding.verdict == verdict


def test_a_findings_range_leaves_out_the_readings_with_no_feasible_design():
    ours = {"the case": 2, "calm": float("inf"), "windy": 1}
    row = Finding(claim="", paper="1", ours=ours, holds=near(1), form=".0f").row()
    assert (row["ours"], row["range"], row["readings that match"]) == ("2", "1 to 2", 1)


def test_a_papers_search_keeps_its_whole_budget_on_any_device(tmp_path, monkeypatch):
    monkeypatch.setattr(mgjax, "configure", lambda device: None)
    monkeypatch.setattr(sys, "argv", ["paper.py", "--out", str(tmp_path)])
    run = Run.of(Experiment("paper", None).study("hengam"))
    monkeypatch.setattr("jax.default_backend", lambda: "gpu")
    assert (run.settings.polish, run.min_gain, populations_of([run])) == (True, 0, 1)
