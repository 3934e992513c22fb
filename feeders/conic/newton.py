"""Re-solve a cone program from a nearby optimum, many times faster than from scratch.

With the binding constraints known, the optimality conditions are a square system of equations:

    c + A'z = 0,   binding linear slacks = 0,   s'Js = 0 on each binding cone,

where s = b - Ax, J = diag(1, -1, ..., -1), and a binding cone's dual is z = t Js. Newton's method
solves it. An answer is returned only if it also passes the remaining conditions (s and z in their
cones), which prove it optimal; so a wrong guess only costs time.
"""

from functools import lru_cache
from threading import get_ident

import numpy as np
import qdldl
from scipy import sparse

from feeders.arrays import Bools, Floats
from feeders.conic.solvers import Form, Point

RESIDUAL = 1e-10
ROUGH_RESIDUAL = 1e-5  # small enough to see which guesses were wrong
SIGN_TOLERANCE = 1e-9
# These let LDL' do without pivoting, if their product is above the rounding error. They slow the
# steps a little, and do not move the point that the steps lead to.
PRIMAL_REGULARISER, DUAL_REGULARISER = 2e-7, 1e-9
LARGEST_MULTIPLIER = 1e2
MOST_STEPS = 12  # for one guess
MOST_GUESSES = 6
QUICK_RATE = 0.1  # of the residual from one step to the next, at which factors are used again


def resolve(form: Form, c: Floats, b: Floats, start: Point, start_b: Floats) -> Point | None:
    """The proven optimum for c and b, or None if it is out of reach from that for `start_b`."""
    guess = _Guess(form, start_b, start)
    for _ in range(MOST_GUESSES):
        guess.measure(c, b)
        if not guess.converge(c, b, ROUGH_RESIDUAL):
            break
        if not (wrong := guess.wrong(ROUGH_RESIDUAL)).any():
            if not guess.converge(c, b, RESIDUAL):
                break
            if not (wrong := guess.wrong(SIGN_TOLERANCE)).any():
                return Point(guess.x, guess.dual)
        if not guess.revise(wrong):
            break
    return None


def derivatives(form: Form, b: Floats, optimum: Point, moves: Floats) -> tuple[Floats, Floats]:
    """Along the columns of `moves`, changes of b: how x moves, and the value's curvature."""
    guess = _Guess(form, b, optimum)
    system, pushed = guess.system, guess.bend[:, None] * moves
    along = np.add.reduceat(guess.normal[:, None] * moves, system.head)
    pull = np.vstack([-(form.transposed @ pushed), along])
    guess.factorise()
    response = np.column_stack([system.solve(column) for column in pull.T])
    return response[: len(optimum.x)], -pull.T @ response - moves.T @ pushed


class _System:
    """Newton's matrix [[-A' diag(t J) A, G'], [G, 0]], where G sums normal * A by constraint.

    It has a row for every constraint, which is empty unless that binds. So its pattern is that of
    A alone, and is analysed once. Only its upper triangle is stored.
    """

    def __init__(self, form: Form) -> None:
        sizes = np.array([1] * form.linear + form.cones)
        self.head = np.cumsum(sizes) - sizes  # the first row of each constraint
        self.owner = np.repeat(np.arange(len(sizes)), sizes)  # the constraint of each row
        self.is_linear = (np.arange(sizes.sum()) < form.linear).astype(float)
        self.sign = self.is_linear - 1  # J; a linear row has none
        self.sign[self.head[form.linear :]] = 1.0
        self.is_tail, self.half = (self.sign < 0).astype(float), (1 + self.is_linear) / 2

        a, width = form.a.tocoo(), form.a.shape[1]
        row, column = a.row.astype(int), a.col.astype(int)
        in_cone = np.flatnonzero(self.sign[row])
        by_row = sparse.csr_array((np.ones(len(in_cone)), (row[in_cone], in_cone)))
        left, right = np.array(sparse.triu(by_row.T @ by_row).nonzero(), dtype=int)
        self._row, self._left, self._right = row, left, right  # pairs of entries in a cone's row

        size = width + len(sizes)
        diagonal = np.arange(size)
        at_row = np.concatenate([column[left], column, diagonal])
        at_column = np.concatenate([column[right], width + self.owner[row], diagonal])
        places, self._place = np.unique(at_column * size + at_row, return_inverse=True)
        self._diagonal = np.where(diagonal < width, PRIMAL_REGULARISER, -DUAL_REGULARISER)
        entries = (places % size == places // size).astype(float), (places % size, places // size)
        self._matrix, self._identity = sparse.csc_matrix(entries), sparse.csc_matrix(entries)
        self._factors = qdldl.Solver(self._identity, upper=True)
        self.solve = self._factors.solve

    def forget(self) -> None:
        """At a zero pivot QDLDL silently keeps older factors. They must not be another solve's."""
        self._factors.update(self._identity, upper=True)

    def factorise(self, a: Floats, normal: Floats, bend: Floats) -> None:
        """For these entries of A. `solve` uses the latest factors."""
        bent = -bend[self._row[self._left]] * a[self._left] * a[self._right]
        terms = np.concatenate([bent, normal[self._row] * a, self._diagonal])
        self._matrix.data = np.bincount(self._place, terms)
        self._factors.update(self._matrix, upper=True)

    def margin(self, slack: Floats) -> Floats:
        """How far inside its cone each constraint's slack lies."""
        return slack[self.head] - np.sqrt(np.bincount(self.owner, slack * slack * self.is_tail))


@lru_cache(maxsize=64)
def _system_of(pattern: Form, thread: int) -> _System:
    return _System(pattern)


class _Guess:
    """Which constraints bind, and Newton's iterate for them: x and a multiplier t for each."""

    _sign: Floats  # J and
    _linear: Floats  # 1 on linear rows, both where they bind

    def __init__(self, form: Form, b: Floats, start: Point) -> None:
        self.form, self.system = form, (system := _system_of(form.pattern, get_ident()))
        system.forget()
        self.x, self.slack = start.x, b - form.a @ start.x
        binding = start.dual[system.head] > system.margin(self.slack)
        binding[: form.zero] = True
        normal = (system.sign * self.slack + system.is_linear)[system.head]
        self.t = start.dual[system.head] / np.where(normal, normal, 1.0)
        self._bind(binding)
        self.normal = self._sign * self.slack + self._linear  # Js on cones, 1 on linear rows
        self.dual = start.dual

    @property
    def bend(self) -> Floats:
        """t J, by row."""
        return self._sign * self.t[self.system.owner]

    def factorise(self) -> None:
        """Linearise the conditions here."""
        self.system.factorise(self.form.a.data, self.normal, self.bend)
        self._stale = False

    def measure(self, c: Floats, b: Floats) -> None:
        """What the equations miss by here."""
        form, owner = self.form, self.system.owner
        self.slack = b - form.a @ self.x
        self.normal = self._sign * self.slack + self._linear
        self.dual = self.normal * self.t[owner]
        unmet = np.bincount(owner, self.system.half * self.normal * self.slack)
        self._residual = np.concatenate([-c - form.transposed @ self.dual, unmet])
        self._miss = float(np.abs(self._residual).max())

    def converge(self, c: Floats, b: Floats, within: float) -> bool:
        """Take steps until the equations hold. False if they do not get there."""
        before = np.inf
        for step_count in range(MOST_STEPS):
            if not within <= self._miss < 1e3 or (step_count > 3 and self._miss > before):
                break
            if self._stale or self._miss > QUICK_RATE * before:
                self.factorise()
            step, before = self.system.solve(self._residual), self._miss
            self.x, self.t = self.x + step[: len(c)], self.t + step[len(c) :]
            self.measure(c, b)
        return self._miss < within

    def wrong(self, tolerance: float) -> Bools:
        """The constraints that are broken, or that bind with the wrong sign."""
        head = self.system.head
        signs = np.minimum(self.dual[head], self.normal[head])  # s'Js is 0 at -s too
        wrong = np.where(self.binding, signs, self.system.margin(self.slack)) < -tolerance
        wrong[: self.form.zero] = False
        return wrong

    def revise(self, wrong: Bools) -> bool:
        """Release what binds with the wrong sign, and bind the worst of what is broken.

        As its multiplier rises, that of another limit may fall to zero first; that one goes.
        False if nothing seems able to mend it.
        """
        form, system, binding = self.form, self.system, self.binding & ~wrong
        if (broken := wrong & ~self.binding).any():
            margin = np.where(broken, system.margin(self.slack), 0.0)
            worst = margin.argmin()
            normal = system.sign * self.slack + system.is_linear
            push = form.transposed @ (normal * (system.owner == worst))
            if self._stale:
                self.factorise()
            response = system.solve(np.append(push, np.zeros(len(binding))))
            falls = response[len(push) :]
            limits = form.zero + np.flatnonzero(falls[form.zero : form.linear] > SIGN_TOLERANCE)
            gone_at = self.t[limits] / falls[limits]
            relief = push @ response[: len(push)]  # of its slack, for each unit of its multiplier
            if len(gone_at) and gone_at.min() * relief < -margin[worst]:
                binding[limits[gone_at.argmin()]] = False
            elif relief * LARGEST_MULTIPLIER < -margin[worst]:
                return False
            binding[worst] = True
        self._bind(binding)
        return True

    def _bind(self, binding: Bools) -> None:
        rows = binding[self.system.owner]
        self.binding, self.t, self._stale = binding, self.t * binding, True
        self._sign, self._linear = self.system.sign * rows, self.system.is_linear * rows
