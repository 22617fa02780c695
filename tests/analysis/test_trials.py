"""The figures that `compare` and `tune` give for their runs' answers."""

import numpy as np
import pytest
from systems import SUN, fixed_case, study

import mgjax
from mgjax.analysis.optimising import trials
from mgjax.search import Outcome

pytestmark = pytest.mark.extra_simulations(False)

NEEDED = 20 / 3  # kW of PV, which six digits round up or down


def test_an_answer_that_rounding_puts_over_a_limit_is_mended_and_no_other(monkeypatch):
    parts = {"pv": {"profile": "steady", "size": {"max": 50}, "capital": 1000}}
    site = study(parts, NEEDED, {"lpsp_max": 0}, {"steady": np.ones(8760)})
    paths = [  # each size, and the violation that the search saw
        ([9, 6.666664], [0, 0]),
        ([9, 6.666664], [0, 1e-7]),
        ([20, 9, 9, 5], [0, 0, 0, 0]),
        ([6.6], [0.01]),
        ([6.7], [0]),
    ]
    outcomes = [Outcome(np.c_[x], 1000 * np.array(x), np.array(y), 1) for x, y in paths]
    runs = trials.runs_of(site, mgjax.search.MothFlame(), site.settings.search, range(len(paths)))
    monkeypatch.setattr(trials, "simulate_exactly", pytest.fail)
    rows = trials.confirm_answers(runs, outcomes)
    assert [row["feasible"] for row in rows] == [True, True, True, False, True]
    sizes = [row["size_pv"] for row in rows]
    assert sizes == pytest.approx([NEEDED, NEEDED, 9, 6.6, 6.7], rel=2e-5)
    assert [row["npc"] for row in rows] == pytest.approx(1000 * np.array(sizes), rel=1e-12)


def small_site(battery=(), **tables):
    parts = {
        "pv": {"profile": "sun", "size": {"max": 90}, "capital": 500},
        "battery": {"size": {"min": 50, "max": 300}, "capital": 300} | dict(battery),
        "grid": {"import_price": 0.3},
    }
    sun = SUN * np.random.default_rng(0).uniform(size=8760)
    return study(parts, series={"sun": sun}, **tables)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "estimated"),
    [
        (lambda: small_site({"wear": {"temperature": 10, "cycle_coefficient": 1e-3}}), True),
        (lambda: fixed_case("ohakune-hydrogen"), True),  # whose search leaves out the feedstock
        (lambda: small_site({"capacity_fade": 0.3, "life_years": 12}), False),
    ],
    ids=["rainflow", "feedstock", "project years"],
)
def test_the_scores_are_those_of_a_result(build, estimated):
    site = build()
    designs = np.array([0.5, 0.8, 0.5])[:, None] * [most for _, most in site.bounds.values()]
    costs = [mgjax.simulate(site, dict(zip(site.variables, x, strict=True))).npc for x in designs]
    np.testing.assert_allclose(trials.exact_scores(site, designs)[:, 0], costs, rtol=1e-10)
    if estimated:
        assert not np.allclose(mgjax.objective(site).scores(designs)[0], costs, rtol=1e-6, atol=0)
