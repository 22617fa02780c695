"""Values that cannot be, and values that are unlikely enough to deserve a warning."""

from collections.abc import Iterator

import numpy as np

from mgjax.errors import bad_input
from mgjax.series.record import Options
from mgjax.series.sun import Place, sun
from mgjax.series.year import SIGNED, STAMPS, Values, describe, minute_of, runs

_CLOCK = "check whether its stamps start or end their intervals, and its time zone and the site's"


def _date(hour: int | np.integer) -> str:
    return describe(minute_of(2001) + 60 * int(hour), with_year=False)


def _profile_advice(options: Options) -> str:
    if options.capacity:
        return f"Check that {options.capacity:g} is the kW installed, and the unit of the values."
    if options.unit:
        return f'Check that "{options.unit}" is its unit. For a whole plant, add its capacity.'
    return 'If it is in W per kW, set unit = "W/kW". For a whole plant, set capacity to its kW.'


def require_possible(
    values: Values, quantity: str, place: str, options: Options
) -> tuple[Values, list[str]]:
    """`values` with a sensor's slightly negative readings made zero. The impossible is refused."""
    sizes, peak, lowest = np.abs(values), values.max(), values.argmin()
    if sizes.max() > 1e12:
        raise bad_input(place, f"is {sizes.max():g} on {_date(sizes.argmax())}", "Mend it.")
    if quantity == "profile" and peak > 2:
        raise bad_input(place, f"peaks at {peak:g} kW per kW installed", _profile_advice(options))
    if quantity in SIGNED or values[lowest] >= 0:
        return values + 0.0, []
    if quantity not in ("irradiance", "profile") or values[lowest] < -0.05 * peak:
        message = f"is {values[lowest]:g} on {_date(lowest)}"
        raise bad_input(place, message, "It cannot be negative: mend it.")
    return np.maximum(values, 0), [f"set {(values < 0).sum():,} slightly negative hour(s) to zero"]


def _centre_hour(values: Values) -> float:
    """The hour of the day about which `values` are balanced."""
    turn = values @ np.exp(2j * np.pi * (STAMPS.hour.to_numpy() + 0.5) / 24)
    return float(np.angle(turn) * 12 / np.pi)


def sunshine_warnings(values: Values, place: Place | None, horizontal: bool) -> Iterator[str]:
    """Signs that irradiance, or PV output, is on the wrong clock."""
    if not values.any():
        return
    noon, leeway = 12.0, 2.5
    if place:
        height = np.cos(np.radians(sun(place).zenith))
        noon, leeway = _centre_hour(np.maximum(height, 0)), 0.8 if horizontal else 2.0
        if (dark := values[height < -0.1].sum() / values.sum()) > 0.01:
            yield f"{dark:.0%} of its sunshine is at night; {_CLOCK}"
    late = (_centre_hour(values) - noon + 12) % 24 - 12
    if abs(late) > leeway:
        yield f"its noon is {abs(late):.1f} h {'late' if late > 0 else 'early'}; {_CLOCK}"


def range_warnings(values: Values, quantity: str, unit_stated: bool) -> Iterator[str]:
    """Signs of a wrong unit, or of a meter that measures something else."""
    mean, peak = values.mean(), values.max()
    if quantity == "irradiance" and (0 < peak < 150 or peak > 1600):
        yield f"it peaks at {peak:.4g} W/m2, where sunshine peaks near 1,000; check its unit"
    if quantity == "temperature" and (peak > 60 or values.min() < -80):
        yield f"it ranges from {values.min():.4g} to {peak:.4g} C; check its unit"
    if quantity == "speed" and (mean > 15 or peak > 75):
        yield f"its mean is {mean:.3g} m/s and its peak {peak:.3g}; check its unit"
    if quantity == "price" and not unit_stated and mean > 5:
        yield f'its mean is {mean:.4g} per kWh; if it is per MWh, set unit = "/MWh"'
    if quantity == "power" and peak > 30 * np.percentile(values, 95) > 0:
        yield f"it is {peak:.6g} kW on {_date(values.argmax())}, far above its other hours"
    if quantity == "power" and (negative := values < 0).any():
        yield (
            f"it is negative in {negative.sum():,} hour(s), first on {_date(negative.argmax())}; "
            "that is taken as generation already on the site"
        )


def idle_warnings(values: Values) -> Iterator[str]:
    """Whole days of no load, which are often gaps that were written as zeros."""
    if values.any() and (idle := [(a, b) for a, b in runs(values == 0) if b - a >= 24]):
        hours = sum(stop - start for start, stop in idle)
        yield f"it is zero for {hours:,} h in spells of a day or more, first on {_date(idle[0][0])}"
