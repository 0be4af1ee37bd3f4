"""The render modes: a task's picture, as an array or in a window."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sdenv import limits
from sdenv.tasks.base import Task
from sdenv.tasks.batch import Step
from sdenv.tasks.pictures import Picture


class Viewer:
    def __init__(self, mode: str | None) -> None:
        if mode not in (None, "human", "rgb_array"):
            raise limits.unknown("render_mode", mode, ["human", "rgb_array"])
        self._mode = mode
        self._window: Any = None
        self._picture: Picture | None = None

    def begin(self, task: Task) -> None:
        """Follow the episode that ``task`` has just started."""
        if self._mode is not None:
            self._picture = task.picture()
            self._refresh(self._picture)

    def record(self, actions: Any, play: Callable[[Any], Step]) -> Step:
        """``play(actions)``, keeping what the picture needs."""
        if self._picture is None:
            return play(actions)
        result = self._picture.record(actions, play)
        self._refresh(self._picture)
        return result

    def render(self) -> np.ndarray | None:
        if self._mode != "rgb_array" or self._picture is None:
            return None
        from sdenv.plots.screen import as_pixels

        return as_pixels(self._picture.draw)

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def _refresh(self, picture: Picture) -> None:
        if self._mode == "human":
            from sdenv.plots.screen import Window

            self._window = self._window or Window()
            self._window.show(picture.draw)
