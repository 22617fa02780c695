"""The energy bill under net metering, in which each period's spare kWh roll over to the next month.

A real bill uses its credit at once. These rows may save it for a dearer month instead, which can
only cost less.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mgjax.analysis.bound.linear_programme import Linear, Programme, Vector
from mgjax.dispatch.types import Inputs
from mgjax.engine.model import Model
from mgjax.tariffs.periods import Registers
from mgjax.tariffs.rates import Tariff


def covers_tariff(model: Model) -> bool:
    """Whether its bill is hourly prices and rates on peaks, with at most the netting of kWh."""
    if model.inputs.metering is None:
        return True
    tariff = model.in_slot("grid")[0].component.metered_tariff
    return tariff.metering == "net-metering" and replace(tariff, metering="net-billing").is_plain


def energy_bill(
    programme: Programme,
    tariff: Tariff,
    inputs: Inputs,
    trade: tuple[Linear, Linear],
    like: Vector | None,
) -> Linear:
    """No more than the year's charges for energy, less what is paid at the true-up.

    `trade` is the hourly imports and exports, and `like` is any schedule's imports less exports.
    With that the bill is exact, as each period is in credit in just the months when it was there.
    """
    meters = inputs.metering
    assert meters is not None
    rates = np.asarray(inputs.required("import_price") - meters.import_price)
    rollover = Registers.of(tariff.schedule).rollover()
    # One more register is never billed. It counts every hour, if the true-up pays for its credit.
    price = float(tariff.true_up_price) * (not tariff.credit_expires)
    registers = np.array([*meters.registers, np.full(len(rates), price != 0)])
    count, billed = len(registers), np.arange(len(registers)) < len(meters.registers)
    bill, credit, given = (trade[0] * meters.import_price).sum(), Linear.of(0), np.zeros(count)
    for month in np.roll(np.arange(12), -tariff.true_up_month):
        hours = registers * (meters.month == month)
        imported, exported = (flow.mixed(hours) for flow in trade)
        shut = np.zeros((2, count), bool)
        if like is not None:
            given = (given - hours @ like).clip(0)
            shut[:] = given > 0, given == 0
        due, left = (programme.columns(count, 0, np.where(x, 0, np.inf)) for x in shut)
        programme.equal(left, credit + exported - imported + due)
        if like is None:
            programme.at_most(due, imported)
        bill += (due * billed * (hours @ rates / hours.sum(1).clip(1))).sum()
        moves = sparse.block_diag([rollover[month].T, 1]).toarray()
        credit, given = left.mixed(moves), moves @ given
    programme.at_most(credit[-1], credit[:-1].sum())
    return bill - credit[-1] * price
