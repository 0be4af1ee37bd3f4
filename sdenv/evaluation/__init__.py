"""Evaluating policies on the same draws."""
