"""The calibration task's residual policy: a recurrent network over the ports moves ``fit``'s correction.

A slot's gradient knows nothing of what later reports will reveal. So the network cannot see or touch the fit's probe
and caution: given the caution, it raises that, learns less, and ends up below the fit.
"""

from typing import Any, NamedTuple

import numpy as np
import torch

from sdenv.agents.networks.base import Agent
from sdenv.agents.networks.recurrent import Nodes, Recurrent
from sdenv.agents.networks.tensors import for_network
from sdenv.agents.settings import Training
from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.calibration import Fit, FitParameters
from sdenv.config.scenario import Scenario
from sdenv.phy.arithmetic import ratio, root
from sdenv.tasks.calibration.action import encode
from sdenv.tasks.calibration.inference import shortfall

_LEAST_LEFT = 2e-3  # of the leakage; from there on, all slots look alike
_FEATURES = 10
_OUTPUTS = 3  # a port's wishes for its gain and its phase, and its vote on the fit's last step


class Memory(NamedTuple):
    fit: np.ndarray  # its records
    network: torch.Tensor


class CalibrationAgent(Agent):
    rule_parameters = FitParameters
    is_slow = True
    has_memory = True
    plans_for = Fit.plans_for

    def __init__(self, env: Any, network: Any, settings: Training) -> None:
        super().__init__(env, network, settings)
        self._fit = Fit(env, defaults=FitParameters(**settings.rule or {}))

    @classmethod
    def untrained(cls, settings: Training, scenario: Scenario) -> torch.nn.Module:
        return Recurrent(settings, _FEATURES, _OUTPUTS)

    def lane_bytes(self) -> int:
        return self._fit.lane_bytes()

    def decide(self, observation: Observation, memory: Memory | None) -> tuple[torch.Tensor, Memory]:
        record = self._fit.updated(observation, memory and memory.fit)
        device = self._device
        step = record["error"] - (0 if memory is None else memory.fit["error"])
        spread = self._fit.posterior_root(record)
        covariance = spread @ spread.mT
        parts = _nodes(observation, record, step, covariance)
        nodes = Nodes(*for_network(parts, device))
        output, kept = self.forward(nodes, self.network.remembered(nodes) if memory is None else memory.network)
        own = output[..., :2].flatten(1).double()
        shared = output[..., 2:].mean(1).double()
        correction, caution = (torch.as_tensor(part, device=device) for part in self._fit.advice(record, spread))
        # Through the covariance, a port's wish moves the others as the reports demand
        shift = (own.new_tensor(covariance) @ own[..., None])[..., 0] + shared.tanh() * own.new_tensor(step)
        actions = encode(correction + shift, caution, self.scenario)
        return actions, Memory(record, kept)

    def _recall(self, observation: Observation, state: Any) -> tuple[FloatArray, np.ndarray]:
        """`Policy.predict` hands out the memory as one record for each lane."""
        memory = None
        if state is not None:
            memory = Memory(state["fit"], torch.tensor(state["network"].copy(), device=self._device))
        actions, later = super()._recall(observation, memory)
        kept = later.network.cpu().numpy()
        state = np.zeros(len(kept), [("fit", later.fit.dtype), ("network", kept.dtype, kept.shape[1:])])
        state["fit"] = later.fit
        state["network"] = kept
        return actions, state


def _nodes(observation: Observation, record: np.ndarray, step: np.ndarray, covariance: np.ndarray) -> tuple[Any, Any]:
    """Each port's features, and how closely its error is tied to each other's."""
    lanes = len(record)
    ports = step.shape[-1] // 2

    def by_port(diagonal_of: np.ndarray) -> np.ndarray:
        return np.einsum("nii->ni", diagonal_of).reshape(lanes, ports, 2).sum(-1, keepdims=True)

    left = np.maximum(record["left"], _LEAST_LEFT)
    weight = by_port(record["form"])
    stirred = ratio(np.einsum("ni,nij,nj->n", step, record["form"], step), weight.sum((1, 2)) * left)
    overall = (
        0.5 * np.log(left) + 1.5,
        record["surprise"] - 1,
        shortfall(observation).clip(-2, 3),
        np.log(stirred + 0.1),
    )
    own = record["error"].reshape(lanes, ports, 2), 3 * step.reshape(lanes, ports, 2), by_port(covariance) - 1
    shared = np.broadcast_to(np.stack(overall, -1)[:, None], (lanes, ports, len(overall)))
    features = np.concatenate([*own, root(ports * ratio(weight, weight.sum(1, keepdims=True))) - 1, shared], -1)
    ties = (covariance**2).reshape(lanes, ports, 2, ports, 2).sum((2, 4)) * (1 - np.eye(ports))
    return features.clip(-5, 5), ratio(ties, ties.sum(-1, keepdims=True))
