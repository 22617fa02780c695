import numpy as np
import pandas as pd
import pvlib
import pytest
from systems import HOURS, study, year

import mgjax
from mgjax import physics
from mgjax.demand import fleet_load
from mgjax.series.sun import Place, plane_irradiance, sun

pytestmark = pytest.mark.extra_simulations(False)

SAND_POINT = {"weather": "pvlib:703165TY.csv"}


def output(kind, series, **keys):
    result = mgjax.simulate(study({kind: {"size": 100} | keys}, series=series))
    return result.hourly[f"output_{kind}"].to_numpy()


def test_pv_agrees_with_pvlibs_own_chain_on_a_real_year():
    weather, site = pvlib.iotools.read_tmy3(f"{pvlib.__path__[0]}/data/703165TY.csv", 2001)
    middles = weather.index - pd.Timedelta("30min")
    position = pvlib.solarposition.get_solarposition(middles, site["latitude"], site["longitude"])
    weather = weather.set_axis(middles)
    light = pvlib.irradiance.get_total_irradiance(
        *(
            40,
            120,
            position.apparent_zenith,
            position.azimuth,
            weather.dni,
            weather.ghi,
            weather.dhi,
        ),
        dni_extra=pvlib.irradiance.get_extra_radiation(middles),
        albedo=0.3,
        model="haydavies",
    ).poa_global
    cell = pvlib.temperature.ross(light, weather.temp_air, noct=47)
    expected = 0.9 * pvlib.pvsystem.pvwatts_dc(light, cell, 100, -0.004)
    keys = {"tilt": 40, "azimuth": 120, "albedo": 0.3, "noct": 47, "derating": 0.9}
    ours = output("pv", SAND_POINT, temperature_coefficient=-0.004, **keys)
    np.testing.assert_allclose(ours, expected, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(
    ("latitude", "tilt", "azimuth"), [(55, 40, 120), (-20, 90, 300), (70, 5, 0)]
)
def test_light_on_a_plane_from_the_global_alone_is_pvlibs(latitude, tilt, azimuth):
    place = Place(latitude, 10, 1)
    ghi, position = np.random.default_rng(0).uniform(0, 900, 8760), sun(place)
    parts = pvlib.irradiance.erbs(ghi, position.zenith, np.arange(8760) // 24 + 1)
    expected = pvlib.irradiance.get_total_irradiance(
        *(tilt, azimuth, position.zenith, position.azimuth, parts["dni"], ghi, parts["dhi"]),
        dni_extra=position.extraterrestrial,
        albedo=0.2,
        model="haydavies",
    )["poa_global"]
    ours = plane_irradiance(place, ghi, tilt=tilt, azimuth=azimuth)
    np.testing.assert_allclose(ours, expected, 1e-10, 1e-9)


@pytest.mark.parametrize(("case", "equator"), [("sand-point", 180), ("aotea-tryphena", 0)])
def test_panels_face_the_equator_unless_told(case, equator):
    def made(azimuth):
        site = mgjax.load_study(case, {"components.pv.azimuth": azimuth} if azimuth >= 0 else {})
        return mgjax.simulate(site, dict.fromkeys(site.variables, 1)).operation["pv"]["output"]

    assert made(-1) == made(equator) > 1.3 * made(180 - equator)


def test_a_warm_cell_gives_less():
    cell = physics.cell_temperature(800, 20, 43)
    assert cell == 43
    assert physics.pv_output(800, cell, -0.0048) == pytest.approx(0.8 * (1 - 0.0048 * 18))


@pytest.mark.parametrize(
    ("keys", "at_six"),
    [
        ({"curve": "ratio-of-cubes"}, (216 - 27) / (1728 - 27)),
        ({"curve": "cube-of-ratio"}, 1 / 27),
        ({"power_curve": [[3, 0], [9, 30], [12, 50], [25, 50]]}, 0.3),
        ({"power_curve": [[3, 0], [9, 30], [12, 50], [25, 50]], "unit_size": 50}, 0.3),
    ],
)
def test_wind_curves(keys, at_six):
    made = output("wind", {"wind_speed": year(0, 2.9, 6, 12, 25, 25.1)}, **keys)
    np.testing.assert_allclose(made[:6], [0, 0, 100 * at_six, 100, 100, 0])


def test_wind_is_sheared_to_the_hub():
    keys = {"hub_height": 32, "measurement_height": 2, "shear_exponent": 0.25}
    sheared = output("wind", {"wind_speed": year(2, 4, 13)}, **keys)
    np.testing.assert_allclose(sheared, output("wind", {"wind_speed": year(4, 8, 26)}))


def test_hydro_is_limited_by_the_river_and_by_its_size():
    assert round(float(physics.river_power(4.129, 10, 0.78))) == 316  # the Ohakune paper's hour
    keys = {"head": 10, "efficiency": 0.78, "reserved_flow": 0.5}
    made = output("hydro", {"flow": year(0.2, 1.5, 9)}, **keys)
    np.testing.assert_allclose(made[:3], [0, 76.518, 100])


def test_a_fleet_charges_inside_its_window():
    spread, rushed = (fleet_load(10, 16, 6.6, (21, 5), how) for how in ("spread", "arrival"))
    np.testing.assert_allclose(spread, [20] * 5 + [0] * 16 + [20] * 3)
    np.testing.assert_allclose(rushed, [0] * 21 + [66, 66, 28])
    with pytest.raises(ValueError, match="does not fit"):
        fleet_load(1, 60, 6.6, (21, 5))


def test_a_chargers_demand_is_its_series_and_all_of_its_fleet():
    group = {"vehicles": 2, "daily_energy": 8, "max_power": 7}
    charger = {"load": "ev", "window": [12, 16], "fleet": {"cars": group, "vans": group}}
    result = mgjax.simulate(study({"ev_charger": charger}, series={"ev": np.ones(HOURS)}))
    np.testing.assert_allclose(result.hourly.ev_load[24:48], [1] * 12 + [9] * 4 + [1] * 8)
