"""Stable-Baselines3's ``predict`` protocol, for one observation or a batch."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sdenv.aliases import FloatArray, Observation
from sdenv.config.array import ArraySettings
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.tasks.registry import TASKS

_SLACK = 0.1  # lets rounding and mild noise pass; normalised observations go far beyond it
_SIZES = ("users", "subcarriers")
_ARRAY = (*ArraySettings.model_fields, "has_paths", "carrier_hz", "bandwidth_hz")
_QUEUES = ("streams", "traffic", "deadline_slots", "slots", "fairness_slots", "fairness")
_RELIED_ON = {
    "precoding": _SIZES,
    "beamforming": (*_SIZES, *_ARRAY),
    "scheduling": (*_SIZES, *_QUEUES),
    "link": (*_SIZES, *_QUEUES, "most_pilots", "has_harq"),
    "calibration": (*_SIZES, *_ARRAY, "amplitude_error_db", "phase_error_deg"),
}


class Policy(ABC):
    """Sees the observation and the scenario, never the simulator's state."""

    tasks: ClassVar[tuple[str, ...]] = tuple(TASKS)
    has_memory = False  # whether its actions depend on earlier slots, through ``state``
    plans_for: tuple[str, ...] = ()  # fields that it works without matching, but less well

    def __init__(self, env: Any) -> None:
        task = task_of(env)
        if task.name not in self.tasks:
            raise ValueError(f"{type(self).__name__} is for {' and '.join(self.tasks)}, not for the {task.name} task")
        self.task = task.name
        self.scenario = task.scenario
        self._backend = task.downlink.backend
        self._sizes = {name: int(np.prod(space.shape or ())) for name, space in task.observation_space.items()}
        self._bounds = {
            name: (float(space.low[0]), float(space.high[0])) for name, space in task.observation_space.items()
        }
        self._action_size = task.action_space.shape[0]
        self._calls_without_state = 0
        if task.name == "scheduling":
            self.plans_for = "rates", "mcs_margin_db"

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
        if not isinstance(observation, Mapping) or not self._sizes.keys() <= observation.keys():
            raise ValueError(f"expected the {self.task} task's observation: a dict of {', '.join(self._sizes)}")
        leading = np.shape(observation["gain"])[:-1]
        batch = {}
        for name, size in self._sizes.items():
            value = np.asarray(observation[name], np.float32)
            if value.shape != (*leading, size):
                raise ValueError(f"observation[{name!r}] has shape {value.shape}; this scenario has {size} values")
            batch[name] = value.reshape(-1, size)
            self._check_range(name, value)
        if self.has_memory:
            action, state = self._recall(batch, self._memory(state, episode_start, len(batch["gain"])))
        else:
            action = self._act(batch)
            state = None
        return action.astype(np.float32).reshape(*leading, self._action_size), state

    def mismatches(self, task: str, scenario: Scenario) -> list[str]:
        """What this policy relies on that is different in ``task`` and ``scenario``."""
        if task != self.task:
            return ["task"]
        relied_on = _RELIED_ON[task]
        if task == "scheduling":  # the observations that these options add have to be there
            relied_on += ("has_harq",) * self.scenario.has_harq + ("sounding",) * (scenario.sounding is None)
        return [name for name in relied_on if getattr(scenario, name) != getattr(self.scenario, name)]

    def for_evaluation(self, scenario: Scenario) -> tuple["Policy", Scenario]:
        """The policy and the scenario that an evaluation plays. Only an oracle changes them."""
        return self, scenario

    def _memory(self, state: Any, episode_start: Any, lanes: int) -> Any:
        """``state`` with zeros in the lanes that start an episode."""
        forgotten = state is None and episode_start is None
        self._calls_without_state = (self._calls_without_state + 1) * forgotten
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
