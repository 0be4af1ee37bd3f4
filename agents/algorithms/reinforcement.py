"""Training with Stable-Baselines3's PPO and SAC."""

import math
from collections.abc import Callable, Mapping
from typing import Any, cast

import torch
from gymnasium.spaces import flatdim
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger

from sdenv.agents.adapter import SB3VecEnv
from sdenv.agents.algorithms.base import Learner
from sdenv.agents.networks.base import Agent, SB3Agent
from sdenv.agents.per_user_policy import PerUserPolicy
from sdenv.agents.samples import BANDIT_SLOTS, for_training
from sdenv.agents.settings import Training
from sdenv.config.scenario import Scenario
from sdenv.evaluation.variants import Variant
from sdenv.tasks.registry import task_class
from sdenv.tasks.rewards import is_function

_REPLAY_FLOATS = 2**26
_LANES = 32


class Reinforcement(Learner):
    model: PPO | SAC

    def __init__(self, agent_class: type[Agent], settings: Training, scenario: Scenario, device: torch.device) -> None:
        super().__init__(agent_class, settings, scenario, device)
        self.default_rate = 3e-3 if settings.network == "equivariant" else 1e-3
        self._rate = self.default_rate
        self._set_up({"learning_rate": lambda _: self._rate, "device": device})
        self.model.set_logger(Logger(None, []))

    def _set_up(self, shared: dict[str, Any]) -> None:
        """Make the model with the ``shared`` keywords, and set the network and the size of a round."""
        settings = self.settings
        agent_class = cast(type[SB3Agent], self.agent_class)
        is_bandit = task_class(settings.task).is_bandit(self.scenario)
        samples, batch, policy = agent_class.sb3_setup(settings, self.scenario)
        shared = shared | policy | {"env": SB3VecEnv(samples), "gamma": 0.0 if is_bandit else 0.9}
        slots = 32 if settings.algo == "ppo" and not is_bandit else BANDIT_SLOTS
        self.round_steps = self._round_samples = slots * samples.num_envs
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
        self.network = agent_class.actor_of(self.model)

    def learn(self, rounds: range, total: int, seed: int, tick: Callable[[int], None]) -> None:
        self.model.set_random_seed(seed % 2**32)
        for index in rounds:
            self._rate = self.rate(index / total)
            self.model.learn(self._round_samples, log_interval=None, reset_num_timesteps=index == rounds[0])  # type: ignore[arg-type]
            tick(index)

    def parts(self) -> Mapping[str, torch.nn.Module | torch.optim.Optimizer]:
        if isinstance(self.model, PPO):
            return {"policy": self.model.policy, "optimiser": self.model.policy.optimizer}
        optimisers = {"actor": self.model.actor.optimizer, "critic": self.model.critic.optimizer}
        return {"policy": self.model.policy, **optimisers}


class PerUserReinforcement(Reinforcement):
    """`PerUserPolicy` with its own settings, on the per-user form as anyone would make it."""

    def _set_up(self, shared: dict[str, Any]) -> None:
        settings = self.settings
        task = task_class(settings.task)
        scenario = for_training(task, self.scenario)
        episodes = max(_LANES // scenario.all_sites, 1)
        form = Variant(self.agent_class.view(task)).seen_by(PerUserPolicy)
        envs = form.native(episodes, scenario, randomise=settings.randomise)
        keywords = PerUserPolicy.settings | shared
        steps_per_slot = envs.core.form.steps_per_slot()
        slots = math.ceil(keywords["n_steps"] / steps_per_slot)
        self.round_steps = slots * episodes
        self._round_samples = slots * steps_per_slot * envs.num_envs
        self.default_rate = PerUserPolicy.settings["learning_rate"](1)
        keywords |= {"n_steps": slots * steps_per_slot, "batch_size": self._round_samples // 4}
        if task.is_bandit(scenario) and not is_function(scenario.reward):  # a function is paid in a slot's last step
            keywords["gamma"] = 0.0
        design = {"width": settings.width, "depth": settings.depth}
        self.model = PPO(PerUserPolicy, SB3VecEnv(envs), policy_kwargs=design, **keywords)
        self.network = self.model.policy.network
