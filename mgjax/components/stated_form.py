"""Checking the linear form that a user's store states, by itself and against its own equations."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mgjax.arrays import is_traced, jax
from mgjax.dispatch.devices import LinearForm, Outlet
from mgjax.series.year import HOURS

_HOURS_TRIED = np.arange(0, HOURS, 121)  # each hour of the day three times, through the seasons
_LEVELS_TRIED = (0, 0.1, 0.5, 0.9, 1)  # as shares of its capacity
_TOLERANCE, _ROUNDING = 0.01, 1e-5


def _numbers(form: LinearForm) -> dict[str, Any]:
    """Each number or series of a `form`, by the name that its author would look for."""
    found = {key: value for key, value in form._asdict().items() if key != "outlets"}
    for index, outlet in enumerate(form.outlets):
        found |= {f"outlets[{index}].{key}": value for key, value in outlet._asdict().items()}
    return found


def faults_of(form: Any) -> Iterator[tuple[str, str]]:
    """What is malformed in what a `linear_form` method gave, and how to mend it."""
    if not isinstance(form, LinearForm):
        yield f"gives a {type(form).__name__}", "Return a LinearForm, or None."
        return
    if type(form.outlets) is not tuple or not all(isinstance(x, Outlet) for x in form.outlets):
        yield "gives outlets that are not a tuple of Outlet", "Write outlets=(Outlet(...),)."
        return
    faults = [fault for key, value in _numbers(form).items() for fault in _faults_in(key, value)]
    yield from faults
    for index, outlet in enumerate(() if faults or is_traced(form) else form.outlets):
        if (kept := np.max(form.charge_efficiency * outlet.efficiency)) > 1 + _ROUNDING:
            yield (
                f"gives back {kept:g} kWh for each kWh that it takes",
                f"Make charge_efficiency x outlets[{index}].efficiency at most 1.",
            )


def _faults_in(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if not (np.isscalar(value) or hasattr(value, "shape")) or isinstance(value, str):
        yield f"gives a {type(value).__name__} as {key}", "Give a number or an array."
    elif np.shape(value) not in ((), (HOURS,)):
        yield f"gives {key} the shape {np.shape(value)}", "Give one number, or one for each hour."
    elif not is_traced(value):
        low, high = np.min(value), np.max(value)
        if not np.isfinite([low, high]).all():
            yield f"gives a {key} that is not finite", "Give a finite number in every hour."
        elif key == "retention" and not 0 < low <= high <= 1:
            wrong = high if low > 0 else low
            yield f"gives a retention of {wrong:g}", "Give a share above 0 and at most 1."
        elif key.endswith("efficiency") and low <= 0:
            yield f"gives {key} as {low:g}", "Keep it above 0. To stop a flow, make its kW 0."
        elif key != "drain" and low < 0:
            yield f"gives {key} as {low:g}", "Keep it at 0 or more."


def _emptied(form: LinearForm, held: Any, wanted: Any) -> tuple[Any, Any]:
    """The kW of those `wanted` that the outlets give in turn, and the level left of that `held`."""
    given = 0 * held
    for outlet in form.outlets:
        power = np.minimum(wanted - given, np.clip(held * outlet.efficiency, 0, outlet.most))
        given, held = given + power, held - power / outlet.efficiency
    return given, held


def disagreement(store: Any, size: float, series: Mapping[str, Any], form: LinearForm) -> str:
    """The first way found in which a `store`'s own equations differ from its `form`, or ""."""
    hours, shares = (x.ravel() for x in np.meshgrid(_HOURS_TRIED, _LEVELS_TRIED))
    form, series = jax.tree.map(
        lambda x: np.broadcast_to(np.asarray(x, float), HOURS)[hours], (form, dict(series))
    )
    level = shares * form.capacity
    held = form.retention * level - form.drain
    output = _emptied(form, held, np.inf)[0]
    intake = np.clip((form.capacity - held) / form.charge_efficiency, 0, form.most_intake)
    powers = 0 * level, intake, -output, intake / 2, -output / 2

    def own(level: Any, powers: Any, hour: Any) -> Any:
        levels = [store.next_level(size, level, power, hour) for power in powers]
        return *store.power_limits(size, level, hour), *levels

    # Each check has its words, what the form gives, and what the tolerance is a share of.
    checks = [
        ("power_limits lets it give {:.4g} kW", output, output),
        ("power_limits lets it take {:.4g} kW", intake, intake),
    ]
    for power in powers:
        after = _emptied(form, held, (-power).clip(0))[1] + power.clip(0) * form.charge_efficiency
        after = np.clip(after, 0, form.capacity)
        checks.append(("next_level gives {:.4g} at {:.4g} kW", after, abs(after - level)))
    words, stated, scales = zip(*checks, strict=True)
    real, kw = np.array(jax.vmap(own)(level, powers, series)), np.array([output, intake, *powers])
    agree = abs(real - stated) <= _TOLERANCE * np.array(scales) + _ROUNDING * size
    if agree.all():
        return ""
    at, check = np.argwhere(~agree.T)[0]
    found = words[check].format(real[check, at], kw[check, at])
    return (
        f"In hour {hours[at]}, from a level of {level[at]:.4g}, {found}, "
        f"but by the form that is {stated[check][at]:.4g}."
    )
