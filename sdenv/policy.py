"""Stable-Baselines3's ``predict`` protocol, for one observation or a batch."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from sdenv.aliases import FloatArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.mac.selection import UserSelection
from sdenv.tasks.base import Task
from sdenv.tasks.registry import reference

_SLACK = 0.1  # lets rounding and mild noise pass; normalised observations go far beyond it
_WHOLE = "observation"  # the key under which a policy gets an observation that is no dict


class Policy(ABC):
    """Sees the observation and the scenario, never the simulator's state."""

    has_memory = False  # whether its actions depend on earlier slots, through ``state``
    plans_for: tuple[str, ...] = ()  # fields that it works without matching, but less well

    def __init__(self, env: Any) -> None:
        task = task_of(env)
        self.task_class = type(task)
        self.task = reference(self.task_class)
        self.scenario: Scenario = task.scenario
        self.plans_for += task.planning_fields
        self._backend = task.radio.downlink.backend
        self._selection = UserSelection(self._backend)
        self._sees_dict = isinstance(task.observation_space, spaces.Dict)
        boxes = task.observation_space if self._sees_dict else {_WHOLE: task.observation_space}
        self._shapes = {name: box.shape for name, box in boxes.items()}
        self._bounds = {name: (float(box.low.min()), float(box.high.max())) for name, box in boxes.items()}
        self._action_space = task.action_space
        self._calls_without_state = 0

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[FloatArray, Any]:
        """Decide, as a Stable-Baselines3 model does.

        Args:
            observation: The environment's own, for one lane or with the lanes as the first axis.
            state: What the last call returned. Only a policy with memory has any.
            episode_start: Whether the episode has just begun, so that memory is cleared; a bool, or one for each lane.
            deterministic: Accepted for compatibility: only ``random`` ever draws its actions.

        Returns:
            The float32 action, (size,) or (lanes, size), and the state for the next slot.
        """
        batch, leading = self._batched(observation)
        if self.has_memory:
            memory = self._memory(state, episode_start, math.prod(leading))
            action, state = self._recall(batch, memory)
        else:
            action = self._act(batch)
            state = None
        space = self._action_space
        return action.astype(space.dtype).reshape((*leading, *space.shape)), state

    def mismatches(self, task: type[Task], scenario: Scenario) -> list[str]:
        """What this policy relies on that is different in ``task`` and ``scenario``."""
        if task is not self.task_class:
            return ["task"]
        fields = task.policy_fields(self.scenario, scenario)
        return [name for name in fields if getattr(scenario, name) != getattr(self.scenario, name)]

    def caveats(self, scenario: Scenario) -> list[str]:
        """Why this policy may play less well in ``scenario`` than in its own, as the ends of sentences about it."""
        other = [field for field in self.plans_for if getattr(self.scenario, field) != getattr(scenario, field)]
        return [f"plans for another {', '.join(other)}, which weakens it"] if other else []

    def for_evaluation(self, scenario: Scenario) -> tuple["Policy", Scenario]:
        """The policy and the scenario that an evaluation plays. Only an oracle changes them."""
        return self, scenario

    def _batched(self, observation: Any) -> tuple[Observation, tuple[int, ...]]:
        """The checked observation with one axis of lanes, and the axes that it came with in their place."""
        if not self._sees_dict:
            observation = {_WHOLE: observation}
        if not isinstance(observation, Mapping) or not self._shapes.keys() <= observation.keys():
            task = self.task_class.name
            raise ValueError(f"expected the {task} task's observation: a dict of {', '.join(self._shapes)}")
        batch = {}
        leading = None
        for name, shape in self._shapes.items():
            value = np.asarray(observation[name], np.float32)
            if leading is None:
                leading = value.shape[: value.ndim - len(shape)]
            if value.shape != (*leading, *shape):
                size = " × ".join(map(str, shape))
                raise ValueError(f"observation[{name!r}] has shape {value.shape}; this scenario has {size} values")
            self._check_range(name, value)
            batch[name] = value.reshape(-1, *shape)
        return batch, leading or ()

    def _memory(self, state: Any, episode_start: Any, lanes: int) -> Any:
        """``state`` with zeros in the lanes that start an episode."""
        forgotten = state is None and episode_start is None
        self._calls_without_state = self._calls_without_state + 1 if forgotten else 0
        if self._calls_without_state == 2:
            warnings.warn(
                f"{type(self).__name__} has memory, and is much weaker without it; call it as "
                "action, state = policy.predict(obs, state, episode_start)",
                stacklevel=3,
            )
        if state is None:
            return None
        starting = np.reshape(False if episode_start is None else episode_start, -1)
        if not isinstance(state, np.ndarray) or len(state) != lanes or len(starting) not in (1, lanes):
            raise ValueError(f"state must be what predict last returned for these {lanes} lanes, or None")
        if starting.any():
            state = state.copy()
            state[np.broadcast_to(starting.astype(bool), lanes)] = 0
        return state

    def _recall(self, observation: Observation, memory: Any) -> tuple[FloatArray, Any]:
        """`_act` for a policy with memory, which is an array (lanes, ...), or None at first."""
        raise NotImplementedError

    def _check_range(self, name: str, value: FloatArray) -> None:
        low, high = self._bounds[name]
        least = value.min(initial=np.inf)
        most = value.max(initial=-np.inf)
        if low - _SLACK <= least and most <= high + _SLACK:
            return
        if not np.isfinite(value).all():
            raise ValueError("the observation holds NaN or infinity")
        raise ValueError(
            f"observation[{name!r}] runs from {least:.3g} to {most:.3g}, outside its space. This policy needs the "
            "environment's own observations, not those of VecNormalize or another wrapper; sdenv.evaluate plays "
            "baselines and normalised models side by side"
        )

    @abstractmethod
    def _act(self, observation: Observation) -> FloatArray:
        """Actions (lanes, ...) for observations (lanes, size)."""
