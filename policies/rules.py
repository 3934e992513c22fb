"""The rules that every decision must keep, whichever policy made it."""

from collections.abc import Hashable, Mapping, Sized
from dataclasses import dataclass
from math import inf
from numbers import Integral, Real
from pathlib import Path
from time import perf_counter
from traceback import extract_tb
from typing import Any

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import SolverError
from policies.interface import WAIT, Decision, Policy, Snapshot

_KEY_COLUMNS = (
    "policy",
    "evs",
    "alpha",
    "run",
    "error",
    "interval",
    "hour",
    "status",
    "station",
    "metrics",
)


class PolicyError(RuntimeError):
    """Raised when a policy raises an exception or breaks a rule. It is a `RuntimeError`.

    Parameters
    ----------
    *args : str
        The message, which names the policy and what it did.

    Examples
    --------
    >>> import swapsim
    >>> def no_answer(snapshot):
    ...     return None
    >>> try:
    ...     swapsim.solve("paper", no_answer)
    ... except swapsim.PolicyError as error:
    ...     print("no_answer" in str(error))
    True
    """


class _BrokenRule(Exception):
    """Its arguments are the rule's name and what happened."""


@dataclass(frozen=True, eq=False)
class Answer:
    """A decision that keeps the rules, as arrays, and how long it took."""

    decision: Decision
    assignment: Ints
    charge: Ints | None
    charge_mw: Floats | None
    export_mw: Floats | None
    seconds: float

    @property
    def gives_orders(self) -> bool:
        """Whether it says anything of the next interval's charging."""
        return any(given is not None for given in (self.charge, self.charge_mw, self.export_mw))

    def orders_for(self, j: int) -> tuple[float, float, float]:
        """For station j: the most batteries and the most MW to charge, and the MW to feed back."""
        export_mw = 0.0 if self.export_mw is None else self.export_mw.item(j)
        unsaid = 0 if export_mw else inf
        most = unsaid if self.charge is None else self.charge.item(j)
        return most, inf if self.charge_mw is None else self.charge_mw.item(j), export_mw


def ask(name: str, policy: Policy, snapshot: Snapshot) -> Answer:
    """Call a policy and check its decision. If its solvers fail, every EV waits."""
    started = perf_counter()
    try:
        decision = policy(snapshot)
    except SolverError:
        decision = Decision({}, status="solver_failure")
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError):
            raise
        frame = extract_tb(error.__traceback__)[-1]
        where = f"{Path(frame.filename).name}, line {frame.lineno}"
        raise PolicyError(f"policy {name} raised {error!r} at {where}") from error
    seconds = perf_counter() - started
    try:
        if not isinstance(decision, Decision):
            raise _BrokenRule("type", f"it returned {type(decision).__name__}, not a Decision")
        _check_types(decision)
        _check_metrics(decision)
        return Answer(
            decision,
            _assignment(decision, snapshot),
            _charge(decision, snapshot),
            _charge_mw(decision, snapshot),
            _export(decision, snapshot),
            seconds,
        )
    except _BrokenRule as broken:
        rule, detail = broken.args
        raise PolicyError(f"policy {name} broke the {rule} rule: {detail}") from None


def with_metrics(name: str, figures: dict[str, Any], metrics: Mapping[str, Any]) -> dict[str, Any]:
    """A row of results with a policy's own metrics added, none in the place of another column."""
    if taken := sorted(
        {key for key in metrics if key in figures or key in _KEY_COLUMNS or "." in key}
    ):
        raise PolicyError(
            f"policy {name} broke the metrics rule: {taken[0]} is the name of a column or key"
        )
    return figures | {key: float(value) for key, value in metrics.items()}


def _assignment(decision: Decision, snapshot: Snapshot) -> Ints:
    given, ids = decision.assignment, snapshot.ev_ids
    if isinstance(given, Mapping):
        if unknown := sorted(map(repr, given.keys() - set(ids))):
            raise _BrokenRule("known-ids", f"there is no EV {unknown[0]} in the snapshot")
        given = [given.get(ev) for ev in ids]
    stations = _whole_numbers(given, len(ids), "assignment", "EV")
    left = snapshot.stock.tolist()
    for ev, j in enumerate(stations.tolist()):
        if j == WAIT:
            continue
        if not 0 <= j < len(left):
            raise _BrokenRule("known-ids", f"EV {ids[ev]} is sent to an unknown station {j}")
        km, reach_km = snapshot.distance_km.item(ev, j), snapshot.reach_km.item(ev)
        if not km <= reach_km:
            raise _BrokenRule(
                "range",
                f"EV {ids[ev]} can drive {reach_km:.3f} km but is sent {km:.3f} km, to station {j}",
            )
        left[j] -= 1
    if decision.promised and min(left) < 0:
        j = left.index(min(left))
        stock, promised = snapshot.stock[j], snapshot.stock[j] - left[j]
        raise _BrokenRule(
            "stock", f"station {j} has {stock} charged batteries but {promised} are promised"
        )
    return stations


def _charge(decision: Decision, snapshot: Snapshot) -> Ints | None:
    if decision.charge is None:
        return None
    charge = _whole_numbers(decision.charge, len(snapshot.stock), "charge", "station")
    if (charge < 0).any():
        raise _BrokenRule("charge", f"a station cannot charge {charge.min()} batteries")
    return charge


def _charge_mw(decision: Decision, snapshot: Snapshot) -> Floats | None:
    if decision.charge_mw is None:
        return None
    charge_mw = _by_station(decision.charge_mw, snapshot, "charge_mw")
    if not (charge_mw >= 0).all():
        raise _BrokenRule("charge", f"a station cannot be capped at {charge_mw.min():g} MW")
    return charge_mw


def _by_station(given: object, snapshot: Snapshot, field: str) -> Floats:
    try:
        return np.array(given, dtype=float).reshape(snapshot.stock.shape)
    except (TypeError, ValueError, OverflowError):
        raise _BrokenRule("type", f"{field} needs one number for each station") from None


def _export(decision: Decision, snapshot: Snapshot) -> Floats | None:
    if decision.export_mw is None:
        return None
    most_mw = snapshot.equipment.max_export_mw
    export_mw = _by_station(decision.export_mw, snapshot, "export_mw")
    if snapshot.closed is not None:
        export_mw = np.where(snapshot.closed, export_mw.clip(max=most_mw), export_mw)
    for j in np.flatnonzero(~((export_mw >= 0) & (export_mw <= most_mw + 1e-12)))[:1]:
        raise _BrokenRule(
            "export", f"station {j} may feed back 0 to {most_mw[j]:g} MW, not {export_mw[j]:g}"
        )
    return export_mw


def _check_types(decision: Decision) -> None:
    """Of the fields that are only passed on or logged."""
    rule, bound, most = decision.standing_rule, decision.lower_bound, decision.most_served
    for field, fits, what in [
        ("standing_rule", rule is None or callable(rule), "a policy"),
        ("promised", isinstance(decision.promised, Hashable), "True or False"),
        ("status", isinstance(decision.status, Hashable), "text"),
        ("messages", _is_number(decision.messages), "a number"),
        ("lower_bound", bound is None or _is_number(bound), "a number"),
        ("most_served", most is None or _is_number(most), "a number"),
        ("trace", isinstance(decision.trace, Sized), "a list of dicts"),
    ]:
        if not fits:
            found = repr(getattr(decision, field))[:40]
            raise _BrokenRule("type", f"{field} must be {what}, not {found}")


def _is_number(value: Any) -> bool:
    """Also an array of no dimensions, as solvers return."""
    if not isinstance(value, Real | np.generic | np.ndarray):
        return False
    array = np.asarray(value)
    return array.ndim == 0 and array.dtype.kind in "biuf"


def _check_metrics(decision: Decision) -> None:
    if not isinstance(decision.metrics, Mapping):
        raise _BrokenRule("metrics", "they must be a dict from names to numbers")
    for name, value in decision.metrics.items():
        if not isinstance(name, str) or not isinstance(value, Real | np.bool_):
            raise _BrokenRule("metrics", f"{name!r}: {value!r} is not a name with a number")


def _whole_numbers(given: object, length: int, field: str, each: str) -> Ints:
    if not isinstance(given, np.ndarray) or given.dtype.kind not in "iu":
        if not isinstance(given, list | tuple | range | np.ndarray):
            raise _BrokenRule("type", f"{field} is a {type(given).__name__}, not a list")
        for entry in given:
            if isinstance(entry, bool) or not isinstance(entry, Integral | None):
                raise _BrokenRule("type", f"{field} holds {entry!r}, not a whole number")
            if entry is not None and abs(int(entry)) >= 2**63:
                raise _BrokenRule("type", f"{field} holds a number that is too large")
        given = [WAIT if entry is None else entry for entry in given]
    numbers = np.array(given, dtype=np.int64)
    if numbers.shape != (length,):
        raise _BrokenRule("type", f"{field} needs one entry for each {each}, {length} in all")
    return numbers
