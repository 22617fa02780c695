"""How much a search scores: when it hands over to the polish, and how many populations it runs."""

import jax
import numpy as np
import pytest
from systems import SITE_FILE, problems

import mgjax
from mgjax.analysis.optimising import runs, tasks
from mgjax.analysis.optimising.runs import Run, populations_of

pytestmark = pytest.mark.extra_simulations(False)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    path = tmp_path_factory.mktemp("site") / "study.toml"
    path.write_text(SITE_FILE)
    return mgjax.load_study(path, {"search.iterations": 100, "search.patience": 100})


def test_tasks_side_by_side_fill_each_call_and_get_their_own_scores():
    def task(first, counts):
        for count in counts:
            designs = first + np.arange(count, dtype=float)[:, None]
            assert (yield designs)[:, 0].tolist() == (2 * designs[:, 0]).tolist()
        return first

    together = tasks.side_by_side([task(100, [3, 3]), task(200, []), task(300, [9, 1])], 4)
    widths, scores = [], None
    with pytest.raises(StopIteration) as end:
        while True:
            designs = together.send(scores)
            widths.append(len(designs))
            scores = np.hstack([2 * designs, 0 * designs])
    assert (end.value.value, widths) == ([100, 200, 300], [4, 4, 4, 4])


@pytest.mark.slow
def test_only_a_polished_search_hands_over_early(site):
    early = mgjax.size(site)
    whole = mgjax.size(site.with_overrides({"search.hand_over": 0}))
    rough = mgjax.size(site.with_overrides({"search.polish": False, "search.populations": 3}))
    assert early.search["iterations"] < whole.search["iterations"] == 100
    assert early.convergence.equals(whole.convergence[: len(early.convergence)])
    assert early.npc == pytest.approx(whole.npc, rel=1e-7)
    assert rough.convergence.equals(whole.convergence)
    assert (rough.search["populations"], rough.search["evaluations"]) == (1, 3200)


@pytest.mark.slow
def test_more_populations_do_no_worse_than_the_first_and_are_all_counted(site):
    site = site.with_overrides({"search.hand_over": 0, "search.iterations": 30})
    one, five = (mgjax.size(site.with_overrides({"search.populations": n})) for n in (1, 5))
    gains = one.convergence.npc - five.convergence.npc
    assert gains.min() >= 0 < gains.max()
    assert (five.search["populations"], five.search["evaluations"]) == (5, 5 * 32 * 30)
    assert five.npc == pytest.approx(one.npc, rel=1e-7)
    assert five.notes == one.notes


@pytest.mark.slow
def test_a_gpus_populations_serve_a_sweep_and_the_alternatives_but_not_compare(site, monkeypatch):
    vary = {"components.pv.capital": [500, 30_000]}

    def answers():
        rows = mgjax.size(site, alternatives=True).alternatives
        return [*mgjax.sweep(site, vary).npc, *(row["npc"] for row in rows)]

    usual, ranked = answers(), mgjax.compare(site, "mfo", seeds=2).runs
    monkeypatch.setattr(runs, "default_populations", lambda some: 12 // len(some))
    assert mgjax.size(site).search["populations"] == 12
    assert answers() == pytest.approx(usual, rel=1e-6)
    assert mgjax.compare(site, "mfo", seeds=2).runs.npc.equals(ranked.npc)


@pytest.mark.parametrize(
    ("changes", "beside", "expected"),
    [
        ({}, 1, 16_384 // 32),
        ({}, 10, 16_384 // 320),
        ({}, 600, 1),
        ({"dispatch.strategy": "day-ahead"}, 1, 512 // 32),
        ({"search.populations": 3}, 1, 3),
        ({"search.polish": False}, 1, 1),
        ({"search.algorithm": "exhaustive"}, 1, 1),
    ],
)
def test_a_gpu_gets_enough_populations_to_fill_a_call(site, monkeypatch, changes, beside, expected):
    some = [Run.of(site.with_overrides(changes))] * beside
    assert populations_of(some) == changes.get("search.populations", 1)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert populations_of(some) == expected


def test_scenarios_share_a_gpus_call(monkeypatch):
    site = mgjax.load_study("ohakune", {"uncertainty.method": "history"})
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert populations_of([Run.of(site)]) == 16_384 // (100 * 10)


def test_too_many_populations_are_refused(site):
    refusal = problems(site.with_overrides, {"search.populations": 1000})
    assert "32,000" in refusal["search.populations"]
