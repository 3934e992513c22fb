"""Re-solve a cone program from a nearby optimum, several times faster than from scratch.

With the binding constraints known, the optimality conditions are a square system of equations:

    c + A'z = 0,   binding linear slacks = 0,   s'Js = 0 on each binding cone,

where s = b - Ax, J = diag(1, -1, ..., -1), and a binding cone's dual is z = t Js. Newton's method
solves it, reusing one factorisation. An answer is returned only if it also passes the remaining
conditions (s and z in their cones), which prove it optimal; so a wrong guess only costs time.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feeders.arrays import Bools, Floats
from feeders.conic.solvers import Form, Point

RESIDUAL = 1e-10
SIGN_TOLERANCE = 1e-9
REGULARISER = 1e-11  # keeps the system solvable where a limit is stated twice
LARGEST_MULTIPLIER = 1e2
MOST_STEPS = 25
MOST_GUESSES = 4
MOST_KEPT = 8
SLOW_RATE = 0.3  # of the residual, from one step to the next


class _Rows:
    """How a form's rows group into constraints, and the pattern of the Newton system."""

    def __init__(self, form: Form) -> None:
        sizes = np.array([1] * form.linear + form.cones)
        self.head = np.cumsum(sizes) - sizes  # the first row of each constraint
        self.owner = np.repeat(np.arange(len(sizes)), sizes)  # the constraint of each row
        self.is_linear = (np.arange(sizes.sum()) < form.linear).astype(float)
        self.sign = self.is_linear - 1  # J; a linear row has none
        self.sign[self.head[form.linear :]] = 1.0

        self.entries = a = form.a.tocoo()
        in_row = sparse.csr_array((np.abs(self.sign[a.row]), (a.row, np.arange(a.nnz))))
        in_row.eliminate_zeros()
        self.pairs = (in_row.T @ in_row).nonzero()  # of entries that share a cone's row

    def normal(self, slack: Floats) -> Floats:
        """Js on cones, and 1 on linear rows."""
        return self.sign * slack + self.is_linear

    def margin(self, slack: Floats) -> Floats:
        """How far inside its cone each constraint's slack lies."""
        return slack[self.head] - np.sqrt(np.add.reduceat(slack**2 * (self.sign < 0), self.head))


_rows_of = lru_cache(maxsize=64)(_Rows)


class Neighbourhood:
    """The optimality conditions, linearised at one point for one guess at what binds."""

    def __init__(
        self,
        form: Form,
        b: Floats,
        point: Point,
        binding: Bools | None = None,
        others: dict[bytes, "Neighbourhood"] | None = None,
    ) -> None:
        self.form, self.rows = form, (rows := _rows_of(form))
        slack = b - form.a @ point.x
        if binding is None:
            binding = point.dual[rows.head] > rows.margin(slack)
            binding[: form.zero] = True
        self._others = {} if others is None else others  # earlier guesses, to use again
        if len(self._others) >= MOST_KEPT:
            del self._others[next(iter(self._others))]
        self._others[binding.tobytes()] = self
        self.binding, self._binds = binding, binding[rows.owner].astype(float)
        self._slot = np.maximum(np.cumsum(binding) - 1, 0)[rows.owner]  # of each row's multiplier
        self._normal = rows.normal(slack) * self._binds
        self._bend = rows.sign * self._multipliers(point, slack)[self._slot] * self._binds

        # The system is [[-A' bend A, G'], [G, 0]], where G sums normal * A by constraint.
        a, (left, right), width = rows.entries, rows.pairs, len(point.x)
        used = np.flatnonzero(self._binds[a.row])
        g, g_row, g_column = (
            (self._normal[a.row] * a.data)[used],
            width + self._slot[a.row[used]],
            a.col[used],
        )
        bent = -self._bend[a.row[left]] * a.data[left] * a.data[right]
        diagonal = np.arange(width + binding.sum())
        values = np.concatenate([bent, g, g, np.where(diagonal < width, REGULARISER, -REGULARISER)])
        at_row = np.concatenate([a.col[left], g_row, g_column, diagonal])
        at_column = np.concatenate([a.col[right], g_column, g_row, diagonal])
        self._factors = splu(sparse.csc_array((values, (at_row, at_column))), relax=1, panel_size=1)

    def solve(
        self, c: Floats, b: Floats, start: Point, start_b: Floats
    ) -> tuple[Point, "Neighbourhood"] | None:
        """The proven optimum for this c and b and the neighbourhood that found it, or None."""
        here, rows = self, self.rows
        for guesses_left in reversed(range(MOST_GUESSES)):
            multipliers = here._multipliers(start, start_b - self.form.a @ start.x)
            point, converged = here._iterate(c, b, start.x, multipliers, SLOW_RATE)
            if point and not converged:  # the factorisation has grown stale
                here = Neighbourhood(self.form, b, point, here.binding, self._others)
                multipliers = here._multipliers(point, b - self.form.a @ point.x)
                point, converged = here._iterate(c, b, point.x, multipliers, 1.0)
            if point is None or not converged:
                return None
            slack = b - self.form.a @ point.x
            wrong = np.minimum(rows.margin(slack), point.dual[rows.head]) < -SIGN_TOLERANCE
            wrong[: self.form.zero] = False
            if not wrong.any():
                return point, here
            if not guesses_left or (binding := here._next_guess(point, slack, wrong)) is None:
                break
            known, start, start_b = self._others.get(binding.tobytes()), point, b
            here = known or Neighbourhood(self.form, b, point, binding, self._others)
        return None

    def derivatives(self, moves: Floats) -> tuple[Floats, Floats]:
        """Along the columns of `moves`, changes of b: how x moves, and the value's curvature."""
        pushed = self._bend[:, None] * moves
        along = np.add.reduceat(self._normal[:, None] * moves, self.rows.head)[self.binding]
        pull = np.vstack([-(self.form.transposed @ pushed), along])
        response = self._factors.solve(pull)
        return response[: self.form.a.shape[1]], -pull.T @ response - moves.T @ pushed

    def _iterate(
        self, c: Floats, b: Floats, x: Floats, multipliers: Floats, slowest: float
    ) -> tuple[Point | None, bool]:
        """The last point unless the steps diverge, and whether it solves the system."""
        form, slot, width, before = self.form, self._slot, len(x), np.inf
        sign, linear = self.rows.sign * self._binds, self.rows.is_linear * self._binds
        half, residual = (1 + self.rows.is_linear) / 2, np.empty(width + len(multipliers))
        for step_count in range(MOST_STEPS):
            slack = b - form.a @ x
            normal = sign * slack + linear
            dual = normal * multipliers[slot]
            residual[:width] = -(c + form.transposed @ dual)
            residual[width:] = np.bincount(slot, half * normal * slack, len(multipliers))
            size = np.abs(residual).max()
            if size < RESIDUAL:
                return Point(x, dual), True
            if not size < 1e3 or (step_count > 3 and size > before):
                return None, False
            if step_count > 3 and size > slowest * before:
                break
            step, before = self._factors.solve(residual), size
            x, multipliers = x + step[:width], multipliers + step[width:]
        return Point(x, dual), False

    def _multipliers(self, point: Point, slack: Floats) -> Floats:
        heads = self.rows.head[self.binding]
        normal = self.rows.normal(slack)[heads]
        return point.dual[heads] / np.where(normal, normal, 1.0)

    def _next_guess(self, point: Point, slack: Floats, wrong: Bools) -> Bools | None:
        """Release what binds with the wrong sign, and bind the worst of what is broken.

        As its multiplier rises, that of another limit may fall to zero first; that one goes.
        None if nothing seems able to mend it.
        """
        rows, binding = self.rows, self.binding & ~wrong
        if not (broken := wrong & ~self.binding).any():
            return binding
        margin = np.where(broken, rows.margin(slack), 0.0)
        worst = margin.argmin()
        push = self.form.transposed @ (rows.normal(slack) * (rows.owner == worst))
        response = self._factors.solve(np.append(push, np.zeros(self.binding.sum())))
        limits, falls = np.flatnonzero(self.binding), response[len(push) :]
        falling = (
            (falls > SIGN_TOLERANCE) & (limits >= self.form.zero) & (limits < self.form.linear)
        )
        gone_at = point.dual[limits[falling]] / falls[falling]
        relief = push @ response[: len(push)]  # of its slack, for each unit of its multiplier
        if len(gone_at) and gone_at.min() * relief < -margin[worst]:
            binding[limits[falling][gone_at.argmin()]] = False
        elif relief * LARGEST_MULTIPLIER < -margin[worst]:
            return None
        binding[worst] = True
        return binding
