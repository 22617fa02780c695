"""A sparse linear programme, written as arithmetic on vectors and solved by HiGHS."""

import time
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Vector = NDArray[np.float64]

_TIME_TO_PRESOLVE = 5.0  # seconds, with a wide margin
_Status = Literal["optimal", "infeasible", "unbounded", "out of time", "failed"]
_STATUSES: dict[str, _Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kTimeLimit": "out of time",
}


@dataclass(frozen=True)
class Linear:
    """A vector of affine functions of the columns. One of length 1 broadcasts, as in NumPy."""

    matrix: sparse.csr_array
    constant: Vector

    __array_ufunc__ = None  # so that `array * linear` comes here, and is no array of objects

    @classmethod
    def of(cls, value: "Linear | ArrayLike") -> "Linear":
        """Wrap a constant as a `Linear`, or return a `Linear` as it is."""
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
        """Pad the matrix with zeros for the columns that were made later."""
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

    def mixed(self, weights: Vector) -> "Linear":
        """A weighted sum of these functions for each row of `weights`."""
        return Linear(sparse.csr_array(weights) @ self.matrix, weights @ self.constant)

    def sum(self) -> "Linear":
        return self.mixed(np.ones((1, len(self))))

    def at(self, columns: Vector) -> Vector:
        """Evaluate each function at these values of the columns."""
        return self.widened(len(columns)) @ columns + self.constant


class Solution(NamedTuple):
    status: _Status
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
        """Add `count` unknowns. One whose range is a single value becomes a constant."""
        ranges = np.column_stack([np.full(count, end, float) for end in (lower, upper)])
        free, first = ranges[:, 0] != ranges[:, 1], self._width
        self._ranges.append(ranges[free])
        entries = np.ones(free.sum()), np.arange(first, self._width), np.r_[0, free.cumsum()]
        matrix = sparse.csr_array(entries, shape=(count, self._width))
        return Linear(matrix, np.where(free, 0, ranges[:, 0]))

    def extremes(self, linear: Linear) -> tuple[Vector, Vector]:
        """The least and the most that each function can be within the columns' own ranges."""
        matrix, ranges = linear.widened(self._width), np.concatenate(self._ranges)
        rising, falling = matrix.maximum(0), matrix.minimum(0)
        least, most = (rising @ ranges + falling @ ranges[:, ::-1]).T + linear.constant
        return least, most

    def at_most(self, lesser: Linear | ArrayLike, greater: Linear | ArrayLike) -> None:
        self._at_most_zero.append(Linear.of(lesser) - greater)

    def equal(self, one: Linear, other: Linear | ArrayLike) -> None:
        self._zero.append(one - other)

    def solve(self, time_limit: float, simplex: bool = False) -> Solution:
        """Minimise `cost`, for up to `time_limit` seconds. The `simplex` suits fixed sizes."""
        # HiGHS's interior method has no limit at all if presolving has already used the time up.
        if simplex or time_limit < _TIME_TO_PRESOLVE:
            return self._solve("simplex", time_limit)
        start = time.monotonic()
        # With a grid and a battery, the interior method takes about half as long as the simplex.
        solution = self._solve("ipx", time_limit)
        if solution.status in ("optimal", "out of time"):
            return solution
        # An interior method infers infeasibility from diverging, which is short of a proof.
        return self._solve("simplex", max(time_limit - (time.monotonic() - start), 0))

    def _solve(self, method: str, time_limit: float) -> Solution:
        """Run HiGHS in a thread, as Python acts on Ctrl-C only while it is not in native code."""
        import highspy

        rows = [*self._at_most_zero, *self._zero]
        matrix = sparse.vstack([row.widened(self._width) for row in rows], format="csr")
        upper = -np.concatenate([row.constant for row in rows])
        is_inequality = np.arange(len(upper)) < sum(map(len, self._at_most_zero))
        lp, highs = highspy.HighsLp(), highspy.Highs()
        lp.num_row_, lp.num_col_ = lp.a_matrix_.num_row_, lp.a_matrix_.num_col_ = matrix.shape
        lp.col_cost_ = self.cost.widened(self._width).toarray()[0]
        lp.col_lower_, lp.col_upper_ = np.concatenate(self._ranges).T
        lp.row_lower_, lp.row_upper_ = np.where(is_inequality, -np.inf, upper), upper
        entries = lp.a_matrix_
        entries.format_ = highspy.MatrixFormat.kRowwise
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
        highs.silent()
        highs.setOptionValue("solver", method)
        highs.setOptionValue("time_limit", float(time_limit))
        if highs.passModel(lp) == highspy.HighsStatus.kError:
            return Solution("failed", np.empty(0), "HiGHS refused it, as a number is too large.")
        highs.HandleUserInterrupt = True
        try:
            highs.startSolve()
            while not highs.wait(0.1)[0]:
                pass
        finally:
            highs.cancelSolve()
            highs.wait()
        found = highs.getModelStatus()
        status = _STATUSES.get(found.name, "failed")
        columns = highs.getSolution().col_value if status == "optimal" else ()
        return Solution(status, np.array(columns), highs.modelStatusToString(found))
