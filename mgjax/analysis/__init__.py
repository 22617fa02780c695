"""The questions that can be put to a study."""

from mgjax.analysis.evaluation import Evaluation, evaluate
from mgjax.analysis.result import Result
from mgjax.analysis.simulation import simulate
from mgjax.analysis.sizing import size

__all__ = ["Evaluation", "Result", "evaluate", "simulate", "size"]
