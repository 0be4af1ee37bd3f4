"""A cache of machine code that is never stale and never fatal.

Numba's own cache notices a change to a kernel's file but not to a helper's, and stops on a damaged file or a full disk.
Here an entry is one checksummed file, named for all that went into it, so different CPUs can share a folder.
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

from sdenv.kernels.runtime import sources

_CHECKSUM_BYTES = 32
_TOOLS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
_OPTIONS = numba.config.OPT, numba.config.BOUNDSCHECK, numba.config.DEBUGINFO_DEFAULT


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


class Cache(NullCache):
    """The entries of one kernel. Raises RuntimeError if its sources are not known, or no folder can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._sources = sources.IMPORTED.digest(function.__module__)
        if self._sources is None:
            raise RuntimeError("without its sources, nothing says what a kernel was compiled from")
        self._packer = CompileResultCacheImpl(function)
        self._folder = Path(self._packer.locator.get_cache_path())
        self._qualified_name = function.__qualname__
        module = function.__module__.removeprefix("sdenv.kernels.")
        self._name = f"{module}.{function.__name__}"  # short, since Windows limits a path's length

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):  # whatever is wrong with an entry, compiling mends it
            stored = self._path(signature, context.codegen()).read_bytes()
            content = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == _checksum(content):
                return self._packer.rebuild(context, pickle.loads(content))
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
                partial.write_bytes(_checksum(content) + content)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
            self._remove_stale_entries()

    def _remove_stale_entries(self) -> None:
        """Entries from other sources go. Those for other CPUs or signatures stay."""
        for entry in self._folder.glob(f"{self._name}-*.kernel"):
            if not entry.name.startswith(f"{self._name}-{self._sources}-"):
                entry.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        processor = codegen.magic_tuple()  # the CPU's name and features
        target = sources.digest_of(self._qualified_name, str(signature), processor, _TOOLS, _OPTIONS)
        return self._folder / f"{self._name}-{self._sources}-{target}.kernel"
