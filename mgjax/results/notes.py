"""What a reader must know before trusting a result, and which key would help."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mgjax.arrays import UNLIMITED
from mgjax.components.battery import Battery
from mgjax.components.generator import Generator
from mgjax.components.grid import Grid
from mgjax.dispatch import backup
from mgjax.economics.returns import every_irr
from mgjax.engine.exact import Outcome
from mgjax.errors import Note, with_code
from mgjax.report.words import format_distinctly
from mgjax.results.finance import after_tax
from mgjax.results.result import Result
from mgjax.study.schema.strategies import DayAhead, Planned
from mgjax.study.study import Study
from mgjax.tariffs.rates import Tariff

# What helps with each limit, beside larger sizes.
_MENDS = {
    "lpsp_max": "Allow more generation or storage, or add a generator or a grid",
    "elf_max": "Allow more generation or storage, or add a generator or a grid",
    "ev_elf_max": "Allow more supply and larger chargers with from_storage, or move their window",
    "flexible_lpsp_max": "Allow more supply, and a larger size or storage for the flexible load",
    "hydrogen_lpsp_max": "Allow a larger electrolyser, tank and station, and more renewables",
    "ssr_min": "Allow more renewables and storage",
    "renewable_min": "Allow more renewables and storage",
    "co2_max": "Allow more renewables and storage",
    "dump_max": "Allow more storage or export, or a lower min_load",
    "autonomy_min": "Allow more kWh, and enough kW in the battery and inverter for the mean load",
    "reserve_shortfall_max": "Allow a larger generator, grid, inverter or battery power",
}
_TERMINAL = 'Allow more generation or, if the store has a fixed soc_initial, make it "cyclic"'


def runs_extra_simulations() -> bool:
    """Whether a design is simulated again without foresight, and under a newer format's defaults.

    The option is not a study key, as it changes no figure of the design and so no checkpoint.
    """
    return os.environ.get("MGJAX_EXTRA_SIMULATIONS", "").lower() not in ("0", "false", "no", "off")


def _backup_advice(study: Study) -> str:
    """Name the key that would leave the battery with more charge when the grid fails."""
    batteries = study.spec.of_type(Battery).items()
    reserves = {f"components.{name}.soc_reserve": one.soc_reserve for name, one in batteries}
    if not reserves:
        return "Add a battery with a soc_reserve, or more generation"
    if study.spec.has("grid") and (unset := [x for x, share in reserves.items() if share is None]):
        which = "the battery" if len(reserves) == 1 else "every battery"
        refills = ", and the grid will refill it" * all(one.grid_charging for _, one in batteries)
        return (
            f"Nothing keeps {which} charged for an outage: set "
            f"{' and '.join(unset)} = {{ max = 1 }}{refills}"
        )
    higher = "".join(f"a higher {x}, " for x, share in reserves.items() if share not in (None, 1))
    return f"Allow {higher}more kWh and kW in the battery and any inverter, or more generation"


def _cause_of_lost_load(study: Study, outcome: Outcome) -> str | None:
    """Say what the hours of unmet load have in common, if anything."""
    _, plant, inputs, _, flows = outcome.year
    lost = np.asarray(flows.unmet) > 0
    engines = [name for name in study.spec.of_type(Generator) if outcome.year.sizes[name]]
    rated = sum(one.size for one in plant.generators)
    if engines and not plant.battery and (np.sum(flows.generators, 0) >= 0.999 * rated)[lost].all():
        return f"Load is lost only with {' and '.join(engines)} at full output, so allow more kW"
    if inputs.grid_up is not None and not (lost & (inputs.grid_up > 0)).any():
        return f"Load is lost only in the grid's outages. {_backup_advice(study)}"
    if plant.inverter and (flows.inverter[lost] >= 0.999 * plant.inverter.size).all():
        return "Load is lost only while the inverter is at its size, so allow a larger one"
    run = outcome.year.run
    if batteries := [one for one in run.plant.batteries if one.size]:
        if all((-run.flows.of(x)["power"][lost] >= 0.999 * x.rated_power).all() for x in batteries):
            return "Load is lost only at the battery's full power, so raise its c_rate or power"
        if np.flatnonzero(lost)[-1] < 7 * 24 and not all(x.cyclic for x in batteries):
            return 'Load is lost only in the first week, so give the battery soc_initial = "cyclic"'
    return None


def _plan_advice(study: Study, outcome: Outcome) -> str | None:
    """Say why a plan may draw on the grid or a generator, however large the battery."""
    strategy, battery = study.spec.strategy, outcome.year.plant.battery
    if not (isinstance(strategy, Planned) and battery and battery.size):
        return None
    if not strategy.follow_limits:
        return "The plan heeds only prices, so set dispatch.follow_limits = true"
    if isinstance(strategy, DayAhead):
        return (
            "Each day's plan keeps nothing for the hours beyond its view, so raise "
            "dispatch.lookahead_hours or dispatch.end_of_day_soc"
        )
    return None


def _advice_on_limit(key: str, study: Study, outcome: Outcome) -> str | None:
    if key == "outage_survival_min":
        keys = study.settings.resilience
        fuel = keys and keys.fuel_litres is not None and study.spec.has("generator")
        return _backup_advice(study) + ", or raise resilience.fuel_litres" * bool(fuel)
    if key in ("lpsp_max", "elf_max") and (reason := _cause_of_lost_load(study, outcome)):
        return reason
    if key in ("ssr_min", "renewable_min", "co2_max") and (plan := _plan_advice(study, outcome)):
        return f"{_MENDS[key]}. That may not be enough. {plan}"
    return _TERMINAL if key.startswith("terminal_") else _MENDS.get(key)


def _standby_generator_notes(outcome: Outcome) -> Iterator[str]:
    """Warn that a generator that was added for outages also runs to lower the bill."""
    _, plant, inputs, _, flows = outcome.year
    up = 1.0 if inputs.grid_up is None else inputs.grid_up
    for part in outcome.model.in_slot("generators") if plant.grid else ():
        if hours := np.count_nonzero(flows.generators[part.index] * up):
            yield (
                f"{part.name} runs in {hours:,} hours in which the grid is up, to lower the bill "
                "or to help a full connection. A permit for standby use may not allow that."
            )


def _constraint_notes(study: Study, design: Mapping[str, float], outcome: Outcome) -> Iterator[str]:
    """Advise on each limit that is missed, and on outages and reserve that no limit covers."""
    found, bounds = outcome.assessment, study.bounds.items()
    full = [x for x, (low, high) in bounds if low < high and design[x] >= high * (1 - 1e-4)]
    missed = [key for key in study.limits if found.excesses[key] > 0]
    for key in missed:
        mend = _advice_on_limit(key, study, outcome) or "Loosen it, or widen a range"
        value, limit = format_distinctly(float(found.measures[key]), study.limits[key])
        yield f"The design misses {key}, with {value} against {limit}. {mend}."
    if missed and full:
        yield f"These are at the max of their range, which may be too low: {', '.join(full)}."
    _, _, inputs, _, flows = outcome.year
    reliable = not {"lpsp_max", "elf_max"} & {*missed}
    if inputs.grid_up is not None and reliable and (kwh := flows.unmet[inputs.grid_up == 0].sum()):
        yield f"{kwh:,.4g} kWh are lost in the grid's outages. {_backup_advice(study)}."
    if study.settings.resilience:
        yield from with_code("dispatch", _standby_generator_notes(outcome))
    lacking = flows.reserve_shortfall
    if lacking is not None and lacking.any() and "reserve_shortfall_max" not in study.limits:
        yield (
            f"The operating reserve falls short in {np.count_nonzero(lacking):,} h, by up to "
            f"{lacking.max():,.4g} kW. To size for it, set constraints.reserve_shortfall_max."
        )


def _a_generator_can_undercut(tariff: Tariff, one_year: Outcome) -> bool:
    """Whether any generator makes a kWh for less than the tariff's highest rate."""
    (plant, inputs), level = one_year.year.run[:2], one_year.model.price_level
    assert inputs.metering is not None
    rate = max(float(tier.rate) for tiers in tariff.energy for tier in tiers)
    price = rate + max(map(float, tariff.adjustments or [0])) + inputs.metering.import_price
    at_highest_rate = inputs._replace(import_price=price * (1 if level is None else level))
    cheapest = min(own.at_full_load for own in backup.generator_costs(plant, inputs))
    return bool((cheapest < backup.import_cost(plant, at_highest_rate)).any())


def _wasted_fuel_notes(study: Study, outcome: Outcome) -> Iterator[str]:
    """Warn where the dispatch may burn fuel that the tariff does not reward.

    This holds even for a generator of no size, as the search may have dropped it for that waste.
    """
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


def study_notes(study: Study) -> Iterator[str]:
    """List the notes that hold for every result of a study."""
    if study.synthetic:
        names = ", ".join(study.synthetic)
        yield Note("synthetic", f"This result rests on synthetic series: {names}.")
    yield from study.notes


def _size_notes(study: Study, asked: Mapping[str, float], outcome: Outcome) -> Iterator[str]:
    for name, part in study.components.items():
        size = float(outcome.year.sizes[name])
        wear = float(outcome.assessment.accounts[name].use.wear)
        if part.follows and not math.isclose(asked.get(name, size), size, rel_tol=1e-6):
            yield f"{name} follows {part.follows}, so it is {size:g} kW, not {asked[name]:g}."
        if part.unit_size and size != UNLIMITED and round(size / part.unit_size, 6) % 1:
            yield f"{name} is {size / part.unit_size:g} units, which is not a whole number."
        if size and wear > 1:
            yield f"{name} wears out every {365 / wear:.3g} days; check the keys that set its life."


def _lesser_baseline_notes(baseline: Mapping[str, Any], outcome: Outcome) -> Iterator[str]:
    if baseline["unmet"] > outcome.year.unmet + 1:
        yield f"The baseline leaves {baseline['unmet']:,.0f} kWh unmet, so it is a lesser service."
    if baseline["hydrogen_lpsp"] > outcome.assessment.measures.get("hydrogen_lpsp_max", 0):
        yield f"The baseline leaves {baseline['hydrogen_lpsp']:.0%} of the hydrogen demand unmet."


def _own_caveats(study: Study, outcome: Outcome) -> Iterator[Note]:
    """Collect what the components and the strategy say of a year. A user's own yield plain str."""
    for part in outcome.model.parts:
        yield from with_code("component", study.components[part.name].caveats(part, outcome.year))
    yield from with_code("dispatch", study.spec.strategy.caveats(outcome.year, study.limits))


def _borrowed_schedule_notes(outcome: Outcome) -> Iterator[str]:
    when = " in some years" * bool(outcome.years)
    for name in sorted({one.borrowed_from or "" for one in outcome.years or [outcome]} - {""}):
        yield (
            f"For this design, {name} dispatch found a cheaper schedule than the optimal plan, "
            f"which is approximate here. So the result has that schedule{when}."
        )


def _later_year_notes(study: Study, outcome: Outcome) -> Iterator[str]:
    """Warn of what goes wrong only in a later year, in the first year that has it.

    A component may have several caveats under one code, so a repeat is one that differs from an
    earlier note only in its figures.
    """
    said = set()
    for year, one in enumerate(outcome.years, 1):
        missed = (x for x, excess in one.assessment.excesses.items() if excess > 0)
        first_missed = (f"constraints.{key} is first missed." for key in missed)
        for note in (*_own_caveats(study, one), *first_missed):
            if (kind := re.sub(r"[\d.,e+-]*\d", "", note)) not in said and year > 1:
                yield f"In year {year}: {note}"
            said.add(kind)


def design_notes(
    study: Study, asked: Mapping[str, float], outcome: Outcome, finance: Mapping[str, Any]
) -> list[str]:
    """Collect the study's notes, and those on the `outcome` of the design that was `asked` for."""
    baseline = finance["baseline"]
    return [
        *study_notes(study),
        *with_code("constraint", _constraint_notes(study, asked, outcome)),
        *with_code("size", _size_notes(study, asked, outcome)),
        *_own_caveats(study, outcome),
        *with_code("dispatch", _borrowed_schedule_notes(outcome)),
        *with_code("dispatch", _wasted_fuel_notes(study, outcome)),
        *with_code("baseline", _lesser_baseline_notes(baseline, outcome) if baseline else ()),
        *with_code("project_years", _later_year_notes(study, outcome)),
    ]


def _net_cash_flows(study: Study, result: Result) -> Iterator[tuple[str, Any]]:
    """List each series of net cash flows whose IRR a result quotes, with the words for it."""
    flows, tariff = result.cash_flows, result.finance["required_tariff"]
    if flows["revenue"].any():
        yield "With retail revenue", flows["net"]
    if tariff is not None and not np.isclose(tariff, study.settings.finance.retail_price, 1e-3, 0):
        yield "At the required tariff", after_tax(study, tariff * flows["sales"]) - flows["cost"]
    if "equity_net" in flows:
        yield "On the equity", flows["equity_net"]
    if "baseline_cost" in flows and result.finance["baseline"]["returns"]["irr"] is not None:
        yield "Against the baseline", flows["baseline_cost"] - flows["cost"]


def investment_notes(study: Study, result: Result) -> Iterator[str]:
    """Warn where an IRR misleads, and where the income cannot pay the loan."""
    for words, net in _net_cash_flows(study, result):
        # A loss in the last years alone adds a root far below zero, which nobody would quote.
        rates = [rate for rate in every_irr(net) if rate > 0]
        if len(rates) > 1 or (rates and net.sum() < 0 and net[0] < 0):
            yield (
                f"{words}, later years lose so much that an IRR is no guide: the NPV is zero at "
                f"{' and '.join(f'{rate:.1%}' for rate in sorted(every_irr(net)))}. Go by the NPV "
                "or the MIRR. If costs outgrow the revenue, try finance.retail_escalation."
            )
    loan = result.finance["loan"] or {"debt_cover": {}}
    if short := [year for year, times in loan["debt_cover"].items() if times < 1]:
        chance = loan.get("chance_of_shortfall")
        yield (
            f"The income does not cover the loan's payment in {len(short)} of its years, first in "
            f"year {short[0]}" + (f", with a probability of {chance:.3g}." if chance else ".")
        )


def grant_notes(costs: Mapping[str, Mapping[str, float]]) -> Iterator[str]:
    """Warn where a grant and salvage pay for a component, given a result's `components`."""
    for name, cost in costs.items():
        paid = cost["capital"] + cost["replacement"] + cost["om"] + cost["tax"]
        if cost["grants"] and cost["grants"] + cost["salvage"] > paid * (1 + 1e-9):
            yield (
                f"The grant for {name} and its salvage are worth more than it costs, so it pays to "
                "buy it even if it stands idle. Lower its grant_share, or its range."
            )
