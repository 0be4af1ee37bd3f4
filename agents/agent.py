"""A trained network as a policy."""

from typing import Any

import numpy as np
import torch

from sdenv.agents.calibration import CalibrationFront
from sdenv.agents.link import LinkFront
from sdenv.agents.recurrent import Recurrent
from sdenv.agents.unrolled import Front, Unrolled
from sdenv.aliases import FloatArray, Observation
from sdenv.backends import COMPILED, Backend
from sdenv.baselines.beliefs import FIELDS
from sdenv.baselines.schedulers import tuned_alpha
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.mac.selection import UserSelection, observed_users, scores
from sdenv.mac.status import BufferStatus
from sdenv.policy import Policy


class Agent(Policy):
    """Acts deterministically. `load` and `train` make these."""

    def __init__(self, env: Any, network: torch.nn.Module, algo: str, name: str = "agent") -> None:
        super().__init__(env)
        self.network = network
        self.name = name
        self._algo = algo
        self._front = Front(network.design, task_of(env).downlink) if isinstance(network, Unrolled) else None
        if self._front is not None:
            self.has_memory = self._front.has_memory
            self.plans_for = FIELDS
        self._link = LinkFront(env) if self.task == "link" else None
        self._calibration = CalibrationFront(env) if self.task == "calibration" else None
        if self._calibration is not None:
            self.plans_for = self._calibration.fit.plans_for
        self.has_memory |= isinstance(network, Recurrent)

    def _recall(self, observation: Observation, memory: Any) -> tuple[FloatArray, Any]:
        if self._link is not None and isinstance(self.network, Recurrent):
            nodes = self._link.nodes(observation, self.network.gate.device)
            with torch.inference_mode():
                output, kept = self.network(nodes, self.network.remembered(nodes, memory))
            return self._link.action(observation, output), kept.cpu().numpy()
        if self._calibration is not None and isinstance(self.network, Recurrent):
            front = self._calibration
            with torch.inference_mode():
                actions, later = front.act(self.network, observation, front.unpacked(memory, self.network.gate.device))
            return actions.cpu().numpy(), front.packed(later)
        assert self._front is not None
        belief, plan, memory = self._front([observation], memory)
        with torch.inference_mode():
            return self.network(belief, plan, self._front).cpu().numpy(), memory

    def _act(self, observation: Observation) -> FloatArray:
        if self._front is not None:
            return self._recall(observation, None)[0]
        device = next(self.network.parameters()).device
        with torch.inference_mode():
            output = self.network({name: torch.tensor(value, device=device) for name, value in observation.items()})
        if self._algo == "es":
            return select_by(output.cpu().numpy(), observation, self.scenario, self._backend)
        return (output.clamp(-1, 1) if self._algo == "ppo" else output.tanh()).cpu().numpy()


def select_by(
    log_weight: FloatArray, observation: Observation, scenario: Scenario, backend: Backend = COMPILED
) -> FloatArray:
    """Scheduling scores from greedy selection, with each user's weight on each subband multiplied by a learned one.

    Zero output is the ``pf`` baseline if the reward is a utility, and ``greedy`` otherwise.
    """
    gain, correlation = observed_users(observation, scenario)
    aim = BufferStatus(observation, scenario).aim(0.0 if scenario.fairness is None else tuned_alpha(scenario))
    aim = aim._replace(weight=np.exp(log_weight.clip(-20, 20)).reshape(gain.shape))
    rates = UserSelection(backend).select(gain, correlation, scenario.budget, scenario.streams, aim)
    return scores(rates).reshape(len(rates), -1)
