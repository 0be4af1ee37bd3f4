"""Running jobs in this process, in local processes or on a Dask cluster.

Each way yields a job's key as the job ends, with its result or with the exception that it raised.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

Outcomes = Generator[tuple[Any, Any], None, None]
_ATTEMPTS = 3  # at a job whose process dies
_CONNECT_S = 10
_POLL_S = 0.2


def run_local(function: Callable[[Any], Any], jobs: Mapping[Any, Any], workers: int) -> Outcomes:
    """Run the jobs in ``workers`` processes. A single worker is this process itself."""
    if workers > 1:
        yield from _run_in_processes(function, jobs, workers)
        return
    for key, job in jobs.items():
        yield key, _outcome(function, job)


def run_on_cluster(
    function: Callable[[Any], Any], jobs: Mapping[Any, Any], address: str, patience_s: float
) -> Outcomes:
    """Run the jobs through the Dask scheduler at ``address``, which moves a lost worker's jobs to the others.

    Raises ValueError once the scheduler has had no workers for ``patience_s`` seconds.
    """
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--cluster needs Dask; install sdenv's 'cluster' extra") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--cluster: cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        futures = {client.submit(function, job, pure=False): key for key, job in jobs.items()}
        workers_seen_at = time.monotonic()
        warned = False
        while futures:
            ended = [future for future in futures if future.done()]
            for future in ended:
                yield futures.pop(future), _outcome(future.result)
            if ended or client.nthreads():  # nthreads has an entry for each worker
                workers_seen_at = time.monotonic()
                warned = False
            elif time.monotonic() - workers_seen_at > patience_s:
                raise ValueError(
                    f"--cluster: the scheduler at {address} has had no workers for {patience_s:g} s; start some with "
                    f"'dask worker {address}' and run the same command, which goes on from here"
                )
            elif not warned:
                warned = True
                print(f"{address} has no workers; waiting up to {patience_s:g} s for one", file=sys.stderr, flush=True)
            if not ended:
                time.sleep(_POLL_S)


def _outcome(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        return error


def new_process() -> ProcessPoolExecutor:
    """One fresh process that ends with this one."""
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(max_workers=1, mp_context=context, initializer=_follow_parent)


def _run_in_processes(function: Callable[[Any], Any], jobs: Mapping[Any, Any], workers: int) -> Outcomes:
    """Each worker is a pool of one process, because a process that dies fails every job of its pool."""
    waiting = deque(jobs)
    attempts = Counter[Any]()
    idle = [new_process() for _ in range(min(workers, len(jobs)))]
    running: dict[Future[Any], tuple[Any, ProcessPoolExecutor]] = {}
    earlier_children = set(multiprocessing.active_children())
    try:
        while waiting or running:
            while waiting and idle:
                pool = idle.pop()
                try:
                    future = pool.submit(function, jobs[waiting[0]])
                except BrokenProcessPool:  # its process has died, so a new one takes its place
                    idle.append(new_process())
                else:
                    key = waiting.popleft()
                    running[future] = (key, pool)
            ended, _ = wait(running, return_when=FIRST_COMPLETED)
            for future in ended:
                key, pool = running.pop(future)
                idle.append(pool)
                attempts[key] += 1
                error = future.exception()
                if isinstance(error, BrokenProcessPool) and attempts[key] < _ATTEMPTS:
                    waiting.append(key)
                else:
                    yield key, error or future.result()
    finally:
        if running:  # the caller stopped early, and shutdown() would wait for these jobs
            for child in set(multiprocessing.active_children()) - earlier_children:
                child.terminate()
        busy = [pool for _, pool in running.values()]
        for pool in idle + busy:
            pool.shutdown()


def _follow_parent() -> None:
    """Make a worker process ignore Ctrl-C, which its parent handles, and end when the parent ends or is killed."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
