"""Re-solve a cone program from a nearby optimum, several times faster than from scratch.

With the binding constraints known, the optimality conditions are a square system of equations:

    c + A'z = 0,   binding linear slacks = 0,   s'Js = 0 on each binding cone,

where s = b - Ax, J = diag(1, -1, ..., -1), and a binding cone's dual is z = t Js. Newton's method
solves it, reusing one factorisation. An answer is returned only if it also passes the remaining
conditions (s and z in their cones), which prove it optimal; so a wrong guess only costs time.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from feeders.cones import Form, Point
from feeders.model import Floats

RESIDUAL = 1e-10
SIGN_TOLERANCE = 1e-9
MOST_STEPS = 25
MOST_GUESSES = 3


class Neighbourhood:
    """The optimality conditions, linearised at one point for one guess at what binds."""

    def __init__(
        self, form: Form, b: Floats, point: Point, binding: NDArray[np.bool_] | None = None
    ) -> None:
        self.form, self.point = form, point
        sizes = np.concatenate([np.ones(form.linear, dtype=int), form.cones]).astype(int)
        self.head = np.cumsum(sizes) - sizes  # the first row of each constraint
        self.owner = np.repeat(np.arange(len(sizes)), sizes)  # the constraint of each row
        self.sign = np.full(len(b), -1.0)  # J; a linear row has none
        self.sign[self.head] = 1.0
        self.sign[: form.linear] = 0.0
        self.is_linear = (np.arange(len(b)) < form.linear).astype(float)

        slack = b - form.a @ point.x
        if binding is None:
            binding = point.dual[self.head] > self._margin(slack)
            binding[: form.zero] = True
        self.binding = binding
        normal = self._normal(slack)
        self.multipliers = (point.dual / np.where(normal, normal, 1.0))[self.head][binding]

        rows = np.arange(len(b))
        normals = sparse.csr_matrix((normal, (self.owner, rows)))[binding]
        bend = sparse.diags(self.sign * self._spread(self.multipliers))
        jacobian = normals @ form.a
        hessian = -(form.transposed @ (bend @ form.a))
        system = sparse.bmat([[hessian, jacobian.T], [jacobian, None]], format="csc")
        tiny = np.repeat([1e-11, -1e-11], [len(point.x), binding.sum()])  # for repeated limits
        self._factors = splu(system + sparse.diags(tiny, format="csc"))
        self._normals, self._bend = normals, bend

    def solve(self, c: Floats, b: Floats) -> tuple[Point, "Neighbourhood"] | None:
        """The proven optimum for this c and b and the neighbourhood that found it, or None."""
        here = self
        for guesses_left in reversed(range(MOST_GUESSES)):
            point = here._iterate(c, b)
            if point is None:
                return None
            margin = here._margin(b - self.form.a @ point.x)
            wrong = np.minimum(margin, point.dual[here.head]) < -SIGN_TOLERANCE
            wrong[: self.form.zero] = False
            if not wrong.any():
                return point, here
            if guesses_left:
                here = Neighbourhood(self.form, b, point, here.binding ^ here._worst(margin, wrong))
        return None

    def curvature(self, moves: Floats) -> Floats:
        """The optimal value's second derivatives along the columns of `moves`, changes of b."""
        pushed = self._bend @ moves
        pull = np.vstack([-(self.form.transposed @ pushed), self._normals @ moves])
        return -pull.T @ self._factors.solve(pull) - moves.T @ pushed

    def _iterate(self, c: Floats, b: Floats) -> Point | None:
        x, multipliers, before = self.point.x, self.multipliers, np.inf
        half = (1 + self.is_linear) / 2
        for step_count in range(MOST_STEPS):
            slack = b - self.form.a @ x
            normal = self._normal(slack)
            dual = normal * self._spread(multipliers)
            off_boundary = np.add.reduceat(half * normal * slack, self.head)[self.binding]
            residual = np.concatenate([-(c + self.form.transposed @ dual), off_boundary])
            size = np.abs(residual).max()
            if size < RESIDUAL:
                return Point(x, dual)
            if not size < 1e3 or (step_count > 4 and size > before):
                break
            step, before = self._factors.solve(residual), size
            x, multipliers = x + step[: len(x)], multipliers + step[len(x) :]
        return None

    def _worst(self, margin: Floats, wrong: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Release what binds with the wrong sign; of what is broken, bind only the worst."""
        change = wrong & self.binding
        if (broken := wrong & ~self.binding).any():
            change[np.where(broken, margin, 0.0).argmin()] = True
        return change

    def _normal(self, slack: Floats) -> Floats:
        return self.sign * slack + self.is_linear

    def _spread(self, multipliers: Floats) -> Floats:
        """Each row's multiplier: its constraint's if that binds, else 0."""
        every = np.zeros(len(self.head))
        every[self.binding] = multipliers
        return every[self.owner]

    def _margin(self, slack: Floats) -> Floats:
        """How far inside its cone each constraint's slack lies."""
        return slack[self.head] - np.sqrt(np.add.reduceat(slack**2 * (self.sign < 0), self.head))
