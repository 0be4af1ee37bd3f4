"""Tasks: what an agent observes, chooses and is rewarded for."""
