"""Population searches for any JAX objective. Nothing here knows about micro-grids."""

from mgjax.search.driver import Outcome, minimise
from mgjax.search.interface import Optimiser, Score, Space
from mgjax.search.levy_moth_flame import LevyMothFlame
from mgjax.search.moth_flame import MothFlame

__all__ = ["LevyMothFlame", "MothFlame", "Optimiser", "Outcome", "Score", "Space", "minimise"]
