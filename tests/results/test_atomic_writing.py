"""A save writes all of its files or none, whatever stops it."""

import errno
import os
import signal
from pathlib import Path

import pytest

from mgjax.results.saving import write_all

OLD, NEW = {"a": "old", "c": "old", "mine": "kept"}, dict.fromkeys("abc", "new")
RENAMES = 5  # two old files out, and three new ones in


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


@pytest.fixture
def out(tmp_path):
    write_all(tmp_path, OLD)
    return tmp_path


def at_rename(monkeypatch, numbers, before=None, after=None):
    rename, count = Path.replace, iter(range(100))

    def troubled(source, target):
        chosen = next(count) in numbers
        if chosen and before:
            before()
        rename(source, target)
        if chosen and after:
            after()

    monkeypatch.setattr(Path, "replace", troubled)


def full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("number", range(RENAMES))
def test_a_failing_rename_is_undone(out, monkeypatch, number):
    at_rename(monkeypatch, [number], before=full)
    with pytest.raises(OSError, match="No space"):
        write_all(out, NEW)
    assert contents(out) == OLD


@pytest.mark.parametrize("number", range(RENAMES))
def test_ctrl_c_waits_for_the_renames(out, monkeypatch, number):
    at_rename(monkeypatch, [number], after=lambda: signal.raise_signal(signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        with pytest.raises(KeyboardInterrupt):
            write_all(out, NEW)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert contents(out) == OLD | NEW


def test_old_files_that_cannot_be_put_back_are_kept(out, monkeypatch):
    at_rename(monkeypatch, range(2, 100), before=full)
    with pytest.raises(OSError, match="earlier files are kept in"):
        write_all(out, NEW)
    assert contents(next(out.glob(".previous-*"))) == {"a": "old", "c": "old"}


def test_a_disk_that_fills_as_it_is_flushed_changes_nothing(out, monkeypatch):
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        write_all(out, NEW)
    assert contents(out) == OLD


def test_a_folder_in_a_files_place_is_not_removed(out):
    (out / "b").mkdir()
    with pytest.raises(IsADirectoryError):
        write_all(out, NEW)
    assert contents(out) == OLD | {"b": False}
