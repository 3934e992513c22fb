"""Feeders and tables in the forms that utilities keep, against a plain OpenDSS session."""

import gc

import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from opendss_cases import BASES, EXAMPLE, SMALL, Plain, case, dss, written

import swapsim
from feeders import InputError, load_feeder, power_flow
from feeders.opendss import feeder as circuits
from feeders.opendss import session

CASES = ROOT / "tests" / "cases" / "utility"
TOLERATE = {"grid.existing_violations": "tolerate"}
VOLT_VAR = """
New XYCurve.vv npts=6 xarray=[.5 .92 .98 1.02 1.08 1.5] yarray=[1 1 0 0 -1 -1]
New InvControl.i mode=voltvar vvc_curve1=vv
"""
WITH_SOLAR = EXAMPLE.read_text().split("Set VoltageBases")[0]
WITH_SOLAR += "New PVSystem.big bus1=mill kv=12.47 kva=2200 pmpp=2000\n"
REMEMBERING = {
    "nothing": "",
    "volt-var": VOLT_VAR,
    "reversible": "batchedit regcontrol..* reversible=yes revneutral=yes\n",
    "cogen": "batchedit regcontrol..* cogen=yes revvreg=119 revband=2\n",
    "cut-in": "~ %cutin=20 %cutout=5\n",
    "voltage control": "New Generator.g bus1=town kv=12.47 kw=300 model=3 maxkvar=200\n",
    "override": "Edit CapControl.market voltoverride=yes vmin=118 vmax=124\n",
}


def scenario(name, **keys):
    return swapsim.load_scenario(CASES / name / "scenario.toml", **keys)


@pytest.mark.parametrize(
    ("name", "lowest_pu", "loss_kw"),
    [
        ("spare-nodes", 1.02073, 4.537),
        ("nul-in-script", 1.01918, 5.933),
        ("loop-on-different-phases", 1.01804, 5.563),
        ("old-property", 1.02270, 2.426),
    ],
)
def test_the_base_case_is_that_of_opendss(name, lowest_pu, loss_kw):
    flow = power_flow(scenario(name).feeder)
    assert flow.v_pu.min() == pytest.approx(lowest_pu, abs=1e-5)
    assert 1e3 * flow.loss_mw == pytest.approx(loss_kw, abs=1e-3)
    assert swapsim.solve(scenario(name), "benders").unserved == 0


def test_a_true_neutral_on_node_4_counts(tmp_path):
    four_wires = """
        New Transformer.t buses=[b lv.1.2.3.4] conns=[delta wye] kvs=[12.47 .48] kvas=[500 500]
        New Reactor.earth phases=1 bus1=lv.4 bus2=lv.0 r=0.5 x=0
        New Load.leak phases=1 bus1=lv.1 kv=.277 kw=10
        """
    feeder, plain = load_feeder(master := written(tmp_path, SMALL + four_wires)), Plain(master)
    plain.circuit.SetActiveBus("lv")
    volts = plain.circuit.ActiveBus.Voltages.view(complex)
    assert abs(volts[3]) > 10
    to_neutral = abs(volts[:3] - volts[3]) / (480 / 3**0.5)
    assert power_flow(feeder).phase_pu[-1] == pytest.approx(to_neutral, abs=1e-6)


def test_a_second_route_keeps_its_rating_and_a_loop_of_one_phase_is_refused(tmp_path):
    script = (CASES / "loop-on-different-phases" / "Master.dss").read_text()
    (master := tmp_path / "Master.dss").write_text(script + "Edit Line.east normamps=5\n")
    feeder, lines = load_feeder(master), Plain(master).circuit.PDElements
    loading = power_flow(feeder).flow_mva / feeder.network.limit_mva
    assert 100 * loading[feeder.network.index("lane")] == pytest.approx(max(lines.AllPctNorm()))
    master.write_text(script.replace("elm.2 bus2=lane.2", "elm.1 bus2=lane.1"))
    with pytest.raises(InputError, match="loop"):
        load_feeder(master)


def test_growth_leaves_a_station_alone():
    feeder = scenario("growth-scales-stations").feeder
    flow = power_flow(feeder, 1.0 * (np.array(feeder.network.bus_ids) == "elm"))
    assert (flow.p_gen_mw[0], flow.v_pu.min()) == pytest.approx((2.5223, 1.01161), abs=5e-5)


def test_a_station_that_would_draw_another_load_is_refused(monkeypatch):
    station = circuits._station
    monkeypatch.setattr(circuits, "_station", lambda *a: station(*a).partition(" growth=")[0])
    with pytest.raises(InputError, match=r"would draw 124\.9% of its load"):
        scenario("growth-scales-stations")


def test_a_base_case_that_differs_from_the_scripts_is_refused(monkeypatch):
    restore = session.DssSession._restore

    def without_capacitors(self, controls):
        restore(self, controls._replace(capacitors=((0, 0, 0, 0),)))

    monkeypatch.setattr(session.DssSession, "_restore", without_capacitors)
    with pytest.raises(InputError, match=r"cannot repeat .* would move by 0\.0"):
        load_feeder(EXAMPLE)


CAPACITOR = """New Capacitor.k bus1=b kv=12.47 kvar=900
New CapControl.k capacitor=k element=line.b terminal=2 type=voltage ptratio=60 on=100 off=130
"""
AUTOTRANSFORMER = """New AutoTrans.r windings=2 buses=[b r] conns=[s w] kvs=[12.47 4.8] xhx=2
~ kvas=[5000 5000]
New RegControl.r transformer=r winding=2 vreg=122 band=2 ptratio=23.09
New Load.r bus1=r kv=4.8 kw=100
"""


@pytest.mark.parametrize(
    "script",
    [
        SMALL + CAPACITOR + BASES + "Open Capacitor.k 1",
        SMALL + CAPACITOR + BASES + "Open Capacitor.k 1 2",
        SMALL + CAPACITOR + BASES + "Set ControlMode=off\nOpen Capacitor.k 1",
        SMALL + "New Isource.pv bus1=b amps=30 angle=0\n" + BASES,
        *(
            f"{SMALL}New Load.g bus1=b kv=12.47 kw=500 kvar=300 model={model} status={status}\n"
            f"{BASES}Set LoadMult=0.5"
            for model, status in [(6, "fixed"), (7, "fixed"), (1, "exempt")]
        ),
        SMALL + AUTOTRANSFORMER + BASES,
        SMALL + "! a comment \0 with a NUL\n" + BASES,
    ],
)
def test_what_a_script_leaves_stays_as_opendss_has_it(tmp_path, script):
    (master := tmp_path / "Master.dss").write_text(script + "\n")
    feeder, plain = load_feeder(master), Plain(master, "b")
    for mw in (0.0, 1.5):
        plain.run([f"load.s0.kw={1e3 * mw}", "solve"])
        flow = feeder.flow([feeder.network.index("b")], [mw])
        assert flow.v_pu.min() == pytest.approx(plain.circuit.AllBusVmagPu.min(), abs=1e-6)
        plain.circuit.SetActiveElement("vsource.source")
        bought = -plain.circuit.ActiveCktElement.Powers.view(complex).sum() / 1e3
        assert complex(flow.p_gen_mw[0], flow.q_gen_mvar[0]) == pytest.approx(bought, abs=1e-4)


def test_a_script_may_ask_for_more_control_iterations(tmp_path):
    slow = f"""{EXAMPLE.read_text()}
        New PVSystem.big bus1=harbour kv=12.47 kva=2200 pmpp=2000 irradiance=.1 %cutin=0 %cutout=0
        {VOLT_VAR}~ deltaq_factor=.1
        """
    with pytest.raises(InputError, match="never settle"):
        load_feeder(written(tmp_path, slow))
    assert power_flow(load_feeder(written(tmp_path, slow + "Set MaxControlIter=1000\n")))


@pytest.fixture(scope="module")
def remembering(tmp_path_factory):
    folder = tmp_path_factory.mktemp("circuits")
    return {
        name: load_feeder(written(folder, WITH_SOLAR + more, f"{name}.dss"))
        for name, more in REMEMBERING.items()
    }


FLOWS = st.tuples(
    st.sampled_from([0.3, 0.4, 1.0, 1.2]),
    st.sampled_from([0.0, 0.15, 0.5, 1.0]),
    st.sampled_from([0.0, 0.5, 1.5, 3.0, 500.0]),
    st.booleans(),
)


@pytest.mark.parametrize("name", REMEMBERING)
@settings(max_examples=6)
@given(st.lists(FLOWS, min_size=3, max_size=6, unique=True), st.randoms())
def test_flows_in_any_order_give_the_same(remembering, name, flows, random):
    feeder = remembering[name]

    def solved(order):
        solver = circuits.Solver(feeder.circuit, (feeder.network.index("airfield"),), frozenset())
        found = {
            (load, pv, mw, act): solver.solve(
                session.Conditions(load, pv, feeder.controls, (mw,), act)
            )
            for load, pv, mw, act in order
        }
        return {key: flow and flow.v_pu.tolist() for key, flow in found.items()}

    assert solved(flows) == solved(random.sample(flows, len(flows))) == solved(flows[::-1])


def test_an_inverter_acts_as_in_a_plain_session(remembering):
    feeder = remembering["volt-var"]
    flow = feeder.at(1.1, 0.1).flow([feeder.network.index("airfield")], [1.0])
    plain = Plain(feeder.name, ["airfield"]).solve([1.0], 1.1, 0.1)
    assert flow.v_pu.min() == pytest.approx(min(plain.values()), abs=2e-4)


def test_a_policys_cost_does_not_depend_on_the_one_before(tmp_path):
    master = written(
        tmp_path,
        WITH_SOLAR.replace("bus1=mill kv=12.47 kva", "bus1=harbour kv=12.47 kva") + VOLT_VAR,
    )
    keys = {"day": {"hours": 1}, "requests": {"per_hour": 60}, "evs": 0, "charge_rate_mw": 0.1}
    keys["profiles"] = {"price": [90], "pv": [0.1], "load": [1.1]}
    day = case(master, ("harbour", "airfield"), **keys)
    alone, second = (
        swapsim.run(day, order).summary.iloc[-1] for order in (["posted"], ["informed", "posted"])
    )
    assert alone["peak_mw"] > 0 and alone["total_cost"] == second["total_cost"]


def test_engines_are_used_again_and_keep_nothing_of_an_earlier_script(tmp_path, monkeypatch):
    geometry = """
        New WireData.w rac=0.3 runits=km gmrac=0.7 gmrunits=cm diam=1.8 radunits=cm
        New LineGeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=9 units=m
        New Line.d bus1=b.1 bus2=d.1 geometry=g length=9 units=km
        New Load.d bus1=d.1 phases=1 kv=7.2 kw=200
        """
    usual = written(tmp_path, SMALL + geometry)
    other = "Set DefaultBaseFrequency=50\n" + SMALL + "Set EarthModel=carson\n" + geometry
    other, made, new = written(tmp_path, other, "Other.dss"), [], type(dss.DSS).NewContext
    expected = min(Plain(usual).solve().values())
    monkeypatch.setattr(type(dss.DSS), "NewContext", lambda self: made.append(1) or new(self))
    for _ in range(20):
        assert power_flow(load_feeder(other)).v_pu.min() != pytest.approx(expected, abs=1e-5)
        assert power_flow(load_feeder(usual)).v_pu.min() == pytest.approx(expected, abs=1e-7)
    gc.collect()
    assert len(made) <= 10  # of 80 sessions


def test_one_overloaded_service_is_tolerated_and_the_main_line_is_not():
    assert swapsim.solve(scenario("one-overloaded-service"), "benders").counts.sum() == 0
    tolerant = scenario("one-overloaded-service", **TOLERATE)
    assert swapsim.solve(tolerant, "benders").counts.sum() == 20
    [moved] = swapsim.run(tolerant, "benders").manifest["tolerated"]
    assert (moved["limit"], moved["where"]) == ("line_mva", "line oak-farm")
    assert moved["moved_to"] == pytest.approx(moved["worst"] + 0.05 * moved["bound"])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("warning-names-one-overload", ["2 limits", "oak-farm is at 152%", "existing_violations"]),
        ("shapes-ignored", ["load shapes are not followed", "profiles.load"]),
        ("total-row", ["line 5", "totals"]),
    ],
)
def test_a_warning_says_what_is_wrong(name, words):
    assert any(all(word in warning for word in words) for warning in scenario(name).warnings)


def test_shapes_need_no_warning_beside_a_profile():
    assert scenario("shapes-ignored", **{"profiles.load": [0.5]}).warnings == []


def test_a_second_source_is_named():
    with pytest.raises(InputError, match=r"Vsource\.utility .* New Circuit makes"):
        scenario("source-defined-twice")


def test_tables_as_they_are_published():
    assert scenario("total-row").evs == 3
    assert scenario("station-name-header").station_names == ["Library Lot", "Ferry Ramp"]
    assert scenario("every-other-row-empty").profiles.load[:4].tolist() == [
        0.545,
        0.545,
        0.54875,
        0.54875,
    ]
