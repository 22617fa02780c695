"""A joint plan for any stores and flexible demands, made by planning each in turn.

Taking turns alone stalls wherever a price jumps, as at zero import, where no store gains by moving
unless another moves too. So in most rounds the site's supply has some give: it offers more kW as
the price passes the hour's going price, and fewer below it. Each round moves that price towards
the one at which the hour balances, which is the method of multipliers. The last two have no give.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mgjax.arrays import Hourly, Scalar, between, larger, smaller
from mgjax.dispatch import backup, buses, trading_rules
from mgjax.dispatch.devices import Battery, LinearForm, Store
from mgjax.dispatch.flexible_demand import Fleet, FlexibleDemand, charger_room, with_draws
from mgjax.dispatch.flexible_step import least_levels
from mgjax.dispatch.planner import cost_curve, merit_order, shared_caps, store_turn, thresholds
from mgjax.dispatch.planner.merit_order import LOST_EV, LOST_LOAD, MIN_ENERGY, Offers
from mgjax.dispatch.planner.store_turn import Planned, Stack, Supply, Turn
from mgjax.dispatch.planner.thresholds import Thresholds, rank_of
from mgjax.dispatch.plant import ONE_BUS, Plant
from mgjax.dispatch.types import Inputs

Forms = dict[str, LinearForm]  # by the store's name, as are the next
Powers = dict[str, Hourly]

_LAST_GIVE = 0.15
_RULES_GIVE = 0.3  # the share of a round's give by which a battery may pass its trading rules
_GOLDEN_SHARE = 0.382  # steps of this much of a year never bunch together
_LAST_RESORT = 250.0  # times the dearest price: above a cap's, and below a demand's last threshold


def forms_of(plant: Plant, inputs: Inputs) -> Forms:
    """The linear form of each store that has one, with no more power than an hour could use."""
    found = {}
    for one in plant.stores:
        if form := one.linear_form(plant, inputs):
            form = jax.tree.map(partial(jnp.asarray, dtype=inputs.load.dtype), form)
            # A vast rating would round the load away in float32.
            most = jnp.max(form.capacity) + jnp.max(jnp.abs(form.drain))
            found[one.name] = form._replace(
                most_intake=smaller(form.most_intake, most / jnp.min(form.charge_efficiency)),
                outlets=tuple(
                    x._replace(most=smaller(x.most, most * jnp.max(x.efficiency)))
                    for x in form.outlets
                ),
            )
    return found


def with_chargers_shared(plant: Plant, year: Inputs, forms: Forms) -> Forms:
    """The `forms`, with least levels from which all the fleets can be served on their chargers.

    Those have no give. A plan starts from these levels, so each turn leaves the others enough.
    """
    if len(fleets := plant.every(Fleet)) < 2:
        return forms
    levels = least_levels(plant, year, fleets, lambda hour: (charger_room(plant, hour),) * 2)
    return forms | {name: forms[name]._replace(least_level=own) for name, own in levels.items()}


def planned_jointly(plant: Plant, inputs: Inputs) -> list[Store]:
    """The stores of a joint plan, in the order of their turns. A lone battery needs none.

    Demands go first, and batteries that have trading rules go last.
    """
    others = plant.without(plant.battery).stores
    names = jax.eval_shape(forms_of, plant, inputs).keys() if others else set()
    if not any(one.name in names for one in others):
        return []
    rules = trading_rules.without_export(plant) + trading_rules.without_grid_charging(plant)
    ruled = {one.name for one in rules}
    return sorted(
        (one for one in plant.stores if one.name in names),
        key=lambda one: (not isinstance(one, FlexibleDemand), one.name in ruled, one.priority),
    )


def _most_output(form: LinearForm) -> Scalar:
    return sum(outlet.most for outlet in form.outlets)


def _up_for_a_day(hours: Inputs) -> Scalar:
    """1 in each hour that ends a whole day with no outage, and otherwise 0."""
    if hours.grid_up is None:
        return 1.0
    wrapped = lax.stop_gradient(jnp.pad(hours.grid_up, (23, 0), "wrap"))
    return lax.reduce_window(wrapped, jnp.inf, lax.min, (24,), (1,), "valid")


class Round(NamedTuple):
    """How one round of turns is taken. For several, each field has an entry for each."""

    give: Array  # a share of `JointPlanner.reach`. With none, the round plans on the real prices.
    cut: Array  # the hour at which a repeating year is opened, and where the levels stay put


def rounds(count: int, hours: int, exact: bool = True) -> Round:
    """`count` rounds with less and less give and, if `exact`, two more with none.

    More rounds can start from more give. Their cuts spread over the `hours`, and end at the first.
    """
    gives = np.r_[np.geomspace(min(0.5 + count / 10, 2), _LAST_GIVE, count), [0, 0] * exact]
    cuts = np.arange(len(gives))[::-1] * _GOLDEN_SHARE % 1 * hours
    return Round(jnp.asarray(gives), jnp.asarray(cuts.astype(np.int32)))


class JointPlan(NamedTuple):
    """The plan so far."""

    stores: dict[str, Planned]
    going: Hourly  # the `rank_of` each hour's going price on the AC bus
    import_cap: Hourly | None

    @property
    def powers(self) -> Powers:
        """The kW that each store takes."""
        return {name: own.power for name, own in self.stores.items()}


# From a store, its schedule so far and the round, to its opening level and its closing targets.
Ends = Callable[[Store, Planned, Round], tuple[Scalar, Scalar]]


def repeating(_: Store, planned: Planned, now: Round) -> tuple[Scalar, Scalar]:
    """The `Ends` of a year that repeats. A level at one round's cut is free in the next."""
    return (planned.level[now.cut - 1],) * 2


class JointPlanner(NamedTuple):
    """What all the rounds of one design's plan share."""

    plant: Plant
    stores: list[Store]  # from `planned_jointly`
    max_price: Hourly
    unit: Hourly  # of `rank_of`
    reach: Hourly  # the kW that the stores have to work with
    thresholds: dict[str, Thresholds]
    length: int  # of the stretches of hours in a turn
    sets_caps: bool  # whether the plan chooses the peaks under the demand charges

    @classmethod
    def of(
        cls, plant: Plant, year: Inputs, stores: list[Store], count: int, length: int, caps: bool
    ) -> "JointPlanner":
        """The planner of those `stores`, with `count` thresholds for each."""
        max_price = lax.stop_gradient(merit_order.max_price_of(plant, year))
        forms, unit = forms_of(plant, year), 0.1 * max_price
        if plant.grid:
            typical = lax.stop_gradient(jnp.abs(backup.import_cost(plant, year)).mean())
            unit = jnp.where(typical > 0, 0.3 * typical, unit)
        dc, ac, waiting, _ = buses.balances(plant, year)
        drains = sum(jnp.mean(x.drain / x.charge_efficiency) for x in forms.values())
        power = sum(jnp.max(larger(x.most_intake, _most_output(x))) for x in forms.values())
        reach = larger(smaller(jnp.abs(dc + ac - waiting).mean() + jnp.abs(drains), power), 1e-6)
        each = {
            x.name: thresholds.for_store(plant, year, forms[x.name], max_price, unit, count, caps)
            for x in stores
        }
        return cls(plant, stores, max_price, unit, reach, each, length, caps)

    def usual_price(self, hours: Inputs) -> Hourly:
        """What a kWh costs in each hour from the cheapest backup."""
        prices = [x.at_full_load for x in backup.generator_costs(self.plant, hours)]
        prices += [backup.import_cost(self.plant, hours)] if self.plant.grid else []
        return lax.stop_gradient(reduce(smaller, prices, self.max_price + 0 * hours.load))

    def first_guess(self, hours: Inputs, forms: Forms) -> JointPlan:
        """Demands are served as they come, the stores rest, and a kWh has half its usual price.

        Fleets that share their chargers keep to their least levels.
        """
        zero, found = jnp.zeros_like(hours.load), {}
        for one in self.stores:
            form = forms[one.name]
            power = one.unmanaged(hours) if isinstance(one, FlexibleDemand) else zero
            found[one.name] = Planned(power, zero + form.capacity / 2)
            if isinstance(one, Fleet) and jnp.ndim(level := form.least_level):
                change = level - jnp.roll(level, 1) + form.drain
                found[one.name] = Planned(store_turn.power_for(form, change), zero + level)
        going = rank_of(self.usual_price(hours) / 2, self.unit)
        return JointPlan(found, going, zero if self.sets_caps else hours.import_cap)

    def _site(self, hours: Inputs, forms: Forms, powers: Powers) -> tuple[Inputs, Offers, Hourly]:
        """The hours with the demands at these `powers`, their offers, and the DC stores' kW."""
        hours, bare = with_draws(self.plant, hours, powers), self.plant.without(*self.stores)
        rate = sum(larger(x.most_intake, _most_output(x)) for x in forms.values())
        offers = merit_order.offers_of(bare, hours, self.max_price, rate=rate)
        on_dc = (x.name for x in self.stores if not isinstance(x, FlexibleDemand))
        return hours, offers, sum((powers[x] for x in on_dc if x in powers), 0 * hours.load)

    def _stacks(self, hours: Inputs, offers: Offers, taken: Hourly) -> tuple[Stack, Stack]:
        """What the AC bus can spare by itself, and what the DC bus can if it gives `taken` kW."""
        bare = self.plant.without(*self.stores)
        amounts = cost_curve.convex(bare, offers, hours).amounts
        names = [name for name in offers.prices if name != "load"]
        base = -(offers.wanted + amounts.get("export", 0) + amounts.get("unsold", 0))
        ac = Stack(base, *(tuple(each[x] for x in names) for each in (offers.prices, amounts)))
        free = jnp.zeros_like(self.max_price)
        ac = ac._replace(prices=(free, *ac.prices[1:]))
        return ac, Stack(smaller(offers.dc, 0) - taken, (free,), (larger(offers.dc, 0),))

    def _on_ac(self, ac: Stack, dc: Stack) -> Stack:
        """What the AC bus can spare, with what the inverter brings it."""
        inverter = self.plant.inverter or ONE_BUS
        least, most = inverter.ac_flow(dc.base), inverter.ac_flow(dc.base + dc.amounts[0])
        return Stack(ac.base + least, ac.prices, (ac.amounts[0] + most - least, *ac.amounts[1:]))

    def _repriced(self, hours: Inputs, forms: Forms, plan: JointPlan, give: Hourly) -> JointPlan:
        """The `plan` with the caps and the going prices at which its hours would balance."""

        def stack_for(hours: Inputs) -> tuple[Stack, Offers]:
            site = self._site(hours, forms, plan.powers)
            stack = self._on_ac(*self._stacks(*site))
            return stack.plus(LOST_LOAD * self.max_price, 0.0), site[1]

        if self.sets_caps:
            task = shared_caps.Task(self.plant, hours, self.max_price, self.unit, give, plan.going)
            plan = plan._replace(import_cap=shared_caps.balancing(task, *stack_for(hours)))
        stack = stack_for(hours._replace(import_cap=plan.import_cap))[0]
        return plan._replace(going=stack.balancing_rank(plan.going, give, self.unit))

    def _with_peaks_held(self, hours: Inputs, forms: Forms, plan: JointPlan) -> JointPlan:
        """The `plan` with caps at the peaks that it has now."""
        if not self.sets_caps:
            return plan
        site = self._site(hours._replace(import_cap=plan.import_cap), forms, plan.powers)
        return plan._replace(import_cap=shared_caps.at_peaks(self.plant, hours, *site[1:]))

    def _within_rules(
        self,
        store: Store,
        form: LinearForm,
        site: tuple[Inputs, Offers, Hourly],
        others: Powers,
        give: Hourly,
    ) -> LinearForm:
        """Its `form`, with no more power than the chargers and the trading rules leave it."""
        plant, (hours, offers, taken) = self.plant, site
        if isinstance(store, Fleet):
            most: Scalar = charger_room(plant, hours)
            if not (buses.backup_reaches_evs(plant) or buses.has_dc_load(plant)):
                dc, ac, _, on_ac = buses.balances(plant, hours)
                most = between(buses.route(plant.inverter, dc, ac, on_ac).storage, 0, most)
            return form._replace(most_intake=smaller(form.most_intake, most))
        if isinstance(store, FlexibleDemand):
            return form
        earlier = self.stores[: [x.name for x in self.stores].index(store.name)]
        before = {x.name: others[x.name] for x in earlier if not isinstance(x, FlexibleDemand)}
        least, most = trading_rules.power_limits(plant, store, hours, before)
        # The rules give a little too, or no demand would see that the battery wants its surplus.
        left, most, outlets = _RULES_GIVE * give - least, most + _RULES_GIVE * give, []
        if plant.charger and not plant.charger.from_storage:
            left = smaller(left, larger(offers.most_discharge + taken, 0))
        for outlet in form.outlets:
            outlets.append(outlet._replace(most=smaller(outlet.most, left)))
            left = left - outlets[-1].most
        return form._replace(most_intake=smaller(form.most_intake, most), outlets=tuple(outlets))

    def _turn(
        self, store: Store, hours: Inputs, forms: Forms, plan: JointPlan, now: Round, ends: Ends
    ) -> Planned:
        """The best schedule of one `store`, while the others keep to the `plan`."""
        plant, give = self.plant, now.give.astype(self.reach.dtype) * self.reach
        others = {name: power for name, power in plan.powers.items() if name != store.name}
        site = self._site(hours._replace(import_cap=plan.import_cap), forms, others)
        ac, dc = self._stacks(*site)
        ac = ac._replace(base=ac.base - give * plan.going)
        if isinstance(store, FlexibleDemand):
            # As a last resort it asks for more than is spare, so that the stores see its need.
            ac = ac.plus(_LAST_RESORT * self.max_price, 2 * forms[store.name].most_intake)
        on_ac = buses.backup_reaches_evs(plant) or not isinstance(store, Fleet)
        if isinstance(store, FlexibleDemand) and on_ac:
            supply = Supply(self._on_ac(ac, dc), give, self.unit)
        else:
            supply = Supply(ac, give, self.unit, dc, plant.inverter)
        form = self._within_rules(store, forms[store.name], site, others, give)
        # A battery's reserve shaves no peak. After an outage, it is refilled within the cap.
        if isinstance(store, Battery) and jnp.ndim(form.least_level):
            eased = jnp.where(now.give > 0, _up_for_a_day(hours), 1)
            form = form._replace(least_level=form.least_level * eased)
        priority = jnp.where(isinstance(store, Battery) & (now.give == 0), MIN_ENERGY, LOST_EV)
        opening, closing = ends(store, plan.stores[store.name], now)
        worth = priority * self.max_price / jnp.mean(form.charge_efficiency)
        turn = Turn(form, supply, worth, (now.give > 0).astype(give.dtype), opening)
        own = self.thresholds[store.name]
        return store_turn.best_schedule(turn, own, jnp.add(closing, 0 * own), self.length, now.cut)

    def improved(
        self, hours: Inputs, forms: Forms, plan: JointPlan, each: Round, ends: Ends = repeating
    ) -> JointPlan:
        """The `plan` for those `hours`, after `each` of some `rounds`."""

        @jax.checkpoint
        def one_round(plan: JointPlan, now: Round) -> tuple[JointPlan, None]:
            give = now.give.astype(self.reach.dtype) * self.reach
            plan = lax.cond(
                now.give > 0,
                lambda: self._repriced(hours, forms, plan, give),
                lambda: self._with_peaks_held(hours, forms, plan),
            )
            for store in self.stores:
                own = self._turn(store, hours, forms, plan, now, ends)
                plan = plan._replace(stores=plan.stores | {store.name: own})
            return plan, None

        return lax.scan(one_round, plan, each)[0]
