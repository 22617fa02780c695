"""How far each way of making scenarios misjudges storage, on real years of weather.

    python -m experiments.benchmarks.storage_bias "weather/*.csv"

It sizes an off-grid village in each way, and then runs every design through the real years.
"""

import argparse
from typing import Any

import mgjax

SAMPLED = {"uncertainty.method": "monte-carlo"}
WAYS: dict[str, dict[str, Any]] = {
    "the real years": {},
    "the last year alone": {"uncertainty": None},
    "the real years and 40 bootstrapped": {"uncertainty.samples": 50},
    "10 years of independent hours": SAMPLED
    | {"uncertainty.samples": 10, "uncertainty.scenarios": 10},
    "500 such years, as 5 k-means centres": SAMPLED,
    "7 discretised scenarios": {"uncertainty.method": "discretised"},
    "the real years, as 288 hours each": {"search.reduced_year": True},
    "the same, with `terminal_soc`": {
        "search.reduced_year": True,
        "constraints.terminal_soc": True,
    },
}


def village(weather: str) -> mgjax.Study:
    """PV and a battery for a synthetic load of 500 kWh a day, with an LPSP of at most 1%."""
    load = {"kind": "load", "daily_energy": 500, "daily": "village", "hour_noise": 0.05}
    pv = {"type": "pv", "size": {"max": 2000}, "capital": 1200, "om": 15, "tilt": 35}
    battery = {"type": "battery", "size": {"max": 5000}, "capital": 350, "life_years": 12}
    battery |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "soc_min": 0.1}
    return mgjax.build_study(
        {
            "project": {"years": 20, "discount_rate": 0.05},
            "series": {"weather": weather, "load": {"synthetic": load}},
            "components": {"pv": pv, "battery": battery},
            "constraints": {"lpsp_max": 0.01},
            "uncertainty": {"check": 0},
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Size a village on several kinds of scenario.")
    parser.add_argument("weather", help="a pattern, or one file, with several years of weather")
    parser.add_argument("--device", choices=["cpu", "gpu"])
    arguments = parser.parse_args()
    mgjax.configure(arguments.device)
    real = village(arguments.weather)
    print("| sized on | PV, kW | battery, kWh | NPC | worst real LPSP | real years missed |")
    print("|---|--:|--:|--:|--:|--:|")
    for way, changes in WAYS.items():
        result = mgjax.simulate(real, mgjax.size(real.with_overrides(changes)).design)
        years = result.scenarios or []
        figures = (f"{x:,.0f}" for x in (*result.design.values(), result.npc))
        missed = f"{sum(not year['feasible'] for year in years)} of {len(years)}"
        worst = result.constraints["lpsp_max"]["value"]
        print(f"| {way} | {' | '.join(figures)} | {worst:.2%} | {missed} |")


if __name__ == "__main__":
    main()
