"""How the Lévy moth-flame search depends on its settings, on a fixed Ohakune study, unpolished."""

import pandas as pd

import mgjax
from experiments import FIXED_CASES
from experiments.papers.common.harness import Experiment

BUDGET = 20_000  # evaluations, whatever the population
SETTINGS = {
    "spiral": [0.25, 0.5, 1.0, 1.5, 2.0],
    "exponent": [0.5, 1.0, 1.5, 1.9],
    "scale": [0.0, 0.0003, 0.001, 0.003, 0.01, 0.03],
}
CASE = FIXED_CASES / "ohakune.toml"
POPULATIONS = [25, 50, 100, 200, 400]
PAPER = {"spiral = 1.0", "exponent = 1.5", "population = 50"}  # Totarabank's; it gives no scale


def main() -> None:
    run = Experiment("moth-flame", __doc__, runs=30)
    study, found = run.study(CASE), []
    for key, values in SETTINGS.items():
        rivals = {f"{key} = {x}": mgjax.search.LevyMothFlame(**{key: x}) for x in run.some(values)}
        found.append(run.compare(key, study, rivals).summary.loc[list(rivals)])
    for count in POPULATIONS[: 1 if run.quick else None]:
        budget = {"search.population": count, "search.iterations": BUDGET // count}
        rival = {f"population = {count}": "levy-mfo"}
        found.append(run.compare(f"population-{count}", run.study(CASE, budget), rival).summary)

    table = pd.concat(found)
    above = 100 * (table[["best", "median", "worst"]] / table["best"].min() - 1)
    above = above.add_suffix(", % above the best of all")
    run.table("settings", above.assign(feasible=table.feasible, paper=table.index.isin(PAPER)))


if __name__ == "__main__":
    main()
