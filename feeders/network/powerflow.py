"""The true AC power flow, by backward and forward sweeps on complex voltages."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from feeders.arrays import Floats
from feeders.network.feeder import Feeder, Network

TOLERANCE_PU = 1e-11
MOST_SWEEPS = 5000  # sweeps slow down near voltage collapse


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """A solution of the AC equations: `v_pu` by bus, output by generator.

    `flow_mva` is the apparent power that enters the line to each bus, at the parent's end, and
    `sent_mva` the same as P + jQ. At a substation's bus they are its output.
    """

    v_pu: Floats
    p_gen_mw: Floats
    q_gen_mvar: Floats
    flow_mva: Floats
    loss_mw: float
    sent_mva: NDArray[np.complex128]


def power_flow(
    feeder: Feeder, extra_mw: Floats | float = 0.0, output: NDArray[np.complex128] | None = None
) -> PowerFlow | None:
    """Solve the feeder with `extra_mw` more load at each bus. None if there is no solution.

    `output` is each generator's p + jq; substations supply what is left. Without it the
    generators run at their set points, and those with a voltage set point hold it.
    """
    if output is not None:
        return _sweep(feeder, extra_mw, output)
    generators = feeder.generators
    set_points = np.array([complex(g.p_set_mw, g.q_set_mvar) for g in generators])
    held = {g.bus for g in generators if g.substation}
    holders = {g.bus: i for i, g in enumerate(generators) if g.v_set_pu and g.bus not in held}
    if not holders:
        return _sweep(feeder, extra_mw, set_points)
    return _hold_voltages(feeder, extra_mw, set_points, list(holders.values()))


@lru_cache(maxsize=16)
def _tree(network: Network) -> SuperLU:
    """Factors of the matrix that takes voltages to each line's drop. Its transpose takes line
    currents to bus currents."""
    size = len(network.parent)
    fed = np.flatnonzero(network.parent >= 0)
    upstream = sparse.csc_array((1 / network.tap[fed], (fed, network.parent[fed])), (size, size))
    return splu(sparse.csc_array(sparse.eye_array(size) - upstream, dtype=complex))


def _sweep(
    feeder: Feeder, extra_mw: Floats | float, output: NDArray[np.complex128]
) -> PowerFlow | None:
    net, at = feeder.network, feeder.generator_index
    slack = np.array([g.substation for g in feeder.generators])
    demand = feeder.load_mw + extra_mw + 1j * feeder.load_mvar
    np.subtract.at(demand, at[~slack], output[~slack])
    shunt = net.shunt_mw + net.leak_mw + 1j * net.shunt_mvar
    z = net.r_pu + 1j * net.x_pu
    source = np.zeros(len(z), dtype=complex)
    source[at[slack]] = [g.v_set_pu for g in feeder.generators if g.substation]

    tree = _tree(net)
    v = tree.solve(source)
    for _ in range(MOST_SWEEPS):
        current = tree.solve(np.conj(demand / v) + shunt * v, trans="T")
        v, before = tree.solve(source - z * current), v
        change = np.abs(v - before).max()
        if not TOLERANCE_PU < change < 10:
            break
    if not change <= TOLERANCE_PU:
        return None

    sent = (v + z * current) * np.conj(current)
    output = np.where(slack, sent[at], output)
    loss = net.r_pu @ np.abs(current) ** 2 + net.leak_mw @ np.abs(v) ** 2
    return PowerFlow(np.abs(v), output.real, output.imag, np.abs(sent), float(loss), sent)


def _hold_voltages(
    feeder: Feeder, extra_mw: Floats | float, output: NDArray[np.complex128], holders: list[int]
) -> PowerFlow | None:
    """Find the reactive power at which the generators `holders` meet their voltage set points."""
    from scipy.optimize import root

    wanted = np.array([feeder.generators[i].v_set_pu for i in holders], dtype=float)

    def flow_at(q_mvar: Floats) -> PowerFlow | None:
        trial = output.copy()
        trial.imag[holders] = q_mvar
        return _sweep(feeder, extra_mw, trial)

    def miss(q_mvar: Floats) -> Floats:
        flow = flow_at(q_mvar)
        return -wanted if flow is None else flow.v_pu[feeder.generator_index[holders]] - wanted

    q_mvar = root(miss, output.imag[holders], tol=1e-12, options={"eps": 1e-8}).x
    if not np.abs(miss(q_mvar)).max() < 1e-8:
        return None
    holding, output = [], output.copy()
    for i, q in zip(holders, q_mvar, strict=True):
        g = feeder.generators[i]
        output.imag[i] = np.clip(q, g.q_min_mvar, g.q_max_mvar) if g.enforce_q_limits else q
        if output.imag[i] == q:
            holding.append(i)
    if holding and holding != holders:
        return _hold_voltages(feeder, extra_mw, output, holding)
    return _sweep(feeder, extra_mw, output)
