"""Where the dispatch may burn fuel that a tariff does not reward."""

from collections.abc import Iterator

from mgjax.components.grid import Grid
from mgjax.dispatch import backup
from mgjax.engine.exact import Outcome
from mgjax.study.study import Study
from mgjax.tariffs.rates import Tariff


def _a_generator_can_undercut(tariff: Tariff, one_year: Outcome) -> bool:
    """Whether one makes a kWh for less than the dearest that the tariff has."""
    plant, inputs, level = one_year.year.plant, one_year.year.inputs, one_year.model.price_level
    assert inputs.metering is not None
    rate = max(float(tier.rate) for tiers in tariff.energy for tier in tiers)
    price = rate + max(map(float, tariff.adjustments or [0])) + inputs.metering.import_price
    dearest = inputs._replace(import_price=price * (1 if level is None else level))
    cheapest = min(own.at_full_load for own in backup.generator_costs(plant, inputs))
    return bool((cheapest < backup.import_cost(plant, dearest)).any())


def fuel_caveats(study: Study, outcome: Outcome) -> Iterator[str]:
    """They hold even for a generator of no size, as the search may have dropped it for that."""
    plant = outcome.year.plant
    if not (plant.generators and plant.grid and plant.grid.size and outcome.year.inputs.metering):
        return
    ((name, grid),) = study.spec.of_type(Grid).items()
    tariff = grid.whole_tariff()
    if not any(_a_generator_can_undercut(tariff, one) for one in outcome.years or [outcome]):
        return
    if tariff.energy_prices_move and not study.spec.strategy.plans_ahead:
        yield (
            "WARNING: this dispatch weighs a generator against the rate that the load alone would "
            "pay. Under tiers or net metering a kWh may save less, or nothing, so fuel may be "
            'wasted. Compare dispatch.strategy = "optimal".'
        )
    if outcome.assessment.accounts[name].use.fixed_charges > sum(tariff.fixed) + 0.005:
        yield (
            "WARNING: the bill is topped up to the tariff's minimum, which the dispatch ignores. "
            "So a generator may burn fuel that saves nothing."
        )
