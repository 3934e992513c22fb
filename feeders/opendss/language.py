"""The words of a script: how OpenDSS splits a line into them, and which of them are allowed."""

import re
import tomllib
from collections.abc import Iterator
from importlib.resources import files
from typing import NamedTuple

from feeders.errors import InputError

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_QUOTED = "|".join(rf"\{a}[^\{b}]*\{b}?" for a, b in _CLOSING.items())
_BARE = r"(?:(?!//)[^ \t,=!])*"
_TOKEN = re.compile(rf"[ \t]*({_QUOTED}|{_BARE})[ \t]*([,=]?)")
_RENAMED = {"kvarlimit": "kvarmax"}  # since the versions for which many scripts were written


class Argument(NamedTuple):
    """`name=value`, or a value alone. OpenDSS reads a value in quotes as an array or a formula."""

    name: str
    value: str
    quoted: bool = False

    def __str__(self) -> str:
        value = in_quotes(self.value) if self.quoted else self.value
        return f"{self.name}={value}" if self.name else value


def in_quotes(text: str) -> str:
    """The text as one value."""
    for opening, closing in _CLOSING.items():
        if closing not in text:
            return opening + text + closing
    raise InputError(f"OpenDSS has no quotes that can hold {text}")


def split(line: str) -> Iterator[Argument]:
    """The arguments of a line. As in OpenDSS, a comment or an empty value ends it."""
    name = ""
    for token, delimiter in (match.groups() for match in _TOKEN.finditer(line)):
        quoted = token[:1] in _CLOSING
        text = token[1:].removesuffix(_CLOSING[token[0]]) if quoted else token
        if not text:
            return
        if delimiter == "=" and not name:
            name = text.lower()
        else:
            yield Argument(name, text, quoted)
            name = ""


class Vocabulary:
    """One list of allowed.toml."""

    def __init__(self, kind: str, listed: str) -> None:
        self._kind, entries = kind, listed.split()
        self.words = [entry.lstrip("-!") for entry in entries]
        self.skipped = {entry[1:] for entry in entries if entry[0] == "-"}
        self._refused = {entry[1:] for entry in entries if entry[0] == "!"}
        # An abbreviation stands for the first word that begins so, unless it is a word itself.
        self._meant = {word[:n]: word for word in self.words[::-1] for n in range(1, len(word))}
        self._meant |= {word: word for word in self.words}
        self._meant |= {old: new for old, new in _RENAMED.items() if new in self.words}

    def full(self, written: str) -> str:
        """The word that OpenDSS would take this for."""
        if (word := self._meant.get(written.lower())) is None:
            raise InputError(f"'{written[:40]}' is no {self._kind}")
        if word in self._refused:
            raise InputError(
                f"'{word}' is not supported, and to skip it would change the circuit; remove it, "
                "or run the script in OpenDSS and use the files that Save Circuit writes"
            )
        return word

    def named(self, arguments: list[Argument]) -> Iterator[Argument]:
        """Each with its full name. A value without one is for the word after the last."""
        position = -1
        for argument in arguments:
            position = self.words.index(self.full(argument.name)) if argument.name else position + 1
            if position == len(self.words):
                raise InputError(f"the value '{argument.value[:40]}' belongs to no {self._kind}")
            yield argument._replace(name=self.full(self.words[position]))


_LISTS = tomllib.loads((files("feeders.opendss") / "allowed.toml").read_text("utf-8"))
COMMANDS = Vocabulary("command of OpenDSS", _LISTS["commands"])
OPTIONS = Vocabulary("option of OpenDSS", _LISTS["options"])
CLASSES = Vocabulary("class of OpenDSS", _LISTS["classes"])
PROPERTIES = {
    kind: Vocabulary(f"property of a {kind}", listed)
    for kind, listed in _LISTS["properties"].items()
}
