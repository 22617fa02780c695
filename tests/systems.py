"""Small studies for the tests."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import mgjax
from mgjax.compat import views
from mgjax.engine.model import model_of
from mgjax.study.schema.strategies import Optimal

HOURS = 8760
HOUR = np.arange(HOURS)
SUN = np.maximum(np.sin(2 * np.pi * (HOUR - 6) / 24), 0)

# Two study files: one to size, and one with nothing to choose.
SITE_FILE = f"""
name = "site"
project = {{ years = 20, discount_rate = 0.05 }}
search = {{ population = 32, iterations = 40, gradient_steps = 0 }}
constraints = {{ lpsp_max = 0, ssr_min = 0, co2_max = 1e9, autonomy_min = 0 }}
[series]
load = {{ values = 10 }}
sun = {{ values = {[0] * 6 + [1] * 12 + [0] * 6} }}
[components]
pv = {{ type = "pv", profile = "sun", size = {{ max = 50 }}, capital = 1000 }}
"=battery" = {{ type = "battery", size = {{ max = 300 }}, capital = 2000, soc_initial = 0 }}
grid = {{ type = "grid", size = 10, import_price = 0.3, co2_per_kwh = 0.5 }}
"""
GRID_FILE = """
project = { years = 10, discount_rate = 0.05 }
series.load = { values = 8 }
components.grid = { type = "grid", size = 10, import_price = 0.2 }
"""
GRID_NPC = 8 * 8760 * 0.2 * (1 - 1.05**-10) / 0.05
EVENINGS = {"hours": [16, 21], "days": "weekdays"}
TIERED_TARIFF = {
    "energy": [{"tiers": [{"rate": 0.1, "up_to": 900}, {"rate": 0.2}]}, {"rate": 0.3} | EVENINGS],
    "demand": [{"rate": 9}, {"rate": 5} | EVENINGS],
}
BATTERY = {
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "c_rate": 0.5,
    "soc_min": 0.1,
    "soc_initial": 0.5,
    "self_discharge_per_day": 0.003,
}


def fixed_case(name, overrides=None):
    """A built-in case as release 1 had it, for tests that need a realistic study that stays put."""
    path = Path(__file__).parent / "release_1" / "cases" / f"{name}.toml"
    return mgjax.load_study(path, {"format": 2} | (overrides or {}))


def year(*values):
    """A year that starts with `values` and is zero afterwards."""
    return np.pad(np.array(values, float), (0, HOURS - len(values)))


def study(components, load=10.0, constraints=None, series=None, **tables):
    """A study in which a component with no type has its name as its type."""
    return mgjax.build_study(
        {
            "project": {"years": 20, "discount_rate": 0.05},
            "series": {"load": np.broadcast_to(load, HOURS)} | (series or {}),
            "components": {name: {"type": name} | keys for name, keys in components.items()},
            "constraints": constraints or {},
        }
        | tables
    )


def first_hours(site, hours=72):
    """The study's model, cut to its first hours, in which each day is billed as a month."""
    model = model_of(site)
    inputs = jax.tree.map(lambda series: series[:hours], model.inputs)
    if inputs.month_ends is not None:
        inputs = inputs._replace(month_ends=1.0 * (HOUR[:hours] % 24 == 23))
    return replace(model, inputs=inputs)


def limits_just_met(model, outcome):
    """`model` with every limit at the value that `outcome` reached, so that each of them binds."""
    limits = {key: float(value) for key, value in outcome.assessment.measures.items()}
    limits.pop("ev_lpsp_max", None)  # it is reported, but no study can limit it
    if model.strategy.kind is Optimal:  # its year repeats, and no study can ask that it gain
        limits["terminal_soc"] = min(limits["terminal_soc"], 0)
    return replace(model, limits=limits)


def released(site):
    """The plant and the series of a study of fixed sizes, as `mgjax.dispatch` takes them."""
    model = model_of(site)
    plant = views.plant_view(model.plant(model.fixed))
    return plant, views.inputs_view(plant, model.inputs)


def problems(build, *arguments, **keys):
    """What `build` refuses, as {place: message and mend}."""
    with pytest.raises(mgjax.InputError) as refusal:
        build(*arguments, **keys)
    assert all(problem.message and problem.mend for problem in refusal.value.problems)
    return {place: f"{message}. {mend}" for place, message, mend in refusal.value.problems}


def random_system(seed):
    """Components and series in which each optional part, and each limit, sometimes matters."""
    random = np.random.default_rng(seed)
    between = random.uniform

    def maybe(chance=0.7):
        return random.random() < chance

    def spells(high):
        return np.repeat(between(0, high, HOURS // 6) * (random.random(HOURS // 6) > 0.2), 6)

    def bus():
        return "ac" if maybe(0.4) else "dc"

    series = {
        "load": spells(100) * between(0.5, 1, HOURS),
        "sun": SUN * between(0, 1, HOURS),
        "breeze": spells(1),
        "flow": spells(0.6),
        "ev": spells(40),
        "buy": between(-0.05, 0.6, HOURS),
        "sell": between(-0.05, 0.2, HOURS),
    }
    parts = {"pv": {"type": "pv", "profile": "sun", "size": between(0, 250), "bus": bus()}}
    for name in ("north", "south"):
        if maybe(0.5):
            parts[name] = {
                "type": "wind",
                "profile": "breeze",
                "size": between(0, 60),
                "bus": bus(),
            }
    if maybe(0.5):
        parts["hydro"] = {"type": "hydro", "size": between(0, 40), "head": 9, "efficiency": 0.8}
        parts["hydro"]["bus"] = bus()
    if maybe(0.85):
        parts["battery"] = {
            "type": "battery",
            "size": between(0, 400),
            "charge_efficiency": between(0.7, 1),
            "discharge_efficiency": between(0.7, 1),
            "c_rate": between(0.1, 1),
            "soc_min": between(0, 0.4),
            "soc_initial": between(0.4, 1),
            "self_discharge_per_day": between(0, 0.1),
            "life_cycles": between(500, 5000),
        }
    if maybe():
        parts["inverter"] = {"type": "inverter", "size": between(10, 90)}
        parts["inverter"]["efficiency"] = between(0.8, 1)
    if maybe(0.6):
        parts["grid"] = {
            "type": "grid",
            "size": between(0, 50),
            "efficiency": between(0.8, 1),
            "power_factor": between(0.8, 1),
            "export_limit": between(0, 70),
            "import_price": "buy",
            "export_price": "sell",
        }
    for name in ("old", "new"):
        if maybe(0.5):
            parts[name] = {
                "type": "generator",
                "size": between(0, 50),
                "fuel_intercept": between(0, 0.1),
                "fuel_slope": between(0.2, 0.3),
                "fuel_price": between(0.5, 1.5),
                "om_per_hour": between(0, 0.03),
                "life_hours": between(5000, 50000),
                "count_wear": seed % 3 > 0,
            } | ({"min_load": between(0, 0.8)} if maybe(0.6) else {})
    if maybe(0.6):
        parts["chargers"] = {"type": "ev_charger", "load": "ev", "size": between(10, 40)}
        parts["chargers"] |= {"efficiency": between(0.8, 1), "bus": bus()}
    for part in parts.values():
        part |= {"capital": between(0, 999), "replacement": between(0, 999), "om": between(0, 30)}
        part["life_years"] = between(3, 30)
    return parts, series


def linear_system(seed, convex=True):
    """A random system that day-ahead dispatch can treat. If `convex`, export never beats import."""
    parts, series = random_system(seed)
    while convex and "battery" not in parts:
        parts, series = random_system(seed := seed + 100)
    if "chargers" in parts and any(part.get("bus") == "ac" for part in parts.values()):
        parts["chargers"]["bus"] = "ac"
    if convex:
        for part in parts.values():  # idling and a minimum load are not linear
            if part["type"] == "generator":
                part |= {
                    "fuel_intercept": 0,
                    "om_per_hour": 0,
                    "life_hours": None,
                    "min_load": None,
                }
        series["buy"] = abs(series["buy"])
        series["sell"] = np.clip(series["sell"], 0, series["buy"])
    return parts, series
