"""Training by gradients through the simulator."""

import math

import numpy as np
import torch

from sdenv.agents.calibration import CalibrationInterface
from sdenv.agents.learners import DirectLearner, as_arrays
from sdenv.agents.samples import variant
from sdenv.agents.settings import Training
from sdenv.agents.slopes import se_slopes
from sdenv.agents.unrolled import WarmStart
from sdenv.config.scenario import Scenario
from sdenv.differentiable import Simulator
from sdenv.envs.vector import make_vector
from sdenv.simulator import Downlink

_BATCH = 256  # subcarriers
_EPISODES = 6
_FIRST_SLOTS = 24  # in calibration, little is left to gain after those


class _GradientLearner(DirectLearner):
    default_rate = 5e-3

    def __init__(self, settings: Training, scenario: Scenario, device: torch.device, network: torch.nn.Module) -> None:
        if scenario.reward != "se":
            raise ValueError("algo: gradient maximises spectral efficiency; use ppo or sac for another reward")
        super().__init__(settings, scenario, device, network)


class Gradient(_GradientLearner):
    """Each round takes one slot of fresh users."""

    def __init__(self, settings: Training, scenario: Scenario, device: torch.device, network: torch.nn.Module) -> None:
        super().__init__(settings, scenario, device, network)
        self._lanes = math.ceil(_BATCH / scenario.subcarriers)
        self.round_steps = self._lanes * scenario.subcarriers
        self._prepare(scenario)

    def descend(self, rng: np.random.Generator) -> None:
        if self.settings.randomise:
            self._prepare(variant(self.scenario, self.settings, rng))
        self._backward(int(rng.integers(2**62)), rng)
        self.clip_gradients()

    def _prepare(self, scenario: Scenario) -> None:
        self._simulator = Simulator(scenario, task=self.settings.task, num_envs=self._lanes, device=self.device)

    def _backward(self, seed: int, rng: np.random.Generator) -> None:
        actions = self._actions(self._simulator.reset(seed=seed), rng)
        se = self._simulator.rates(actions).sum(-1).mean()
        (-se).backward()

    def _actions(self, observation: dict[str, torch.Tensor], rng: np.random.Generator) -> torch.Tensor:
        return self.network(observation).tanh()


class ThroughUnrolled(Gradient):
    def _prepare(self, scenario: Scenario) -> None:
        super()._prepare(scenario)
        self._start = WarmStart(self.settings, Downlink(scenario, 1))

    def _actions(self, observation: dict[str, torch.Tensor], rng: np.random.Generator) -> torch.Tensor:
        # A network with memory is met at any point of an episode, and beyond its window all are alike
        slot = min(int(rng.integers(self.scenario.slots)), self._start.rule.window + self.scenario.csi_delay)
        seen = [observation]
        if self._start.has_memory:
            seen += [self._simulator.advance() for _ in range(slot)]
        belief, plan, _ = self._start([as_arrays(one) for one in seen])
        return self.network(belief, plan, self._start)


class ByDifferences(Gradient):
    """For precoding on the CPU, where the SE is smooth: the simulator's part is taken by differences."""

    def _prepare(self, scenario: Scenario) -> None:
        self._env = make_vector(self.settings.task, self._lanes, scenario)

    def _backward(self, seed: int, rng: np.random.Generator) -> None:
        observation = self._env.reset(seed=seed)[0]
        actions = self._actions({name: torch.as_tensor(value) for name, value in observation.items()}, rng)
        slopes = se_slopes(self._env.core.task, actions.detach().numpy())
        actions.backward(actions.new_tensor(-slopes / self._lanes))


class ThroughEpisodes(_GradientLearner):
    """For calibration. Gradients flow through each slot's rates and back along the network's memory."""

    def __init__(self, settings: Training, scenario: Scenario, device: torch.device, network: torch.nn.Module) -> None:
        super().__init__(settings, scenario, device, network)
        self._slots = min(scenario.slots, _FIRST_SLOTS + scenario.report_delay)
        self.round_steps = _EPISODES * self._slots

    def descend(self, rng: np.random.Generator) -> None:
        scenario = variant(self.scenario, self.settings, rng)
        simulator = Simulator(scenario, task=self.settings.task, num_envs=_EPISODES, device=self.device)
        interface = CalibrationInterface(make_vector(self.settings.task, 1, scenario), self.settings)
        observation = simulator.reset(seed=int(rng.integers(2**62)))
        memory = None
        earned = []
        for _ in range(self._slots):
            actions, memory = interface.act(self.network, as_arrays(observation), memory)
            earned.append(simulator.rates(actions).sum(-1).mean())
            observation = simulator.advance(actions)
        (-torch.stack(earned).mean()).backward()
        self.clip_gradients()
