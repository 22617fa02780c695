"""The schema of `[search]`. An optimiser's settings that are left out take its own defaults."""

from typing import Literal

from pydantic import Field

from mgjax.schema import Amount, Efficiency, Positive, Seed, Share, Table, Whole


class MothFlame(Table):
    spiral: float | None = Field(None, ge=-10, le=10)


class LevyMothFlame(MothFlame):
    exponent: float | None = Field(None, ge=0.3, lt=2)
    scale: Amount | None = None


class Genetic(Table):
    crossover_probability: Share | None = None
    mutation_probability: Share | None = None
    mutation_rate: Share | None = None
    mutation_size: Amount | None = None


class ParticleSwarm(Table):
    inertia: Amount | None = None
    cognitive: Amount | None = None
    social: Amount | None = None
    max_speed: Positive | None = None


class GeneticSwarm(Genetic, ParticleSwarm):
    pass


class HarmonySearch(Table):
    memory_rate: Share | None = None
    pitch_rate: Share | None = None
    bandwidth: Amount | None = None


class SimulatedAnnealing(Table):
    initial_acceptance: float | None = Field(None, ge=1e-6, lt=1)
    cooling: Efficiency | None = None
    step: Positive | None = None


class BeeColony(Table):
    limit: Positive | None = None


class AntColony(Table):
    archive: Whole | None = Field(None, ge=2, le=1000)
    locality: Positive | None = None
    spread: Positive | None = None


class DifferentialEvolution(Table):
    weight: float | None = Field(None, ge=0, le=2)
    crossover_probability: Share | None = None


class CMAES(Table):
    step: Efficiency | None = None


class Exhaustive(Table):
    levels: Whole = Field(21, ge=2, le=10_000_000)


class Search(Table):
    algorithm: Literal[
        "mfo",
        "levy-mfo",
        "ga",
        "pso",
        "ga-pso",
        "hs",
        "sa",
        "abc",
        "aco",
        "alo",
        "de",
        "cma-es",
        "exhaustive",
    ] = "levy-mfo"
    population: Whole = Field(100, ge=4, le=20_000)
    iterations: Whole = Field(200, ge=1, le=50_000)
    patience: Whole = Field(50, ge=1, le=10**9)
    polish: bool = True
    gradient_steps: Whole | None = Field(None, ge=0, le=10_000)
    bound: bool = False
    reduced_year: bool = False
    year_step: Whole | None = Field(None, ge=1, le=200)
    seed: Seed = 0
    mfo: MothFlame = MothFlame()
    levy_mfo: LevyMothFlame = Field(LevyMothFlame(), alias="levy-mfo")
    ga: Genetic = Genetic()
    pso: ParticleSwarm = ParticleSwarm()
    ga_pso: GeneticSwarm = Field(GeneticSwarm(), alias="ga-pso")
    hs: HarmonySearch = HarmonySearch()
    sa: SimulatedAnnealing = SimulatedAnnealing()
    abc: BeeColony = BeeColony()
    aco: AntColony = AntColony()
    alo: Table = Table()
    de: DifferentialEvolution = DifferentialEvolution()
    cma_es: CMAES = Field(CMAES(), alias="cma-es")
    exhaustive: Exhaustive = Exhaustive()
