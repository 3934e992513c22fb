from dataclasses import replace

import cvxpy
import numpy as np
import pytest
from ac_cases import solar_snapshot
from examples import GRID
from helpers import PAPER_BUSES
from hypothesis import given, settings
from hypothesis import strategies as st

import swapsim as ss
from experiments.studies.bus_tables import BUS_TABLES, EVS_AT_STATIONS, SQUARED_FLOWS, optimal
from feeders import InputError, load_feeder, power_flow
from feeders.conic import solvers
from feeders.errors import SolverError
from feeders.network.feeder import Bus, Generator, Line
from feeders.network.powerflow import phasors
from feeders.network.topology import build_feeder
from feeders.opf import distflow
from feeders.opf.dispatch import dispatch
from feeders.opf.distflow import Goal
from feeders.opf.grid_cost import Grid
from feeders.opf.tangents import tangents_at
from sim import solve

FEEDER = load_feeder("sce56-swap")


SUBSTATION = Generator(1, cost_per_mwh=20, v_set_pu=1.0, substation=True)


@pytest.mark.parametrize("table", BUS_TABLES)
def test_the_papers_bus_tables(table):
    flow = dispatch(GRID, 0.01 * np.array(EVS_AT_STATIONS[table])).flow
    for bus, printed in BUS_TABLES[table]["v_pu"].items():
        assert flow.v_pu[FEEDER.network.index(bus)] == pytest.approx(printed, abs=0.003)
    assert flow.p_gen_mw == pytest.approx(list(BUS_TABLES[table]["p_gen_mw"].values()), abs=0.005)
    assert flow.q_gen_mvar == pytest.approx(
        list(BUS_TABLES[table]["q_gen_mvar"].values()), abs=0.01
    )


def test_the_papers_exactness_table():
    lines = solve("paper", optimal).lines.set_index(["from_bus", "to_bus"]).loc[list(SQUARED_FLOWS)]
    assert list(lines["flow_mva"] ** 2) == pytest.approx(list(SQUARED_FLOWS.values()), abs=0.005)
    assert lines["cone_gap"].abs().max() < 1e-6


@pytest.mark.parametrize("name", ["sce56", "sce56-swap"])
def test_the_dispatch_is_a_power_flow_by_pandapower(name):
    feeder, load_mw = load_feeder(name), np.array([0.66, 0.70, 0.83, 0.81])
    flow, ours = dispatch(Grid(feeder, PAPER_BUSES), load_mw).flow, feeder.network
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 56, vn_kv=1.0)
    pp.create_loads(net, range(56), feeder.load_mw, feeder.load_mvar)
    pp.create_loads(net, [bus - 1 for bus in PAPER_BUSES], load_mw)
    pp.create_lines_from_parameters(
        net, ours.parent[1:], range(1, 56), 1, ours.r_pu[1:], ours.x_pu[1:], 0, 9
    )
    pp.create_ext_grid(net, 0, feeder.generators[0].v_set_pu)
    pp.create_sgens(net, feeder.generator_index[1:], flow.p_gen_mw[1:], flow.q_gen_mvar[1:])
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    assert flow.v_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)
    assert flow.p_gen_mw[0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-7)


def test_slope_and_curvature_match_finite_differences():
    load_mw = np.array([1.0, 0.3, 0.8, 0.9])
    tangent = GRID.cost(load_mw)
    for j, step in enumerate(1e-3 * np.eye(4)):
        up, down = GRID.cost(load_mw + step), GRID.cost(load_mw - step)
        assert tangent.slope[j] == pytest.approx((up.value - down.value) / 2e-3, rel=1e-5)
        assert tangent.curvature[j] == pytest.approx((up.slope - down.slope) / 2e-3, rel=1e-2)


LOADS = st.lists(st.floats(0, 1), min_size=4, max_size=4).map(
    lambda x: np.array(x) * [3, 0.9, 2, 2]
)


@settings(max_examples=120)
@given(LOADS, LOADS)
@pytest.mark.slow
def test_cuts_never_cut_off_the_truth(here, there):
    truth = GRID.cost(there)
    if truth is not None:
        for tangent in filter(None, (GRID.cost(here), GRID.cost_without_v_min(here))):
            assert tangent.bound + tangent.slope @ (there - here) <= truth.value + 1e-5
        distance = GRID.distance(here)
        assert distance.bound + distance.slope @ (there - here) <= 1e-7


@pytest.mark.slow
def test_newtons_answers_are_the_solvers():
    rng, followed, refused = np.random.default_rng(0), 0, 0
    for _ in range(200):
        here = rng.random(4) * [2.5, 0.6, 1.5, 1.5]
        there = np.maximum(here + rng.normal(size=4) * 0.15, 0)
        quick, full = (
            GRID.follow(GRID.cost_without_v_min(here), there, Goal.COST, False),
            GRID.cost(there),
        )
        followed, refused = followed + (quick is not None), refused + (full is None)
        if quick is not None:
            assert (quick.value, quick.bound) == pytest.approx((full.value, full.value), abs=1e-5)
    assert followed > 120
    assert refused > 5


@pytest.mark.parametrize("broken", ["by_ecos", "by_clarabel"])
def test_either_solver_takes_over(monkeypatch, broken):
    pytest.importorskip("ecos")

    def fail(*_):
        raise SolverError("out of order")

    working = solvers.by_clarabel if broken == "by_ecos" else solvers.by_ecos
    monkeypatch.setattr(solvers, "SOLVERS", [fail, working])
    assert dispatch(GRID, np.array([0.66, 0.70, 0.83, 0.81])).cost_per_h / 4 == pytest.approx(
        169.1579, abs=1e-4
    )
    monkeypatch.setattr(solvers, "SOLVERS", [fail])
    assert dispatch(GRID, np.zeros(4)).status == "solver_failure"


def two_buses(limit_mva=np.inf, v_max_pu=1.05, substation=SUBSTATION):
    buses = [Bus(1), Bus(2, v_max_pu=v_max_pu)]
    return Grid(
        build_feeder("two", buses, [Line(1, 2, 0.01, 0, limit_mva=limit_mva)], [substation]), [2]
    )


@pytest.mark.parametrize(
    ("grid", "load_mw", "status"),
    [
        (two_buses(), 1.0, "ok"),
        (two_buses(), 9.0, "voltage_violation"),
        (two_buses(limit_mva=5), 9.0, "overloaded"),
        (two_buses(substation=replace(SUBSTATION, p_max_mw=7)), 9.0, "overloaded"),
        (two_buses(substation=replace(SUBSTATION, cost_per_mwh=-5)), 1.0, "ok"),
        (two_buses(v_max_pu=0.97), 1.0, "overvoltage"),
    ],
)
def test_the_dispatch_against_the_two_bus_formula(grid, load_mw, status):
    state, v = dispatch(grid, np.array([load_mw])), 0.5 + np.sqrt(0.25 - 0.01 * load_mw)
    sent = load_mw / v
    assert state.status == status
    assert state.vdv == pytest.approx(max(0.95 - v, 0), abs=1e-8)
    assert state.excess.line_mva.sum() == pytest.approx(
        max(sent - grid.feeder.network.limit_mva[1], 0)
    )
    assert state.excess.substation_mva.sum() == pytest.approx(
        max(sent - grid.feeder.generators[0].p_max_mw, 0)
    )


def test_beyond_voltage_collapse_vdv_has_no_value():
    state = dispatch(two_buses(), np.array([25.1]))
    assert state.status == "no_power_flow"
    assert np.isnan(state.vdv)
    assert power_flow(two_buses().feeder, np.array([0, 25.1])) is None


def test_a_voltage_that_cannot_come_down_is_reported():
    buses, lines = (
        [Bus(1), Bus(2, v_max_pu=0.99), Bus(3)],
        [Line(1, 2, 0, 0), Line(2, 3, 0.01, 0.01)],
    )
    grid = Grid(build_feeder("high", buses, lines, [SUBSTATION]), [3])
    assert dispatch(grid, np.ones(1)).status == "overvoltage"


@pytest.mark.parametrize(
    ("ends", "roots", "message"),
    [
        ([(1, 2), (2, 3), (3, 4), (4, 2)], [1], "buses 2 - 3 - 4 - 2 form a loop"),
        ([(1, 2), (2, 3), (3, 4)], [1, 4], "between two substations"),
        ([(1, 2), (3, 4)], [1], "no substation feeds bus 3, 4"),
        ([(1, 2), (2, 3), (3, 9)], [1], "line 3-9: there is no bus 9"),
        ([(1, 2), (2, 3), (3, 4)], [], "no substation"),
    ],
)
def test_what_is_not_a_tree_is_refused(ends, roots, message):
    lines, sources = (
        [Line(*pair, 0.01, 0.01) for pair in ends],
        [replace(SUBSTATION, bus=b) for b in roots],
    )
    with pytest.raises(InputError, match=message):
        build_feeder("net", [Bus(n) for n in range(1, 5)], lines, sources)


def test_tangents_match_finite_differences():
    snapshot = solar_snapshot(1, small=False)
    grid, load_mw = snapshot.grid, snapshot.load_mw(5)
    output = np.array([0, 0.8 + 0.1j, 0.5 - 0.1j])
    rows = tangents_at(grid, load_mw, grid.flow(load_mw, output), np.full(10, 99.0))
    step = 1e-5 * np.random.default_rng(0).normal(size=10)
    moved_mw, moved = load_mw + step[:6], output + np.append(0, step[6:8] + 1j * step[8:])
    flow = grid.flow(moved_mw, moved)
    values = np.concatenate(
        [grid.feeder.network.v_min_pu**2 - flow.v_pu**2, [flow.p_gen_mw[0] - 20]]
    )
    predicted = (rows.value + rows.slope @ step)[1:][rows.convex[1:]]
    matched = np.abs(predicted[:, None] - values).min(axis=1) < 1e-9
    assert matched.sum() >= len(predicted) - 1 > 5  # all but the limit on reactive power


def test_ctrl_c_inside_ecos_stops_the_run(monkeypatch):
    ecos = pytest.importorskip("ecos")
    info = {"exitFlag": -4, "infostring": "Interrupted by signal or CTRL-C"}
    monkeypatch.setattr(ecos, "solve", lambda *_, **__: {"info": info})
    assert len(solvers.SOLVERS) > 1
    with pytest.raises(KeyboardInterrupt):
        Grid(ss.load_feeder("sce56"), [5]).cost(np.ones(1))


def test_a_cvxpy_with_other_internals_is_named(monkeypatch):
    layout = Grid(ss.load_feeder("sce56"), [5]).layout
    monkeypatch.setattr(cvxpy.Problem, "get_problem_data", lambda *_, **__: [{}])
    with pytest.raises(SolverError, match="a form that swapsim does not know"):
        distflow.program.__wrapped__(layout, distflow.Goal.COST)


LOAD_MW = np.array([0.66, 0.4, 0.83, 0.81])


def test_the_angles_of_a_power_flow_obey_ohms_law():
    net, flow = GRID.feeder.network, dispatch(GRID, LOAD_MW).flow
    fed = net.parent >= 0
    sent = flow.sent_mva[fed]
    v = phasors(net, flow.v_pu**2, sent.real, sent.imag)
    start = v[net.parent[fed]] / net.tap[fed]
    drop = (net.r_pu + 1j * net.x_pu)[fed] * np.conj(sent / start)
    assert np.abs(np.angle(v)).max() > 0.01
    assert v[fed] == pytest.approx(start - drop, abs=1e-9)


def test_newtons_answer_does_not_depend_on_earlier_solves():
    near = GRID.cost_without_v_min(LOAD_MW)
    answers = []
    for scale in (0.5, 1.4):
        GRID.cost_without_v_min(scale * LOAD_MW, near=near)
        answers.append(GRID.follow(near, LOAD_MW + 0.03, Goal.COST, True).optimum.point.x.tolist())
    assert answers[0] == answers[1]
