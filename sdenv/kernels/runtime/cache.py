"""A cache of machine code that is never stale and never fatal.

Numba's own notices only a change to the kernel's file, not to a helper's, and stops on a damaged or full one. Here an
entry is one checksummed file, named for all that went into it, so processes on different CPUs can share a folder.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parents[2]
_DIGEST_BYTES = 32


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _sources_digest() -> str | None:
    """None where the sources are not there to read."""
    files = sorted(path for folder in ("kernels", "phy") for path in (_PACKAGE / folder).rglob("[a-z]*.py"))
    return _digest(*(path.read_bytes() for path in files)) if files else None


_SOURCES = _sources_digest()  # as they were when they were imported
_TOOLS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
_OPTIONS = numba.config.OPT, numba.config.BOUNDSCHECK, numba.config.DEBUGINFO_DEFAULT


class Cache(NullCache):
    """Raises RuntimeError if there is no folder to write to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if _SOURCES is None:
            raise RuntimeError("without its sources, nothing says what a kernel was compiled from")
        self._packer = CompileResultCacheImpl(function)
        self._folder = Path(self._packer.locator.get_cache_path())
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):  # whatever is wrong with an entry, compiling mends it
            stored = self._path(signature, context.codegen()).read_bytes()
            if hashlib.sha256(stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
                return self._packer.rebuild(context, pickle.loads(stored[_DIGEST_BYTES:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._packer.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        content = dumps(self._packer.reduce(compiled))
        partial = path.with_suffix(f".{uuid4().hex}")
        with suppress(OSError):
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(content).digest() + content)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
            for other in self._folder.glob(f"{self._name}-*.kernel"):
                if _SOURCES is not None and _SOURCES not in other.name:
                    other.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        """The magic tuple holds the CPU's name and features."""
        target = _digest(str(signature), codegen.magic_tuple(), _TOOLS, _OPTIONS)
        return self._folder / f"{self._name}-{_SOURCES}-{target}.kernel"
