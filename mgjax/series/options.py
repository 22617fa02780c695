"""How a study asks for a series to be read."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple


class Options(NamedTuple):
    """The study file's keys of the same names. `None` leaves it to the file's content."""

    column: Sequence[str] | None = None
    where: Mapping[str, Sequence[str]] | None = None
    sheet: str | None = None
    unit: str | None = None
    capacity: float | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    daylight_saving: bool | None = None
    stamps: str | None = None
    step_minutes: int | None = None
    cumulative: bool | None = None
    year: int | None = None
    start: date | None = None
    fill: str | None = None
