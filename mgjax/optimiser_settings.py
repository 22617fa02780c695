"""Each built-in optimiser's settings, with their defaults and limits.

The optimisers in `search/` derive from these classes, and explain each setting. A study's tables,
such as `[search.ga]`, are made from them too. They are here so that checking one loads no JAX.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, get_type_hints

from pydantic import Field, create_model

from mgjax.schema import Amount, Efficiency, Positive, Share, Table, Whole


@dataclass(frozen=True, kw_only=True)
class MothFlameSettings:
    spiral: Annotated[float, Field(ge=-10, le=10)] = 1.0


@dataclass(frozen=True, kw_only=True)
class LevyMothFlameSettings(MothFlameSettings):
    exponent: Annotated[float, Field(ge=0.3, lt=2)] = 1.5
    scale: Amount = 0.003


@dataclass(frozen=True, kw_only=True)
class MixedDiscreteMothFlameSettings(MothFlameSettings):
    repulsion: Annotated[float, Field(ge=0, le=10)] = 1.0
    random_rounding: Share = 0.7


@dataclass(frozen=True, kw_only=True)
class GeneticSettings:
    crossover_probability: Share = 0.1
    mutation_probability: Share = 0.9
    mutation_rate: Share = 0.05
    mutation_size: Amount = 0.1


@dataclass(frozen=True, kw_only=True)
class ParticleSwarmSettings:
    inertia: Amount = 0.7
    cognitive: Amount = 2.0
    social: Amount = 2.0
    max_speed: Positive = 0.2


@dataclass(frozen=True, kw_only=True)
class GeneticSwarmSettings(ParticleSwarmSettings, GeneticSettings):
    pass


@dataclass(frozen=True, kw_only=True)
class HarmonySearchSettings:
    memory_rate: Share = 0.85
    pitch_rate: Share = 0.3
    bandwidth: Amount = 0.01


@dataclass(frozen=True, kw_only=True)
class SimulatedAnnealingSettings:
    initial_acceptance: Annotated[float, Field(ge=1e-6, lt=1)] = 0.4
    cooling: Efficiency = 0.95
    step: Positive = 0.3


@dataclass(frozen=True, kw_only=True)
class BeeColonySettings:
    limit: Positive = 1.0


@dataclass(frozen=True, kw_only=True)
class AntColonySettings:
    archive: Annotated[Whole, Field(ge=2, le=1000)] = field(default=50, metadata={"static": True})
    locality: Positive = 0.1
    spread: Positive = 0.85


@dataclass(frozen=True, kw_only=True)
class AntLionSettings:
    pass


@dataclass(frozen=True, kw_only=True)
class DifferentialEvolutionSettings:
    weight: Annotated[float, Field(ge=0, le=2)] = 0.5
    crossover_probability: Share = 0.9


@dataclass(frozen=True, kw_only=True)
class CMAESSettings:
    step: Efficiency = 0.3


@dataclass(frozen=True, kw_only=True)
class NSGA2Settings:
    crossover_probability: Share = 0.9
    crossover_index: Amount = 15.0
    mutations: Amount = 1.0
    mutation_index: Amount = 20.0


@dataclass(frozen=True, kw_only=True)
class MultiObjectiveMothFlameSettings(LevyMothFlameSettings):
    pass


def _table_for(settings: Any) -> type[Table]:
    """Make the table of a study that gives some of the `settings`. A key left out is `None`."""
    types = get_type_hints(settings, include_extras=True)
    keys: dict[str, Any] = {key: (kind | None, None) for key, kind in types.items()}
    name = settings.__name__.replace("Settings", "Keys")
    table = create_model(name, __base__=Table, __module__=__name__, **keys)
    globals()[name] = table  # where pickle and `check_optimiser` look for it
    return table


TABLES = {
    "mfo": _table_for(MothFlameSettings),
    "levy-mfo": _table_for(LevyMothFlameSettings),
    "ga": _table_for(GeneticSettings),
    "pso": _table_for(ParticleSwarmSettings),
    "ga-pso": _table_for(GeneticSwarmSettings),
    "hs": _table_for(HarmonySearchSettings),
    "sa": _table_for(SimulatedAnnealingSettings),
    "abc": _table_for(BeeColonySettings),
    "aco": _table_for(AntColonySettings),
    "alo": _table_for(AntLionSettings),
    "de": _table_for(DifferentialEvolutionSettings),
    "cma-es": _table_for(CMAESSettings),
    "mixed-mfo": _table_for(MixedDiscreteMothFlameSettings),
}
"""The table of each optimiser's settings, by the name that a study gives as `search.algorithm`."""

FRONT_TABLES = {
    "nsga-ii": _table_for(NSGA2Settings),
    "mo-mfo": _table_for(MultiObjectiveMothFlameSettings),
}
"""The same for the optimisers of several objectives, whose settings a study does not hold."""
