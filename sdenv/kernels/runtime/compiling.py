"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from sdenv.kernels.runtime.cache import Cache

if numba.config.DISABLE_JIT:
    raise ImportError("NUMBA_DISABLE_JIT is set")


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` on first use, and cache it if any cache folder is writable."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    with suppress(RuntimeError):
        compiled._cache = Cache(function)  # Numba has no public way to choose a cache
    return compiled


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` into the kernels that call it. It counts no references, so it cannot allocate."""
    return numba.njit(
        function, error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )


def allocating(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `helper`, for a function that makes arrays."""
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)
