"""The hot path twice: readable NumPy, and the compiled kernels that are the default."""

from collections.abc import Callable
from typing import NamedTuple

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.physics import beams, gram, link, multipath, precoding, wmmse
from sdenv.physics.kernels import beams as fast_beams
from sdenv.physics.kernels import gram as fast_gram
from sdenv.physics.kernels import paths as fast_paths
from sdenv.physics.kernels import precoding as fast_precoding
from sdenv.physics.kernels import wmmse as fast_wmmse
from sdenv.physics.modes import Modes


class Backend(NamedTuple):
    steer: Callable[[Modes, FloatArray], tuple[FloatArray, ComplexArray]]
    fade_and_sum: Callable[..., ComplexArray]
    design: Callable[..., tuple[ComplexArray | None, FloatArray, FloatArray]]
    receive: Callable[[ComplexArray, ComplexArray, Modes, float], tuple[FloatArray, FloatArray]]
    describe: Callable[[ComplexArray, Modes, float, bool], list[FloatArray]]
    show: Callable[[ComplexArray, Modes, float], list[FloatArray]]
    aim: Callable[[FloatArray, Modes, float], ComplexArray]
    wmmse: Callable[..., tuple[FloatArray, FloatArray]]


def design(
    channel: ComplexArray, knobs: FloatArray, modes: Modes, noise: float, budget: float, keep_beams: bool
) -> tuple[ComplexArray | None, FloatArray, FloatArray]:
    """The beams that ``knobs`` ask for (if kept), and the SINR and efficiency they would have on ``channel``."""
    made = precoding.precode(channel, knobs.astype(float), modes, noise, budget)
    return made if keep_beams else None, *_receive(channel, made, modes, noise)


def _receive(channel: ComplexArray, sent: ComplexArray, modes: Modes, noise: float) -> tuple[FloatArray, FloatArray]:
    return link.receive(channel, sent, modes.efficiency, noise)


def _describe(channel: ComplexArray, modes: Modes, noise: float, clear: bool) -> list[FloatArray]:
    return [feature.reshape(len(channel), -1) for feature in gram.describe(channel, modes.efficiency, noise, clear)]


BACKENDS = {
    "numba": Backend(
        fast_paths.steer,
        fast_paths.fade_and_sum,
        fast_precoding.design,
        fast_precoding.receive,
        fast_gram.describe,
        fast_beams.show,
        fast_beams.aim,
        fast_wmmse.wmmse,
    ),
    "numpy": Backend(
        Modes.steer, multipath.fade_and_sum, design, _receive, _describe, beams.show, beams.aim, wmmse.wmmse
    ),
}
