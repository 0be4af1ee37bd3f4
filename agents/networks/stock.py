"""The agent of a task that has none of its own: Stable-Baselines3's MLP on the whole observation."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from torch import nn

from sdenv.agents.networks.base import SB3Agent
from sdenv.agents.samples import Variants
from sdenv.agents.settings import Training
from sdenv.aliases import FloatArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.envs.vector import make_vector
from sdenv.tasks.spaces import discrete_range

_LANES = 32
_BATCH = 256


class StockAgent(SB3Agent):
    mlp_fields = ()  # the spaces say what fits
    makes_environment = True

    def __init__(self, env: Any, network: Any, settings: Training) -> None:
        super().__init__(env, network, settings)
        trained = network[0].in_features, network[-1].out_features
        wanted = sum(map(math.prod, self._shapes.values())), spaces.flatdim(self._action_space)
        if trained != wanted:
            raise ValueError(f"this mlp agent has {trained} inputs and outputs, but the scenario needs {wanted}")

    @classmethod
    def untrained(cls, settings: Training, scenario: Scenario) -> nn.Module:
        """The layers of `actor_of`, for stored weights to be loaded into."""
        env = make_vector(settings.task, 1, scenario)
        widths = [spaces.flatdim(env.single_observation_space)] + [settings.width] * settings.depth
        hidden = [layer for pair in pairwise(widths) for layer in (nn.Linear(*pair), nn.Tanh())]
        return nn.Sequential(*hidden, nn.Linear(widths[-1], spaces.flatdim(env.single_action_space)))

    @classmethod
    def sb3_setup(cls, settings: Training, scenario: Scenario) -> tuple[Any, int, dict[str, Any]]:
        samples = Variants(settings, scenario, _LANES, _reward_unit(settings, scenario))
        space: Any = samples.single_action_space
        if settings.algo == "sac" and not isinstance(space, spaces.Box):
            raise ValueError("algo: sac needs a Box of actions; use ppo for discrete ones")
        if not isinstance(space, spaces.Box) and (len(space.shape) > 1 or np.any(discrete_range(space)[0])):
            raise ValueError("Stable-Baselines3 needs discrete actions along one axis, and counted from 0")
        policy = "MultiInputPolicy" if isinstance(samples.single_observation_space, spaces.Dict) else "MlpPolicy"
        layers = {"net_arch": [settings.width] * settings.depth, "activation_fn": nn.Tanh, "normalize_images": False}
        return samples, _BATCH, {"policy": policy, "policy_kwargs": layers}

    @classmethod
    def actor_of(cls, model: Any) -> nn.Module:
        if isinstance(model, PPO):
            return nn.Sequential(*model.policy.mlp_extractor.policy_net, model.policy.action_net)
        return nn.Sequential(*model.actor.latent_pi, model.actor.mu)

    def decide(self, observation: Observation, memory: None) -> tuple[FloatArray, None]:
        parts = [value.reshape(len(value), -1) for value in observation.values()]
        output = self.forward(torch.tensor(np.concatenate(parts, -1), device=self._device))
        return self._in_space(output.cpu().numpy()), None

    def _in_space(self, output: FloatArray) -> np.ndarray:
        space = self._action_space
        if isinstance(space, spaces.MultiBinary):
            return output > 0
        if not isinstance(space, spaces.Box):
            lowest, counts = discrete_range(space)
            logits = np.split(output, np.cumsum(counts)[:-1], -1)
            return np.stack([part.argmax(-1) for part in logits], -1) + np.ravel(lowest)
        output = output.reshape(-1, *space.shape)
        if self._algo == "ppo":
            return output.clip(space.low, space.high)
        return space.low + (space.high - space.low) * (np.tanh(output) + 1) / 2


def _reward_unit(settings: Training, scenario: Scenario) -> float:
    """The size of the rewards that random actions earn, since a critic learns best on rewards of about 1."""
    env = make_vector(settings.task, _LANES, scenario)
    env.reset(seed=0)
    env.action_space.seed(0)
    rewards = [env.step(env.action_space.sample())[1] for _ in range(min(scenario.slots, 16))]
    return float(np.sqrt(np.mean(np.square(rewards)))) or 1.0
