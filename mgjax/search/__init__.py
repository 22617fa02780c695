"""Population searches for any JAX objective. Nothing here knows about micro-grids."""

from mgjax.search.annealing import SimulatedAnnealing
from mgjax.search.driver import minimise, minimise_each
from mgjax.search.evolutionary import CMAES, DifferentialEvolution, Genetic, HarmonySearch
from mgjax.search.exhaustive import exhaust
from mgjax.search.insects import AntColony, AntLion, BeeColony
from mgjax.search.interface import Lattice, Optimiser, Outcome, Pool, Score, Space
from mgjax.search.moth_flame import LevyMothFlame, MixedDiscreteMothFlame, MothFlame
from mgjax.search.particle_swarm import GeneticSwarm, ParticleSwarm

__all__ = [
    "CMAES",
    "OPTIMISERS",
    "AntColony",
    "AntLion",
    "BeeColony",
    "DifferentialEvolution",
    "Genetic",
    "GeneticSwarm",
    "HarmonySearch",
    "Lattice",
    "LevyMothFlame",
    "MixedDiscreteMothFlame",
    "MothFlame",
    "Optimiser",
    "Outcome",
    "ParticleSwarm",
    "Pool",
    "Score",
    "SimulatedAnnealing",
    "Space",
    "exhaust",
    "minimise",
    "minimise_each",
]

OPTIMISERS: dict[str, type] = {
    "mfo": MothFlame,
    "levy-mfo": LevyMothFlame,
    "ga": Genetic,
    "pso": ParticleSwarm,
    "ga-pso": GeneticSwarm,
    "hs": HarmonySearch,
    "sa": SimulatedAnnealing,
    "abc": BeeColony,
    "aco": AntColony,
    "alo": AntLion,
    "de": DifferentialEvolution,
    "cma-es": CMAES,
    "mixed-mfo": MixedDiscreteMothFlame,
}
"""Each optimiser's class, by the name that a study gives as `search.algorithm`."""
