"""A program that stays in HiGHS while rows and columns are added, so each solve starts warm."""

from math import inf
from typing import Any, NamedTuple, TypeAlias

import highspy
import numpy as np

from feeders.arrays import Bools, Floats, Ints
from feeders.errors import SolverError

Status = highspy.HighsModelStatus
Values: TypeAlias = float | Floats | Ints | Bools  # one for all, or one for each
Term: TypeAlias = tuple[Floats, Ints]
"""matrix @ variables. The matrix has a row for each constraint and a column for each variable."""

# If a warm start stalls, the primal and then the dual simplex method start afresh.
RETRIES: list[dict[str, int | str]] = [
    {"simplex_strategy": 4, "presolve": "off"},
    {"simplex_strategy": 1, "presolve": "on"},
]


def new_highs(**options: float | str | bool) -> Any:
    """A silent HiGHS. Its own type stubs lack methods that it has."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs


class MipResult(NamedTuple):
    """The best values found, if any, and a proved lower bound, which is infinite if infeasible."""

    values: Floats | None
    bound: float
    finished: bool = True  # or else stopped by a limit on nodes or time


class GrowingProgram:
    """A minimisation. Variables and rows are arrays of their numbers."""

    def __init__(self) -> None:
        self._highs = new_highs(presolve="off")

    def variables(
        self, size: int, cost: Values = 0.0, low: Values = 0.0, high: Values = inf
    ) -> Ints:
        """New variables that are in no row yet."""
        first, zeros = self._highs.getNumCol(), np.zeros(size)
        self._highs.addCols(size, zeros + cost, zeros + low, zeros + high, 0, [], [], [])
        return np.arange(first, first + size)

    def variables_in(self, rows: Ints, coefficients: list[float], cost: Floats) -> Ints:
        """New variables from 0 up. Variable i has these coefficients in the rows `rows[i]`."""
        first, size = self._highs.getNumCol(), len(cost)
        starts, entries = len(coefficients) * np.arange(size), np.tile(coefficients, size)
        low, high = np.zeros(size), np.full(size, inf)
        self._highs.addCols(size, cost, low, high, rows.size, starts, rows.ravel(), entries)
        return np.arange(first, first + size)

    def constrain(self, *terms: Term, low: Values = -inf, high: Values = inf) -> Ints:
        """New rows: low <= the sum of the terms <= high."""
        matrix = np.hstack([matrix for matrix, _ in terms])
        variables = np.concatenate([variables for _, variables in terms])
        first, size = self._highs.getNumRow(), len(matrix)
        row, column = np.nonzero(matrix)
        starts, zeros = np.searchsorted(row, np.arange(size)), np.zeros(size)
        entries = len(row), starts, variables[column], matrix[row, column]
        self._highs.addRows(size, zeros + low, zeros + high, *entries)
        return np.arange(first, first + size)

    def empty_rows(self, size: int, high: float) -> Ints:
        """New rows for `variables_in` to fill."""
        return self.constrain((np.zeros((size, 0)), np.zeros(0, dtype=np.int64)), high=high)

    def set_bounds(self, variables: Ints, low: Values, high: Values) -> None:
        """Replace these variables' bounds."""
        zeros = np.zeros(len(variables))
        self._highs.changeColsBounds(len(variables), variables, zeros + low, zeros + high)

    def solve_lp(self) -> tuple[float, Floats, Floats] | None:
        """The optimal value, the variables' values and the rows' duals. None if infeasible."""
        self._highs.run()
        for settings in RETRIES:
            if self._highs.getModelStatus() in (Status.kOptimal, Status.kInfeasible):
                break
            self._highs.clearSolver()
            for name, value in settings.items():
                self._highs.setOptionValue(name, value)
            self._highs.run()
        if _checked_status(self._highs, Status.kOptimal) == Status.kInfeasible:
            return None
        solution = self._highs.getSolution()
        value = self._highs.getObjectiveValue()
        return value, np.array(solution.col_value), np.array(solution.row_dual)

    def farkas_ray(self) -> Floats | None:
        """The rows' multipliers that prove the latest LP infeasible, if HiGHS has them."""
        _, found, ray = self._highs.getDualRay()
        return ray if found else None

    def solve_mip(
        self, whole: Ints, start: tuple[Ints, Floats] | None, **options: float
    ) -> MipResult:
        """Solve a copy in which these variables are whole, with these options of HiGHS.

        `start` gives some variables' values in a good answer.
        """
        # Presolve and that heuristic each take longer than most of these programs.
        highs = new_highs(
            presolve="off", mip_heuristic_run_feasibility_jump=False, mip_rel_gap=0.0, **options
        )
        highs.passModel(self._highs.getLp())
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
        if start is not None:
            highs.setSolution(len(start[0]), *start)
        highs.run()
        stopped = Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit
        if (status := _checked_status(highs, *stopped)) == Status.kInfeasible:
            return MipResult(None, inf)
        info = highs.getInfo()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        values = np.array(highs.getSolution().col_value) if found else None
        return MipResult(values, info.mip_dual_bound, status == Status.kOptimal)


def _checked_status(highs: Any, *expected: Status) -> Status:
    status: Status = highs.getModelStatus()
    if status not in (Status.kInfeasible, *expected):
        raise SolverError(f"HiGHS: {highs.modelStatusToString(status)}")
    return status
