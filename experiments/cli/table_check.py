"""What `swapsim check` prints: TOML that can be pasted, with the first values as comments."""

import json
import os
import re
from pathlib import Path
from typing import Any

from sim.scenarios.readings import describe_tables, stated_layout
from sim.scenarios.scenario import Scenario


def tables_as_toml(scenario: Scenario, folder: Path) -> str:
    """Paths are written from `folder`. A table that takes no layout is all comment."""
    blocks = []
    for table in describe_tables(scenario):
        lines = [f"{key} = {_toml(value)}" for key, value in table["layout"].items()]
        if stated := stated_layout(scenario.settings, table.get("key", "")):
            file = Path(stated.model_dump()["file"])
            if not file.is_absolute() or file.is_relative_to(folder.absolute()):
                file = Path(os.path.relpath(file, folder))
            lines = [f"[{table['key']}]", f"file = {_toml(file.as_posix())}", *lines]
        else:
            lines = [f"# {line}" for line in [table["file"], *lines]]
        first = [f"#   {line}" for line in table["first"] or ["none"]]
        blocks.append("\n".join([*lines, "# The first values:", *first]))
    return "\n\n".join(blocks) or "# This scenario reads no table."


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = [key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key) for key in value]
        pairs = (f"{key} = {_toml(item)}" for key, item in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    whole = isinstance(value, float) and value.is_integer()
    return json.dumps(int(value) if whole else value, ensure_ascii=False)
