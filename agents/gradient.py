"""Training by gradients through the simulator."""

import numpy as np
import torch

from sdenv.agents.learners import DirectLearner
from sdenv.agents.samples import variant
from sdenv.agents.settings import Training
from sdenv.differentiable import Simulator
from sdenv.scenario import Scenario

_BATCH = 256  # subcarriers


class Gradient(DirectLearner):
    default_rate = 5e-3

    def __init__(self, settings: Training, scenario: Scenario, device: torch.device) -> None:
        if scenario.reward != "se":
            raise ValueError("algo: gradient maximises spectral efficiency; use ppo or sac for another reward")
        super().__init__(settings, scenario, device)
        self._lanes = -(-_BATCH // scenario.subcarriers)
        self.round_steps = self._lanes * scenario.subcarriers
        self._simulator = self._simulate(scenario)

    def descend(self, rng: np.random.Generator) -> None:
        if self.settings.randomise:
            self._simulator = self._simulate(variant(self.scenario, self.settings, rng))
        observation = self._simulator.reset(seed=int(rng.integers(2**62)))
        (-self._simulator.rates(self.network(observation).tanh()).sum(-1).mean()).backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, error_if_nonfinite=True)

    def _simulate(self, scenario: Scenario) -> Simulator:
        return Simulator(scenario, task=self.settings.task, num_envs=self._lanes, device=self.device)
