"""The charts' colours."""

import re

# Okabe and Ito's colours, and some of Paul Tol's, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, RED, INDIGO = "#56B4E9", "#D55E00", "#332288"
WINE, OLIVE, SAND, TEAL = "#882255", "#999933", "#DDCC77", "#44AA99"
INK, GREY, PALE = "#222B33", "#77818A", "#D5D9DD"
CYCLE = (BLUE, ORANGE, GREEN, PINK, SKY, INDIGO, OLIVE, WINE)
LEVELS = ("#00224E", "#434E6C", "#7D7C78", "#BCAF6F", "#FEE838")  # from empty to full


def channels(colour: str) -> list[int]:
    """Split a colour into red, green and blue, from 0 to 255."""
    if not re.fullmatch("#[0-9a-fA-F]{6}", colour):  # a user's own component may name its colour
        from matplotlib.colors import to_hex

        colour = to_hex(colour)
    return list(bytes.fromhex(colour[1:]))


def lighten(colour: str, strength: float) -> str:
    """Mix `colour` with white, so that a `strength` of 0 is white."""
    return "#" + bytes(round(255 - (255 - one) * strength) for one in channels(colour)).hex()
