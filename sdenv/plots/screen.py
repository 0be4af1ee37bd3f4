"""Where an environment's pictures go: into an array, or a window."""

from collections.abc import Callable

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

_SIZE = (9.6, 4.8)


def as_pixels(draw: Callable[[Figure], None]) -> np.ndarray:
    """RGB (480, 960, 3)."""
    canvas = FigureCanvasAgg(Figure(_SIZE, dpi=100))
    draw(canvas.figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


class Window:
    def __init__(self) -> None:
        from matplotlib import pyplot

        self._pyplot = pyplot
        self._figure = pyplot.figure(figsize=_SIZE)

    def show(self, draw: Callable[[Figure], None]) -> None:
        self._figure.clear()
        draw(self._figure)
        if self._figure.canvas.required_interactive_framework:
            self._pyplot.pause(0.05)

    def close(self) -> None:
        self._pyplot.close(self._figure)
