"""A loan towards the first purchase. Its sums are fixed in the money of the day (nominal)."""

from typing import NamedTuple

import numpy as np

from mgjax.series.year import Values
from mgjax.study.schema.finance import Loan


class Repayments(NamedTuple):
    """What is paid at the end of each year of a loan."""

    interest: Values
    principal: Values


def repayments(loan: Loan, amount: float) -> Repayments:
    """Interest alone in the years of grace, and then equal payments that clear `amount`."""
    worth = (1 + loan.rate) ** -np.arange(1.0, loan.years - loan.grace_years + 1)
    # What is owed is the present value of the payments that are left.
    owed = amount * np.r_[np.ones(loan.grace_years), worth.cumsum()[::-1] / worth.sum(), 0]
    return Repayments(loan.rate * owed[:-1], owed[:-1] - owed[1:])
