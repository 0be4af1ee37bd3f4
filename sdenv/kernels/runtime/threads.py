"""Spreading kernels over threads.

The threads are plain Python ones, so unlike OpenMP's they survive a fork. Waking one can take longer than a kernel
runs, above all in a virtual machine. So a thread that expects work soon first waits awake for about a millisecond,
yielding its core to anything else that wants it. Results travel through queues; the waiting only saves time.
"""

import itertools
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from queue import SimpleQueue
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sdenv.limits import whole_number

_WORTH_A_THREAD = 1_000_000  # multiply-adds
_COURTESY = 25  # in yields
# The places in a worker's counts of jobs
_POSTED = 0
_FINISHED = 1
_threads: int | None = None


def set_threads(count: int | None) -> int | None:
    """Set the ``count`` of threads that the simulator and baselines may use, and return the previous setting.

    None restores the default: OMP_NUM_THREADS if that is set, and otherwise every core. The default is one in a
    worker process, and once torch is loaded with several threads of its own, which spin after each operation.
    """
    global _threads
    previous = _threads
    _threads = None if count is None else whole_number("threads", count, 1, 1024)
    return previous


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    """``count`` threads for the kernels, and one for BLAS and OpenMP."""
    previous = set_threads(count)
    try:
        with threadpool_limits(1):
            yield
    finally:
        set_threads(previous)


def thread_count() -> int:
    """How many threads a kernel may use now; see `set_threads`."""
    if _threads is not None:
        return _threads
    if multiprocessing.parent_process() is not None:
        return 1
    torch = sys.modules.get("torch")
    if torch is not None and hasattr(torch, "get_num_threads") and torch.get_num_threads() > 1:
        return 1
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdecimal():
        return max(int(setting), 1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spread(function: Callable[..., None], count: int, work: int, *arguments: Any) -> None:
    """Call ``function(start, stop, *arguments)`` on parts of range(count); ``work`` estimates all multiply-adds."""
    parts = min(count, work // _WORTH_A_THREAD)
    if parts >= 2:  # small jobs are spared the look-up
        parts = min(parts, thread_count())
    if parts < 2 or not _pool.busy.acquire(blocking=False):
        function(0, count, *arguments)
        return
    pool = _pool
    try:
        while len(pool.workers) < parts - 1:
            pool.workers.append(_Worker())
        cuts = [count * part // parts for part in range(parts + 1)]
        own, *shares = (partial(function, start, stop, *arguments) for start, stop in itertools.pairwise(cuts))
        jobs = [worker.post(share) for worker, share in zip(pool.workers, shares, strict=False)]
        own()
        for worker, job in zip(pool.workers, jobs, strict=False):
            # If the worker has not got to it yet, its core is busy
            if not job.run_if_unclaimed():
                _waiter()(worker.counts, _FINISHED, worker.counts[_POSTED], -1, 0)
            error = job.outcome.get()
            if error is not None:
                raise error
    finally:
        pool.busy.release()


class _Job:
    """One share of the work. Whichever thread claims it first runs it; ``outcome`` then gets its error, or None."""

    def __init__(self, share: Callable[[], None]) -> None:
        self._share = share
        self._claim = threading.Lock()
        self.outcome: SimpleQueue[Exception | None] = SimpleQueue()

    def run_if_unclaimed(self) -> bool:
        if not self._claim.acquire(blocking=False):
            return False
        try:
            self._share()
        except Exception as error:
            self.outcome.put(error)
        else:
            self.outcome.put(None)
        return True


class _Worker:
    """A thread that runs the jobs that are posted to it, and stays awake for a moment after each."""

    def __init__(self) -> None:
        self.counts = np.zeros(2, np.int64)
        self._jobs: SimpleQueue[_Job] = SimpleQueue()
        self._wait_awake = _waiter()
        threading.Thread(target=self._serve, name="sdenv", daemon=True).start()

    def post(self, share: Callable[[], None]) -> _Job:
        job = _Job(share)
        self._jobs.put(job)
        self.counts[_POSTED] += 1
        return job

    def _serve(self) -> None:
        for finished in itertools.count(1):
            self._jobs.get().run_if_unclaimed()
            # The courtesy lets the caller reach its own kernel; meeting it at the interpreter lock would mean sleep
            self._wait_awake(self.counts, _POSTED, finished + 1, finished, _COURTESY)


class _Pool:
    def __init__(self) -> None:
        self.workers: list[_Worker] = []
        self.busy = threading.Lock()


@cache
def _waiter() -> Callable[..., None]:
    """`waiting.poll`, or nothing where that cannot be compiled: the waiting only saves time."""
    if os.name == "posix":
        with suppress(Exception):
            from sdenv.kernels.runtime.waiting import poll

            poll(np.ones(2, np.int64), _POSTED, 0, -1, 0)
            return poll
    return lambda *_: None


def _renew_pool() -> None:
    global _pool
    _pool = _Pool()


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_pool)
