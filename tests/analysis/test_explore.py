"""Comparisons, sweeps, fronts and gradients. One small system serves all, to compile little."""

import json
import subprocess
import sys
import time
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from systems import SITE_FILE, fixed_case, problems

import mgjax
from mgjax.analysis import comparison
from mgjax.analysis.checkpoint import Checkpoint, Identity, fingerprint
from mgjax.analysis.optimising.polish import Finisher
from mgjax.cli.options import read_points, read_values
from mgjax.study.what_ifs import value_of

pytestmark = pytest.mark.extra_simulations(False)

ANNUITY = (1 - 1.05**-20) / 0.05
NIGHT = 0.3 * 4380 * ANNUITY  # the present cost of a kW from the grid in half of the hours
BATTERY = 'components."=battery"'


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("site") / "study.toml"
    path.write_text(SITE_FILE)
    return path


@pytest.fixture(scope="module")
def site(path):
    return mgjax.load_study(path)


def cheapest(capital=1000, load=1):
    """PV serves the days unless the grid is cheaper, and the battery never pays."""
    return 10 * load * (min(capital, NIGHT) + NIGHT)


def test_a_sweep_finds_each_points_optimum(site):
    vary = {"components.pv.capital": np.array([500, 30_000]), "series.load.scale": [0.5, 0.8]}
    alone = mgjax.sweep(site, vary)
    assert alone.iloc[:, :3].to_numpy().tolist() == [
        ["components.pv.capital", 500, 1],
        ["components.pv.capital", 30_000, 1],
        ["series.load.scale", 1000, 0.5],
        ["series.load.scale", 1000, 0.8],
    ]
    grid = mgjax.sweep(site, vary, grid=True)
    for table in (alone, grid):
        expected = [cheapest(*row) for row in table[list(vary)].to_numpy()]
        np.testing.assert_allclose(table.npc, expected, rtol=1e-6)
    assert grid.size_pv.tolist() == [5, 8, 0, 0]


@pytest.mark.slow
def test_a_sweep_takes_a_table_of_points(site, tmp_path):
    capitals, loads = [500, "-20%", None, 30_000], [0.5, 0.8, 0.6, np.nan]
    points = pd.DataFrame({"components.pv.capital": capitals, "series.load.scale": loads})
    table = mgjax.sweep(site, points=points, out=tmp_path)
    values = table.iloc[:, :2].to_numpy().tolist()
    assert values == [[500, 0.5], [800, 0.8], [1000, 0.6], [30_000, 1]]
    np.testing.assert_allclose(table.npc, [cheapest(*row) for row in values], rtol=1e-6)
    assert "Which system wins" not in (tmp_path / "report.html").read_text()  # it is no grid
    assert "points" in problems(mgjax.sweep, site, {"project.years": [5]}, points=points)
    assert "points" in problems(mgjax.sweep, site, points=np.ones((2, 2)))


def test_keys_move_together_and_rows_give_the_returns(site, tmp_path):
    both, changes = "components.pv.capital+series.load.scale", ["-50%", "-40%", "-20%", "0%"]
    table = mgjax.sweep(
        site.with_overrides({"finance.baseline": "grid"}), {both: changes}, out=tmp_path
    )
    assert table[both].tolist() == changes
    capital, load = table["components.pv.capital"], table["series.load.scale"]
    assert (capital.tolist(), load.tolist()) == ([500, 600, 800, 1000], [0.5, 0.6, 0.8, 1])
    np.testing.assert_allclose(table.saving, 10 * load * (NIGHT - capital), rtol=1e-6)
    np.testing.assert_allclose(table.payback, capital / (0.3 * 4380), rtol=1e-6)
    np.testing.assert_allclose((1 - (1 + table.irr) ** -20) / table.irr, table.payback, rtol=1e-6)
    assert "for another pv capital cost and load" in (tmp_path / "report.html").read_text()
    twice = {both: changes, "series.load.scale": [2]}
    assert "series.load.scale" in problems(mgjax.sweep, site, twice, grid=True)


@pytest.mark.parametrize(
    "text",
    [
        "a.b,c.d,e.f\n1200,+20%,true\n0.5,,pso\n",
        ",a.b,c.d,e.f\n0,1200.0,'+20%,True\n1,.5,,pso\n",
        "\ufeffMy points;;\r\n\r\na.b;c.d;e.f\r\n1.200;+20 %;TRUE\r\n0,5;;pso\r\n;;\r\n",
    ],
)
def test_a_file_of_points_is_read_as_people_save_it(text, tmp_path):
    (tmp_path / "points.csv").write_bytes(text.encode())
    read = read_points(tmp_path / "points.csv").to_dict("list")
    assert read == {"a.b": [1200, 0.5], "c.d": ["+20%", None], "e.f": [True, "pso"]}


@pytest.mark.parametrize("text", ["", "a.b,c.d\n1,2,3\n", "a.b,a.b\n1,2\n", "a.b;c.d\n1,200;3\n"])
def test_a_doubtful_file_of_points_is_refused(text, tmp_path):
    (tmp_path / "points.csv").write_text(text)
    assert problems(read_points, tmp_path / "points.csv")


def test_an_optimisers_settings_are_swept_as_if_sized_alone(site):
    site = site.with_overrides({"search.polish": False})
    vary = {"search.levy-mfo.spiral": [0.5, 2], "search.seed": [4], "project.years": [9]}
    first = mgjax.sweep(site, vary)
    assert first["search.levy-mfo.spiral"].tolist() == [0.5, 2, 1, 1]
    assert first.npc.nunique() == 4
    alone = mgjax.size(site.with_overrides({"search.levy-mfo.spiral": 2}))
    assert first.npc[1] == pytest.approx(alone.npc, rel=1e-6)


@pytest.mark.slow
def test_a_long_sweep_compiles_its_search_once(site, compiled, monkeypatch):
    monkeypatch.setattr(mgjax.analysis.sizing, "_CPU_CHUNK", 3 * 16)
    table = mgjax.sweep(site, {"components.pv.capital": range(100, 800, 100)})
    assert sum("score_runs" in message for message in compiled()) == 2  # one for each precision
    np.testing.assert_allclose(table.npc, [cheapest(100 * n) for n in range(1, 8)], rtol=1e-6)


def test_a_technology_is_left_out_by_name_or_type(site, tmp_path):
    table = mgjax.sweep(site, without=["pv", ["=battery", "grid"], "battery"], out=tmp_path)
    assert table.feasible.tolist() == [True, True, False, True]
    assert table.missed[2] == "lpsp_max"
    np.testing.assert_allclose(table.npc[[0, 1]], [cheapest(), 20 * NIGHT], rtol=1e-6)
    saved = pd.read_csv(tmp_path / "sweep.csv")
    assert saved.without[2] == "'=battery, grid"
    np.testing.assert_allclose(saved.npc, table.npc, rtol=1e-15)


def test_a_bad_sweep_is_refused_before_any_work(site, tmp_path):
    vary = {"components.pv.capital": [1, -1], "components.pv.omm": [1]}
    found = problems(mgjax.sweep, site, vary, out=tmp_path / "out")
    assert list(found) == list(vary)
    assert not (tmp_path / "out").exists()
    assert '"pv"' in problems(mgjax.sweep, site, without=["pvv"])["without"]
    assert list(problems(mgjax.sweep, site, {"project.years": 5})) == ["project.years"]
    assert list(problems(mgjax.sweep, site)) == ["sweep"]
    huge = {"search.algorithm": ["exhaustive"], "search.exhaustive.levels": [5000]}
    assert "25,000,000" in problems(mgjax.sweep, site, huge, grid=True)["search.algorithm"]


@pytest.mark.slow
def test_a_killed_sweep_resumes_with_nothing_lost_or_repeated(site, path, tmp_path):
    capitals, journal = range(100, 900, 100), tmp_path / "checkpoint.jsonl"
    script = f"""
import time, mgjax
mgjax.configure(cache=False)
stall = lambda done, total: done == 4 and time.sleep(600)
vary = {{"components.pv.capital": {capitals}}}
mgjax.sweep(mgjax.load_study({str(path)!r}), vary, out={str(tmp_path)!r}, progress=stall)
"""
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        try:
            while not journal.exists() or journal.read_text().count("\n") < 4:
                assert process.poll() is None
                time.sleep(0.05)
        finally:
            process.kill()
    before = journal.read_bytes()
    journal.write_bytes(before + before[:90])  # as if it had died within a line

    def resume():
        told = []
        vary = {"components.pv.capital": capitals}
        return mgjax.sweep(site, vary, out=tmp_path, progress=lambda n, _: told.append(n)), told

    table, told = resume()
    assert told == [4, 5, 6, 7, 8]
    np.testing.assert_allclose(table.npc, list(map(cheapest, capitals)), rtol=1e-6)
    assert journal.read_bytes().startswith(before)
    whole = [json.loads(line) for line in journal.read_text().splitlines() if line[-2:] == "}}"]
    assert [line["changes"]["components.pv.capital"] for line in whole] == list(capitals)
    again, told = resume()
    assert told == [8]
    pd.testing.assert_frame_equal(again, table)

    journal.write_text('{"format": 2}\n')
    assert "Upgrade" in str(problems(resume))


def test_a_fingerprint_follows_what_the_user_gave(site, tmp_path):
    # A checkpoint on a user's disk holds this, so it must never change.
    assert fingerprint(site).startswith("0ce83d1b9ddd2196")
    assert fingerprint(site.with_overrides({"project.years": 20.0})) == fingerprint(site)
    changes = [{"series.load.values": 11}, {"search.seed": 1}, {"series.load.scale": 2}]
    changes += [{"series.load": np.full(8760, level)} for level in (1.0, 2.0)]
    marks = [fingerprint(site.with_overrides(change)) for change in changes]
    for level in "12":
        (tmp_path / "load.csv").write_text("kW\n" + f"{level}\n" * 8760)
        marks.append(fingerprint(site.with_overrides({"series.load": tmp_path / "load.csv"})))
    assert len({fingerprint(site), *marks}) == 8


def test_a_checkpoint_of_format_1_still_opens(tmp_path):
    line = '{"format": 1, "mgjax": "0.1.0", "fingerprint": "ab", "changes": {}, "row": {"npc": 5}}'
    (tmp_path / "checkpoint.jsonl").write_text(f"{line}\n")
    assert [line.row for line in Checkpoint(tmp_path).saved(Identity("ab", ()))] == [{"npc": 5}]


def test_a_new_scale_or_price_reads_no_file_again(site, tmp_path):
    (tmp_path / "load.csv").write_text("kW\n" + "3\n" * 8760)
    read = site.with_overrides({"series.load": {"file": tmp_path / "load.csv", "scale": 2}})
    (tmp_path / "load.csv").unlink()
    scaled = read.with_overrides({"series.load.scale": 5, "components.pv.capital": 1})
    assert set(scaled.series.load) == {15}
    assert list(problems(read.with_overrides, {"series.load.unit": "W"})) == ["series.load.file"]


def test_scaling_one_part_of_the_weather_keeps_the_others_scale():
    both = fixed_case("hengam", {"series.weather.scale": 2})
    ratio = both.with_overrides({"series.weather.scale.irradiance": 1}).series.sum()
    assert (ratio / both.series.sum())[["ghi", "wind_speed"]].tolist() == [0.5, 1]


def test_values_are_typed_as_lists_and_ranges():
    assert read_values("-20%:+20%:20%,+50%", "x") == ["-20%", "0%", "+20%", "+50%"]
    assert read_values("0.1:0.3:0.1, 5,ga,true", "x") == [0.1, 0.2, 0.3, 5, "ga", True]
    for bad in ("1,000", "1,,2", "0:1:0.3", "1:0:1", "0:1", "0:1:0", "0:inf:1", "0:1e9:1"):
        assert list(problems(read_values, bad, "x")) == ["x"]


def test_the_reliability_front_is_a_straight_line(site):
    off_grid = site.with_overrides({"components.grid.size": 0, f"{BATTERY}.soc_initial": 0.5})
    front = mgjax.pareto(off_grid, points=4)
    assert front.limit.tolist() == [0.1, 0.02963, 0.00371, 0]
    assert (front.lpsp <= front.limit).all()
    # A kWh less each night is a kWh less of battery, and a twelfth of a kW less of PV.
    short = 240 * front.limit
    np.testing.assert_allclose(front.npc, 260_000 - short * (2000 + 1000 / 12), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("against", "ends"), [("ssr", [0.5, 0.989]), ("co2", [21_900, 467]), ("autonomy", [0, 30])]
)
def test_a_front_runs_from_the_cheapest_design_to_the_best(site, against, ends):
    """The first six hours must be imported, so two of them stop 2% short of that."""
    front = mgjax.pareto(site, against, points=4)
    assert front.feasible.all()
    assert front.npc[0] == pytest.approx(cheapest(), rel=1e-6)
    assert (front.npc.diff()[1:] > 0).all()
    np.testing.assert_allclose(front[against].iloc[[0, -1]], ends, atol=0.002 * max(ends))
    if against == "autonomy":
        np.testing.assert_allclose(front["size_=battery"], 10 * front.limit, rtol=1e-5)


class Blind(NamedTuple):
    def init(self, positions):
        return ()

    def update(self, state, key, positions, score, iteration, total):
        return state, jax.random.uniform(key, positions.shape)


@pytest.mark.slow
def test_a_comparison_takes_a_users_own_optimiser(site):
    found = mgjax.compare(site, [Blind(), "levy-mfo"], seeds=[5, 6, 7, 8, 9, 10])
    assert found.summary["rank"].to_dict() == {"levy-mfo": 1, "Blind": 2}
    ours, blind = (found.runs.npc[found.runs.algorithm == name] for name in found.summary.index)
    assert found.summary.sd["Blind"] == pytest.approx(np.std(blind, ddof=1))
    assert found.summary.p_value["Blind"] == pytest.approx(stats.mannwhitneyu(ours, blind).pvalue)
    assert found.p_value == pytest.approx(stats.kruskal(ours, blind).pvalue)
    assert set(found.runs.evaluations) == {32 * 40}
    alone = mgjax.size(site.with_overrides({"search.polish": False}), seed=6)
    curve = found.convergence.query("algorithm == 'levy-mfo' and seed == 6")
    np.testing.assert_allclose(curve.npc, alone.convergence.npc, rtol=1e-6)
    assert list(problems(mgjax.compare, site, ["mfo", "mfo"])) == ["algorithms"]
    assert list(problems(mgjax.compare, site, seeds=1)) == ["seeds"]


def test_the_two_stage_rank_gives_the_papers_table():
    """Totarabank, table 6, in its order."""
    figures = {
        "best": [50332, 47244, 46715, 46413, 46907, 46114, 44710, 44917, 45009, 44588],
        "worst": [49716, 46014, 45388, 45219, 45118, 44011, 44019, 43880, 43918, 42870],
        "mean": [50040, 46652, 45741, 45894, 45684, 44316, 44297, 44419, 44253, 43977],
        "median": [49999, 46718, 45648, 45944, 45585, 44273, 44276, 44426, 44195, 44076],
    }
    spread = [175.52, 337.76, 339.24, 355.38, 459.74, 244.01, 188.50, 295.00, 305.98, 485.57]
    table = (-pd.DataFrame(figures)).assign(sd=spread)
    ranked = comparison.two_stage_rank(table, pd.Series([0] * 10))
    np.testing.assert_allclose(ranked.score, [1, 2.8, 4.4, 4.6, 5.4, 6.2, 6.4, 6.6, 7.6, 10])
    assert ranked["rank"].tolist() == list(range(1, 11))


def test_failing_to_find_a_feasible_design_never_improves_a_rank():
    names = np.repeat(["none", "lucky", "sound"], 3)
    runs = pd.DataFrame({"algorithm": names, "npc": [1, 1, 1, 5, 5, 1, 6, 7, 9]})
    runs["violation"] = [3, 3, 3, 0, 0, 1, 0, 0, 0]
    summary, _ = comparison.summarise(runs.assign(feasible=runs.violation == 0))
    assert summary.feasible.to_dict() == {"sound": 3, "lucky": 2, "none": 0}
    assert summary.index.tolist() == ["sound", "lucky", "none"]
    holm = comparison._holm_correction(pd.Series([0.04, 0.01, 0.03]))
    np.testing.assert_allclose(holm.sort_index(), [0.06, 0.03, 0.06])


@pytest.mark.slow
def test_gradients_match_finite_differences():
    keys = {"components.diesel.min_load": None, "components.diesel.life_hours": None}
    keys |= {"components.diesel.fuel_intercept": 0, "components.diesel.om_per_hour": 0}
    grid = {"type": "grid", "size": 30, "import_price": "spot", "export_price": 0.02}
    keys |= {"components.grid": grid, "series.spot": np.linspace(0.1, 0.3, 8760)}
    site = mgjax.load_study("sand-point", keys | {"constraints.ssr_min": 0.9})
    design = {"wind": 700.0, "pv": 210.0, "battery": 900.0, "inverter": 170.0, "diesel": 250.0}
    slopes = mgjax.gradients(site, design)

    def figures(key, step):
        name = key.split(".")[1]
        if key.endswith(".size"):
            result = mgjax.simulate(site, design | {name: design.get(name, 30) + step})
        else:
            value = value_of(site, key) + step
            result = mgjax.simulate(site.with_overrides({key: value}), design)
        return np.array([result.npc, result.reliability["lpsp"], result.reliability["ssr"]])

    assert list(slopes.columns) == ["npc", "lpsp", "ssr"]
    assert {"components.diesel.fuel_price", "series.spot.scale"} < set(slopes.index)
    for key in slopes.index:
        difference = (figures(key, 1e-4) - figures(key, 0)) / 1e-4
        np.testing.assert_allclose(slopes.loc[key], difference, 1e-3, 1e-9, err_msg=key)
    assert slopes.npc["components.wind.capital"] == pytest.approx(7)  # turbines
    bare = mgjax.gradients(site, dict.fromkeys(design, 0))
    assert np.isfinite(bare).all(axis=None)
    assert bare.lpsp["components.diesel.size"] == pytest.approx(-1 / 375)
    assert '"capital"' in str(problems(mgjax.gradients, site, design, ["components.pv.capitl"]))


@pytest.mark.slow
def test_the_commands(run, path, tmp_path):
    status, out, _ = run("sweep", path, "--vary", "components.pv.capital=100:400:100", "--json")
    assert (status, json.loads(out)["rows"][3]["npc"]) == (0, pytest.approx(cheapest(400)))
    status, out, _ = run("pareto", path, "--against", "ssr", "--limits", "0,.6,.7,1", "--out", "p")
    assert (status, "MISSES ssr_min" in out) == (0, True)
    assert pd.read_csv(tmp_path / "p/pareto.csv").feasible.tolist() == [True] * 3 + [False]
    status, out, _ = run("compare", path, "--algorithm", "levy-mfo", "--seeds", 6, "--out", "c")
    assert (status, "6 runs of each, of 1,280 designs" in out) == (0, True)
    assert len(json.loads((tmp_path / "c/comparison.json").read_text())["runs"]) == 6
    assert len(pd.read_csv(tmp_path / "c/convergence.csv")) == 6 * 40
    status, out, _ = run("size", path, "--bound")
    assert f"No feasible design costs less than {cheapest():,.0f}" in out
    assert run("sweep", path, "--vary", "project.years")[0] == 2
    assert "lpsp" in run("pareto", path, "--against", "lolp")[2]


def test_a_point_takes_up_a_better_design_from_its_neighbour():
    """A narrow second basin, which no cloud round the first would find."""
    space = mgjax.search.Space(np.zeros(1), np.full(1, 100.0), np.zeros(1))

    def finished(others):
        task, scores = Finisher(space, 0).learn_from(np.array([10.0]), np.array(others)), None
        try:
            while True:
                x = task.send(scores)[:, 0]
                costs = np.minimum(100 + (x - 10) ** 2, 90 + 50 * (x - 80) ** 2)
                scores = np.stack([costs, 0 * x], 1)
        except StopIteration as end:
            return end.value[0]

    assert finished([[40.0], [80.3]]) == pytest.approx(80, abs=0.01)
    assert finished([[40.0], [82.0]]) == 10
