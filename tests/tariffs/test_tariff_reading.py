"""Reading URDB files and typed tariffs."""

import json

import numpy as np
import pytest
from systems import problems, study

import mgjax
from mgjax.analysis.checkpoint import fingerprint
from mgjax.cli.overview import facts
from mgjax.tariffs import Tier, read_tariff
from mgjax.tariffs.periods import Windows
from tests.oracles.sam import random_record

EVENING = [[int(16 <= hour < 21) for hour in range(24)]] * 12
RECORD = {
    "label": "one",
    "name": "Evening peak",
    "energyratestructure": [[{"rate": 0.1, "adj": 0.02}], [{"rate": 0.3, "sell": 0.05}]],
    "energyweekdayschedule": EVENING,
    "energyweekendschedule": [[0] * 24] * 12,
    "flatdemandstructure": [[{"rate": 9, "max": 100}, {"rate": 5}]],
    "flatdemandmonths": [0] * 12,
    "fixedchargefirstmeter": 30,
    "fixedchargeunits": "$/month",
    "dgrules": "Net Billing Instantaneous",
}
TYPED = {
    "energy": [
        {"rate": 0.1 + 0.02},
        {"rate": 0.3, "sell": 0.05, "hours": [16, 21], "days": "weekdays"},
    ],
    "demand": [{"tiers": [{"rate": 9, "up_to": 100}, {"rate": 5}]}],
    "fixed_per_month": 30,
}
BULK = {
    "_id": {"$oid": "one"},
    "rateName": "Evening peak",
    "energyRateStrux": [{"energyRateTiers": x} for x in RECORD["energyratestructure"]],
    "energyWeekdaySched": EVENING,
    "energyWeekendSched": RECORD["energyweekendschedule"],
    "flatDemandStrux": [{"flatDemandTiers": RECORD["flatdemandstructure"][0]}],
    "flatDemandMonths": [0.0] * 12,
    "fixedChargeFirstMeter": {"$numberInt": "30"},
    "fixedChargeUnits": "$/month",
    "dgRules": "Net Billing Instantaneous",
    "endDate": None,
}
OTHER = {"label": "two", "fixedmonthlycharge": 5}


def with_tariff(tariff, **grid):
    return study({"grid": {"tariff": tariff} | grid})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (json.dumps(RECORD), "utf-8"),
        (json.dumps(RECORD, indent=2), "utf-16"),
        (json.dumps({"items": [OTHER, RECORD]}), "utf-8-sig"),
        (json.dumps([BULK, OTHER]), "utf-8"),
        (f"{json.dumps(OTHER)}\r\n{json.dumps(BULK)}\r\n", "utf-8"),
        (json.dumps({"ElectricTariff": {"urdb_response": RECORD}}), "utf-8"),
        (json.dumps(RECORD | {"utility": "Électricité"}, ensure_ascii=False), "cp1252"),
    ],
)
def test_every_form_of_file_gives_what_is_typed(tmp_path, text, encoding):
    (tmp_path / "t.json").write_text(text, encoding)
    assert read_tariff({"file": str(tmp_path / "t.json"), "label": "one"}) == read_tariff(TYPED)


def test_a_record_can_be_typed_and_keys_beside_it_take_its_place():
    arrays = RECORD | {"energyweekdayschedule": np.array(EVENING)}
    assert read_tariff(RECORD) == read_tariff(arrays) == read_tariff(TYPED)
    changed = read_tariff(RECORD | {"metering": "net-metering", "demand": [], "fixed_per_day": 2})
    assert (changed.metering, changed.demand, changed.fixed[1]) == ("net-metering", (), 56)


def test_version_7_has_its_own_fixed_and_minimum_charges():
    older = {"fixedmonthlycharge": 7, "minmonthlycharge": 9, "annualmincharge": 200}
    tariff = read_tariff({"energyratestructure": [[{"rate": 1}]], "usenetmetering": False} | older)
    assert (tariff.fixed, tariff.minimum) == ((7,) * 12, (9,) * 12)
    assert (tariff.yearly_minimum, tariff.metering) == (200, "net-billing")


@pytest.mark.parametrize(
    ("change", "place"),
    [
        ({"energyweekdayschedule": EVENING[:11]}, "energyweekdayschedule"),
        ({"energyweekdayschedule": [*EVENING[:11], [0] * 23]}, "energyweekdayschedule[11]"),
        ({"energyweekendschedule": [[0] * 23 + [2]] * 12}, "energyweekendschedule[0][23]"),
        ({"energyweekendschedule": [[0.5] * 24] * 12}, "energyweekendschedule[0][0]"),
        ({"energyweekendschedule": None}, "energyweekendschedule"),
        ({"energyratestructure": None}, "energyratestructure"),
        ({"energyratestructure": [[{"rate": "0,1"}]]}, "energyratestructure[0][0].rate"),
        ({"energyratestructure": [[{"rate": np.nan}]]}, "energyratestructure[0][0].rate"),
        ({"energyratestructure": [[{"rat": 1}]]}, "energyratestructure[0][0]"),
        ({"energyratestructure": [[]]}, "energyratestructure[0]"),
        ({"flatdemandstructure": [[{"rate": 1}, {"rate": 2}]]}, "flatdemandstructure[0][0].max"),
        (
            {"flatdemandstructure": [[{"rate": 1, "max": 9}, {"rate": 2, "max": 5}, {"rate": 3}]]},
            "flatdemandstructure[0][1].max",
        ),
        (
            {
                "energyratestructure": [
                    [{"rate": 2, "max": 9}, {"rate": 1, "unit": "kWh/kW"}, {"rate": 3}]
                ]
            },
            "energyratestructure[0]",
        ),
        ({"flatdemandmonths": [1] * 12}, "flatdemandmonths[0]"),
        ({"flatdemandunit": "MW"}, "flatdemandunit"),
        ({"fixedchargeunits": "$/week"}, "fixedchargeunits"),
        ({"fixedChargeFirstMeter": 31}, "fixedchargefirstmeter"),
        ({"dgrules": "Feed-in"}, "dgrules"),
        ({"lookbackpercent": -1}, "lookbackpercent"),
    ],
)
def test_a_malformed_record_is_refused_by_its_field(change, place):
    assert list(problems(with_tariff, RECORD | change)) == [f"components.grid.tariff, {place}"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is not valid JSON"),
        ("<html>", "is not valid JSON"),
        ("[" * 100_000, "is not valid JSON"),
        ('{"fixedmonthlycharge": 1, "fixedmonthlycharge": 2}', "is given twice"),
        ('{"items": []}', "holds no tariff"),
        ('{"error": {"code": "API_KEY_MISSING"}}', "API_KEY_MISSING"),
        ('{"items": [{"name": "brief"}]}', "detail=full"),
        (json.dumps([RECORD, OTHER]), 'one ("Evening peak"), two'),
    ],
    ids=range(8),
)
def test_a_file_with_no_one_tariff_is_refused(tmp_path, text, words):
    (tmp_path / "t.json").write_text(text)
    (said,) = problems(with_tariff, str(tmp_path / "t.json")).values()
    assert words in said


@pytest.mark.parametrize(
    ("tariff", "place"),
    [
        ("absent.json", ""),
        (3, ""),
        ({}, ".file"),
        ({"energy": [{"rate": 1, "days": "weekdays"}]}, ".energy"),
        ({"energy": [{"value": 1}]}, ".energy[0].value"),
        ({"energy": [{"tiers": [{"rate": 1, "up_to": 5}]}]}, ".energy[0].tiers"),
        ({"energy": [{"rate": 4, "hours": [16, 21]}, {"rate": 1}]}, ".energy[0]"),
        ({"demand": [{"rate": 1, "hours": [17, 17]}]}, ".demand[0].hours"),
        ({"energy": [{"rate": 1}], "credit_expires": True}, ".credit_expires"),
        ({"energy": [{"rate": 1}], "daylight_saving": True}, ".daylight_saving"),
        ({"demand": [{"rate": 1, "days": ["monday"]}]}, ".demand[0].days[0]"),
        ({"demand": [{"rate": 1}], "ratchet": {"share": 80}}, ".ratchet.share"),
    ],
)
def test_a_typed_fault_is_refused_by_its_key(tariff, place):
    assert list(problems(with_tariff, tariff)) == [f"components.grid.tariff{place}"]


def test_what_is_left_out_of_the_bill_is_named():
    more = {"coincidentratestructure": [[{"rate": 4}]], "demandReactPwrCharge": 0.25, "levy": 2}
    harmless = {"sector": "Commercial", "fixedattrs": [], "other": 0, "lookbackmonths": [0] * 12}
    notes = with_tariff(RECORD | more | harmless).notes
    named = [note.split('"')[1] for note in notes if "WARNING: the bill leaves out" in note]
    assert named == list(more)
    with pytest.warns(UserWarning, match="levy"):
        read_tariff(RECORD | {"levy": 2})


def test_a_file_with_no_rule_for_exports_has_sams_unless_they_have_a_price():
    def read(**keys):
        grid = {"tariff": RECORD | {"dgrules": None}} | keys
        return study({"grid": grid, "battery": {"size": 1}})

    assumed, priced = read(), read(export_price=0)
    assert any("net metering is assumed" in note for note in assumed.notes)
    assert priced.components["grid"].whole_tariff().metering == "net-billing"
    for one in (assumed, priced):  # as a result records it
        again = study(one.spec.resolved()["components"])
        assert again.components["grid"].whole_tariff() == one.components["grid"].whole_tariff()


def test_net_metering_takes_no_series_of_export_prices():
    grid = {"tariff": TYPED | {"metering": "net-metering"}, "export_price": "spot"}
    found = problems(study, {"grid": grid}, series={"spot": {"values": 0.1}})
    assert list(found) == ["components.grid.export_price"]


@pytest.mark.parametrize(("unit", "kw"), [("kVA", 0.8), ("hp", 0.7457)])
def test_other_units_of_demand_become_kw(unit, kw):
    grid = with_tariff(RECORD | {"flatdemandunit": unit}, power_factor=0.8).components["grid"]
    assert grid.whole_tariff().demand[0].tiers == (Tier(9 / kw, limit=100 * kw), Tier(5 / kw))


@pytest.mark.parametrize(
    ("unit", "kwh"),
    [("kWh/hp", 12 * 10 / 0.7457), ("kWh/kVA", 12 * 10 / 0.8), ("kWh/hp daily", 3650 / 0.7457)],
)
def test_a_tier_may_be_for_each_hp_or_kva(unit, kwh):
    """`kwh` is what a limit of 1 comes to in a year, at a steady 10 kW."""
    tiers = [{"rate": 0.3, "max": 7, "unit": unit}, {"rate": 0.1}]
    site = with_tariff({"energyratestructure": [tiers]}, power_factor=0.8)
    paid = mgjax.economics.bill(site.components["grid"].whole_tariff(), np.full(8760, 10.0))
    assert paid.total.sum() == pytest.approx(87_600 * 0.1 + 7 * kwh * 0.2, rel=1e-5)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"servicetype": "Delivery"}, "WARNING: it is for delivery only"),
        ({"serviceType": "energy"}, "Add the charges for delivery"),
        ({"enddate": 1_500_000_000}, "ended on 2017-07-14"),
        ({"endDate": {"$date": "2017-07-14T00:00:00Z"}}, "ended on 2017-07-14"),
        ({"endDate": {"$date": {"$numberLong": "1500000000000"}}}, "ended on 2017-07-14"),
        ({"servicetype": "Delivery with Standard Offer", "enddate": 9_000_000_000}, None),
    ],
)
def test_a_partial_or_ended_rate_is_noted(folder, fields, words):
    notes = with_tariff(folder.write(json.dumps(RECORD | fields), "rate.json")).notes
    assert [words in note for note in notes] == [True] * bool(words)


def test_seasons_share_their_demand_windows():
    tariff = read_tariff(random_record(np.random.default_rng(0)))
    windows = Windows.of(tariff)
    assert (len(tariff.demand), len(windows.covers)) == (8, 4)
    for charge, own in zip(tariff.demand, windows.of_charge, strict=True):
        covered = windows.covers[own, range(12)]
        assert np.array_equal(covered[charge.months], charge.hours.table[charge.months])


def test_check_shows_the_tariff_as_it_was_read():
    night = {"rate": 2, "hours": [22, 6], "days": ["sat", "sun", "mon"], "months": [11, 12, 1]}
    shown = facts(with_tariff(TYPED | {"demand": [*TYPED["demand"], night]}))["tariff"]
    assert [tuple(row.values()) for row in shown["charges"]][:-1] == [
        ("energy", "weekdays 21-16 h and weekends", "0.12/kWh"),
        ("energy", "weekdays 16-21 h", "0.3/kWh"),
        ("export", "weekdays 16-21 h", "0.05/kWh"),
        ("demand", "always", "9/kW up to 100 kW, then 5"),
        ("demand", "Nov-Jan Sat-Mon 22-6 h", "2/kW"),
        ("fixed", "each month", "30"),
    ]


def test_the_file_is_beside_the_study_and_is_part_of_its_fingerprint(tmp_path):
    def load(record):
        (tmp_path / "t.json").write_text(json.dumps(record))
        tables = with_tariff(TYPED).tables
        return mgjax.build_study(tables, {"components.grid.tariff": "t.json"}, folder=tmp_path)

    first = load(RECORD)
    assert fingerprint(first) == fingerprint(load(RECORD)) != fingerprint(load(OTHER))
    changed = first.with_overrides({"components.grid.tariff.minimum_per_year": 3})
    tariff = changed.components["grid"].whole_tariff()
    assert (tariff.yearly_minimum, tariff.fixed[0]) == (3, 30)


def test_a_load_that_the_tariff_is_not_for_is_noted():
    notes = with_tariff(RECORD | {"mindemand": 500, "maxdemand": "n/a"}).notes
    assert any("at least 500 kW, and this load's is 10 kW" in note for note in notes)


def test_free_energy_and_a_dropped_rate_are_warned_of():
    assert any("kWh are free" in x for x in with_tariff({"demand": [{"rate": 10}]}).notes)
    assert not with_tariff({"fixedmonthlycharge": 5, "energy": [{"rate": 0.1}]}).notes
    tiers = [{"rate": 0.2, "max": 200, "unit": "kWh/kW"}, {"rate": 0.1, "max": 50, "unit": "kWh"}]
    notes = with_tariff({"energyratestructure": [[*tiers, {"rate": 0.05}]]}).notes
    assert any("the rate 0.2 of a kWh/kW tier is left out" in note for note in notes)


def test_an_undated_year_changes_its_clocks_by_todays_rules():
    calendar = study({"grid": {}}, site={"timezone": "America/Los_Angeles"}).calendar
    times = calendar.times(daylight_saving=True)
    summer = times[times != calendar.times(daylight_saving=False)]
    assert [f"{summer[end]:%a %d %b}" for end in (0, -1)] == ["Sun 11 Mar", "Sun 04 Nov"]
