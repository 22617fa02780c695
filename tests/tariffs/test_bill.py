"""The bill, against SAM's and REopt's."""

import json
import warnings
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

from mgjax import economics
from mgjax.tariffs import Tariff, read_tariff
from tests.oracles.sam import OPTIONS, TIMES, random_record, sam_bills, site

CENT = 0.005
ONE_PERIOD = {
    f"energy{days}schedule": np.zeros((12, 24), int).tolist() for days in ("weekday", "weekend")
}


def biller(given):
    """A function from a site's load and generation, with no storage, to its bills."""
    with warnings.catch_warnings(action="ignore"):
        tariff = given if isinstance(given, Tariff) else read_tariff(given)
    quick = {"xla_backend_optimization_level": 0}
    call = jax.jit(partial(economics.bill, tariff), compiler_options=quick)

    def bills_of(load, generated):
        flows = np.maximum(load - generated, 0), np.maximum(generated - load, 0)
        flows = (load, generated + 0 * load) if tariff.metering == "buy-all-sell-all" else flows
        with jax.enable_x64(True):
            return jax.device_get(call(*flows))

    return bills_of


def bills(given, load, generated=0.0):
    return biller(given)(load, generated)


@pytest.mark.parametrize("metering", OPTIONS)
@pytest.mark.parametrize("unit", ["kWh", "kWh daily", "kWh/kW", "kWh/kW daily"])
def test_random_tariffs_equal_sam(metering, unit):
    rng = np.random.default_rng([OPTIONS[metering], len(unit)])
    record = random_record(rng, unit)
    bills_of = biller(record | {"metering": metering})
    for pv_share in (0, 0.7, 1.5):
        load, pv = site(rng, pv_share)
        theirs = sam_bills(record, load, pv, ur_metering_option=OPTIONS[metering])
        assert bills_of(load, pv).total == pytest.approx(theirs, abs=CENT)


def test_the_true_up_pays_for_the_years_surplus_as_in_sam():
    rng = np.random.default_rng(1)
    record, (load, pv) = random_record(rng), site(rng, 1.4)
    tariff = read_tariff(record).with_export_price(0.04)
    ours = bills(tariff, load, pv)
    assert ours.true_up[11] < -1000
    theirs = sam_bills(record, load, pv, ur_nm_yearend_sell_rate=0.04)
    assert np.sum(ours, 0) == pytest.approx(theirs, abs=CENT)


@pytest.mark.parametrize("metering", ["net-metering", "net-metering-money", "net-billing-rollover"])
def test_a_true_up_in_spring_equals_sams_later_years(metering):
    rng = np.random.default_rng(2)
    record, (load, pv) = random_record(rng), site(rng, 1.6)
    ours = bills(record | {"metering": metering, "true_up_month": 4}, load, pv).total
    theirs = sam_bills(
        record, load, pv, 3, ur_metering_option=OPTIONS[metering], ur_nm_credit_month=3
    )
    assert ours == pytest.approx(theirs, abs=CENT)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("unit", "metering"),
    [("kWh/kW", "net-metering"), ("kWh/kW daily", "net-metering"), ("kWh/kW daily", "net-billing")],
)
@pytest.mark.parametrize(
    "lookback", [{"lookbackrange": 4}, {"lookbackmonths": [n in (5, 6, 7) for n in range(12)]}]
)
def test_ratchets_and_tiers_per_kw_equal_sams_later_years(unit, metering, lookback):
    rng = np.random.default_rng(len(unit))
    record, (load, pv) = random_record(rng, unit), site(rng, 0.4)
    record = {key: value for key, value in record.items() if not key.startswith(("dem", "min"))}
    ours = bills(record | lookback | {"lookbackpercent": 0.9, "metering": metering}, load, pv)
    # PySAM's converter loses the months, and bills only a share of the month's own peak.
    ratchet = {
        "ur_enable_billing_demand": 1,
        "ur_billing_demand_minimum": 0,
        "ur_billing_demand_lookback_period": lookback.get("lookbackrange", 11),
        "ur_billing_demand_lookback_percentages": [
            [90 * counts, 1] for counts in lookback.get("lookbackmonths", [1] * 12)
        ],
        "ur_dc_billing_demand_periods": [[1, 1]],
    }
    # Where SAM looks back into the year before, it goes a month further than it is asked to.
    alike = slice(lookback.get("lookbackrange", -1) + 1, None)
    theirs = sam_bills(record, load, pv, 2, ur_metering_option=OPTIONS[metering], **ratchet)
    assert ours.total[alike] == pytest.approx(theirs[alike], abs=CENT)
    assert ours.flat_demand.sum() > bills(record, load, pv).flat_demand.sum() + 100


def test_steps_within_blocks_per_kw_equal_sam():
    tiers = [(0, 200, "kWh/kW"), (0.14, 3_000, "kWh"), (0.12, 20_000, "kWh"), (0.1, 1e38, "kWh")]
    tiers += [(0.05, 400, "kWh/kW"), (0.03, 1e38, "kWh/kW")]
    record = {"energyratestructure": [[{"rate": r, "max": m, "unit": u} for r, m, u in tiers]]}
    record |= ONE_PERIOD
    load, pv = site(np.random.default_rng(3), 0)
    assert bills(record, load).total == pytest.approx(sam_bills(record, load, pv), abs=CENT)


def _as_version_8(path):
    """The record in the only spelling that PySAM's converter reads in full."""
    data = json.loads(path.read_text())
    record = (
        data["items"][0]
        if "items" in data
        else data.get("ElectricTariff", {}).get("urdb_response", data)
    )
    record = {key.lower(): value for key, value in record.items()}
    if "fixedmonthlycharge" in record:
        record |= {
            "fixedchargefirstmeter": record["fixedmonthlycharge"],
            "fixedchargeunits": "$/month",
        }
    for key in [key for key in record if key.endswith("schedule")]:
        record[key] = np.array(record[key], int).tolist()
    return record


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "pysam_urdb_v7",
        "reopt_incentives",
        "reopt_leap_year",
        "reopt_tiered_tou_demand",
        "sce_tou_8_d",
        "sdge_al_tou",
        "smud_ci_tod3",
    ],
)
def test_real_tariffs_equal_sam(reference_data, name):
    path = reference_data / f"tariffs/{name}.json"
    load = 2e6 * np.loadtxt(reference_data / "doe_medium_office_san_francisco.txt")
    sun, record = site(np.random.default_rng(4), 1)[1], _as_version_8(path)
    bills_of = biller(path)
    for pv_share in (0, 0.5, 1.2):
        pv = sun * pv_share * load.sum() / sun.sum()
        if name == "sce_tou_8_d" and pv_share > 1:  # SAM drops a surplus in its weekend period
            pv = np.where((TIMES.day_of_week >= 5) & (TIMES.hour >= 16), 0, pv)
        ours, theirs = bills_of(load, pv), sam_bills(record, load, pv)
        # SAM spreads a daily charge evenly over the months.
        assert ours.total - ours.fixed + ours.fixed.mean() == pytest.approx(theirs, abs=CENT)


def test_reopts_tiered_demand_charges(reference_data):
    found = bills(
        reference_data / "tariffs/reopt_tiered_tou_demand.json", np.full(8760, 1e6 / 8760)
    )
    assert (found.flat_demand + found.window_demand).sum() == pytest.approx(9_238.36, abs=CENT)


def test_a_surplus_in_a_weekend_period_rolls_over():
    """SAM drops it, as it matches periods by four hours of a weekday."""
    tariff = {
        "energy": [{"rate": 0.1}, {"rate": 0.3, "days": "weekends"}],
        "metering": "net-metering",
    }
    weekend = np.asarray(TIMES.day_of_week >= 5)
    load, pv = 1.0 * weekend * (TIMES.month == 2), 0.5 * weekend * (TIMES.month == 1)
    assert bills(tariff, load, pv).total.sum() == pytest.approx(0.3 * (load.sum() - pv.sum()))


def test_a_negative_energy_charge_is_paid_out_under_net_metering():
    """SAM bills it as zero."""
    tariff = {"energy": [{"rate": 0.1}, {"rate": -0.02, "months": [4]}], "metering": "net-metering"}
    assert bills(tariff, np.ones(8760)).total[3] == pytest.approx(-0.02 * 720)


def test_a_month_in_credit_pays_the_minimum_and_keeps_its_credit_as_in_sam():
    record = {"energyratestructure": [[{"rate": 0.1, "sell": 0.1, "unit": "kWh"}]]} | ONE_PERIOD
    record |= {"mincharge": 50, "minchargeunits": "$/month"}
    load, pv = site(np.random.default_rng(6), 1.5)
    ours = bills(record | {"metering": "net-billing"}, load, pv)
    assert (ours.minimum[5], ours.total[5] < 0) == (50, True)
    assert ours.total == pytest.approx(sam_bills(record, load, pv, ur_metering_option=2), abs=CENT)


def test_credit_that_expires_caps_what_exports_earn():
    load, pv = site(np.random.default_rng(5), 3)
    tariff = {"energy": [{"rate": 0.2}], "metering": "net-metering-money"}
    assert bills(tariff, load, pv).total.sum() == pytest.approx(
        0.2 * (load.sum() - pv.sum()), rel=0.02
    )
    assert 0 <= bills(tariff | {"credit_expires": True}, load, pv).total.sum() < 0.02 * load.sum()


def test_daily_charges_fuel_adjustments_and_a_ratchet_on_a_window():
    evening = [[int(17 <= hour < 21) for hour in range(24)]] * 12
    record = {
        "energyratestructure": [[{"rate": 0.1}]],
        "fueladjustmentsmonthly": [0.02] + [0] * 11,
        "demandratestructure": [[{"rate": 0}], [{"rate": 0.5}]],
        "demandweekdayschedule": evening,
        "demandweekendschedule": evening,
        "demandrateunit": "kW daily",
        "demandratchetpercentage": [0.5] * 12,
        "fixedchargefirstmeter": 2,
        "fixedchargeunits": "$/day",
    }
    load = np.full(8760, 10.0)
    load[TIMES.get_indexer(["2001-07-02 18:00", "2001-07-02 09:00"])] = 40, 90
    found = bills(record, load)
    assert found.energy[:2] == pytest.approx([7440 * 0.12, 6720 * 0.1])
    assert found.window_demand[[1, 6]] == pytest.approx([20 * 0.5 * 28, 40 * 0.5 * 31])
    assert found.fixed[:2] == pytest.approx([62, 56])


@pytest.mark.slow
def test_the_bill_has_gradients_and_takes_a_batch():
    tiers = [{"rate": 0.1, "up_to": 1000}, {"rate": 0.3}]
    tariff = read_tariff({"energy": [{"tiers": tiers}]})
    slope = jax.vmap(jax.grad(lambda kw: economics.bill(tariff, kw * np.ones(8760)).total.sum()))
    assert slope(np.array([1.0, 2.0])) == pytest.approx([876, 2628], rel=1e-4)


def test_times_must_fit():
    tariff, two_years = read_tariff({"fixed_per_day": 1}), pd.date_range("2021", "2023", freq="h")
    with pytest.raises(ValueError, match="one value for each of its 8,760"):
        economics.bill(tariff, np.ones(24))
    with pytest.raises(ValueError, match="an hour apart"):
        economics.bill(tariff, np.ones(96), times=pd.date_range("2021", periods=96, freq="15min"))
    with pytest.raises(ValueError, match="at most one year"):
        economics.bill(tariff, np.ones(len(two_years)), times=two_years)
