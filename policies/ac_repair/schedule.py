"""From a snapshot to a decision: the order of the steps.

The time limit is checked before each solve of the master or of an OPF, so one may overrun it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import isfinite

import numpy as np

from feeders.arrays import Ints
from feeders.errors import SolverError
from feeders.opf.distflow import Goal
from policies.ac_repair.ac_cost import AcAnswers
from policies.ac_repair.calibration import schedule_by_calibration
from policies.ac_repair.relaxation import Ending, Method, Relaxation
from policies.ac_repair.steps import ScheduleSteps
from policies.assignment.admission import admit
from policies.assignment.transport import cheapest_within
from policies.benders.problem import Problem, Proposal, side_constraints
from policies.benders.subproblem import Subproblem
from policies.deadline import Deadline
from policies.interface import WAIT, Decision, Options, Snapshot

PENALISED_GAP = 1e-6  # relative; penalties make the objective too large for an absolute gap


def schedule(
    snapshot: Snapshot,
    options: Options,
    method: Method,
    warm: bool = True,
    known: AcAnswers | None = None,
) -> Decision:
    """Serve as many EVs as the grid can carry, in order of priority, and at the least cost.

    `method` solves the relaxation. If `warm`, each OPF starts from the optimum of the one before.
    """
    deadline = Deadline(options.time_limit_s)
    admitted = admit(snapshot.in_range, snapshot.stock, snapshot.priority)
    problem = Problem(
        cost=np.where(snapshot.stock > 0, snapshot.travel_cost[admitted], np.inf),
        stock=snapshot.stock,
        free_chargers=np.maximum(snapshot.charging_limit - snapshot.charging, 0.0),
        side_constraints=tuple(side_constraints(snapshot, options)),
    )
    if not snapshot.grid.opf_is_exact:
        on_trunk = partial(schedule, method=method, warm=warm, known=known)
        return schedule_by_calibration(snapshot, options, problem, admitted, on_trunk)
    subproblem = Subproblem(snapshot, Goal.COST, warm)
    relaxation = Relaxation(problem, subproblem, method, options, deadline)
    steps = ScheduleSteps(relaxation, known or AcAnswers())

    failure = _take(
        steps.solve_relaxation,  # which settles nearly every case
        steps.back_off,  # if its optimum does not hold in AC
        steps.find_first_answer,  # if there is still no answer
        steps.serve_more,  # if that answer leaves out EVs that might fit
        steps.lower_cost,  # by outer approximation, if the gap is open
        steps.close_gap,  # by branch and bound, with the time that is left
    )
    if steps.answer:
        return _decision(snapshot, admitted, steps.answer.best, _report(steps, failure))
    if failure:
        raise failure
    if options.on_grid_limit == "wait":
        return Decision({}, status="infeasible")

    subproblem = Subproblem(snapshot, Goal.LEAST_VIOLATION, warm)
    options = replace(options, relative_gap=max(options.relative_gap, PENALISED_GAP))
    best = _least_violation(Relaxation(problem, subproblem, method, options, deadline))
    status = "time_limit" if deadline.reached else "least_violation" if best else "infeasible"
    return _decision(snapshot, admitted, best, Decision({}, status=status))


def _take(*steps: Callable[[], None]) -> SolverError | None:
    """Take each step in turn, and return the last failure of a solver, if any.

    A failure ends its step. What has been found stands, and the next step goes on from there.
    """
    failure = None
    for step in steps:
        try:
            step()
        except SolverError as error:
            failure = error
    return failure


def _least_violation(relaxation: Relaxation) -> Proposal | None:
    """Serve everyone for whom there is a power flow at all, with penalties for the limits."""
    if (search := relaxation.solve_for_most()) is None or search.best:
        return search.best if search else None
    # Time ran out, and the loads of the latest OPF are the best guess.
    problem, guess = search.problem, None
    if (charging := relaxation.subproblem.latest_charging) is not None:
        guess = cheapest_within(problem, np.ceil(charging - 1e-6).astype(np.int64))
    return guess or cheapest_within(problem, problem.stock)


def _report(steps: ScheduleSteps, failure: SolverError | None) -> Decision:
    """The status and the bounds of the answer."""
    search, relaxation = steps.answer, steps.relaxation
    assert search and search.best
    served, breach = search.problem.evs, steps.ac_cost.breaks_limits(search.best.counts)
    if relaxation.deadline.reached:
        status = "time_limit"
    elif breach:
        status = "least_violation"
    elif relaxation.endings.get(served) is Ending.ROUND_LIMIT:
        status = "not_converged"
    elif search.is_closed and served >= relaxation.most_served:
        status = "optimal"
    else:
        status = "not_converged" if failure else "feasible"
    return Decision(
        {},
        status=status,
        lower_bound=search.lower if isfinite(search.lower) and not breach else None,
        trace=search.trace,
        most_served=max(relaxation.most_served, served),
    )


def _decision(
    snapshot: Snapshot, admitted: Ints, best: Proposal | None, report: Decision
) -> Decision:
    assignment = np.full(len(snapshot.ev_ids), WAIT)
    if best:
        assert best.assignment is not None  # only bounds come from proposals that split EVs
        assignment[admitted[: len(best.assignment)]] = best.assignment
    return replace(report, assignment=assignment)
