"""Income tax and production incentives as arrays over the project's years, in real money."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mgjax.arrays import Scalar, numpy_for, set_or
from mgjax.components.base import Component
from mgjax.components.interface import Incentive
from mgjax.components.purchase_keys import depreciation_shares
from mgjax.series.year import Values
from mgjax.study.study import Study


class WriteOff(NamedTuple):
    """What may be deducted for 1 that was spent in each year, which is the last axis."""

    yearly: Float[np.ndarray, "years+1 years+1"]  # in each year
    from_salvage: Float[np.ndarray, " years+1"]  # the book value that the schedule leaves for ever


class Tax(NamedTuple):
    """The owner's income tax."""

    rate: Scalar
    write_offs: dict[str, WriteOff]  # by component
    usual_write_off: WriteOff  # for anything else that is bought, such as a priced measure

    def write_off_of(self, account: str) -> WriteOff:
        """A component's own, or else the usual one."""
        return self.write_offs.get(account, self.usual_write_off)


def _write_off(shares: Values, inflation: float) -> WriteOff:
    """Depreciation is fixed in the money of the day of purchase, so inflation wears it away.

    What a schedule has not reached when the project ends is deducted in the last year.
    """
    xp, year = numpy_for(shares), np.arange(len(shares))
    age = year[:, None] - year
    table = xp.where(age > 0, shares[np.maximum(age - 1, 0)], 0)
    table = table + (year == year[-1])[:, None] * (shares.sum() - table.sum(0))
    worth = (1 + inflation) ** -np.maximum(age, 0.0)
    return WriteOff(table * worth, xp.maximum(1 - shares.sum(), 0) * worth[-1])


def tax_of(study: Study) -> Tax | None:
    """The study's income tax, if it has a `tax_rate`."""
    finance, project = study.settings.finance, study.settings.project
    if finance.tax_rate is None:
        return None

    def write_off(schedule: str | list[float] | None, life_years: float | None) -> WriteOff:
        shares = depreciation_shares(
            schedule or finance.depreciation, set_or(life_years, project.years), project.years
        )
        return _write_off(shares, set_or(project.inflation, 0))

    own = {name: write_off(x.depreciation, x.life_years) for name, x in study.components.items()}
    return Tax(finance.tax_rate, own, write_off(None, None))


def incentive_of(study: Study, component: Component) -> Incentive | None:
    """That component's production incentive, if it has one."""
    keys, project = component.production_incentive, study.settings.project
    if keys is None:
        return None
    return Incentive(keys.real_prices(project.years, set_or(project.inflation, 0)), keys.taxable)
