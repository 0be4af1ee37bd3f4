"""Backpropagation through time: gradients flow through each slot's rates, and back along the network's memory."""

import numpy as np
import torch

from sdenv.agents.algorithms.base import DirectLearner, as_arrays
from sdenv.agents.algorithms.gradient import require_se
from sdenv.agents.samples import variant
from sdenv.differentiable import Simulator
from sdenv.envs.vector import make_vector

_EPISODES = 6
_FIRST_SLOTS = 24  # in calibration, little is left to gain after those


class EpisodeGradient(DirectLearner):
    default_rate = 5e-3

    def _set_up(self) -> None:
        require_se(self.scenario)
        self._slots = min(self.scenario.slots, _FIRST_SLOTS + self.scenario.report_delay)
        self.round_steps = _EPISODES * self._slots

    def descend(self, rng: np.random.Generator) -> None:
        scenario = variant(self.scenario, self.settings, rng)
        simulator = Simulator(scenario, task=self.settings.task, num_envs=_EPISODES, device=self.device)
        agent = self.agent(make_vector(self.settings.task, 1, scenario))
        observation = simulator.reset(seed=int(rng.integers(2**62)))
        memory = None
        earned = []
        for _ in range(self._slots):
            actions, memory = agent.decide(as_arrays(observation), memory)
            earned.append(simulator.rates(actions).sum(-1).mean())
            observation = simulator.advance(actions)
        (-torch.stack(earned).mean()).backward()
        self.clip_gradients()
