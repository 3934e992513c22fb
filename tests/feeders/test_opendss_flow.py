"""A circuit's power flow, against a plain OpenDSS session and against our own sweeps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from opendss_cases import DELTA, EXAMPLE, SMALL, Plain, written

from feeders import load_feeder, power_flow
from feeders.engine import grid_of
from feeders.network.feeder import Bus, Generator, Line
from feeders.network.topology import build_feeder
from feeders.opendss.trunk import trunk_of
from feeders.opf.load_curve import LoadCurve

BUSES = ("harbour", "airfield")
LOADS = st.lists(st.floats(0, 2.5).map(lambda mw: round(mw, 3)), min_size=2, max_size=2)


@pytest.fixture(scope="module")
def example():
    return load_feeder(EXAMPLE)


def by_node(feeder, flow):
    rows = zip(feeder.network.bus_ids, flow.phase_pu, strict=True)
    return {f"{bus}.{n + 1}": v for bus, row in rows for n, v in enumerate(row) if np.isfinite(v)}


@settings(max_examples=8)
@given(st.lists(st.tuples(LOADS, st.sampled_from([0.3, 1.1]), st.sampled_from([0, 1])), max_size=4))
def test_controls_carry_on_as_in_a_plain_session(example, steps):
    plain, flow = Plain(EXAMPLE, BUSES), None
    for station_mw, load, pv in steps:
        feeder = example.at(load, pv).after(flow)
        grid = grid_of(feeder, BUSES)
        grid.carries([4.0, 3.0])  # a trial, which must leave no trace
        flow = grid.dispatch(np.array(station_mw)).flow
        assert by_node(feeder, flow) == pytest.approx(plain.solve(station_mw, load, pv), abs=1e-6)
        assert flow.loss_mw == pytest.approx(plain.circuit.Losses[0] / 1e6, abs=1e-5)
        assert flow.p_gen_mw[0] == pytest.approx(-plain.circuit.TotalPower[0] / 1e3, abs=1e-5)


def test_a_flow_does_not_depend_on_earlier_ones(example):
    def after(*earlier):
        feeder = replace(example, circuit=replace(example.circuit))  # it gets a new session
        places = [feeder.network.index(bus) for bus in BUSES]
        for mw in earlier:
            feeder.at(0.2 + mw / 10, pv=0.5).flow(places, [mw, mw])
        return feeder.flow(places, [1.0, 1.5]).v_pu.tolist()

    assert after() == after(0.0, 3.0) == after(500.0)


def test_a_balanced_script_gives_our_own_power_flow(tmp_path):
    z = (0.4 + 0.6j) / 12.47**2
    ends = [("src", "a", 2), ("a", "b", 3), ("a", "c", 1)]
    own = build_feeder(
        "own",
        [Bus("src"), Bus("a"), Bus("b", 0.9, 0.3), Bus("c", 1.2, 0.5)],
        [Line(a, b, km * z.real, km * z.imag) for a, b, km in ends],
        [Generator("src", cost_per_mwh=20.0, v_set_pu=1.0, substation=True)],
    )
    circuit, load_mw = load_feeder(written(tmp_path, SMALL)), np.array([3.0, 1.0])
    ours, theirs = (grid_of(f.at(0.8), ("b", "c")).dispatch(load_mw) for f in (own, circuit))
    assert theirs.vdv > 0.01 and theirs.status == ours.status
    assert theirs.figures() == pytest.approx(ours.figures(), abs=1e-7)
    assert theirs.cost_per_h == pytest.approx(ours.cost_per_h, abs=1e-4)
    assert theirs.price_per_mwh == pytest.approx(ours.price_per_mwh, rel=1e-4)
    assert power_flow(circuit.balanced()).v_pu == pytest.approx(power_flow(own).v_pu, abs=1e-7)


def test_a_delta_system_is_judged_between_lines(tmp_path):
    master = written(tmp_path, DELTA)
    flow, plain = (
        power_flow(load_feeder(master), np.array([0, 0, 0.6])),
        Plain(master, "b", 4.8, "delta"),
    )
    assert plain.solve([0.6])["b.3"] < 0.1  # the stray capacitor pulls it to ground
    plain.circuit.SetActiveBus("b")
    volts = plain.circuit.ActiveBus.Voltages.view(complex)
    assert flow.phase_pu[2] == pytest.approx(abs(volts - np.roll(volts, -1)) / 4800, abs=1e-6)


def test_a_centre_tapped_service_is_judged_to_neutral(tmp_path):
    service = """
        New Transformer.s phases=1 windings=3 buses=[b.2 home.1.0 home.0.2] kvs=[7.2 .12 .12]
        ~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
        New Load.home bus1=home.1 phases=1 kv=.12 kw=15
        """
    feeder = load_feeder(master := written(tmp_path, SMALL + service))
    assert by_node(feeder, power_flow(feeder)) == pytest.approx(Plain(master).solve(), abs=1e-6)


def test_a_line_is_full_when_its_worst_conductor_is(example):
    plain, net = Plain(EXAMPLE), example.network
    plain.solve()
    percent = dict(
        zip(plain.circuit.PDElements.AllNames, plain.circuit.PDElements.AllPctNorm(), strict=True)
    )
    loading = 100 * power_flow(example).flow_mva / net.limit_mva
    for bus, element in [
        ("harbour", "Line.harbour"),
        ("farms", "Line.farms"),
        ("boosted", "Transformer.reg1"),
        ("works_lv", "Transformer.works"),
    ]:
        assert loading[net.index(bus)] == pytest.approx(percent[element], rel=1e-5)


def test_the_profiles_scale_all_loads_and_only_solar_plants(tmp_path):
    more = """
        New Load.fixed bus1=a kv=12.47 kw=400 pf=1 status=fixed vminpu=0.5
        New Generator.g bus1=b kv=12.47 kw=200 pf=1
        New PVSystem.p bus1=c kv=12.47 kva=500 pmpp=500 irradiance=0.8
        Set LoadMult=0.5
        """
    feeder = load_feeder(written(tmp_path, SMALL + more))
    assert feeder.load_mw.sum() == pytest.approx(0.5 * 2.1 + 0.4)
    flow = power_flow(feeder.at(0.6, pv=0.5))
    assert flow.p_gen_mw[1:] == pytest.approx([0.2, 0.2], abs=1e-6)
    assert flow.p_gen_mw.sum() - flow.loss_mw == pytest.approx(0.6 * 1.45, abs=1e-5)
    flow = power_flow(feeder.without(frozenset(["b"])))
    assert flow.p_gen_mw[1:] == pytest.approx([0.0, 0.4], abs=1e-6)
    assert flow.p_gen_mw.sum() - flow.loss_mw == pytest.approx(1.45, abs=1e-5)


def test_no_load_blows_a_fuse(tmp_path):
    fused = load_feeder(
        written(tmp_path, SMALL + "New Fuse.f Line.b 1 FuseCurve=tlink RatedCurrent=40\n")
    )
    plain = load_feeder(written(tmp_path, SMALL, "Plain.dss"))
    extra_mw = np.array([0, 0, 4.0, 0])
    assert power_flow(fused, extra_mw).v_pu == pytest.approx(power_flow(plain, extra_mw).v_pu)


@settings(max_examples=10)
@given(LOADS)
def test_the_calibrated_trunk_has_the_circuits_margin(example, station_mw):
    places = tuple(map(example.network.index, BUSES))
    real, trunk = example.flow(places, station_mw), trunk_of(example.network, places)
    model = trunk.calibrated(example, np.array(station_mw), real)
    own = power_flow(model, grid_of(model, BUSES).by_bus(np.array(station_mw)))
    assert (own.v_pu - model.network.v_min_pu).min() == pytest.approx(real.v_pu.min() - 0.95)
    assert grid_of(model, BUSES).layout == grid_of(example, BUSES).layout  # so it compiles once


def test_allocated_loads_draw_what_they_are_given(tmp_path):
    allocated = """
        New Load.x bus1=c kv=12.47 xfkva=500 allocationfactor=0.5
        New EnergyMeter.m Line.a 1 peakcurrent=[130 130 130]
        Solve
        AllocateLoads
        """
    feeder = load_feeder(master := written(tmp_path, SMALL + allocated))
    given_mw = sum(load.kW for load in Plain(master).circuit.Loads) / 1e3
    flow = power_flow(feeder)
    assert flow.p_gen_mw[0] - flow.loss_mw == pytest.approx(given_mw, abs=1e-4)


def test_a_series_reactor_has_no_rating_unless_it_is_given_one(tmp_path):
    reactors = "New Reactor.d bus1=c bus2=d x=1\nNew Reactor.e bus1=c bus2=e x=1 normamps=100\n"
    net = load_feeder(written(tmp_path, SMALL + reactors)).network
    assert net.limit_mva[-2:] == pytest.approx([np.inf, 3**0.5 * 12.47 * 0.1])


@pytest.mark.parametrize(
    "more",
    [
        "New Generator.g bus1=b kv=12.47 kw=500 model=3 vpu=1 maxkvar=500 minkvar=-500",
        "Set LoadModel=admittance",
    ],
)
def test_a_station_draws_its_power_whatever_the_script_holds(tmp_path, more):
    feeder = load_feeder(written(tmp_path, f"{SMALL}{more}\n"))
    steps_mw = np.array([[2.0], [1.0], [0.0]])
    flows = [feeder.flow([2], mw) for mw in steps_mw] + feeder.flows_in_turn([2], steps_mw)
    for flow, mw in zip(flows, [2.0, 1.0, 0.0] * 2, strict=True):
        assert flow.p_gen_mw.sum() - flow.loss_mw == pytest.approx(2.1 + mw, abs=1e-4)


def test_a_grounding_bank_gives_a_delta_section_a_neutral(tmp_path):
    grounded = """
        New Transformer.x buses=[b lv] conns=[delta delta] kvs=[12.47 0.48] kvas=[900 900] xhl=5
        New Transformer.g buses=[lv idle] conns=[wye delta] kvs=[0.48 0.48] kvas=[100 100] xhl=8
        New Load.lv bus1=lv.1 phases=1 kv=0.277 kw=70
        """
    feeder = load_feeder(master := written(tmp_path, SMALL + grounded))
    ours, plain = by_node(feeder, power_flow(feeder)), Plain(master).solve()
    assert [ours[f"lv.{n}"] for n in "123"] == pytest.approx([plain[f"lv.{n}"] for n in "123"])


def test_the_high_leg_of_a_four_wire_delta_is_no_overvoltage(tmp_path):
    service = """
        New Transformer.light phases=1 windings=3 buses=[b.1 s.1.0 s.0.2] kvs=[7.2 .12 .12]
        ~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
        New Transformer.power phases=1 buses=[b.2 s.2.3] kvs=[7.2 .24] kvas=[25 25] xhl=2
        New Load.motor bus1=s kv=.24 conn=delta kw=20
        """
    feeder = load_feeder(master := written(tmp_path, SMALL + service))
    plain = Plain(master).solve()
    assert plain.pop("s.3") > 1.6
    assert by_node(feeder, power_flow(feeder)) == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize(
    "more", ["", "New Generator.g bus1=town kv=12.47 kw=300 model=3 maxkvar=200 minkvar=-200\n"]
)
def test_vdv_over_an_interval_is_that_of_a_plain_session(tmp_path, more):
    master = written(tmp_path, EXAMPLE.read_text().split("Set VoltageBases")[0] + more)
    curve = LoadCurve(
        np.array([0, 0.05, 0.1, 0.2, 0.25]), np.array([[1.5, 2], [0, 0], [0.2, 2.5], [2, 0]])
    )
    plain, vdv = Plain(master, BUSES), []
    for station_mw in curve.load_mw:
        lowest = pd.Series(plain.solve(station_mw)).groupby(lambda node: node[:-2]).min()
        vdv.append((0.95 - lowest).clip(lower=0).sum())
    grid = grid_of(load_feeder(master), BUSES)
    expected = np.diff(curve.edges_h) @ vdv, max(vdv)
    assert np.count_nonzero(vdv) == 3
    assert grid.engine().follow(grid, curve, False)[:2] == pytest.approx(expected, abs=1e-6)
