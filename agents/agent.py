"""Trained networks as policies."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from sdenv.agents.settings import Training
from sdenv.aliases import FloatArray, Observation
from sdenv.backends import COMPILED, Backend
from sdenv.baselines.schedulers import FairParameters
from sdenv.config.scenario import Scenario
from sdenv.mac.selection import UserSelection, observed_users, scores
from sdenv.mac.status import BufferStatus
from sdenv.policy import Policy


class Agent(Policy):
    """Acts deterministically. `load` and `train` make these; this one's network gives the action itself."""

    name = "agent"
    trained_on: Scenario | None = None

    def __init__(self, env: Any, network: Any, algo: str) -> None:
        super().__init__(env)
        self.network = network
        self._algo = algo
        self._untrained: Callable[[Scenario], list[str]] | None = None

    def warn_beyond(self, untrained: Callable[[Scenario], list[str]]) -> None:
        """``untrained`` lists a scenario's settings that training never met. Evaluations then warn of them."""
        self._untrained = untrained

    def caveats(self, scenario: Scenario) -> list[str]:
        if self._untrained is None:
            return []
        announced = self._untrained(self.scenario)  # when it was loaded
        new = [setting for setting in self._untrained(scenario) if setting not in announced]
        return [f"was not trained on {', '.join(new)}"] if new else []

    @property
    def _device(self) -> torch.device:
        return next(self.network.parameters()).device

    def _act(self, observation: Observation) -> FloatArray:
        return self._squashed(self._output(observation)).cpu().numpy()

    def _output(self, observation: Observation) -> torch.Tensor:
        tensors = {name: torch.tensor(value, device=self._device) for name, value in observation.items()}
        with torch.inference_mode():
            return self.network(tensors)

    def _squashed(self, output: torch.Tensor) -> torch.Tensor:
        """Into [-1, 1], as in training."""
        return output.clamp(-1, 1) if self._algo == "ppo" else output.tanh()


class WeightingAgent(Agent):
    """Its network gives the weights that greedy selection goes by."""

    def __init__(self, env: Any, network: Any, settings: Training) -> None:
        super().__init__(env, network, settings.algo)
        self._rule = FairParameters(**settings.rule or {})

    def _act(self, observation: Observation) -> FloatArray:
        return select_by(self._output(observation).cpu().numpy(), observation, self.scenario, self._rule, self._backend)


def select_by(
    log_weight: FloatArray,
    observation: Observation,
    scenario: Scenario,
    rule: FairParameters,
    backend: Backend = COMPILED,
) -> FloatArray:
    """Scheduling scores from greedy selection, with each user's weight on each subband multiplied by a learned one.

    Zero output is the ``pf`` baseline if the reward is a utility, and ``greedy`` otherwise.
    """
    gain, correlation = observed_users(observation, scenario)
    alpha = rule.alpha_share * (scenario.fairness or 0.0)
    weight = np.exp(log_weight.clip(-20, 20)).reshape(gain.shape)
    objective = BufferStatus(observation, scenario).objective(alpha, rule.lookahead)._replace(weight=weight)
    rates = UserSelection(backend).select(gain, correlation, scenario.budget, scenario.streams, objective)
    return scores(rates).reshape(len(rates), -1)
