"""Figures published by other tools, and by the papers."""

import numpy as np
import pytest
from systems import study, year

import mgjax
from experiments.papers import hengam, totarabank
from mgjax import economics

pytestmark = pytest.mark.extra_simulations(False)


def test_ouessant_as_in_microgrids_jl(reference_data):
    path = reference_data.parent / "studies" / "ouessant.toml"
    result = mgjax.simulate(mgjax.load_study(path))
    assert result.npc == pytest.approx(28_353_000.76, rel=1e-6)
    assert round(result.lcoe, 6) == 0.296933
    assert result.annual["fuel_litres"] == pytest.approx(670_880.8, rel=1e-6)
    assert result.operation["diesel"]["running_hours"] == 3327
    assert round(result.operation["battery"]["cycles"], 3) == 209.084
    assert result.energy["dumped"] == pytest.approx(2_047_721.35, rel=1e-6)
    undiscounted = mgjax.simulate(mgjax.load_study(path, {"project.discount_rate": 0}))
    assert undiscounted.npc == pytest.approx(41_697_168.05, rel=1e-6)


def test_the_synthetic_week_of_microgrids_jl():
    t = np.arange(168)
    components = {
        "pv": {"size": 1000, "profile": "sun"},
        "generator": {"size": 500, "fuel_intercept": 0.05, "fuel_slope": 0.24},
        "battery": {
            "size": 6000,
            "charge_efficiency": 0.95,
            "discharge_efficiency": 1 / 1.05,
            "soc_min": 1 / 6,
            "soc_initial": 1 / 3,
        },
    }
    sun = year(*(1 - np.cos(2 * np.pi * t / 24)) / 2)
    result = mgjax.simulate(study(components, year(*1000 * (1 - t / 168)), series={"sun": sun}))
    generator = result.operation["generator"]
    assert result.energy["unmet"] == pytest.approx(4_988.236510, abs=1e-6)
    assert result.energy["dumped"] == pytest.approx(17_000.899764, abs=1e-6)
    assert generator["output"] == pytest.approx(17_702.870932, abs=1e-6)
    assert generator["fuel_litres"] == pytest.approx(5_448.689024, abs=1e-6)
    assert generator["running_hours"] == 48


def test_the_net_present_cost_in_homers_manual():
    def npc(life):
        keys = {"capital": 96_000, "replacement": 48_000, "om": 2_471, "fuel": 34_969}
        return economics.present_cost(rate=0.06, years=25, wear=1 / life, **keys).npc

    # The manual prints the life rounded, as 3.52 years.
    assert npc(3.525) < 725_240 < npc(3.515)


def test_the_capital_recovery_factor_in_homers_manual():
    assert round(float(economics.crf(0.07, 5)), 4) == 0.2439


@pytest.mark.slow
def test_totarabanks_published_design_has_the_papers_flows():
    result = mgjax.simulate(mgjax.load_study("totarabank"), totarabank.PUBLISHED)
    ours = totarabank.figures(result)
    assert result.feasible
    assert ours["dumped"] < 10
    assert ours["net export"] == pytest.approx(70_218, rel=0.1)
    assert ours["equipment"] == pytest.approx(123_012, rel=0.005)
    assert result.operation["battery"]["life_years"] == pytest.approx(15)
    assert result.constraints["generation_size_max"] == {"limit": 47.5, "value": 47.5, "met": True}
    # The experiment finds this loss as what is left over, so check it against the inverter's flow.
    flow = result.hourly["inverter"]
    lost = flow.clip(lower=0).sum() * (1 / 0.96 - 1) - flow.clip(upper=0).sum() * 0.04
    assert ours["inverter's loss"] == pytest.approx(lost)


@pytest.mark.slow
def test_hengams_published_design_costs_what_its_table_1_implies():
    annuity, tenth_year = (1 - 1.06**-20) / 0.06, 1.06**-10
    capital = 45 * 30_000 + 686 * 700 + 3 * 6000 + (59 * 1229 + 338 * 300) * (1 + tenth_year)
    yearly = 45 * 600 + 686 * 14 + 3 * 25 + 59 * 10 + 338 * 10
    result = mgjax.simulate(mgjax.load_study("hengam"), hengam.design_of(hengam.TABLE_2["mfo"]))
    assert result.npc == pytest.approx(capital + yearly * annuity)  # the paper has 4,509,119
