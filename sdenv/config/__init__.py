"""Scenarios: their fields, the groups of those, and the presets."""
