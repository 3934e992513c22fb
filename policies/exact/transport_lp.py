"""The assignment of EVs as variables of a linear program, for models that add the grid to it."""

import numpy as np

from feeders.arrays import Bools, Floats, Ints
from policies.exact.linear import LinearProgram


def transport_lp(
    cost: Floats, arcs: Bools, stock: Ints, optional: int = 0
) -> tuple[LinearProgram, Ints]:
    """u[a, j] on these `arcs`, and each station's count, which are the first variables.

    It minimises `cost`. If the last EVs are `optional`, it instead serves as many of them as it
    can, in their order.
    """
    offered = np.where(arcs, 0.0 if optional else cost, np.inf)
    needed = len(cost) - optional
    least = offered[:needed].min(axis=1, keepdims=True)  # each EV pays this in any case
    kinds, supply = np.unique(offered[:needed] - least, axis=0, return_counts=True)  # share a row
    offered, supply = np.vstack([kinds, offered[needed:]]), np.append(supply, np.zeros(optional))
    row, station = np.nonzero(np.isfinite(offered))

    lp, stations = LinearProgram(), len(stock)
    counts = lp.variables((stations,), high=stock, whole=True)
    u = lp.variables(row.shape, offered[row, station])
    served = lp.variables((optional,), cost=-1.0, high=1, whole=True)
    lp.variables((), least.sum(), low=1, high=1)
    own_rows = len(kinds) + np.arange(optional)
    lp.constrain_sums(len(supply), (1, u, row), (-1, served, own_rows), low=supply, high=supply)
    lp.constrain_sums(stations, (1, u, station), (-1, counts, np.arange(stations)), low=0, high=0)
    lp.constrain(served[1:].shape, (1, served[:-1]), (-1, served[1:]), low=0)
    return lp, counts


def likely_arcs(
    cost: Floats, prices: Floats, extra: int, known: Ints | None = None
) -> tuple[Bools, float]:
    """Each EV's cheapest station at these prices, its `known` one, and so many more pairs.

    Also returns the least regret of a pair that is left out: what it costs above its EV's best.
    """
    regret = cost + prices - (cost + prices).min(axis=1, keepdims=True)
    arcs = np.zeros(cost.shape, dtype=bool)
    arcs.flat[np.argsort(regret, axis=None, kind="stable")[: len(cost) + extra]] = True
    arcs[np.arange(len(cost)), regret.argmin(axis=1)] = True
    if known is not None:
        arcs[np.arange(len(known)), known] = True
    return arcs & np.isfinite(cost), float(regret[~arcs].min(initial=np.inf))
