"""Waiting for another thread without going to sleep."""

from typing import Any

import numba

from sdenv.kernels.runtime.compiling import kernel

_PATIENCE = 3000  # in yields
_yield_core = numba.types.ExternalFunction("sched_yield", numba.int32())


@kernel
def poll(counts: Any, index: int, target: int, finished: int, courtesy: int) -> None:
    """Publish ``finished`` (unless negative) as the last count, now that the interpreter lock is free. Then wait until
    counts[index] reaches ``target``, and for ``courtesy`` more yields."""
    if finished >= 0:
        counts[-1] = finished
    for _ in range(_PATIENCE):
        if counts[index] >= target:
            break
        _yield_core()
    for _ in range(courtesy):
        _yield_core()
