"""Saves that meet in one folder, and saved files that have been through an editor."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from releases.describe import unpacked
from systems import problems

import mgjax
from mgjax.results import saving
from mgjax.results.saving import read_all, write_all

NAMES = "a", "b", "c"


@pytest.mark.parametrize("rename", range(2 * len(NAMES)))
def test_a_save_or_a_reading_that_begins_within_a_save_waits_for_it(rename, tmp_path, monkeypatch):
    write_all(tmp_path, dict.fromkeys(NAMES, "old"))
    replace, acquire, renames, others = Path.replace, saving.lock_folder, [], []
    arrived = threading.Semaphore(0)

    def announced(folder):
        arrived.release()
        return acquire(folder)

    def interrupted(source, target):
        replace(source, target)
        renames.append(threading.get_ident())
        if len(renames) == rename + 1:
            monkeypatch.setattr(saving, "lock_folder", announced)
            others.append(pool.submit(write_all, tmp_path, dict.fromkeys(NAMES, "second")))
            others.append(pool.submit(read_all, tmp_path, NAMES))
            assert all(arrived.acquire(timeout=60) for _ in others)
            with pytest.raises(TimeoutError):
                others[0].result(0.05)

    monkeypatch.setattr(Path, "replace", interrupted)
    with ThreadPoolExecutor(2) as pool:
        write_all(tmp_path, dict.fromkeys(NAMES, "first"))
        _, read = (other.result() for other in others)
    assert set(read) in ({b"first"}, {b"second"})
    assert {x.name: x.read_text() for x in tmp_path.iterdir()} == dict.fromkeys(NAMES, "second")


def test_the_lock_of_a_save_that_was_killed_bars_nobody(tmp_path):
    pytest.importorskip("fcntl")
    (tmp_path / saving.LOCK).touch()
    write_all(tmp_path, {"a": "new"})
    assert [file.name for file in tmp_path.iterdir()] == ["a"]


def contents(folder):
    return {str(x.relative_to(folder)): x.is_file() and x.read_text() for x in folder.rglob("*")}


def killed_save(folder, names, step, monkeypatch):
    """Stop a save at that step of its flushes and renames, and let it tidy nothing."""
    steps, stopped = iter(range(99)), folder.with_name("stopped")

    def watched(function):
        def call(*arguments):
            if next(steps) == step:
                shutil.copytree(folder, stopped)
            return function(*arguments)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", watched(os.fsync))
        patch.setattr(Path, "replace", watched(Path.replace))
        write_all(folder, dict.fromkeys(names, "killed"))
    return stopped


@pytest.mark.parametrize("step", range(3 * len(NAMES)))
def test_the_next_save_clears_what_a_killed_one_left_and_nothing_else(step, tmp_path, monkeypatch):
    folder = tmp_path / "out"
    for own in (".previous-versions", ".writing-drafts_1"):
        write_all(folder / own, {"a": "mine"})
    mine = contents(folder)
    write_all(folder, dict.fromkeys(NAMES, "old"))
    folder = killed_save(folder, NAMES, step, monkeypatch)
    assert list(folder.glob(".*-mgjax-*"))
    write_all(folder, dict.fromkeys(NAMES, "new"))
    assert contents(folder) == mine | dict.fromkeys(NAMES, "new")


def test_the_only_copy_of_an_earlier_file_outlives_a_save_of_other_files(tmp_path, monkeypatch):
    write_all(tmp_path / "out", dict.fromkeys(NAMES, "old"))
    folder = killed_save(tmp_path / "out", NAMES, 2 * len(NAMES), monkeypatch)
    write_all(folder, {"a": "new", "other": "new"})
    (left,) = folder.glob(".*")
    assert contents(left) == {"b": "old", "c": "old"}


@pytest.mark.slow
def test_a_request_to_terminate_waits_for_the_whole_save(tmp_path):
    script = (
        "import os, pathlib, signal, sys; from mgjax.results.saving import write_all\n"
        "os.fsync = lambda _: signal.raise_signal(signal.SIGTERM)\n"
        "write_all(pathlib.Path(sys.argv[1]), {'a': 'new', 'b': 'new'})"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == -signal.SIGTERM
    assert contents(tmp_path) == {"a": "new", "b": "new"}


@pytest.fixture
def saved(tmp_path):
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
def test_an_edited_figure_is_refused(saved, new, words):
    file = saved / "result.json"
    file.write_text(file.read_text("utf-8").replace('"npc":', new, 1), "utf-8")
    ((place, message),) = problems(mgjax.load_result, saved).items()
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
def test_a_lost_renamed_rounded_or_sorted_column_is_refused(saved, change, words):
    change(pd.read_csv(saved / "hourly.csv")).to_csv(saved / "hourly.csv", index=False)
    ((place, message),) = problems(mgjax.load_result, saved).items()
    assert ("hourly.csv" in place, words in message) == (True, True), message


def test_an_editors_own_way_of_saving_changes_nothing(saved):
    before, file = mgjax.load_result(saved), saved / "result.json"
    # As JavaScript does, it writes 20.0 as 20.
    data = json.loads(
        file.read_text("utf-8"), parse_float=lambda x: json.loads(x.removesuffix(".0"))
    )
    file.write_text(json.dumps(data), "utf-16")
    hours = (saved / "hourly.csv").read_text("utf-8")
    (saved / "hourly.csv").write_text(hours + "\n", "utf-8-sig", newline="\r\n")
    after = mgjax.load_result(saved)
    assert after.to_dict() == before.to_dict()
    pd.testing.assert_frame_equal(after.hourly, before.hourly, check_exact=True)
    pd.testing.assert_frame_equal(after.cash_flows, before.cash_flows, check_exact=True)
