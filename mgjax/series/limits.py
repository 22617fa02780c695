"""The largest inputs that are read. Fifty years of 5-minute data is 5.3 million rows."""

from mgjax.errors import InputError, bad_input

MAX_BYTES = 10**9  # in all of a series' files, and in a workbook once it is unpacked
MAX_JSON_BYTES = 10**8  # JSON is held whole, in ten times its size
MAX_ROWS = 12_000_000
MAX_COLUMNS = 2_000
MAX_YEARS = 200


def too_large(place: str, limit: str) -> InputError:
    """The refusal of an input that is beyond `limit`."""
    return bad_input(place, f"is beyond the limit of {limit}", "Keep only the part that you need.")
