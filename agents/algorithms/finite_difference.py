"""Precoding's gradient from the compiled simulator, which is ten times as fast as torch's on a CPU."""

import numpy as np
import torch

from sdenv.agents.algorithms.gradient import Gradient
from sdenv.agents.networks.base import Agent
from sdenv.agents.settings import Training
from sdenv.aliases import FloatArray
from sdenv.config.scenario import Scenario
from sdenv.envs.vector import make_vector
from sdenv.phy.sinr import shannon
from sdenv.tasks.base import Task

_STEP = 1e-4


class FiniteDifference(Gradient):
    def _prepare(self, scenario: Scenario) -> None:
        self._env = make_vector(self.settings.task, self._lanes, scenario)
        self._agent = self.agent(self._env)

    def _backward(self, seed: int, rng: np.random.Generator) -> None:
        actions, _ = self._agent.decide(self._env.reset(seed=seed)[0], None)
        slopes = se_slopes(self._env.core.task, actions.detach().numpy())
        actions.backward(actions.new_tensor(-slopes / self._lanes))


def fastest_gradient(
    agent_class: type[Agent], settings: Training, scenario: Scenario, device: torch.device
) -> Gradient:
    """Finite differences need the CPU, and an SE that no rounding of the weights makes rough."""
    is_possible = scenario.weight_bits is None and device.type == "cpu"
    return (FiniteDifference if is_possible else Gradient)(agent_class, settings, scenario, device)


def se_slopes(task: Task, actions: FloatArray) -> FloatArray:
    """The slope (lanes, size) of this slot's SE along each knob of ``actions``, by central differences.

    Subcarriers do not affect each other, so one difference serves a knob on all of them.
    """
    knobs = actions.astype(float).reshape(task.lanes, task.scenario.subcarriers, -1)
    episode = task.radio.episode

    def se(knob: int, value: FloatArray) -> FloatArray:
        moved = knobs.copy()
        moved[..., knob] = value
        return shannon(task.radio.downlink.precode(episode, moved, episode.known).sinr).sum(-1)

    # At -1 a user is no longer protected either, so the SE jumps there
    centres = np.moveaxis(knobs.clip(-1 + 2 * _STEP, 1 - _STEP), -1, 0)
    rises = [se(knob, centre + _STEP) - se(knob, centre - _STEP) for knob, centre in enumerate(centres)]
    return np.stack(rises, -1).reshape(len(knobs), -1) / (2 * _STEP * knobs.shape[1])
