"""Write a linear program with NumPy broadcasting, and solve it."""

from math import inf, prod

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from feeders.arrays import Floats, Ints
from feeders.conic import solvers
from feeders.conic.solvers import Form
from feeders.errors import SolverError


class LinearProgram:
    """A minimisation. Variables are arrays of column numbers."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []  # cost, low, high
        self._limits: list[Floats] = []  # low, high
        self._entries: list[Floats] = []  # row, column, coefficient
        self._width = self._height = 0

    def variables(
        self,
        shape: tuple[int, ...],
        cost: ArrayLike = 0.0,
        low: ArrayLike = 0.0,
        high: ArrayLike = inf,
    ) -> Ints:
        """New variables of this shape."""
        self._columns.append(_table(shape, cost, low, high))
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

    def standard_form(self) -> tuple[Floats, Form, Floats]:
        """c, A and b as the cone solvers take them."""
        cost, *bounds = np.hstack(self._columns)
        low, high = np.hstack([np.hstack(self._limits), bounds])
        rows = sparse.vstack([self._matrix(), sparse.eye_array(self._width)], format="csr")
        equal = low == high
        below, above = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
        a = sparse.csc_matrix(sparse.vstack([rows[equal], rows[below], -rows[above]]))
        b = np.concatenate([high[equal], high[below], -low[above]])
        return cost, Form(a, int(equal.sum()), int(len(b) - equal.sum()), []), b

    def solve_roughly(self, unit: float) -> tuple[Floats, Floats]:
        """A feasible LP's optimum to four digits by Clarabel, and the price of each row's lower
        limit. A plan over many intervals is so degenerate that the simplex method takes ten times
        as long, even from the basis of the plan before. The solver sees costs in this `unit`."""
        cost, form, b = self.standard_form()
        cost = cost / unit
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
        prices[above] = unit * point.dual[first : first + above.sum()]
        return point.x, prices

    def _matrix(self) -> sparse.csr_array:
        rows, columns, entries = np.hstack(self._entries)
        shape = self._height, self._width
        matrix = sparse.csr_array((entries, (rows.astype(int), columns.astype(int))), shape)
        matrix.eliminate_zeros()
        return matrix


def _table(shape: tuple[int, ...], *parts: ArrayLike) -> Floats:
    return np.array([np.broadcast_to(part, shape).ravel() for part in parts], dtype=float)
