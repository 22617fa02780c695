"""Refusing a count that is too large, before it can fill the memory."""

from collections.abc import Iterable
from itertools import islice
from numbers import Integral
from typing import TypeVar

from mgjax.errors import bad_input

T = TypeVar("T")

# These are here so that the command line can refuse a count before it loads a study or JAX.
MOST_SEEDS = 100_000
MOST_POINTS = 100_000  # of a sweep, or of a front whose limits are given
MOST_FRONT_POINTS = 1000


def checked_count(count: object, place: str, least: int, most: int) -> int:
    """`count`, if it is a whole number from `least` to `most`."""
    mend = f"Use a whole number from {least:,} to {most:,}."
    if isinstance(count, bool) or not isinstance(count, Integral):
        raise bad_input(place, f"is {count!r}", mend)
    # Python refuses to print an integer of thousands of digits, so none is shown.
    if not least <= int(count) <= most:
        raise bad_input(place, "is too few" if int(count) < least else "is too many", mend)
    return int(count)


def short_list(items: Iterable[T], place: str, most: int) -> list[T]:
    """`items` as a list, if there are at most `most`. They may be a vast range, or endless."""
    if not isinstance(items, Iterable):
        raise bad_input(place, "is not a list", "Put its values in square brackets.")
    listed = list(islice(items, most + 1))
    if len(listed) > most:
        raise bad_input(place, f"has more than {most:,} values", "Use fewer.")
    return listed
