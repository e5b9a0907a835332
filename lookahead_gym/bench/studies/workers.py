"""Jobs in other processes, here or on a Dask cluster.

Each process is a pool of its own, so one that dies takes only its current job with it.
"""

import itertools
import multiprocessing
import os
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, NamedTuple

import loky
import numba

from lookahead_gym._base import jit
from lookahead_gym._base.extras import require
from lookahead_gym._base.threads import thread_limit
from lookahead_gym.bench.studies.jobs import Job
from lookahead_gym.bench.studies.runs import perform

Outcomes = Generator[tuple[Job, Any], None, None]

_MOST_SUBMITTED = 4096  # to a cluster at once
_CONNECT_SECONDS = 15
_MOST_RETRIES = 10  # of a job, each after as many lost workers as the scheduler allows
_IDLE_SECONDS = 60
_THREAD = threading.local()


class Crash(NamedTuple):
    """The outcome of a job that raised or died."""

    error: str
    traceback: str = ""


def locally(jobs: list[Job], recipes: Mapping[str, bytes], workers: int | None) -> Outcomes:
    """Each job with its outcome, as they finish."""
    count = min(workers or loky.cpu_count(), len(jobs))
    threads = _threads(max(1, loky.cpu_count() // max(count, 1)))
    waiting = iter(jobs)
    processes = [_Process(threads, is_quiet=i > 0) for i in range(count)]
    running: dict[Future, tuple[Job, _Process]] = {}

    def start(idle: Iterable[_Process]) -> None:
        for process, job in zip(idle, waiting, strict=False):
            running[process.submit(job, recipes[job.env.key])] = job, process

    finished = False
    try:
        start(processes)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, process = running.pop(future)
                yield job, process.outcome(future)
                start([process])
        finished = True
    finally:
        # Ctrl-C can come between a job's start and its entry in `running`, so any may be busy.
        for process in processes:
            process.stop(kill=not finished)


def on_cluster(jobs: list[Job], recipes: Mapping[str, bytes], address: str) -> Outcomes:
    """As `locally`. Dask gives the jobs of a lost worker to another."""
    require("cluster")
    from distributed import Client, KilledWorker, as_completed

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        if not client.nthreads():
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting", stacklevel=1)
        problems: dict[str, Any] = {}
        waiting = iter(jobs)
        running: dict[Any, tuple[Job, int]] = {}
        finished = as_completed(loop=client.loop)

        def start(job: Job, retries: int = 0) -> None:
            # As a task and not scattered, it is sent once and survives the worker that holds it.
            key = job.env.key
            if key not in problems or problems[key].status == "error":
                problems[key] = client.submit(bytes, recipes[key], pure=False)
            future = client.submit(_delegate, _Sealed(job, client.id), problems[key], pure=False)
            running[future.key] = job, retries
            finished.add(future)

        for job in itertools.islice(waiting, _MOST_SUBMITTED):
            start(job)
        for future in finished:
            job, retries = running.pop(future.key)
            try:
                outcome = future.result()
            except Exception as error:
                if future.cancelled() or client.status != "running":
                    raise ConnectionError(
                        f"the Dask cluster at {address} closed or restarted during the study; the "
                        "finished runs are kept, and the same command resumes it"
                    ) from error
                if isinstance(error, KilledWorker) and retries < _MOST_RETRIES:
                    start(job, retries + 1)
                    continue
                outcome = Crash(f"the cluster could not finish it: {error!r}")
            yield job, outcome
            if (following := next(waiting, None)) is not None:
                start(following)


def _threads(share: int) -> int:
    """A worker's number of threads: what the user has set, or else its `share` of the cores."""
    is_set = "NUMBA_NUM_THREADS" in os.environ or thread_limit() < numba.config.NUMBA_NUM_THREADS
    return thread_limit() if is_set else share


class _Sealed:
    """Keeps Dask from looking for tasks and keys inside a job's tuples and strings."""

    def __init__(self, job: Job, command: str) -> None:
        self.job = job
        self.command = command


class _Process:
    """One child process, started on demand and replaced when it dies."""

    def __init__(
        self, threads: int, idle_seconds: float | None = None, is_quiet: bool = False
    ) -> None:
        limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._env = limits | {"NUMBA_NUM_THREADS": str(threads), "PYTHONSAFEPATH": "1"}
        self._env["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e12"  # or importing torch counts as a leak
        if is_quiet:
            self._env[jit.QUIET] = "1"
        self._idle_seconds = idle_seconds
        self._pool: Any = None

    def submit(self, job: Job, recipe: bytes) -> Future:
        if self._pool is None:
            self._pool = loky.ProcessPoolExecutor(
                1,
                timeout=self._idle_seconds,
                initializer=_settle,
                initargs=(os.getpid(),),
                env=self._env,
            )
        try:
            return self._pool.submit(_attempt, job, recipe)
        except BrokenExecutor:  # it was killed between jobs
            self.stop(kill=False)
            return self.submit(job, recipe)

    def outcome(self, future: Future) -> Any:
        try:
            return future.result()
        except Exception as error:
            self.stop(kill=False)
            return Crash("its worker process died", str(error))

    def stop(self, kill: bool) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=kill)
            self._pool = None


def _delegate(sealed: _Sealed, recipe: bytes) -> Any:
    """Run a job in a child of a Dask worker, so that a crash does not take other runs with it."""
    from distributed import get_worker

    # A child that served another command may hold modules that have since been uploaded again.
    if getattr(_THREAD, "command", None) != sealed.command:
        if hasattr(_THREAD, "process"):
            _THREAD.process.stop(kill=False)
        multiprocessing.current_process().daemon = False  # or it could not have children
        _THREAD.process = _Process(_threads(1), _IDLE_SECONDS)
        _THREAD.command = sealed.command
    worker = get_worker()
    future = _THREAD.process.submit(sealed.job, recipe)
    task = worker.state.tasks[worker.get_current_task()]
    while not wait([future], timeout=0.2).done:
        if task.state == "cancelled":  # Dask cannot stop a running task, and only says so
            _THREAD.process.stop(kill=True)
            return Crash("it was cancelled")
    return _THREAD.process.outcome(future)


def _settle(parent: int) -> None:
    """In a new child: leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _attempt(job: Job, recipe: bytes) -> Any:
    try:
        return perform(job, recipe)
    except BaseException as error:
        return Crash(f"{type(error).__name__}: {error}", traceback.format_exc())
