"""Follow a master file through its redirects, and keep only the commands that define a circuit.

A script is a program, which can write files, start programs and load libraries. So OpenDSS never
sees it. It gets commands that are written anew, in full, from the words that allowed.toml allows.
"""

import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from feeders.errors import InputError
from feeders.files.text import decode, read_bytes
from feeders.notes import collect_notes, note
from feeders.opendss.language import (
    CLASSES,
    COMMANDS,
    OPTIONS,
    PROPERTIES,
    Argument,
    in_quotes,
    split,
)
from feeders.sizes import MOST

MOST_MB = MOST["MB of an OpenDSS script"]
MOST_DEPTH = 30
_MOST_USED = {
    "lines": MOST["lines of an OpenDSS script"],
    "characters": MOST_MB * 10**6,
    "redirects": 5_000,
    "solves": 200,
}
# OpenDSS takes memory or time in proportion to these properties.
_LARGEST = {"npts": 10**6, "numharm": 1000} | dict.fromkeys(
    ["phases", "nphases", "nconds", "windings", "numsteps", "seasons", "numallociterations"], 100
)
_DATA_FILES = ("csvfile", "sngfile", "dblfile", "pqcsvfile")


class Command(NamedTuple):
    """What OpenDSS is told, and the file and line that it comes from."""

    text: str
    place: str


@dataclass(eq=False)
class Script:
    """A master file and all that it reads."""

    name: str
    commands: list[Command] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    rated: set[str] = field(default_factory=set)  # the objects that are given a `normamps`
    shaped: set[str] = field(default_factory=set)  # the classes that are given a shape over time


def read_script(master: Path) -> Script:
    """The commands that are allowed. A note says what was skipped."""
    reader = _Reader(master)
    reader.follow(master)
    if reader.skipped:
        kinds = [
            f"{what} ({places[0]}{_and_more(places)})" for what, places in reader.skipped.items()
        ]
        note(f"{master}: only what defines the circuit is run. Skipped: {'; '.join(kinds)}")
    if again := reader.redefined:
        note(f"{again[0]} is defined again, which edits it{_and_more(again)}")
    return reader.script


def _and_more(places: list[str]) -> str:
    return f", and {len(places) - 1:,} more like it" if len(places) > 1 else ""


class _PlacedError(InputError):
    """It names its file and line already."""


class _Reader:
    """Keeps the state that OpenDSS would: the folder, the variables and the active object."""

    def __init__(self, master: Path) -> None:
        self.script = Script(str(master))
        self.skipped: dict[str, list[str]] = {}
        self.redefined: list[str] = []
        self._open: list[Path] = []
        self._used: Counter[str] = Counter()
        self._defined: set[str] = set()
        self._variables: dict[str, Argument] = {}
        self._folder, self._path, self._line = master.parent, master, 0
        self._class = self._object = ""

    @property
    def _place(self) -> str:
        return f"{self._path}, line {self._line}"

    def follow(self, path: Path) -> None:
        """Read one file of commands."""
        if path.resolve() in self._open:
            raise InputError(f"the redirects loop, since {path} is being read already")
        if len(self._open) == MOST_DEPTH:
            raise InputError(f"redirects are nested more than {MOST_DEPTH} deep")
        self._open.append(path.resolve())
        self._folder = path.parent
        for number, line in _outside_block_comments(self._lines(path)):
            self._path, self._line = path, number
            try:
                if arguments := [self._substituted(argument) for argument in split(line)]:
                    self._interpret(*arguments)
            except _PlacedError:
                raise
            except InputError as error:
                raise _PlacedError(f"{self._place}: {error}") from None
        self._open.pop()

    def _interpret(self, first: Argument, *others: Argument) -> None:
        rest = list(others)
        if first.name:  # Class.name.property=value, or property=value for the active object
            target, _, name = first.name.rpartition(".")
            if target:
                self._select(target)
            self._define("edit", [first._replace(name=name), *rest])
            return
        match command := COMMANDS.full(first.value):
            case _ if command in COMMANDS.skipped:
                self._skip(command)
            case "more" | "m" | "~":
                self._define("edit", rest)
            case "set":
                self._set(rest)
            case "solve" | "calcvoltagebases" | "allocateloads":
                self._set(rest if command == "solve" else [])
                self._use("solves", 1)
                self._pass_on(command)
            case "clear" | "clearall":
                self._defined.clear()
                self._pass_on("clear")
            case "makebuslist" | "reprocessbuses" | "setloadandgenkv":
                self._pass_on(command)
            case "var":
                self._variables |= {argument.name: argument for argument in rest}
            case _ if not rest:
                raise InputError(f"{command} needs an argument")
            case "new" | "edit" | "batchedit":
                self._select(rest[0].value)
                self._define(command, rest[1:])
            case "select":
                self._select(rest[0].value)
            case "open" | "close" | "enable" | "disable":
                self._select(rest[0].value)
                if self._class not in CLASSES.skipped:
                    self._pass_on(command, self._target, *rest[1:])
            case "setkvbase":
                self._pass_on(command, *rest)
            case "redirect" | "compile":
                self._redirect(rest[0].value, stay_there=command == "compile")
            case "cd":
                self._change_folder(rest[0].value)
            case "buscoords" | "latlongcoords":
                self._read_coordinates(rest[0].value, north_first=command == "latlongcoords")
            case "setbusxy":
                self._place_bus(rest)

    def _select(self, written: str) -> None:
        """Make `Class.name` the active object. A name alone is of the latest class."""
        kind, dot, name = written.partition(".")
        if dot:
            self._class = "circuit" if kind.lower() == "circuit" else CLASSES.full(kind)
        self._object = name if dot else written

    @property
    def _target(self) -> str:
        if not self._class:
            raise InputError("no object is named, as in Line.name")
        return in_quotes(f"{self._class}.{self._object}")

    def _define(self, command: str, arguments: list[Argument]) -> None:
        """Pass on the allowed properties of the active object."""
        target, kept = self._target, []
        if self._class == "circuit":  # its properties are those of its source
            self._class, self._object = "vsource", "source"
            target = target if command == "new" else self._target
        if self._class in CLASSES.skipped:
            self._skip(self._class)
            return
        properties, whole_name = PROPERTIES[self._class], f"{self._class}.{self._object}".lower()
        if command == "new" and "enabled" in properties.words:  # it is part of the circuit
            if whole_name in self._defined:  # EPRI's OpenDSS warns, and dss-python would stop
                self.redefined.append(f"{self._place}: {whole_name}")
                command = "edit"
            self._defined.add(whole_name)
        for argument in properties.named(arguments):
            name, value, _ = argument
            saves = (self._class, name) == ("loadshape", "action") and value[0] not in "nN"
            if name in properties.skipped or saves:
                self._skip(f"{name} of a {self._class}")
                continue
            kept.append(self._with_full_path(_within_bounds(argument)))
            if name == "normamps":
                self.script.rated.add(whole_name)
            elif name in ("daily", "yearly", "duty"):
                self.script.shaped.add(self._class)
        self._pass_on(command, target, *kept)

    def _set(self, arguments: list[Argument]) -> None:
        for option in OPTIONS.named(arguments):
            if option.name in OPTIONS.skipped:
                self._skip(f"set {option.name}")
            elif option.name == "datapath":
                self._change_folder(option.value)
            else:
                self._pass_on("set", self._with_full_path(_within_bounds(option)))

    def _with_full_path(self, argument: Argument) -> Argument:
        """A value may name a file of numbers, as in csvfile=a.csv or mult=(file=a.csv column=2)."""
        if argument.name in _DATA_FILES:
            return Argument(argument.name, self._data_file(argument.value), quoted=True)
        if "=" in argument.value and (inner := list(split(argument.value))) and inner[0].name:
            inner[0] = Argument(inner[0].name, self._data_file(inner[0].value), quoted=True)
            return argument._replace(value=" ".join(map(str, inner)))
        return argument

    def _data_file(self, written: str) -> str:
        path = self._file(written)
        if path.stat().st_size > MOST_MB * 10**6:
            raise InputError(f"{path} is larger than the limit of {MOST_MB} MB")
        self.script.files.append(path)
        return str(path.absolute())

    def _redirect(self, written: str, stay_there: bool) -> None:
        self._use("redirects", 1)
        before = self._folder
        self.follow(self._file(written))
        self._folder = self._folder if stay_there else before

    def _change_folder(self, written: str) -> None:
        if (folder := _find(self._folder, written)) and folder.is_dir():
            self._folder = folder
        else:
            self._skip(f"the missing folder {written}")

    def _read_coordinates(self, written: str, north_first: bool) -> None:
        if (path := _find(self._folder, written)) is None:
            self._skip(f"the missing file of coordinates {written}")
            return
        for line in self._lines(path):
            row = list(split(line))
            self._place_bus([*row[:1], *row[2:0:-1]] if north_first else row)

    def _place_bus(self, row: list[Argument]) -> None:
        with suppress(ValueError):  # a header, or an empty line
            bus, x, y = (argument.value for argument in row[:3])
            self.script.coordinates[bus.lower()] = float(x), float(y)

    def _file(self, written: str) -> Path:
        path = _find(self._folder, written) or _find(self._folder, f"{written}.dss")
        if path is None or not path.is_file():
            raise InputError(f"there is no file {written} in {self._folder.absolute()}")
        return path

    def _lines(self, path: Path) -> list[str]:
        with collect_notes():  # a legacy code page is usual here, and shows only in comments
            text = decode(read_bytes(path, MOST_MB), path, stray_nuls=True)[0]
        self._use("characters", len(text))
        self._use("lines", text.count("\n") + 1)
        self.script.files.append(path)
        return text.split("\n")

    def _substituted(self, argument: Argument) -> Argument:
        """With the value of its variable, as in kw=@size or bus1=@bus.1.2."""
        name, dot, nodes = argument.value.partition(".")
        if (known := self._variables.get(name.lower())) is None:
            return argument
        self._use("characters", len(known.value))
        return Argument(argument.name, known.value + dot + nodes, known.quoted or argument.quoted)

    def _use(self, what: str, amount: int) -> None:
        self._used[what] += amount
        if self._used[what] > _MOST_USED[what]:
            raise InputError(f"{self.script.name} passes the limit of {_MOST_USED[what]:,} {what}")

    def _pass_on(self, *words: str | Argument) -> None:
        self.script.commands.append(Command(" ".join(map(str, words)), self._place))

    def _skip(self, what: str) -> None:
        self.skipped.setdefault(what, []).append(f"{self._path.name}, line {self._line}")


def _outside_block_comments(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each line with its number. A block begins at the start of a line, and takes whole lines."""
    inside = False
    for number, line in enumerate(lines, 1):
        inside = inside or line.lstrip().startswith("/*")
        if not inside:
            yield number, line
        inside = inside and "*/" not in line


def _within_bounds(argument: Argument) -> Argument:
    name, value, _ = argument
    if name in _LARGEST and not (
        re.fullmatch(r"\s*\d+\.?0*\s*", value) and float(value) <= _LARGEST[name]
    ):
        raise InputError(f"{name} must be a whole number up to {_LARGEST[name]:,}, not {value}")
    return argument


def _find(folder: Path, written: str) -> Path | None:
    """The file or folder that Windows would find: with either slash, and in any letter case."""
    path = folder
    for part in Path(written.strip().replace("\\", "/")).parts:
        if not os.path.exists(path / part):
            names = sorted(os.listdir(path)) if os.path.isdir(path) else []
            part = next((name for name in names if name.lower() == part.lower()), "")
        if not part:
            return None
        path /= part
    return path
