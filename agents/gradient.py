"""Training by gradients through the simulator."""

import numpy as np
import torch

from sdenv.agents.calibration import CalibrationFront
from sdenv.agents.learners import DirectLearner
from sdenv.agents.samples import variant
from sdenv.agents.settings import Training
from sdenv.agents.slopes import se_slopes
from sdenv.agents.unrolled import Front
from sdenv.baselines.robust import WINDOW
from sdenv.config.scenario import Scenario
from sdenv.differentiable import Simulator
from sdenv.envs.vector import make_vector
from sdenv.simulator import Downlink

_BATCH = 256  # subcarriers
_EPISODES = 6
_FIRST_SLOTS = 24  # in calibration, little is left to gain after those


class Gradient(DirectLearner):
    default_rate = 5e-3

    def __init__(self, settings: Training, scenario: Scenario, device: torch.device) -> None:
        _check_reward(scenario)
        super().__init__(settings, scenario, device)
        self._lanes = -(-_BATCH // scenario.subcarriers)
        self.round_steps = self._lanes * scenario.subcarriers
        self._variant = self._prepare(scenario)

    def descend(self, rng: np.random.Generator) -> None:
        if self.settings.randomise:
            self._variant = self._prepare(variant(self.scenario, self.settings, rng))
        simulator, front = self._variant
        observation = simulator.reset(seed=int(rng.integers(2**62)))
        if front is None:
            actions = self.network(observation).tanh()
        else:
            # A network with memory is met at any point of an episode, and beyond its window all are alike
            earlier = min(int(rng.integers(self.scenario.slots)), WINDOW + self.scenario.csi_delay) * front.has_memory
            seen = [observation, *(simulator.advance() for _ in range(earlier))]
            belief, plan, _ = front([{name: value.cpu().numpy() for name, value in one.items()} for one in seen])
            actions = self.network(belief, plan, front)
        (-simulator.rates(actions).sum(-1).mean()).backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, error_if_nonfinite=True)

    def _prepare(self, scenario: Scenario) -> tuple[Simulator, Front | None]:
        simulator = Simulator(scenario, task=self.settings.task, num_envs=self._lanes, device=self.device)
        return simulator, Front(self.settings, Downlink(scenario, 1)) if self.settings.network == "unrolled" else None


class ByDifferences(Gradient):
    """The same for precoding on the CPU, where the SE is smooth: the simulator's part is taken by differences."""

    def __init__(self, settings: Training, scenario: Scenario, device: torch.device) -> None:
        super().__init__(settings, scenario, device)
        self._env = make_vector("precoding", self._lanes, scenario)

    def descend(self, rng: np.random.Generator) -> None:
        if self.settings.randomise:
            self._env = make_vector("precoding", self._lanes, variant(self.scenario, self.settings, rng))
        observation = self._env.reset(seed=int(rng.integers(2**62)))[0]
        actions = self.network({name: torch.as_tensor(value) for name, value in observation.items()}).tanh()
        actions.backward(actions.new_tensor(-se_slopes(self._env.core.task, actions.detach().numpy()) / self._lanes))
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, error_if_nonfinite=True)


class ThroughEpisodes(DirectLearner):
    """For calibration. Gradients flow through each slot's rates and back along the network's memory."""

    default_rate = 5e-3

    def __init__(self, settings: Training, scenario: Scenario, device: torch.device) -> None:
        _check_reward(scenario)
        super().__init__(settings, scenario, device)
        self._slots = min(scenario.slots, _FIRST_SLOTS + scenario.report_delay)
        self.round_steps = _EPISODES * self._slots

    def descend(self, rng: np.random.Generator) -> None:
        scenario = variant(self.scenario, self.settings, rng)
        simulator = Simulator(scenario, task="calibration", num_envs=_EPISODES, device=self.device)
        front = CalibrationFront(make_vector("calibration", 1, scenario))
        memory = None
        observation = simulator.reset(seed=int(rng.integers(2**62)))
        earned = []
        for _ in range(self._slots):
            seen = {name: value.cpu().numpy() for name, value in observation.items()}
            actions, memory = front.act(self.network, seen, memory)
            earned.append(simulator.rates(actions).sum(-1).mean())
            observation = simulator.advance(actions)
        (-torch.stack(earned).mean()).backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, error_if_nonfinite=True)


def gradient_learner(settings: Training, scenario: Scenario, device: torch.device) -> DirectLearner:
    if settings.task == "calibration":
        return ThroughEpisodes(settings, scenario, device)
    smooth = settings.task == "precoding" and device.type == "cpu" and scenario.weight_bits is None
    return (ByDifferences if smooth else Gradient)(settings, scenario, device)


def _check_reward(scenario: Scenario) -> None:
    if scenario.reward != "se":
        raise ValueError("algo: gradient maximises spectral efficiency; use ppo or sac for another reward")
