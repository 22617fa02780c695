import jax
import numpy as np
import pytest

from mgjax import economics
from tests.oracles.reference import plain_npc

pytestmark = pytest.mark.extra_simulations(False)


@pytest.mark.parametrize("salvage", ["discounted", "undiscounted", "none"])
@pytest.mark.parametrize("rate", [0, 1e-9, 2e-5, 0.06, -0.02])
def test_present_cost_agrees_with_paying_one_bill_at_a_time(rate, salvage):
    lives = np.array([0.3, 1, 20 / 3, 5, 7.7, 10, 20, 35, np.inf])
    expected = [plain_npc(900, 600, 50, life, 20, rate, salvage) for life in lives]
    keys = {"rate": rate, "years": 20, "capital": 900, "replacement": 600, "om": 20, "fuel": 30}
    for wide, tolerance in ((True, 1e-12), (False, 1e-5)):
        with jax.enable_x64(wide):
            cost = economics.present_cost(wear=1 / lives, salvage=salvage, **keys)
            np.testing.assert_allclose(cost.npc, expected, rtol=tolerance)


@pytest.mark.slow
def test_a_life_equal_to_the_projects_never_buys_a_replacement():
    years = np.arange(1, 201)
    cost = economics.present_cost(rate=0.05, years=years, wear=1 / years, replacement=1.0)
    assert not cost.replacement.any()
    np.testing.assert_allclose(cost.salvage, 0, atol=1e-6)


def test_the_slope_by_the_rate_is_right_at_zero():
    assert jax.grad(economics.annuity)(0.0, 20) == pytest.approx(-sum(range(1, 21)))


def test_measures():
    assert economics.lpsp(5.0, 200.0) == pytest.approx(0.025)
    assert economics.elf([1.0, 0.0, 3.0, 0.0], [2.0, 0.0, 3.0, 8.0]) == pytest.approx(1.5 / 4)
    assert economics.ssr(30.0, 10.0, 200.0) == pytest.approx(0.8)
    assert economics.dump_share(10.0, 40.0) == pytest.approx(0.25)
    assert economics.lcoe(1000.0, 100.0, 0.0, 20) == pytest.approx(0.5)


def test_measures_with_nothing_to_divide_by():
    assert economics.lpsp(0.0, 0.0) == economics.dump_share(0.0, 0.0) == 0
    assert economics.ssr(0.0, 0.0, 0.0) == 1
    assert economics.lcoe(5.0, 0.0, 0.05, 20) == np.inf
