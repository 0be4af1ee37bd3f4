"""Gradients of one slot's spectral efficiency through the simulator, for contextual bandits."""

import math
from collections.abc import Iterator

import numpy as np

from sdenv.agents.algorithms.base import DirectLearner, as_arrays
from sdenv.agents.samples import variant
from sdenv.aliases import Observation
from sdenv.config.scenario import Scenario
from sdenv.differentiable import Simulator
from sdenv.envs.vector import make_vector
from sdenv.evaluation.run import lanes_at_once

_BATCH = 256  # subcarriers
_BATCH_BYTES = 2**32


class Gradient(DirectLearner):
    """Each round takes one slot of fresh users."""

    default_rate = 5e-3

    def _set_up(self) -> None:
        require_se(self.scenario)
        agent = self.agent(make_vector(self.settings.task, 1, self.scenario))
        wanted = math.ceil(_BATCH / self.scenario.subcarriers)
        self._lanes = lanes_at_once(self.scenario, wanted, agent, _BATCH_BYTES)
        self.round_steps = self._lanes * self.scenario.subcarriers
        self._prepare(self.scenario)

    def descend(self, rng: np.random.Generator) -> None:
        if self.settings.randomise:
            self._prepare(variant(self.scenario, self.settings, rng))
        self._backward(int(rng.integers(2**62)), rng)
        self.clip_gradients()

    def _prepare(self, scenario: Scenario) -> None:
        self._simulator = Simulator(scenario, task=self.settings.task, num_envs=self._lanes, device=self.device)
        self._agent = self.agent(make_vector(self.settings.task, 1, scenario))

    def _backward(self, seed: int, rng: np.random.Generator) -> None:
        actions = self._agent.sample(self._slots(seed), rng)
        se = self._simulator.rates(actions).sum(-1).mean()
        (-se).backward()

    def _slots(self, seed: int) -> Iterator[Observation]:
        yield as_arrays(self._simulator.reset(seed=seed))
        while True:
            yield as_arrays(self._simulator.advance())


def require_se(scenario: Scenario) -> None:
    if scenario.reward != "se":
        raise ValueError("algo: gradient maximises spectral efficiency; use ppo or sac for another reward")
