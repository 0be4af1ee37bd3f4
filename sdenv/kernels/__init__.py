"""Compiled twins of the hot path.

All compiled code lives here and takes its constants from here or from `sdenv.phy`, because the cache is keyed
on those two folders' sources.
"""
