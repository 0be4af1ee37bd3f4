"""Stepping a batch of episodes through whatever wraps them, while the figures are taken from the task beneath."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from sdenv.aliases import BoolArray, FloatArray, Info
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import sdenv_envs
from sdenv.evaluation.metrics import Totals
from sdenv.evaluation.sb3.vec_envs import VecEnvDriver
from sdenv.evaluation.variants import EnvFactory
from sdenv.evaluation.window import counted_slots
from sdenv.intervals import Pool
from sdenv.randomness import seeded_keys
from sdenv.tasks.abilities import mean_over_sites
from sdenv.tasks.base import Task
from sdenv.tasks.batch import Batch
from sdenv.tasks.callbacks import InfoFunction

_OTHER_DRAWS = (
    "its wrappers do not play whole episodes of the scenario from the given seeds, so it would meet other draws than "
    "its rivals; leave out any that end episodes early (set slots instead), seed them or change their scenario"
)


class Trial(NamedTuple):
    """What every policy plays, and what is measured of it."""

    task: type[Task]
    scenario: Scenario
    warm_up: int = 0
    metrics: Mapping[str, InfoFunction] = {}
    pool: Pool | None = None


class _Recorder:
    """Tallies one batch's episodes, and checks that they are the ones that every policy plays."""

    def __init__(self, batch: Batch, keys: list[int], trial: Trial) -> None:
        self.lanes = len(keys)
        self.slots = 0
        self._task = batch.task
        self._keys = keys
        self._trial = trial
        self._tally = trial.task.tally_class(batch.task)
        self._first, self._count = counted_slots(batch.radio.episode.keys, trial.scenario.slots, trial.warm_up)
        batch.watcher = self._see

    @property
    def complete(self) -> bool:
        return self.slots == self._trial.scenario.slots

    def totals(self, lanes: int) -> Totals:
        """Of the first ``lanes``."""
        lanes = min(lanes, self.lanes)  # any further ones are a flat form's reference
        tally = self._tally

        def own(arrays: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
            return {name: tally.by_lane(name, values)[:lanes] for name, values in arrays.items()}

        means = {name: total / self._count for name, total in own(tally.sums).items()}
        histograms = {name: counts.sum(0) for name, counts in own(tally.histograms).items()}
        return Totals(means | own(tally.samples()), histograms)

    def _see(self, reward: FloatArray, info: Info) -> None:
        if self.complete:
            return
        radio = self._task.radio
        if (radio.episode.keys[: self.lanes], radio.slot) != (self._keys, self.slots):
            raise ValueError(_OTHER_DRAWS)
        values = {"reward": reward}
        for name, function in self._trial.metrics.items():
            values[name] = mean_over_sites(self._task, function, info)
        counted = (self._first <= self.slots) & (self.slots < self._first + self._count)
        self._tally.add(values, info, counted)
        self.slots += 1
        opening = self._first == self.slots
        if opening.any():
            self._tally.open(opening)
        closing = self._first + self._count == self.slots
        if closing.any():
            self._tally.close(closing)


class _GymnasiumDriver:
    """A single or a vector environment. Observations, actions and flags always have an axis of lanes."""

    def __init__(self, env: Any) -> None:
        self._env = env
        self._single = isinstance(env, gym.Env)
        self.lanes: int = 1 if self._single else env.num_envs
        self.action_shape = (env.action_space if self._single else env.single_action_space).shape

    def reset(self, seed: int | None) -> Any:
        return self._batched(self._env.reset(seed=seed)[0])

    def step(self, actions: Any) -> tuple[Any, BoolArray]:
        """The next observation, and which lanes have ended an episode."""
        observation, _, terminated, truncated, _ = self._env.step(actions[0] if self._single else actions)
        return self._batched(observation), np.atleast_1d(terminated | truncated)

    def masks(self) -> BoolArray | None:
        if self._single and self._env.has_wrapper_attr("action_masks"):
            return np.array([self._env.get_wrapper_attr("action_masks")()])
        return None

    def _batched(self, observation: Any) -> Any:
        return _joined([observation], np.stack) if self._single else observation


class _Stack:
    """One environment with its wrappers, and the recorders of the tasks at its bottom."""

    def __init__(self, env: Any) -> None:
        self._env = env
        self.driver = _GymnasiumDriver(env) if isinstance(env, gym.Env | gym.vector.VectorEnv) else VecEnvDriver(env)
        self.lanes = self.driver.lanes
        self.episodes = sum(one.core.batch.lanes for one in sdenv_envs(env)) or self.lanes
        self.observation: Any = None
        self.starting = np.ones(self.lanes, bool)
        self.recorders: list[_Recorder] = []

    def reset(self, seed: int, trial: Trial) -> None:
        self.observation = self.driver.reset(seed)
        self.starting = np.ones(self.lanes, bool)
        self.recorders = []
        for env in sdenv_envs(self._env):
            task = env.core.task
            if (type(task), task.scenario) != (trial.task, trial.scenario):
                raise ValueError(_OTHER_DRAWS)
            self.recorders.append(_Recorder(env.core.batch, seeded_keys(seed, env.core.batch.lanes), trial))
            seed += env.core.batch.lanes

    def step(self, actions: Any) -> None:
        self.observation, self.starting = self.driver.step(actions)
        if self.starting.all() and not self.complete:
            raise ValueError(_OTHER_DRAWS)

    @property
    def complete(self) -> bool:
        return all(recorder.complete for recorder in self.recorders)


class Lanes:
    """At least ``count`` episodes of a factory's environments, side by side. Number i is that of seed + i.

    Each has ``sites`` lanes in a row: one for each site if they are shown apart, and otherwise one.
    """

    def __init__(self, factory: EnvFactory, count: int, trial: Trial) -> None:
        self._normalisers = factory.normalisers
        self._trial = trial
        self._stacks: list[_Stack] = []
        self._steps = 0
        self.count = 0
        while self.count < count:
            self._stacks.append(_Stack(factory.build(count)))
            self.count += self._stacks[-1].episodes
        self.sites = self._stacks[0].lanes // self._stacks[0].episodes
        self.action_shape = self.count * self.sites, *self._stacks[0].driver.action_shape

    def reset(self, seed: int) -> None:
        for stack in self._stacks:
            stack.reset(seed, self._trial)
            seed += stack.episodes
        self._steps = 0

    def step(self, actions: Any) -> None:
        start = 0
        for stack in self._stacks:
            if not stack.complete:
                stack.step(actions if len(self._stacks) == 1 else actions[start : start + stack.lanes])
            start += stack.lanes
        self._steps += 1
        # Choosing users one at a time takes K·(U + 1) steps a slot; far more means that the slots have stopped
        scenario = self._trial.scenario
        if self._steps > 100 * scenario.subcarriers * (scenario.users + 1) * (self.slots + 1):
            raise ValueError(_OTHER_DRAWS)

    def observation(self) -> Any:
        observation = _joined([stack.observation for stack in self._stacks], np.concatenate)
        for normaliser in self._normalisers:
            observation = normaliser.normalize_obs(observation)
        return observation

    def starting(self) -> BoolArray:
        """Which lanes are at the start of an episode."""
        return np.concatenate([stack.starting for stack in self._stacks])

    def masks(self) -> BoolArray | None:
        masks: list[Any] = [stack.driver.masks() for stack in self._stacks]
        return None if masks[0] is None else np.concatenate(masks)

    @property
    def slots(self) -> int:
        """How many the slowest lane has played."""
        return min(recorder.slots for recorder in self._recorders())

    def totals(self, count: int) -> list[Totals]:
        """The results of the first ``count`` lanes, in parts."""
        parts = []
        for recorder in self._recorders():
            if count > 0:
                parts.append(recorder.totals(count))
            count -= recorder.lanes
        return parts

    def _recorders(self) -> list[_Recorder]:
        return [recorder for stack in self._stacks for recorder in stack.recorders]


def _joined(observations: Sequence[Any], join: Any) -> Any:
    first = observations[0]
    if isinstance(first, Mapping):
        return {name: _joined([one[name] for one in observations], join) for name in first}
    if isinstance(first, tuple):
        return tuple(_joined(parts, join) for parts in zip(*observations, strict=True))
    return first if join is np.concatenate and len(observations) == 1 else join(observations)
