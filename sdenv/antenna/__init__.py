"""Antennas as ports: the response towards a direction, and what a drive costs."""
