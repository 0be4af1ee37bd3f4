"""What a training algorithm provides, and how its state is stored without pickle."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from sdenv.agents.networks.base import Agent
from sdenv.agents.settings import Training
from sdenv.config.scenario import Scenario

Arrays = dict[str, np.ndarray]


class Learner(ABC):
    """Learns in rounds of ``round_steps`` steps."""

    network: Any
    round_steps: int
    default_rate: float

    def __init__(self, agent_class: type[Agent], settings: Training, scenario: Scenario, device: torch.device) -> None:
        self.agent_class = agent_class
        self.settings = settings
        self.scenario = scenario
        self.device = device

    def agent(self, env: Any) -> Agent:
        """It acts in ``env`` with the weights that are being learned."""
        return self.agent_class(env, self.network, self.settings)

    def rate(self, done: float) -> float:
        """The learning rate when a share ``done`` of the run is over."""
        return (self.settings.learning_rate or self.default_rate) * min(1.0, 1.5 * (1 - done) + 0.01)

    @abstractmethod
    def learn(self, rounds: range, total: int, seed: int, tick: Callable[[int], None]) -> None:
        """Do ``rounds`` out of ``total``, with all randomness from ``seed``, calling ``tick(round)`` after each."""

    @abstractmethod
    def parts(self) -> Mapping[str, torch.nn.Module | torch.optim.Optimizer]:
        """Everything that learning changes."""

    def state(self) -> Arrays:
        tensors: dict[str, torch.Tensor] = {}
        for name, part in self.parts().items():
            saved = part.state_dict()
            if isinstance(part, torch.optim.Optimizer):
                saved = {f"{i}/{key}": value for i, moments in saved["state"].items() for key, value in moments.items()}
            tensors |= {f"{name}/{key}": value for key, value in saved.items()}
        return as_arrays(tensors)

    def restore(self, arrays: Arrays) -> None:
        for name, part in self.parts().items():
            saved: dict[Any, Any] = {key: torch.tensor(value) for key, value in section(arrays, name).items()}
            if isinstance(part, torch.optim.Optimizer):
                indices = {key.split("/")[0] for key in saved}
                saved = part.state_dict() | {"state": {int(i): section(saved, i) for i in indices}}
            part.load_state_dict(saved)


class DirectLearner(Learner):
    """One that moves the actor's weights itself, with Adam."""

    def __init__(self, agent_class: type[Agent], settings: Training, scenario: Scenario, device: torch.device) -> None:
        super().__init__(agent_class, settings, scenario, device)
        self.network = agent_class.untrained(settings, scenario).to(device)
        self.optimiser = torch.optim.Adam(self.network.parameters(), fused=True)
        self._set_up()

    def learn(self, rounds: range, total: int, seed: int, tick: Callable[[int], None]) -> None:
        rng = np.random.default_rng(seed)
        for index in rounds:
            self.optimiser.zero_grad()
            self.descend(rng)
            self.optimiser.param_groups[0]["lr"] = self.rate(index / total)
            self.optimiser.step()
            tick(index)

    def parts(self) -> Mapping[str, torch.nn.Module | torch.optim.Optimizer]:
        return {"network": self.network, "optimiser": self.optimiser}

    def clip_gradients(self) -> None:
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, error_if_nonfinite=True)

    def descend(self, rng: np.random.Generator) -> None:
        """Set the weights' gradients for one round of this class's `learn`."""
        raise NotImplementedError

    @abstractmethod
    def _set_up(self) -> None:
        """Refuse a scenario that it cannot learn in, and set ``round_steps``."""


def as_arrays(tensors: Mapping[str, torch.Tensor]) -> Arrays:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}


def section(values: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {key.removeprefix(f"{prefix}/"): value for key, value in values.items() if key.startswith(f"{prefix}/")}
