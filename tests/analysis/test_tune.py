"""`tune`, its checkpoint, its report and its command."""

import json
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from systems import SITE_FILE, problems

import mgjax
from experiments.benchmarks import tuning as benchmark
from mgjax.analysis.optimising import trials
from mgjax.report.charts.tuning import ranked_points
from mgjax.search import DifferentialEvolution, Pool

pytestmark = pytest.mark.extra_simulations(False)

BUDGET = {"search.population": 8, "search.iterations": 6}
GRID = {"weight": [0.2, 0.9], "crossover_probability": np.array([0.1, 1])}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("site") / "study.toml"
    path.write_text(SITE_FILE)
    return path


@pytest.fixture(scope="module")
def site(path):
    return mgjax.load_study(path, BUDGET)


@pytest.fixture
def batches(monkeypatch):
    """The count of runs in each search."""
    widths, search_all = [], trials.search_all
    monkeypatch.setattr(trials, "search_all", lambda x: widths.append(len(x)) or search_all(x))
    return widths


def test_a_grid_is_one_batch_with_a_row_for_each_run(site, batches):
    table = mgjax.tune(site, "de", GRID, seeds=[3, 5])
    assert batches == [8]
    assert list(table)[:5] == [*GRID, "seed", "npc", "feasible"]
    points = [[x, y, seed] for x in (0.2, 0.9) for y in (0.1, 1) for seed in (3, 5)]
    assert table.iloc[:, :3].to_numpy().tolist() == points
    assert table.npc.nunique() > 4 and set(table.evaluations) == {48}
    points = pd.DataFrame(GRID, ["first", "last"])[::-1]
    sampled = mgjax.tune(site, DifferentialEvolution(), pd.concat([points] * 2), seeds=[3, 5])
    assert sampled.npc.tolist() == table.npc[[6, 7, 0, 1] * 2].tolist()


@pytest.mark.slow
def test_each_run_is_the_search_that_size_makes_without_a_polish(site, batches):
    table = mgjax.tune(site, "de", {"weight": [0.2, 0.9], "iterations": [6.0, 3]}, seeds=4)
    assert batches == [8, 8]
    assert table.evaluations.tolist() == ([48] * 4 + [24] * 4) * 2
    for row in table.query("seed == 2").to_dict("records"):
        keys = {"algorithm": "de", "de.weight": row["weight"], "iterations": row["iterations"]}
        keys = {f"search.{key}": value for key, value in (keys | {"polish": False}).items()}
        alone = mgjax.size(site.with_overrides(keys), seed=2)
        assert (row["npc"], row["size_pv"]) == pytest.approx((alone.npc, alone.design["pv"]), 1e-9)


def test_a_stopped_job_resumes_and_an_edited_row_is_run_again(site, tmp_path, monkeypatch, batches):
    grid = GRID | {"weight": [0.2, 0.4, 0.6, 0.9]}
    monkeypatch.setattr(trials, "_CPU_DESIGNS", 64)
    whole = mgjax.tune(site, "de", grid, 2)

    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mgjax.tune(site, "de", grid, 2, out=tmp_path, progress=stop)
    told = []
    resumed = mgjax.tune(site, "de", grid, 2, out=tmp_path, progress=lambda *x: told.append(x))
    assert (told, batches) == ([(8, 16), (16, 16)], [8] * 4)
    pd.testing.assert_frame_equal(resumed, whole)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "tune.csv"), whole)

    file = tmp_path / "checkpoint.jsonl"
    first, second = map(json.loads, file.read_text().splitlines())
    edits = [{"npc": 1.0}, {"size_pv": -1.0}, {"feasible": False}, {"evaluations": "many"}] * 2
    for row, edit in zip(first["row"].values(), edits, strict=True):
        row |= edit
    file.write_text(f"{json.dumps(first)}\n{json.dumps(second)}\n{{cut sho")
    pd.testing.assert_frame_equal(mgjax.tune(site, "de", grid, 2, out=tmp_path), whole)
    assert batches == [8] * 5
    mgjax.tune(site, "de", grid, 2, out=tmp_path)
    assert batches == [8] * 5
    mgjax.tune(site.with_overrides({"components.pv.size.max": 49}), "de", grid, 1, out=tmp_path)
    assert batches == [8] * 6


NOISES = {"<b>normal": jax.random.normal, "=cauchy": jax.random.cauchy}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Scatter:
    reach: float = 0.1
    noise: str = field(default="<b>normal", metadata={"static": True})

    def init(self, positions):
        return Pool.unscored(positions[:1])

    def update(self, state, key, positions, score, iteration, total):
        best = state.merged(Pool(positions, score))
        return best, best.positions + self.reach * NOISES[self.noise](key, positions.shape)


@pytest.mark.slow
def test_a_users_optimiser_is_tuned_and_run_again_once_edited(site, tmp_path, batches, monkeypatch):
    grid = {"reach": [0, 0.2], "noise": list(NOISES)}
    table = mgjax.tune(site, Scatter(), grid, 4, out=tmp_path)
    costs = table.npc.to_numpy().reshape(2, 2, 4)
    assert (costs[0, 0] == costs[0, 1]).all() and (costs[1] < costs[0]).all()
    assert (costs[1, 0] != costs[1, 1]).any()
    assert "<b>normal" not in (tmp_path / "report.html").read_text("utf-8")
    assert "'=cauchy" in (tmp_path / "tune.csv").read_text("utf-8")
    monkeypatch.setitem(NOISES, "=cauchy", jax.random.laplace)
    mgjax.tune(site, Scatter(), grid, 4, out=tmp_path)
    assert batches == [8, 8, 8]


class Seeded(NamedTuple):
    seed: float = 0.0
    update = None


@pytest.mark.parametrize(
    ("algorithm", "settings", "places"),
    [
        ("exhaustive", GRID, ["algorithm"]),
        (DifferentialEvolution, GRID, ["algorithm"]),
        (lambda *_: 0, GRID, ["algorithm"]),
        ("de", {}, ["settings"]),
        ("de", [0.5], ["settings"]),
        ("de", {"weight": []}, ["settings"]),
        ("de", {"weight": range(999), "population": range(999)}, ["settings"]),
        ("de", {"wieght": [1], 0: [1]}, ["settings.wieght", "settings.0"]),
        ("de", {"weight": 0.5}, ["settings.weight"]),
        ("de", {"weight": "0.5"}, ["settings.weight"]),
        ("de", pd.DataFrame({"weight": [0.5, None]}), ["settings.weight"]),
        ("de", pd.DataFrame([[1, 1]], columns=["weight"] * 2), ["settings.weight"]),
        ("de", {"weight": [0.5, 3]}, ["DifferentialEvolution.weight"]),
        (
            "de",
            {"population": [8, 3], "iterations": [2.5]},
            ["search.iterations", "search.population"],
        ),
        (Seeded(), {"seed": [1]}, ["settings.seed"]),
    ],
)
def test_bad_input_is_refused_before_anything_runs(site, algorithm, settings, places):
    assert list(problems(mgjax.tune, site, algorithm, settings, progress=pytest.fail)) == places


def test_a_heat_map_shows_each_cells_median_above_the_best_run():
    table = pd.DataFrame({"a": np.repeat([2, 1], 6), "b": np.tile(np.repeat(["x", "y"], 3), 2)})
    table = table.assign(
        seed=[0, 1, 2] * 4, npc=[100, 101, 900, 1, 105, 104, 1, 1, 150, *[120] * 3]
    )
    table["feasible"] = table.npc > 1
    heat, *boxes = mgjax.plots.tuning(table).axes
    cells = {text.xy: text.get_text() for text in heat.texts}
    assert cells == {(1, 0): "1", (1, 1): "5", (0, 0): "none", (0, 1): "20"}
    assert [axes.get_title("left")[-1] for axes in boxes] == ["a", "b"]
    rows = ranked_points(table)[1]
    assert rows[0] == ["2", "x", "3 of 3", "101", "100", "900"]
    assert rows[-1] == ["1", "x", "1 of 3", "infeasible", "150", "infeasible"]
    sampled = table.assign(a=np.geomspace(1e-4, 1, 12))
    assert len(mgjax.plots.tuning(sampled).axes[0].get_xticks()) == 5
    assert len(mgjax.plots.tuning(table.assign(feasible=False, violation=1.0)).axes) == 2


def test_the_command(run, path, tmp_path):
    keys = [f"--set={key}={value}" for key, value in BUDGET.items()]
    command = "tune", path, *keys, "--algorithm", "de", "--seeds", 4
    status, out, _ = run(*command, "--vary", "weight=0.2,0.9", "--out", "t")
    assert (status, out.count("4 of 4")) == (0, 2)
    assert "de did best with weight 0." in (tmp_path / "t/report.html").read_text("utf-8")
    (tmp_path / "points.csv").write_text("weight\n0.2\n0.9\n")
    rows = json.loads(run(*command, "--points", "points.csv", "--json")[1])["rows"]
    assert [row["npc"] for row in rows] == pytest.approx(pd.read_csv("t/tune.csv").npc.tolist())
    assert (run(*command)[0], run(*command, "--vary", "spiral=1")[0]) == (2, 2)


@pytest.mark.slow
def test_the_benchmark_prints_a_row_for_each_count_of_points(site, capsys):
    benchmark.report(site, scales=[1], seeds=2)
    cells = capsys.readouterr().out.splitlines()[-1].split(" | ")
    assert cells[:3] == ["| 9", "18", "144"]
    assert np.isfinite(float(cells[5])), "the clock must have seen the evaluations"
