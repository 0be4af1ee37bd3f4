"""A Minari data set from a baseline. It needs `pip install "minari[create,hdf5]"`."""

import gymnasium as gym
import minari
import numpy as np

from sdenv import baselines

env = minari.DataCollector(gym.make("sdenv/Precoding-v0", slots=10), record_infos=True)
policy = baselines.make("wmmse", env)
for seed in range(20):
    obs, _ = env.reset(seed=seed)
    truncated = False
    while not truncated:
        obs, _, _, truncated, _ = env.step(policy.predict(obs)[0])
dataset = env.create_dataset("sdenv/wmmse-v0", algorithm_name="wmmse")
env.close()
print(np.mean([episode.infos["se"][1:] for episode in dataset]))  # the first info is the reset's, all zeros
