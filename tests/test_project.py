import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from fnmatch import fnmatch
from importlib import import_module

import networkx as nx
import pytest
from helpers import LAYERS, ROOT

from experiments.studies import STUDIES


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    banned = {*LAYERS[LAYERS.index(layer) + 1 :]}
    banned |= {"simpy"} if layer in ("feeders", "policies") else set()
    banned |= {"matplotlib"} if layer != "experiments" else set()
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) else []
            assert banned.isdisjoint(name.split(".")[0] for name in names), path


def test_a_wheel_would_hold_every_data_file():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    patterns = ["*.py", "*.pyc", *project["tool"]["setuptools"]["package-data"]["*"]]
    for path in (path for layer in LAYERS for path in (ROOT / layer).rglob("*") if path.is_file()):
        assert any(fnmatch(path.name, pattern) for pattern in patterns), path


@pytest.mark.parametrize(
    ("layer", "groups"),
    [
        ("feeders", "conic files network opf opendss formats"),
        ("experiments", "figures running reports bench studies cli"),
    ],
)
def test_groups_import_only_earlier_groups(layer, groups):
    order = groups.split()
    for position, group in enumerate(order):
        later = tuple(f"{layer}.{name}" for name in order[position + 1 :])
        for path in (ROOT / layer / group).rglob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            assert not [n for n in nodes if (getattr(n, "module", None) or "").startswith(later)], (
                path
            )


@pytest.mark.parametrize("name", [name for names in STUDIES.values() for name in names])
def test_studies_use_public_names_only(name):
    for node in ast.walk(ast.parse((ROOT / "experiments" / "studies" / f"{name}.py").read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in LAYERS:
            assert node.module in LAYERS
            assert {alias.name for alias in node.names} <= set(import_module(node.module).__all__)


def test_every_library_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [names for extra, names in project["optional-dependencies"].items() if extra != "test"]
    declared = set(re.findall(r"[\w-]+", str([project["dependencies"], extras]).lower()))
    imported = set()
    for path in (path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            imported |= (
                {alias.name for alias in node.names} if isinstance(node, ast.Import) else set()
            )
            imported |= {node.module} if isinstance(node, ast.ImportFrom) else set()
    libraries = {name.split(".")[0] for name in imported} - {
        "swapsim",
        *LAYERS,
        *sys.stdlib_module_names,
    }
    assert {
        {"PIL": "pillow", "dss": "dss-python"}.get(name, name) for name in libraries
    } <= declared


def modules():
    paths = [ROOT / "swapsim.py", *(p for layer in LAYERS for p in (ROOT / layer).rglob("*.py"))]
    names = (".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths)
    return {
        name.removesuffix(".__init__"): ast.parse(path.read_text(encoding="utf-8"))
        for name, path in zip(names, paths, strict=True)
    }


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for type checkers, count too."""
    trees, graph = modules(), nx.DiGraph()
    for name, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                graph.add_edges_from((name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                for inner in (f"{node.module}.{alias.name}" for alias in node.names):
                    graph.add_edge(name, inner if inner in trees else node.module)
    assert [sorted(c) for c in nx.strongly_connected_components(graph) if len(c) > 1] == []


@pytest.mark.skipif(os.name != "posix" or not shutil.which("make"), reason="needs make and a shell")
def test_make_names_too_old_a_python_and_then_works_with_a_newer(tmp_path):
    """The stand-in for Python runs the real check of its version, and only notes the installs."""
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / ".venv").mkdir()

    def make(version):
        (python := tmp_path / "python").write_text(
            f"#!{sys.executable}\nimport sys\nsys.version_info = {version}\n"
            "exec(sys.argv[2]) if sys.argv[1] == '-c' else print('ran', *sys.argv[1:])\n"
        )
        python.chmod(0o755)
        command = ["make", ".venv/product", f"PYTHON={python}", f"BIN={tmp_path}"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    old = make((3, 10))
    assert old.returncode and "Python 3.11 or later" in old.stderr and "ran" not in old.stdout
    assert "ran -m venv --clear .venv" in make((3, 12)).stdout
    assert (tmp_path / ".venv" / "product").exists()


def test_the_zone_database_is_declared():
    assert "tzdata" in str(
        tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    )
