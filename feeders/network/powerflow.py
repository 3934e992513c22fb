"""The true AC power flow, by backward and forward sweeps on complex voltages."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feeders.arrays import Complexes, Floats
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
    sent_mva: Complexes
    phase_pu: Floats | None = None  # by bus and phase if they differ; `v_pu` is then the lowest

    @property
    def highest_pu(self) -> Floats:
        """Each bus's highest phase."""
        return self.v_pu if self.phase_pu is None else np.fmax.reduce(self.phase_pu, axis=1)


def power_flow(
    feeder: Feeder, extra_mw: Floats | float = 0.0, output: Complexes | None = None
) -> PowerFlow | None:
    """A balanced feeder's power flow. `feeders.engine` explains the arguments."""
    if output is not None:
        return sweep(feeder, extra_mw, output)
    generators = feeder.generators
    set_points = np.array([complex(g.p_set_mw, g.q_set_mvar) for g in generators])
    held = {g.bus for g in generators if g.substation}
    holders = {g.bus: i for i, g in enumerate(generators) if g.v_set_pu and g.bus not in held}
    if not holders:
        return sweep(feeder, extra_mw, set_points)
    return _hold_voltages(feeder, extra_mw, set_points, list(holders.values()))


def phasors(network: Network, v_squared: Floats, p_mw: Floats, q_mvar: Floats) -> Complexes:
    """The complex voltages of a DistFlow solution, with P and Q by line. Across a line, V turns
    by the angle of |V|^2 - z S*, taken at its sending end."""
    tree, fed = _tree(network), network.parent >= 0
    v_sent, turn = v_squared[network.parent[fed]] / network.tap[fed] ** 2, np.zeros(len(fed))
    turn[fed] = np.angle(v_sent - tree.z[fed] * (p_mw - 1j * q_mvar))
    return np.sqrt(v_squared) * np.exp(1j * tree.along_paths.solve(turn))


class _Tree:
    """A network's equations, factorised. With T the matrix that takes voltages to each line's
    drop, T V + z I is the source's voltage, and T' I is the current that each bus draws."""

    def __init__(self, network: Network) -> None:
        size, fed = len(network.parent), np.flatnonzero(network.parent >= 0)

        def drops(ratio: Floats) -> sparse.csc_array:
            upstream = sparse.csc_array((ratio, (fed, network.parent[fed])), (size, size))
            return sparse.csc_array(sparse.eye_array(size) - upstream)

        self.z = network.r_pu + 1j * network.x_pu
        self.shunt = network.shunt_mw + network.leak_mw + 1j * network.shunt_mvar
        t = drops(1 / network.tap[fed])
        both = sparse.block_array([[t, sparse.diags_array(self.z)], [None, t.T]], format="csc")
        self.sweeps, self.along_paths = splu(both), splu(drops(np.ones(len(fed))))


_tree = lru_cache(maxsize=16)(_Tree)


def sweep(
    feeder: Feeder,
    extra_mw: Floats | float,
    output: Complexes,
    start: Complexes | None = None,
) -> PowerFlow | None:
    """The power flow with this output. A good guess at the voltages to `start` from saves time."""
    net, at, tree = feeder.network, feeder.generator_index, _tree(feeder.network)
    slack, size, z = np.array([g.substation for g in feeder.generators]), len(tree.z), tree.z
    demand = feeder.load_mw + extra_mw + 1j * feeder.load_mvar
    np.subtract.at(demand, at[~slack], output[~slack])
    given = np.zeros(2 * size, dtype=complex)  # the sources' voltages, then the currents drawn
    given[at[slack]] = [g.v_set_pu for g in feeder.generators if g.substation]

    v = tree.sweeps.solve(given)[:size] if start is None else start
    for _ in range(MOST_SWEEPS):
        given[size:] = np.conj(demand / v) + tree.shunt * v
        before, (v, current) = v, tree.sweeps.solve(given).reshape(2, size)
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
    feeder: Feeder, extra_mw: Floats | float, output: Complexes, holders: list[int]
) -> PowerFlow | None:
    """Find the reactive power at which the generators `holders` meet their voltage set points."""
    from scipy.optimize import root

    wanted = np.array([feeder.generators[i].v_set_pu for i in holders], dtype=float)

    def flow_at(q_mvar: Floats) -> PowerFlow | None:
        trial = output.copy()
        trial.imag[holders] = q_mvar
        return sweep(feeder, extra_mw, trial)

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
    return sweep(feeder, extra_mw, output)
