"""Write a linear or mixed-integer program with NumPy broadcasting, and solve it."""

from dataclasses import dataclass
from math import inf, prod
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from feeders.arrays import Floats, Ints
from feeders.conic import solvers
from feeders.conic.solvers import Form
from feeders.errors import SolverError

Status = highspy.HighsModelStatus


def new_highs(**options: float | str | bool) -> Any:
    """A silent HiGHS. Its own type stubs lack methods that it has."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs


@dataclass(frozen=True, eq=False)
class Solution:
    """The best values found, if any, and a proven lower bound (infinite if infeasible)."""

    values: Floats | None
    bound: float
    timed_out: bool = False
    solved: bool = True


class LinearProgram:
    """A minimisation. Variables are arrays of column numbers."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []  # cost, low, high, whole
        self._limits: list[Floats] = []  # low, high
        self._entries: list[Floats] = []  # row, column, coefficient
        self._width = self._height = 0

    def variables(
        self,
        shape: tuple[int, ...],
        cost: ArrayLike = 0.0,
        low: ArrayLike = 0.0,
        high: ArrayLike = inf,
        whole: bool = False,
    ) -> Ints:
        """New variables of this shape."""
        self._columns.append(_table(shape, cost, low, high, whole))
        self._width += prod(shape)
        return np.arange(self._width - prod(shape), self._width).reshape(shape)

    def constrain(
        self,
        shape: tuple[int, ...],
        *terms: tuple[ArrayLike, Ints],
        low: ArrayLike = -inf,
        high: ArrayLike = inf,
    ) -> Ints:
        """Rows of this shape: low <= the sum of coefficient * variables <= high.

        A term whose variables have one more axis than the rows is summed over that last axis.
        Returns the rows' numbers.
        """
        rows = self._height + np.arange(prod(shape)).reshape(shape)
        self._height += prod(shape)
        self._limits.append(_table(shape, low, high))
        for coefficient, columns in terms:
            where = rows[..., None] if columns.ndim > len(shape) else rows
            size = np.broadcast_shapes(where.shape, columns.shape)
            self._entries.append(_table(size, where, columns, coefficient))
        return rows

    def constrain_sums(
        self, size: int, *terms: tuple[ArrayLike, Ints, Ints], low: ArrayLike, high: ArrayLike
    ) -> None:
        """So many rows. Each term gives coefficients, variables, and the row that each adds to."""
        self._limits.append(_table((size,), low, high))
        for coefficient, columns, rows in terms:
            self._entries.append(_table(columns.shape, self._height + rows, columns, coefficient))
        self._height += size

    def solve(
        self, start: tuple[Ints, Floats] | None = None, **options: float | str | bool
    ) -> Solution:
        """Solve with these HiGHS options. `start` gives some variables' values in a good answer."""
        cost, low, high, whole = np.hstack(self._columns)
        matrix = self._matrix()
        every = np.arange(self._width, dtype=np.int32)
        # That heuristic alone takes longer than most of these programs.
        highs = new_highs(mip_heuristic_run_feasibility_jump=False, **options)
        highs.addVars(self._width, low, high)
        highs.changeColsCost(self._width, every, cost)
        if whole.any():
            highs.changeColsIntegrality(self._width, every, whole.astype(np.uint8))
        least, most = np.hstack(self._limits)
        highs.addRows(
            self._height, least, most, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        if start is not None:
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1])
        highs.run()

        status, info = highs.getModelStatus(), highs.getInfo()
        if status == Status.kInfeasible:
            return Solution(None, inf)
        if status not in (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit):
            raise SolverError(f"HiGHS: {highs.modelStatusToString(status)}")
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        return Solution(
            values=np.array(highs.getSolution().col_value) if found else None,
            bound=info.mip_dual_bound if whole.any() else info.objective_function_value,
            timed_out=status == Status.kTimeLimit,
            solved=status == Status.kOptimal,
        )

    def standard_form(self) -> tuple[Floats, Form, Floats]:
        """c, A and b as the cone solvers take them. Whole variables count as continuous."""
        cost, *bounds, _ = np.hstack(self._columns)
        low, high = np.hstack([np.hstack(self._limits), bounds])
        rows = sparse.vstack([self._matrix(), sparse.eye_array(self._width)], format="csr")
        equal = low == high
        below, above = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
        a = sparse.csc_matrix(sparse.vstack([rows[equal], rows[below], -rows[above]]))
        b = np.concatenate([high[equal], high[below], -low[above]])
        return cost, Form(a, int(equal.sum()), int(len(b) - equal.sum()), []), b

    def solve_roughly(self) -> tuple[Floats, Floats]:
        """A feasible LP's optimum to four digits by Clarabel, and the price of each row's lower
        limit. A plan over many intervals is so degenerate that the simplex method takes ten times
        as long, even from the basis of the plan before."""
        cost, form, b = self.standard_form()
        rough = {"tol_gap_rel": 1e-5, "tol_feas": 1e-5, "iterative_refinement_enable": False}
        try:
            point = solvers.by_clarabel(form, cost, b, direct_solve_method="qdldl", **rough)
        except SolverError:
            point = solvers.solve(form, cost, b)
        if point is None:
            raise SolverError("there is no plan")
        low, high = np.hstack(self._limits)
        above, prices = np.isfinite(low) & (low != high), np.zeros(self._height)
        bounded = np.hstack(self._columns)[1:3]
        first = len(b) - above.sum() - (np.isfinite(bounded[0]) & (bounded[0] != bounded[1])).sum()
        prices[above] = point.dual[first : first + above.sum()]
        return point.x, prices

    def _matrix(self) -> sparse.csr_array:
        rows, columns, entries = np.hstack(self._entries)
        shape = self._height, self._width
        matrix = sparse.csr_array((entries, (rows.astype(int), columns.astype(int))), shape)
        matrix.eliminate_zeros()
        return matrix


def _table(shape: tuple[int, ...], *parts: ArrayLike) -> Floats:
    return np.array([np.broadcast_to(part, shape).ravel() for part in parts], dtype=float)
