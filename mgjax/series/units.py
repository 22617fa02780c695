"""The quantities that a series can hold, and the units it can come in."""

import re
from typing import NamedTuple

from mgjax.errors import bad_input


class Quantity(NamedTuple):
    unit: str  # the one used inside
    factors: dict[str, float]  # to that unit from each accepted one


QUANTITIES = {
    "power": Quantity("kW", {"W": 1e-3, "kW": 1, "MW": 1e3, "Wh": 1e-3, "kWh": 1, "MWh": 1e3}),
    "profile": Quantity("kW/kW", {"kW/kW": 1, "W/kW": 1e-3}),
    "irradiance": Quantity("W/m2", {"W/m2": 1}),
    "temperature": Quantity("C", {"C": 1}),
    "speed": Quantity("m/s", {"m/s": 1, "km/h": 1 / 3.6}),
    "flow": Quantity("m3/s", {"m3/s": 1, "L/s": 1e-3, "ft3/s": 0.3048**3}),
    "price": Quantity("/kWh", {"/kWh": 1, "/MWh": 1e-3}),
}

WEATHER = {
    "ghi": "irradiance",
    "dni": "irradiance",
    "dhi": "irradiance",
    "temp_air": "temperature",
    "wind_speed": "speed",
}


def unit_in_header(header: str) -> str | None:
    """The unit in a heading such as "Load (MW)"."""
    found = re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", header)
    return found[1] if found else None


def factor(unit: str | None, quantity: str, place: str) -> float:
    """What values in `unit` must be multiplied by."""
    factors = QUANTITIES[quantity].factors
    if unit is None:
        return 1.0
    name = "/" + unit.split("/")[-1] if quantity == "price" else unit
    for known, value in factors.items():
        if known.casefold() == name.replace(" ", "").casefold():
            return value
    raise bad_input(
        place, f'"{unit}" is not a unit of {quantity}', f"Set unit to one of: {', '.join(factors)}."
    )
