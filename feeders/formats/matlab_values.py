"""MATLAB's functions and operators on matrices, as far as case files use them.

Each raises ValueError for what it cannot do, or what would be too large.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from feeders.arrays import Floats

MOST_CELLS = 5_000_000  # of one matrix


def matrix(value: Any) -> Floats:
    """Any numbers, with two dimensions. Truth values stay so, since they index differently."""
    array = np.array(value, ndmin=2)
    return array if array.dtype == bool else array.astype(float)


def shape(*sizes: Floats) -> tuple[int, int]:
    """The rows and columns that arguments such as those of zeros ask for."""
    counts = np.concatenate([size.ravel() for size in sizes])
    if len(counts) > 2 or not (counts >= 0).all() or not counts[0] * counts[-1] <= MOST_CELLS:
        raise ValueError("this is no size for a matrix")
    return int(counts[0]), int(counts[-1])


def steps(first: Floats, step: Floats, last: Floats) -> Floats:
    """first:step:last"""
    count = np.floor((last - first) / step + 1e-10).clip(-1) + 1
    return first + step * np.arange(shape(matrix(1), count)[1])


def joined(parts: list[Floats], axis: int) -> Floats:
    """Side by side, or with axis 0 one below the other."""
    parts = [part for part in parts if part.size] or [np.zeros((0, 0))]
    sizes = [part.shape[1 - axis] for part in parts]
    if (odd := next((size for size in sizes if size != sizes[0]), None)) is not None:
        what = "this row has {} cells" if axis == 0 else "a part has {} rows"
        raise ValueError(f"{what.format(odd)}, the first {sizes[0]}")
    shape(matrix([1, sum(part.size for part in parts)]))
    return np.concatenate(parts, axis)


def padded(rows: list[Floats]) -> list[Floats]:
    """The rows, filled up with NaN to the length of the longest."""
    width = max((row.shape[1] for row in rows), default=0)
    shape(matrix([sum(map(len, rows)), width]))
    return [joined([row, np.full((len(row), width - row.shape[1]), np.nan)], 1) for row in rows]


def _by_cell(operation: Callable[..., Any], a: Floats, b: Floats) -> Floats:
    if a.shape != b.shape and 1 not in (a.size, b.size):
        raise ValueError("the sizes do not match")
    return matrix(operation(a.astype(float), b.astype(float)))


def _product(a: Floats, b: Floats) -> Floats:
    if 1 in (a.size, b.size):
        return _by_cell(np.multiply, a, b)
    if a.shape[1] != b.shape[0]:
        raise ValueError("the sizes do not match")
    shape(matrix([a.size, b.shape[1]]))
    return a.astype(float) @ b


def _by_number(operation: Callable[..., Any], both: bool, a: Floats, b: Floats) -> Floats:
    if b.size != 1 or (both and a.size != 1):
        raise ValueError("matrix division and powers are not understood")
    return _by_cell(operation, a, b)


def _along(reduce: Callable[..., Any], pair: Any, a: Floats, b: Floats | None = None) -> Floats:
    if b is not None:
        return _by_cell(pair, a, b) if pair else matrix(reduce(a, int(b.item()) - 1, keepdims=True))
    return matrix(reduce(a, 1 if len(a) == 1 else 0, keepdims=True))


def _repeated(a: Floats, *sizes: Floats) -> Floats:
    shape(matrix(shape(*sizes)) * a.shape)
    return np.tile(a, shape(*sizes))


def _found(a: Floats) -> Floats:
    return matrix(np.flatnonzero(a.T) + 1).reshape((1, -1) if len(a) == 1 else (-1, 1))


def _cellwise(operations: dict[str, Any]) -> dict[str, Callable[..., Floats]]:
    return {sign: partial(_by_cell, operation) for sign, operation in operations.items()}


# From the loosest to the tightest. Ranges bind between comparisons and sums.
OPERATORS: list[dict[str, Callable[..., Floats]]] = [
    _cellwise({"|": np.logical_or}),
    _cellwise({"&": np.logical_and}),
    _cellwise({"==": np.equal, "~=": np.not_equal, "<": np.less, ">": np.greater})
    | _cellwise({"<=": np.less_equal, ">=": np.greater_equal}),
    {},
    _cellwise({"+": np.add, "-": np.subtract}),
    _cellwise({".*": np.multiply, "./": np.divide})
    | {"*": _product, "/": partial(_by_number, np.divide, False)},
]
POWERS = _cellwise({".^": np.power}) | {"^": partial(_by_number, np.power, True)}
_OF_EACH_CELL = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos,
    "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "floor": np.floor,
    "ceil": np.ceil,
}  # fmt: skip
FUNCTIONS: dict[str, Callable[..., Floats]] = {
    **{name: lambda a, f=f: f(a.astype(float)) for name, f in _OF_EACH_CELL.items()},
    "ones": lambda *sizes: np.ones(shape(*sizes)),
    "zeros": lambda *sizes: np.zeros(shape(*sizes)),
    "eye": lambda *sizes: np.eye(*shape(*sizes)),
    "repmat": _repeated,
    "size": lambda a, n=None: matrix(a.shape if n is None else a.shape[int(n.item()) - 1]),
    "length": lambda a: matrix(max(a.shape) if a.size else 0),
    "numel": lambda a: matrix(a.size),
    "find": _found,
    "sum": partial(_along, np.sum, None),
    "min": partial(_along, np.min, np.fmin),
    "max": partial(_along, np.max, np.fmax),
}
