"""The Hengam paper's numbers."""

from experiments.papers.printed import Check, Price, cost_range

# A turbine, a panel, a battery pack, a kW of inverter and a charger.
TABLE_1 = [
    Price(30_000, 30_000, 600, 20),
    Price(700, 500, 14, 20),
    Price(1_229, 1_229, 10, 10),
    Price(300, 300, 10, 10),
    Price(6_000, 6_000, 25, 20),
]
# The NPC, and the count of each of table I's products.
TABLE_2 = {
    "mfo": [4_509_119, 45, 686, 59, 338, 3],
    "ga-pso": [4_522_083, 45, 689, 63, 342, 4],
    "ga": [4_638_701, 46, 686, 68, 349, 4],
    "pso": [4_601_573, 46, 689, 81, 340, 4],
}
TABLE_3 = {"deterministic": TABLE_2["mfo"], "stochastic": [4_821_491, 51, 699, 70, 351, 3]}


def total_of(optimiser: str) -> Check:
    """By equation 7, the NPC is that of the equipment alone."""
    total, *counts = TABLE_2[optimiser]
    allowed = cost_range(zip(counts, TABLE_1, strict=True), years=20, rate=0.06)
    return Check(f"The NPC of {optimiser}'s design", total, "table I, with any salvage", *allowed)
