"""What the papers' experiments share: their flags, a progress bar, and saving what they make."""

import argparse
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import Progress

import mgjax
from experiments.papers.common.verdicts import Finding
from mgjax.results.one_year import provenance

_MEANINGLESS = "a quick run, whose figures mean nothing"
# One population, on any device, runs through the whole of the paper's budget before the polish.
_AS_PUBLISHED = {"search.hand_over": 0, "search.populations": 1}
_QUICK = {
    "search.population": 16,
    "search.iterations": 5,
    "search.polish": False,
    "name": _MEANINGLESS.capitalize(),  # the title of each report
}
_SEEDS_AT_ONCE = 5  # each batch is saved as it ends, so an interrupted script loses little


class Experiment:
    def __init__(self, name: str, about: str | None, runs: int = 0) -> None:
        parser = argparse.ArgumentParser(description=about)
        parser.add_argument("--device", choices=["cpu", "gpu"])
        parser.add_argument("--quick", action="store_true", help="a tiny budget, to see it run")
        parser.add_argument("--out", type=Path, help=f"by default, out/{name} or out/{name}-quick")
        parser.add_argument(
            "--resume", action="store_true", help="keep the folder's results of unchanged studies"
        )
        if runs:
            parser.add_argument("--runs", type=int, default=runs, help="seeds for each optimiser")
        flags = parser.parse_args()
        self.quick = flags.quick
        self.out = flags.out or Path("out", name + "-quick" * self.quick)
        self.resume = flags.resume
        self.findings: list[dict[str, Any]] = []
        self.runs = 2 if flags.quick else getattr(flags, "runs", 0)
        try:
            mgjax.configure(flags.device)
            self.out.mkdir(parents=True, exist_ok=True)
        except (mgjax.InputError, OSError) as error:
            parser.error(str(error))
        print("The papers print no series, so these are synthetic, from their statistics.")
        if self.quick:
            print("With --quick, the figures mean nothing.")

    def study(self, case: str | Path, overrides: Mapping[str, Any] | None = None) -> mgjax.Study:
        quick = _QUICK if self.quick else {}
        return mgjax.load_study(case, {**_AS_PUBLISHED, **(overrides or {}), **quick})

    def some(self, items: Any) -> list[Any]:
        """All of `items` or, if quick, the first and the last."""
        return [items[0], items[-1]] if self.quick else list(items)

    @contextmanager
    def progress(self, title: str) -> Iterator[Callable[[int, int | None], None]]:
        """A function of the count done and the total."""
        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(title, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)

    def _saved(self, file: Path, study: mgjax.Study) -> bool:
        """Whether --resume may take what is in `file`, as it came from the same `study`."""
        if not (self.resume and file.is_file()):
            return False
        keys = json.loads(json.dumps(provenance(study)["study"]))
        return bool(json.loads(file.read_text())["provenance"]["study"] == keys)

    def size(self, name: str, study: mgjax.Study) -> mgjax.Result:
        """Size `study`, and save its result and report in the folder `name`."""
        if self._saved(self.out / name / "result.json", study):
            return mgjax.load_result(self.out / name)
        with self.progress(name) as tell:
            result = mgjax.size(study, progress=lambda done, *_: tell(done, None))
        result.save(self.out / name)
        return result

    def runs_of(self, name: str, study: mgjax.Study) -> pd.DataFrame:
        """The best cost so far of `--runs` unpolished runs: a row an iteration, a column a seed.

        The best run comes first, and a cost is missing until its run has a feasible design.
        """
        keys, count, batches = study.settings.search, self.runs, []
        study = study.with_overrides({"search.polish": False, "search.patience": keys.iterations})
        for first in range(0, count, _SEEDS_AT_ONCE):
            seeds = range(first, first + max(2, min(_SEEDS_AT_ONCE, count - first)))
            folder = self.out / name / f"seeds-{first}-to-{seeds[-1]}"
            if not self._saved(folder / "comparison.json", study):
                with self.progress(f"{name}, from seed {first}") as tell:
                    mgjax.compare(study, keys.algorithm, seeds=seeds, progress=tell).save(folder)
            batches.append(pd.read_csv(folder / "convergence.csv"))
        steps = pd.concat(batches).query("seed < @count")
        steps = steps.assign(npc=steps["npc"].where(steps["violation"] == 0))
        curves = steps.pivot(index="iteration", columns="seed", values="npc")
        return curves.sort_values(curves.index[-1], axis="columns")

    def compare(self, name: str, study: mgjax.Study, algorithms: Any) -> mgjax.Comparison:
        with self.progress(name) as tell:
            comparison = mgjax.compare(study, algorithms, seeds=self.runs, progress=tell)
        comparison.save(self.out / name)
        self.figure(name, mgjax.plots.comparison(comparison))
        return comparison

    def sweep(self, name: str, study: mgjax.Study, *vary: Any, **keys: Any) -> pd.DataFrame:
        with self.progress(name) as tell:
            return mgjax.sweep(study, *vary, out=self.out / name, progress=tell, **keys)

    def table(self, name: str, table: pd.DataFrame) -> None:
        """Print it, and save it as CSV."""
        table.to_csv(self.out / f"{name}.csv")
        text = table.to_string(
            float_format=lambda x: f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.4g}", na_rep=""
        )
        print(f"\n{name}{f' ({_MEANINGLESS})' * self.quick}\n{text}", flush=True)

    def beside(
        self, name: str, ours: Mapping[str, Mapping[str, Any]], paper: Mapping[str, Sequence[Any]]
    ) -> None:
        """A table with each published column, in the order of our rows, beside ours."""
        columns = {}
        for case, figures in ours.items():
            columns[case, "ours"] = pd.Series(figures, dtype=float)
            if case in paper:
                columns[case, "paper"] = pd.Series(paper[case], list(figures)[: len(paper[case])])
        self.table(name, pd.concat(columns, axis=1, sort=False))

    def finding(self, claim: str, **evidence: Any) -> None:
        """Print a `Finding` with its verdict, and add it to findings.csv. A quick run has none."""
        row = Finding(claim=claim, **evidence).row()
        if self.quick:
            row = {key: row[key] for key in ("claim", "paper", "ours")}
            row["verdict"] = f"not judged: {_MEANINGLESS}"
        self.findings.append(row)
        pd.DataFrame(self.findings).to_csv(self.out / "findings.csv", index=False)
        lines = (
            f"  {key}: {value}" for key, value in row.items() if key != "claim" and value != ""
        )
        print("", claim, *lines, sep="\n", flush=True)

    def judge_of(self, readings: pd.DataFrame, **shared: Any) -> Callable[..., None]:
        """`finding` for the claims whose figures are each a row of `readings`, under its `key`."""

        def judge(claim: str, paper: str, key: str, holds: Any, **own: Any) -> None:
            self.finding(claim, paper=paper, ours=readings.loc[key], holds=holds, **shared, **own)

        return judge

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.out / f"{name}.png", dpi=130)
