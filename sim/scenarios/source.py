"""A scenario's TOML with the user's overrides, checked against the settings."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np
import pandas as pd
from pydantic import BaseModel, ValidationError

from feeders.errors import InputError, suggestion
from feeders.files.text import read_text
from feeders.formats.sce56 import BUILT_IN as BUILT_IN_FEEDERS
from feeders.network.feeder import Feeder
from feeders.notes import note
from feeders.sizes import MOST
from sim.scenarios.precedence import (
    KeyPath,
    alternatives,
    covers,
    dropped,
    leaves,
    merged,
    path_of,
    reached,
)
from sim.scenarios.settings import Settings

BUILT_IN = ("paper", "day", "day-working", "day-tou", "day-cars")
IN_MEMORY = "(in memory)"  # stands for a feeder that has no file
_PROFILES = ("load", "pv", "price", "demand", "co2")
_LISTS = ("generators", "loads", "outages", "packs")
_PATH_KEYS = [
    *("feeder", "feeder.buses", "feeder.lines", "evs", "stations", "city.roads", "trips.file"),
    *("requests.file", "requests.per_hour.file"),
    *(f"profiles.{name}.file" for name in _PROFILES),
]
Model = TypeVar("Model", bound=BaseModel)


class SavedKeys(dict[str, Any]):
    """Keys that load a scenario again, and which of them a built-in scenario gave."""

    inherited: set[KeyPath]


class Source:
    """The raw keys of a scenario, and where each came from."""

    def __init__(self, scenario: str | Path | Mapping[str, Any]) -> None:
        self.label, self.overridden, self._text = "the scenario", set[str](), ""
        self.station_rows: list[str] = []  # where each station is, if a table lists them
        self._inherited = set(scenario.inherited if isinstance(scenario, SavedKeys) else ())
        if isinstance(scenario, Mapping):
            self.keys: dict[str, Any] = {"name": scenario.get("extends", "scenario")}
            self.keys |= _copied({key: v for key, v in scenario.items() if "." not in str(key)})
        elif isinstance(scenario, str | PathLike):
            self._read(scenario if isinstance(scenario, str) else Path(scenario))
        else:
            kind = type(scenario).__name__
            raise InputError(f"a scenario is a name, a path, a dict or a Scenario, not a {kind}")
        if (base := self.keys.pop("extends", None)) is not None:
            if base not in BUILT_IN:
                raise InputError(f"{self.place('extends')}: {suggestion(str(base), BUILT_IN)}")
            own = set(leaves(self.keys))
            self.keys = merged(Source(base).keys, self.keys)
            self._inherited = set(leaves(self.keys)) - own
        if isinstance(scenario, str) and scenario in BUILT_IN:
            self._inherited = set(leaves(self.keys))
        self._spell_out_frames()

    def _read(self, scenario: str | Path) -> None:
        self.label = str(scenario)
        if scenario in BUILT_IN:
            built_in = files("sim.scenarios") / "builtin" / f"{scenario}.toml"
            self._text = built_in.read_text("utf-8")
        elif not Path(scenario).exists():
            hint = suggestion(Path(scenario).name, BUILT_IN)
            raise InputError(f"{scenario}: no such file or built-in scenario; {hint}")
        else:
            self._text = read_text(Path(scenario), MOST["MB of a scenario"])
        self.keys = self._parse()
        self.keys.setdefault("name", Path(scenario).stem)
        for table, key in path_slots(self.keys):
            path = Path(table[key].replace("\\", "/")).expanduser()
            table[key] = str(Path(scenario).parent / path)

    def portable_keys(self) -> SavedKeys:
        """A copy of the keys that means the same in any working folder."""
        keys = SavedKeys(_copied(self.keys))
        keys.inherited = set(self._inherited)
        for table, key in path_slots(keys):
            table[key] = str(Path(table[key]).absolute())
        return keys

    def _spell_out_frames(self) -> None:
        """Write a DataFrame as the keys that it stands for, so that an override can join them."""
        profiles = self.keys.get("profiles")
        tables = [
            (self.keys, "trips"),
            (self.keys, "requests"),
            (self.keys.get("requests"), "per_hour"),
        ]
        for holder, key in [*tables, *((profiles, name) for name in _PROFILES)]:
            if isinstance(holder, dict) and isinstance(holder.get(key), pd.DataFrame | pd.Series):
                holder[key] = {"file": holder[key]}
        for key in _LISTS:
            if isinstance(frame := self.keys.get(key), pd.DataFrame):
                rows = frame.to_dict("records")
                self.keys[key] = [{k: v for k, v in row.items() if pd.notna(v)} for row in rows]

    def take_objects(self) -> dict[str, Any]:
        """Put a name in the place of each table or feeder in memory, and return them by name."""
        objects = {}
        for dotted, table, key in _slots(self.keys):
            value, what = table[key], dotted.removesuffix(".file")
            if isinstance(value, pd.Series):
                value = value.to_frame(what.split(".")[-1] if value.name is None else value.name)
                table.setdefault("column", str(value.columns[0]))
            if isinstance(value, pd.DataFrame) or is_feeder(value):
                table[key] = IN_MEMORY if dotted == "feeder" else f"({what} in memory)"
                objects[table[key]] = value
        return objects

    def override(self, values: Mapping[str, Any]) -> None:
        """Set dotted keys, in order. In a list, a number picks one table and a name reaches all."""
        self.overridden.update(values)
        set_by: dict[KeyPath, str] = {}
        replaced = {key: self.keys[key] for key in values if key in self.keys}
        for key, value in values.items():
            for holder, path in self._reached(key):
                for other in alternatives(path) if value is not None else ():
                    # Of two alternatives that are given together, only a narrower one displaces.
                    rival = set_by.get((*path[:-1], other), "")
                    if rival.count(".") < key.count("."):
                        holder.pop(other, None)
                holder[path[-1]] = _copied(value)
                set_by = {old: by for old, by in set_by.items() if old[: len(path)] != path}
                set_by[path] = key
            self._inherited = {path for path in self._inherited if not covers(path_of(key), path)}
            self._spell_out_frames()
        for key in [key for key in values if key not in set_by.values()]:
            reason = "a later override replaces it, or there is no entry to set it in"
            note(f"{self.label}, override {key}: it has no effect, since {reason}")
        for key, old in replaced.items():
            if lost := dropped(key, old, self.keys[key]):
                note(
                    f"{self.label}, override {key}: it replaces the whole table, which drops "
                    f"{', '.join(lost)}; to change some keys alone, write each as {key}.KEY"
                )

    def _reached(self, key: str) -> list[tuple[Any, KeyPath]]:
        """The places that an override sets."""
        first, *inner = key.split(".")
        if first == "extends":
            reason = "; name the other scenario instead"
        elif first in _LISTS and inner and first not in self.keys:
            reason = f", since the scenario has no [[{first}]]; set {first} to a list of entries"
        else:
            with suppress(LookupError):
                return list(reached(self.keys, [first, *inner]))
            reason = ""
        raise InputError(f"{self.label}: there is no key {key} to set{reason}")

    def note_unused(self, keys: Sequence[str], reason: str) -> None:
        """Warn of those of these dotted keys that the user has set. A key that several entries of
        a list have gets one warning."""
        own = [path for path in leaves(self.keys) if path not in self._inherited]
        first: dict[str | int, KeyPath] = {}
        for key in map(path_of, keys):
            if key[-1] not in first and (found := [path for path in own if covers(key, path)]):
                first[key[-1]] = found[0][: found[0].index(key[-1]) + 1]
        for path in first.values():
            note(f"{self.place(*path)}: it has no effect, since {reason}")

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
        if not self.overridden.isdisjoint((dotted, general)):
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
                "```": "remove the fence that came with the pasted text",
            }
            hint = "".join(f"; {text}" for sign, text in hints.items() if re.search(sign, line))
            raise InputError(f"{self.label}: not valid TOML: {error}{hint}") from None

    def _explain(
        self, error: ValidationError, model: type[BaseModel], keys: Any, within: Sequence[str]
    ) -> list[str]:
        found: dict[KeyPath, str] = {}
        # A key that takes several types fails once for each; the telling failure comes first.
        for detail in sorted(error.errors(), key=lambda d: d["type"].endswith("_type")):
            path, known = _follow(detail["loc"], model, keys, detail["type"] == "missing")
            if detail["type"].endswith("_type") and any(p[: len(path)] == path for p in found):
                continue
            cause = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
            if detail["type"] == "extra_forbidden":
                cause = f"unknown key; {_hint(path, known)}"
            elif detail["type"] == "int_parsing_size":
                cause = "this is far too large"
            elif detail["type"] == "missing":
                cause = "this key is needed"
            elif not isinstance(detail["input"], dict | list):
                cause += f" (found {detail['input']!r})"
            found.setdefault(path, cause)
        return [f"{self.place(*within, *path)}: {cause}" for path, cause in found.items()]


def path_slots(keys: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each table and key that names a file."""
    for _, table, key in _slots(keys):
        value = table[key]
        named = isinstance(value, str) and not re.fullmatch(r"[-+\d.]*|\(.*in memory\)", value)
        if named and value not in BUILT_IN_FEEDERS:
            yield table, key


def _slots(keys: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    for dotted in _PATH_KEYS:
        *parents, key = dotted.split(".")
        table: Any = keys
        for parent in parents:
            table = table.get(parent) if isinstance(table, dict) else None
        if isinstance(table, dict) and key in table:
            yield dotted, table, key


def is_feeder(value: Any) -> bool:
    """Whether it is a `Feeder` or a pandapower network."""
    return isinstance(value, Feeder) or (
        isinstance(value, Mapping) and "bus" in value and "line" in value
    )


def _copied(value: Any) -> Any:
    """Plain values in new containers. Feeders are shared."""
    if isinstance(value, Mapping) and not is_feeder(value):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_copied, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.copy()
    return str(value) if isinstance(value, PathLike) else value


def _hint(path: KeyPath, known: list[str]) -> str:
    """Where a key belongs, or which was meant."""
    if len(path) > 1 and path[-1] in Settings.model_fields:
        return "put it above the first [table]"
    homes = [
        f"'{table}.{path[-1]}'"
        for table, field in Settings.model_fields.items()
        if any(path[-1] in section.model_fields for section in _sections(field.annotation))
    ]
    return f"did you mean {' or '.join(homes)}?" if homes else suggestion(str(path[-1]), known)


def _follow(
    location: Sequence[str | int], model: type[BaseModel], node: Any, missing: bool
) -> tuple[KeyPath, list[str]]:
    """An error's path without pydantic's names for union members, and the keys allowed there."""
    path: list[str | int] = []
    for depth, part in enumerate(location, 1):
        present = part in range(len(node)) if isinstance(node, list) else False
        present |= isinstance(node, dict) and part in node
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


def _key_lines(text: str) -> Iterator[tuple[KeyPath, int]]:
    """The line of each plainly written key and table."""
    table: KeyPath = ()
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
