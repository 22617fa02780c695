"""Saves that meet in one folder, and saves that are cut short."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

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
