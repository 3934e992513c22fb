"""Which of two keys holds, when a file, `extends` and overrides speak of the same thing.

The later one holds. It also displaces the keys that say the same thing in another way.
"""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

KeyPath: TypeAlias = tuple[str | int, ...]  # such as ("stations", 0, "bays")

# In each of these tables, the keys on one side take the place of those on the other.
_ALTERNATIVES = [
    ("stations", {"batteries"}, {"batteries_per_ev"}),
    ("stations", {"x_km", "y_km"}, {"lat", "lon"}),
    ("requests", {"per_hour"}, {"file"}),
    ("charging", {"curve"}, {"taper_above_soc"}),
    ("outages", {"station"}, {"generator"}),
]


def alternatives(path: KeyPath) -> Iterator[str]:
    """The keys beside this one that it displaces."""
    for table, one, other in _ALTERNATIVES:
        if path[0] == table and all(isinstance(part, int) for part in path[1:-1]):
            yield from other if path[-1] in one else one if path[-1] in other else ()


def path_of(dotted: str) -> KeyPath:
    """The parts of a dotted key."""
    return tuple(int(part) if part.isdecimal() else part for part in dotted.split("."))


def covers(outer: KeyPath, inner: KeyPath) -> bool:
    """Whether setting one key also sets the other, as `stations.bays` does `stations.0.bays`."""
    unnumbered = tuple(part for part in inner if isinstance(part, str))
    return outer in (inner[: len(outer)], unnumbered[: len(outer)])


def merged(base: Mapping[str, Any], own: Mapping[str, Any], at: KeyPath = ()) -> dict[str, Any]:
    """A file's keys on top of those that it extends. Tables merge, and lists are replaced."""
    given = [key for key in own if own[key] is not None]
    displaced = {other for key in given for other in alternatives((*at, key))}
    keys = {key: value for key, value in base.items() if key not in displaced}
    for key, value in own.items():
        both = isinstance(value, dict) and isinstance(keys.get(key), dict)
        keys[key] = merged(keys[key], value, (*at, key)) if both else value
    return keys


def dropped(name: str, old: Any, new: Any) -> list[str]:
    """The keys that are lost when one table replaces another, and not said in another way."""
    if type(old) is not dict or type(new) is not dict:
        return []
    said = {*new, *(other for key in new for other in alternatives((name, key)))}
    return [f"{name}.{key}" for key in old if key not in said and old[key] is not None]


def followed_by(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Two sets of overrides as one, without the earlier ones that no longer hold."""
    replaced = list(map(path_of, later))
    for path in [path_of(key) for key in later if later[key] is not None]:
        replaced += [(*path[:-1], other) for other in alternatives(path)]
    kept = [key for key in earlier if not any(covers(path, path_of(key)) for path in replaced)]
    return {key: earlier[key] for key in kept} | dict(later)


def reached(node: Any, parts: list[str], at: KeyPath = ()) -> Iterator[tuple[Any, KeyPath]]:
    """Each table or list that holds a dotted key, with the key's full path. In a list, a number
    picks one table and a name reaches them all. Raises LookupError if there is no such place."""
    if isinstance(node, list) and not parts[0].isdecimal():
        for j, table in enumerate(node):
            yield from reached(table, parts, (*at, j))
        return
    key: Any = int(parts[0]) if isinstance(node, list) else parts[0]
    if not (type(node) is dict or (isinstance(node, list) and key < len(node))):
        raise LookupError(key)  # a number, or a feeder or table in memory, has no keys
    if len(parts) == 1:
        yield node, (*at, key)
    else:
        inner = node[key] if isinstance(node, list) else node.setdefault(key, {})
        yield from reached(inner, parts[1:], (*at, key))


def leaves(node: Any, at: KeyPath = ()) -> Iterator[KeyPath]:
    """The path of each key that has a value. A list of numbers is one value."""
    if type(node) is dict and node:
        for key, value in node.items():
            yield from leaves(value, (*at, key))
    elif isinstance(node, list) and node and isinstance(node[0], dict):
        for j, table in enumerate(node):
            yield from leaves(table, (*at, j))
    elif node is not None:
        yield at
