"""A network as a policy, and all that training asks of it."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np
import torch

from sdenv.agents.settings import Training
from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.parameters import RuleParameters
from sdenv.config.scenario import Scenario
from sdenv.envs.views import View
from sdenv.policy import Policy
from sdenv.tasks.base import Task


class Agent(Policy):
    """Acts deterministically. `load` and `train` make these."""

    name = "agent"
    trained_on: Scenario | None = None
    never_met: Callable[[Scenario], list[str]] | None = None  # lists the settings that evaluations warn of
    form: str | None = None  # the id of a form, if it cannot play the task itself

    rule_parameters: ClassVar[type[RuleParameters] | None] = None  # of the rule that a residual policy corrects
    takes_guides: ClassVar[bool] = False
    mlp_fields: ClassVar[tuple[str, ...]] = ("users",)  # that fix the size of an mlp
    is_slow: ClassVar[bool] = False  # it refines an optimiser, so it is validated less often
    keeps_last: ClassVar[bool] = False  # checkpoint, in place of the one with the best validation
    makes_environment: ClassVar[bool] = False  # whether `untrained` does, and so imports what the scenario names
    also_plays: ClassVar[tuple[type[Task], ...]] = ()  # tasks in which its weights mean the same

    def __init__(self, env: Any, network: Any, settings: Training) -> None:
        super().__init__(env)
        self.network = network
        self.forward: Callable[..., Any] = network  # evolution strategies give each lane its own weights here
        self._algo = settings.algo

    @classmethod
    @abstractmethod
    def untrained(cls, settings: Training, scenario: Scenario) -> torch.nn.Module:
        """A network with random weights."""

    @classmethod
    def view(cls, task: type[Task]) -> View:
        """What its network sees of the ``task``."""
        return View(task)

    @classmethod
    def check_fit(cls, settings: Training, trained_on: Scenario, scenario: Scenario) -> None:
        """Refuse a ``scenario`` that the weights do not fit. An mlp is tied to the sizes that it was trained on."""
        for field in cls.mlp_fields if settings.network == "mlp" else ():
            trained = getattr(trained_on, field)
            wanted = getattr(scenario, field)
            if trained != wanted:
                raise ValueError(f"this mlp agent fits only {field}={trained}, not {wanted}")

    @abstractmethod
    def decide(self, observation: Observation, memory: Any) -> tuple[Any, Any]:
        """Actions (lanes, size), and the ``memory`` for the next slot, which starts as None.

        The actions are a tensor if gradients can reach the weights through them, and otherwise an array.
        """

    def sample(self, slots: Iterator[Observation], rng: np.random.Generator) -> torch.Tensor:
        """Actions to learn from, for the last that it takes of a contextual bandit's ``slots``."""
        return self.decide(next(slots), None)[0]

    def caveats(self, scenario: Scenario) -> list[str]:
        if self.never_met is None:
            return []
        announced = self.never_met(self.scenario)  # when it was loaded
        new = [setting for setting in self.never_met(scenario) if setting not in announced]
        return [f"was not trained on {', '.join(new)}"] if new else []

    @property
    def _device(self) -> torch.device:
        return next(self.network.parameters()).device

    def _act(self, observation: Observation) -> FloatArray:
        return self._recall(observation, None)[0]

    def _recall(self, observation: Observation, memory: Any) -> tuple[FloatArray, Any]:
        with torch.inference_mode():
            action, memory = self.decide(observation, memory)
        return action.cpu().numpy() if isinstance(action, torch.Tensor) else action, memory


class SB3Agent(Agent):
    """One whose network can be the actor of a Stable-Baselines3 model."""

    @classmethod
    @abstractmethod
    def sb3_setup(cls, settings: Training, scenario: Scenario) -> tuple[Any, int, dict[str, Any]]:
        """The vector environment, the size of a batch, and the algorithm's ``policy`` and ``policy_kwargs``."""

    @classmethod
    @abstractmethod
    def actor_of(cls, model: Any) -> torch.nn.Module:
        """The part of the ``model`` that a run folder keeps."""
