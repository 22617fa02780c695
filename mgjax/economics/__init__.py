"""Present costs and the measures that constrain a design, as pure JAX functions."""

from mgjax.economics.constraints import dump_share, elf, lpsp, penalised, ssr
from mgjax.economics.cost import PresentCost, annuity, crf, lcoe, present_cost

__all__ = [
    "PresentCost",
    "annuity",
    "crf",
    "dump_share",
    "elf",
    "lcoe",
    "lpsp",
    "penalised",
    "present_cost",
    "ssr",
]
