"""A trainer: Stable-Baselines3's PPO on the task's flat form, with the discount that the manual advises."""

import gymnasium as gym
from stable_baselines3 import PPO

from sdenv.agents.adapter import SB3VecEnv
from sdenv.evaluation.variants import local_options
from sdenv.scripts.sweep.trainer import TrainingRun

_DISCOUNTS = {"precoding": 0.0, "scheduling": 0.85, "link": 0.85, "calibration": 0.5, "network": 0.5}
_REPORTS = 8


def train(run: TrainingRun) -> PPO:
    """For ``steps`` steps of the form."""
    form = f"sdenv/{run.task.name.capitalize()}Flat-v1"
    envs = SB3VecEnv(gym.make_vec(form, 16, scenario=run.scenario, **local_options(run.task)))
    model = PPO("MlpPolicy", envs, gamma=_DISCOUNTS[run.task.name], n_steps=128, batch_size=256, seed=run.seed)
    run.report(0, model)
    for part in range(1, _REPORTS + 1):
        model.learn(run.settings["steps"] * part // _REPORTS - model.num_timesteps, reset_num_timesteps=False)
        run.report(run.slots_used, model)
    return model
