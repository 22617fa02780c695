"""What a design is compared with: the site as it would be without the project."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mgjax.arrays import UNLIMITED
from mgjax.components.base import Part
from mgjax.components.cost import CostItem
from mgjax.components.ev_charger import EVCharger
from mgjax.components.flexible_load import FlexibleLoad
from mgjax.components.generator import Generator
from mgjax.components.grid import Grid
from mgjax.dispatch.flexible_demand import FlexibleDemand, with_draws
from mgjax.dispatch.totals import at_flat_prices
from mgjax.engine.exact import Outcome, simulate_exactly
from mgjax.engine.model import Model, model_of
from mgjax.engine.varied_keys import study_at
from mgjax.report.words import join_names
from mgjax.schema import LARGEST
from mgjax.study.study import Study

_RELIABILITY = ("lpsp_max", "elf_max", "ev_elf_max", "flexible_lpsp_max")
_OF_GENERATORS = ("outage_survival_min", "reserve_shortfall_max")  # no grid alone is sized by these
# The slots whose power never passes through the inverter to the load.
_NOT_THROUGH = (
    None,
    "grid",
    "generators",
    "inverter",
    "charger",
    "flexible",
    "electrolyser",
    "tank",
    "station",
)


def _sources(study: Study) -> dict[str, Any]:
    """The components that supply a baseline which is named, and not given as sizes."""
    if not isinstance(baseline := study.settings.finance.baseline, str):
        return {}
    return dict(study.spec.of_type(Grid) if baseline == "grid" else study.spec.of_type(Generator))


def _demands(study: Study) -> list[str]:
    """The equipment that is part of the demand, and so is there with or without the project."""
    return [*study.spec.of_type(EVCharger), *study.spec.of_type(FlexibleLoad)]


def _is_sized_to_the_peak(study: Study) -> bool:
    """Whether the baseline is one source sized for the peak load.

    It is if the study asks for that, or has only sources of no size, which just give prices.
    """
    unbuilt = all(source.size == 0 for source in _sources(study).values())
    return study.settings.finance.baseline_sizing == "peak" or unbuilt


def sizes_on_site(study: Study) -> dict[str, float]:
    """Return the sizes of the equipment that already exists, as it is fixed and costs no capital.

    The baseline's own sources, its cost items and its demands have other rules, and are left out.
    """
    others = {*_sources(study), *study.spec.of_type(CostItem), *_demands(study)}
    model = model_of(study.scenarios[0])
    existing: dict[str, float] = {}
    for part in model.parts:
        if part.name in others or part.name not in model.fixed:
            continue
        if not part.component.outlay(part, model.fixed[part.name]).capital:
            free = [x.name for x in part.additions if not (x.prices.capital or part.products)]
            existing |= {x: float(model.fixed[x]) for x in (part.name, *free) if model.fixed.get(x)}
    return existing


def existing_sizes(study: Study) -> dict[str, float]:
    """Return the sizes on site that a named baseline keeps, unless the study says otherwise."""
    keeps = _sources(study) and study.settings.finance.baseline_keeps_existing
    return sizes_on_site(study) if keeps else {}


def baseline_variables(study: Study) -> list[str]:
    """Name the study's variables that are searched again for its baseline."""
    sources = () if _is_sized_to_the_peak(study) else _sources(study)
    return [name for name in study.variables if study.size_owners.get(name) in sources]


def baseline_limits(study: Study) -> list[str]:
    """The constraints that a baseline is sized under."""
    backup = _OF_GENERATORS * (study.settings.finance.baseline == "diesel")
    sums = [key for key in study.limits if key.endswith("_size_max")]
    return [key for key in study.limits if key in (*_RELIABILITY, *backup, *sums)]


def _without_energy_rates(part: Part) -> Part:
    if part.keys.kind.slot != "grid" or "metered_tariff" not in part.keys.values:
        return part
    free = {"metered_tariff": part.component.metered_tariff.without_energy_rates()}
    return replace(part, keys=replace(part.keys, values=part.keys.values | free))


def _on_the_ac_bus(part: Part) -> Part:
    if not (part.keys.kind.slot == "charger" and part.device.from_storage):
        return part
    return replace(part, device=replace(part.device, bus="ac"))


def baseline_model(study: Study, model: Model) -> Model:
    """Return `model` as the baseline has it: with no market, and with any tariff of its own.

    A named baseline has the project's limits out of reach, so that they do not steer its plan.
    """
    model = replace(model, market=None)
    if _sources(study):
        others = model.limits.keys() - baseline_limits(study)
        lifted = {x: np.float64(LARGEST if x.endswith("_max") else -LARGEST) for x in others}
        model = replace(model, limits=model.limits | lifted)
        if not any(x.name in existing_sizes(study) for x in model.in_slot("inverter")):
            model = replace(model, parts=tuple(map(_on_the_ac_bus, model.parts)))  # or EVs get none
    if tariff := study.settings.finance.baseline_tariff:
        growth = model.growth and model.growth.without("import_price", "export_price", "metering")
        inputs = at_flat_prices(model.inputs, **dict(tariff))
        parts = tuple(map(_without_energy_rates, model.parts))
        model = replace(model, inputs=inputs, parts=parts, growth=growth)
    return model


def kept_sizes(study: Study, model: Model, design: Mapping[str, Any]) -> dict[str, float]:
    """Every size of a named baseline, with any that it searches at their max.

    EV chargers and flexible loads stay as they are in `design`.
    """
    own = model.fixed | {name: most for name, (_, most) in study.bounds.items()}
    kept = [*study.spec.of_type(CostItem)] * (study.settings.finance.baseline_sizing == "own")
    kept += () if _is_sized_to_the_peak(study) else _sources(study)
    demands, sizes = _demands(study), {}
    for name, owner in study.size_owners.items():
        size = design.get(name, own[name]) if owner in demands else own[name] * (owner in kept)
        sizes[name] = float(size)
    return sizes | existing_sizes(study)


def _peak_size(study: Study, outcome: Outcome) -> dict[str, float]:
    """Size the baseline's first source for the highest hour of any year, with nothing shifted."""

    def peak(one: Outcome) -> float:
        plant, inputs = one.model.plant(one.year.sizes), one.model.inputs
        draws = {x.name: x.unmanaged(inputs) for x in plant.every(FlexibleDemand)}
        for load in one.year.flexible_loads:
            if draws[load.name].max() > load.power:  # it must run ahead, and may do so in any hour
                draws[load.name] = load.power + 0 * inputs.load
        inputs = with_draws(plant, inputs, draws)
        demand = inputs.load
        if charger := plant.charger:
            charging = np.minimum(inputs.required("ev_load"), charger.size)
            demand = demand + charging / charger.efficiency
        return float(demand.max())

    name, source = next(iter(_sources(study).items()))
    needed = float(outcome.by_year(peak).max())
    if isinstance(source, Grid):
        needed /= source.efficiency * source.power_factor
    if source.unit_size:
        needed = math.ceil(needed / source.unit_size - 1e-9) * source.unit_size
    return {name: max(needed, float(outcome.model.fixed.get(name, 0)))}


def simulate_baseline(
    study: Study, outcome: Outcome, searched: Mapping[str, float] | None = None
) -> Outcome | None:
    """Simulate the baseline of the design in `outcome`, with any sizes `searched` for it."""
    baseline = study.settings.finance.baseline
    if baseline is None:
        return None
    if isinstance(baseline, dict):
        owners = study.size_owners.items()
        design = {
            x: 0.0 for x, owner in owners if x in study.variables or owner in baseline
        } | baseline
    else:
        design = kept_sizes(study, outcome.model, outcome.design) | dict(searched or {})
        if _is_sized_to_the_peak(study):
            design |= _peak_size(study_at(study, outcome.design), outcome)
    return simulate_exactly(baseline_model(study, outcome.model), design)


def _existing_names(study: Study) -> list[str]:
    """Name the existing equipment that the baseline keeps, but for an inverter of no size."""
    parts = ((x, study.components.get(x)) for x in existing_sizes(study))
    return [x for x, one in parts if one and (one.size or one.slot != "inverter")]


def _description(study: Study) -> str:
    """Describe the baseline, with no figures, so that the text is the same in every scenario."""
    finance, sources, existing = study.settings.finance, _sources(study), _existing_names(study)
    alone = " alone" * (not existing)
    if not sources:
        text = "The baseline is the design that finance.baseline gives"
    elif _is_sized_to_the_peak(study):
        text = f"The baseline is {next(iter(sources))}{alone}, large enough for the peak load"
    elif searched := baseline_variables(study):
        limits = join_names(f"constraints.{key}" for key in baseline_limits(study))
        text = f"The baseline is {join_names(sources)}{alone}, with {join_names(searched)} sized "
        text += f"for the least cost under {limits}"
    else:
        text = f"The baseline is {join_names(sources)}{alone}, as the study has it"
    if existing:
        text += (
            f". It keeps {join_names(existing)}, as equipment of a fixed size and no capital cost"
        )
    items = [name for name, item in study.spec.of_type(CostItem).items() if item.size is None]
    if sources and items and finance.baseline_sizing == "own":
        text += f". It also pays for {join_names(items)}"
    return text + ". It has a tariff of its own" * bool(finance.baseline_tariff) + "."


def stranded_notes(study: Study) -> Iterator[str]:
    """Warn of existing equipment that the baseline keeps without the link that its power needs."""
    existing = existing_sizes(study)
    for name, link in study.components.items() if existing else ():
        served = [
            x
            for x, one in study.components.items()
            if link.clips == x
            or (
                link.slot == "inverter"
                and one.slot not in _NOT_THROUGH
                and getattr(one, "bus", "") != "ac"
            )
        ]
        if name not in existing and (cut_off := [x for x in served if x in existing]):
            yield (
                f"The baseline keeps {join_names(cut_off)} but not {name}, so it gets no power "
                "from them and the saving is overstated. Give finance.baseline as a table of "
                f"sizes, with the size of {name} that the site has now."
            )


def baseline_facts(study: Study, baseline: Outcome) -> dict[str, Any]:
    """Sum up a simulated baseline, for a result's `finance.baseline`."""
    found = baseline.assessment
    unmet = baseline.by_year(lambda one: one.year.unmet)
    sized = {name: size for name, size in baseline.sizes.items() if 0 < size < UNLIMITED}
    searched = study.spec.searched.items()
    sized |= {x: float(baseline.model.varied[x]) for x, one in searched if one.component in sized}
    uses = [account.use for account in found.accounts.values()]
    survival = found.measures.get("outage_survival_min")
    return {
        "description": _description(study),
        "design": sized,
        "npc": float(found.npc),
        "lcoe": float(found.lcoe) if np.isfinite(found.lcoe) else None,
        "lpsp": float(found.measures["lpsp_max"]),
        "unmet": float(unmet[0]),
        "hydrogen_lpsp": float(found.measures.get("hydrogen_lpsp_max", 0)),
        "co2": float(sum(use.co2 for use in uses)),
        "fuel_litres": float(sum(use.fuel_litres for use in uses)),
        "imported": float(baseline.year.totals.imported),
        "renewable": float(found.measures["renewable_min"]),
        "outage_survival": None if survival is None else float(survival),
    } | ({"unmet_by_year": unmet.tolist()} if baseline.years else {})
