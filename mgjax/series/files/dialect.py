"""What is known of a table beyond its cells, which is more if its source is recognised."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from mgjax.series.files.columns import Column
from mgjax.series.files.layout import Layout
from mgjax.series.files.preamble import Facts
from mgjax.series.files.timing import Timing
from mgjax.series.record import About


class Dialect(NamedTuple):
    layout: Layout
    facts: Facts
    about: About
    timing: Timing
    columns: list[Column]
    asked: Sequence[str] = ()  # the study's `column`
    # What a number in `column` counts: all columns, those of numbers, or all and an absent Minute.
    numbering: Literal["position", "numbers", "with-minute"] = "position"
    own_notation: bool = False  # whether the format overrules `decimal` and `date_order`
    # If its values are samples rather than means, the hours after each stamp that one was taken.
    sampled_after: float | None = None
    remarks: tuple[str, ...] = ()
    clock_doubt: str = ""  # a remark for when the study gives no timezone

    @property
    def keys(self) -> list[str]:
        """Its headings, in small letters with no spaces or punctuation."""
        return [key_of(heading) for heading in self.layout.headings]

    def mentions(self, words: str) -> bool:
        """Whether the pattern `words` is above the table."""
        return bool(re.search(words, "\n".join(self.layout.preamble), re.I | re.M))


def key_of(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).casefold()
