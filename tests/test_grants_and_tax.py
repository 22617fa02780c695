"""Grants, cost items, production incentives, income tax, loans and the required tariff."""

import jax
import numpy_financial as npf
import pytest
from systems import SUN, problems, study

import mgjax

NETWORK = {"type": "cost", "capital": 60_000, "replacement": 20_000, "om": 1200, "life_years": 15}


def solar(pv=None, network=None, **tables):
    parts = {
        "pv": {"size": {"max": 30}, "profile": "sun", "capital": 1000, "om": 20} | (pv or {}),
        "grid": {"import_price": 0.3},
        "network": NETWORK | (network or {}),
    }
    return study(parts, series={"sun": SUN}, **tables)


def test_a_cost_item_is_a_sum_of_money_and_a_grant_pays_for_the_first_purchase_only():
    site = solar({"grant_share": 0.3}, {"grant_share": 0.5})
    result = mgjax.simulate(site, {"pv": 10})
    flows = [30_000] + [1200] * 20
    flows[15] += 20_000
    flows[20] -= 20_000 * 10 / 15
    assert result.components["network"]["npc"] == pytest.approx(npf.npv(0.05, flows))
    assert result.components["pv"]["grants"] == pytest.approx(3000)
    assert result.design == {"pv": 10}
    assert result.cash_flows.cost[0] == pytest.approx(37_000)
    assert npf.npv(0.05, result.cash_flows.cost) == pytest.approx(result.npc, rel=1e-12)
    assert sum(result.finance["parts"].values()) == pytest.approx(result.npc, rel=1e-12)
    with jax.enable_x64(True):
        assert mgjax.evaluate(site, [10]).npc == pytest.approx(result.npc, rel=1e-12)
    assert mgjax.simulate(site, {"pv": 10, "network": 0}).components["network"]["npc"] == 0

    bound = mgjax.lower_bound(site)
    assert bound.npc == pytest.approx(mgjax.simulate(site, bound.design).npc, rel=1e-7)


def test_a_cost_item_takes_no_size():
    assert "no size" in problems(solar, network={"size": 5})["components.network.size"]
    assert "no size" in problems(mgjax.simulate, solar(), {"pv": 1, "network": 2})["design.network"]
    assert "write 0.3" in problems(solar, {"grant_share": 30})["components.pv.grant_share"]
