"""Solve a linear program, and prove a lower bound that does not rest on the solver's tolerance."""

import cvxpy as cp
import numpy as np

from feeders.errors import SolverError

# Refining each step only sharpens the last digits, and the proof below does not need them.
OPTIONS = {"max_threads": 1, "direct_solve_method": "qdldl", "iterative_refinement_enable": False}


def proved_minimum(problem: cp.Problem, largest: float) -> float:
    """A lower bound on the objective at all feasible points with no entry larger than `largest`.
    The problem's variables are left at the optimum.

    In standard form it minimises c'x where Ax + s = b, with s = 0 in equations and s >= 0 in
    inequalities. For any multipliers z that are not negative on the inequalities, s'z >= 0. So
    c'x >= -b'z + (c + A'z)'x, whose last term is 0 at the optimum but for the solver's tolerance.
    """
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=dict(OPTIONS))
    a, b, c, equations = data["A"], data["b"], data["c"], data["dims"].zero
    solution = chain.solve_via_data(problem, data, solver_opts=dict(OPTIONS))
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise SolverError(f"the bound with hindsight was not found; Clarabel: {solution.status}")
    problem.unpack(chain.invert(solution, inverse))
    z = np.array(solution.z)
    z[equations:] = z[equations:].clip(min=0)
    constant = problem.objective.value - c @ solution.x
    return float(constant - b @ z - largest * np.abs(c + a.T @ z).sum())
