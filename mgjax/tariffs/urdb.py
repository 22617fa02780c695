"""A record of the Utility Rate Database (URDB), version 7 or 8, as a `Tariff`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgjax.errors import InputError, Problem, bad_input, suggest
from mgjax.schema import LARGEST, quote_value
from mgjax.tariffs.rates import (
    MONTH_DAYS,
    DemandCharge,
    Ratchet,
    Reading,
    Schedule,
    Tariff,
    Tier,
    Tiers,
    under_ratchet,
)
from mgjax.tariffs.urdb_record import CHARGES, Fields

MOST_PERIODS, MOST_TIERS = 64, 16
_KW_PER_HP = 0.7457
# The kW of demand that a limit is for, or 0 if it is not by demand, and whether it is for each day.
ENERGY_UNITS = {
    f"kWh{per}{' daily' * daily}": (kw, daily)
    for per, kw in (("", 0), ("/kW", 1), ("/kVA", 1), ("/hp", _KW_PER_HP))
    for daily in (False, True)
}
DEMAND_UNITS = ("kW", "kVA", "hp", "kW daily", "kVA daily", "hp daily")
_TIMES_A_MONTH = {"$/month": np.ones(12), "$/day": MONTH_DAYS, "$/year": np.full(12, 1 / 12)}
# As NREL's PySAM reads them.
_METERING = {
    "Net Metering": "net-metering",
    "Net Billing Instantaneous": "net-billing",
    "Net Billing Hourly": "net-billing-rollover",
    "Buy All Sell All": "buy-all-sell-all",
}

_Entry = tuple[str, dict[str, Any]]  # a tier's place in the record, and its keys


def demand_charge(tiers: Tiers, covers: Any, unit: str) -> DemandCharge:
    """A charge in one of the `DEMAND_UNITS`, on the hours of a `Schedule` that it `covers`."""
    name, _, daily = unit.partition(" ")
    charge = DemandCharge(tiers=tiers, hours=Schedule.of(covers), daily=bool(daily), unit=name)
    return charge.in_kw(_KW_PER_HP) if name == "hp" else charge


def _entries(fields: Fields, name: str) -> Iterator[list[_Entry]]:
    """The tiers of each period of a rate structure."""
    periods = fields.get(name)
    if not isinstance(periods, list) or len(periods) > MOST_PERIODS:
        message = f"is not a list of up to {MOST_PERIODS} periods"
        raise fields.fault(name, message, 'Write it as [[{"rate": 0.1}], [{"rate": 0.2}]].')
    for index, tiers in enumerate(periods):
        if isinstance(tiers, Mapping) and len(tiers) == 1:  # as the bulk download wraps them
            (tiers,) = tiers.values()
        sound = isinstance(tiers, list) and all(isinstance(tier, Mapping) for tier in tiers)
        if not sound or not 0 < len(tiers) <= MOST_TIERS:
            message = f"is not a list of 1 to {MOST_TIERS} tiers"
            raise fields.fault(f"{name}[{index}]", message, 'Write it as [{"rate": 0.1}].')
        yield [
            (
                f"{name}[{index}][{n}]",
                {k.strip().lower(): x for k, x in tier.items() if x is not None},
            )
            for n, tier in enumerate(tiers)
        ]


def _tier(fields: Fields, path: str, keys: dict[str, Any], last: bool) -> Tier:
    """One tier of a rate structure, with its `max` as its limit, whatever the unit."""
    known = ("rate", "adj", "max", "unit", "sell")
    for key in keys.keys() - known:
        raise fields.fault(path, f"has the unknown key {quote_value(key)}", suggest(key, known))
    if not keys.keys() & {"rate", "adj", "sell", "max"}:
        raise fields.fault(f"{path}.rate", "is missing", "Add it, even if it is 0.")
    rate, adj, sell = (
        fields.checked(keys.get(x, 0), f"{path}.{x}") for x in ("rate", "adj", "sell")
    )
    limit = fields.checked(keys.get("max", np.inf), f"{path}.max", 0, np.inf)
    if last and 0 < limit < LARGEST:
        fields.notes.append(f"{path} is the last tier, so its rate goes on beyond its max.")
    return Tier(rate + adj, sell, limit if limit < LARGEST else None)


def _require_rising(fields: Fields, entries: list[_Entry], limits: list[Any]) -> None:
    for index, (path, _) in enumerate(entries[:-1]):
        if limits[index] is None:
            raise fields.fault(f"{path}.max", "is missing", "Only the last tier may have none.")
        if index and limits[index] < limits[index - 1]:
            mend = "Each max counts from zero, so they must rise."
            raise fields.fault(f"{path}.max", "is below that of the tier before", mend)


def _energy_tiers(fields: Fields, entries: list[_Entry]) -> Tiers:
    """One period's tiers. As in SAM, kWh tiers after a first in kWh/kW are steps within it."""
    tiers, units, unit = [], [], ENERGY_UNITS["kWh"]
    for path, keys in entries:
        tier = _tier(fields, path, keys, path == entries[-1][0])
        if "unit" in keys and len(entries) > 1:  # it is the unit of the limit alone
            unit = fields.choice(keys["unit"], f"{path}.unit", ENERGY_UNITS)
            fields.per_kva |= "kva" in keys["unit"].lower()
        tiers.append(tier._replace(limit=tier.limit and tier.limit / (unit[0] or 1)))
        units.append(unit)
    if len(set(units[:-1])) < 2:
        _require_rising(fields, entries, [tier.limit for tier in tiers])
    nested, block, found = units[0][0] and len(set(units[:-1])) > 1, None, []
    for tier, (per_kw, daily), (next_per_kw, _) in zip(
        tiers, units, [*units[1:], (True, False)], strict=True
    ):
        tier = tier._replace(daily=float(daily))
        if not per_kw:
            found.append(tier._replace(limit_per_kw=block))
        elif nested and not next_per_kw:
            block = tier.limit
            if tier.rate:
                fields.notes.append(
                    f"WARNING: the rate {tier.rate:g} of a kWh/kW tier is left out. As in SAM, it "
                    "only heads the kWh tiers after it. If it is a price, type the energy rates."
                )
        else:
            found.append(tier._replace(limit=None, limit_per_kw=tier.limit))
    if any(tier.limit is tier.limit_per_kw is None for tier in found[:-1]):
        path = entries[0][0].rpartition("[")[0]
        raise fields.fault(path, "has a tier with no max", "Only the last tier may have none.")
    return tuple(found)


def _schedule(fields: Fields, kind: str) -> NDArray[np.intp]:
    """The period of the "energy" or "demand" rate in each hour, [month, day, hour]."""
    structure, tables = f"{kind}ratestructure", []
    names = f"{kind}weekdayschedule", f"{kind}weekendschedule"
    if len(fields.values[structure]) == 1 and not any(name in fields for name in names):
        return np.zeros((12, 7, 24), np.intp)
    for name in names:
        days = fields.listed(fields.needed(name, structure), name, 12, "months of 24 hours each")
        tables.append(
            [fields.periods(x, f"{name}[{n}]", 24, structure) for n, x in enumerate(days)]
        )
    return np.stack([tables[day >= 5] for day in range(7)], 1)


def _energy(fields: Fields) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if any(adjustments := fields.monthly("fueladjustmentsmonthly")):
        found["adjustments"] = tuple(adjustments)
    if "energyweekdayschedule" in fields:
        fields.needed("energyratestructure", "energyweekdayschedule")
    if "energyratestructure" not in fields:
        return found
    periods = [_energy_tiers(fields, x) for x in _entries(fields, "energyratestructure")]
    used, schedule = np.unique(_schedule(fields, "energy"), return_inverse=True)
    return found | {
        "energy": tuple(periods[index] for index in used),
        "schedule": Schedule.of(schedule.reshape(12, 7, 24)),
    }


def _charges(fields: Fields, name: str, unit_field: str) -> Iterator[DemandCharge]:
    """The demand charges of the rate structure `name`, less any that cost nothing."""
    periods, units = list(_entries(fields, name)), {unit: unit for unit in DEMAND_UNITS}
    usual = fields.choice(fields.get(unit_field, "kW"), unit_field, units)
    if name == "demandratestructure":
        schedule = _schedule(fields, "demand")
    else:
        lone = len(periods) == 1 and "flatdemandmonths" not in fields
        months = [0] * 12 if lone else fields.needed("flatdemandmonths", name)
        schedule = fields.periods(months, "flatdemandmonths", 12, name)[:, None, None]
    for index, entries in enumerate(periods):
        tiers = tuple(_tier(fields, *one, one is entries[-1]) for one in entries)
        _require_rising(fields, entries, [tier.limit for tier in tiers])
        own = {fields.choice(x["unit"], f"{at}.unit", units) for at, x in entries if "unit" in x}
        if len(own := (own | {usual}) - {"kW"}) > 1:
            message = f"mixes the units {' and '.join(sorted(own))}"
            raise fields.fault(f"{name}[{index}]", message, f"Give one, in {unit_field}.")
        if any(tier.rate for tier in tiers) and (schedule == index).any():
            yield demand_charge(tiers, schedule == index, own.pop() if own else "kW")


def _demand(fields: Fields) -> dict[str, Any]:
    units = {"flatdemandstructure": "flatdemandunit", "demandratestructure": "demandrateunit"}
    flat, timed = (
        tuple(_charges(fields, *one)) if one[0] in fields else () for one in units.items()
    )
    return {"demand": under_ratchet(flat) + timed if flat else under_ratchet(timed)}


def _as_shares(fields: Fields, name: str, values: Any) -> tuple[float, ...]:
    if max(values) > 1:
        fields.notes.append(f"{name} is above 1, so it was read as a percentage.")
    return tuple(float(value) / (100 if max(values) > 1 else 1) for value in values)


def _ratchet(fields: Fields) -> dict[str, Any]:
    share, span = fields.number("lookbackpercent", 0, 100), fields.number("lookbackrange", 0, 1200)
    months = np.array(fields.monthly("lookbackmonths", 0, 1))
    if share:
        counted = months if months.any() else np.ones(12)
        shares = _as_shares(fields, "lookbackpercent", share * counted)
        if not (span or months.any()):
            fields.notes.append("lookbackpercent names no months, so it applies for a year.")
        return {"ratchet": Ratchet(shares=shares, lookback=min(round(span), 11) or 11)}
    if any(given := fields.monthly("demandratchetpercentage", 0, 100)):
        fields.notes.append(
            "demandratchetpercentage was read as the share of each month's peak that the next 11 "
            "months pay for. Check that against the utility's own sheet."
        )
        return {"ratchet": Ratchet(shares=_as_shares(fields, "demandratchetpercentage", given))}
    return {}


def _by_month(fields: Fields, name: str, unit_field: str, older: str) -> tuple[Any, Any]:
    """A charge in each month, and its unit. Version 7 has the `older` field, which is monthly."""
    amount, monthly = fields.number(name), fields.number(older)
    if not amount:
        return np.full(12, monthly), "$/month"
    if unit_field not in fields:
        fields.notes.append(f"it has no {unit_field}, so {name} was read as monthly.")
    unit = fields.choice(
        fields.get(unit_field, "$/month"), unit_field, {x: x for x in _TIMES_A_MONTH}
    )
    if monthly and not np.isclose(monthly, (amount * _TIMES_A_MONTH[unit]).mean(), rtol=0.02):
        fields.notes.append(f"WARNING: the bill leaves out {older}, as {name} takes its place.")
    return amount * _TIMES_A_MONTH[unit], unit


def _fixed(fields: Fields) -> dict[str, Any]:
    fixed, _ = _by_month(fields, "fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge")
    least, unit = _by_month(fields, "mincharge", "minchargeunits", "minmonthlycharge")
    yearly = max(fields.number("annualmincharge"), least.sum() * (unit == "$/year"))
    return {
        "fixed": tuple(fixed.tolist()),
        "minimum": tuple(least.tolist()) if least.max() > 0 and unit != "$/year" else None,
        "yearly_minimum": float(yearly) if yearly > 0 else None,
    }


def _metering(fields: Fields) -> dict[str, Any]:
    older = fields.get("usenetmetering", True)
    if "dgrules" in fields:
        return {"metering": fields.choice(fields.get("dgrules"), "dgrules", _METERING)}
    nets = fields.choice(
        older, "usenetmetering", {"true": True, "false": False, "1": True, "0": False}
    )
    return {"metering": "net-metering" if nets else "net-billing"}


def from_urdb(record: Mapping[str, Any], place: str) -> Reading:
    """The tariff in one record. A fault is refused by its field, within `place`."""
    fields, keys, problems = Fields(record, place), dict[str, Any](), list[Problem]()
    if not any(name in fields for name in CHARGES):
        mend = "It needs one of " + ", ".join(CHARGES) + ". Ask the API for detail=full."
        raise bad_input(place, "holds no charges", mend)
    for part in (_energy, _demand, _ratchet, _fixed, _metering):
        try:
            keys |= part(fields)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    title = ": ".join(
        " ".join(str(fields.get(x)).split()) for x in ("utility", "name") if x in fields
    )
    # These only say whom it is for, so nothing is refused on their account.
    ends = (fields.get(name) for name in ("peakkwcapacitymin", "peakkwcapacitymax"))
    least, most = (kw if isinstance(kw, int | float) and 0 < kw < LARGEST else 0 for kw in ends)
    minutes = round(fields.number("demandwindow", 0, 1440))
    return Reading(
        Tariff(**keys),
        title="".join(filter(str.isprintable, title))[:200],
        notes=(*fields.notes, *fields.unread_notes(), *fields.scope_notes()),
        states_metering="dgrules" in fields or "usenetmetering" in fields,
        tiers_per_kva=fields.per_kva,
        demand_minutes=minutes or None,
        peak_range=(least, most or np.inf),
    )
