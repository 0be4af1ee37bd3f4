"""Compiling kernels and spreading them over threads.

The threads are plain Python ones that sleep between calls. Unlike OpenMP's they survive a fork and do not spin
against torch's.
"""

import multiprocessing
import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

import numba

from sdenv.limits import whole_number

_WORTH_A_THREAD = 400_000  # multiply-adds; waking a thread costs about as much as half of these
_threads: int | None = None
_jobs: SimpleQueue[tuple[Callable[..., None], tuple[Any, ...], SimpleQueue[BaseException | None]]] = SimpleQueue()
_workers: list[threading.Thread] = []


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` on first use, and cache it if any cache folder is writable."""
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` into the kernels that call it. It counts no references, so it cannot allocate."""
    return numba.njit(
        function, error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )


def set_threads(count: int | None) -> int | None:
    """Set how many threads the simulator and baselines may use, and return the previous setting.

    None restores the default: OMP_NUM_THREADS if that is set, else one in a worker process, else every core.
    """
    global _threads
    previous, _threads = _threads, None if count is None else whole_number("threads", count, 1, 1024)
    return previous


def thread_count() -> int:
    if _threads is not None:
        return _threads
    if (setting := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        return max(int(setting), 1)
    if multiprocessing.parent_process() is not None:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spread(function: Callable[..., None], count: int, work: int, *arguments: Any) -> None:
    """Call ``function(start, stop, *arguments)`` on parts of range(count); ``work`` estimates all multiply-adds."""
    parts = min(count, work // _WORTH_A_THREAD)
    if parts < 2 or (parts := min(parts, thread_count())) < 2:
        function(0, count, *arguments)
        return
    while len(_workers) < parts - 1:
        _workers.append(threading.Thread(target=_serve, name="sdenv", daemon=True))
        _workers[-1].start()
    done: SimpleQueue[BaseException | None] = SimpleQueue()
    for part in range(parts - 1):
        _jobs.put((function, (count * part // parts, count * (part + 1) // parts, *arguments), done))
    try:
        function(count * (parts - 1) // parts, count, *arguments)
    finally:
        errors = [done.get() for _ in range(parts - 1)]
    for error in errors:
        if error is not None:
            raise error


def _serve() -> None:
    while True:
        function, arguments, done = _jobs.get()
        try:
            function(*arguments)
        except BaseException as error:
            done.put(error)
        else:
            done.put(None)
        del arguments


def _forget_workers() -> None:
    global _jobs
    _jobs = SimpleQueue()
    _workers.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)
