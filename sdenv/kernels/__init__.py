"""Compiled twins of the hot path.

All compiled code lives here. It may import only what `runtime.sources` reads, because Numba compiles constants and
helpers into a kernel, and the cache notices a change only in those files.
"""

from sdenv.kernels.runtime import sources  # noqa: F401 - it reads them now, while they are being imported
