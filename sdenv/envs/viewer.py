"""Rendering: remembers the last slot, and works out its picture only when asked to draw."""

from typing import Any, NamedTuple

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray, Info, Observation
from sdenv.antenna.interface import horizon_response
from sdenv.envs.task import Known, Task
from sdenv.mathematics.link import power, ratio

_AZIMUTH_DEG = np.linspace(0, 360, 721)


class _Slot(NamedTuple):
    """The first lane's paths (U, P) and rates (U,), and what every lane's beams follow from."""

    number: int
    path_deg: FloatArray
    path_power: FloatArray
    rate: FloatArray
    decision: tuple[FloatArray, Known] | None


class Viewer:
    def __init__(self, task: Task, mode: str | None) -> None:
        if mode not in (None, "human", "rgb_array"):
            raise limits.unknown("render_mode", mode, ["human", "rgb_array"])
        self._mode = mode
        self._window: Any = None
        self._task = task
        self._slot: _Slot | None = None

    def begin(self, task: Task) -> None:
        """Follow the episode that ``task`` has just started."""
        self._task = task
        if self._mode is not None:
            self._show(_Slot(*self._paths(), np.zeros(task.scenario.users), None))

    def step(self, actions: FloatArray) -> tuple[Observation, FloatArray, Info]:
        """Step the task, keeping what a picture of this slot needs."""
        if self._mode is None:
            return self._task.step(actions)
        paths, decision = self._paths(), (actions, self._task.known())
        observation, reward, info = self._task.step(actions)
        self._show(_Slot(*paths, info["rate"][0].copy(), decision))
        return observation, reward, info

    def render(self) -> np.ndarray | None:
        if self._mode != "rgb_array" or self._slot is None:
            return None
        from sdenv.plots.scene import picture

        return picture(self._scene(self._slot))

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def _paths(self) -> tuple[int, FloatArray, FloatArray]:
        return self._task.episode.slot, *self._task.episode.process.first_paths()

    def _show(self, slot: _Slot) -> None:
        self._slot = slot
        if self._mode == "human":
            from sdenv.plots.scene import Window

            self._window = self._window or Window()
            self._window.show(self._scene(slot))

    def _scene(self, slot: _Slot) -> dict[str, Any]:
        pattern = np.zeros((len(slot.rate), len(_AZIMUTH_DEG)))
        if slot.decision is not None:
            downlink, transmitter = self._task.downlink, self._task.episode.transmitter
            middle = self._task.scenario.subcarriers // 2
            beams = self._task.beams(*slot.decision)
            beams = (beams if transmitter is None else transmitter(beams, downlink.budget))[0, middle]
            gains = horizon_response(downlink.antenna, _AZIMUTH_DEG)[:, middle]
            pattern = ratio(power(beams @ gains.mT).sum(0), power(beams).sum(-1, keepdims=True))
        paths = {"path_deg": slot.path_deg, "path_power": slot.path_power}
        return paths | {"slot": slot.number, "rate": slot.rate, "pattern": pattern, "azimuth_deg": _AZIMUTH_DEG}
