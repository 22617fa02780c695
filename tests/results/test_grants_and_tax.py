"""Grants, cost items, production incentives, income tax, loans and the required tariff."""

import jax
import numpy as np
import numpy_financial as npf
import pandas as pd
import pytest
from systems import SUN, problems, study

import mgjax
from mgjax.components.purchase_keys import depreciation_shares
from mgjax.report.pages import result_page

pytestmark = pytest.mark.extra_simulations(False)

NETWORK = {"type": "cost", "capital": 60_000, "replacement": 20_000, "om": 1200, "life_years": 15}


def solar(pv=None, network=None, **tables):
    parts = {
        "pv": {"size": {"max": 30}, "profile": "sun", "capital": 1000, "om": 20} | (pv or {}),
        "grid": {"import_price": 0.3},
        "network": NETWORK | (network or {}),
    }
    return study(parts, series={"sun": SUN}, **tables)


@pytest.mark.slow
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


def taxed(pv=None, finance=None, **project):
    """Studies of one structure, in which 10 kW of PV runs in the sun's hours."""
    incentive = {"price": 0.03, "years": 10, "escalation": 0.01, "indexed": False}
    keys = {"grant_share": 0.2, "production_incentive": incentive, "depreciation": "macrs-5"}
    keys = {"size": {"max": 30}, "profile": "sun", "capital": 2000, "om": 20} | keys | (pv or {})
    loan = {"share": 0.6, "rate": 0.07, "years": 12}
    return study(
        {"pv": keys},
        10 * SUN,
        series={"sun": SUN},
        project={"years": 20, "nominal_discount_rate": 0.09, "inflation": 0.025} | project,
        finance={"tax_rate": 0.25, "retail_price": 0.1, "loan": loan} | (finance or {}),
    )


@pytest.mark.parametrize(
    ("schedule", "theirs"),
    [
        ("macrs-5", {"depr_fed_type": 1}),
        ("straight-line-7", {"depr_fed_type": 2, "depr_fed_sl_years": 7}),
        ([0.5, 0.3, 0.1], {"depr_fed_type": 3, "depr_fed_custom": [50, 30, 10]}),
    ],
)
def test_tax_and_a_loan_agree_with_sam(schedule, theirs):
    cashloan = pytest.importorskip("PySAM.Cashloan")
    result = mgjax.simulate(taxed({"depreciation": schedule}), {"pv": 10})
    nominal = result.cash_flows.mul(1.025 ** np.arange(21), axis=0)
    sam = cashloan.default("PVWattsCommercial")
    nothing = ("state_tax_rate", "itc_fed_percent", "om_capacity")
    untaxed = dict.fromkeys(("ibi_fed_percent_tax_fed", "property_tax_rate", "insurance_rate"), 0)
    keys = {
        "analysis_period": 20,
        "inflation_rate": 2.5,
        "real_discount_rate": 100 * (1.09 / 1.025 - 1),
        "federal_tax_rate": [25],
        "system_capacity": 10,
        "total_installed_cost": 20_000,
        "om_fixed": [200 * 1.025],  # SAM's first year has no inflation
        "ibi_fed_percent": 20,
        "ibi_fed_percent_deprbas_fed": 1,
        "pbi_fed_amount": [0.03],
        "pbi_fed_term": 10,
        "pbi_fed_escal": 1,
        "debt_fraction": 60,
        "loan_rate": 7,
        "loan_term": 12,
        "gen": list(10 * SUN),
        "degradation": [0],
        "system_use_lifetime_output": 0,
    }
    # What is sold here is a bill that is saved there.
    bill = pytest.importorskip("PySAM.Utilityrate5").from_existing(sam, "PVWattsCommercial")
    for key, value in (keys | untaxed | {key: [0] for key in nothing} | theirs).items():
        sam.value(key, value)
    flat = [[1] * 24] * 12
    bill.value("load", list(10 * SUN))
    bill.ElectricityRates.assign(
        {"ur_ec_sched_weekday": flat, "ur_ec_sched_weekend": flat, "ur_dc_enable": 0}
        | {"ur_ec_tou_mat": [[1, 1, 1e38, 0, 0.1 * 1.025, 0]], "rate_escalation": [0]}
    )
    bill.execute()
    sam.execute()
    pairs = {
        "depreciation": "cf_fed_depreciation",
        "production_incentives": "cf_pbi_total",
        "interest": "cf_debt_payment_interest",
        "principal": "cf_debt_payment_principal",
        "equity_net": "cf_after_tax_cash_flow",
    }
    for ours, name in pairs.items():
        np.testing.assert_allclose(nominal[ours], sam.value(name), 1e-9, 1e-7, err_msg=ours)
    assert result.finance["loan"]["returns"]["npv"] == pytest.approx(sam.value("npv"))


@pytest.mark.parametrize("years", [3, 5, 7, 10, 15, 20])
def test_macrs_is_a_declining_balance_that_turns_straight(years):
    left, shares = 1.0, []
    for year in range(years + 1):
        rate = max((2 if years <= 10 else 1.5) / years, 1 / min(years - year + 0.5, years))
        shares.append(left * min(rate, 1) / (1 if year else 2))
        left -= shares[-1]
    found = depreciation_shares(f"macrs-{years}", 1, years + 1)
    np.testing.assert_allclose(found, [*shares, 0], atol=1e-4)
    assert found.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("life", [6.4, 10, 0.3, 30])
def test_replacements_are_depreciated_and_salvage_is_taxed(life):
    pv = {"life_years": life, "replacement": 1500, "depreciation": "straight-line-8"}
    site = taxed(pv)
    result, rate = mgjax.simulate(site, {"pv": 20}), 1.09 / 1.025 - 1
    times = [life * count for count in range(1, 99) if life * count < 20 - 1e-9]
    salvage = 30_000 * (len(times) + 1 - 20 / life)
    npc = 32_000 + sum(30_000 / (1 + rate) ** time for time in times)
    npc -= 0.75 * salvage / (1 + rate) ** 20
    for year in range(1, 21):  # half of the output is dumped, and earns nothing
        earned = 10 * SUN.sum() * 0.03 * 1.01 ** (year - 1) / 1.025**year * (year <= 10)
        npc += 0.75 * (400 - earned) / (1 + rate) ** year
    for bought, cost in [(0, 32_000), *((np.ceil(time - 1e-9), 30_000) for time in times)]:
        for year in np.minimum(bought + np.arange(1, 9), 20):
            npc -= 0.25 * cost / 8 / 1.025 ** (year - bought) / (1 + rate) ** year
    assert result.npc == pytest.approx(npc, rel=1e-12)
    assert npf.npv(rate, result.cash_flows.cost) == pytest.approx(npc, rel=1e-12)
    assert sum(result.finance["parts"].values()) == pytest.approx(npc, rel=1e-12)
    assert mgjax.evaluate(site, [20]).npc == pytest.approx(npc, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("salvage", ["discounted", "undiscounted"])
def test_a_tax_of_nothing_costs_what_the_closed_form_does(salvage):
    parts = {
        "generator": {"size": 20, "capital": 500, "life_hours": 7000, "om_per_hour": 0.02}
        | {"fuel_slope": 0.25, "fuel_price": 1.2, "fuel_escalation": 0.03, "grant_share": 0.1},
        "grid": {"size": 4, "import_price": 0.1, "fixed_charge": 9, "price_escalation": -0.01},
        "network": NETWORK,
    }
    project = {"years": 17, "salvage": salvage, "carbon_price": 30, "carbon_escalation": 0.02}
    project["carbon_steps"] = [{"after_years": 5, "price": 70}]
    plain, yearly = (
        mgjax.simulate(study(parts, project=project, finance=finance))
        for finance in ({}, {"tax_rate": 0})
    )
    for name, cost in plain.components.items():
        assert yearly.components[name] == pytest.approx(cost, rel=1e-12)
    np.testing.assert_allclose(yearly.cash_flows[plain.cash_flows.columns], plain.cash_flows, 1e-11)


def test_the_required_tariff_earns_the_target_on_the_project_and_on_the_equity():
    def at(price):
        keys = {"target_return": 0.15, "retail_escalation": 0.01, "retail_price": price}
        return mgjax.simulate(taxed({"life_years": 12}, keys), {"pv": 10})

    asked = at(0).finance
    earning = at(asked["required_tariff"])
    assert npf.irr(earning.cash_flows.net) == pytest.approx(0.15)
    assert earning.finance["returns"]["nominal_irr"] == pytest.approx(1.15 * 1.025 - 1)
    equity = at(asked["loan"]["required_tariff"]).cash_flows.equity_net
    assert npf.irr(equity) == pytest.approx(0.15)
    assert asked["loan"]["debt_cover"] == pytest.approx(earning.finance["loan"]["debt_cover"])
    assert f"{asked['required_tariff']:.4f}/kWh" in result_page(earning)


@pytest.mark.parametrize(("rate", "grace"), [(0.07, 0), (0.07, 2), (0.001, 0)])
def test_a_loan_agrees_with_numpy_financial(rate, grace):
    loan = {"share": 0.5, "rate": rate, "years": 10, "grace_years": grace}
    result = mgjax.simulate(taxed(finance={"loan": loan, "retail_price": 0.01}), {"pv": 10})
    found, term = result.finance["loan"], np.arange(1, 11 - grace)
    assert found["amount"] == pytest.approx(8000)
    assert found["payment"] == pytest.approx(-npf.pmt(rate, len(term), 8000))
    interest = [8000 * rate] * grace + list(-npf.ipmt(rate, term, len(term), 8000))
    assert found["interest"] == pytest.approx(interest)
    kwh = 10 * SUN.sum()
    income = (0.01 * kwh - 200) * 1.025**10 + 0.03 * 1.01**9 * kwh
    assert found["debt_cover"]["10"] == pytest.approx(income / found["payment"])
    short = any("does not cover the loan" in note for note in result.notes)
    assert short == (found["least_debt_cover"] < 1) == (rate > 0.01)


def test_the_bound_declines_tax_and_incentives_by_name():
    notes = " ".join(mgjax.lower_bound(taxed()).notes)
    assert "finance.tax_rate" in notes
    assert "components.pv.production_incentive" in notes


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("finance.tax_rate", 25, "write 0.25"),
        ("finance.depreciation", "macrs", "macrs-5"),
        ("finance.depreciation", 10, "straight-line-N"),
        ("components.pv.depreciation", [0.6, 0.6], "adds up to 1.2"),
        ("finance.loan.years", 21, "beyond project.years"),
        ("finance.loan.grace_years", 12, "no year"),
        ("project.inflation", None, "is missing"),
        ("project.discount_rate", 0.06, "Remove one"),
    ],
)
def test_faulty_keys_are_named(key, value, words):
    ((place, text),) = problems(taxed().with_overrides, {key: value}).items()
    assert words in text
    assert place == key.replace(".discount", ".nominal_discount")


def test_a_study_with_a_nominal_rate_can_be_rebuilt_from_its_result():
    project = taxed().spec.resolved()["project"]
    assert project["discount_rate"] == pytest.approx(1.09 / 1.025 - 1)
    assert solar(project=project).settings.project == taxed().settings.project


def test_a_loan_with_no_revenue_is_repaid_from_the_saving():
    finance = {"baseline": "grid", "loan": {"share": 0.5, "rate": 0.05, "years": 10}}
    site = solar({"grant_share": 0.3}, {"grant_share": 0.5}, finance=finance, format=2)
    found = mgjax.simulate(site, {"pv": 10}).finance
    payment = -npf.pmt(0.05, 10, 18_500)
    assert found["loan"]["least_debt_cover"] == pytest.approx((3 * SUN.sum() - 200) / payment)
    # A loan at the discount rate is worth nothing in itself.
    assert found["loan"]["returns"]["npv"] == pytest.approx(found["baseline"]["returns"]["npv"])


def test_biomass_earns_its_incentive_and_a_search_leaves_out_its_feedstock_after_tax():
    keys = {"size": 12, "efficiency": 0.3, "feedstock_price": 50, "feedstock_in_objective": False}
    keys["production_incentive"] = {"price": 0.01, "taxable": False}
    site = study({"biomass": keys}, finance={"tax_rate": 0.3})
    result, earned = mgjax.simulate(site), -npf.pv(0.05, 20, 876)
    assert result.npc == pytest.approx(0.7 * result.components["biomass"]["fuel"] - earned)
    assert mgjax.evaluate(site, []).npc == pytest.approx(-earned, rel=1e-4)


def test_equipment_that_a_grant_makes_profitable_in_itself_is_noted():
    for share, noted in ((0.9, True), (0.5, False)):
        site = solar({"grant_share": share, "om": 0, "life_years": 40}, {"grant_share": 1})
        notes = mgjax.simulate(site, {"pv": 10}).notes
        assert sum("stands idle" in note for note in notes) == noted


def test_land_is_taxed_only_on_its_gain():
    land = {"depreciation": "none", "life_years": 1e12, "om": 0, "grant_share": 0}
    found = mgjax.simulate(taxed(land | {"production_incentive": {"price": 0}}), {"pv": 10})
    gain = 20_000 * (1.025**20 - 1)  # inflation alone
    assert found.components["pv"]["tax"] == pytest.approx(0.25 * gain / 1.09**20)
    assert found.cash_flows.discounted_cost.sum() == pytest.approx(found.npc, rel=1e-12)


def diesel(load, tables=None, **finance):
    engine = {"type": "generator", "size": 30, "capital": 100, "fuel_slope": 0.25, "fuel_price": 1}
    return mgjax.build_study(
        {
            "project": {"years": 20},
            "series": {"load": load},
            "components": {"diesel": engine},
            "finance": {"target_return": 0.15} | finance,
        },
        tables,
    )


def test_of_two_irrs_the_target_is_given_and_both_are_noted():
    rising = {"components.diesel.fuel_escalation": 0.002}
    asked = mgjax.simulate(diesel({"values": 20}, rising))
    found = mgjax.simulate(
        diesel({"values": 20}, rising, retail_price=asked.finance["required_tariff"])
    )
    net = found.cash_flows.net
    assert npf.npv(-0.1, net) < 0 < npf.npv(0.1, net)  # so a second IRR lies between
    assert found.finance["returns"]["irr"] == pytest.approx(0.15)
    for result in (asked, found):
        assert sum("and 15.0%. Go by the NPV" in note for note in result.notes) == 1


def test_scenarios_share_one_tariff_and_the_worst_sets_the_debt_cover():
    hours = pd.date_range("2021-01-01", periods=2 * 8760, freq="h")
    load = {"values": pd.Series(np.repeat([4.0, 10.0], 8760), hours)}
    years = {"uncertainty": {"method": "history", "series": ["load"], "check": 0}}
    found = mgjax.simulate(diesel(load, years, loan={"share": 0.9, "rate": 0.1, "years": 20}))
    margin = -npf.pmt(0.15, 20, 3000) / (7 * 8760)
    assert found.finance["required_tariff"] == pytest.approx(0.25 + margin)
    loan = found.finance["loan"]
    assert loan["least_debt_cover"] == pytest.approx(4 * 8760 * margin / -npf.pmt(0.1, 20, 2700))
    assert any("with a probability of 0.5." in note for note in found.notes)
