"""A "did you mean" is for a slip of the keys, never for another key that looks alike."""

import pytest

from mgjax.errors import suggest

KEYS = ["capital", "om", "life_years", "export_limit", "fuel_slope", "fuel_price", "soc_min"]
KEYS += ["charge_efficiency", "lpsp_max", "hub_height", "size", "replacement"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("captial", "capital"),
        ("Life Years", "life_years"),
        ("hubheight", "hub_height"),
        ("max_lpsp", "lpsp_max"),
        ("charge_eficency", "charge_efficiency"),
        ("years", "life_years"),
        ("szie", "size"),
        *((word, None) for word in ("import_limit", "fuel_cost", "soc_max", "capacity", "fuel")),
        *((word, None) for word in ("discharge_efficiency", "replacement_years", "o", "")),
    ],
)
def test_suggestions(typed, meant):
    listed = f"Use one of: {', '.join(KEYS)}."
    assert suggest(typed, KEYS) == (f'Did you mean "{meant}"?' if meant else listed)
