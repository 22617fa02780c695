"""Work that could not end is refused, and work that is long can be stopped."""

import itertools
import os
import signal
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from systems import problems

import mgjax
from mgjax.analysis.bound import solver_process
from mgjax.analysis.bound.linear_programme import Programme

VAST = range(10**9)
KEY = "components.pv.capital"


@pytest.fixture(scope="module")
def site():
    assert mgjax.sweep  # so that no import is counted as a call's memory
    return mgjax.load_study("aotea-tryphena")


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 50e6


@pytest.mark.parametrize(
    ("function", "arguments", "place"),
    [
        ("compare", {"seeds": 10**9}, "seeds"),
        ("compare", {"seeds": 10**5000}, "seeds"),
        ("compare", {"seeds": VAST}, "seeds"),
        ("compare", {"seeds": 10_000}, "seeds"),  # times 12 algorithms and 200 iterations
        ("compare", {"algorithms": itertools.repeat("ga")}, "algorithms"),
        ("sweep", {"vary": {KEY: itertools.count()}}, KEY),
        ("sweep", {"vary": {f"key{n}": range(60_000) for n in range(1000)}}, "sweep"),
        ("sweep", {"vary": {KEY: range(999), "search.seed": range(999)}, "grid": True}, "sweep"),
        ("sweep", {"without": itertools.repeat("pv")}, "without"),
        ("sweep", {"without": [itertools.repeat("pv")]}, "without"),
        ("pareto", {"points": 10**5000}, "points"),
        ("pareto", {"limits": VAST}, "limits"),
        ("evaluate", {"sizes": VAST}, "sizes"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_vast_count_is_refused_before_it_fills_the_memory(
    function, arguments, place, site, little_memory
):
    assert list(problems(getattr(mgjax, function), site, **arguments)) == [place]


@pytest.mark.parametrize("keys", [{"seeds": VAST}, {"population": 10**8}, {"iterations": 10**8}])
def test_so_is_a_vast_search(keys):
    small = {"seeds": [0], "population": 4, "iterations": 1}
    with pytest.raises(ValueError, match="above 20,000,000"):
        mgjax.search.minimise_each(sum, mgjax.search.Space(0, 1), **small | keys)


def test_so_is_a_vast_count_of_cores():
    assert list(problems(mgjax.configure, cores=10**9)) == ["cores"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["compare", "--seeds", 10**9], "seeds: is too many"),
        (["pareto", "--points", 10**9], "points: is too many"),
        (["pareto", "--limits", "0:1:1e-999999"], "more than 100,000"),
        (["sweep", "--vary", f"{KEY}={','.join(['0:9e4:1'] * 9999)}"], "more than 100,000"),
        (["sweep", *(f"--vary=key{n}=0:9e4:1" for n in range(999))], "more than 100,000"),
    ],
    ids=["seeds", "points", "range", "ranges", "keys"],
)
def test_the_command_refuses_a_vast_count(arguments, words, run):
    status, out, err = run(*arguments, "aotea-tryphena")
    assert (status, out, words in err) == (2, "", True)


def knapsack(count=6000):
    """Large enough for a process of its own. The best 100 of the values are taken."""
    programme, values = Programme(), np.random.default_rng(0).random(count)
    taken = programme.columns(count, 0, 1)
    programme.at_most(taken.sum(), 100)
    programme.cost = (taken * -values).sum()
    return programme, -np.sort(values)[-100:].sum()


def test_a_programme_that_is_solved_apart_gives_its_optimum(monkeypatch):
    monkeypatch.delattr(solver_process, "here")
    programme, least = knapsack()
    assert programme.cost.at(programme.solve(300).columns) == pytest.approx([least])


@pytest.fixture
def solvers(tmp_path, monkeypatch):
    """The processes that are started. Theirs is a stand-in for HiGHS that never returns."""
    (tmp_path / "sitecustomize.py").write_text(
        "import scipy.optimize, time\nscipy.optimize.linprog = lambda **_: time.sleep(600)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    started, start = [], subprocess.Popen

    def watched(*arguments, **keys):
        started.append(start(*arguments, **keys))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", watched)
    return started


def once_the_problem_is_sent(monkeypatch, action):
    load = solver_process.pickle.load

    def waiting(file):
        threading.Timer(0.2, action).start()
        return load(file)

    monkeypatch.setattr(solver_process.pickle, "load", waiting)


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself Ctrl-C")
def test_ctrl_c_stops_the_solver(solvers, monkeypatch):
    once_the_problem_is_sent(monkeypatch, lambda: os.kill(os.getpid(), signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        with pytest.raises(KeyboardInterrupt):
            knapsack()[0].solve(300)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert [solver.wait(60) for solver in solvers] == [-signal.SIGKILL]


def test_a_solver_that_dies_is_a_failure_and_no_bound(solvers, monkeypatch):
    once_the_problem_is_sent(monkeypatch, lambda: solvers[-1].kill())
    status, _, message = knapsack()[0].solve(4)
    assert (status, "no answer" in message) == ("failed", True)
