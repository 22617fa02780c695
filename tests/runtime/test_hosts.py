"""Several processes on loopback, against one."""

import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import numpy as np
import pandas as pd
import pytest
from systems import GRID_FILE, GRID_NPC, SITE_FILE, problems

import mgjax
from mgjax.runtime import hosts
from mgjax.runtime.hosts import Task

pytestmark = pytest.mark.slow

CAPITALS = range(100, 2700, 100)
SMALL = {"search.population": 401, "search.polish": False}  # which does not divide evenly


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def started(folder, commands, environments):
    with ExitStack() as stack:
        everyone = []
        for command, environment in zip(commands, environments, strict=True):
            keys = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            own = environment | {
                "XDG_CACHE_HOME": str(folder / "cache"),
                "JAX_NUM_CPU_DEVICES": "1",
            }
            command = [sys.executable, "-m", "mgjax", *command]
            everyone.append(subprocess.Popen(command, cwd=folder, env=os.environ | own, **keys))
            stack.enter_context(everyone[-1])
            stack.callback(everyone[-1].kill)
        yield everyone


def pair(folder, *arguments, second=()):
    """Two that are joined by flags. The `second` may have more arguments."""
    flags = ["--coordinator", f"127.0.0.1:{free_port()}", "--processes", "2", "--process-id"]
    settings = [part for key, x in SMALL.items() for part in ("--set", f"{key}={json.dumps(x)}")]
    commands = [[*flags, n, *arguments, *settings, "--out", f"out-{n}"] for n in "01"]
    commands[1] += second
    return started(folder, commands, [{}, {}])


def slurm(index, count, port):
    """What srun sets for one task on this machine, with a port that is known to be free."""
    numbers = {"JOB_ID": 7, "STEP_ID": 0, "STEP_NUM_TASKS": count, "NTASKS": count}
    numbers |= {"PROCID": index, "LOCALID": index, "STEP_NODELIST": "127.0.0.1"}
    variables = {f"SLURM_{name}": str(value) for name, value in numbers.items()}
    return variables | {"JAX_COORDINATOR_PORT": str(port)}


def test_a_lost_process_is_an_error_and_the_sweep_resumes_to_one_processs_result(tmp_path):
    (tmp_path / "study.toml").write_text(SITE_FILE)
    journal = tmp_path / "out-0/checkpoint.jsonl"
    command = "sweep", "study.toml", "--vary", "components.pv.capital=100:2600:100", "--json"
    with pair(tmp_path, *command) as (first, second):
        while not (journal.exists() and journal.read_text()):
            assert first.poll() is None, first.stderr.read()
            time.sleep(0.02)
        second.kill()
        _, errors = first.communicate(timeout=60)
    assert (first.returncode, "lost touch" in errors) == (1, True), errors
    saved = journal.read_text()
    assert 0 < saved.count("\n") < len(CAPITALS)

    with pair(tmp_path, *command) as both:
        (out, errors), (silence, _) = (one.communicate(timeout=120) for one in both)
    assert [one.returncode for one in both] == [0, 0], errors
    assert (silence, (tmp_path / "out-1").exists()) == ("", False)
    assert journal.read_text().startswith(saved)
    assert journal.read_text().count("\n") == len(CAPITALS)
    alone = mgjax.sweep(mgjax.load_study(tmp_path, SMALL), {"components.pv.capital": CAPITALS})
    together = pd.DataFrame(json.loads(out)["rows"])
    for column in ("npc", "size_pv", "size_=battery"):
        np.testing.assert_allclose(together[column], alone[column], rtol=1e-9)


def test_processes_that_were_told_to_join_refuse_different_jobs(tmp_path):
    with pair(tmp_path, "size", "aotea-tryphena", second=["--seed", "1"]) as both:
        errors = [one.communicate(timeout=120)[1] for one in both]
    assert 2 in [one.returncode for one in both], errors
    assert all(one.returncode for one in both)
    assert "process 1 is not that of process 0" in "".join(errors)
    assert not list(tmp_path.glob("out-*"))


def test_slurm_joins_the_tasks_with_one_job_and_lets_another_run_alone(tmp_path):
    (tmp_path / "study.toml").write_text(GRID_FILE)
    same = ["simulate", "study.toml", "--json"]
    other, port = [*same, "--set", "series.load.scale=0.5"], free_port()
    with started(tmp_path, [same, other, same], [slurm(n, 3, port) for n in range(3)]) as tasks:
        outputs, errors = zip(*(one.communicate(timeout=120) for one in tasks), strict=True)
    assert [one.returncode for one in tasks] == [0] * 3, errors
    first, alone = map(json.loads, outputs[:2])
    assert (first["provenance"]["device_count"], outputs[2]) == (2, "")
    assert alone["provenance"]["device_count"] == 1
    assert (first["npc"], alone["npc"]) == pytest.approx((GRID_NPC, GRID_NPC / 2))


@pytest.mark.parametrize(
    "other",
    [
        ["size", "aotea-tryphena", "--out", "b"],
        ["size", "aotea-tryphena", "--out", "a", "--seed", "1"],
        ["size", "aotea-tryphena", "--out", "a", "--bound"],
        ["pareto", "aotea-tryphena", "--out", "a"],
    ],
)
def test_another_folder_study_or_question_is_another_job(other, run, monkeypatch):
    monkeypatch.setattr(mgjax, "configure", lambda device, job, **flags: sys.exit(job))
    first = "size", "aotea-tryphena", "--out"
    assert run(*first, "a")[0] == run(*first, "./b/../a")[0] != run(*other)[0]


@pytest.fixture
def joins(monkeypatch):
    """As task 0 of 4, with what would be asked of JAX."""
    calls = []
    monkeypatch.setattr(hosts.jax.distributed, "initialize", lambda *x, **y: calls.append((x, y)))
    for name, value in slurm(0, 4, free_port()).items():
        monkeypatch.setenv(name, value)
    return calls


def test_a_script_under_slurm_is_joined_only_if_it_asks_and_then_on_one_address(joins):
    hosts.join(None, None, None)
    hosts.join(None, 1, None, "a job")
    assert joins == []
    hosts.join(None, 4, None)
    address = f"127.0.0.1:{os.environ['JAX_COORDINATOR_PORT']}"
    ((arguments, keys),) = joins
    assert (arguments, keys["coordinator_bind_address"]) == ((address, 4, 0), address)


@pytest.mark.parametrize("index", ["0", "1"])
def test_a_task_whose_fellows_run_other_programs_goes_on_alone(index, joins, monkeypatch, caplog):
    monkeypatch.setenv("SLURM_PROCID", index)
    monkeypatch.setattr(hosts, "_TO_ANSWER", 0.2)
    hosts.join(None, None, None, "a job")
    assert joins == []
    assert "--processes 1" in caplog.text


def test_the_tasks_that_match_are_numbered_afresh():
    address, jobs = f"127.0.0.1:{free_port()}", "abaca"
    with ThreadPoolExecutor(5) as pool:
        tasks = [Task(address, 5, index) for index in range(5)]
        found = list(pool.map(hosts.hold_roll_call, tasks, jobs))
    assert found == [(address, 3, 0), None, (address, 3, 1), None, (address, 3, 2)]


@pytest.mark.parametrize(
    ("nodes", "first"), [("a,b", "a"), ("n[07-09,12],m", "n07"), ("r[1,3]n[2-4]", "r1n2")]
)
def test_the_coordinator_is_on_the_first_node(nodes, first, joins, monkeypatch):
    monkeypatch.delenv("JAX_COORDINATOR_PORT")
    monkeypatch.setenv("SLURM_STEP_NODELIST", nodes)
    assert hosts.slurm_task() == (f"{first}:61447", 4, 0)


@pytest.mark.parametrize(
    ("given", "place"),
    [
        ((None, 2, 0), "processes"),
        (("127.0.0.1", 2, 0), "coordinator"),
        (("127.0.0.1:99999", 2, 0), "coordinator"),
        (("127.0.0.1:1", 2, 2), "process_id"),
        (("127.0.0.1:1", 10**9, 0), "processes"),
    ],
)
def test_flags_that_could_not_work_are_refused(given, place, joins, monkeypatch):
    monkeypatch.delenv("SLURM_STEP_NUM_TASKS")
    assert list(problems(hosts.join, *given)) == [place]
