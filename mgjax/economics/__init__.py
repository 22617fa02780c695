"""Present costs and the measures that constrain a design, as pure JAX functions.

Money is in any one currency. Rates are shares, so 6% is 0.06. Unless a shape is given, arguments
may have any shapes that broadcast. The returns on an investment are plain NumPy.
"""

from mgjax.economics.constraints import dump_share, elf, lpsp, penalised, renewable_fraction, ssr
from mgjax.economics.cost import PresentCost, annuity, crf, lcoe, present_cost, split_into_products
from mgjax.economics.returns import irr, mirr, payback
from mgjax.economics.risk import cvar, quantile
from mgjax.tariffs.billing import Bill, bill

__all__ = [
    "Bill",
    "PresentCost",
    "annuity",
    "bill",
    "crf",
    "cvar",
    "dump_share",
    "elf",
    "irr",
    "lcoe",
    "lpsp",
    "mirr",
    "payback",
    "penalised",
    "present_cost",
    "quantile",
    "renewable_fraction",
    "split_into_products",
    "ssr",
]
