"""Do jobs here, on local cores or on a Dask cluster, with only a few in hand at any time."""

import os
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError

from experiments.running.jobs import Job, execute, execute_in_child, failure
from feeders.errors import InputError

Done: TypeAlias = Iterator[tuple[tuple[int, int, int], dict[str, Any]]]
JOBS_A_WORKER = 4
CONNECT_SECONDS = 20


def locally(jobs: Iterator[Job], processes: int) -> Done:
    """If a run takes its process down, those in hand are tried one by one to find which."""
    if processes == 1:
        yield from map(execute, jobs)
        return
    # Workers inherit the search path. A user's file or folder must not hide a package there.
    sys.path.insert(0, root := str(Path(__file__).resolve().parents[2]))
    try:
        yield from _with_retries(jobs, processes)
    finally:
        sys.path.remove(root)


def _with_retries(jobs: Iterator[Job], processes: int) -> Done:
    in_hand: dict[tuple[int, int, int], Job] = {}
    while True:
        try:
            for key, row in _pool((in_hand.setdefault(job.key, job) for job in jobs), processes):
                del in_hand[key]
                yield key, row
            return
        except TerminatedWorkerError:
            while in_hand:
                key, job = in_hand.popitem()
                try:
                    yield from _pool(iter([job]), processes)
                except TerminatedWorkerError:
                    yield key, failure(ChildProcessError("the worker process died in this run"))


def _pool(jobs: Iterator[Job], processes: int) -> Done:
    with parallel_config("loky", inner_max_num_threads=1):  # loky spawns; a fork could hang HiGHS
        pool = Parallel(
            processes,
            return_as="generator_unordered",
            batch_size=1,
            pre_dispatch=JOBS_A_WORKER * processes,
        )
        return pool(delayed(execute_in_child)(job, os.getpid()) for job in jobs)


def on_dask(jobs: Iterator[Job], address: str) -> Done:
    """Dask moves the jobs of a worker that dies to another, and in the end gives up on all that
    were there. Those are then tried one by one, to find which is at fault."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install ".[dask]" in the checkout') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"there is no Dask scheduler at {address}: {error}") from None
    with client:
        keys: dict[Any, Job] = {}
        suspects: list[Job] = []
        running = as_completed(loop=client.loop)

        def top_up() -> None:
            room = JOBS_A_WORKER * max(len(client.nthreads()), 2) - len(keys)
            for job in islice(jobs, max(room, 0)):
                future = client.submit(execute, job, pure=False)
                keys[future] = job
                running.add(future)

        top_up()
        for future in running:
            job = keys.pop(future)
            try:
                done = future.result()
            except Exception:
                suspects.append(job)
            else:
                yield done
            top_up()
        for job in suspects:
            try:
                done = client.submit(execute, job, pure=False).result()
            except Exception as error:
                died = ChildProcessError("the worker process died in this run")
                done = job.key, failure(died if isinstance(error, KilledWorker) else error)
            yield done
