"""What makes a day fast, each against the long way."""

import gc

import numpy as np
import pytest
from helpers import PAPER_BUSES
from test_measures import EVENING

import swapsim as ss
from feeders.network.powerflow import phasors
from feeders.opf.dispatch import dispatch
from feeders.opf.distflow import Goal
from feeders.opf.grid_cost import Grid
from feeders.opf.load_curve import LoadCurve
from feeders.opf.redispatch import Redispatch
from policies.planning.horizon import Horizon
from sim.day.engine import Simulation
from sim.scenarios.randomness import Draws

GRID = Grid(ss.load_feeder("sce56-swap"), PAPER_BUSES)
LOAD_MW = np.array([0.66, 0.4, 0.83, 0.81])


@pytest.mark.parametrize("seed", range(4))
def test_interpolated_voltages_give_the_vdv_of_a_dispatch_at_every_step(seed):
    """The loads fall so far that generators leave their limits on the way."""
    rng = np.random.default_rng(seed)
    falling = np.sort(rng.uniform(0.45, 1, (16, 4)), axis=0)[::-1]
    curve = LoadCurve(np.append(0, rng.random(16).cumsum()), falling * [1.2, 0.9, 1.1, 1.1])
    vdv = np.array([dispatch(GRID, load_mw).vdv for load_mw in curve.load_mw])
    integral, peak = Redispatch().vdv_over(GRID, curve)
    assert vdv[0] > vdv[-1] == 0
    assert peak == pytest.approx(vdv.max(), abs=1e-5)
    assert integral == pytest.approx(np.diff(curve.edges_h) @ vdv, rel=0.03)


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
    near = GRID.cost_at_any_drop(LOAD_MW)
    answers = []
    for scale in (0.5, 1.4):
        GRID.cost_at_any_drop(scale * LOAD_MW, near=near)
        answers.append(GRID.follow(near, LOAD_MW + 0.03, Goal.COST, True).optimum.point.x.tolist())
    assert answers[0] == answers[1]


def test_a_waiting_ev_is_shown_where_it_is_also_after_it_was_turned_away():
    outages = [{"station": bus, "from_hour": 16, "to_hour": 17} for bus in PAPER_BUSES]
    keys = EVENING | {"day.hours": 2, "outages": outages, "city.speed_kmh": 4, "evs": 400}
    simulation = Simulation(ss.load_scenario("day", **keys), Draws(), "nearest", False)
    seen, moved = {}, 0
    while simulation.controller:
        snapshot = simulation.controller.snapshot
        taxis = {taxi.id: taxi for taxi in simulation.world.taxis}
        for ev, soc, place in zip(snapshot.ev_ids, snapshot.soc, snapshot.position_km, strict=True):
            assert (soc, *place) == pytest.approx((taxis[ev].soc, *taxis[ev].position()))
            moved += seen.setdefault(ev, soc) != soc and taxis[ev].request.origin is not None
        simulation.step(ss.load_policy("nearest"))
    assert moved > 3


@pytest.mark.parametrize(("batteries", "error", "plans"), [(40, 0, 2), (1, 0, 4), (40, 0.1, 4)])
def test_lookahead_plans_again_on_news_or_short_stock(batteries, error, plans, monkeypatch):
    solve, solved = Horizon.solve, []
    monkeypatch.setattr(Horizon, "solve", lambda self: solved.append(self) or solve(self))
    keys = {"day.hours": 2, "forecast.hours": 2, "stations.batteries": batteries}
    ss.run("day", "lookahead", overrides=EVENING | keys | {"forecast.error": error})
    assert len(solved) == plans


def test_a_day_leaves_garbage_collection_as_it_was():
    def failing(snapshot):
        return ss.Decision({"nobody": 0})

    before = gc.get_threshold()
    gc.set_threshold(555)
    try:
        with pytest.raises(ss.PolicyError):
            ss.run("day", [failing], overrides=EVENING)
        assert gc.get_threshold() == (555, *before[1:])
    finally:
        gc.set_threshold(*before)
