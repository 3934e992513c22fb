"""A pandapower network's tables as plain rows, from its JSON or from memory.

pandapower's own decoder imports the modules that a file names, so it is never used.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feeders.errors import InputError
from feeders.files.text import parse_json, read_text
from feeders.sizes import MOST


class NetElement(dict[str, Any]):
    """A row without its empty cells. A missing value that is needed is an error with its place."""

    def __init__(self, place: str, index: int, cells: Mapping[str, Any]) -> None:
        super().__init__({k: v for k, v in cells.items() if v is not None and v == v})
        self.place, self.index = place, index

    def __missing__(self, key: str) -> None:
        raise InputError(f"{self.place}: {key} has no value")


class Net:
    """Tables of elements, and single settings such as the frequency."""

    def __init__(self, name: str, content: Mapping[str, Any]) -> None:
        self.name = name
        self.tables: dict[str, list[NetElement]] = {}
        self.settings: dict[str, Any] = {}
        for key, value in content.items():
            if key.startswith(("res_", "_")):
                continue
            if hasattr(value, "columns"):
                cells = value.astype(object).where(value.notna(), None)
                self._add(key, list(value.columns), list(value.index), cells.to_numpy().tolist())
            elif isinstance(value, dict) and str(value.get("_class")).endswith("DataFrame"):
                frame = value["_object"]
                frame = parse_json(frame, Path(name)) if isinstance(frame, str) else frame
                if "data" in frame:
                    self._add(key, frame["columns"], frame["index"], frame["data"])
                elif key in ("bus", "poly_cost") or any(str(c).endswith("bus") for c in frame):
                    raise InputError(f"{name}: the table {key} is not as to_json writes it")
            else:
                self.settings[key] = (
                    value.get("_object", value) if isinstance(value, dict) else value
                )
        if re.match(r"[01]\.", str(self.settings.get("version"))) or self._has("load", "p_kw"):
            raise InputError(
                f"{name}: this is from pandapower 1, which gives power in kW; convert it with "
                "pandapower.to_json(pandapower.from_json(old), new)"
            )
        self.options: Mapping[str, Any] = self.settings.get("user_pf_options") or {}
        if not self.tables.get("bus"):
            raise InputError(f"{name}: there is no bus table; is it a pandapower network?")

    def live(self, table: str) -> list[NetElement]:
        """The elements of a table that are in service."""
        return [row for row in self.tables.get(table, []) if row.get("in_service", True)]

    def _has(self, table: str, column: str) -> bool:
        return any(column in row for row in self.tables.get(table, []))

    def _add(self, key: str, columns: list[str], index: list[int], data: list[list[Any]]) -> None:
        self.tables[key] = [
            NetElement(f"{self.name}: {key} {i}", i, dict(zip(columns, row, strict=True)))
            for i, row in zip(index, data, strict=True)
        ]


def json_content(path: Path) -> Mapping[str, Any]:
    """What `pandapower.to_json` wrote."""
    content = parse_json(read_text(path, MOST["MB of a pandapower file"]), path)
    content = content.get("_object", content) if isinstance(content, dict) else content
    content = parse_json(content, path) if isinstance(content, str) else content
    if not isinstance(content, dict):
        raise InputError(f"{path}: this JSON holds no pandapower network")
    return content
