"""Where an environment's pictures go: into an array, or a window."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sdenv.plots import scene as one_slot
from sdenv.plots import timeline

_SIZE = (9.6, 4.8)
_DRAWINGS = {"slot": one_slot.draw, "link": timeline.draw_link, "calibration": timeline.draw_calibration}


def picture(kind: str, scene: Mapping[str, Any]) -> np.ndarray:
    """RGB (480, 960, 3)."""
    canvas = FigureCanvasAgg(Figure(_SIZE, dpi=100))
    _DRAWINGS[kind](canvas.figure, scene)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


class Window:
    def __init__(self) -> None:
        from matplotlib import pyplot

        self._pyplot = pyplot
        self._figure = pyplot.figure(figsize=_SIZE)

    def show(self, kind: str, scene: Mapping[str, Any]) -> None:
        self._figure.clear()
        _DRAWINGS[kind](self._figure, scene)
        if self._figure.canvas.required_interactive_framework:
            self._pyplot.pause(0.05)

    def close(self) -> None:
        self._pyplot.close(self._figure)
