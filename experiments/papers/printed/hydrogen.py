"""The hydrogen paper's numbers."""

import math

from experiments.papers.printed import Check, annuity

ANNUITY = annuity(years=20, rate=0.037)
# Each sector's customers, elasticity, greatest c1 and c2, and least kWh that one can shed.
TABLE_5 = [
    (250, 0.48, 1.15e-3, 11.70e-3, 2.5),
    (65, 0.51, 1.07e-3, 11.48e-3, 5),
    (10, 0.57, 1.03e-3, 11.86e-3, 20),
    (55, 0.63, 0.98e-3, 11.30e-3, 10),
]
# From table 6's 21 July: the day's deficit in its 8 peak hours, and then the kWh shed and the cost
# of imports, in the game and at two fixed incentives.
DEFICIT, PEAK_HOURS = 11_677.3, 8
GAME_SHED, GAME_IMPORT_COST = 8155.2, 76.9
FIXED = {0.02: (2165.0, 1997.7), 0.28: (10_381.4, 272.1)}
# From table 7's winter peaks: the count of events, and the mean and SD of the kWh shed.
WINTER_SHED = {"morning": (400, 801.898, 9.678), "evening": (432, 804.699, 6.922)}
# In millions: equipment, incentives, imports, V2G, emissions, feedstock, exports, and their sum.
TABLE_9 = {
    "game": [18.25, 3.99, 0.46, 0.42, 0.52, 0.49, -2.41, 21.72],
    "fixed": [21.88, 3.48, 2.76, 0.49, 0.57, 0.54, -2.42, 27.3],
    "none": [25.62, 0, 7.46, 0.50, 0.62, 0.58, -2.97, 31.81],
}
# The case's components in order, in kW, kWh or kg. The last is the inverter, which is not searched.
TABLE_10 = {
    "game": [1006, 3000, 600, 100, 310, 6079, 610, 785, 3400, 107, 504, 6.14, 4763],
    "fixed": [1033, 3750, 600, 100, 320, 7904, 720, 1247, 3600, 113, 573, 7.94, 5844],
    "none": [1328, 4500, 600, 175, 329, 9168, 785, 1452, 4300, 115, 608, 9.15, 6908],
}
# The operator's cost in a day's peaks: in the game, and then at each fixed incentive.
TABLE_6 = {
    "02-14": [
        *(617, 881, 886, 869, 848, 782, 818, 849, 887),
        *(918, 960, 1003, 1050, 1118, 1241, 1402, 1495),
    ],
    "07-21": [
        *(1405, 2041, 2018, 2045, 1818, 1871, 1977, 2058, 2171),
        *(2283, 2385, 2525, 2714, 2951, 3179, 3503, 3737),
    ],
}
# Each season's events, and its means of the incentive, the two payments, the kWh shed,
# the cost of imports and the operator's cost.
TABLE_8 = {
    "game": {
        "spring": [388, 0.170, 64.6, 27.9, 369.1, 10.3, 74.9],
        "summer": [284, 0.148, 36.4, 16.7, 239.9, 5.0, 41.4],
        "autumn": [734, 0.109, 55.6, 25.2, 629.2, 6.9, 62.5],
        "winter": [832, 0.155, 111.1, 48.4, 803.4, 13.1, 124.2],
    },
    "fixed": {
        "spring": [388, 0.147, 16.8, 6.4, 104.3, 76.5, 93.3],
        "summer": [284, 0.112, 9.7, 3.1, 80.9, 41.7, 51.5],
        "autumn": [734, 0.051, 13.3, 6.5, 240.6, 61.0, 74.4],
        "winter": [832, 0.073, 35.5, 18.8, 465.3, 113.1, 148.7],
    },
}
# Section 5.3: the share of the peak that is shaved, and the load factor.
FIGURE_15 = {"game": [0.38, 0.35], "fixed": [0.24, 0.31], "none": [0, 0.25]}


def imports_through_the_transformer() -> Check:
    what, kw = "The game's mean kW imported on 21 July", (DEFICIT - GAME_SHED) / PEAK_HOURS
    return Check(what, kw, "table 10's transformer", 0, TABLE_10["game"][4])


def exports_through_the_transformer() -> Check:
    what, mwh = "The game's MWh exported a year", -TABLE_9["game"][6] * 1e3 / ANNUITY / 0.05
    return Check(what, mwh, "table 10's transformer", 0, TABLE_10["game"][4] * 8.76)


def saving_on(market: str, printed: float) -> Check:
    saving = 1 - sum(TABLE_9["game"][:-1]) / sum(TABLE_9[market][:-1])
    return Check("The saving", printed, "the parts of table 9", saving, saving)


def price_of_the_games_imports() -> Check:
    """Every fixed row pays the same for a kWh, whichever of the day's kWh are left to import."""
    prices = [cost / (DEFICIT - shed) for shed, cost in FIXED.values()]
    what, price = (
        "The price of the game's imports on 21 July",
        GAME_IMPORT_COST / (DEFICIT - GAME_SHED),
    )
    return Check(what, price, "table 6's fixed rows", min(prices), max(prices))


def _most_shed(peak: str) -> float:
    """No one of n values is over sqrt(n - 1) deviations above their mean (Samuelson, 1968)."""
    count, mean, sd = WINTER_SHED[peak]
    return mean + sd * math.sqrt(count - 1)


def supply_at_the_games_rate() -> Check:
    """Table 7's winter mornings import in nearly every hour, so all that is offered is taken.

    The rate is from their payment to customers, less two deviations. Table 6's last fixed rows shed
    a whole day's deficit, so equation 33's limit allows at least its mean.
    """
    rate = (30.510 - 2 * 4.240) / WINTER_SHED["morning"][1]
    offered = sum(
        count * min((rate - c2 * (1 - elasticity)) / (2 * c1), limit)
        for count, elasticity, c1, c2, limit in TABLE_5
    )
    what = "The most kW that table 7 lets a winter morning shed"
    source = "equation 34 for table 5's customers, at the rate that they are then paid"
    return Check(what, _most_shed("morning"), source, min(offered, DEFICIT / PEAK_HOURS), math.inf)


def share_passed_on() -> Check:
    most = max(row[3] / row[2] for row in TABLE_8["game"].values())
    source = "equation 37, whose rate is (I + c2 (1 - elasticity)) / 2"
    return Check("The greatest share passed on in table 8", most, source, 0.5, 1)


def peak_shaved() -> Check:
    most = max(map(_most_shed, WINTER_SHED))
    source = "table 7's means and deviations for winter"
    return Check("The kW shaved off the peak", FIGURE_15["game"][0] * 7310, source, 0, most)


def winter_mornings_payment() -> Check:
    """The mean of a product is that of the means, give or take the product of the deviations."""
    _, shed, sd = WINTER_SHED["morning"]
    least, most = (0.128 * shed + way * 0.039 * sd for way in (-1, 1))
    source = "its incentives times its loads"
    return Check("Table 7's mean payment on winter mornings", 77.043, source, least, most)
