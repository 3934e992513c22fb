import json
import sys
from functools import cache

import numpy as np
import pytest
from helpers import damage, damaged
from hypothesis import given, settings

from feeders import InputError, load_feeder, power_flow
from feeders.opf.dispatch import dispatch
from feeders.opf.grid_cost import Grid
from sim import load_scenario, solve

pp = pandapower = pytest.importorskip("pandapower")
pytest.importorskip("pandapower.networks")

NETWORKS = [
    *("case33bw", "create_cigre_network_mv", "create_cigre_network_lv", "mv_oberrhein"),
    *("simple_mv_open_ring_net", "create_kerber_dorfnetz"),
]


def assert_agrees(net, tmp_path):
    pp.to_json(net, tmp_path / "net.json")
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    for feeder in (load_feeder(net), load_feeder(tmp_path / "net.json")):
        flow, ids = power_flow(feeder), list(feeder.network.bus_ids)
        assert flow.v_pu == pytest.approx(net.res_bus.vm_pu[ids].to_numpy(), abs=1e-8)
        assert flow.p_gen_mw[: len(net.ext_grid)] == pytest.approx(
            net.res_ext_grid.p_mw.to_numpy(), abs=1e-7
        )
    assert dispatch(Grid(feeder, ids[-1:]), np.zeros(1)).status in ("ok", "overloaded")  # so, exact


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.slow
def test_agrees_with_runpp(name, tmp_path):
    assert_agrees(getattr(pandapower.networks, name)(), tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        {"enforce_q_lims": True},
        {"switch_rx_ratio": 0.5, "neglect_open_switch_branches": True, "trafo_model": "pi"},
    ],
)
@pytest.mark.slow
def test_stored_options_are_honoured(options, tmp_path):
    net = everything()
    pp.create_gen(net, 11, 0.1, 1.0, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.create_sgen(net, 12, 0.1, 0.3, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.create_impedance(net, 12, pp.create_bus(net, 20), 0.1, 0.2, 5, gf_pu=0.001, bf_pu=0.01)
    pp.set_user_pf_options(net, **options)
    assert_agrees(net, tmp_path)


def everything():
    net = pp.create_empty_network(f_hz=60, sn_mva=7)
    pp.create_bus(net, 110, index=100)
    pp.create_buses(net, 9, 20, index=range(10, 19))
    pp.create_ext_grid(net, 100, 1.02)
    pp.create_transformer_from_parameters(
        net, 100, 10, 10, 115, 21, 0.5, 9, 20, 0.4, parallel=2, df=0.9, tap_changer_type="Ratio",
        tap_side="lv", tap_neutral=0, tap_pos=-2, tap_step_percent=1.5, tap_step_degree=20,
    )  # fmt: skip
    cable = "NA2XS2Y 1x185 RM/25 12/20 kV"
    for a, b, km in [
        (11, 10, 2),
        (10, 11, 3),
        (11, 12, 2),
        (13, 14, 1),
        (14, 15, 4),
        (15, 10, 9),
        (12, 17, 3),
    ]:
        pp.create_line(net, a, b, km, cable, parallel=1 + (b == 12), df=0.8)
    pp.create_line(net, 12, 15, 1, cable, in_service=False)
    net.line["g_us_per_km"] = 2.0
    net.bus.loc[17, "in_service"] = False
    pp.create_switch(net, 15, 5, "l", closed=False)
    for a, b in [(12, 13), (13, 18), (18, 12)]:
        pp.create_switch(net, a, b, "b")
    pp.create_switch(net, 15, 16, "b", z_ohm=0.5)
    pp.create_loads(net, [12, 14, 16, 18], 1.5, 0.5, scaling=0.8)
    pp.create_load(net, 11, 50, in_service=False)
    pp.create_sgen(net, 14, 1.0, 0.2, scaling=0.5, type="PV")
    pp.create_storage(net, 11, 0.3, 1.0)
    pp.create_shunt(net, 15, -0.3, 0.01, vn_kv=21, step=2, max_step=2)
    pp.create_gen(net, 14, 0.4, vm_pu=0.99, min_q_mvar=-9, max_q_mvar=9)
    return net


def test_every_modelled_element_at_once(tmp_path):
    net = everything()
    assert_agrees(net, tmp_path)
    ours = load_feeder(net).network
    one_cable = np.sqrt(3) * 20 * 0.362 * 0.8
    assert ours.limit_mva[[ours.index(bus) for bus in (10, 11, 12)]] == pytest.approx(
        [18, one_cable / 0.6, 2 * one_cable]
    )


@pytest.mark.slow
def test_limits_and_hourly_costs_are_read():
    stations = [{"bus": 17, "x_km": 0, "y_km": 0, "batteries": 5}]
    outcome = solve(
        load_scenario("paper", feeder=pandapower.networks.case33bw(), stations=stations, evs=0)
    )
    assert outcome.generation_cost == pytest.approx((3.715 + 0.202677) * 20 / 4, abs=1e-4)
    assert outcome.snapshot.feeder.generators[0].p_max_mw == 10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_ward(net, 12, 1, 1, 1, 1), "ward 0"),
        (lambda net: pp.create_motor(net, 12, 1, 0.9), "motor 0"),
        (lambda net: pp.create_impedance(net, 11, 16, 0.1, 0.1, 1, 0.2), "impedance 0"),
        (lambda net: pp.set_user_pf_options(net, distributed_slack=True), "distributed_slack"),
        (lambda net: pp.create_asymmetric_load(net, 12, 0.1), "asymmetric_load 0: unbalanced"),
        (lambda net: pp.create_load(net, 12, 1, const_z_p_percent=50), "load 5: voltage-dependent"),
        (lambda net: pp.create_switch(net, 10, 16, "b"), "meshed"),
        (lambda net: pp.create_bus(net, 20, index=77), "no substation feeds bus 77"),
    ],
)
@pytest.mark.slow
def test_what_is_not_modelled_is_refused_by_name(change, message):
    change(net := everything())
    with pytest.raises(InputError, match=message):
        load_feeder(net)


def test_a_file_cannot_make_us_import(tmp_path):
    (tmp_path / "net.json").write_text(
        json.dumps({"_module": "this", "_class": "s", "_object": {}})
    )
    with pytest.raises(InputError, match="no bus table"):
        load_feeder(tmp_path / "net.json")
    assert "this" not in sys.modules


@cache
def small_json():
    content = json.loads(pp.to_json(everything()))["_object"]
    keep = ("bus", "line", "trafo", "load", "ext_grid", "switch", "gen")
    return json.dumps(
        {k: {"_class": "DataFrame", "_object": json.loads(content[k]["_object"])} for k in keep}
    )


@settings(max_examples=200)
@given(damage())
def test_damaged_json_loads_or_gives_a_clear_error(tmp_path_factory, edits):
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(damaged(small_json(), edits), encoding="utf-8")
    try:
        assert np.isfinite(load_feeder(path).network.r_pu).all()
    except InputError as error:
        assert all("damaged.json" in problem for problem in error.problems)
