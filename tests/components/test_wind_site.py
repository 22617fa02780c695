"""The air's density, and the height of the wind series."""

import json

import numpy as np
import pytest
from forms import YEAR
from numpy.testing import assert_allclose
from systems import HOURS, problems, study

import mgjax
from mgjax.engine.model import model_of

CURVE = [[3, 0], [6, 20], [9, 70], [12, 100], [25, 100]]
SPEED = np.linspace(0, 30, HOURS).round(2)
THIN = 0.9091 / 1.225  # at 3,000 m, from the table of the International Standard Atmosphere


def turbine(keys=None, speed=SPEED, **tables):
    parts = {"wind": {"size": 100} | (keys or {})}
    return study(parts, series={"wind_speed": speed}, **{"format": 2} | tables)


def output(site):
    return model_of(site).inputs.components["wind"]["resource"]


@pytest.fixture
def nasa(folder):
    head = (
        "-BEGIN HEADER-\nNASA/POWER Hourly Data\nDates: 01/01/2023 through 12/31/2023 in LST\n"
        "Location: Latitude 9.0   Longitude 45.0\n"
        "Elevation from MERRA-2: Average for 0.5 x 0.625 degree lat/lon region = 3000 meters\n"
        "WS10M     Wind Speed at 10 Meters (m/s)\nWS50M     Wind Speed at 50 Meters (m/s)\n"
        "-END HEADER-\nYEAR,MO,DY,HR,WS10M,WS50M\n"
    )
    rows = zip(YEAR.strftime("%Y,%m,%d,%H"), SPEED, strict=True)
    text = head + "".join(f"{time},{speed / 2},{speed}\n" for time, speed in rows)
    return {"file": folder.write(text), "column": "WS50M"}


def test_power_below_the_rating_is_in_proportion_to_the_density():
    high = turbine({"cut_in": 0}, site={"elevation": 3000})
    expected = np.minimum(THIN * (SPEED / 12) ** 3, 1) * (SPEED <= 25)
    assert_allclose(output(high), expected, rtol=2e-4)
    assert "0.909 kg/m³" in " ".join(high.notes)
    dense = turbine({"cut_in": 0, "air_density": 1.4}, site={"elevation": 3000})
    assert_allclose(output(dense), np.minimum(1.4 / 1.225 * (SPEED / 12) ** 3, 1) * (SPEED <= 25))


def test_format_1_takes_an_elevation_that_is_typed():
    sites = (turbine(site={"elevation": 3000}, format=format) for format in (1, 2))
    assert_allclose(*map(output, sites))


def test_a_profile_has_no_density():
    parts = {"wind": {"size": 1, "profile": "wind"}}
    site = study(parts, series={"wind": SPEED / 30})
    changes = {"components.wind.air_density": 1}
    assert list(problems(site.with_overrides, changes)) == list(changes)


def test_a_file_gives_the_height_and_the_elevation(nasa):
    site = turbine({"power_curve": CURVE, "hub_height": 50}, nasa)
    expected = np.interp(SPEED * THIN ** (1 / 3), *np.transpose(CURVE)) * (SPEED <= 25)
    assert_allclose(100 * output(site), expected, atol=0.01)
    assert "height" not in " ".join(site.notes)

    old = site.with_overrides({"format": 1})
    assert_allclose(100 * output(old), np.interp(SPEED, *np.transpose(CURVE), right=0))
    grid = {"type": "grid", "import_price": 1, "export_price": 1}
    notes = mgjax.simulate(old.with_overrides({"components.grid": grid})).notes
    assert any(note.startswith("components.wind.air_density is 1.225") for note in notes)


def test_a_height_that_is_only_assumed_is_noted():
    assert "taken as 10 m" in " ".join(turbine({"hub_height": 40}).notes)
    assert "no hub_height" in " ".join(turbine().notes)
    assert "height" not in " ".join(turbine({"hub_height": 40, "measurement_height": 10}).notes)


def test_check_shows_the_height(run, nasa, tmp_path):
    (tmp_path / "study.toml").write_text(
        "[series]\nload = { values = 1 }\nwind_speed = { file = 'data.csv', column = 'WS50M' }\n"
        "[components.wind]\ntype = 'wind'\nsize = 1\nhub_height = 60\n"
    )
    shown = run("check", "study.toml")[1]
    assert "m/s at 50 m" in shown
    assert "unread WS10M" in shown
    facts = json.loads(run("check", "study.toml", "--json")[1])
    assert (facts["series"]["wind_speed"]["height"], facts["site"]["elevation"]) == (50, 3000)
