"""Embedded element patterns, as solvers export them."""
