"""The Totarabank paper's numbers."""

import math

from experiments.papers.printed import Check, Price, cost_range

# For a kW of PV, a kW of wind, a kWh of battery and a kW of inverter.
TABLE_3 = [
    Price(437 / 0.375, 0, 1.9 / 0.375, 20),
    Price(6450 / 5, 0, 28 / 5, 20),
    Price(885, 417, 2.1, 15),
    Price(4600 / 3, 4600 / 3, 3.9 / 3, 15),
]
# The best and the mean NPC, in the order of the paper's ranks.
TABLE_6 = {
    "levy-mfo": (-50_332, -50_040),
    "mfo": (-47_244, -46_652),
    "ga": (-46_715, -45_741),
    "ga-pso": (-46_413, -45_894),
    "pso": (-46_907, -45_684),
    "alo": (-46_114, -44_316),
    "hs": (-44_710, -44_297),
    "sa": (-44_917, -44_419),
    "abc": (-45_009, -44_253),
    "aco": (-44_588, -43_977),
}
# Each optimiser's best design, and the present cost of its trade with the grid.
TABLE_7 = {
    "levy-mfo": (17.5, 30, 41, 9, -173_344),
    "mfo": (17.5, 30, 44, 12, -175_919),
    "ga": (17.5, 30, 48, 12, -177_354),
    "ga-pso": (17.5, 30, 48, 12, -176_960),
    "pso": (17.5, 30, 48, 12, -187_899),
    "alo": (12.5, 35, 50, 15, -311_679),
    "hs": (7.5, 40, 51, 15, -315_899),
    "sa": (7.5, 40, 51, 15, -316_099),
    "abc": (7.5, 40, 51, 15, -318_064),
    "aco": (2.5, 45, 52, 15, -319_735),
}
# The rows are those of the experiment's `figures`: table 4's, with its kWh for one year of the 20,
# and then section 4.3's.
TABLE_4: dict[str, list[float]] = {
    "day-ahead": [
        *(-50_332, 17.5, 30, 41, 9, 123_012, -173_344, 70_218, 0, 14),
        *(20_382, 78_891, 23_098, 0.8, 0.76, 2_859, 1_966, 1_132),
    ],
    "greedy": [-42_646, 7.5, 40, 0, 15, 95_763, -138_409, 56_023, 981, 0],
}
TABLE_8 = {"published": [-0.02, 0.054, 1.43, 1.43, 10], "existing PV": [0.39, 0.022, 1.09]}


def _equipment(*sizes: float) -> tuple[float, float]:
    return cost_range(zip(sizes, TABLE_3, strict=True), years=20, rate=0.0245)


def homers_generation() -> Check:
    """Section 4.1 gives both models the same equations for the output of PV and wind."""
    made = 7.5 * 20_382 / 17.5 + 40 * 78_891 / 30
    return Check(
        "What HOMER's design generates, over what the paper's does, in table 4",
        2_407_175 / 2_458_206,
        "section 4.3's yields",
        (made - 19_620 / 20) / 99_273,
        made / 99_273,
    )


def total_of(optimiser: str) -> Check:
    *sizes, trade = TABLE_7[optimiser]
    least, most = _equipment(*sizes)
    what, source = f"The best NPC of {optimiser} in table 6", "tables 3 and 7, with any salvage"
    return Check(what, TABLE_6[optimiser][0], source, least + trade, most + trade)


def one_design_twice() -> Check:
    gap = TABLE_7["pso"][-1] - TABLE_7["ga"][-1]
    what = "The swarm's best NPC less the genetic algorithm's"
    source = "table 7, where they have the same design"
    return Check(what, TABLE_6["pso"][0] - TABLE_6["ga"][0], source, gap, gap)


def battery_loss() -> Check:
    least = 0.76 * 23_098 * (0.92**-2 - 1)
    source = "its 92% each way, if it gives 76% of the year's load"
    return Check("The kWh that the battery loses", 0.19 * 5_957, source, least, math.inf)


def price_of_self_sufficiency() -> Check:
    source = "table 3, for section 4.6's 5 kWh of battery and any dearer trade"
    least = _equipment(0, 0, 43 - 38, 0)[0]
    return Check("The cost of full self-sufficiency", 8_000, source, least, math.inf)
