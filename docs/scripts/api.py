"""Run `python -m docs.scripts.api` to write docs/api.md from the public docstrings."""

import ast
import inspect
import textwrap
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

from numpydoc.docscrape import NumpyDocString

from policies import interface

PAGE = Path(__file__).parents[2] / "docs" / "api.md"
GROUPS = {
    "Running": "solve run sweep score site size host hosting_capacity Day make_env agent_policy",
    "Reading results": "Results load_results report write_report",
    "Figures": "plot_costs plot_day plot_map plot_voltage_profile plot_convergence plot_feeder "
    "figure_style",
    "Inputs": "load_scenario Scenario load_feeder Feeder power_flow InputError",
    "Policies": "load_policy Snapshot Decision WAIT PolicyError",
}
WITH_PUBLIC_METHODS = ("Day", "Results")
INTRODUCTION = """\
# The public API

<!-- Written by `python -m docs.scripts.api`. Edit the docstrings instead. -->

`import swapsim` offers every name on this page, and `help()` shows the same text. These names keep
working in every later release. So do the attributes that the manual mentions, the commands and
their flags, the scenario keys and the output columns. Everything else is internal. The scripts in
`experiments/studies` use only public names, and are examples to copy.

The names can also be imported from the packages `feeders`, `policies`, `sim` and `experiments`. A
module of yours that you `import` must not have one of those four names. A script, a data folder
or a policy file, as in `"policies.py:Mine"`, may."""


def public(name: str) -> Any:
    """The object that `swapsim` offers under this name."""
    packages = map(import_module, ("feeders", "policies", "sim", "experiments"))
    return next(getattr(package, name) for package in packages if name in package.__all__)


def docstring(name: str) -> str:
    """Python keeps no docstring for a constant, so that of `WAIT` is read from its source."""
    if name != "WAIT":
        return inspect.getdoc(public(name)) or ""
    statements = ast.parse(inspect.getsource(interface)).body
    text = next(b for a, b in pairwise(statements) if ast.unparse(a).startswith("WAIT ="))
    return inspect.cleandoc(ast.literal_eval(ast.unparse(text)))


def members(name: str) -> dict[str, Any]:
    """The public methods and properties of a class, by names such as `Day.step`."""
    own = vars(public(name)) if name in WITH_PUBLIC_METHODS else {}
    return {f"{name}.{key}": member for key, member in own.items() if not key.startswith("_")}


def page() -> str:
    """The whole page, in Markdown."""
    blocks = [INTRODUCTION]
    for title, names in GROUPS.items():
        blocks.append(f"## {title}")
        for name in names.split():
            blocks += [f"### `{name}`", *_entry(f"swapsim.{name}", public(name), docstring(name))]
            for label, member in members(name).items():
                blocks += [f"#### `{label}`", *_entry(label, member, inspect.getdoc(member) or "")]
    return "\n\n".join(blocks) + "\n"


def _entry(label: str, thing: Any, text: str) -> list[str]:
    """The paragraphs, tables and code that describe one name."""
    sections = NumpyDocString(text)
    blocks = ["\n".join(sections[part]) for part in ("Summary", "Extended Summary")]
    if inspect.isfunction(thing) or (sections["Parameters"] and not _is_error(thing)):
        call = textwrap.fill(label + _signature(thing), 80, subsequent_indent="    ")
        blocks.insert(0, f"```text\n{call}\n```")
    for part in ("Parameters", "Attributes"):
        if sections[part]:
            rows = [f"| {part.removesuffix('s')} | Type | Meaning |", "| --- | --- | --- |"]
            for names, kind, meaning in sections[part]:
                quoted = ", ".join(f"`{name}`" for name in names.split(", "))
                rows.append(f"| {quoted} | {kind} | {' '.join(meaning)} |")
            blocks.append("\n".join(rows))
    for part in ("Returns", "Yields", "Raises"):
        for _, kind, meaning in sections[part]:
            blocks.append(f"**{part}** `{kind}`. {' '.join(meaning)}".strip())
    if sections["Examples"]:
        blocks.append("\n".join(["```pycon", *sections["Examples"], "```"]))
    return [block for block in blocks if block]


def _is_error(thing: Any) -> bool:
    return isinstance(thing, type) and issubclass(thing, Exception)


def _signature(function: Any) -> str:
    """Without `self`, and without annotations, since the table gives each type in words."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
