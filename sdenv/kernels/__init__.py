"""Compiled twins of the hot path.

All compiled code lives here. It may import only what `runtime.cache.source_files` lists, because Numba compiles
constants and helpers into a kernel, and the cache notices a change only in those files.
"""
