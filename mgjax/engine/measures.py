"""The figures of a design that constraints can limit."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import lax

from mgjax import economics
from mgjax.arrays import Scalar, share, zero_if_rounding
from mgjax.components.interface import Measured, Year
from mgjax.dispatch import outages
from mgjax.engine.model import Model
from mgjax.errors import bad_input


def own_values(model: Model, year: Year) -> dict[str, Scalar]:
    """The value of each of a user's own measures."""
    values = {name: keys.restore().value(year) for name, keys in model.measures.items()}
    for name, value in values.items():
        if value is None or jnp.ndim(value):
            message = f"gives {'nothing' if value is None else f'the shape {jnp.shape(value)}'}"
            raise bad_input(f"measures.{name}", message, "Return one number for the design.")
    return {name: jnp.asarray(value, year.inputs.load.dtype) for name, value in values.items()}


def _size_sum(weights: Mapping[str, Scalar], year: Year, limit: Scalar) -> Scalar:
    """Whole units that fill the limit exactly must not break it by a rounding error."""
    total = jnp.asarray(sum(weight * year.sizes[name] for name, weight in weights.items()))
    barely_over = (total > limit) & (zero_if_rounding(total - limit, limit) == 0)
    return total - lax.stop_gradient(jnp.where(barely_over, total - limit, 0))


def _survival(year: Year, outage: outages.Outage) -> Scalar:
    """The share of the year's hours from which the whole `outage` is survived."""
    plant, inputs, totals, flows = lax.stop_gradient(
        (year.plant, year.inputs, year.totals, year.flows)
    )
    lost = outages.hours_survived(plant, inputs, totals, flows, outage) < outage.hours
    return 1 - inputs.total(lost.astype(inputs.load.dtype)) / inputs.hours


def measures_of(
    model: Model, year: Year, co2: Scalar, own: Mapping[str, Scalar]
) -> dict[str, Measured]:
    """Each measure, by the key of the constraint on it. `own` are the `own_values`."""
    inputs, totals = year.inputs, year.totals
    load, unmet = inputs.total(inputs.load), totals.unmet + totals.ev_unmet
    imported: Scalar = totals.imported
    if model.ssr_up_to_demand is not None:
        imported = imported - model.ssr_up_to_demand * totals.imported_beyond_demand
    ssr = economics.ssr(imported, unmet, year.demanded)
    renewable = economics.renewable_fraction(sum(totals.generated), totals.imported, year.served)
    found = {
        "lpsp_max": Measured(economics.lpsp(totals.unmet, load)),
        "elf_max": Measured(totals.unmet_shares / inputs.hours),
        # Counting all imports can take the SSR below zero, but a limit of zero is meant as none.
        "ssr_min": Measured(ssr, 1.0 * (model.limits.get("ssr_min", 0) > 0)),
        "renewable_min": Measured(renewable, 1.0 * (model.limits.get("renewable_min", 0) > 0)),
        "dump_max": Measured(economics.dump_share(totals.dumped, totals.renewable)),
        "co2_max": Measured(co2, year.per_kwh),
        "autonomy_min": Measured(outages.autonomy(year.plant, inputs), 1 / 24),
        "reserve_shortfall_max": Measured(share(totals.reserve_shortfall, load)),
    }
    if model.outage:
        found["outage_survival_min"] = Measured(_survival(year, model.outage))
    for part in model.parts:
        found |= part.component.measures(part, year)
    for key, limit in model.limits.items():
        weight = 1 / jnp.maximum(jnp.abs(limit), 1)  # an excess counts as a share of its limit
        if key in model.size_sums:
            found[key] = Measured(_size_sum(model.size_sums[key], year, limit), weight)
        elif (name := key.rpartition("_")[0]) in own:
            found[key] = Measured(own[name], weight)
    return found
