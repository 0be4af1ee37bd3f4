"""Rendering: remembers the first lane's last transmission, and loads matplotlib only when asked to draw."""

from typing import Any

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray, Info, Observation
from sdenv.envs.task import Task
from sdenv.physics.link import power, ratio

_AZIMUTH_DEG = np.linspace(0, 360, 721)


class Viewer:
    def __init__(self, task: Task, mode: str | None) -> None:
        if mode not in (None, "human", "rgb_array"):
            raise limits.unknown("render_mode", mode, ["human", "rgb_array"])
        self._task, self._mode = task, mode
        self._window: Any = None
        self._scene: dict[str, Any] | None = None

    def clear(self) -> None:
        if self._mode is not None:
            users = self._task.scenario.users
            self._show(self._paths() | {"pattern": np.zeros((users, len(_AZIMUTH_DEG))), "rate": np.zeros(users)})

    def step(self, actions: FloatArray) -> tuple[Observation, FloatArray, Info]:
        """Step the task, keeping what a picture of this slot needs."""
        if self._mode is None:
            return self._task.step(actions)
        self._task.require_episode()
        sim, middle = self._task.simulator, self._task.scenario.subcarriers // 2
        beams, paths = self._task.beams(actions), self._paths()
        beams = (beams if sim.transmitter is None else sim.transmitter(beams, sim.budget))[0, middle]
        response = sim.modes.response(_AZIMUTH_DEG, np.full_like(_AZIMUTH_DEG, 90))[middle]
        pattern = ratio(power(beams @ response.T), power(beams).sum(-1, keepdims=True))
        result = self._task.step(actions)
        self._show(paths | {"pattern": pattern, "rate": result[2]["rate"][0].copy()})
        return result

    def render(self) -> np.ndarray | None:
        if self._mode != "rgb_array" or self._scene is None:
            return None
        from sdenv.plots.scene import picture

        return picture(self._scene)

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def _paths(self) -> dict[str, Any]:
        process = self._task.simulator.process
        return {"path_deg": process.azimuth_deg[0], "path_power": power(process.gain[0]), "slot": self._task.slot}

    def _show(self, scene: dict[str, Any]) -> None:
        self._scene = scene | {"azimuth_deg": _AZIMUTH_DEG}
        if self._mode == "human":
            from sdenv.plots.scene import Window

            self._window = self._window or Window()
            self._window.show(self._scene)
