"""No cache may change a result, and none is needed for one."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from systems import GRID_FILE, GRID_NPC

import mgjax
from mgjax.runtime import caches
from mgjax.runtime.caches import CacheFolder, open_cache

DOUBLE = "\n_annuity = annuity\nannuity = lambda *given: 2 * _annuity(*given)\n"
ARGUMENTS = "simulate", "study.toml", "--json"


@pytest.fixture
def npc_from(tmp_path):
    """Runs Python on a copy of the package, with one cache folder, and gives the NPC printed."""
    shutil.copytree(Path(mgjax.__file__).parent, tmp_path / "mgjax")
    (tmp_path / "study.toml").write_text(GRID_FILE)
    cache = str(tmp_path / "cache")
    environment = os.environ | {"XDG_CACHE_HOME": cache, "HOME": cache, "XLA_FLAGS": ""}

    def python(*start):
        command = [sys.executable, *start, *ARGUMENTS]
        done = subprocess.run(command, capture_output=True, cwd=tmp_path, env=environment)
        assert (done.returncode, done.stderr) == (0, b"")
        return json.loads(done.stdout)["npc"]

    return python


def entries(folder, pattern="*-cache"):
    """Each entry's bytes, and its inode, which changes if it is written again."""
    return {file: (file.read_bytes(), file.stat().st_ino) for file in folder.rglob(pattern)}


@pytest.mark.slow
def test_the_command_reuses_what_is_whole_and_heals_what_is_spoilt(npc_from, tmp_path):
    assert npc_from("-m", "mgjax") == pytest.approx(GRID_NPC, rel=1e-12)
    kept = entries(tmp_path / "cache")
    traces = sorted(entries(tmp_path / "cache", "trace-*"))
    spoilt = {traces[0], max(kept.keys() - traces, key=lambda file: len(kept[file][0]))}
    for file in spoilt:
        data = bytearray(kept[file][0])
        data[len(data) // 2] ^= 1
        file.write_bytes(data)

    assert npc_from("-m", "mgjax") == pytest.approx(GRID_NPC, rel=1e-12)
    now = entries(tmp_path / "cache")
    assert now.keys() == kept.keys()
    assert {file for file in kept if now[file] != kept[file]} == spoilt
    assert all(CacheFolder(file.parent).get(file.name.removesuffix("-cache")) for file in spoilt)


@pytest.mark.slow
def test_a_trace_stands_only_for_the_code_that_made_it(npc_from, tmp_path):
    cost, cache = tmp_path / "mgjax/economics/cost.py", tmp_path / "cache"
    # The command has imported this file, and not yet traced it, when an upgrade changes it.
    cost.write_text(f"{cost.read_text()}\nopen(__file__, 'a').write({DOUBLE!r})\n")
    before = cost.read_text()
    assert npc_from("-m", "mgjax") == pytest.approx(GRID_NPC, rel=1e-12)
    assert cost.read_text() == before + DOUBLE
    first = entries(cache, "trace-*")
    assert first
    assert npc_from("-m", "mgjax") == pytest.approx(2 * GRID_NPC, rel=1e-12)

    # A script that replaces a function neither reads a trace nor leaves one, however it goes on.
    cost.write_text(before)
    traces = entries(cache, "trace-*")
    script = f"import mgjax.economics.cost as cost, runpy; exec({DOUBLE!r}, vars(cost)); "
    script += "runpy.run_module('mgjax', run_name='__main__')"
    assert npc_from("-c", script) == pytest.approx(2 * GRID_NPC, rel=1e-12)
    assert entries(cache, "trace-*") == traces


def key(number):
    return f"trace-{number:064x}"


def test_an_entry_that_is_cut_short_or_misplaced_is_not_served(tmp_path):
    folder = CacheFolder(tmp_path)
    folder.put(key(1), b"program")
    (file,) = tmp_path.iterdir()
    whole = file.read_bytes()
    (tmp_path / f"{key(2)}-cache").write_bytes(whole)
    assert (folder.get(key(1)), folder.get(key(2)), folder.get(key(3))) == (b"program", None, None)
    for length in range(len(whole)):
        file.write_bytes(whole[:length])
        assert folder.get(key(1)) is None


def test_the_folder_keeps_to_its_size_by_removing_the_longest_unused(tmp_path):
    folder = CacheFolder(tmp_path, most_bytes=3500)
    for name in ("thesis.tex", key(9)):  # a user's file, and an entry of release 1
        (tmp_path / name).write_bytes(bytes(1000))
        os.utime(tmp_path / name, (0, 0))
    for number in range(1, 4):
        folder.put(key(number), bytes(1000))
        os.utime(tmp_path / f"{key(number)}-cache", (number, number))
    folder.get(key(1))
    folder.put(key(4), bytes(1000))
    folder.put(key(5), bytes(4000))
    left = {"thesis.tex", *(f"{key(number)}-cache" for number in (1, 3, 4))}
    assert {file.name for file in tmp_path.iterdir()} == left


def test_a_folder_that_has_gone_costs_nothing_but_time(tmp_path):
    folder = open_cache(tmp_path / "cache")
    folder.path.rmdir()
    folder.put(key(1), b"program")
    assert folder.get(key(1)) is None


def test_with_no_home_there_is_no_cache(tmp_path, monkeypatch):
    pwd = pytest.importorskip("pwd")
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)  # as for a container's nameless user
    assert open_cache(None) is None
    # Earlier versions of platformdirs raise nothing.
    monkeypatch.setattr(caches, "user_cache_path", lambda name: Path("~/.cache", name))
    assert open_cache(None) is None
    assert list(tmp_path.iterdir()) == []
