"""Training with Stable-Baselines3's PPO and SAC."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from gymnasium.spaces import flatdim
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger

from sdenv.agents.adapter import SB3VecEnv
from sdenv.agents.algorithms.base import Learner
from sdenv.agents.networks.base import SB3Agent
from sdenv.agents.samples import BANDIT_SLOTS
from sdenv.agents.settings import Training
from sdenv.config.scenario import Scenario
from sdenv.tasks.registry import task_class

_REPLAY_FLOATS = 2**26


class Reinforcement(Learner):
    model: PPO | SAC

    def __init__(
        self, agent_class: type[SB3Agent], settings: Training, scenario: Scenario, device: torch.device
    ) -> None:
        super().__init__(agent_class, settings, scenario, device)
        is_bandit = task_class(settings.task).is_bandit(scenario)
        self.default_rate = 3e-3 if settings.network == "equivariant" else 1e-3
        self._rate = self.default_rate
        samples, batch, policy = agent_class.sb3_setup(settings, scenario)
        shared: dict[str, Any] = policy | {
            "env": SB3VecEnv(samples),
            "learning_rate": lambda _: self._rate,
            "gamma": 0.0 if is_bandit else 0.9,
            "device": device,
        }
        slots = 32 if settings.algo == "ppo" and not is_bandit else BANDIT_SLOTS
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
        self.network = agent_class.actor_of(self.model)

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
