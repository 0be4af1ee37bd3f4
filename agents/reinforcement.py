"""Training with Stable-Baselines3's PPO and SAC."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import torch
from gymnasium.spaces import flatdim
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger

from sdenv.agents.adapter import SB3VecEnv
from sdenv.agents.features import Layout
from sdenv.agents.learners import Learner
from sdenv.agents.networks import Shape
from sdenv.agents.policies import EquivariantPolicy, EquivariantSACPolicy
from sdenv.agents.samples import BANDIT_SLOTS, Samples
from sdenv.agents.settings import Training
from sdenv.config.scenario import Scenario
from sdenv.tasks.registry import task_class

_REPLAY_FLOATS = 2**26


class Reinforcement(Learner):
    model: PPO | SAC

    def __init__(self, settings: Training, scenario: Scenario, device: torch.device) -> None:
        super().__init__(settings, scenario, device)
        self._bandit = task_class(settings.task).is_bandit(scenario)
        self.default_rate = 3e-3 if settings.network == "equivariant" else 1e-3
        self._rate = self.default_rate
        samples, batch, policy = self._setup()
        shared: dict[str, Any] = policy | {
            "env": SB3VecEnv(samples),
            "learning_rate": lambda _: self._rate,
            "gamma": 0.0 if self._bandit else 0.9,
            "device": device,
        }
        slots = 32 if settings.algo == "ppo" and not self._bandit else BANDIT_SLOTS
        self.round_steps = slots * samples.num_envs
        if settings.algo == "ppo":
            batch = next(size for size in range(batch, 1, -1) if self.round_steps % size == 0)
            self.model = PPO(n_steps=slots, batch_size=batch, n_epochs=4, **shared)
        else:
            self.model = SAC(
                buffer_size=min(50_000, _REPLAY_FLOATS // flatdim(samples.single_observation_space)),
                batch_size=batch // 2,
                gradient_steps=4,
                ent_coef=0.1 / flatdim(samples.single_action_space),
                learning_starts=0,
                **shared,
            )
        self.model.set_logger(Logger(None, []))
        self.network = self._actor(self.model)

    def learn(self, rounds: range, total: int, seed: int, tick: Callable[[int], None]) -> None:
        self.model.set_random_seed(seed % 2**32)
        for index in rounds:
            self._rate = self.rate(index / total)
            self.model.learn(self.round_steps, log_interval=None, reset_num_timesteps=index == rounds[0])  # type: ignore[arg-type]
            tick(index)

    def parts(self) -> Mapping[str, torch.nn.Module | torch.optim.Optimizer]:
        if isinstance(self.model, PPO):
            return {"policy": self.model.policy, "optimiser": self.model.policy.optimizer}
        optimisers = {"actor": self.model.actor.optimizer, "critic": self.model.critic.optimizer}
        return {"policy": self.model.policy, **optimisers}

    @abstractmethod
    def _setup(self) -> tuple[Any, int, dict[str, Any]]:
        """The vector environment, the size of a batch, and the algorithm's ``policy`` and ``policy_kwargs``."""

    @abstractmethod
    def _actor(self, model: PPO | SAC) -> torch.nn.Module:
        """The part of the model that a run folder keeps."""


class GraphReinforcement(Reinforcement):
    """For the networks that share their weights over subcarriers. If those are ``separable``, each is a sample."""

    def __init__(
        self, settings: Training, scenario: Scenario, device: torch.device, layout: Layout, separable: bool
    ) -> None:
        self._layout = layout
        self._separable = separable
        super().__init__(settings, scenario, device)

    def _setup(self) -> tuple[Any, int, dict[str, Any]]:
        scenario = self.scenario
        ppo = self.settings.algo == "ppo"
        # About 1,000 subcarriers a step for PPO, and fewer where episodes are long or every step is learned from
        subcarriers = 1024 if ppo and self._bandit else 160
        lanes = math.ceil(subcarriers / scenario.subcarriers)
        samples = Samples(self.settings, scenario, lanes, self._separable)
        # A batch holds about 256 subcarriers, whether or not they are lanes of their own
        batch = max(256 * samples.num_envs // (lanes * scenario.subcarriers), 8)
        shape = Shape(self.settings, self._layout, samples.users)
        policy = EquivariantPolicy if ppo else EquivariantSACPolicy
        return samples, batch, {"policy": policy, "policy_kwargs": {"_custom": shape}}

    def _actor(self, model: PPO | SAC) -> torch.nn.Module:
        return model.policy.network  # type: ignore[return-value]
