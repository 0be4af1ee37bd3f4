"""Judging policies on the same draws."""
