"""Precoding's gradient from the compiled simulator, which is ten times as fast as torch's on a CPU."""

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.phy.sinr import shannon
from sdenv.tasks.base import Task

_STEP = 1e-4


def se_slopes(task: Task, actions: FloatArray) -> FloatArray:
    """The slope (lanes, size) of this slot's SE along each knob of ``actions``, by central differences.

    Subcarriers do not affect each other, so one difference serves a knob on all of them.
    """
    knobs = actions.astype(float).reshape(task.lanes, task.scenario.subcarriers, -1)
    episode = task.radio.episode

    def se(knob: int, value: FloatArray) -> FloatArray:
        moved = knobs.copy()
        moved[..., knob] = value
        return shannon(task.radio.downlink.precode(episode, moved, episode.known).sinr).sum(-1)

    # At -1 a user is no longer protected either, so the SE jumps there
    centres = np.moveaxis(knobs.clip(-1 + 2 * _STEP, 1 - _STEP), -1, 0)
    rises = [se(knob, centre + _STEP) - se(knob, centre - _STEP) for knob, centre in enumerate(centres)]
    return np.stack(rises, -1).reshape(len(knobs), -1) / (2 * _STEP * knobs.shape[1])
