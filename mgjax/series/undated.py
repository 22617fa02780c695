"""Values with no dates: a year counted from 1 January, or a day for each month."""

import numpy as np

from mgjax.errors import bad_input
from mgjax.series.options import Options
from mgjax.series.record import Stamps
from mgjax.series.year import DAY, STAMPS, Values, minute_of

_STEPS = (60, 30, 20, 15, 10, 5, 1, DAY)


def counted_stamps(count: int, options: Options, place: str) -> tuple[Stamps, list[str]]:
    """Stamps for `count` values that fill one year, as in HOMER, unless `options` say otherwise."""
    stamps = Stamps(np.zeros(0, np.int64), label="start", kind="none")
    steps = [options.step_minutes] if options.step_minutes else _STEPS
    if options.start:
        start = minute_of(options.start.year, options.start.month, options.start.day)
        step = next((step for step in steps if count * step in (365 * DAY, 366 * DAY)), steps[0])
        return stamps._replace(local=start + step * np.arange(count)), []
    if count == 12 and not options.step_minutes:
        return stamps._replace(
            local=np.array([minute_of(2001, month) for month in range(1, 13)])
        ), []
    for step in steps:
        for year, days in ((2001, 365), (2004, 366)):
            if count * step == days * DAY:
                guess = f"its {count:,} undated values were taken as a year of {step}-minute steps"
                remarks = [guess] if step < 60 and not options.step_minutes else []
                return stamps._replace(local=minute_of(year) + step * np.arange(count)), remarks
    raise bad_input(
        place,
        f"has {count:,} values and no dates, and that is not a year",
        "Give 8,760 hourly values from 1 January, or add dates, or set start and step_minutes.",
    )


def spread_table(table: Values) -> Values:
    """A year from a table of 12 months by 24 hours."""
    return table[STAMPS.month - 1, STAMPS.hour]
