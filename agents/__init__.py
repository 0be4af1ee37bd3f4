"""Learned agents: training, loading, and the pieces for using Stable-Baselines3 directly."""

from sdenv.agents.adapter import SB3VecEnv
from sdenv.agents.loading import load
from sdenv.agents.per_user_policy import PerUserPolicy
from sdenv.agents.policies import EquivariantPolicy, EquivariantSACPolicy
from sdenv.agents.training import train

__all__ = ["EquivariantPolicy", "EquivariantSACPolicy", "PerUserPolicy", "SB3VecEnv", "load", "train"]
