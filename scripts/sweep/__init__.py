"""Studies: grids of evaluations and trainings that survive being interrupted."""
