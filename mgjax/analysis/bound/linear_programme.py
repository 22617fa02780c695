"""A sparse linear programme, written as arithmetic on vectors and solved by HiGHS."""

import time
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from mgjax.analysis.bound import solver_process

Vector = NDArray[np.float64]

_TIME_TO_PRESOLVE = 5.0  # seconds, with a wide margin
# A programme with fewer columns is solved in less time than another process takes to start.
_COLUMNS_FOR_A_PROCESS = 5000


@dataclass(frozen=True)
class Linear:
    """A vector of affine functions of the columns. One of length 1 broadcasts, as in NumPy."""

    matrix: sparse.csr_array
    constant: Vector

    __array_ufunc__ = None  # so that `array * linear` comes here, and is no array of objects

    @classmethod
    def of(cls, value: "Linear | ArrayLike") -> "Linear":
        """`value` itself, or the constant that it is."""
        if isinstance(value, Linear):
            return value
        constant = np.atleast_1d(np.asarray(value, float))
        return cls(sparse.csr_array((len(constant), 1)), constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, rows: ArrayLike | slice) -> "Linear":
        index = np.atleast_1d(np.arange(len(self))[rows])  # type: ignore[index]
        return Linear(self.matrix[index], self.constant[index])

    def _stretched(self, count: int) -> "Linear":
        return self if len(self) == count else self[np.broadcast_to(np.arange(len(self)), count)]

    def widened(self, width: int) -> sparse.csr_array:
        """Its matrix, with zeros for the columns that were made after it."""
        own = self.matrix
        return sparse.csr_array((own.data, own.indices, own.indptr), shape=(len(self), width))

    def __add__(self, other: "Linear | ArrayLike") -> "Linear":
        other = Linear.of(other)
        constant = self.constant + other.constant
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        first, second = (one._stretched(len(constant)).widened(width) for one in (self, other))
        return Linear(first + second, constant)

    def __mul__(self, factor: ArrayLike) -> "Linear":
        constant = self.constant * np.asarray(factor)
        scale = sparse.diags_array(np.full(len(constant), factor, float), format="csr")
        return Linear(scale @ self._stretched(len(constant)).matrix, constant)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Linear | ArrayLike") -> "Linear":
        return self + Linear.of(other) * -1

    def __rsub__(self, other: ArrayLike) -> "Linear":
        return self * -1 + other

    def __truediv__(self, divisor: ArrayLike) -> "Linear":
        return self * (1 / np.asarray(divisor))

    def sum(self) -> "Linear":
        ones = sparse.csr_array(np.ones((1, len(self))))
        return Linear(ones @ self.matrix, self.constant.sum(keepdims=True))

    def at(self, columns: Vector) -> Vector:
        """Its values, given those of the columns."""
        return self.widened(len(columns)) @ columns + self.constant


class Solution(NamedTuple):
    status: Literal["optimal", "infeasible", "unbounded", "out of time", "failed"]
    columns: Vector  # empty unless it is optimal
    message: str  # the solver's own


class Programme:
    """Columns, constraints and a `cost` to minimise, gathered one at a time."""

    def __init__(self) -> None:
        self.cost = Linear.of(0)
        # HiGHS needs a column even if nothing is left to choose.
        self._ranges = [np.zeros((1, 2))]
        self._at_most_zero, self._zero = [Linear.of(0)], [Linear.of(0)]

    @property
    def _width(self) -> int:
        return sum(map(len, self._ranges))

    def columns(self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf) -> Linear:
        """`count` new unknowns. Those whose range is a single value become constants."""
        ranges = np.column_stack([np.full(count, end, float) for end in (lower, upper)])
        free, first = ranges[:, 0] != ranges[:, 1], self._width
        self._ranges.append(ranges[free])
        entries = np.ones(free.sum()), np.arange(first, self._width), np.r_[0, free.cumsum()]
        matrix = sparse.csr_array(entries, shape=(count, self._width))
        return Linear(matrix, np.where(free, 0, ranges[:, 0]))

    def at_most(self, lesser: Linear | ArrayLike, greater: Linear | ArrayLike) -> None:
        self._at_most_zero.append(Linear.of(lesser) - greater)

    def equal(self, one: Linear, other: Linear | ArrayLike) -> None:
        self._zero.append(one - other)

    def _stacked(self, rows: list[Linear]) -> tuple[sparse.csr_array, Vector]:
        matrix = sparse.vstack([row.widened(self._width) for row in rows], format="csr")
        return matrix, -np.concatenate([row.constant for row in rows])

    def solve(self, time_limit: float) -> Solution:
        """Minimise `cost`, for up to `time_limit` seconds."""
        # HiGHS's interior method has no limit at all if presolving has already used the time up.
        if time_limit < _TIME_TO_PRESOLVE:
            return self._solve("highs-ds", time_limit)
        start = time.monotonic()
        # With a grid and a battery, the interior method takes about half as long as the simplex.
        solution = self._solve("highs-ipm", time_limit)
        if solution.status in ("optimal", "out of time"):
            return solution
        # An interior method infers infeasibility from diverging, which is short of a proof.
        return self._solve("highs-ds", max(time_limit - (time.monotonic() - start), 0))

    def _solve(self, method: str, time_limit: float) -> Solution:
        problem = {
            "c": self.cost.widened(self._width).toarray()[0],
            **dict(zip(("A_ub", "b_ub"), self._stacked(self._at_most_zero), strict=True)),
            **dict(zip(("A_eq", "b_eq"), self._stacked(self._zero), strict=True)),
            "bounds": np.concatenate(self._ranges),
            "method": method,
            "options": {"time_limit": time_limit},
        }
        quick = self._width < _COLUMNS_FOR_A_PROCESS
        status, columns, message = (solver_process.here if quick else solver_process.apart)(problem)
        nothing = np.empty(0)
        match status:
            case 0:
                return Solution("optimal", columns, message)
            case 1:
                return Solution("out of time", nothing, message)
            # SciPy gives the same status to a model that HiGHS refuses, which proves nothing.
            case 2 if "infeasible" in message.lower():
                return Solution("infeasible", nothing, message)
            case 3:
                return Solution("unbounded", nothing, message)
        return Solution("failed", nothing, message)
