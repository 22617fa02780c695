"""The questions that can be put to a study."""

from mgjax.analysis.bound.solving import Bound, lower_bound
from mgjax.analysis.comparison import compare
from mgjax.analysis.evaluation import Evaluation, evaluate
from mgjax.analysis.measuring import measure
from mgjax.analysis.outside_optimisers import Objective, objective
from mgjax.analysis.pareto_front import pareto
from mgjax.analysis.sensitivity import gradients
from mgjax.analysis.simulation import simulate
from mgjax.analysis.sizing import size
from mgjax.analysis.sweeping import sweep
from mgjax.analysis.tuning import tune
from mgjax.results.result import Comparison, Result

__all__ = [
    "Bound",
    "Comparison",
    "Evaluation",
    "Objective",
    "Result",
    "compare",
    "evaluate",
    "gradients",
    "lower_bound",
    "measure",
    "objective",
    "pareto",
    "simulate",
    "size",
    "sweep",
    "tune",
]
