"""Study files, and how their faults are reported."""

import pickle

import numpy as np
import pandas as pd
import pytest
from systems import HOURS, SUN, fixed_case, problems, study

import mgjax
from mgjax.catalogue import case_file

PV = {"size": 1, "profile": "sun"}
CARS = {"vehicles": 1, "daily_energy": 30, "max_power": 7}


def test_every_problem_is_listed_at_once():
    changes = {
        "finanse.retail_price": 5,
        "project.discount_rate": 5,
        "series.flow": {"file": "river.csv"},
        "series.spot": None,
        "components.pv.deratng": 3,
        "components.pv.om": -1,
        "components.wind.size": {"min": 9, "max": 2},
        "components.battery.charge_efficiency": 95,
        "components.battery.c_rate": float("nan"),
        "components.inverter.type": "invertor",
        "components.grid.capital": "1,200",
        "components.grid.export_price": "0.04",
        "search.algorithm": "bees",
    }
    expected = {
        "finanse": 'Did you mean "finance"?',
        "project.discount_rate": "write 0.06",
        "series.flow.file": "river.csv",
        "components.pv.deratng": 'Did you mean "derating"?',
        "components.pv.om": "Use 0 or more",
        "components.wind.size.min": "9 is above max, 2",
        "components.battery.charge_efficiency": "write 0.95",
        "components.battery.c_rate": "not a finite number",
        "components.inverter.type": 'Did you mean "inverter"?',
        "components.grid.capital": "no quotes",
        "components.grid.export_price": "remove its quotation marks",
        "components.grid.import_price": 'needs the series "spot"',
        "search.algorithm": "mfo, levy-mfo",
    }
    found = problems(fixed_case, "ohakune", changes)
    assert found.keys() == expected.keys()
    for place, words in expected.items():
        assert words in found[place]


def test_one_fault_in_a_component_does_not_hide_another():
    hydro = {"size": 1, "om": -1, "flow": "rivr"}
    found = problems(study, {"hydro": hydro}, series={"river": SUN})
    assert list(found) == [f"components.hydro.{key}" for key in ("om", "head", "flow")]


def test_a_study_keeps_its_own_copy_of_an_array():
    load = np.ones(HOURS)
    site = study({"grid": {}}, series={"load": load})
    load *= 5
    assert site.with_overrides({"series.load.scale": 2}).series.load.max() == 2


@pytest.mark.slow
def test_a_ghi_series_replaces_all_of_a_weather_files_sunshine():
    site = mgjax.load_study("sand-point", {"series.ghi": np.zeros(HOURS)})
    assert mgjax.simulate(site, dict.fromkeys(site.variables, 1)).operation["pv"]["output"] == 0


@pytest.mark.parametrize(
    ("parts", "place"),
    [
        ({}, ""),
        ({"pv": {"profile": "sun"}}, ".pv.size"),
        ({"pv": PV | {"size": True}}, ".pv.size"),
        ({"pv": PV | {"size": {"max": 3}, "unit_size": 5}}, ".pv.size"),
        ({"pv": PV | {"tilt": 30}}, ".pv.tilt"),
        ({"pv": {"size": 1}}, ".pv"),
        (
            {"pv": {"size": 1, "irradiance": "sun", "temperature_coefficient": -0.4}},
            ".pv.temperature_coefficient",
        ),
        ({"pv": PV | {"profile": "load"}}, ".pv.profile"),
        ({"wind": {"size": 1, "wind_speed": "sun", "cut_in": 13}}, ".wind.rated_speed"),
        ({"wind": {"size": 1, "wind_speed": "sun", "shear_exponent": 0.2}}, ".wind.hub_height"),
        (
            {"wind": {"size": 1, "wind_speed": "sun", "power_curve": [[5, 1], [3, 2]]}},
            ".wind.power_curve",
        ),
        ({"hydro": {"size": 1, "flow": "sun"}}, ".hydro.head"),
        ({"battery": {"size": 1, "soc_min": 0.3, "soc_initial": 0.2}}, ".battery.soc_initial"),
        ({"inverter": {}, "more": {"type": "inverter"}}, ".more"),
        ({"grid": {"capital": 5}}, ".grid.size"),
        ({"ev_charger": {}}, ".ev_charger.load"),
        ({"ev_charger": {"fleet": {"cars": CARS}}}, ".ev_charger.window"),
        (
            {"ev_charger": {"fleet": {"a": CARS}, "window": [1, 3]}},
            ".ev_charger.fleet.a.daily_energy",
        ),
        ({"pv": PV, "converter": {"serves": "pvs"}}, ".converter.serves"),
        ({"grid": {"size": 1}, "converter": {"serves": "grid", "size": 3}}, ".converter.size"),
        (
            {"battery": {"size": 1}, "converter": {"serves": "battery", "efficiency": 0.9}},
            ".converter.efficiency",
        ),
    ],
)
def test_a_fault_is_reported_once_at_its_place(parts, place):
    assert list(problems(study, parts, series={"sun": SUN})) == [f"components{place}"]


@pytest.mark.parametrize(
    ("load", "words"),
    [
        (np.ones(100), "has 100 values"),
        (np.where(np.arange(HOURS) == 50, np.nan, 1), "3 Jan 02:00"),
        (np.full(HOURS, np.inf), "1 Jan 00:00"),
        (["a"] * HOURS, "numbers"),
    ],
)
def test_bad_values_are_refused(load, words):
    assert words in problems(study, {"grid": {}}, series={"load": load})["series.load"]


def test_a_profile_in_the_wrong_unit_is_refused():
    assert "W/kW" in problems(study, {"pv": PV}, series={"sun": 900 * SUN})["series.sun"]


def test_series_come_from_arrays_and_pandas():
    leap = pd.date_range("2020-01-01", periods=8784, freq="h")
    series = {
        "load": {"values": pd.Series(leap.day * 1.0, leap), "unit": "MW", "scale": 2},
        "weather": pd.DataFrame({"ghi": 900 * SUN, "wind_speed": 5.0}),
    }
    site = study({"pv": {"size": np.float32(2)}}, series=series)
    np.testing.assert_array_equal(site.series.load, site.series.index.day * 2000)
    assert mgjax.simulate(site).operation["pv"]["output"] == pytest.approx(1.8 * SUN.sum())


def test_weather_scales_leave_temperature_alone():
    site = mgjax.load_study("sand-point")
    ratios = (
        site.with_overrides({"series.weather.scale.wind_speed": 2}).series.mean()
        / site.series.mean()
    )
    assert ratios.to_dict() == dict.fromkeys(site.series, 1) | {"wind_speed": 2}


def test_bounds_are_whole_units():
    site = study(
        {"pv": PV | {"size": {"min": 1, "max": 3.96}, "unit_size": 0.33}}, series={"sun": SUN}
    )
    assert site.bounds == {"pv": (1.32, 3.96)}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_file_may_be_saved_by_any_editor(tmp_path, encoding):
    text = case_file("hengam").read_text("utf-8").replace('"Hengam"', '"Hengām"')
    (tmp_path / "study.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    site = mgjax.load_study(tmp_path)
    assert (site.name, site.bounds) == ("Hengām", mgjax.load_study("hengam").bounds)


def test_broken_toml_names_its_line(tmp_path):
    (tmp_path / "a.toml").write_text("format = 1\nname = Ouessant\n")
    assert "line 2" in str(problems(mgjax.load_study, tmp_path / "a.toml"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("format =\u00a02", "no-break space"),
        ("name = \u201cA\u201d", "left double quotation mark"),
        ("```toml", "Remove the lines of ```"),
    ],
)
def test_what_pasting_leaves_in_a_study_is_named(tmp_path, line, words):
    (tmp_path / "a.toml").write_text(f"# \u00e9\n{line}\n", "utf-8")
    assert words in str(problems(mgjax.load_study, tmp_path / "a.toml"))


EXTREMES = {
    "lists": ("[" * 2000 + "]" * 2000, "nested"),
    "fewer lists": ("[" * 200 + "]" * 200, "nested"),
    "tables": ("{a=" * 2000 + "1" + "}" * 2000, "nested"),
    "dots": ("{" + "a." * 2000 + "a=1}", "nested"),
    "digits": ("9" * 5000, "too many digits"),
    "fewer digits": ("[-" + "9" * 400 + "]", "too many digits"),
    "hexadecimal": ("0x" + "f" * 5000, "too many digits"),
}


@pytest.mark.parametrize("key", ["project.years", "series.load.values"])
@pytest.mark.parametrize(("value", "words"), EXTREMES.values(), ids=EXTREMES)
def test_extreme_toml_is_refused_in_a_line(run, tmp_path, key, value, words):
    (tmp_path / "a.toml").write_text(f"format = 2\n{key} = {value}\n")
    for arguments in (["a.toml"], ["hengam", "--set", f"{key}={value}"]):
        status, _, error = run("check", *arguments)
        assert status == 2
        assert words in " ".join(error.split())
        assert len(error) < 300


def test_extremes_from_python_are_refused():
    endless = {}
    endless["project"] = endless
    assert "nested" in str(problems(mgjax.build_study, endless))
    assert "nested" in str(problems(mgjax.load_study, "hengam", {"a." * 2000 + "a": 1}))
    assert list(problems(mgjax.load_study, "hengam", {"search.seed": 10**5000})) == ["search.seed"]


def test_an_unknown_case_suggests_the_nearest():
    assert '"sand-point"' in problems(mgjax.load_study, "sandpoint")["sandpoint"]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["sand-point", "aotea-medlands"])
def test_a_results_resolved_study_gives_the_same_result(case):
    site = mgjax.load_study(case)
    design = dict.fromkeys(site.variables, 50)
    first = mgjax.simulate(site, design)
    again = mgjax.simulate(mgjax.build_study(first.provenance["study"]), design)
    assert again.to_dict() == first.to_dict()


def test_doubtful_defaults_are_noted():
    notes = " ".join(study({"grid": {}}, series={"spare": SUN}, project={}).notes)
    for words in ("project.years", "project.discount_rate", "imports are free", "series.spare"):
        assert words in notes


def test_studies_and_errors_cross_processes():
    site = mgjax.load_study("hengam")
    assert pickle.loads(pickle.dumps(site)).series.equals(site.series)
    error = mgjax.InputError(mgjax.Problem("here", "wrong", "Mend it."))
    assert str(pickle.loads(pickle.dumps(error))) == "here: wrong. Mend it."
