"""The figures of a design that constraints can limit."""

from collections.abc import Mapping

import jax.numpy as jnp

from mgjax import economics
from mgjax.arrays import Scalar, share
from mgjax.components.interface import Measured, Year
from mgjax.dispatch.outages import deliverable_energy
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


def measures_of(
    model: Model, year: Year, co2: Scalar, own: Mapping[str, Scalar]
) -> dict[str, Measured]:
    """Each measure, by the key of the constraint on it. `own` are the `own_values`."""
    inputs, totals = year.inputs, year.totals
    load, unmet = inputs.total(inputs.load), totals.unmet + totals.ev_unmet
    ssr = economics.ssr(totals.imported, unmet, year.demanded)
    autonomy = share(deliverable_energy(year.plant, inputs) * inputs.hours, load)
    found = {
        "lpsp_max": Measured(economics.lpsp(totals.unmet, load)),
        "elf_max": Measured(totals.unmet_shares / inputs.hours),
        # Transformer losses take the SSR below zero, but a limit of zero is meant as none.
        "ssr_min": Measured(ssr, 1.0 * (model.limits.get("ssr_min", 0) > 0)),
        "dump_max": Measured(economics.dump_share(totals.dumped, totals.renewable)),
        "co2_max": Measured(co2, year.per_kwh),
        "autonomy_min": Measured(autonomy, 1 / 24),
    }
    for part in model.parts:
        found |= part.component.measures(part, year)
    for key, limit in model.limits.items():
        if (name := key.rpartition("_")[0]) in own:  # its excess counts as a share of its limit
            found[key] = Measured(own[name], 1 / jnp.maximum(jnp.abs(limit), 1))
    return found
