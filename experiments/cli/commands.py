"""What each command does. Results go to stdout; progress, warnings and errors to stderr."""

import json
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from experiments.reports.console import paragraph
from experiments.reports.overview import as_text, has_scorecard, scorecard_of, side_by_side
from feeders.errors import InputError, SolverError
from feeders.notes import collect_notes, note
from policies.rules import PolicyError

MOST_BUSES_PRINTED = 60

# Each command imports its own parts, as Matplotlib and the workers take a while to load.


def carry_out(arguments: Namespace) -> int:
    """Run a command, and turn what goes wrong into a message and an exit code."""
    try:
        return _COMMANDS[arguments.command](arguments)
    except InputError as error:
        print("\n".join(f"error: {line}" for line in str(error).split("\n")), file=sys.stderr)
        return 2
    except (PolicyError, SolverError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("error: out of memory; use fewer EVs, hours or --jobs", file=sys.stderr)
        return 1


def _keys(arguments: Namespace) -> dict[str, list[Any]]:
    keys: dict[str, list[Any]] = {}
    for key, values in [("evs", arguments.evs), ("alpha", arguments.alpha), *arguments.set]:
        if values is not None and keys.setdefault(key, values) is not values:
            raise InputError(f"{key} is given twice")
    return keys


def _single_keys(arguments: Namespace) -> dict[str, Any]:
    keys = _keys(arguments)
    if several := [key for key, values in keys.items() if len(values) != 1]:
        raise InputError(f"{several[0]} takes one value here; for several, use swapsim sweep")
    return {key: values[0] for key, values in keys.items()}


def _out(arguments: Namespace) -> Path:
    name = re.sub(r"[^\w.-]+", "_", Path(getattr(arguments, "scenario", "")).stem)
    return arguments.out or Path("results") / f"{arguments.command}-{name}".strip("-")


def _workers(arguments: Namespace) -> dict[str, Any]:
    return {key: getattr(arguments, key) for key in ("runs", "seed", "jobs", "scheduler")} | {
        "progress": True
    }


def _policies(arguments: Namespace, always: Iterable[str] = ()) -> Any:
    """Each policy by its label, which is its name unless it is given as LABEL=NAME."""
    from experiments.running.arguments import DEFAULT_POLICIES

    named = {name: name for name in always}
    for text in arguments.policy or ([] if named else DEFAULT_POLICIES):
        found = re.fullmatch(r"([^=(]+)=(.+)", text, re.DOTALL)
        labelled = found and not Path(text.partition(".py:")[0] + ".py").is_file()
        label, name = found.groups() if found and labelled else (text, text)
        if label in named and label not in always:
            raise InputError(f"the policy {label} is listed twice")
        named[label] = name
    return named


def _solve(arguments: Namespace) -> int:
    from experiments.running.arguments import whole_number
    from sim import load_scenario, solve

    with redirect_stdout(sys.stderr):  # a user's policy may print
        scenario = load_scenario(arguments.scenario, **_single_keys(arguments))
        outcome = solve(scenario, arguments.policy, seed=whole_number("seed", arguments.seed, 0))
    if arguments.json:
        print(json.dumps(outcome.to_json() | {"warnings": scenario.warnings}, allow_nan=False))
    else:
        rows = [{"policy": outcome.policy} | outcome.figures()]
        print(side_by_side(rows, False, list(outcome.decision.metrics)).text())
        served = zip(scenario.station_names, outcome.counts, strict=True)
        print(paragraph("Served: " + ", ".join(f"{count} at {name}" for name, count in served)))
        for breach in outcome.broken_limits:
            print(paragraph(f"Broken limit: {breach}"))
        if (judge := scenario.feeder.solved_by) and outcome.grid.status == "ok":
            print(paragraph(f"The answer holds in {judge}. It is not proved optimal."))
    return int(outcome.status == "solver_failure")


def _run(arguments: Namespace) -> int:
    from experiments import report, run

    out, policies, keys = _out(arguments), _policies(arguments), _single_keys(arguments)
    options = {"seed": arguments.seed, "overrides": keys, "out": out, "progress": True}
    print(as_text(run(arguments.scenario, policies, **options)))
    print(f"\nMore measures, and the figures: {report(out)}")
    return 0


def _sweep(arguments: Namespace) -> int:
    from experiments import report, sweep
    from policies.builtin import BUILT_IN

    policies = _policies(arguments, BUILT_IN if arguments.command == "compare" else ())
    options = {"vary": _keys(arguments), "baseline": arguments.baseline, **_workers(arguments)}
    results = sweep(arguments.scenario, policies, out=(out := _out(arguments)), **options)
    ranks = arguments.command == "compare" and has_scorecard(results)
    print(as_text(results, [scorecard_of(results)] if ranks else None))
    print(f"\nMore measures, and the figures: {report(out)}")
    return int(results.manifest["failed"] > 0)


def _score(arguments: Namespace) -> int:
    from experiments import report, score

    results = score(_policies(arguments), out=(out := _out(arguments)), **_workers(arguments))
    print(f"{as_text(results)}\n\nThe figure, and the table as LaTeX: {report(out)}")
    return int(results.manifest["failed"] > 0)


def _plan(arguments: Namespace) -> int:
    import experiments

    question, out = getattr(experiments, arguments.command), _out(arguments)
    flag = "stations" if arguments.command == "site" else "target"
    options = {flag: getattr(arguments, flag), "overrides": _single_keys(arguments), "out": out}
    with redirect_stdout(sys.stderr):  # a user's policy may print
        results = question(arguments.scenario, arguments.policy, **options, **_workers(arguments))
    page, manifest = experiments.report(out), results.manifest
    if arguments.json:
        rest = {key: manifest[key] for key in ("findings", "warnings")}
        stations = json.loads(results.stations.to_json(orient="records"))
        print(json.dumps({"stations": stations} | manifest["answer"] | rest, allow_nan=False))
    else:
        print(f"{as_text(results)}\n\nTrials, the figure and the report: {page}")
    return 0


def _study(arguments: Namespace) -> int:
    from experiments import report
    from experiments.studies import measure_all

    failed = measure_all(arguments.command, out := _out(arguments), **_workers(arguments))
    print(report(out))
    return int(failed > 0)


def _report(arguments: Namespace) -> int:
    from experiments import report

    replay = arguments.replay or arguments.hours is not None
    print(report(arguments.folder, replay=replay, hours=arguments.hours))
    if replay:
        print(arguments.folder / "replay.gif")
    return 0


def _feeder(arguments: Namespace) -> int:
    from feeders.files.layout import TableOptions
    from feeders.formats.any_format import describe_feeder

    if arguments.capacity:
        return _capacity(arguments)
    if arguments.set or arguments.out:
        raise InputError("--set and --out have no effect without --capacity")
    facts = describe_feeder(arguments.feeder, TableOptions(decimal=arguments.decimal))
    for warning in facts["warnings"]:
        note(warning)
    if arguments.json:
        print(json.dumps(facts, allow_nan=False))
    else:
        for key in [key for key in facts if key not in ("warnings", "v_pu")]:
            value = facts[key]
            print(f"{key:<16}{value:.6g}" if isinstance(value, float) else f"{key:<16}{value}")
    return 0 if facts["v_pu"] else 1


def _capacity(arguments: Namespace) -> int:
    from experiments import figure_style, hosting_capacity
    from experiments.reports.of_plan import capacity_section
    from experiments.reports.page import write_page
    from experiments.stored.manifest import new_manifest
    from feeders.files.layout import TableOptions
    from feeders.formats.any_format import load_feeder
    from sim.scenarios.loading import as_scenario

    source, keys = arguments.feeder, _single_keys(arguments)
    if arguments.decimal:
        source = load_feeder(source, tables=TableOptions(decimal=arguments.decimal))
    with collect_notes(show=True) as warnings:
        capacity = hosting_capacity(scenario := as_scenario(source, **keys))
    out = arguments.out or Path("results") / f"capacity-{Path(arguments.feeder).stem}"
    out.mkdir(parents=True, exist_ok=True)
    command = shlex.join(["swapsim", *arguments.words])
    manifest = new_manifest("report", command=command, warnings=warnings)
    with figure_style():
        section = capacity_section(scenario, capacity)
        page = write_page(
            out, f"{scenario.settings.name}: hosting capacity", {out: section}, manifest
        )
    if arguments.json:  # in which an unlimited capacity is null
        rows = json.loads(capacity.to_json(orient="records"))
        print(json.dumps({"capacity": rows, "warnings": warnings}))
    else:
        print(*map(paragraph, section.findings), sep="\n")
        if len(capacity) <= MOST_BUSES_PRINTED:
            print(f"\n{section.tables[0].text()}")
        print(f"\nThe diagram and the table: {page}")
    return 0


def _check(arguments: Namespace) -> int:
    from sim import load_scenario
    from sim.hindsight.coverage import check_covered
    from sim.scenarios.readings import tables_as_toml

    scenario = load_scenario(arguments.scenario, **_single_keys(arguments))
    check_covered(scenario)
    print(tables_as_toml(scenario, Path(arguments.scenario).parent))
    for limit in scenario.tolerated:
        print(f"# Tolerated: {limit.as_tolerated()}")
    return 0


def _init(arguments: Namespace) -> int:
    from experiments.cli.starter import write_starter

    print(write_starter(arguments.folder))
    return 0


def _check_policy(arguments: Namespace) -> int:
    from experiments.cli.policy_check import check_policy

    table, broken = check_policy(arguments.policy, arguments.seed)
    print(table.text(), paragraph(table.caption), "", *broken, sep="\n")
    print(
        f"FAILED in {len(broken)} of {len(table.data)} cases"
        if broken
        else "PASSED: no rule was broken"
    )
    return int(bool(broken))


def _bench(arguments: Namespace) -> int:
    from experiments.bench.parts import PARTS, machine
    from experiments.running.arguments import whole_number

    runs = whole_number("runs", arguments.runs, 1)
    print(machine(), end="\n\n")
    for part in arguments.part or PARTS:
        table = PARTS[part](runs)
        print(paragraph(table.caption), table.text(), sep="\n", end="\n\n", flush=True)
    return 0


_COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "solve": _solve,
    "run": _run,
    "sweep": _sweep,
    "compare": _sweep,
    "score": _score,
    "site": _plan,
    "size": _plan,
    "host": _plan,
    "paper": _study,
    "coordination": _study,
    "report": _report,
    "feeder": _feeder,
    "check": _check,
    "init": _init,
    "check-policy": _check_policy,
    "bench": _bench,
}
