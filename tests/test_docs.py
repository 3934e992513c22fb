import doctest
import inspect
import json
import re
import shlex
import tomllib
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from helpers import LAYERS, ROOT
from numpydoc.docscrape import NumpyDocString

from docs.scripts import api
from experiments.cli import parser as cli
from sim import load_scenario
from sim.scenarios import settings
from sim.scenarios.source import _sections

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = import_module("swapsim").__all__


def text(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_notebook_is_the_tutorial_and_prints_what_it_shows(swapsim, capsys):
    cells = [c for c in json.loads(text("tutorial.ipynb"))["cells"] if c["cell_type"] == "code"]
    names = {"__name__": "example"}
    assert ["".join(c["source"]) for c in cells] == re.findall(
        r"(?s)```python\n(.*?)\n```", text("tutorial.md")
    )
    assert max(len(cell["source"]) for cell in cells) < 30
    for cell in cells:
        exec("".join(cell["source"]), names)
        printed = capsys.readouterr().out
        assert printed == "".join(line for out in cell["outputs"] for line in out.get("text", []))
        assert printed in text("tutorial.md")
    assert names["figure"].get_figwidth() == 3.5
    assert Path("reserve.pdf").stat().st_size > 0


def test_the_citation_has_the_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if p.stem != "tutorial"], ids=lambda page: page.name
)
def test_examples_run(swapsim, starter, page):
    names = {"__name__": "example"}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.S):
        commands = [
            shlex.split(line, comments=True)[1:]
            for line in code.splitlines()
            if line.startswith("swapsim ")
        ]
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path("example.toml").write_text(code)
            assert load_scenario("example.toml").warnings == []
        for words in commands:
            assert swapsim(*words)[0] == 0 if language == "sh" else cli._parser().parse_args(words)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_reference_has_every_key_with_its_default():
    rows = {
        key: row
        for row in text("scenario.md").splitlines()
        if row.startswith("| `")
        for key in re.findall("`(.*?)`", row.split("|")[1])
    }
    fields = dict(settings.Settings.model_fields)
    for table, field in settings.Settings.model_fields.items():
        for section in _sections(field.annotation):
            fields.pop(table, None)
            fields |= {f"{table}.{key}": inner for key, inner in section.model_fields.items()}
    assert rows.keys() == {*fields, "extends", "stations", "feeder"}
    for key, field in fields.items():
        if not field.is_required() and field.default not in (None, {}):
            assert f"`{field.default}`" in rows[key].split("|")[3], key


def test_the_public_names_are_the_documented_ones():
    offered = [name for package in LAYERS for name in import_module(package).__all__]
    documented = " ".join(api.GROUPS.values()).split()
    assert sorted(offered) == sorted(PUBLIC) == sorted(documented)


def test_the_api_page_is_current():
    assert text("api.md") == api.page(), "run: python -m docs.scripts.api"


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_explains_each_parameter_and_has_an_example(name):
    thing, sections = api.public(name), NumpyDocString(api.docstring(name))
    explained = [n.lstrip("*") for entry in sections["Parameters"] for n in entry.name.split(", ")]
    assert any(line.startswith(">>> ") for line in sections["Examples"])
    assert all(entry.desc for entry in sections["Parameters"] + sections["Attributes"])
    if inspect.isfunction(thing):
        assert explained == list(inspect.signature(thing).parameters)
        assert sections["Returns"] or sections["Yields"]
    elif name in ("Day", "Decision"):  # users make these; swapsim makes the other classes
        assert explained == list(inspect.signature(thing).parameters)
    elif inspect.isclass(thing):
        assert explained or sections["Attributes"]


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstrings_example_prints_what_it_shows(name, tmp_path, monkeypatch, short_conditions):
    monkeypatch.chdir(tmp_path)
    texts = [api.docstring(name), *map(inspect.getdoc, api.members(name).values())]
    example = doctest.DocTestParser().get_doctest("\n\n".join(texts), {}, name, None, None)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    plt.close("all")
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text(encoding="utf-8"))
    assert {*linked, "index.md"} == {page.name for page in PAGES[1:]}


def test_the_example_policy_is_the_starters_and_short():
    code = (ROOT / "experiments" / "cli" / "template" / "my_policy.py").read_text()
    assert code in text("writing-a-policy.md")
    assert len(code.splitlines()) < 20
