"""What every task shares: episodes, checked actions, rates and rewards, for a batch."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from sdenv import limits
from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Info, Observation
from sdenv.config.groups import REWARDS
from sdenv.config.scenario import Scenario
from sdenv.features import Features
from sdenv.phy.sinr import shannon
from sdenv.randomness import episode_key
from sdenv.simulator import Downlink, Episode
from sdenv.validation import as_callable

UNSCHEDULED = {"traffic": "full", "rates": "shannon", "tones": 1, "sounding": None, "pilot_overhead": 0.0}


class Known(NamedTuple):
    """What the base station goes by in one slot. Later slots do not change it."""

    channel: ComplexArray  # (lanes, K, U, M)
    waiting: BoolArray | None = None  # (lanes, U), where a user can have nothing to send


class Task(ABC):
    """A batch of episodes. Every array has the lanes as its first axis."""

    name: ClassVar[str]
    default_scenario: ClassVar[str] = "compact"
    picture: ClassVar[str] = "slot"  # which of `plots.screen`'s drawings shows it
    has_oracle: ClassVar[bool] = False

    def __init__(self, scenario: Scenario, lanes: int, backend: str = "numba") -> None:
        self.scenario = scenario
        self.downlink = Downlink(scenario, lanes, backend)
        self.lanes = self.downlink.lanes
        self._own_reward = None if scenario.reward in REWARDS else as_callable("reward", scenario.reward)
        self._check_scenario()
        if not self.has_oracle:
            self._refuse({"oracle": False}, "the link and calibration tasks")
        self.observation_space: Any = spaces.Dict(
            {name: spaces.Box(*bounds, (size,), np.float32) for name, (size, bounds) in self._features().items()}
        )
        self.action_space = spaces.Box(-1.0, 1.0, (int(np.prod(self._action_shape())),), np.float32)
        self._episode: Episode | None = None
        self._fixed_view: list[FloatArray] | None = None  # the episode's features, where its channel never changes
        self.watcher: Callable[[FloatArray, Info], None] | None = None  # is shown every slot's reward and info

    def require_episode(self) -> Episode:
        if self._episode is None:
            raise ResetNeeded("no episode has started; call reset() first")
        return self._episode

    @property
    def episode(self) -> Episode:
        return self._episode or self.require_episode()

    @property
    def over(self) -> bool:
        return self._episode is not None and self._episode.slot >= self.scenario.slots

    def reset(self, generators: Sequence[np.random.Generator], options: Mapping[str, Any] | None = None) -> Observation:
        for name in options or ():
            if name != "paths":
                raise limits.unknown("reset option", name, ["paths"])
        keys = [episode_key(generator) for generator in generators]
        given = (options or {}).get("paths")
        paths = self.downlink.draw_paths(keys, given)
        self._episode = self._fixed_view = None  # let go of the last episode first, to halve the peak memory
        self._episode = self.downlink.start(keys, paths, as_given=given is not None)
        self._begin(keys)
        return self._observe()

    def step(self, actions: FloatArray) -> tuple[Observation, FloatArray, Info]:
        """Play `checked` actions."""
        info = self._play(actions)
        reward = self.reward(info)
        if self.watcher is not None:
            self.watcher(reward, info)
        return self.advance(), reward, info

    def reward(self, info: Info) -> FloatArray:
        """The reward (lanes,) of a slot with that info."""
        return self._reward(info) if self._own_reward is None else self._checked_reward(self._own_reward(info))

    def reseed(self, keys: Sequence[int]) -> None:
        """Keep the present, and take all that is still to come from other random keys."""
        self.episode.reseed(keys)

    def known(self) -> Known:
        return Known(self.episode.known)

    def blank_info(self) -> Info:
        """A slot's info in which nothing is sent."""
        shape = self.lanes, self.scenario.subcarriers, self.scenario.users
        return self.report(np.zeros(shape), np.zeros(shape))

    def advance(self) -> Observation:
        self.episode.advance()
        return self._observe()

    def checked(self, actions: Any, single: bool) -> FloatArray:
        """One action or one for each lane, as finite floats (lanes, *`_action_shape`)."""
        checked = checked_actions(actions, self.action_space.shape[0], None if single else self.lanes)
        return checked.reshape(self.lanes, *self._action_shape())

    def beams(self, actions: FloatArray, known: Known | None = None) -> ComplexArray:
        """The beams (lanes, K, U, M) that `checked` actions ask for, before hardware errors.

        That is in the current slot, or in the one that ``known`` was taken from.
        """
        return self._beams(actions, known or self.known())

    @abstractmethod
    def _beams(self, actions: FloatArray, known: Known) -> ComplexArray: ...

    @abstractmethod
    def _features(self) -> Features: ...

    @abstractmethod
    def _action_shape(self) -> tuple[int, ...]:
        """Before it is flattened."""

    @abstractmethod
    def _observe(self) -> Observation: ...

    @abstractmethod
    def _play(self, actions: FloatArray) -> Info: ...

    def _begin(self, keys: Sequence[int]) -> None:  # noqa: B027
        """Start whatever state the task keeps beside the simulator's."""

    def _view(self, features: Callable[..., list[FloatArray]], *options: bool) -> list[FloatArray]:
        """A backend's ``features`` of the known channel, computed once if that never changes."""
        episode = self.episode
        downlink = self.downlink
        if self._fixed_view is None:
            view = features(episode.known, downlink.modes, downlink.noise, *options)
            if not (episode.process.static and self.scenario.csi == "exact" and episode.csi_buffer is None):
                return view
            self._fixed_view = view
        return [feature.copy() for feature in self._fixed_view]

    def _check_scenario(self) -> None:
        self._refuse(UNSCHEDULED | ({} if self._own_reward else {"reward": "se"}), "the scheduling task and for link")

    def _refuse(self, plain: Mapping[str, Any], where: str) -> None:
        """Fields that only apply elsewhere must keep their ``plain`` values."""
        for field, value in plain.items():
            if (given := getattr(self.scenario, field)) != value:
                raise ValueError(f"{field}={given!r} is for {where}, not for {self.name}")

    def _reward(self, info: Info) -> FloatArray:
        return info["se"].copy()

    def _checked_reward(self, value: Any) -> FloatArray:
        reward = np.array(value, float)
        if reward.size != self.lanes:
            raise ValueError(
                f"the reward function returned shape {reward.shape} for {self.lanes} lanes; "
                "info's arrays have the lanes as their first axis, so reduce along axis=-1"
            )
        if not np.isfinite(reward).all():
            raise ValueError("the reward function returned NaN or infinity")
        return reward.reshape(self.lanes)

    def report(self, sinr: FloatArray, efficiency: FloatArray) -> Info:
        """The info of every task, from results (lanes, K, U), with Shannon's rates."""
        rate = np.einsum("nku->nu", shannon(sinr)) * (1 / sinr.shape[1])
        return {"se": np.einsum("nu->n", rate), "rate": rate, "sinr": sinr, "efficiency": efficiency}


def checked_actions(actions: Any, size: int, lanes: int | None) -> FloatArray:
    """A fresh float array (lanes, size) of finite actions; with ``lanes`` None, of a single one."""
    expected = (size,) if lanes is None else (lanes, size)
    try:
        actions = np.asarray(actions)
    except ValueError:
        raise ValueError(f"the action is ragged; expected shape {expected}") from None
    if actions.shape != expected:
        raise ValueError(f"the action has shape {actions.shape}; expected {expected}")
    if actions.dtype.kind not in "biuf":
        raise ValueError(f"the action must hold real numbers, not {actions.dtype}")
    if not np.isfinite(actions).all():
        place = np.argwhere(~np.isfinite(actions))[0].tolist()
        raise ValueError(f"the action must be finite, but holds NaN or infinity at {place}")
    return np.array(actions, float, order="C").reshape(-1, size)
