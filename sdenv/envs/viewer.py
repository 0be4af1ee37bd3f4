"""The render modes: a task's picture, as an array or in a window."""

from typing import Any

import numpy as np

from sdenv import limits
from sdenv.tasks.base import Task
from sdenv.tasks.pictures import Picture


class Viewer:
    def __init__(self, mode: str | None) -> None:
        if mode not in (None, "human", "rgb_array"):
            raise limits.unknown("render_mode", mode, ["human", "rgb_array"])
        self._mode = mode
        self._window: Any = None
        self.picture: Picture | None = None  # where there is a mode

    def begin(self, task: Task) -> None:
        """Follow the episode that ``task`` has just started."""
        if self._mode is not None:
            self.picture = task.picture()
            self.refresh()

    def render(self) -> np.ndarray | None:
        if self._mode != "rgb_array" or self.picture is None:
            return None
        from sdenv.plots.screen import as_pixels

        return as_pixels(self.picture.draw)

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def refresh(self) -> None:
        if self._mode == "human" and self.picture is not None:
            from sdenv.plots.screen import Window

            self._window = self._window or Window()
            self._window.show(self.picture.draw)
