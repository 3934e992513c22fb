"""Scripts of our own, and a plain OpenDSS session that shares no code with the product."""

import numpy as np
import pytest
from helpers import ROOT

dss = pytest.importorskip("dss")

EXAMPLE = ROOT / "experiments" / "cli" / "template" / "Master.dss"
BASES = "Set VoltageBases=[69 12.47 4.8 0.48 0.208]\nCalcVoltageBases\n"
SMALL = """\
New Circuit.small bus1=src basekv=12.47 r1=0 x1=1e-7 r0=0 x0=1e-7
New LineCode.wire r1=0.4 x1=0.6 r0=0.9 x0=1.7 c1=0 c0=0 normamps=300
New Line.a bus1=src bus2=a linecode=wire length=2
New Line.b bus1=a bus2=b linecode=wire length=3
New Line.c bus1=a bus2=c linecode=wire length=1
New Load.b bus1=b kv=12.47 kw=900 kvar=300 vminpu=0.5
New Load.c bus1=c kv=12.47 kw=1200 kvar=500 vminpu=0.5
"""
DELTA = """\
New Circuit.delta bus1=src basekv=69
New Transformer.t buses=[src a] conns=[delta delta] kvs=[69 4.8] kvas=[5000 5000] xhl=4
New Line.b bus1=a bus2=b r1=0.2 x1=0.3 r0=0.6 x0=0.9 normamps=600
New Load.b bus1=b.1.2 phases=1 conn=delta kv=4.8 kw=500
New Capacitor.stray bus1=b.3 phases=1 kv=2.77 kvar=1
"""


def written(folder, text, name="Master.dss"):
    """A script with voltage bases, as a file."""
    (path := folder / name).write_text(text + BASES)
    return path


def case(feeder, buses, batteries=150, **keys):
    """A scenario with a station at each bus."""
    stations = [
        {"bus": bus, "x_km": 1 + j, "y_km": 2, "batteries": batteries}
        for j, bus in enumerate(buses)
    ]
    return {"feeder": str(feeder), "evs": 100, "stations": stations, **keys}


class Plain:
    """Runs a script as it is. Taps stay where each solve leaves them."""

    def __init__(self, master, buses=(), kv=12.47, conn="wye"):
        allowed, dss.DSS.AllowChangeDir = dss.DSS.AllowChangeDir, False
        self.engine = dss.DSS.NewContext()
        dss.DSS.AllowChangeDir = allowed
        self.circuit, self.run = self.engine.ActiveCircuit, self.engine.Text.Commands
        self.run([f'redirect "{master}"', "set tolerance=1e-8 maxiter=200 maxcontroliter=100"])
        self.run(["solve"])
        for j, bus in enumerate(buses):
            constant = "pf=1 vminpu=0.5 vmaxpu=2 status=fixed"
            self.run([f"new load.s{j} bus1={bus} kv={kv} conn={conn} kw=0 {constant}"])

    def solve(self, station_mw=(), load=1.0, pv=None):
        """Each node's voltage to ground in p.u."""
        self.run([f"load.s{j}.kw={1e3 * mw}" for j, mw in enumerate(station_mw)] + [""])
        self.run([] if pv is None else [f"batchedit pvsystem..* irradiance={pv}"])
        self.run([f"set loadmult={load}", "solve"])
        assert self.circuit.Solution.Converged
        return dict(zip(self.circuit.AllNodeNames, self.circuit.AllBusVmagPu, strict=True))

    def keeps_limits(self, station_mw, load=1.0):
        v_pu = np.array(list(self.solve(station_mw, load).values()))
        lines = self.circuit.PDElements
        loading = zip(lines.AllNames, lines.AllPctNorm(), strict=True)
        worst = max(percent for name, percent in loading if not name.startswith("Capacitor"))
        return v_pu.min() > 0.95 - 1e-6 and v_pu.max() < 1.05 + 1e-6 and worst < 100.001
