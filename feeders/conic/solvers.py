"""Cone programs in standard form, and the interior-point solvers that take them."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from importlib.util import find_spec
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from feeders.arrays import Floats
from feeders.errors import SolverError

ACCURACY = 1e-9
ACCEPTABLE = 1e-7  # what an answer must reach when a solver stalls short of ACCURACY


class Form:
    """Minimise c'x where the slack b - Ax lies in zero, then positive, then second-order cones."""

    def __init__(self, a: sparse.csc_matrix, zero: int, positive: int, cones: list[int]) -> None:
        self.a, self.zero, self.positive, self.cones = a, zero, positive, cones
        self.linear = zero + positive
        self.pattern = self  # the first of the forms whose A has its entries in the same places

    def with_entries(self, entries: Floats) -> "Form":
        """The same form with other numbers in A."""
        a = copy(self.a)
        a.data = entries
        form = Form(a, self.zero, self.positive, self.cones)
        form.pattern = self.pattern
        return form

    @cached_property
    def transposed(self) -> sparse.csr_matrix:
        """A', made once."""
        return self.a.T


class Point(NamedTuple):
    """A primal and dual solution."""

    x: Floats
    dual: Floats


def solve(form: Form, c: Floats, b: Floats) -> Point | None:
    """The first answer that a solver gives: an optimum, or None for a proof of infeasibility."""
    failures = []
    for solver in SOLVERS:
        try:
            return solver(form, c, b)
        except SolverError as failure:
            failures.append(str(failure))
    raise SolverError("; ".join(failures))


def by_ecos(form: Form, c: Floats, b: Floats) -> Point | None:
    import ecos

    result = ecos.solve(
        c.copy(),  # ECOS scales its arguments in place
        form.a[form.zero :],
        b[form.zero :].copy(),
        {"l": form.positive, "q": form.cones},
        form.a[: form.zero],
        b[: form.zero].copy(),
        verbose=False,
        abstol=ACCURACY,
        reltol=ACCURACY,
        abstol_inacc=ACCEPTABLE,
        reltol_inacc=ACCEPTABLE,
        feastol_inacc=ACCEPTABLE,
    )
    flag = result["info"]["exitFlag"]
    if flag in (0, 10):
        return Point(result["x"], np.concatenate([result["y"], result["z"]]))
    if flag == -4:  # ECOS caught Ctrl-C itself
        raise KeyboardInterrupt
    if flag == 1:
        return None
    raise SolverError(f"ECOS: {result['info']['infostring']}")


def by_clarabel(form: Form, c: Floats, b: Floats, **changes: float | str) -> Point | None:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = ACCURACY
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = ACCEPTABLE
    settings.reduced_tol_feas = ACCEPTABLE
    for name, value in changes.items():
        setattr(settings, name, value)
    cones = [clarabel.ZeroConeT(form.zero), clarabel.NonnegativeConeT(form.positive)]
    cones += [clarabel.SecondOrderConeT(size) for size in form.cones]
    linear = sparse.csc_matrix((len(c), len(c)))
    result = clarabel.DefaultSolver(linear, c, form.a, b, cones, settings).solve()
    if str(result.status) in ("Solved", "AlmostSolved"):
        return Point(np.array(result.x), np.array(result.z))
    if str(result.status) == "PrimalInfeasible":
        return None
    raise SolverError(f"Clarabel: {result.status}")


SOLVERS: list[Callable[[Form, Floats, Floats], Point | None]] = [
    *([by_ecos] if find_spec("ecos") else []),
    by_clarabel,
    partial(by_clarabel, max_step_fraction=0.8),  # slower, but gets past most stalls
    partial(by_clarabel, max_step_fraction=0.9, equilibrate_enable=False),
]
