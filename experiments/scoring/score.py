"""`score`: a sweep for each condition, and one scorecard of them all."""

import shlex
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from experiments.reports.ranking import scorecard
from experiments.results import Results
from experiments.running.arguments import Policies, named_policies, policy_words, whole_number
from experiments.running.monte_carlo import sweep
from experiments.scoring.conditions import ALL, CONDITIONS, REFERENCES, SCORE_VERSION
from experiments.scoring.verdict import score_findings
from experiments.stored.folder import claimed, store
from experiments.stored.manifest import new_manifest
from feeders.errors import InputError
from policies.registry import PolicyLike
from sim.scenarios.loading import load_scenario


def score(
    policies: Policies,
    *,
    runs: int = 5,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Results:
    """Score policies on nine fixed kinds of day, beside `informed` and `least-cost`.

    All policies meet the same draws. One that fails or breaks the grid's limits is marked, and
    ranks below those that do not.

    Parameters
    ----------
    policies : policy, list or dict
        The policies to score. Each is a built-in name, `"file.py:Name"`, a function, a class or an
        instance. A dict gives each a label.
    runs : int
        The number of runs for each policy and condition.
    seed : int
        The seed of the random draws.
    jobs : int, optional
        The number of local processes. The default is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the runs.
    out : str or Path, optional
        A folder for the results, in which each condition has a sweep of its own. A later call with
        the same folder does only the runs that are missing.
    progress : bool
        Whether to show progress bars.

    Returns
    -------
    Results
        `summary` is the scorecard in numbers, and `runs` has a row for each run.
        `manifest["score_version"]` is the version of the conditions.

    Examples
    --------
    >>> import swapsim
    >>> results = swapsim.score("nearest", runs=1, jobs=1)
    >>> results.summary.set_index(["condition", "policy"])["rank"]["all", "nearest"].item()
    3
    """
    runs, seed = whole_number("runs", runs, 1), whole_number("seed", seed, 0)
    own = named_policies(policies, load_scenario("day").settings)
    for name in [name for name in REFERENCES if own.get(name, name) != name]:
        raise InputError(f"{name} is a reference of the score; give your policy another label")
    named: dict[str, PolicyLike] = {name: name for name in REFERENCES}
    named |= own

    with ExitStack() as held:
        folder = None if out is None else Path(out).absolute()
        if folder:
            held.enter_context(claimed(folder, "score", ["summary.csv", "runs.csv"]))
        sweeps = {
            name: sweep(
                {"name": name} | keys,
                named,
                runs=runs,
                seed=seed,
                jobs=jobs,
                scheduler=scheduler,
                out=folder and folder / name,
                progress=progress,
            )
            for name, keys in CONDITIONS.items()
        }
        each = pd.concat({c: s.runs for c, s in sweeps.items()}, names=["condition"])
        each = each.reset_index("condition").reset_index(drop=True)
        with_sums = pd.concat([each, _summed(each)], ignore_index=True)
        flags = ["--runs", str(runs), "--seed", str(seed)]
        manifest = new_manifest(
            "score",
            command=shlex.join(["swapsim", "score", *policy_words(own), *flags]),
            score_version=SCORE_VERSION,
            conditions=CONDITIONS,
            references=list(REFERENCES),
            policies=next(iter(sweeps.values())).manifest["policies"],
            seed=seed,
            runs=runs,
            failed=sum(swept.manifest["failed"] for swept in sweeps.values()),
            findings=score_findings(with_sums),
        )
        summary = scorecard(with_sums, ["condition"], REFERENCES)
        results = Results(manifest, {"summary": summary, "runs": each})
        return store(folder, results) if folder else results


def _summed(runs: pd.DataFrame) -> pd.DataFrame:
    """Each policy's run n over all conditions. A figure that one of them lacks has no sum."""
    groups = runs.groupby(["policy", "run"], sort=False)
    sums = groups.sum(numeric_only=True, min_count=len(CONDITIONS))
    return sums.reset_index().assign(condition=ALL)
