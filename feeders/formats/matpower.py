"""MATPOWER case files, version 2, as `.m` or `.mat`."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.text import read_bytes, read_text
from feeders.formats.matlab import fields_of, interpret
from feeders.formats.pandapower import voltage_limits
from feeders.network.feeder import DEFAULT_PRICE_PER_MWH, Bus, Feeder, Generator, Line
from feeders.network.topology import build_feeder
from feeders.notes import note
from feeders.sizes import MOST

MOST_MB = MOST["MB of a MATPOWER file"]


def _numbered(names: str, *numbers: int) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What MATPOWER's index functions return, in their order. Columns count from 1.
_INDEX = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        *range(1, 5), *range(1, 18),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
        "PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        *range(1, 12), *range(14, 20), 12, 13, 20, 21,
    ),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN", *range(1, 11)),
    "idx_cost": _numbered(
        "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", 1, 2, *range(1, 6)
    ),
}  # fmt: skip
_VOLTAGE_HELD, _SLACK, _ISOLATED = 2, 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_REFUSED = re.compile(r"dcline|\w+3p|\w+_dc|branch_\w+_asym|tcsc|svc|ssc|vsc")
_OPF_EXTENSIONS = re.compile(r"A|N|reserves|if|softlims")
_PER_PHASE = re.compile(
    r"%.*\b(?:single|per)[- ]phase\s+(?:MW|kW|power(?![- ]*flow))", re.IGNORECASE
)


def read_m(path: Path) -> Feeder:
    """A case script, with its unit conversions carried out."""
    source = read_text(path, MOST_MB)
    fields = _case_of(interpret(source, str(path), _INDEX), source, path)
    feeder = _convert(fields, str(path))
    says_so = _PER_PHASE.search(source)
    if says_so and not _is_a_third(fields["baseMVA"]):
        note(f"{path}: power is read as three-phase; if it is for one phase, set grid.per_phase")
        return feeder
    return replace(feeder, per_phase=bool(says_so))


def _case_of(variables: dict[str, Any], source: str, path: Path) -> dict[str, Any]:
    """The struct that the function returns, or else mpc, the only case, or separate matrices."""
    cases = [name.removesuffix(".bus") for name in variables if name.endswith(".bus")]
    header = re.search(r"^[ \t]*function\b([^=%\n]*)=", source, re.MULTILINE)
    for name in [*re.findall(r"\w+", header[1] if header else ""), "mpc"]:
        if name in cases:
            return fields_of(name, variables)
    if len(cases) > 1:
        raise InputError(f"{path}: holds the cases {', '.join(cases)}; call the right one mpc")
    return fields_of(cases[0], variables) if cases else variables


def read_mat(path: Path) -> Feeder:
    """A case saved by MATLAB or Octave, as a struct or as separate matrices."""
    from scipy.io import loadmat

    data = read_bytes(path, MOST_MB)
    try:
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(f"{path}: not a readable MAT-file ({error}); save it with -v7") from None
    structs = [value for value in variables.values() if isinstance(value, dict) and "bus" in value]
    if len(structs) > 1:
        raise InputError(f"{path}: holds {len(structs)} cases; save one to a file")
    fields = structs[0] if structs else variables
    feeder = _convert(fields, str(path))
    if _is_a_third(fields["baseMVA"]):
        note(f"{path}: baseMVA is a third of a whole; if power is per phase, set grid.per_phase")
    return feeder


def _is_a_third(base_mva: Any) -> bool:
    base = float(np.ravel(base_mva)[0])
    return bool(base % 1) and abs(3 * base - round(3 * base)) < 1e-6


def _convert(fields: dict[str, Any], name: str) -> Feeder:
    base = _matrix(fields, "baseMVA", 1, name)[0, 0]
    bus, branch = _matrix(fields, "bus", 13, name), _matrix(fields, "branch", 11, name)
    gen = _matrix(fields, "gen", 10, name)
    ids = np.concatenate([bus[:, 0], branch[:, 0], branch[:, 1], gen[:, 0]])
    if not 1e-6 < base < 1e6:
        raise InputError(f"{name}: baseMVA must be a positive number, not {base:g}")
    if not np.isfinite(ids).all() or (ids % 1).any():
        raise InputError(f"{name}: bus numbers in bus, branch and gen must be whole numbers")
    if unmodelled := [key for key in fields if _REFUSED.fullmatch(key) and np.any(fields[key])]:
        raise InputError(
            f"{name}: {', '.join(unmodelled)}: DC, unbalanced and FACTS parts are not modelled"
        )

    kinds = {int(number): kind for number, kind in bus[:, :2].tolist()}
    off = {number for number, kind in kinds.items() if kind == _ISOLATED}
    if off:
        note(f"{name}: left out the buses marked isolated: {', '.join(map(str, sorted(off)))}")
    for ignored in _ignored(fields, gen, branch):
        note(f"{name}: {ignored} are not modelled, so an optimum may break them")
    if "branch_g" in fields or "internal" in fields:  # from pandapower's to_mpc
        bus[:, [12, 11]] = [voltage_limits(name, *pair) for pair in bus[:, [12, 11]].tolist()]
    buses = [
        Bus(int(number), pd, qd, gs, bs, v_min_pu=v_min, v_max_pu=v_max)
        for number, _, pd, qd, gs, bs, *_, v_max, v_min in bus[:, :13].tolist()
        if number not in off
    ]
    leaks = np.ravel(fields.get("branch_g", np.zeros(len(branch))))
    if len(leaks) != len(branch):
        raise InputError(f"{name}: branch_g needs one value for each branch")
    lines = [
        Line(int(f), int(t), r / base, x / base, g * base, b * base, tap or 1.0, rate or inf, shift)
        for (f, t, r, x, b, rate, _, _, tap, shift, on), g in zip(
            branch[:, :11].tolist(), leaks.tolist(), strict=True
        )
        if on and off.isdisjoint((f, t))
    ]
    costs = _costs(fields, len(gen), name)
    return build_feeder(name, buses, lines, list(_generators(name, gen, costs, kinds)))


def _ignored(fields: dict[str, Any], gen: Floats, branch: Floats) -> Iterator[str]:
    """The limits that only MATPOWER's OPF would keep."""
    angles = np.abs(branch[branch[:, 10] != 0, 11:13])
    if ((angles > 0) & (angles < 360)).any():
        yield "the limits on angle differences, ANGMIN and ANGMAX,"
    if gen.shape[1] >= 16 and (gen[:, 10] != gen[:, 11]).any():
        yield "the generators' capability curves, PC1 to QC2MAX,"
    for key in sorted({key.split(".")[0] for key in fields}):
        if _OPF_EXTENSIONS.fullmatch(key):
            yield f"the constraints and costs in mpc.{key}"


def _generators(
    name: str, gen: Floats, costs: list[list[float]], kinds: dict[int, float]
) -> Iterator[Generator]:
    supplied = set()
    for row, (square, linear, constant) in zip(gen[:, :10].tolist(), costs, strict=True):
        number, p, q, q_max, q_min, v, _, status, p_max, p_min = row
        kind = kinds.get(bus := int(number))
        if status > 0 and kind != _ISOLATED:
            held = v if kind in (_VOLTAGE_HELD, _SLACK) else None
            substation = kind == _SLACK and bus not in supplied
            supplied.add(bus)
            if substation and q_min == q_max:
                note(f"{name}: the substation has no reactive range, which is read as no limit")
                q_min, q_max = -inf, inf
            if p_min < 0 == p_max and bool(q_min) != bool(q_max) and not substation:
                note(f"{name}: the dispatchable load at bus {bus} stays at its set point")
                p_min = p_max = p
                q_min = q_max = q = p * (q_min or q_max) / row[9]  # at its constant power factor
                square = linear = constant = 0.0
            limits = p_min, p_max, q_min, q_max
            yield Generator(bus, *limits, square, linear, constant, p, q, held, substation)


def _costs(fields: dict[str, Any], count: int, name: str) -> list[list[float]]:
    """Each generator's quadratic, linear and constant cost, in $ an hour."""
    if not np.size(fields.get("gencost", [])):
        note(f"{name}: no costs are given, so power costs {DEFAULT_PRICE_PER_MWH:g} $/MWh")
        return [[0.0, DEFAULT_PRICE_PER_MWH, 0.0]] * count
    table, costs, problems = _matrix(fields, "gencost", 1, name), [], []
    if missing := max(count - len(table), 0):
        note(
            f"{name}: gencost has {len(table)} rows for {count} generators, so the others cost "
            f"{DEFAULT_PRICE_PER_MWH:g} $/MWh"
        )
    if np.nan_to_num(table[count:, 4:]).any():
        problems.append("gencost prices reactive power, which is not modelled")
    for number, row in enumerate(table[:count].tolist(), 1):
        if (terms := _cost_terms(row)) is None:
            note(
                f"{name}: gencost row {number} is unfinished, so that generator costs "
                f"{DEFAULT_PRICE_PER_MWH:g} $/MWh"
            )
            costs.append([0.0, DEFAULT_PRICE_PER_MWH, 0.0])
        elif row[0] == _PIECEWISE and (line := _straight_line(terms)):
            costs.append([0.0, *line])
        elif row[0] == _POLYNOMIAL and not any(terms[:-3]):
            costs.append([0.0, 0.0, 0.0, *terms][-3:])
        else:
            problems.append(f"gencost row {number}: only linear and quadratic costs are modelled")
    if problems:
        raise InputError(*(f"{name}: {problem}" for problem in problems))
    return costs + [[0.0, DEFAULT_PRICE_PER_MWH, 0.0]] * missing


def _cost_terms(row: list[float]) -> list[float] | None:
    """The NCOST coefficients of a row of gencost, or its NCOST points of MW and $ an hour. None
    if some are missing, which for points also shows as power that does not rise."""
    if len(row) < 4 or row[3] not in range(len(row)):
        return None
    count = int(row[3]) * (2 if row[0] == _PIECEWISE else 1)
    if len(terms := row[4 : 4 + count]) < count or np.isnan(terms).any():
        return None
    if row[0] == _PIECEWISE:
        steps_mw = np.diff(terms[::2])
        if not (len(steps_mw) and ((steps_mw > 0).all() or (steps_mw < 0).all())):
            return None
    return terms


def _straight_line(points: list[float]) -> tuple[float, float] | None:
    """The slope and intercept of a piecewise cost, unless it bends."""
    mw, cost = np.reshape(points, (-1, 2)).T
    slopes = np.diff(cost) / np.diff(mw)
    if not np.allclose(slopes, slopes[0], rtol=1e-9):
        return None
    return float(slopes[0]), float(cost[0] - slopes[0] * mw[0])


def _matrix(fields: dict[str, Any], key: str, columns: int, name: str) -> Floats:
    try:
        matrix = np.array(fields[key], dtype=float, ndmin=2)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{name}: there is no matrix mpc.{key}; is it a MATPOWER case?") from None
    if matrix.ndim != 2 or matrix.shape[1] < columns or not len(matrix):
        raise InputError(f"{name}: mpc.{key} needs at least one row of {columns} columns")
    if len(rows := np.flatnonzero(np.isnan(matrix[:, :columns]).any(axis=1))) and key != "gen":
        raise InputError(f"{name}: mpc.{key} row {rows[0] + 1} holds NaN")
    return matrix
