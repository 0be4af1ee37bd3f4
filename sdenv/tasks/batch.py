"""Running a task: its episodes, the order of a slot's steps, and the checks on what it returns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from sdenv import limits
from sdenv.aliases import FloatArray, Info
from sdenv.channels.paths import Paths
from sdenv.config.scenario import Scenario
from sdenv.simulator import Downlink
from sdenv.tasks.base import Task
from sdenv.tasks.budget import spend
from sdenv.tasks.radio import Radio
from sdenv.tasks.rewards import lane_reward
from sdenv.tasks.spaces import check_spaces, checked_info, checked_observation

Step = tuple[Any, FloatArray, Info]  # the next observation, the reward (lanes,) and the info


class Batch:
    """``lanes`` episodes of a task, which start and end together.

    With ``copies``, the task gets that many times the lanes, and each further set repeats the first one's draws.
    """

    def __init__(
        self, kind: type[Task], scenario: Scenario, lanes: int, backend: str = "numba", copies: int = 1
    ) -> None:
        self.lanes = limits.whole_number("num_envs", lanes, 1, limits.LANES // copies)
        self._copies = copies
        self.radio = Radio(Downlink(scenario, self.lanes * copies, backend))
        self.task = kind(self.radio)
        check_spaces(self.task.observation_space, self.task.action_space, f"{kind.__name__}.spaces")
        self.watcher: Callable[[FloatArray, Info], None] | None = None  # is shown every slot's reward and info
        self._reward = lane_reward(self.task)
        self._blank_info = Task.blank_info(self.task)  # the keys and shapes that every info must have
        self._started = False

    @property
    def over(self) -> bool:
        return self._started and self.radio.episode.slot >= self.task.scenario.slots

    def require_episode(self) -> None:
        if not self._started:
            raise ResetNeeded("no episode has started; call reset() first")

    def reset(self, keys: Sequence[int], options: Mapping[str, Any]) -> Any:
        """Start an episode for each random key, and return the first observation."""
        for name in options:
            if name != "paths":
                raise limits.unknown("reset option", name, ["paths"])
        downlink = self.radio.downlink
        given = options.get("paths")
        paths = downlink.draw_paths(keys, given)
        if paths is not None and self._copies > 1:
            paths = Paths(**{name: np.tile(value, (self._copies, 1, 1)) for name, value in vars(paths).items()})
        self._started = False
        vars(self.radio).pop("episode", None)  # let go of the last episode first, to halve the peak memory
        self.radio.episode = downlink.start(list(keys) * self._copies, paths, as_given=given is not None)
        self.radio.streams = {}
        if "mac" in self.task.uses:
            self.task.mac.begin()
        self.task.begin()
        self._started = True
        return self._observe()

    def step(self, actions: np.ndarray) -> Step:
        """Play checked ``actions``."""
        spend(self.lanes)
        task = self.task
        info = task.play(actions)
        if not task.trusted:
            info = checked_info(info, self._blank_info, f"{type(task).__name__}.play returned info")
        reward = self._reward(info)
        if self.watcher is not None:
            self.watcher(reward, info)
        return self.advance(), reward, info

    def advance(self) -> Any:
        """Go on to the next slot, and return its observation."""
        self.radio.episode.advance()
        self.task.advance()
        return self._observe()

    def reseed(self, keys: Sequence[int]) -> None:
        """Keep the present, and take all that is still to come from other random keys."""
        keys = list(keys) * self._copies
        self.radio.episode.reseed(keys)
        for stream in self.radio.streams.values():
            stream.reseed(keys)

    def _observe(self) -> Any:
        task = self.task
        observation = task.observe()
        if task.trusted:
            return observation
        source = f"{type(task).__name__}.observe returned observation"
        return checked_observation(observation, task.observation_space, task.lanes, source)
