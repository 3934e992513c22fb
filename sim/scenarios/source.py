"""A scenario's TOML with the user's overrides, checked against the settings."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from feeders.errors import InputError, suggestion
from feeders.files.text import read_text
from feeders.formats.sce56 import BUILT_IN as BUILT_IN_FEEDERS
from sim.scenarios.settings import Settings

BUILT_IN = ("paper", "day", "day-tou")
MOST_MB = 2
_PATH_KEYS = [
    *("feeder", "evs", "stations", "city.roads", "trips.file"),
    *(f"profiles.{name}.file" for name in ("load", "pv", "price", "demand")),
]
Model = TypeVar("Model", bound=BaseModel)


class Source:
    """The raw keys of a scenario, and where each came from."""

    def __init__(self, scenario: str | Path) -> None:
        self.label, self._overridden = str(scenario), set[str]()
        self.station_rows: list[str] = []  # where each station is, if a table lists them
        if scenario in BUILT_IN:
            self._text = (files("sim.scenarios") / "builtin" / f"{scenario}.toml").read_text(
                "utf-8"
            )
        elif not Path(scenario).exists():
            hint = suggestion(Path(scenario).name, BUILT_IN)
            raise InputError(f"{scenario}: no such file or built-in scenario; {hint}")
        else:
            self._text = read_text(Path(scenario), MOST_MB)
        self.keys = self._parse()
        self.keys.setdefault("name", Path(scenario).stem)
        for table, key in path_slots(self.keys):
            table[key] = str(
                Path(scenario).parent / Path(table[key].replace("\\", "/")).expanduser()
            )
        if (base := self.keys.pop("extends", None)) is not None:
            if base not in BUILT_IN:
                raise InputError(f"{self.place('extends')}: {suggestion(str(base), BUILT_IN)}")
            self.keys = _merge(Source(base).keys, self.keys)

    def override(self, values: Mapping[str, Any]) -> None:
        """Set dotted keys. In a list, a number picks one table and a name reaches them all."""
        self._overridden.update(values)
        for key, value in values.items():
            try:
                _assign(self.keys, key.split("."), str(value) if isinstance(value, Path) else value)
            except (TypeError, IndexError, AttributeError):
                raise InputError(f"{self.label}: there is no key {key} to set") from None

    def validate(self, model: type[Model], keys: Any, *within: str) -> Model:
        """The keys as settings, or an error with all that is wrong."""
        try:
            return model.model_validate(keys)
        except ValidationError as error:
            raise InputError(*self._explain(error, model, keys, within)) from None

    def place(self, *path: str | int) -> str:
        """The start of a message about a key."""
        dotted = ".".join(map(str, path))
        general = ".".join(part for part in path if isinstance(part, str))
        if not path:
            return self.label
        if self.station_rows and path[0] == "stations" and len(path) > 1:
            return ", column ".join([self.station_rows[int(path[1])], *map(str, path[2:3])])
        if not self._overridden.isdisjoint((dotted, general)):
            return f"{self.label}, override {dotted}"
        lines = dict(_key_lines(self._text))
        line = next((lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in lines), None)
        return f"{self.label}, line {line}, {dotted}" if line else f"{self.label}, {dotted}"

    def _parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self._text)
        except (ValueError, RecursionError) as error:
            found = re.search(r"line (\d+)", str(error))
            line = self._text.split("\n")[int(found[1]) - 1] if found else ""
            hints = {
                r"\\": "write paths with / or in 'single quotes'",
                "[\u201c\u201d\u2018\u2019]": "use straight quotes",
                "\u00a0": "replace the non-breaking space",
                r"=\s*\d+,\d": "use a decimal point",
            }
            hint = "".join(f"; {text}" for sign, text in hints.items() if re.search(sign, line))
            raise InputError(f"{self.label}: not valid TOML: {error}{hint}") from None

    def _explain(
        self, error: ValidationError, model: type[BaseModel], keys: Any, within: Sequence[str]
    ) -> list[str]:
        found: dict[tuple[str | int, ...], str] = {}
        # A key that takes several types fails once for each; the telling failure comes first.
        for detail in sorted(error.errors(), key=lambda d: d["type"].endswith("_type")):
            path, known = _follow(detail["loc"], model, keys, detail["type"] == "missing")
            if detail["type"].endswith("_type") and any(p[: len(path)] == path for p in found):
                continue
            cause = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
            if detail["type"] == "extra_forbidden":
                stray = len(path) > 1 and path[-1] in Settings.model_fields
                hint = (
                    "put it above the first [table]" if stray else suggestion(str(path[-1]), known)
                )
                cause = f"unknown key; {hint}"
            elif detail["type"] == "missing":
                cause = "this key is needed"
            elif not isinstance(detail["input"], dict | list):
                cause += f" (found {detail['input']!r})"
            found.setdefault(path, cause)
        return [f"{self.place(*within, *path)}: {cause}" for path, cause in found.items()]


def path_slots(keys: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each table and key that names a file."""
    for dotted in _PATH_KEYS:
        *parents, key = dotted.split(".")
        table: Any = keys
        for parent in parents:
            table = table.get(parent) if isinstance(table, dict) else None
        value = table.get(key) if isinstance(table, dict) else None
        if _is_path(value):
            yield table, key


def absolute_override(key: str, value: Any) -> Any:
    """An override that means the same in any working folder."""
    return Path(value).absolute() if key in _PATH_KEYS and _is_path(value) else value


def _is_path(value: Any) -> bool:
    if isinstance(value, str):
        return value not in BUILT_IN_FEEDERS and not re.fullmatch(r"[-+\d.]*", value)
    return isinstance(value, Path)


def _merge(base: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    both = {k for k in own if isinstance(own[k], dict) and isinstance(base.get(k), dict)}
    return {**base, **{k: _merge(base[k], v) if k in both else v for k, v in own.items()}}


def _assign(node: Any, path: list[str], value: Any) -> None:
    if isinstance(node, list) and not path[0].isdigit():
        for table in node:
            _assign(table, path, value)
        return
    key: Any = int(path[0]) if isinstance(node, list) else path[0]
    if len(path) == 1:
        node[key] = deepcopy(value)
    else:
        _assign(node[key] if isinstance(node, list) else node.setdefault(key, {}), path[1:], value)


def _follow(
    location: Sequence[str | int], model: type[BaseModel], node: Any, missing: bool
) -> tuple[tuple[str | int, ...], list[str]]:
    """An error's path without pydantic's names for union members, and the keys allowed there."""
    path: list[str | int] = []
    for depth, part in enumerate(location, 1):
        present = part in node if isinstance(node, dict) else isinstance(part, int)
        if present or (missing and depth == len(location)):
            path.append(part)
            node = node[part] if present else None
            if depth < len(location) and isinstance(part, str) and part in model.model_fields:
                model = next(_sections(model.model_fields[part].annotation), model)
    return tuple(path), list(model.model_fields)


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if (
        isinstance(annotation, type)
        and not get_args(annotation)
        and issubclass(annotation, BaseModel)
    ):
        yield annotation
    for inner in get_args(annotation):
        yield from _sections(inner)


def _key_lines(text: str) -> Iterator[tuple[tuple[str | int, ...], int]]:
    """The line of each plainly written key and table."""
    table: tuple[str | int, ...] = ()
    seen: dict[str, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]", line):
            table = tuple(header[2].split("."))
            if header[1] == "[[":
                seen[header[2]] = seen.get(header[2], -1) + 1
                table += (seen[header[2]],)
            yield table, number
        elif key := re.match(r"\s*([\w.-]+)\s*=", line):
            yield (*table, *key[1].split(".")), number
