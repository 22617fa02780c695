"""A count so vast that the work could not end is refused."""

import itertools
import tracemalloc

import pytest
from systems import problems

import mgjax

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
