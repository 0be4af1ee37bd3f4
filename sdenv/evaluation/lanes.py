"""Stepping a batch of episodes through whatever wraps them, while the figures are taken from the task beneath."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from sdenv.aliases import BoolArray, FloatArray, Info
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import hosts
from sdenv.evaluation.factories import EnvFactory
from sdenv.evaluation.metrics import Tally
from sdenv.randomness import seeded_keys
from sdenv.tasks.base import Task

_OTHER_DRAWS = (
    "its wrappers do not play whole episodes of the scenario from the given seeds, so it would meet other draws than "
    "its rivals; leave out any that end episodes early (set slots instead), seed them or change their scenario"
)


class _Recorder:
    """Tallies one task's episodes, and checks that they are the ones that every policy plays."""

    def __init__(self, task: Task, keys: list[int], warm_up: int) -> None:
        self.task = task
        self._keys = keys
        self.tally = Tally(task, keys, warm_up)
        task.watcher = self._see

    def _see(self, reward: FloatArray, info: Info) -> None:
        if self.tally.complete:
            return
        if (self.task.episode.keys, self.task.episode.slot) != (self._keys, self.tally.slots):
            raise ValueError(_OTHER_DRAWS)
        self.tally.add(reward, info)


class _Stack:
    """One environment with its wrappers: a single, a Gymnasium vector, or a Stable-Baselines3 one."""

    def __init__(self, env: Any) -> None:
        self._env = env
        self._single = isinstance(env, gym.Env)
        self._resets_itself = not isinstance(env, gym.Env | gym.vector.VectorEnv)
        self.lanes: int = 1 if self._single else env.num_envs
        self.observation: Any = None
        self.starting = np.ones(self.lanes, bool)
        self.recorders: list[_Recorder] = []

    def reset(self, seed: int, task: str, scenario: Scenario, warm_up: int) -> None:
        if self._resets_itself:
            self._env.seed(seed)
        self._show(self._env.reset() if self._resets_itself else self._env.reset(seed=seed)[0])
        self.starting = np.ones(self.lanes, bool)
        self.recorders = []
        for host in hosts(self._env):
            running = host.core.task
            if (running.name, running.scenario) != (task, scenario):
                raise ValueError(_OTHER_DRAWS)
            self.recorders.append(_Recorder(running, seeded_keys(seed, running.lanes), warm_up))
            seed += running.lanes

    def step(self, actions: Any) -> None:
        if self._resets_itself:
            observation, _, ended, _ = self._env.step(np.asarray(actions))
        else:
            observation, _, terminated, truncated, _ = self._env.step(actions[0] if self._single else actions)
            ended = np.atleast_1d(terminated | truncated)
            if ended.all() and not self.complete:
                observation, _ = self._env.reset()
        self._show(observation)
        self.starting = ended

    def masks(self) -> BoolArray | None:
        if self._single:
            has_masks = self._env.has_wrapper_attr("action_masks")
            return np.array([self._env.get_wrapper_attr("action_masks")()]) if has_masks else None
        if self._resets_itself and self._env.has_attr("action_masks"):
            return np.stack(self._env.env_method("action_masks"))
        return None

    @property
    def action_shape(self) -> tuple[int, ...]:
        return tuple(getattr(self._env, "single_action_space", self._env.action_space).shape)

    @property
    def complete(self) -> bool:
        return all(recorder.tally.complete for recorder in self.recorders)

    def _show(self, observation: Any) -> None:
        self.observation = _joined([observation], np.stack) if self._single else observation


class Lanes:
    """At least ``count`` lanes of a stage, side by side. Lane i plays the episode of seed + i."""

    def __init__(self, factory: EnvFactory, count: int, task: str, scenario: Scenario) -> None:
        self._normalisers = factory.normalisers
        self._task = task
        self._scenario = scenario
        self._stacks: list[_Stack] = []
        self.count = self._steps = 0
        while self.count < count:
            self._stacks.append(_Stack(factory.build(count)))
            self.count += self._stacks[-1].lanes
        self.action_shape = self.count, *self._stacks[0].action_shape

    def reset(self, seed: int, warm_up: int = 0) -> None:
        for stack in self._stacks:
            stack.reset(seed, self._task, self._scenario, warm_up)
            seed += stack.lanes
        self._steps = 0

    def step(self, actions: Any) -> None:
        start = 0
        for stack in self._stacks:
            if not stack.complete:
                stack.step(actions if len(self._stacks) == 1 else actions[start : start + stack.lanes])
            start += stack.lanes
        self._steps += 1
        # Choosing users one at a time takes K·(U + 1) steps a slot; far more means that the slots have stopped
        if self._steps > 100 * self._scenario.subcarriers * (self._scenario.users + 1) * (self.slots + 1):
            raise ValueError(_OTHER_DRAWS)

    def observation(self) -> Any:
        observation = _joined([stack.observation for stack in self._stacks], np.concatenate)
        for normaliser in self._normalisers:
            observation = normaliser.normalize_obs(observation)
        return observation

    def starting(self) -> BoolArray:
        """Which lanes are at the start of an episode, as the learner knows episodes."""
        return np.concatenate([stack.starting for stack in self._stacks])

    def masks(self) -> BoolArray | None:
        masks: list[Any] = [stack.masks() for stack in self._stacks]
        return None if masks[0] is None else np.concatenate(masks)

    @property
    def slots(self) -> int:
        """How many the slowest lane has played."""
        return min(recorder.tally.slots for stack in self._stacks for recorder in stack.recorders)

    def totals(self, count: int) -> list[dict[str, NDArray[Any]]]:
        """The results of the first ``count`` lanes, in parts."""
        parts = []
        for recorder in (recorder for stack in self._stacks for recorder in stack.recorders):
            if count > 0:
                parts.append(recorder.tally.totals(count))
            count -= recorder.task.lanes
        return parts


def _joined(observations: Sequence[Any], join: Any) -> Any:
    first = observations[0]
    if isinstance(first, Mapping):
        return {name: _joined([one[name] for one in observations], join) for name in first}
    if isinstance(first, tuple):
        return tuple(_joined(parts, join) for parts in zip(*observations, strict=True))
    return first if join is np.concatenate and len(observations) == 1 else join(observations)
