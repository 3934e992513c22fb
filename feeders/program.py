"""Compile a cvxpy problem once, then solve it for new parameter values without cvxpy.

Going through cvxpy on every solve would cost more than the solve itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import sparse

from feeders import cones
from feeders.model import Floats
from feeders.newton import Neighbourhood


class ConeProgram:
    """A problem whose parameters move only c and b, each entry by at most one of a parameter's."""

    def __init__(self, problem: cp.Problem) -> None:
        def compiled() -> dict:
            return problem.get_problem_data(cp.CLARABEL, solver_opts={"use_quad_obj": False})[0]

        def moved(parameter: cp.Parameter, value: Floats) -> Floats:
            parameter.value = value
            data = compiled()
            parameter.value = 0 * value
            return np.concatenate([data["c"], data["b"]]) - self.origin

        for parameter in problem.parameters():
            parameter.value = np.zeros(parameter.size)
        data = compiled()
        self.origin = np.concatenate([data["c"], data["b"]])
        a, dims = sparse.csc_matrix(data["A"]), data["dims"]
        a.eliminate_zeros()
        self.form = cones.Form(a, dims.zero, dims.nonneg, dims.soc)
        first = data[cp.settings.PARAM_PROB].var_id_to_col
        self.columns = {
            v.name(): slice(first[v.id], first[v.id] + v.size) for v in problem.variables()
        }

        # Two probes of a parameter show which entry each of its elements moves, and by how much.
        self.effects: dict[str, sparse.csr_array] = {}
        for parameter in problem.parameters():
            factor = moved(parameter, np.ones(parameter.size))
            rows = np.flatnonzero(factor)
            tags = moved(parameter, np.arange(parameter.size, dtype=float))[rows] / factor[rows]
            entries = factor[rows], (rows, np.rint(tags).astype(int))
            self.effects[parameter.name()] = sparse.csr_array(
                entries, (len(factor), parameter.size)
            )
        self._moves: dict[str, Floats] = {}

    def moves(self, parameter: str) -> Floats:
        """The change of b for each element of a short parameter, a column each."""
        if parameter not in self._moves:
            self._moves[parameter] = self.effects[parameter][self.form.a.shape[1] :].toarray()
        return self._moves[parameter]

    def solve(self, values: Mapping[str, Floats], near: "Optimum | None") -> "Optimum | None":
        """The optimum, or None if there is none. One of this program that is `near` saves time."""
        vectors = self.origin + sum(effect @ values[name] for name, effect in self.effects.items())
        c, b = np.split(vectors, [self.form.a.shape[1]])
        if near is not None and (found := near.follow(c, b)):
            return found
        point = cones.solve(self.form, c, b)
        return None if point is None else Optimum(self, c, b, point)


@dataclass(frozen=True, eq=False)
class Optimum:
    """A solved program. By weak duality, `bound` and `slope` give a plane that lies under the
    optimal value at every value of the right-hand side's parameters."""

    program: ConeProgram
    c: Floats
    b: Floats
    point: cones.Point
    found_in: Neighbourhood | None = None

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

    def slope(self, parameter: str) -> Floats:
        """The optimal value's gradient by a parameter of the right-hand side."""
        return -self.point.dual @ self.program.moves(parameter)

    def curvature(self, parameter: str) -> Floats:
        """An estimate of its Hessian, good while the same limits bind."""
        moves = self.program.moves(parameter)
        if self._neighbourhood is None:
            return np.zeros((moves.shape[1],) * 2)
        return self._neighbourhood.curvature(moves)

    def follow(self, c: Floats, b: Floats) -> "Optimum | None":
        """The optimum for another c and b, if Newton's method gets there from here."""
        try:
            found = self._neighbourhood and self._neighbourhood.solve(c, b)
        except RuntimeError:  # a singular system
            return None
        return Optimum(self.program, c, b, *found) if found else None

    @cached_property
    def _neighbourhood(self) -> Neighbourhood | None:
        try:
            return self.found_in or Neighbourhood(self.program.form, self.b, self.point)
        except RuntimeError:
            return None
