"""The `swapsim` command's arguments. It imports nothing heavy until there is work to do."""

import argparse
import os
import re
import sys
import tomllib
from collections.abc import Sequence
from decimal import Decimal
from importlib.metadata import version
from io import TextIOWrapper
from pathlib import Path
from typing import Any

POLICIES = (
    "unaided, informed, nearest, nearest-available, min-distance, capped, posted, benders,"
    " benders-paper, relaxed, admm, dual, lookahead, least-cost, "
    "or your own as path/to/file.py:Name or module:Name(key=value)"
)
BENCH_PARTS = ("solvers", "overload", "full-grid", "cliffs", "scale", "day", "workers")
MOST_VALUES = 10_000
GROUPS = {
    "Compare policies": "run sweep report paper",
    "Bring your own case or policy": "init check feeder solve check-policy score",
    "Plan stations": "site size host",
    "Presets of sweep": "compare coordination",
    "Measure swapsim itself": "bench",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit code 0 on success, 1 if a run failed, and 2 for bad input."""
    arguments = _parser().parse_args(argv)
    arguments.words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, TextIOWrapper):
        # A console may lack α, or a name's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")  # the matrices are small, and threads only cost time
    try:
        from experiments.cli.commands import carry_out

        return carry_out(arguments)
    except KeyboardInterrupt:
        print("\nstopped; a sweep goes on from here if you run it again", file=sys.stderr)
        return 130


def _value(text: str) -> Any:
    """A number, list or other TOML value if the text is one, else the text."""
    try:
        return tomllib.loads(f"value = {re.sub(r'^[.]', '0.', text.strip())}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def _values(text: str) -> list[Any]:
    """Values between commas; commas inside brackets or quotes do not count."""
    several = _value(f"[{text}]")
    if isinstance(several, list):
        return several
    return [value for part in text.split(",") for value in _range(part) or [_value(part)]]


def _range(text: str) -> list[Any]:
    """FROM:TO:STEP, with both ends."""
    if re.fullmatch(r"\s*[\d.]+:[\d.]+\s*", text):
        raise argparse.ArgumentTypeError(f"the range '{text}' needs a step, as in 100:400:100")
    if not re.fullmatch(r"\s*(-?(\d+\.?\d*|\.\d+):){2}-?(\d+\.?\d*|\.\d+)\s*", text):
        return []
    first, last, step = (Decimal(part.strip()) for part in text.split(":"))
    if step > 0 and (last - first) / step >= MOST_VALUES:
        raise argparse.ArgumentTypeError(f"'{text}' has more than {MOST_VALUES:,} values")
    if step <= 0 or last < first or (last - first) % step:
        raise argparse.ArgumentTypeError(
            f"'{text}' is no range FROM:TO:STEP whose steps reach its end, like 100:400:100"
        )
    kind = float if "." in text else int
    return [kind(first + n * step) for n in range(int((last - first) / step) + 1)]


def _policies(text: str) -> list[str]:
    """Names between commas; commas inside brackets, or in the path of a file, do not count."""
    if os.path.isfile(text.partition(".py:")[0] + ".py"):
        head, _, text = text.partition(".py:")
        first, *others = _policies(text)
        return [f"{head}.py:{first}", *others]
    names, depth = [""], 0
    for piece in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.DOTALL):
        depth += (piece == "(") - (piece == ")")
        names[-1:] = [names[-1], ""] if piece == "," and not depth else [names[-1] + piece]
    return [name.strip() for name in names]


def _setting(text: str) -> tuple[str, list[Any]]:
    key, equals, values = text.partition("=")
    if not equals or not key.strip() or not values.strip():
        raise argparse.ArgumentTypeError(f"'{text}' is not KEY=VALUE")
    return key.strip(), _values(values)


def _hours(text: str) -> tuple[float, float]:
    if not (found := re.fullmatch(r"(\d+\.?\d*)-(\d+\.?\d*)", text)):
        raise argparse.ArgumentTypeError(f"'{text}' is not a span of hours, such as 16-22")
    return float(found[1]), float(found[2])


_FLAGS: dict[str, dict[str, Any]] = {
    "policy": {
        "type": _policies,
        "action": "extend",
        "metavar": "P",
        "help": f"one or several, with commas, each P or LABEL=P: {POLICIES}",
    },
    "evs": {
        "type": _values,
        "action": "extend",
        "metavar": "N",
        "help": "number of EVs; in a sweep also 100,300 or 100:400:100",
    },
    "alpha": {
        "type": _values,
        "action": "extend",
        "metavar": "A",
        "help": "$/km on distance; in a sweep also a list",
    },
    "set": {
        "type": _setting,
        "action": "append",
        "default": [],
        "metavar": "KEY=VALUE",
        "help": "set a scenario key, such as fleet.battery_kwh=30; in a sweep also KEY=A,B",
    },
    "seed": {"type": int, "default": 0, "metavar": "S", "help": "the random seed (default 0)"},
    "runs": {"type": int, "default": 10, "metavar": "N", "help": "runs (default %(default)s)"},
    "baseline": {"metavar": "P", "help": "take differences against it (default: the first)"},
    "jobs": {"type": int, "metavar": "J", "help": "local worker processes (default: one a core)"},
    "scheduler": {"metavar": "ADDRESS", "help": "run on this Dask cluster instead"},
    "out": {"type": Path, "metavar": "DIR", "help": "where results go (default: under results/)"},
    "json": {"action": "store_true", "help": "print one JSON object and nothing else"},
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="swapsim",
        usage="swapsim COMMAND [options]",
        epilog="Start with: swapsim run. For a command's options: swapsim COMMAND --help",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"swapsim {version('swapsim')}")
    commands = parser.add_subparsers(
        prog="swapsim", dest="command", required=True, metavar="COMMAND", help=argparse.SUPPRESS
    )

    def command(name: str, about: str, example: str, shared: str = "") -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, description=about, epilog=f"Example: swapsim {name} {example}"
        )
        for flag in shared.split():
            sub.add_argument(f"--{flag}", **_FLAGS[flag])
        return sub

    scenario = "a TOML file, or built in: paper (one interval), day, day-working, day-tou, day-cars"
    keys, workers = "evs alpha set seed", "runs jobs scheduler out"
    sub = command(
        "solve",
        "assign the EVs of one interval",
        "paper --evs 300 --policy benders",
        f"{keys} json",
    )
    sub.add_argument("scenario", metavar="CASE", help="a TOML file, or paper")
    sub.add_argument(
        "--policy", default="benders", metavar="P", help=f"{POLICIES} (default benders)"
    )

    sub = command(
        "run",
        "simulate a day, by default under nearest and benders",
        "day --evs 600",
        f"policy {keys} out",
    )
    sub.add_argument("scenario", metavar="SCENARIO", nargs="?", default="day", help=scenario)

    example = "paper --evs 100,300 --alpha 0.01,0.02 --runs 20"
    sub = command(
        "sweep",
        "repeat runs over settings, by default of nearest and benders",
        example,
        f"policy {keys} baseline {workers}",
    )
    sub.add_argument("scenario", metavar="SCENARIO", help=scenario)

    sub = command(
        "compare",
        "sweep all built-in policies, and any of yours, against benders",
        "--policy mine.py:Mine",
        f"policy {keys} baseline {workers}",
    )
    sub.add_argument("scenario", metavar="SCENARIO", nargs="?", default="day-tou", help=scenario)
    sub.set_defaults(runs=20, baseline="benders")

    about = "score policies on nine kinds of day, against two references"
    sub = command("score", about, "mine.py:Mine", f"seed {workers}")
    sub.add_argument("policy", nargs="+", metavar="POLICY", help=f"P or LABEL=P: {POLICIES}")
    sub.set_defaults(runs=5)

    about = "choose which of a scenario's stations to build"
    sub = command(
        "site", about, "plots.toml --stations 2 --policy posted", f"{keys} {workers} json"
    )
    sub.add_argument(
        "scenario", metavar="SCENARIO", help="a day, whose stations are the candidates"
    )
    sub.add_argument("--stations", type=int, required=True, metavar="N", help="how many to choose")
    sub.add_argument(
        "--policy", default="unaided", metavar="P", help=f"{POLICIES} (default unaided)"
    )
    sub.set_defaults(runs=5)

    for name, about in [
        ("size", "find the cheapest equipment that meets a service target"),
        ("host", "find the most demand that is served, and what stops more"),
    ]:
        sub = command(
            name, about, "day-cars --policy posted --target 0.01", f"{keys} {workers} json"
        )
        sub.add_argument("scenario", metavar="SCENARIO", help=scenario)
        sub.add_argument(
            "--policy", default="unaided", metavar="P", help=f"{POLICIES} (default unaided)"
        )
        sub.add_argument(
            "--target",
            type=float,
            default=0.01,
            metavar="SHARE",
            help="the share of requests that may be late or abandoned (default 0.01)",
        )

    command(
        "paper",
        "make every table and figure of the paper",
        "--out results/paper",
        f"seed {workers}",
    )

    command(
        "coordination",
        "sweep fleet, stock and rules, to see when coordination pays",
        "--runs 20",
        f"seed {workers}",
    )

    sub = command("report", "draw stored results again, without simulating", "results/day --replay")
    sub.add_argument("folder", metavar="DIR", type=Path, help="any folder of stored results")
    sub.add_argument("--replay", action="store_true", help="also animate a day, as replay.gif")
    sub.add_argument(
        "--hours", type=_hours, metavar="FROM-TO", help="replay only these hours, such as 16-22"
    )

    about = "read a scenario, and show how each table was read"
    sub = command("check", about, "scenario.toml", "evs alpha set")
    sub.add_argument("scenario", metavar="SCENARIO", help=scenario)

    sub = command(
        "feeder",
        "check a feeder's power flow, or find its hosting capacity",
        "case33bw.m",
        "json set out",
    )
    sub.add_argument(
        "--capacity",
        action="store_true",
        help="find and draw each bus's hosting capacity, also for a scenario and with --set",
    )
    sub.set_defaults(evs=None, alpha=None)
    sub.add_argument(
        "feeder",
        metavar="NAME_OR_PATH",
        help="sce56, sce56-swap, a .m, .mat, .json or .dss file, or tables",
    )
    sub.add_argument(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the tables' decimal mark, if it is in doubt",
    )

    sub = command("init", "write a small scenario and a policy, ready to edit", "my-study")
    sub.add_argument("folder", metavar="DIR", type=Path, help="where to write them")

    sub = command(
        "check-policy", "try a policy on edge cases and seeded snapshots", "mine.py:Mine", "seed"
    )
    sub.add_argument("policy", metavar="NAME", help=POLICIES)

    sub = command("bench", "time benders against SCIP, and at scale", "--part solvers", "runs")
    sub.add_argument(
        "--part", action="append", choices=BENCH_PARTS, help="only this part; may be repeated"
    )
    sub.set_defaults(runs=15)

    parser.description = "Schedule EV battery swaps on a power distribution feeder."
    for title, names in GROUPS.items():
        lines = [f"  {name:<14}{commands.choices[name].description}" for name in names.split()]
        parser.description += "\n".join([f"\n\n{title}:", *lines])
    return parser
