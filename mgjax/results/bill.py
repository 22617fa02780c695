"""A result's `bill`: what the grid charges, by month and by charge."""

from typing import Any

import jax
import numpy as np

from mgjax import runtime
from mgjax.components.grid import Grid, billing_months
from mgjax.dispatch.totals import billed_demand
from mgjax.engine.exact import Outcome
from mgjax.series.year import STAMPS
from mgjax.study.study import Study
from mgjax.tariffs.billing import Bill, bill_from_meters
from mgjax.tariffs.meters import readings_of


def monthly_bill(study: Study, outcome: Outcome) -> dict[str, list[float]] | None:
    """Return the first year's twelve values of each charge and meter, or `None` with no grid."""
    if not (grids := study.spec.of_type(Grid)):
        return None
    ((name, grid),), year = grids.items(), outcome.year
    inputs, flows, mean_days = year.inputs, year.flows, outcome.model.inputs.time.mean_days
    month = STAMPS.month.to_numpy() if mean_days else billing_months(study.calendar)
    starts = np.flatnonzero(np.diff(month, prepend=0))

    def sums(hourly: Any) -> Any:
        return np.add.reduceat(hourly, starts)

    def peaks(hourly: Any) -> Any:
        return np.maximum.reduceat(hourly, starts)

    def charged(demand: Any, rates: tuple[Any, ...]) -> Any:
        return sum((peaks(demand * rate) for rate in rates), np.zeros(12))

    with jax.enable_x64(True):
        if year.totals.meters:
            readings = readings_of(year.totals.meters)
            tariff = outcome.model.part(name).component.metered_tariff
            bill = runtime.jit_fast_compile(bill_from_meters)(tariff, readings)
            metered = sum(readings.imported), sum(readings.exported), readings.peaks[0]
        else:
            run = year.run
            demand = np.asarray(billed_demand(run.plant, run.inputs, run.flows))
            flat = () if inputs.demand_charge is None else (inputs.demand_charge,)
            fixed: Any = np.array(grid.whole_tariff().fixed)
            bill = Bill(
                sums(flows.imported * inputs.required("import_price")),
                -sums(flows.exported * inputs.required("export_price")),
                charged(demand, flat),
                charged(demand, inputs.demand_windows),
                fixed,
                minimum=0 * fixed,
                true_up=0 * fixed,
            )
            metered = sums(flows.imported), sums(flows.exported), peaks(demand)
        table = bill._asdict() | {"total": bill.total}
    table |= zip(("imported_kwh", "exported_kwh", "peak_kw"), metered, strict=True)
    connected = float(year.sizes[name] > 0)
    return {key: (np.asarray(values) * connected + 0.0).tolist() for key, values in table.items()}


def export_earnings(study: Study, outcome: Outcome) -> float:
    """Return what the year's exports are paid, at that year's prices."""
    year, level = outcome.year, outcome.model.price_level
    if year.totals.meters and (bill := monthly_bill(study, outcome)):
        return -sum(bill["export_credit"] + bill["true_up"]) * float(1 if level is None else level)
    return float(year.flows.exported @ year.inputs.required("export_price"))


def bill_of(study: Study, outcome: Outcome, baseline: Outcome | None) -> dict[str, Any] | None:
    """Return the monthly bills of a design and of its `baseline`, or `None` with no grid."""
    own = monthly_bill(study, outcome)
    return own and {"design": own, "baseline": baseline and monthly_bill(study, baseline)}
