import numpy as np
import pytest
from examples import GRID
from hypothesis import given
from hypothesis import strategies as st

import swapsim as ss
from feeders.engine import grid_of
from feeders.opf.dispatch import dispatch
from feeders.opf.distflow_engine import DistFlowEngine
from feeders.opf.load_curve import LoadCurve, vdv_over_time


@given(st.integers(0, 10**6), st.integers(1, 40), st.booleans())
def test_the_integral_of_any_load_curve_is_within_its_bracket(seed, steps, falling):
    rng = np.random.default_rng(seed)
    load_mw, edges = rng.random((steps, 2)), np.append(0, rng.exponential(size=steps).cumsum())
    load_mw = -np.sort(-load_mw, axis=0) if falling else load_mw

    def vdv(load):
        return max(load @ [1, 0.3] - 0.7, 0) + 0.1 * (load[0] > 0.8)

    integral, peak, _ = vdv_over_time(LoadCurve(edges, load_mw), vdv)
    assert integral == pytest.approx(np.diff(edges) @ list(map(vdv, load_mw)), rel=0.0205)
    assert peak == max(map(vdv, load_mw))


def test_solving_from_the_last_optimum_gives_what_a_fresh_dispatch_gives():
    rng, engine, statuses = np.random.default_rng(0), DistFlowEngine(), set()
    for scale in (0.6, 0.8, 1.0):
        grid = grid_of(ss.load_feeder("sce56-swap").at(scale), (5, 16, 31, 43))
        for load_mw in rng.uniform([0.4, 0.3, 0.4, 0.4], [1.2, 1.0, 1.0, 1.0], (12, 4)):
            quick, fresh = engine.dispatch(grid, load_mw), dispatch(grid, load_mw)
            statuses.add(fresh.status)
            assert quick.status == fresh.status
            assert (quick.cost_per_h, quick.vdv) == pytest.approx(
                (fresh.cost_per_h, fresh.vdv), abs=1e-4
            )
    assert statuses == {"ok", "voltage_violation"}


def test_a_floor_that_the_grid_cannot_carry_is_never_approved():
    grid, load_mw = (
        grid_of(ss.load_feeder("sce56-swap"), (5, 16, 31, 43)),
        np.array([1.2, 0.54, 1.15, 1.15]),
    )
    assert grid.cost(load_mw) is not None  # only the relaxation carries it
    assert DistFlowEngine().load_to_shed(grid, load_mw, load_mw) is not None


@pytest.mark.parametrize("seed", range(4))
def test_interpolated_voltages_give_the_vdv_of_a_dispatch_at_every_step(seed):
    """The loads fall so far that generators leave their limits on the way."""
    rng = np.random.default_rng(seed)
    falling = np.sort(rng.uniform(0.45, 1, (16, 4)), axis=0)[::-1]
    curve = LoadCurve(np.append(0, rng.random(16).cumsum()), falling * [1.2, 0.9, 1.1, 1.1])
    vdv = np.array([dispatch(GRID, load_mw).vdv for load_mw in curve.load_mw])
    integral, peak, _ = DistFlowEngine().follow(GRID, curve, surplus=False)
    assert vdv[0] > vdv[-1] == 0
    assert peak == pytest.approx(vdv.max(), abs=1e-5)
    assert integral == pytest.approx(np.diff(curve.edges_h) @ vdv, rel=0.03)


def test_a_dispatch_that_holds_is_kept_when_the_solvers_fail_to_improve_it():
    feeder = ss.load_feeder("sce56-swap").at(0.55, price=50.0)
    grid = grid_of(feeder, (5, 16, 31, 43))
    for load_mw in ([1.24, 0.94, 0.4, 1.32], [1.31, 0.94, 0.59, 1.37]):
        state = dispatch(grid, np.array(load_mw))
        assert (state.status, state.tight) == ("ok", False)
        assert state.flow.v_pu.min() > 0.95 - 1e-6
