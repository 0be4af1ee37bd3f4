"""Compiled twins of the hot path.

All compiled code lives here and takes its constants from here or from `sdenv.mathematics`, because the cache is keyed
on those two folders' sources.
"""
