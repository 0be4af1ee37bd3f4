"""Scheduling as one discrete choice at a time, for MaskablePPO and DQN."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from sdenv.aliases import BoolArray, Info, Observation
from sdenv.envs.layers import task_of
from sdenv.tasks.scheduling.task import Scheduling


class PickUsers(gym.Wrapper[Observation, Any, Observation, np.ndarray], gym.utils.RecordConstructorArgs):
    """Action u < U adds user u to the current subband, and action U closes it.

    A subband also closes when its streams are used up, or on a pick that `action_masks` forbids, so that learners
    without masks always move on; ``info["forbidden"]`` says so. The slot is played when the last subband closes, and
    only that step has a reward. The observation gains ``chosen`` (K·U), ``subband`` (K) and ``mask`` (U + 1).

    Args:
        env: An ``sdenv/Scheduling-v0`` of K subbands and U users.
    """

    def __init__(self, env: gym.Env[Observation, np.ndarray]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        task = task_of(env)
        if not isinstance(task, Scheduling):
            raise ValueError(f"PickUsers wraps sdenv/Scheduling-v0, not the {task.name} task")
        subbands = task.scenario.subcarriers
        users = task.scenario.users
        self._streams = task.scenario.streams
        self._chosen = np.zeros((subbands, users), bool)
        self._subband = 0
        self._inner: Observation = {"queue": np.ones(users)}
        sizes = {"chosen": subbands * users, "subband": subbands, "mask": users + 1}
        extra = {name: spaces.Box(0.0, 1.0, (size,), np.float32) for name, size in sizes.items()}
        self.observation_space = spaces.Dict({**task.observation_space.spaces, **extra})  # type: ignore[assignment]
        self.action_space = spaces.Discrete(users + 1)

    def action_masks(self) -> BoolArray:
        """Which actions are allowed: users that have data and are not yet chosen, and always the closing one."""
        return np.append(~self._chosen[self._subband] & (self._inner["queue"] > 0), True)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observation, Info]:
        """Start an episode, with ``seed`` and ``options`` as the task takes them."""
        self._inner, info = self.env.reset(seed=seed, options=options)
        self._streams = task_of(self.env).scenario.streams  # a new scenario may have been assigned
        self._chosen[:] = False
        self._subband = 0
        return self._observe(), info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        """Take one ``action``, a whole number from 0 to U."""
        subbands, users = self._chosen.shape
        if np.shape(action) or np.asarray(action).dtype.kind not in "iu" or not 0 <= action <= users:
            raise ValueError(f"the action must be one whole number from 0 to {users}, not {action!r}")
        allowed = bool(self.action_masks()[action])
        if allowed and action < users:
            self._chosen[self._subband, action] = True
        if not allowed or action == users or self._chosen[self._subband].sum() == self._streams:
            self._subband += 1
        if self._subband < subbands:
            return self._observe(), 0.0, False, False, {"forbidden": not allowed}
        scores = np.where(self._chosen, 1.0, -1.0).ravel()
        self._inner, reward, terminated, truncated, info = self.env.step(scores)
        self._chosen[:] = False
        self._subband = 0
        return self._observe(), float(reward), terminated, truncated, info | {"forbidden": not allowed}

    def _observe(self) -> Observation:
        subband = np.arange(len(self._chosen)) == self._subband
        extra = {"chosen": self._chosen.ravel(), "subband": subband, "mask": self.action_masks()}
        return {name: value.astype(np.float32) for name, value in (self._inner | extra).items()}
