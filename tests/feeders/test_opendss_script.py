"""Scripts as people have them, and as programs that must do nothing but define a circuit."""

import os
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from opendss_cases import BASES, SMALL, Plain, dss, written

from feeders import InputError, load_feeder, power_flow
from feeders.notes import collect_notes
from feeders.opendss import language, script


def loaded(path):
    with collect_notes() as notes:
        return load_feeder(path), " ".join(notes)


def voltages(path):
    return power_flow(loaded(path)[0]).v_pu


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return voltages(written(tmp_path_factory.mktemp("clean"), SMALL))


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    return Plain(written(tmp_path_factory.mktemp("engine"), SMALL)).engine


def test_the_lists_are_the_engines_in_its_order(engine):
    executive = engine.Executive
    commands = [executive.Command(n + 1).lower() for n in range(executive.NumCommands)]
    options = [executive.Option(n + 1).lower() for n in range(executive.NumOptions)]
    assert (language.COMMANDS.words, language.OPTIONS.words) == (commands, options)
    assert language.CLASSES.words == [name.lower() for name in engine.Classes]
    for kind, properties in language.PROPERTIES.items():
        try:
            engine.Text.Command = f"new {kind}.probe"
        except dss.DSSException:  # a control without its element is made all the same
            assert kind.endswith("control") or kind in ("relay", "recloser", "fuse", "sensor")
        names = engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames
        assert properties.words == [name.lower() for name in names], kind


@pytest.mark.parametrize("short", ["k", "kva", "kvar", "vm", "vmax", "x", "r", "cvrv", "%", "n"])
def test_an_abbreviation_means_what_it_does_to_opendss(engine, short):
    def after(name):
        engine.Text.Commands(["clear", "new circuit.c", f"new load.probe {name}=7"])
        return engine.ActiveCircuit.ActiveDSSElement.ToJSON()

    assert after(short) == after(language.PROPERTIES["load"].full(short))


@given(st.text(" \t,=!/ab1.\"'()[]{}", max_size=25))
def test_what_is_written_anew_is_read_the_same_by_opendss(engine, line):
    """So nothing can hide in a value, and come out as another property."""
    arguments = [a._replace(name=f"p{n}") for n, a in enumerate(language.split(line))]
    engine.Parser.CmdString = " ".join(map(str, arguments))
    read = [(engine.Parser.NextParam, engine.Parser.StrValue) for _ in range(len(arguments) + 1)]
    assert read == [(a.name, a.value) for a in arguments] + [("", "")]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_script_from_windows(tmp_path, clean, encoding):
    head, code, *rest = SMALL.splitlines()
    (tmp_path / "My Parts (old)" / "Codes").mkdir(parents=True)
    files = {
        "MASTER.DSS": f'! 40 °C\n{head}\nRedirect "my parts (OLD)\\lines.dss"\n{BASES}'
        "BusCoords missing.csv\nSolve\nShow voltages\nPlot circuit\n",
        "My Parts (old)/Lines.Dss": "\n".join(["redir .\\codes\\WIRE", *rest]),
        "My Parts (old)/Codes/wire.dss": code,
    }
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    feeder, notes = loaded(tmp_path / "MASTER.DSS")
    assert power_flow(feeder).v_pu == pytest.approx(clean, abs=1e-10)  # it has one more Solve
    assert "missing.csv (MASTER.DSS, line 6); show (MASTER.DSS, line 8); plot" in notes


@pytest.mark.parametrize(
    "load",
    [
        "New Load.b 3 b 12.47 900 kvar=300 vminpu=0.5",
        "n object=LOAD.B bus = b, kV = 12.47 // kw=1\nmore kw=(30 30 *)\n~ kvar='300' vminp=.5",
        "New Load.b bus1=b kv=12.47 kw=1\n/* New Load.x\nbus1=b */\nLoad.b.kw=900 kvar=300 vmi=.5",
        "var @size=900 @at=b\nNew Load.b bus1=@at.1.2.3 kv=12.47 kw=@size kvar=300 vminpu=.5",
        "New Load.b bus1=b kv=12.47\nBatchEdit Load.^b kw=900 kvar=300 vminpu=.5",
        "New Load.b bus1=b kv=12.47 kw=1 vminpu=.5\nNew Load.B kw=900 kvar=300",
        "New LoadShape.s npts=2 mult=(file=Sub\\KW.csv) qmult=[300 300] useactual=y\n"
        "New Load.b bus1=b kv=12.47 kw=1 vminpu=.5 yearly=s",
    ],
)
def test_other_ways_to_write_a_load(tmp_path, clean, load):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "kw.csv").write_text("900\n450\n")
    text = SMALL.replace("New Load.b bus1=b kv=12.47 kw=900 kvar=300 vminpu=0.5", load)
    assert voltages(written(tmp_path, text)) == pytest.approx(clean, abs=1e-9)


def test_loading_does_nothing_else(tmp_path, monkeypatch, clean):
    (work := tmp_path / "work").mkdir()
    monkeypatch.chdir(work)
    program = f"""
        New Generator.g bus1=b kv=12.47 kw=0 kvar=0 userm={tmp_path}/lib.so debug=yes
        ~ shaftm=lib.so
        New LoadShape.s npts=1 mult=[1] act=dblsave
        New EnergyMeter.m Line.a 1 save
        New Monitor.m Line.a
        ~ action=save
        Set editor=touch DemandInterval=yes trace=yes recorder=yes log=yes querylog=yes
        Solve mode=yearly number=8760
        sh voltages
        Export voltages {tmp_path}/out.csv
        sa circuit
        DOScmd touch {tmp_path}/ran
        dump
        cd {tmp_path}
        """
    master = written(tmp_path, SMALL + program)
    feeder, notes = loaded(master)
    assert power_flow(feeder).v_pu == pytest.approx(clean, abs=1e-7)
    assert (set(tmp_path.rglob("*")), os.getcwd()) == ({master, work}, str(work))
    passed_on = " ".join(command.text for command in feeder.circuit.script.commands)
    assert not any(word in passed_on for word in ("lib.so", "save", "touch", "yes", "yearly"))
    for skipped in ("usermodel", "debugtrace", "monitor", "set editor", "export", "doscmd"):
        assert skipped in notes


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Nonsense", "'Nonsense' is no command"),
        ("New Lode.x", "'Lode' is no class"),
        ("New Load.x watts=3", "'watts' is no property of a load"),
        ("New Load.x bus1=b kw=lots", "OpenDSS says: Invalid inline math entry"),
        ("New Line.x bus1=b bus2=d linecode=none", "OpenDSS says"),
        ("New Line.x phases=1000000", "phases must be a whole number up to 100"),
        ("MakePosSeq", "'makeposseq' is not supported"),
        ("Redirect nowhere.dss", "there is no file nowhere.dss"),
        ("Redirect MASTER.dss", "the redirects loop"),
        ("Redirect", "redirect needs an argument"),
    ],
)
def test_a_fault_names_its_file_and_line(tmp_path, line, cause):
    (tmp_path / "part.dss").write_text(f"! a comment\n{line}\n")
    with pytest.raises(InputError, match=f"^[^,]*part.dss, line 2: {cause}"):
        loaded(written(tmp_path, SMALL + "Redirect part.dss\n"))


def test_a_script_that_multiplies_is_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(script._MOST_USED, "redirects", 200)
    for n in range(20):
        (tmp_path / f"{n}.dss").write_text(f"Redirect {n + 1}.dss\n" * 9 * (n < 19))
    with pytest.raises(InputError, match="limit of 200 redirects"):
        loaded(tmp_path / "0.dss")
    with pytest.raises(InputError, match="limit of 500,000 lines"):
        loaded(written(tmp_path, "\n" * 500_000))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SMALL + "New Line.tie bus1=b bus2=c\n" + BASES, "meshed, not radial"),
        (SMALL + "New Vsource.other bus1=b basekv=12.47\n" + BASES, "one Vsource of 3 phases"),
        (SMALL, "has no base voltage"),
        (SMALL + "Set VoltageBases=[69]\nCalcV", "Is its level in Set VoltageBases"),
        ("! nothing", "defines no circuit"),
        ("New Circuit.alone\nCalcV", "there are no lines"),
    ],
)
def test_a_circuit_that_cannot_be_planned_on(tmp_path, text, cause):
    (master := tmp_path / "Master.dss").write_text(text)
    with pytest.raises(InputError, match=cause):
        loaded(master)


@pytest.mark.parametrize(
    "opened",
    [
        "Open Line.tie 2",
        "Disable Line.tie",
        "New SwtControl.s SwitchedObj=Line.tie SwitchedTerm=1 normal=open action=open",
        "New SwtControl.s SwitchedObj=Line.tie SwitchedTerm=1 normal=open state=open",
    ],
)
def test_an_open_tie_is_no_loop(tmp_path, clean, opened):
    master = written(tmp_path, f"{SMALL}New Line.tie bus1=b bus2=c switch=y\n{opened}\n")
    assert voltages(master) == pytest.approx(clean, abs=1e-7)


def test_notes_name_what_is_cut_off_and_what_has_no_rating(tmp_path):
    more = "New Line.d bus1=c bus2=d\nNew Line.e bus1=c bus2=e normamps=400\nOpen Line.b 1\n"
    feeder, notes = loaded(written(tmp_path, SMALL + more))
    assert "does not reach bus b;" in notes and "only limit of line d. " in notes
    assert np.isclose(feeder.load_mw.sum(), 1.2)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ("New Line.d phases=1 bus1=c.1 bus2=d.1\nNew Load.d phases=1 bus1=d.2", "feeds node d.2,"),
        ("New Transformer.t buses=[c d] kvs=[12.47 0.6]", "off its base at bus d. Is that level"),
    ],
)
def test_a_likely_slip_is_noted(tmp_path, slip, words):
    assert words in loaded(written(tmp_path, f"{SMALL}{slip}\n"))[1]


def test_without_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    with pytest.raises(InputError, match=r'pip install "\.\[dss\]"'):
        load_feeder(written(tmp_path, SMALL))
