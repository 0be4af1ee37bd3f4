"""Running jobs here, in local processes or on a Dask cluster. Each yields (index, result or error) as jobs end."""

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

from sdenv.limits import whole_number

Ended = Generator[tuple[int, Any], None, None]
_ATTEMPTS = 3
_CONNECT_S = 10
_POLL_S = 0.2


def check_workers(workers: int) -> None:
    whole_number("--workers", workers, 1, 256)


def run_local(function: Callable[[Any], Any], jobs: Mapping[int, Any], workers: int) -> Ended:
    if workers > 1:
        yield from _run_in_processes(function, jobs, workers)
        return
    for index, job in jobs.items():
        try:
            result = function(job)
        except Exception as error:
            result = error
        yield index, result


def run_on_cluster(function: Callable[[Any], Any], jobs: Mapping[int, Any], address: str, patience_s: float) -> Ended:
    """Dask itself moves a lost worker's jobs to the others."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--cluster needs Dask; install sdenv's 'cluster' extra") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--cluster: cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        futures = {client.submit(function, job, pure=False): index for index, job in jobs.items()}
        staffed_at = time.monotonic()
        told = False
        while futures:
            ended = [future for future in futures if future.done()]
            for future in ended:
                yield futures.pop(future), _outcome(future)
            if ended or client.nthreads():
                staffed_at = time.monotonic()
                told = False
            elif time.monotonic() - staffed_at > patience_s:
                raise ValueError(
                    f"--cluster: the scheduler at {address} has had no workers for {patience_s:g} s; start some with "
                    f"'dask worker {address}' and run the same command, which goes on from here"
                )
            elif not told:
                told = True
                print(f"{address} has no workers; waiting up to {patience_s:g} s for one", file=sys.stderr, flush=True)
            time.sleep(0 if ended else _POLL_S)


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:
        return error


def new_process() -> ProcessPoolExecutor:
    """One fresh process that ends with this one."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)


def _run_in_processes(function: Callable[[Any], Any], jobs: Mapping[int, Any], workers: int) -> Ended:
    """A pool of one for each worker, so that a lost process takes no other job with it."""
    waiting = deque(jobs)
    attempts = Counter[int]()
    idle = [new_process() for _ in range(min(workers, len(jobs)))]
    running: dict[Future[Any], tuple[int, ProcessPoolExecutor]] = {}
    others = set(multiprocessing.active_children())
    try:
        while waiting or running:
            while waiting and idle:
                pool = idle.pop()
                try:
                    future = pool.submit(function, jobs[waiting[0]])
                except BrokenProcessPool:
                    idle.append(new_process())
                else:
                    running[future] = waiting.popleft(), pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, pool = running.pop(future)
                idle.append(pool)
                attempts[index] += 1
                if isinstance(future.exception(), BrokenProcessPool) and attempts[index] < _ATTEMPTS:
                    waiting.append(index)
                else:
                    yield index, future.exception() or future.result()
    finally:
        if running:
            for child in set(multiprocessing.active_children()) - others:
                child.terminate()
        for pool in [*idle, *(pool for _, pool in running.values())]:
            pool.shutdown()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
