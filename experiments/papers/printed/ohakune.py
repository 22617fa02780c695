"""The Ohakune paper's numbers."""

from experiments.papers.printed import Check, Price, annuity, cost_range

YEARS, RATE = 20, 0.037
# A kW of PV, wind and hydro, a kWh of battery, a kW of inverter and a kVA of transformer.
TABLE_2 = [
    Price(1135, 0, 4.2, 20),
    Price(1290, 0, 21, 20),
    Price(840, 0, 15, 20),
    Price(901, 553, 5.5, 15),
    Price(760, 580, 1.1, 15),
    Price(65, 0, 0.3, 20),
]
# NPC, LCOE, table II's sizes, net MWh bought and its cost in a year, and the storage ratio.
TABLE_4 = {
    "deterministic": [3.95e6, 0.05, 318, 450, 500, 923, 1032, 389, -166.4, -9980, 0.73],
    "best": [3.29e6, 0.04, 273, 450, 400, 799, 886, 371, -191.3, -12750, 0.71],
    "most likely": [4.25e6, 0.06, 351, 450, 600, 1066, 1044, 417, -172.3, -11300, 0.76],
    "worst": [5.12e6, 0.07, 406, 675, 800, 1289, 1091, 433, -218.3, -15300, 0.68],
}
TABLE_3: dict[str, list[float]] = {
    "probability": [0.230, 0.197, 0.163, 0.155, 0.119, 0.092, 0.044],
    "ghi": [149, 171, 159, 151, 175, 189, 117],
    "temp_air": [1.9, 2.4, 2.0, 1.9, 2.4, 3.8, 0.8],
    "wind_speed": [4.4, 3.9, 4.0, 3.6, 2.9, 4.7, 6.8],
    "flow": [4.125, 3.962, 4.077, 4.574, 4.117, 3.716, 4.428],
    "load": [1027, 972, 1013, 904, 1098, 821, 1110],
    "spot": [0.13, 0.11, 0.09, 0.08, 0.11, 0.07, 0.16],
}


def total_of(case: str) -> Check:
    row = TABLE_4[case]
    equipment = cost_range(zip(row[2:8], TABLE_2, strict=True), YEARS, RATE)
    least, most = (cost + row[9] * annuity(YEARS, RATE) for cost in equipment)
    source = "table II and table IV's trade, with any salvage"
    return Check(f"The {case} NPC", row[0], source, least, most)


def storage_ratio(case: str) -> Check:
    *generation, battery = TABLE_4[case][2:6]
    ratio = battery / sum(generation)
    return Check(f"The {case} ratio", TABLE_4[case][-1], "table IV's sizes", ratio, ratio)


def bins_covered() -> Check:
    """A bin that no scenario takes cannot keep its probability."""
    what, source = "The count of temperatures in table III", "section III.D, which keeps every bin"
    return Check(what, len(set(TABLE_3["temp_air"])), source, 7, 7)
