"""Stable-Baselines3's ``predict`` protocol, for one observation or a batch."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from sdenv.aliases import BoolArray, FloatArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.mac.selection import UserSelection
from sdenv.tasks.abilities import HasSites
from sdenv.tasks.base import Task
from sdenv.tasks.registry import reference

_SLACK = 0.1  # lets rounding and mild noise pass; normalised observations go far beyond it
_WHOLE = "observation"  # the key under which a policy gets an observation that is no dict


def is_built_in(maker: Any) -> bool:
    """Whether a policy's class or function is one of sdenv's own. A user's subclass is not."""
    return getattr(maker, "__module__", "").startswith(("sdenv.baselines.", "sdenv.agents."))


def typed_name(name: str, settings: Mapping[str, Any]) -> str:
    """What a user would type for a policy with those ``settings``, such as ``edf@exponent=1``."""
    words = [name]
    for key, value in settings.items():
        text = value if isinstance(value, str) else json.dumps(value, default=str)
        words.append(f"{key}={text}")
    return "@".join(words)


class Policy(ABC):
    """Sees the observation and the scenario, never the simulator's state."""

    has_memory = False  # whether its actions depend on earlier slots, through ``state``
    central = False  # in a network, whether it decides for all sites at once; otherwise for each on its own
    is_oracle = False  # whether it is told what no base station can know
    is_unfinished = False  # whether its training was stopped early
    plans_for: tuple[str, ...] = ()  # fields beside the task's `policy_fields` that its decisions go by
    remake: Callable[[Any], "Policy"] | None = None  # makes one like it for another environment, if that can be done

    def __init__(self, env: Any) -> None:
        task = task_of(env)
        self.task_class = type(task)
        self.task = reference(self.task_class)
        self.scenario: Scenario = task.scenario
        self._backend = task.radio.downlink.backend
        self._selection = UserSelection(self._backend)
        whole = task.observation_space, task.action_space
        local = task.local_spaces() if isinstance(task, HasSites) else whole
        observations, self._action_space = whole if self.central else local
        self._sites = 1 if self.central else self.scenario.all_sites  # that a whole observation holds
        self._sees_dict = isinstance(observations, spaces.Dict)
        boxes = observations if self._sees_dict else {_WHOLE: observations}
        self._shapes = {name: box.shape for name, box in boxes.items()}
        self._bounds = {name: (float(box.low.min()), float(box.high.max())) for name, box in boxes.items()}
        self._called_without_state = False

    def chosen_settings(self) -> dict[str, Any]:
        """What a result records of it."""
        return {}

    def lane_bytes(self) -> int:
        """Roughly the memory that it needs for each lane, where that can be more than the simulator's."""
        return 0

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[FloatArray, Any]:
        """Decide, as a Stable-Baselines3 model does.

        Args:
            observation: The environment's own, for one lane or with the lanes as the first axis. In a network,
                a local policy takes one site's, or all sites' and then decides for each on its own.
            state: What the last call returned. A policy with memory needs it in every slot but the first.
            episode_start: Whether the episode has just begun, so that memory is cleared; a bool, or one for each lane.
            deterministic: Accepted for compatibility: only ``random`` ever draws its actions.

        Returns:
            The float32 action, (size,) or (lanes, size), and the state for the next slot.
        """
        batch, leading, sites = self._batched(observation)
        if self.has_memory:
            memory = self._memory(state, self._starting(batch, state, episode_start), math.prod(leading) * sites)
            action, state = self._recall(batch, memory)
        else:
            action = self._act(batch)
            state = None
        space = self._action_space
        shape = space.shape if sites == 1 else (sites * space.shape[0],)
        return action.astype(space.dtype).reshape((*leading, *shape)), state

    def mismatches(self, task: type[Task], scenario: Scenario) -> list[str]:
        """What this policy relies on that is different in ``task`` and ``scenario``."""
        if task is not self.task_class:
            return ["task"]
        fields = dict.fromkeys([*task.policy_fields(self.scenario, scenario), *self.plans_for])
        return [name for name in fields if getattr(scenario, name) != getattr(self.scenario, name)]

    def caveats(self, scenario: Scenario) -> list[str]:
        """Why this policy may play less well in ``scenario`` than in its own, as the ends of sentences about it."""
        return []

    def for_evaluation(self, scenario: Scenario) -> tuple["Policy", Scenario]:
        """The policy and the scenario that an evaluation plays. Only an oracle changes them."""
        return self, scenario

    def _batched(self, observation: Any) -> tuple[Observation, tuple[int, ...], int]:
        """The checked observation with one axis of lanes, the axes that it came with, and how many sites each held."""
        if not self._sees_dict:
            observation = {_WHOLE: observation}
        if not isinstance(observation, Mapping) or not self._shapes.keys() <= observation.keys():
            task = self.task_class.name
            raise ValueError(f"expected the {task} task's observation: a dict of {', '.join(self._shapes)}")
        batch = {}
        leading = None
        sites = self._sites_in(observation)
        for name, own_shape in self._shapes.items():
            value = np.asarray(observation[name], np.float32)
            shape = own_shape if sites == 1 else (sites * own_shape[0],)
            if leading is None:
                leading = value.shape[: value.ndim - len(shape)]
            if value.shape != (*leading, *shape):
                size = " × ".join(map(str, shape))
                raise ValueError(f"observation[{name!r}] has shape {value.shape}; this scenario has {size} values")
            self._check_range(name, value)
            batch[name] = value.reshape(-1, *own_shape)
        return batch, leading or (), sites

    def _sites_in(self, observation: Mapping[str, Any]) -> int:
        name, shape = next(iter(self._shapes.items()))
        is_whole = self._sites > 1 and np.shape(observation[name])[-1:] == (self._sites * shape[0],)
        return self._sites if is_whole else 1

    def _starting(self, observation: Observation, state: Any, episode_start: Any) -> BoolArray:
        """Which lanes start an episode, or whether all do. The others need the ``state``."""
        is_forgotten = state is None and episode_start is None
        if episode_start is not None:
            starting = np.reshape(episode_start, -1).astype(bool)
        elif "time" in observation:
            starting = observation["time"][:, 0] == 0
        else:  # then two first slots in a row give a forgotten state away
            is_second = self._called_without_state and self.scenario.slots > 1
            starting = np.array([state is None and not is_second])
        self._called_without_state = is_forgotten
        if state is None and not starting.all():
            raise ValueError(
                f"{type(self).__name__} has memory, and needs its state in mid-episode; call it as "
                "action, state = policy.predict(obs, state, episode_start)"
            )
        return starting

    def _memory(self, state: Any, starting: BoolArray, lanes: int) -> Any:
        """``state`` with zeros in the lanes that are ``starting`` an episode."""
        if state is None:
            return None
        if not isinstance(state, np.ndarray) or len(state) != lanes or len(starting) not in (1, lanes):
            raise ValueError(f"state must be what predict last returned for these {lanes} lanes, or None")
        if starting.any():
            state = state.copy()
            state[np.broadcast_to(starting, lanes)] = 0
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
