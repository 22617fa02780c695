"""What the driver and an optimiser agree on, and the pool in which optimisers keep points."""

from collections.abc import Callable
from inspect import signature
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from mgjax.search.dominance import crowded_order

# In the unit cube. `Space.decode` turns them into points of the box.
Positions: TypeAlias = Float[Array, "population variables"]
Count: TypeAlias = Int[Array, ""]
_Bound: TypeAlias = Float[Array, " variables"] | Float[np.ndarray, " variables"]
_Costs: TypeAlias = Float[ArrayLike, "*runs population"]
# What an objective returns: the costs, or the costs and the violations.
Answer: TypeAlias = _Costs | tuple[_Costs, _Costs]
Objective: TypeAlias = Callable[..., Answer]


class Space(NamedTuple):
    """The box to search. Each field is [variables], or one number for all, in their own units.

    The searches also accept lists, which they turn into arrays.

    Attributes:
        lower, upper: The bounds, which must be finite.
        step: Above zero, the variable takes only the values lower, lower + step, ... upper.
    """

    lower: _Bound
    upper: _Bound
    step: _Bound | float = 0.0

    def decode(self, positions: Positions) -> Float[Array, "population variables"]:
        """Points of the box from positions in the unit cube. Whole values get equal shares."""
        span, whole, last = self.upper - self.lower, self.step > 0, count_values(self) - 1
        units = jnp.minimum(jnp.floor(positions * (last + 1)), last)
        offset = jnp.where(whole, units * self.step, positions * span)
        return jnp.minimum(self.lower + offset, self.upper)


def count_values(space: Space, xp: ModuleType = jnp) -> Any:
    """Count the values that each variable may take, with JAX or NumPy. A continuous one gets 0."""
    whole = space.step > 0
    last = xp.floor((space.upper - space.lower) / xp.where(whole, space.step, 1) + 1e-3)
    return xp.where(whole, last + 1, 0)


class Lattice(NamedTuple):
    """Where the allowed values of a search's variables lie in the unit cube.

    Attributes:
        counts: How many values each variable may take, or 0 if it is continuous, [variables].
        excess: Each range over the stretch in which its variable is likely to end, less one.
    """

    counts: _Bound
    excess: _Bound

    @classmethod
    def continuous(cls, positions: Positions) -> "Lattice":
        """The lattice of continuous variables, with ranges that are covered evenly."""
        return cls(*jnp.zeros((2, positions.shape[1]), positions.dtype))

    def range_shares(self, positions: Positions) -> Positions:
        """Turn positions into shares of each variable's range.

        With no `excess` nothing changes. As a range grows, the point at a position u tends to
        the likely stretch times u / (1 - u), so that the search stops depending on the range.
        """
        return positions / (1 + self.excess * (1 - positions))

    def units_at(self, positions: Positions) -> Float[Array, "population variables"]:
        """The steps above each lower bound. They are whole in the middle of a value's share."""
        return self.range_shares(positions) * self.counts - 0.5

    def position_of(self, units: Float[Array, "population variables"]) -> Positions:
        """Turn steps above each lower bound into positions, clipping them to their bounds."""
        even = (jnp.clip(units, 0, self.counts - 1) + 0.5) / jnp.maximum(self.counts, 1)
        return even * (1 + self.excess) / (1 + self.excess * even)


def checked_space(space: Space) -> Space:
    """Check the bounds of `space`, and make it three arrays of one length, in JAX's precision."""
    dtype = jax.dtypes.canonicalize_dtype(float)
    space = Space(*(np.array(part, dtype, ndmin=1) for part in np.broadcast_arrays(*space)))
    if not (np.isfinite(np.array(space)).all() and (space.lower <= space.upper).all()):
        raise ValueError("every variable needs finite bounds, with lower no greater than upper")
    return space


class Score(NamedTuple):
    """How good each point is. Lower is better: first by `violation`, and then by `cost`.

    Attributes:
        cost: In the objective's unit, [population], or else [population, objectives].
        violation: How far the constraints are missed, and zero if feasible, [population].
    """

    cost: Float[Array, "..."]
    violation: Float[Array, "*population"]

    def order(self) -> Int[Array, " population"]:
        """Indices from best to worst. Ties keep their order.

        With several objectives, feasible points go by their front, and then from the least crowded.
        """
        if jnp.ndim(self.cost) > jnp.ndim(self.violation):
            return crowded_order(self.cost, self.violation)
        return jnp.lexsort((self.cost, self.violation))

    def beats(self, other: "Score") -> Bool[Array, "*population"]:
        """Where this is strictly better than `other` or, with several objectives, dominates it."""
        tied, cheaper = self.violation == other.violation, self.cost < other.cost
        if jnp.ndim(cheaper) > jnp.ndim(tied):
            cheaper = cheaper.any(axis=-1) & (self.cost <= other.cost).all(axis=-1)
        return (self.violation < other.violation) | (tied & cheaper)

    def take(self, index: Int[Array, "..."]) -> "Score":
        """The scores at `index`."""
        return Score(self.cost[index], self.violation[index])


def as_score(
    answer: Answer, points: Float[Array | np.ndarray, "*runs population variables"]
) -> Score:
    """Turn an objective's answer for `points` into a score in which NaN ranks last."""
    cost, violation = answer if isinstance(answer, tuple) else (answer, jnp.zeros_like(answer))
    if not jnp.shape(cost) == jnp.shape(violation) == points.shape[:-1]:
        raise ValueError("the objective must give one cost, and one violation, for each point")
    failed = jnp.isnan(cost) | jnp.isnan(violation)
    return Score(*(jnp.where(failed, jnp.inf, x).astype(points.dtype) for x in (cost, violation)))


class Outcome(NamedTuple):
    """The best point after each iteration that ran. The last row is the answer.

    Attributes:
        points: In the variables' own units, [iterations, variables].
        costs, violations: Their scores, [iterations].
        evaluations: How many points were scored. A position that is NaN does not count.
    """

    points: Float[np.ndarray, "iterations variables"]
    costs: Float[np.ndarray, " iterations"]
    violations: Float[np.ndarray, " iterations"]
    evaluations: int


class Optimiser(Protocol):
    """A pytree of settings with two pure methods. Positions lie in the unit cube."""

    def init(self, positions: Positions) -> Any:
        """The state before the first `positions`, [population, variables], have been scored.

        If it has a parameter named `lattice` too, that is given the search's `Lattice`. One
        named `objectives` is given their number, and marks an optimiser that can find fronts.
        """

    def update(
        self,
        state: Any,
        key: PRNGKeyArray,
        positions: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Any, Positions]:
        """The next state and positions, after iteration 1, 2, ... `total` has been scored.

        Args:
            state: The pytree from `init` or the last `update`. It must keep its shapes and types.
            key: A new random key.
            positions: Those just scored, [population, variables].
            score: Their scores, [population].
            iteration: The number of this iteration, a traced scalar.
            total: The number of the last one.

        Returns:
            The state, and the positions to score next, which the driver clips to the unit cube.
        """


def first_state(
    optimiser: Any, positions: Positions, lattice: Lattice, objectives: int | None = None
) -> Any:
    """Call an optimiser's `init`, with the `lattice` and the `objectives` if it asks for them."""
    known, asked = {"lattice": lattice, "objectives": objectives}, signature(optimiser.init)
    return optimiser.init(positions, **{x: known[x] for x in known if x in asked.parameters})


class Pool(NamedTuple):
    """Positions, each with its score: a state in which an optimiser can keep its best points.

    Attributes:
        positions: In the unit cube, [members, variables].
        score: Their scores, [members].
    """

    positions: Positions
    score: Score

    @classmethod
    def unscored(cls, positions: Positions, objectives: int | None = None) -> "Pool":
        """A pool that anything scored will displace, with one cost or that many `objectives`."""
        worst = jnp.full(len(positions), jnp.inf, positions.dtype)
        costs = worst if objectives is None else jnp.stack([worst] * objectives, axis=1)
        return cls(positions, Score(costs, worst))

    def take(self, index: Int[Array, "..."]) -> "Pool":
        """The members at `index`."""
        return Pool(self.positions[index], self.score.take(index))

    def merged(self, other: "Pool") -> "Pool":
        """Keep the best members of both pools, as many as are in this one, best first."""
        both = jax.tree.map(lambda *parts: jnp.concatenate(parts), self, other)
        return both.take(both.score.order()[: len(self.positions)])

    def replaced(self, other: "Pool", where: Bool[Array, " population"]) -> "Pool":
        """This pool with the members of `other` in the places marked."""
        return jax.tree.map(lambda new, old: jnp.where(where, new.T, old.T).T, other, self)


class KeepsPool:
    """A base for an optimiser whose whole state is a pool as large as its population."""

    def init(self, positions: Positions) -> Pool:
        return Pool.unscored(positions)


def random_variable_mask(key: PRNGKeyArray, like: Positions) -> Bool[Array, "population variables"]:
    """A mask in the shape of `like` that marks one random variable in each row."""
    rows, variables = like.shape
    return jax.random.randint(key, (rows, 1), 0, variables) == jnp.arange(variables)


def roulette(key: PRNGKeyArray, size: int | Count, count: int) -> Int[Array, " count"]:
    """Draw `count` places in a ranked pool of `size`, with chances that fall evenly by rank.

    The sources weigh by fitness, which has no meaning where feasibility comes first.
    """
    return jnp.floor(size * (1 - jnp.sqrt(1 - jax.random.uniform(key, (count,))))).astype(int)
