"""The Aotea paper's numbers."""

import numpy as np

from experiments.papers.printed import Check, Price, annuity, cost_range

YEARS, RATE = 25, 0.06
TABLE_1 = {
    "panel": Price(335, 335, 6, 25),
    "pack": Price(15_000, 11_000, 30, 15),
    "turbine": Price(65_000, 65_000, 900, 25),
}
# The NPC, and the counts of panels, battery packs and turbines.
TABLE_3 = {
    "medlands": (435_539, 102, 11, 3),
    "tryphena": (423_689, 784, 7, 0),
    "mulberry-grove": (266_754, 523, 4, 0),
}
# The same for Medlands, by when EVs charge and by which of PV and wind it may have.
TABLES_4_TO_6 = {
    ("night", "both"): TABLE_3["medlands"],
    ("night", "no PV"): (445_215, 0, 10, 4),
    ("night", "no wind"): (472_087, 614, 14, 0),
    ("afternoon", "both"): (467_695, 397, 6, 3),
    ("afternoon", "no PV"): (473_920, 0, 10, 4),
    ("afternoon", "no wind"): (489_093, 667, 13, 0),
    ("no EVs", "both"): (426_284, 211, 11, 2),
    ("no EVs", "no PV"): (441_215, 0, 10, 4),
    ("no EVs", "no wind"): (468_087, 614, 14, 0),
}


def by_its_equations(row: tuple[int, ...]) -> float:
    """The cost of a row's panels, packs and turbines by equations 5 to 8, without converters."""
    total = 0.0
    for count, (capital, replacement, yearly, life) in zip(row[1:], TABLE_1.values(), strict=True):
        worth = sum((1 + RATE) ** -(life * n) for n in range(1, YEARS // life + 1))
        left = (life - YEARS % life) / life
        total += count * (capital + replacement * (worth - left) + yearly * annuity(YEARS, RATE))
    return total


def implied_price_of_a_pack() -> Check:
    """Four totals fix the prices of a panel, a pack and a turbine, and what the designs share.

    Like designs in tables 4 and 6 differ by 4,000, which is one charger, so that is taken off.
    """
    rows = [row for (charging, _), row in TABLES_4_TO_6.items() if charging == "no EVs"]
    totals = np.vstack([rows, np.subtract(TABLE_3["medlands"], [4000, 0, 0, 0])])
    _, _, pack, _ = np.linalg.solve(np.c_[np.ones(4), totals[:, 1:]], totals[:, 0])
    what = "The cost of a battery pack that four totals in tables 4 and 6 imply"
    allowed = cost_range([(1, TABLE_1["pack"])], YEARS, RATE)
    return Check(what, pack, "table 1, with any salvage", *allowed)


def night_charging_without_wind() -> Check:
    what = "The most that the EVs' ELF may be"
    source = "sections 2.5 and 4.3, as neither PV nor the battery charges EVs from 21:00 to 5:00"
    return Check(what, 0.005, source, 8 / 24, 1)
