"""Compiled twins of the hot path. Each has the signature of a readable function, and a test ties the two."""
