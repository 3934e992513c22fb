"""Do jobs here, on local cores or on a Dask cluster, with only a few in hand at any time."""

import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import islice
from time import sleep
from typing import Any, TypeAlias

from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError
from joblib.parallel import LokyBackend

from experiments.running.jobs import Job, Key, execute, execute_elsewhere, failure
from experiments.stored.origin import ROOT, VERSIONS
from feeders.errors import InputError

Done: TypeAlias = Generator[tuple[Key, dict[str, Any]], None, None]
JOBS_A_WORKER = 4
CONNECT_SECONDS = 20


def locally(jobs: Iterator[Job], processes: int) -> Done:
    """If a run takes its process down, those in hand are tried one by one to find which."""
    if processes == 1 or not _may_have_children():
        yield from map(execute, jobs)
        return
    # Workers inherit the search path. A user's file or folder must not hide a package there.
    sys.path.insert(0, str(ROOT))
    try:
        yield from _with_retries(jobs, processes)
    finally:
        sys.path.remove(str(ROOT))


def _may_have_children() -> bool:
    """A worker of a `multiprocessing.Pool` may not, and joblib's own may be switched off."""
    if multiprocessing.current_process().daemon:
        return False
    return bool(LokyBackend(nesting_level=0).effective_n_jobs(2) > 1)


def _with_retries(jobs: Iterator[Job], processes: int) -> Done:
    in_hand: dict[Key, Job] = {}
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
    # loky spawns, where a fork could hang HiGHS. The rest undoes a caller's own use of joblib.
    with parallel_config("loky", inner_max_num_threads=1, nesting_level=0, require=None, verbose=0):
        pool = Parallel(
            processes,
            return_as="generator_unordered",
            batch_size=1,
            pre_dispatch=JOBS_A_WORKER * processes,
            initializer=_end_with_parent,
            initargs=(os.getpid(), _inherited()),
        )
        done = pool(delayed(execute_elsewhere)(job, VERSIONS) for job in jobs)
    try:
        while finished := next(done, None):
            yield finished
    finally:
        with warnings.catch_warnings(action="ignore"):  # a sweep that stops says why itself
            done.close()


def _inherited() -> tuple[str, list[str], dict[str, str]]:
    """What a worker takes over when it starts, and a policy may read. joblib uses the workers of
    an earlier sweep again unless their `initargs` differ, so this is among them."""
    return os.getcwd(), list(sys.path), dict(os.environ)


def _end_with_parent(parent: int, _: object) -> None:
    """Keep a worker from outliving a parent that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def on_dask(jobs: Iterator[Job], address: str) -> Done:
    """The jobs on the workers of the scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install ".[dask]" in the checkout') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"there is no Dask scheduler at {address}: {error}") from None
    try:
        yield from _through(client, jobs)
    except Exception as error:  # its kind depends on what the client was doing
        if client.status == "running":
            raise
        raise ConnectionError(
            f"the Dask scheduler at {address} is gone; a stored sweep goes on where it stopped"
        ) from error
    finally:
        with suppress(Exception):  # without a scheduler this may fail too, and hide the cause
            client.close()


def _through(client: Any, jobs: Iterator[Job]) -> Done:
    """Dask moves the jobs of a worker that dies to another, and in the end gives up on all that
    were there. Those are then tried one by one, to find which is at fault."""
    from distributed import KilledWorker, as_completed

    keys: dict[Any, Job] = {}
    suspects: list[Job] = []
    running = as_completed(loop=client.loop)

    def top_up() -> None:
        room = JOBS_A_WORKER * max(len(client.nthreads()), 2) - len(keys)
        for job in islice(jobs, max(room, 0)):
            future = client.submit(execute_elsewhere, job, VERSIONS, pure=False)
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
            done = client.submit(execute_elsewhere, job, VERSIONS, pure=False).result()
        except Exception as error:
            died = ChildProcessError("the worker process died in this run")
            done = job.key, failure(died if isinstance(error, KilledWorker) else error)
        yield done
