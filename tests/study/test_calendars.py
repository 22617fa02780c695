"""A study's series, tariffs and windows share one calendar and clock."""

import numpy as np
import pandas as pd
import pytest
from forms import hours, stamped
from numpy.testing import assert_allclose, assert_array_equal
from systems import problems, study

import mgjax
from mgjax.engine.model import model_of

GRID = {"grid": {"import_price": "price"}}
TARIFF = {"periods": [{"value": 0.1}, {"value": 0.4, "hours": [8, 18], "days": "weekdays"}]}
NIGHT = {"periods": [{"value": 0.3}, {"value": 0.07, "hours": [0, 5]}]}
LONDON = {"timezone": "Europe/London"}


def office(times, high=100.0, low=10.0):
    working = (times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 18)
    return pd.Series(np.where(working, high, low), times)


def years(first, last=None, zone=None):
    return pd.date_range(str(first), str((last or first) + 1), freq="h", inclusive="left", tz=zone)


def without_leap_day(series):
    return series[~((series.index.month == 2) & (series.index.day == 29))]


def billed(load, price, format=2, **tables):
    return study(GRID, series={"load": load, "price": price}, format=format, **tables)


def bill(site):
    return float(site.series.load @ site.series.price)


def own_bill(load):
    """What an office pays on the tariff, going by the load's own stamps."""
    return float(load @ office(load.index, 0.4, 0.1))


def notes(site, words):
    return [note for note in site.notes if words in note]


ZONES = ["Europe/Paris", "Pacific/Auckland", "America/New_York", "Asia/Tokyo", "America/Phoenix"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_a_bill_does_not_depend_on_years_zones_or_leap_days(folder, seed):
    random = np.random.default_rng(seed)
    zone = str(random.choice(ZONES))
    kw, rates = random.uniform(0, 99, (7, 24)), random.uniform(0, 1, (7, 24))

    def by_the_wall(week, instants):
        return [week[time.weekday(), time.hour] for time in instants.tz_convert(zone)]

    def some_year():
        """Its instants, and those of them that count: a year of 366 days loses 29 February."""
        year, month = random.choice([2015, 2016, 2019, 2020, 2023, 2024]), random.choice([1, 1, 7])
        winter = min(pd.Timestamp(2023, m, 15, tz=zone).utcoffset() for m in (1, 7))
        start = pd.Timestamp(int(year), int(month), 1)
        local = pd.date_range(start, start + pd.DateOffset(years=1), freq="h", inclusive="left")
        counted = ~((local.month == 2) & (local.day == 29))
        layout = random.choice(["whole", "cut short", "no leap day"])
        if layout == "no leap day":
            local, counted = local[counted], counted[counted]
        elif layout == "cut short":
            local, counted = local[:8760], np.ones(8760, bool)
        return (local - winter).tz_localize("UTC"), counted

    def given(week, instants, name):
        values, written = by_the_wall(week, instants), str(random.choice([zone, "UTC", *ZONES]))
        if random.random() < 0.7:
            return pd.Series(values, instants.tz_convert(written))
        text = stamped(instants.tz_convert(written), values, "%Y-%m-%dT%H:%M%z", f"time,{name}")
        return folder.write(text, f"{name}.csv")

    (used, counted), (priced, _) = some_year(), some_year()
    site = billed(given(kw, used, "kW"), given(rates, priced, "price"), site={"timezone": zone})
    assert bill(site) == pytest.approx(sum(by_the_wall(kw * rates, used[counted])), rel=1e-12)


@pytest.mark.parametrize("format", [1, 2])
@pytest.mark.parametrize("year", [2016, 2024])
def test_series_of_one_leap_year_are_joined_on_their_stamps(year, format):
    times, random = years(year), np.random.default_rng(0)
    load, price, sun = (pd.Series(random.random(8784), times) for _ in range(3))
    parts = GRID | {"pv": {"size": 1, "profile": "sun"}}
    site = study(parts, series={"load": load[:8760], "price": price, "sun": sun}, format=format)
    assert_array_equal(site.series[["price", "sun"]].T, [price[:8760], sun[:8760]])
    assert notes(site, "kept 29 February")
    assert not notes(site, "dropped")

    swapped = billed(load, price[:8760], format)
    assert_array_equal(swapped.series.price[:-24], without_leap_day(price)[:-24])
    assert notes(swapped, "lacks 24 h")
    weekly = billed(office(times), office(times, 0.4, 0.1)[:8760], format)
    assert bill(weekly) == pytest.approx(own_bill(without_leap_day(office(times))))


@pytest.mark.parametrize("year", range(2017, 2023))
def test_prices_move_by_up_to_three_days_and_the_weather_does_not(year):
    times = years(year)
    day = without_leap_day(pd.Series(1, times)).cumsum().sub(1).floordiv(24).reindex(times).ffill()
    parts = GRID | {"wind": {"size": 1}}
    series = {"load": office(years(2023)), "price": day, "wind_speed": day / 20}
    site = study(parts, series=series, format=2)
    own = np.arange(8760) // 24
    assert np.abs(site.series.price - own)[24 * 4 : -24 * 4].max() <= 3
    assert bool(notes(site, "were moved")) == (year != 2017)  # which starts on a Sunday too
    assert_array_equal(site.series.wind_speed, own / 20)
    assert_array_equal(site.with_overrides({"format": 1}).series.price, own)


def test_monthly_prices_keep_their_months():
    price = pd.Series(range(1, 13), hours("2021-01-01", 12, "MS"), float)
    site = billed(office(years(2023)), price)
    assert_array_equal(site.series.price, site.series.index.month)
    for key in ({"year": 2024}, {"start": "2024-01-01"}):
        site = billed(office(years(2024)), {"values": list(range(1, 13))} | key)
        assert_array_equal(site.series.price, site.series.index.month)


def test_other_demand_is_moved_as_prices_are():
    series = {"load": office(years(2023)), "ev": office(years(2021))}
    site = study({"ev_charger": {"load": "ev"}}, series=series, format=2)
    assert_array_equal(site.series.ev, site.series.load)


def test_format_1_matches_by_date_and_says_when_that_matters():
    load, price = office(years(2023)), office(years(2021), 0.4, 0.1)
    site = billed(load, price, format=1)
    assert_array_equal(site.series.price, price)
    assert notes(site, "its weekdays differ")
    (warning,) = notes(mgjax.simulate(site), "format 1's default")
    assert warning.startswith("project.match_weekdays is false")
    assert f"{mgjax.simulate(billed(load, price)).npc:,.0f}" in warning
    assert not notes(mgjax.simulate(billed(0 * load + 5, price, format=1)), "weekdays")


def test_format_1_warns_of_years_other_than_its_own():
    series = office(years(2021, 2023)), office(years(2023), 0.4, 0.1)
    result = mgjax.simulate(billed(*series, format=1, uncertainty={"check": 0}))
    assert notes(result, "project.match_weekdays is false")


@pytest.mark.parametrize(
    "price", [TARIFF, office(years(2018), 0.4, 0.1), office(years(2014, 2016), 0.4, 0.1)]
)
def test_each_year_of_a_history_keeps_its_own_weekdays(price):
    load = office(years(2019, 2022))
    site = billed(load, price, uncertainty={"withhold": [2022]})
    checked = [*site.scenarios, *site.unseen_years()[1]]
    for year, scenario in zip(range(2019, 2023), checked, strict=True):
        own = without_leap_day(load[str(year)])
        assert_array_equal(scenario.series.load, own)
        assert bill(scenario) == pytest.approx(own_bill(own))
        assert scenario.calendar.times()[0].year == year


@pytest.mark.parametrize("price", [TARIFF, office(years(2014, 2016), 0.4, 0.1)])
def test_blended_years_keep_the_load_and_the_price_in_step(price):
    keys = {"scenarios": 2, "reduction": "k-means"}
    for scenario in billed(office(years(2019, 2022)), price, uncertainty=keys).scenarios:
        assert bill(scenario) == pytest.approx(own_bill(office(years(2022))))


def test_a_mean_year_keeps_its_weekdays_where_they_matter():
    load, price = office(years(2019, 2022)), office(years(2014, 2016), 0.4, 0.1)
    mean = {"values": load, "year": "mean"}
    for prices in (TARIFF, {"values": price, "year": "mean"}):
        site = billed(mean, prices)
        assert bill(site) == pytest.approx(own_bill(load["2022"]))
        each = [own_bill(without_leap_day(load[str(year)])) for year in range(2019, 2023)]
        assert list(map(bill, site.full_years())) == pytest.approx(each)
    by_date = without_leap_day(load).to_numpy().reshape(4, -1).mean(0)
    assert_allclose(billed(mean, {"values": 0.2}).series.load, by_date)


def test_an_assumed_first_weekday_is_noted_where_it_can_matter():
    load = office(years(2017))
    site = billed(load.to_numpy(), TARIFF)
    (note,) = notes(site, "taken to start on a Monday")
    assert (
        'starts on a Sunday: then set its start to such a day, as in start = "2023-01-01"' in note
    )
    for key in ({"series.load.year": 2017}, {"series.load.start": "2023-01-01"}):
        told = site.with_overrides(key)
        assert (bill(told), told.notes) == (pytest.approx(own_bill(load)), ())
    noise = np.random.default_rng(0).random(8760)
    assert billed(noise, TARIFF).notes == billed(load.to_numpy(), NIGHT).notes == ()
    price = office(years(2021), 0.4, 0.1)
    assert notes(billed(load.to_numpy(), price), "series.load has no dates, so it was taken to st")
    assert notes(billed(load, price.to_numpy()), "it starts on a Friday")


def test_an_undated_load_takes_the_calendar_of_dated_prices():
    price = office(years(2021), 0.4, 0.1)
    parts = {"grid": {"import_price": "price", "export_price": "typed"}}
    site = study(parts, series={"price": price, "typed": TARIFF}, format=2)
    assert_array_equal(site.series.price, price)
    assert_array_equal(site.series.typed, price)


def test_undated_values_of_a_leap_year():
    load, price = office(years(2024)), office(years(2024), 0.4, 0.1)  # from a Monday
    assert bill(billed(load.to_numpy(), TARIFF)) == pytest.approx(own_bill(without_leap_day(load)))
    assert bill(billed(load[:8760], price.to_numpy())) == pytest.approx(own_bill(load[:8760]))
    assert notes(billed(load[:8760].to_numpy(), price.to_numpy()), "366 days")
    for count in (8760, 8784):
        site = billed({"values": load[:count].to_numpy(), "year": 2024}, price)
        assert_array_equal(site.series.price > 0.2, site.series.load > 50)
    wrong = {"values": load.to_numpy(), "year": 2023}
    assert "not a leap year" in problems(billed, wrong, price)["series.load"]


@pytest.mark.parametrize("key", [{"year": 2017}, {"start": "2017-01-01"}])
def test_a_load_with_months_and_days_alone_can_be_given_its_year(folder, key):
    load = office(years(2017))
    file = folder.write(stamped(load.index, load, "%m/%d %H:%M", "time,kW"))
    assert bill(billed({"file": file} | key, TARIFF)) == pytest.approx(own_bill(load))


def fleet(load, price=NIGHT, window=(0, 5), charging="spread", **tables):
    cars = {"vehicles": 10, "daily_energy": 30, "max_power": 7}
    parts = GRID | {"ev_charger": {"window": window, "fleet": {"cars": cars}, "charging": charging}}
    series = {"load": load, "price": price}
    return study(parts, series=series, **{"format": 2, "site": LONDON} | tables)


def charging_cost(site):
    inputs = model_of(site).inputs
    return inputs.ev_load @ inputs.import_price


@pytest.mark.parametrize("zone", ["Europe/London", "Pacific/Auckland", "America/New_York"])
def test_vehicles_charge_on_the_tariffs_clock(zone):
    site, cheap = {"timezone": zone}, pytest.approx(300 * 365 * 0.07)
    stamped_load, flat = pd.Series(1.0, years(2023, zone=zone)), {"values": 1}
    spot = pd.Series(np.where(stamped_load.index.hour < 5, 0.07, 0.3), stamped_load.index)
    for load, price in (
        (stamped_load, NIGHT),
        (stamped_load, NIGHT | {"daylight_saving": False}),
        (flat, NIGHT),
        (flat, NIGHT | {"daylight_saving": True}),
        (flat, spot),
    ):
        assert charging_cost(fleet(load, price, site=site)) == cheap
    assert charging_cost(fleet(stamped_load, site=site, format=1)) > 300 * 365 * 0.09


@pytest.mark.parametrize("charging", ["spread", "arrival"])
@pytest.mark.parametrize("window", [(0, 5), (1, 6), (22, 3), (3, 3)])
def test_a_change_of_the_clocks_leaves_a_fleets_energy_and_peak(window, charging):
    load = pd.Series(1.0, years(2023, zone="Europe/London"))
    wall, standard = (
        model_of(fleet(load, window=window, charging=charging, format=format)).inputs.ev_load
        for format in (2, 1)
    )
    assert (wall.sum(), wall.max()) == (pytest.approx(300 * 365), standard.max())


def test_format_1_warns_of_its_windows():
    site = fleet(pd.Series(1.0, years(2023, zone="Europe/London")), format=1)
    assert notes(mgjax.simulate(site), 'project.window_clock is "standard"')


@pytest.mark.parametrize(
    ("start", "standard"),
    [
        ("07-14 18:00", "07-14 17:00"),
        ("01-14 18:00", "01-14 18:00"),
        ("03-26 01:00", "03-26 01:00"),  # which the clocks skip
        ("10-29 01:00", "10-29 00:00"),  # which they repeat
    ],
)
def test_an_outage_starts_by_the_wall_clock(start, standard):
    parts = {"grid": {"outages": [{"start": start, "hours": 3}]}}
    for format, first in ((2, standard), (1, start)):
        load = pd.Series(1.0, years(2023, zone="Europe/London"))
        site = study(parts, series={"load": load}, format=format)
        down = site.series.index[model_of(site).inputs.grid_up == 0]
        assert list(down) == list(hours(f"2001-{first}", 3))


def test_a_synthetic_daily_shape_follows_the_clock():
    load = pd.Series(1.0, years(2023, zone="Europe/London"))
    price = {"synthetic": {"kind": "price", "mean": 1, "daily": [1] * 18 + [9] + [1] * 5}}
    assert set(load.index.hour[billed(load, price).series.price > 2]) == {18}
    assert set(load.index.hour[billed(load, price, format=1).series.price > 2]) == {18, 19}
