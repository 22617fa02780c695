"""An hour's cost as a function of the battery's move, from the offers of `merit_order`.

Each offer spans a range of what the inverter gives the AC bus. Carried through the inverter and the
battery's losses, that becomes a piece for discharging and one or two for charging.
"""

from typing import NamedTuple

import jax.numpy as jnp

from mgjax.arrays import Hourly, Scalar, between, smaller
from mgjax.dispatch import buses
from mgjax.dispatch.planner.merit_order import Offers, needs_of, offers_of, under_trading_rules
from mgjax.dispatch.plant import ONE_BUS, Plant
from mgjax.dispatch.types import Inputs

CYCLING = 1e-6  # per kWh through the terminals, so that the battery rests when nothing is gained


class Pieces(NamedTuple):
    """An hour's cost as a convex, piecewise linear function of the change in the level."""

    lowest: Hourly  # the change at which the first piece starts
    slopes: tuple[Hourly, ...]  # cost per kWh of level
    starts: tuple[Hourly, ...]  # kWh of change, as are the ends
    ends: tuple[Hourly, ...]

    @property
    def lengths(self) -> tuple[Hourly, ...]:
        """The kWh of each piece."""
        return tuple(end - start for start, end in zip(self.starts, self.ends, strict=True))

    @property
    def reaches(self) -> tuple[Hourly, ...]:
        """The `ends`, with minus infinity for a piece of no length."""
        pairs = zip(self.starts, self.ends, strict=True)
        return tuple(jnp.where(end > start, end, -jnp.inf) for start, end in pairs)


class Span(NamedTuple):
    """An offer's place in the stack, in kW that the inverter gives the AC bus."""

    price: Scalar
    first: Scalar  # at which the offer starts to be needed
    last: Scalar  # at which it is used up


class DcPowerRange(NamedTuple):
    """What the DC bus can do in an hour, in kW."""

    dc: Hourly  # as in `Offers`, as is the next
    dc_evs: Hourly | None
    lowest: Hourly  # the battery's power, which is negative, at the greatest useful discharge
    highest: Scalar


def convex(plant: Plant, offers: Offers, hour: Inputs) -> Offers:
    """The `offers`, with one price for the grid in hours when export pays more than import costs.

    Doing both at once is forbidden, which makes such an hour's cost concave at the turn. The price
    is that of the side which `hour.buying` gives, or else that the site is on with the battery at
    rest. On the other side, it can only overstate the cost. The battery's trading rules are
    applied first.
    """
    offers = under_trading_rules(plant, offers, hour.buying)
    amounts, inverter = offers.amounts, plant.inverter or ONE_BUS
    if "export" not in amounts:
        return offers
    crossed, both = (
        offers.prices["export"] > offers.prices["import"],
        amounts["export"] + amounts["import"],
    )
    if hour.buying is None:
        spare = inverter.ac_flow(offers.dc) + amounts["free"] - offers.wanted
        gain = offers.prices["export"] * smaller(spare, amounts["export"])
        exporting = crossed & (spare > 0) & (gain > -offers.prices["import"] * offers.wanted)
    else:
        exporting = crossed & (hour.buying == 0)
    one_price = {
        "export": jnp.where(crossed, 0, amounts["export"]) + jnp.where(exporting, both, 0),
        "import": jnp.where(exporting, 0, amounts["import"]),
        "unsold": jnp.where(exporting, -amounts["import"], 0),
    }
    return offers._replace(amounts=amounts | one_price)


def spans_of(plant: Plant, offers: Offers, hour: Inputs) -> tuple[dict[str, Span], DcPowerRange]:
    """The span of each of the `convex` offers, by its name, and the DC bus's range."""
    assert plant.battery is not None
    inverter = plant.inverter or ONE_BUS
    amounts, spans = offers.amounts, {}
    for name, need in needs_of(offers, amounts).items():
        first = need + amounts.get("unsold", 0)
        spans[name] = Span(offers.prices[name], first, first - amounts[name])
    # Discharging with nothing gained is never best, so the pieces start where the free offer ends.
    lowest = between(offers.dc - inverter.dc_draw(spans["free"].last), -offers.most_discharge, 0)
    highest = plant.battery.power_limit(hour)
    highest = highest if offers.most_charge is None else smaller(highest, offers.most_charge)
    return spans, DcPowerRange(offers.dc, offers.dc_evs, lowest, highest)


def slopes_at(plant: Plant, price: Scalar) -> tuple[Scalar, ...]:
    """The cost per kWh of level, if a kWh on the AC bus has this `price`.

    They are for discharging, for charging from the DC bus and, with an inverter, from the AC bus.
    With EVs on the DC bus, the last is for discharging to spare what they draw from the AC bus.
    """
    battery, eta = plant.battery, (plant.inverter or ONE_BUS).efficiency
    assert battery is not None
    cycling = CYCLING if battery.cycling_cost is None else CYCLING + battery.cycling_cost
    paid = (price * eta, price / eta) if plant.inverter else (price,)
    charging = ((one + CYCLING) / battery.charge_efficiency for one in paid)
    spared = [price * eta, *[price / eta] * buses.has_dc_load(plant)]
    first, *others = ((one - cycling) * battery.discharge_efficiency for one in spared)
    return first, *charging, *others


def _offers_slopes(plant: Plant, name: str, price: Scalar) -> tuple[Scalar, ...]:
    """The `slopes_at` its price for which the offer `name` has a piece."""
    slopes = slopes_at(plant, price)
    # Free energy is only worth storing, and shedding load to charge could only shed more.
    return {"free": slopes[1:2], "load": slopes[:1]}.get(name, slopes)


def named_slopes(plant: Plant, offers: Offers) -> list[tuple[str, Hourly]]:
    """The name and slope of each of `named_pieces`, without the work of finding their lengths."""
    each = ((name, _offers_slopes(plant, name, price)) for name, price in offers.prices.items())
    return [(name, jnp.asarray(slope)) for name, slopes in each for slope in slopes]


def pieces_from(
    plant: Plant, spans: dict[str, Span], dc_range: DcPowerRange
) -> tuple[list[str], Pieces]:
    """The pieces of those `spans`, and the name of the offer behind each."""
    battery, inverter = plant.battery, plant.inverter or ONE_BUS
    assert battery is not None
    level_per_kw = 1 / battery.discharge_efficiency
    unaided = 0 if dc_range.dc_evs is None else -dc_range.dc_evs  # the DC bus with no renewables

    def charging(slope: Scalar, *powers: Scalar) -> tuple[Scalar, ...]:
        return slope, *(between(x, 0, dc_range.highest) * battery.charge_efficiency for x in powers)

    def discharging(slope: Scalar, *powers: Scalar) -> tuple[Scalar, ...]:
        return slope, *(between(x, dc_range.lowest, 0) * level_per_kw for x in powers)

    def of_offer(name: str, price: Scalar, first: Scalar, last: Scalar) -> list[tuple[Scalar, ...]]:
        slopes = _offers_slopes(plant, name, price)
        if name == "free":
            start, end = unaided - inverter.dc_draw(first), dc_range.dc - inverter.dc_draw(last)
            return [charging(slopes[0], start, end)]
        # Being paid to import beats even free renewables.
        dc = jnp.where(price < 0, unaided, dc_range.dc)
        start, end = dc - inverter.dc_draw(first), dc - inverter.dc_draw(last)
        if name in ("ev", "load") and dc_range.dc_evs is not None:  # cutting them frees their draw
            start, end = start + dc_range.dc_evs * (name == "load"), end + dc_range.dc_evs
        if name == "load":
            return [discharging(slopes[0], start, end)]
        if plant.inverter is None:
            return [discharging(slopes[0], start, end), charging(slopes[1], start, end)]
        turn = between(dc, start, end)  # where the inverter changes direction
        found = [charging(slopes[1], start, turn), charging(slopes[2], turn, end)]
        if dc_range.dc_evs is None:
            return [discharging(slopes[0], start, end), *found]
        return [discharging(slopes[0], start, turn), *found, discharging(slopes[3], turn, end)]

    named = [(name, *piece) for name, span in spans.items() for piece in of_offer(name, *span)]
    names, *parts = zip(*named, strict=True)
    slopes, starts, ends = (tuple(map(jnp.asarray, part)) for part in parts)
    return list(names), Pieces(dc_range.lowest * level_per_kw, slopes, starts, ends)


def named_pieces(plant: Plant, offers: Offers, hour: Inputs) -> tuple[list[str], Pieces]:
    """The cost of the battery's move in an hour with these `offers`, as `pieces_from` gives it."""
    return pieces_from(plant, *spans_of(plant, convex(plant, offers, hour), hour))


def running_slopes(plant: Plant, hour: Inputs, max_price: Hourly) -> tuple[Hourly, ...]:
    """The slopes of the generators' pieces once they run. A plan keeps targets for these too."""
    if not plant.generators or hour.committed is not None:
        return ()
    offers = offers_of(plant, hour, max_price, running=(0 * hour.load,) * len(plant.generators))
    return tuple(slope for name, slope in named_slopes(plant, offers) if "generator" in name)
