"""Compile a cvxpy problem once, then solve it for new parameter values without cvxpy.

Going through cvxpy on every solve would cost more than the solve itself.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import sparse

from feeders.arrays import Floats, Ints
from feeders.conic import newton, solvers
from feeders.errors import SolverError


def parameter(size: int, name: str) -> cp.Expression:
    """A vector that `ConeProgram` fills in later. It may move only c and b, and each of their
    entries may depend on one of its elements at most.

    cvxpy's memory grows as variables times parameters, so the vector is made of just three. They
    add 1, the element's number and its square, which show each entry's factor and element.
    """
    return np.vander(np.arange(size, dtype=float), 3, increasing=True) @ cp.Parameter(3, name=name)


class ConeProgram:
    """A problem in standard form, with the effect of each `parameter` on it."""

    def __init__(self, problem: cp.Problem) -> None:
        try:
            self._compile(problem)
        except (KeyError, AttributeError, TypeError, IndexError) as error:
            raise _unknown_cvxpy(repr(error)) from error
        if self.form.a.shape[0] != self.form.linear + sum(self.form.cones):
            raise _unknown_cvxpy("it has other cones")

    def _compile(self, problem: cp.Problem) -> None:
        """This reads cvxpy's internal form of a problem, which no release promises to keep."""

        def compiled(probed: cp.Parameter | None = None, part: int = 0) -> dict:
            for each in problem.parameters():
                each.value = np.eye(3)[part] * (each is probed)
            return problem.get_problem_data(cp.CLARABEL, solver_opts={"use_quad_obj": False})[0]

        def vectors(data: dict) -> Floats:
            return np.concatenate([data["c"], data["b"]])

        data = compiled()
        self.origin = vectors(data)
        a, dims = sparse.csc_matrix(data["A"]), data["dims"]
        a.eliminate_zeros()
        self.form = solvers.Form(a, dims.zero, dims.nonneg, dims.soc)
        first = data[cp.settings.PARAM_PROB].var_id_to_col
        self.columns = {
            v.name(): slice(first[v.id], first[v.id] + v.size) for v in problem.variables()
        }
        self._moves: dict[str, Floats] = {}
        self._widened: dict[bytes, tuple[solvers.Form, Ints]] = {}
        self._effects: dict[str, tuple[Ints, Floats, Ints]] = {}  # entries, factors, elements
        for probed in problem.parameters():
            factor, tag, square = (vectors(compiled(probed, n)) - self.origin for n in range(3))
            if not np.allclose(factor * square, tag**2, rtol=1e-9, atol=1e-12):
                raise ValueError(f"several elements of {probed.name()} meet in one entry")
            at = np.flatnonzero(factor)
            self._effects[probed.name()] = at, factor[at], np.rint(tag[at] / factor[at]).astype(int)

    def moves(self, name: str) -> Floats:
        """The change of b for each element of a short parameter, a column each."""
        if name not in self._moves:
            at, factors, elements = self._effects[name]
            moves = self._moves[name] = np.zeros((self.form.a.shape[0], elements.max() + 1))
            moves[at - self.form.a.shape[1], elements] = factors
        return self._moves[name]

    def shift(self, values: Mapping[str, Floats]) -> Floats:
        """What these parameter values add to c and b. Those that the program lacks add nothing."""
        shift = np.zeros(len(self.origin))
        for name, value in values.items():
            if name in self._effects:
                at, factors, elements = self._effects[name]
                shift[at] += factors * value[elements]
        return shift

    def substituting(self, name: str, terms: Mapping[str, tuple[Ints, Floats]]) -> "ConeProgram":
        """The program in which element i of a parameter is instead the sum, over the named
        variables, of factors[i] * variable[positions[i]]."""
        at, scales, elements = self._effects[name]
        rows = np.tile(at - self.form.a.shape[1], len(terms))
        columns = [self.columns[v].start + where[elements] for v, (where, _) in terms.items()]
        entries = np.concatenate([-scales * factors[elements] for _, factors in terms.values()])
        form, places = self._with_room_at(rows, np.concatenate(columns))
        changed = copy(self)
        changed.form = form.with_entries(form.a.data + np.bincount(places, entries, form.a.nnz))
        return changed

    def _with_room_at(self, rows: Ints, columns: Ints) -> tuple[solvers.Form, Ints]:
        """The form with zeros stored at these places of A, and their numbers among its entries."""
        if (key := rows.tobytes() + columns.tobytes()) not in self._widened:
            form, a = self.form, self.form.a.tocoo()
            at = np.append(a.row, rows), np.append(a.col, columns)
            wide = sparse.csc_matrix((np.append(a.data, 0.0 * rows), at), a.shape)
            places = np.unique(at[1] * a.shape[0] + at[0], return_inverse=True)[1][a.nnz :]
            self._widened[key] = solvers.Form(wide, form.zero, form.positive, form.cones), places
        return self._widened[key]

    def solve(
        self, shift: Floats, near: "Optimum | None", only_near: bool = False
    ) -> "Optimum | None":
        """The optimum, or None if there is none. One of this program that is `near` saves time.

        With `only_near`, None may also mean that it cannot be reached from there.
        """
        vectors, width = self.origin + shift, self.form.a.shape[1]
        c, b = vectors[:width], vectors[width:]
        akin = near if near and near.program.columns is self.columns else None  # as `substituting`
        if akin and (point := newton.resolve(self.form, c, b, akin.point, akin.b)):
            return Optimum(self, c, b, point)
        if only_near:
            return None
        point = solvers.solve(self.form, c, b)
        return None if point is None else Optimum(self, c, b, point)


def _unknown_cvxpy(detail: str) -> SolverError:
    return SolverError(
        f"cvxpy {cp.__version__} compiles problems in a form that swapsim does not know "
        f'({detail}); install a tested one with pip install "cvxpy>=1.6,<1.10"'
    )


@dataclass(frozen=True, eq=False)
class Optimum:
    """A solved program. By weak duality, `bound` and `slope` give a plane that lies under the
    optimal value at every value of the right-hand side's parameters."""

    program: ConeProgram
    c: Floats
    b: Floats
    point: solvers.Point

    def __getitem__(self, variable: str) -> Floats:
        return self.point.x[self.program.columns[variable]]

    @property
    def value(self) -> float:
        """The primal objective."""
        return float(self.c @ self.point.x)

    @property
    def bound(self) -> float:
        """The dual objective."""
        return -float(self.b @ self.point.dual)

    @cached_property
    def infeasibility(self) -> float:
        """The sum of what the linear constraints miss by."""
        form = self.program.form
        slack = self.b - form.a @ self.point.x
        return float(
            np.abs(slack[: form.zero]).sum() - slack[form.zero : form.linear].clip(max=0).sum()
        )

    def slope(self, name: str) -> Floats:
        """The optimal value's gradient by a parameter of the right-hand side."""
        return -self.point.dual @ self.program.moves(name)

    def derivatives(self, name: str) -> tuple[Floats, Floats]:
        """Estimates of x's Jacobian and the value's Hessian, good while the same limits bind."""
        return newton.derivatives(self.program.form, self.b, self.point, self.program.moves(name))

    def refined(self) -> "Optimum | None":
        """The same optimum to the accuracy of Newton's method, if that gets there."""
        point = newton.resolve(self.program.form, self.c, self.b, self.point, self.b)
        return point and Optimum(self.program, self.c, self.b, point)
