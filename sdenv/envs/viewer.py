"""Rendering: remembers the last slot or the episode so far, and works out its picture only when asked to draw."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray, Info, Observation
from sdenv.antenna.interface import horizon_response
from sdenv.phy.arithmetic import power, ratio
from sdenv.tasks.base import Known, Task

_AZIMUTH_DEG = np.linspace(0, 360, 721)
_SLOTS_SHOWN = 120


class _Slot(NamedTuple):
    """The first lane's paths (U, P) and rates (U,), and what every lane's beams follow from."""

    number: int
    path_deg: FloatArray
    path_power: FloatArray
    rate: FloatArray
    decision: tuple[FloatArray, Known] | None


class _Snapshot:
    """The last slot's beams, paths and rates."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._slot = _Slot(*self._paths(), np.zeros(task.scenario.users), None)

    def step(self, actions: FloatArray) -> tuple[Observation, FloatArray, Info]:
        paths = self._paths()
        decision = actions, self._task.known()
        observation, reward, info = self._task.step(actions)
        self._slot = _Slot(*paths, info["rate"][0].copy(), decision)
        return observation, reward, info

    def scene(self) -> dict[str, Any]:
        slot = self._slot
        pattern = np.zeros((len(slot.rate), len(_AZIMUTH_DEG)))
        if slot.decision is not None:
            downlink = self._task.downlink
            transmitter = self._task.episode.transmitter
            middle = self._task.scenario.subcarriers // 2
            beams = self._task.beams(*slot.decision)
            beams = (beams if transmitter is None else transmitter(beams, downlink.budget))[0, middle]
            gains = horizon_response(downlink.antenna, _AZIMUTH_DEG)[:, middle]
            pattern = ratio(power(beams @ gains.mT).sum(0), power(beams).sum(-1, keepdims=True))
        paths = {"path_deg": slot.path_deg, "path_power": slot.path_power}
        return paths | {"slot": slot.number, "rate": slot.rate, "pattern": pattern, "azimuth_deg": _AZIMUTH_DEG}

    def _paths(self) -> tuple[int, FloatArray, FloatArray]:
        return self._task.episode.slot, *self._task.episode.process.first_paths()


class _Timeline:
    """The first lane's infos of the latest slots."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._infos: deque[Info] = deque(maxlen=_SLOTS_SHOWN)

    def step(self, actions: FloatArray) -> tuple[Observation, FloatArray, Info]:
        observation, reward, info = self._task.step(actions)
        self._infos.append({name: value[0].copy() for name, value in info.items()})
        return observation, reward, info

    def scene(self) -> dict[str, Any]:
        task = self._task
        held = self._task.episode.csi_buffer
        infos = self._infos or [{name: value[0] for name, value in task.blank_info().items()}]
        slots = np.arange(len(infos)) + max(task.episode.slot - len(infos), 0)
        frame = {"slots": slots, "width": max(min(task.scenario.slots, _SLOTS_SHOWN), len(infos))}
        pace = {} if held is None else {"pace": held.statistics.pace[0]}
        return {name: np.array([info[name] for info in infos]) for name in infos[0]} | frame | pace


class Viewer:
    def __init__(self, task: Task, mode: str | None) -> None:
        if mode not in (None, "human", "rgb_array"):
            raise limits.unknown("render_mode", mode, ["human", "rgb_array"])
        self._mode = mode
        self._task = task
        self._window: Any = None
        self._record: _Snapshot | _Timeline | None = None

    def begin(self, task: Task) -> None:
        """Follow the episode that ``task`` has just started."""
        self._task = task
        if self._mode is not None:
            self._record = _Snapshot(task) if task.picture == "slot" else _Timeline(task)
            self._refresh(self._record)

    def step(self, actions: FloatArray) -> tuple[Observation, FloatArray, Info]:
        """Step the task, keeping what its picture needs."""
        if self._record is None:
            return self._task.step(actions)
        result = self._record.step(actions)
        self._refresh(self._record)
        return result

    def render(self) -> np.ndarray | None:
        if self._mode != "rgb_array" or self._record is None:
            return None
        from sdenv.plots.screen import picture

        return picture(self._task.picture, self._record.scene())

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def _refresh(self, record: _Snapshot | _Timeline) -> None:
        if self._mode == "human":
            from sdenv.plots.screen import Window

            self._window = self._window or Window()
            self._window.show(self._task.picture, record.scene())
