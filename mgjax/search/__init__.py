"""Population searches for any JAX objective. Nothing here knows about micro-grids."""

from mgjax.search.annealing import SimulatedAnnealing
from mgjax.search.dominance import crowding_distances, pareto_ranks
from mgjax.search.driver import minimise, minimise_each
from mgjax.search.evolutionary import CMAES, DifferentialEvolution, Genetic, HarmonySearch
from mgjax.search.exhaustive import exhaust
from mgjax.search.front_driver import Front, find_front, find_fronts
from mgjax.search.front_sets import hypervolume, non_dominated
from mgjax.search.insects import AntColony, AntLion, BeeColony
from mgjax.search.interface import Lattice, Optimiser, Outcome, Pool, Score, Space
from mgjax.search.moth_flame import LevyMothFlame, MixedDiscreteMothFlame, MothFlame
from mgjax.search.multi_objective import NSGA2, MultiObjectiveMothFlame
from mgjax.search.particle_swarm import GeneticSwarm, ParticleSwarm

__all__ = [
    "CMAES",
    "FRONT_OPTIMISERS",
    "NSGA2",
    "OPTIMISERS",
    "AntColony",
    "AntLion",
    "BeeColony",
    "DifferentialEvolution",
    "Front",
    "Genetic",
    "GeneticSwarm",
    "HarmonySearch",
    "Lattice",
    "LevyMothFlame",
    "MixedDiscreteMothFlame",
    "MothFlame",
    "MultiObjectiveMothFlame",
    "Optimiser",
    "Outcome",
    "ParticleSwarm",
    "Pool",
    "Score",
    "SimulatedAnnealing",
    "Space",
    "crowding_distances",
    "exhaust",
    "find_front",
    "find_fronts",
    "hypervolume",
    "minimise",
    "minimise_each",
    "non_dominated",
    "pareto_ranks",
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

FRONT_OPTIMISERS: dict[str, type] = {"nsga-ii": NSGA2, "mo-mfo": MultiObjectiveMothFlame}
"""The class of each optimiser for several objectives, by the name that `pareto` takes."""
