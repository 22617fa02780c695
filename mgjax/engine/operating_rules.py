"""The study's rules for running a design that belong to no one component."""

from mgjax import dispatch
from mgjax.dispatch.outages import Outage
from mgjax.study.study import Study


def reserve_of(study: Study) -> dispatch.OperatingReserve | None:
    """The operating reserve, if the study holds one."""
    if (shares := study.settings.dispatch.reserve) is None:
        return None
    sources = (part for part in study.components.values() if part.slot == "renewables")
    falls = tuple(shares.get(part.type, 0.0) for part in sources)
    return dispatch.OperatingReserve(load=shares.get("load", 0.0), renewables=falls)


def outage_of(study: Study) -> Outage | None:
    """The outage of `[resilience]`, if the study has that table."""
    if (keys := study.settings.resilience) is None:
        return None
    return Outage(
        hours=keys.outage_hours,
        critical_load=keys.critical_load,
        fuel_litres=keys.fuel_litres,
        generators_first=keys.generators_first,
    )
