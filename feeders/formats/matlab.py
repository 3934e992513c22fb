"""The little of MATLAB that case files use, interpreted without running anything.

Most distribution cases end in statements that convert ohms to p.u. or kW to MW. Skipping one gives
a feeder that is silently wrong, so whatever is not understood here is refused.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from feeders.arrays import Floats
from feeders.errors import InputError

MOST_CELLS = 50_000_000  # that a script may touch in all

_TOKEN = re.compile(
    r"""(?P<skip>^[ \t]*%\{[ \t]*\n(?s:.*?)^[ \t]*%\}[ \t]*$|[ \t\u00a0]+|[%\#].*|\.\.\..*\n)
      |(?P<number>(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      |(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
      |(?P<text>(?<![\w)\]])'(?:[^'\n]|'')*'|"[^"\n]*")
      |(?P<sign>\.[*/^]|.|\n)""",
    re.VERBOSE | re.MULTILINE,
)
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
_OPERATORS: list[dict[str, Callable[[Floats, Floats], Floats]]] = [
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
]
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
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
    script = _Script(source, tables)
    try:
        with np.errstate(all="ignore"):
            script.run()
    except (ValueError, IndexError, RecursionError) as error:
        at = script.tokens[min(script.next, len(script.tokens) - 1)].at
        line = source.count("\n", 0, at)
        shown = source.split("\n")[line].strip()[:80]
        raise InputError(f"{name}, line {line + 1}: cannot interpret '{shown}': {error}") from None
    return script.variables


class _Script:
    """A recursive-descent parser that evaluates as it goes."""

    def __init__(self, source: str, tables: dict[str, dict[str, int]]) -> None:
        self.tables, self.next, self.cells = tables, 0, 0
        self.variables: dict[str, Any] = {k: np.array([[v]]) for k, v in _CONSTANTS.items()}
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
            target = self.numbers(name).copy()
            index = self.index(target)
            self.expect("=")
            target[index] = self.expression()
            self.variables[name] = target
            return
        if not self.take("="):
            raise ValueError("only assignments are understood")
        if self.ahead.kind == "text":
            self.variables[name] = self.take(self.ahead.text)[1:-1]
        elif self.take("{"):  # names and labels
            self.skip_to("}")
            self.expect("}")
        else:
            self.variables[name] = self.expression()

    def expression(self, level: int = 0, in_row: bool = False) -> Floats:
        if level == len(_OPERATORS):
            return self.signed(in_row)
        value = self.expression(level + 1, in_row)
        while (sign := self.ahead.text) in _OPERATORS[level]:
            if (
                in_row
                and level == 0
                and self.ahead.spaced
                and not self.tokens[self.next + 1].spaced
            ):
                break  # [1 -2] has two cells
            self.next += 1
            other = self.expression(level + 1, in_row)
            if other.size > 1 and (sign == "/" or (sign == "*" and value.size > 1)):
                raise ValueError("matrix products are not understood")
            value = self.combine(_OPERATORS[level][sign], value, other)
        return value

    def combine(
        self, operation: Callable[[Floats, Floats], Floats], a: Floats, b: Floats
    ) -> Floats:
        if a.shape != b.shape and min(a.size, b.size) != 1:
            raise ValueError("the sizes do not match")
        return operation(a, b)

    def signed(self, in_row: bool) -> Floats:
        if sign := self.take("+", "-"):
            return self.signed(in_row) * (-1 if sign == "-" else 1)
        value = self.atom(in_row)
        while power := self.take("^", ".^"):
            if power == "^" and value.size > 1:
                raise ValueError("matrix powers are not understood")
            direction = -1 if self.take("+", "-") == "-" else 1
            value = self.combine(np.power, value, direction * self.atom(in_row))
        return value

    def atom(self, in_row: bool) -> Floats:
        if self.ahead.kind == "number":
            return np.array([[float(self.take(self.ahead.text))]])
        if self.take("["):
            return self.matrix()
        if self.take("("):
            value = self.expression()
            self.expect(")")
            return value
        name = self.word()
        if name in _FUNCTIONS and name not in self.variables:
            return _FUNCTIONS[name](self.atom(in_row))
        value = self.numbers(name)
        if not (in_row and self.ahead.spaced) and self.take("("):
            return value[self.index(value)]
        return value

    def matrix(self) -> Floats:
        rows: list[list[float]] = [[]]
        while True:
            if closing := self.take(";", "\n", "]"):
                if rows[-1] and len(rows[-1]) != len(rows[0]):
                    self.next -= 1
                    raise ValueError(
                        f"this row has {len(rows[-1])} cells, the first {len(rows[0])}"
                    )
                if closing == "]":
                    return np.array([row for row in rows if row], dtype=float, ndmin=2)
                rows += [[]] if rows[-1] else []
            elif not self.take(","):
                if (cell := self.expression(in_row=True)).size != 1:
                    raise ValueError("joining matrices is not understood")
                if not self.ahead.spaced and self.ahead.text not in (*_END, "]"):
                    raise ValueError(f"did not expect '{self.ahead.text}'")
                rows[-1].append(cell.item())

    def index(self, matrix: Floats) -> tuple[np.ndarray, ...]:
        rows = self.positions(matrix.shape[0])
        self.expect(",")
        columns = self.positions(matrix.shape[1])
        self.expect(")")
        self.count(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def positions(self, size: int) -> np.ndarray:
        if self.take(":"):
            return np.arange(size)
        ends = [self.position(size)]
        if self.take(":"):
            ends.append(self.position(size))
            return np.arange(ends[0].item(), ends[1].item() + 1)
        return ends[0]

    def position(self, size: int) -> np.ndarray:
        wanted = np.array([size]) if self.take("end") else self.expression().ravel()
        if not ((wanted >= 1) & (wanted <= size) & (wanted % 1 == 0)).all():
            raise ValueError(f"an index is not a whole number from 1 to {size}")
        return wanted.astype(int) - 1

    def numbers(self, name: str) -> Floats:
        if not isinstance(value := self.variables.get(name), np.ndarray):
            raise ValueError(f"{name} is not a number, matrix or function known here")
        self.count(value.size)
        return value

    def count(self, cells: int) -> None:
        self.cells += cells
        if self.cells > MOST_CELLS:
            raise ValueError("the script computes more than any case file needs")
