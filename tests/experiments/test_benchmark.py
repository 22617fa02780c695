"""The benchmark's rivals must compute what mgjax does, or its ratios mean nothing."""

import numpy as np
import pytest

import mgjax
from experiments.benchmarks import case_costs, gpu, speed
from experiments.benchmarks.loops import case_loops
from mgjax.kernel import thread

pytestmark = pytest.mark.extra_simulations(False)


@pytest.mark.slow
@pytest.mark.parametrize("tied", [True, False])
def test_the_benchmark_runs_and_its_loops_agree(tied):
    times = speed.compare(speed.ohakune_series(), tied, count=20, rounds=1)
    assert list(times) == ["mgjax", "scalar", "vectorised", "Microgrids.py"]


def test_a_loop_that_disagrees_stops_the_benchmark():
    sizes = np.ones((1, 3))
    ours = mgjax.Evaluation(np.array([1135 + 1290 + 901]), np.array([0.5]))
    speed.check_agreement(ours, np.array([[50], [0], [0]]), sizes, 100)
    with pytest.raises(AssertionError):
        speed.check_agreement(ours, np.array([[51], [0], [0]]), sizes, 100)


@pytest.mark.parametrize("wrong", [[8746, 0], [8760, 10], [8760, np.nan]])
def test_a_case_loop_may_be_out_by_rounding_and_switching_but_no_more(wrong):
    ours = {"running hours": np.array([8760.0, 0])}
    case_loops.check_totals(ours, np.array([[8747], [8]]))
    with pytest.raises(AssertionError, match="running hours"):
        case_loops.check_totals(ours, np.array(wrong)[:, None])


@pytest.mark.slow
def test_the_day_ahead_benchmark_runs_and_highs_agrees():
    assert list(speed.day_ahead(speed.ohakune_series(), 4, 1)) == ["mgjax", "HiGHS"]


@pytest.mark.slow
def test_the_cases_loops_agree_with_mgjax(capsys):
    case_costs.report(lambda calls: dict.fromkeys(calls, 1.0))  # which checks each loop
    assert capsys.readouterr().out.count("x) |") == 4


@pytest.mark.slow
def test_the_gpu_check_runs_with_the_interpreter_for_a_card(monkeypatch, capsys):
    monkeypatch.setattr("jax.default_backend", lambda: "gpu")
    studies = {
        "ohakune": mgjax.load_study("ohakune", {"search.polish": False, "search.iterations": 2})
    }
    assert gpu.check(studies, designs=8)
    gpu.loops(studies, (8,), teraflops=1)
    gpu.runs({"size": gpu.whole_runs(studies["ohakune"])["size"]})
    printed = capsys.readouterr().out
    assert "| `ohakune` | kernel |" in printed
    assert printed.count("% |") == 3

    monkeypatch.setitem(thread._RULES, "min", thread._RULES["max"])
    assert not gpu.check(studies, designs=9)
