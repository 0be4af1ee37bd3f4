"""Baselines that choose users for the sum rate, or do not look at the channel at all."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.base import Baseline, KnobBaseline, idle_in_scheduling
from sdenv.baselines.grids import LOADING, STREAMS, Grid
from sdenv.baselines.precoders import against_flaws
from sdenv.baselines.search import Settings
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import call_worker, in_workers, layers
from sdenv.mac.selection import scores
from sdenv.mac.status import BufferStatus
from sdenv.phy import knobs
from sdenv.phy.subsets import Objective, check_subsets
from sdenv.randomness import Purpose, derive_seed
from sdenv.tasks.base import Task
from sdenv.tasks.scheduling.task import Scheduling
from sdenv.tasks.spaces import discrete_range


class Greedy(KnobBaseline):
    """Add the user that raises RINSP's sum rate most, until none does; then try exchanges.

    Args:
        env: The environment that it will act in.
        loading: Replaces its loading knob: -1 designs as if there were no loss, 0 with it, 1 on the bare weights.
        noise_db: It plans for this much more noise, which helps with imperfect CSI.
        streams: The most users on a subband.
    """

    name = "greedy"
    grid = KnobBaseline.grid | {"streams": STREAMS}
    _exhaustive: ClassVar[bool] = False

    def __init__(
        self, env: Any, *, loading: float | None = None, noise_db: float | None = None, streams: int | None = None
    ) -> None:
        super().__init__(env, loading=loading, noise_db=noise_db)
        self._schedules = issubclass(self.task_class, Scheduling)
        if self._schedules and loading:
            raise ValueError("loading does not apply to the scheduling task, where the scenario names the precoder")
        self._streams = self._count("streams", streams, _most_streams(self.task_class, self.scenario))
        if self._exhaustive:
            check_subsets(self.scenario.users, self._streams)

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        return idle_in_scheduling(scenario) | {"loading"} if issubclass(task, Scheduling) else {"streams"}

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"streams": _most_streams(task, scenario)}

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return ("streams", "noise_db") if issubclass(task, Scheduling) else against_flaws(scenario)

    def _act(self, observation: Observation) -> FloatArray:
        if not self._schedules:
            return super()._act(observation)
        objective = BufferStatus(observation, self.scenario).objective()
        return scores(self._select(observation, self._streams, objective, self._exhaustive))

    def _knobs(self, observation: Observation) -> FloatArray:
        rates = self._select(observation, self._streams, Objective(), self._exhaustive)
        return knobs.corner("rinsp", np.sign(rates), self._loading)


def _most_streams(task: type[Task], scenario: Scenario) -> int:
    return scenario.streams if issubclass(task, Scheduling) else scenario.users


class Exhaustive(Greedy):
    """The best of all subsets of users for RINSP. Refuses sizes that it cannot finish.

    Args:
        env: The environment that it will act in.
        loading: Replaces its loading knob: -1 designs as if there were no loss, 0 with it, 1 on the bare weights.
        noise_db: It plans for this much more noise, which helps with imperfect CSI.
        streams: The most users on a subband.
    """

    name = "exhaustive"
    _exhaustive = True

    @classmethod
    def _default(cls, name: str, task: type[Task], scenario: Scenario) -> Any:
        return Greedy.default_setting(name, task, scenario)  # which chooses nearly alike, at any size


class Fixed(KnobBaseline):
    """One action whatever the channel: the first ``served`` users, with the same ``protection`` knob for each.

    Args:
        env: The environment that it will act in.
        served: How many users, counted from the first.
        protection: -1 ignores them in the others' beams, and 1 gives exact nulls.
        loading: Replaces its loading knob: -1 designs as if there were no loss, 0 with it, 1 on the bare weights.
    """

    name = "fixed"
    grid = {
        "served": Grid((1, 2, 3, 4, 5, 6, 8, 12, 16, 256)),
        "protection": Grid((-1, -0.5, -0.2, 0, 0.2, 0.5, 0.8, 1)),
        "loading": LOADING,
    }

    def __init__(
        self, env: Any, *, served: int | None = None, protection: float | None = None, loading: float | None = None
    ) -> None:
        super().__init__(env, loading=loading)
        on = np.arange(self.scenario.users) < self._count("served", served, self.scenario.users)
        protect = np.full(len(on), self._setting("protection", protection, -1, 1))
        self._action = np.concatenate([scores(on), protect, [self._loading or 0.0]])

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"served": min(scenario.users, 5), "protection": 0.0}

    def _knobs(self, observation: Observation) -> FloatArray:
        return np.tile(self._action, (len(observation["gain"]), self.scenario.subcarriers, 1))


class Random(Baseline):
    """Uniform actions, seeded by the environment's seed.

    Args:
        env: The environment that it will act in.
    """

    name = "random"

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._env = layers(env)[-1]
        self._followed: object = None
        self._rng = np.random.default_rng(0)

    def set_random_seed(self, seed: int) -> None:
        """Draw from ``seed`` until the environment is seeded again."""
        self._followed = self._seeding()
        self._rng = np.random.default_rng(derive_seed(seed, Purpose.POLICY))

    def _act(self, observation: Observation) -> FloatArray:
        seeding = self._seeding()
        if seeding != self._followed:
            self.set_random_seed(abs(seeding[1]))
        space = self._action_space
        shape = len(next(iter(observation.values()))), *space.shape
        if isinstance(space, spaces.Box):
            return space.low + (space.high - space.low) * self._rng.random(shape, np.float32)
        lowest, count = discrete_range(space)
        return lowest + self._rng.integers(count, size=shape)

    def _seeding(self) -> Any:
        """The environment's generator and its seed. Of a worker's, only the seed can be seen."""
        if not in_workers(self._env):
            return self._env.np_random, self._env.np_random_seed
        if self._env.closed:
            return self._followed or (None, 0)
        return None, call_worker(self._env, "get_wrapper_attr", "np_random_seed")
