"""The little of MATLAB that case files use, interpreted without running anything.

Most distribution cases end in statements that convert ohms to p.u. or kW to MW. Skipping one gives
a feeder that is silently wrong, so whatever is not understood here is refused.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import InputError
from feeders.formats.matlab_values import (
    FUNCTIONS,
    OPERATORS,
    POWERS,
    joined,
    matrix,
    padded,
    shape,
    steps,
)

MOST_CELLS = 50_000_000  # that a script may touch in all

_TOKEN = re.compile(
    r"""(?P<skip>^[ \t]*%\{[ \t]*\n(?s:.*?)^[ \t]*%\}[ \t]*$|[ \t\u00a0]+|[%\#].*|\.\.\..*\n)
      |(?P<number>(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      |(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
      |(?P<text>(?<![\w)\].'])'(?:[^'\n]|'')*'|"[^"\n]*")
      |(?P<sign>\.[*/^']|[=~<>]=|.|\n)""",
    re.VERBOSE | re.MULTILINE,
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_MAY_BE_RAGGED = "gencost"  # its short rows are filled with NaN, since no power flow needs them
_END = ("\n", ";", ",", "")


class _Token(NamedTuple):
    kind: str
    text: str
    at: int
    spaced: bool


def interpret(source: str, name: str, tables: dict[str, dict[str, int]]) -> dict[str, Any]:
    """The variables that a script leaves, by dotted name. Numbers are matrices.

    `tables` holds the functions that only return constants, such as idx_bus.
    """
    if nested := re.search(
        r"(?m)^[ \t]*%\{[ \t]*\n(?:(?![ \t]*%[{}][ \t]*$).*\n)*[ \t]*%\{[ \t]*$", source
    ):
        line = source.count("\n", 0, nested.end()) + 1
        raise InputError(f"{name}, line {line}: a block comment inside another is not understood")
    script = _Script(source, tables)
    try:
        with np.errstate(all="ignore"):
            script.run()
    except (ValueError, IndexError, TypeError, RecursionError) as error:
        at = script.tokens[min(script.next, len(script.tokens) - 1)].at
        line = source.count("\n", 0, at)
        shown = source.split("\n")[line].strip()[:80]
        raise InputError(f"{name}, line {line + 1}: cannot interpret '{shown}': {error}") from None
    return script.variables


def fields_of(struct: str, variables: dict[str, Any]) -> dict[str, Any]:
    """The fields of a struct, among the variables that `interpret` gives."""
    prefix = f"{struct}."
    return {k.removeprefix(prefix): v for k, v in variables.items() if k.startswith(prefix)}


class _Script:
    """A recursive-descent parser that evaluates as it goes."""

    def __init__(self, source: str, tables: dict[str, dict[str, int]]) -> None:
        self.tables, self.next, self.cells = tables, 0, 0
        self.variables: dict[str, Any] = {k: np.array([[v]]) for k, v in _CONSTANTS.items()}
        self.ends: list[int] = []  # what `end` means in each index that is open
        self.ragged = False
        self.tokens: list[_Token] = []
        spaced = False
        for found in _TOKEN.finditer(source):
            if found.lastgroup != "skip":
                self.tokens.append(_Token(found.lastgroup or "", found[0], found.start(), spaced))
            spaced = found.lastgroup == "skip"
        self.tokens += [_Token("sign", "", len(source), False)] * 2

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.next]

    def take(self, *texts: str) -> str:
        """Consume the next token if it is one of these."""
        if (text := self.ahead.text) not in texts:
            return ""
        self.next += 1
        return text

    def expect(self, text: str) -> None:
        if not self.take(text):
            raise ValueError(f"expected {text}")

    def word(self) -> str:
        if self.ahead.kind != "name":
            raise ValueError(f"did not expect '{self.ahead.text.strip() or 'the end'}'")
        return self.take(self.ahead.text)

    def skip_to(self, *texts: str) -> None:
        while self.ahead.text not in (*texts, ""):
            self.next += 1

    def run(self) -> None:
        started = False
        while self.ahead.text and not self.take("return"):
            if self.take(*_END, "end", "endfunction"):
                continue
            if not started and self.take("function"):
                self.skip_to("\n")
            elif self.take("define_constants"):
                for table in self.tables.values():
                    self.define(list(table), table)
            elif self.take("["):
                self.constants()
            else:
                self.assignment()
            started = True
            if self.ahead.text not in _END:
                raise ValueError(f"did not expect '{self.ahead.text}'")

    def constants(self) -> None:
        names = []
        while not self.take("]"):
            names.append(self.take("~") or self.word())
            self.take(",")
        self.expect("=")
        if self.ahead.text not in self.tables:
            raise ValueError(f"only {', '.join(self.tables)} may return several values")
        self.define(names, self.tables[self.word()])

    def define(self, names: list[str], table: dict[str, int]) -> None:
        for name, value in zip(names, table.values(), strict=False):
            self.variables[name] = np.array([[float(value)]])

    def assignment(self) -> None:
        name = self.word()
        if name in self.variables and self.take("("):
            index = self.index(target := self.numbers(name))
            self.expect("=")
            self.variables[name] = _assigned(target, index, self.expression())
            return
        if not self.take("="):
            raise ValueError("only assignments are understood")
        if self.ahead.kind == "text":
            self.variables[name] = self.take(self.ahead.text)[1:-1]
        elif self.take("{"):  # names and labels
            self.skip_to("}")
            self.expect("}")
        elif self.take("struct"):
            if self.take("("):
                self.expect(")")
            self.set_struct(name, {})
        elif fields := fields_of(self.ahead.text, self.variables):
            self.word()
            self.set_struct(name, fields)
        else:
            self.ragged = name.rpartition(".")[2] == _MAY_BE_RAGGED
            self.variables[name] = self.expression()
            self.ragged = False

    def set_struct(self, name: str, fields: dict[str, Any]) -> None:
        for old in fields_of(name, self.variables):
            del self.variables[f"{name}.{old}"]
        self.variables |= {f"{name}.{key}": value for key, value in fields.items()}

    def expression(self, level: int = 0, in_row: bool = False) -> Floats:
        if level == len(OPERATORS):
            return self.signed(in_row)
        value = self.expression(level + 1, in_row)
        if not OPERATORS[level] and self.take(":"):
            step, last = matrix(1), self.expression(level + 1, in_row)
            if self.take(":"):
                step, last = last, self.expression(level + 1, in_row)
            return self.counted(steps(value, step, last))
        while (sign := self.ahead.text) in OPERATORS[level]:
            glued = self.ahead.spaced and not self.tokens[self.next + 1].spaced
            if in_row and sign in ("+", "-") and glued:
                break  # [1 -2] has two cells
            self.next += 1
            value = self.counted(OPERATORS[level][sign](value, self.expression(level + 1, in_row)))
        return value

    def signed(self, in_row: bool) -> Floats:
        if sign := self.take("+", "-"):
            return self.signed(in_row) * (-1.0 if sign == "-" else 1.0)
        if self.take("~"):
            return matrix(self.signed(in_row) == 0)
        value = self.atom(in_row)
        while sign := self.take(*POWERS, "'", ".'"):
            if sign in POWERS:
                direction = -1 if self.take("+", "-") == "-" else 1
                value = POWERS[sign](value, direction * self.atom(in_row))
            else:
                value = value.T
        return value

    def atom(self, in_row: bool) -> Floats:
        if self.ahead.kind == "number":
            return np.array([[float(self.take(self.ahead.text))]])
        if self.take("["):
            return self.counted(self.matrix())
        if self.take("("):
            value = self.expression()
            self.expect(")")
            return value
        if self.ends and self.take("end"):
            return matrix(self.ends[-1])
        name = self.word()
        if name in FUNCTIONS and name not in self.variables:
            self.expect("(")
            arguments = [self.expression()]
            while self.take(","):
                arguments.append(self.expression())
            self.expect(")")
            return self.counted(FUNCTIONS[name](*arguments))
        value = self.numbers(name)
        if not (in_row and self.ahead.spaced) and self.take("("):
            return self.counted(_picked(value, self.index(value)))
        return value

    def matrix(self) -> Floats:
        rows: list[Floats] = []
        cells: list[Floats] = []
        while True:
            if self.ahead.text in (";", "\n", "]"):
                if (row := joined(cells, axis=1)).size:
                    if not self.ragged:  # so that a short row fails on its own line
                        joined([part[:1] for part in (*rows[:1], row)], axis=0)
                    rows.append(row)
                cells = []
                if self.take(";", "\n", "]") == "]":
                    return joined(padded(rows) if self.ragged else rows, axis=0)
            elif not self.take(","):
                cells.append(self.expression(in_row=True))
                if not self.ahead.spaced and self.ahead.text not in (*_END, "]"):
                    raise ValueError(f"did not expect '{self.ahead.text}'")

    def index(self, value: Floats) -> list[Floats | None]:
        """The one or two parts of an index, as written; None for a lone colon."""
        depth, at = 0, self.next
        while (text := self.tokens[at].text) and (depth or text not in (",", ")")):
            depth, at = depth + (text in "([") - (text in ")]"), at + 1
        parts: list[Floats | None] = []
        for size, closing in (
            zip(value.shape, ",)", strict=True) if text == "," else [(value.size, ")")]
        ):
            self.ends.append(size)
            parts.append(None if self.take(":") else self.expression())
            self.ends.pop()
            self.expect(closing)
        return parts

    def numbers(self, name: str) -> Floats:
        if not isinstance(value := self.variables.get(name), np.ndarray):
            raise ValueError(f"{name} is not a number, matrix or function known here")
        return self.counted(value)

    def counted(self, value: Floats) -> Floats:
        self.cells += value.size
        if self.cells > MOST_CELLS:
            raise ValueError("the script computes more than any case file needs")
        return value


def _positions(part: Floats | None, size: int, may_grow: bool = False) -> Ints:
    if part is None:
        return np.arange(size)
    wanted = np.flatnonzero(part.T) + 1 if part.dtype == bool else part.T.ravel()
    if not ((wanted >= 1) & (wanted % 1 == 0) & (may_grow | (wanted <= size))).all():
        raise ValueError(f"an index is not a whole number from 1 to {size}")
    return wanted.astype(int) - 1


def _picked(value: Floats, index: list[Floats | None]) -> Floats:
    if len(index) == 2:
        rows, columns = map(_positions, index, value.shape)
        shape(matrix([len(rows), len(columns)]))
        return value[np.ix_(rows, columns)]
    cells, part = value.T.ravel()[_positions(index[0], value.size)], index[0]
    if part is not None and part.dtype != bool and (1 not in value.shape or 1 not in part.shape):
        return cells.reshape(part.T.shape).T
    return cells.reshape((1, -1) if len(value) == 1 and part is not None else (-1, 1))


def _assigned(target: Floats, index: list[Floats | None], value: Floats) -> Floats:
    """The target with these cells set. It grows to hold them, and [] deletes rows or columns."""
    if len(index) == 1:
        cells = target.T.astype(float).ravel()
        cells[_positions(index[0], target.size)] = value.T.ravel()
        return cells.reshape(target.T.shape).T
    if value.shape == (0, 0) and (index[0] is None or index[1] is None):
        axis = int(index[0] is None)
        return np.delete(target, _positions(index[axis], target.shape[axis]), axis)
    rows, columns = (_positions(*pair, True) for pair in zip(index, target.shape, strict=True))
    sizes = np.maximum(target.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1])
    grown = np.zeros(shape(matrix(sizes)))
    grown[: len(target), : target.shape[1]] = target
    wanted = shape(matrix([len(rows), len(columns)]))
    if value.size != 1 and value.squeeze().shape != tuple(n for n in wanted if n != 1):
        raise ValueError("the sizes do not match")
    grown[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(wanted)
    return grown
