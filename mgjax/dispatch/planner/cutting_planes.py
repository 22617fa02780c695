"""The least value of a convex function of a few variables, by Kelley's cutting planes.

Each evaluation gives a plane that the function never falls below. The next point is the lowest one
that is above them all, which a step or two of the dual simplex method finds. A cost that is
piecewise linear usually has its least value at a corner, and this lands on it exactly.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

_FIRST_STRIDE = 0.05  # a few planes say little about points far off, so the search widens by steps
# A value this many times further above the best than the planes are below it lies on a steep wall.
# The planes would creep down that, so the next point moves this share of the way to the best one.
_STEEP, _TOWARDS_BEST = 10.0, 0.25
_JUST_INSIDE = 1e-5  # at the bound of 0 itself, a gradient could be taken from the wrong side

Point = Float[Array, " variables"]
# The value, the gradient, and anything else that the caller wants back.
Function = Callable[[Point], tuple[Array, Point, Any]]


class _Planes(NamedTuple):
    """Constraints `normals @ (point, value) >= offsets`, each with the point that gave it."""

    normals: Float[Array, "planes variables+1"]
    offsets: Float[Array, " planes"]
    points: Float[Array, "planes variables"]


class Corner(NamedTuple):
    """The lowest point above the planes, where one more of them meets than there are variables."""

    planes: _Planes
    inverse: Float[Array, "variables+1 planes"]  # of their normals

    @property
    def position(self) -> Float[Array, " variables+1"]:
        """The point, and then the value."""
        return (self.inverse * self.planes.offsets).sum(1)

    def shift(self, rises: Float[Array, " planes"]) -> Point:
        """How far the point moves if the function `rises` at each of `planes.points`."""
        return (self.inverse * (rises * self.planes.normals[:, -1])).sum(1)[:-1]


def _pivot(corner: Corner, planes: _Planes) -> Corner:
    """One step of the dual simplex method: swap in the plane that the corner is furthest below."""
    below = planes.offsets - (planes.normals * corner.position).sum(1)
    entering = jax.tree.map(lambda part: part[below.argmax()], planes)
    mix = (entering.normals[:, None] * corner.inverse).sum(0)
    useful = mix > 1e-5 * jnp.abs(mix).max()
    ratios = jnp.where(useful, corner.inverse[-1] / jnp.where(useful, mix, 1), jnp.inf)
    leaving = (jnp.arange(len(mix)) == ratios.argmin()) & useful & (below.max() > 1e-6)
    column = jnp.where(leaving, corner.inverse / jnp.where(useful, mix, 1), 0).sum(1)[:, None]
    swapped = jax.tree.map(
        lambda old, new: jnp.where(leaving, new[..., None], old.T).T, corner.planes, entering
    )
    return Corner(swapped, jnp.where(leaving, column, corner.inverse - column * mix))


class _Search(NamedTuple):
    steps: Array
    corner: Corner
    cuts: _Planes  # from the newest
    stride: Array  # how far from the best point the next may be
    on_a_wall: Array  # whether the last point was
    least: Array
    best: tuple[Point, Any]  # where the value was least, and what else came with it


def _joined(*parts: _Planes) -> _Planes:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts)


def _first_corner(lower: _Planes, upper: _Planes, cut: _Planes) -> Corner:
    """Where one plane meets whichever bound of each variable it slopes down to."""
    gradient = -cut.normals[0, :-1]
    nearer = jax.tree.map(lambda low, up: jnp.where(gradient >= 0, low.T, up.T).T, lower, upper)
    inverse = jnp.concatenate([nearer.normals, jnp.append(jnp.abs(gradient), 1)[None]])
    return Corner(_joined(nearer, cut), inverse)


def minimise(
    function: Function, start: Point, extra: Any, most_steps: int, tolerance: Array | float
) -> tuple[Point, Any, Corner]:
    """The best point found between 0 and 1, what else `function` gave there, and the last corner.

    It begins at `start`, and ends when no point can be better by `tolerance`. Values should be of
    the order of 1. `extra` has the form of what else `function` gives.
    """
    count = len(start)
    unit, nowhere = (
        jnp.eye(count, count + 1, dtype=start.dtype),
        jnp.zeros((count, count), start.dtype),
    )
    lower, upper = _Planes(unit, 0 * start, nowhere), _Planes(-unit, 0 * start - 1, nowhere)

    def step(search: _Search) -> _Search:
        first = search.steps == 0
        wanted, near = jnp.where(first, start, search.corner.position[:-1]), search.best[0]
        wanted += (near - wanted) * jnp.where(search.on_a_wall, _TOWARDS_BEST, 0)
        point = jnp.clip(wanted, near - search.stride, near + search.stride)
        stride = search.stride * jnp.where((point != wanted).any(), 2, 1)
        point = jnp.clip(point, _JUST_INSIDE, 1)
        value, gradient, extra = function(point)
        offset = value - (gradient * point).sum()
        cut = _Planes(jnp.append(-gradient, 1)[None], offset[None], point[None])
        cuts = _joined(cut, jax.tree.map(lambda part: part[:-1], search.cuts))
        corner = jax.tree.map(
            partial(jnp.where, first), _first_corner(lower, upper, cut), search.corner
        )
        planes = _joined(lower, upper, cuts)
        corner = lax.fori_loop(0, 2 * count - 1, lambda _, old: _pivot(old, planes), corner)
        best = jax.tree.map(partial(jnp.where, value < search.least), (point, extra), search.best)
        least = jnp.minimum(value, search.least)
        on_a_wall = value - least > _STEEP * (least - corner.position[-1])
        return _Search(search.steps + 1, corner, cuts, stride, on_a_wall, least, best)

    def unsettled(search: _Search) -> Array:
        return (search.steps < most_steps) & (search.least - search.corner.position[-1] > tolerance)

    # With one variable, the corner's two planes say all that the older ones do.
    blank = jax.tree.map(lambda part: 0 * part[:1], lower)
    cuts = _joined(*[blank] * (1 if count == 1 else most_steps))
    corner, nothing = _first_corner(lower, upper, blank), jnp.array(jnp.inf, start.dtype)
    stride, no = 0 * start[0] + _FIRST_STRIDE, jnp.array(False)
    first = _Search(jnp.int32(0), corner, cuts, stride, no, nothing, (start, extra))
    search = lax.while_loop(unsettled, step, first)
    return *search.best, search.corner
