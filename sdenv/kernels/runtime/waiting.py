"""Waiting for another thread without going to sleep."""

from typing import Any

import numba

from sdenv.kernels.runtime.compiling import kernel

_PATIENCE = 3000  # in yields
_yield_core = numba.types.ExternalFunction("sched_yield", numba.int32())


@kernel
def poll(counts: Any, index: int, target: int, finished: int, courtesy: int) -> None:
    """Wait until counts[index] reaches ``target`` or patience runs out, and then for ``courtesy`` more yields.

    Unless it is negative, ``finished`` is first stored as the last count. That happens here, without the interpreter
    lock, so that the thread that sees it can take the lock at once.
    """
    if finished >= 0:
        counts[-1] = finished
    for _ in range(_PATIENCE):
        if counts[index] >= target:
            break
        _yield_core()
    for _ in range(courtesy):
        _yield_core()
